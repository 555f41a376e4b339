"""The end of a noisy study: the leaders are run again, and then the winner, on trials that had no say in its choice."""

import math
from collections.abc import Sequence
from typing import Any

from tuner.engine.proposals import Proposer
from tuner.optimizers.auto import Auto
from tuner.optimizers.leaders import leader
from tuner.results import signs_of
from tuner.space import Params
from tuner.trials import CONFIRMS, IMPORTED, PROPOSAL, REPEAT, Trial, can_be_best

_SHARE = 0.1  # of the trials, for each of the two phases
_FEWEST_CONFIRMATIONS, _MOST_CONFIRMATIONS = 3, 30
_OPTIMISM = 1.5  # deviations, so that a repeat goes where it could change the choice


class ConfirmingProposer(Proposer):
    def __init__(self, n_trials: int, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._n_trials, self._begun = n_trials, set[int]()
        n_confirmations = min(max(round(_SHARE * n_trials), _FEWEST_CONFIRMATIONS), _MOST_CONFIRMATIONS)
        self._first_confirmation = n_trials - n_confirmations
        self._first_repeat = self._first_confirmation - math.floor(_SHARE * n_trials)
        self._winner: Params | None = None
        # The study's length when its winner was chosen, which marks that one's repeats.
        self._round = n_trials
        if isinstance(self._optimizer, Auto):
            self._optimizer.noisy_trials = self._first_repeat

    def note(self, trial: Trial) -> None:
        super().note(trial)
        if IMPORTED not in trial.marks:
            self._begun.add(trial.number)
        # Another run may have chosen the winner, or an earlier one that was only a few trials shorter.
        if CONFIRMS in trial.marks and len(self._begun) > self._first_confirmation and self._winner is None:
            self._winner, self._round = trial.marks.get(PROPOSAL, {}) | trial.params, trial.marks[CONFIRMS]

    def _teach(self, trial: Trial) -> None:
        if REPEAT not in trial.marks:  # an optimizer is promised that no point comes twice
            super()._teach(trial)

    @property
    def needs_every_result(self) -> bool:
        return super().needs_every_result or len(self._begun) == self._first_confirmation

    def ask(self, pending: Sequence[Trial]) -> Trial | None:
        if len(self._begun) < self._first_repeat and (draft := super().ask(pending)):
            return draft
        if draft := self._requested(pending):
            self._winner, self._round = None, self._n_trials
            return draft
        marks: Params = {REPEAT: True}
        if len(self._begun) < self._first_confirmation:  # also once a finite space is used up
            point = self._leader(_OPTIMISM)
        else:
            point, marks = self._winner or self._leader(0), marks | {CONFIRMS: self._round}
        return super().ask(pending) if point is None else self._draft(point, marks)

    def _leader(self, optimism: float) -> Params | None:
        if self._is_stale:
            self._restart()
        trials, sign = list(filter(can_be_best, self.told)), signs_of(self._directions)[0]
        if not trials or self._space is None:
            return None
        points = [self._whole(self._space, trial) for trial in trials]
        return points[leader(self._space, points, [sign * (trial.value or 0) for trial in trials], optimism)]
