"""A study with a `Budget`: new points start at the least, and the promising are promoted to the next.

All that it knows comes from the trials, so a resume and other runs on the same storage carry on from there.
Under the default optimizer, a model of all budgets chooses the points and the promotions. Any other only proposes
points, and successive halving promotes them.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from tuner.engine.proposals import InitialDesign, Proposer
from tuner.errors import InputError
from tuner.optimizers import Optimizer
from tuner.optimizers.auto import Auto
from tuner.optimizers.budgets.ladder import Climber, Ladder
from tuner.optimizers.budgets.model import BudgetModel
from tuner.results import signs_of
from tuner.space import Params, Space
from tuner.trials import IMPORTED, PROMOTED_FROM, PROPOSAL, Trial, is_partial, with_full_budget

_TRIALS_FOR_TWO_FINALISTS = 10
# Of the results. Retelling more often would cost their square, and keep restarting the optimizer.
_GROWTH_TO_RETELL = 1.5


class PromotingProposer(Proposer):
    def __init__(
        self,
        n_trials: float,
        optimizer: Optimizer,
        space: Space,
        directions: list[str],
        initial_designs: Sequence[InitialDesign] = (),
    ) -> None:
        if len(directions) > 1:
            raise InputError("a Budget takes one objective, not several, since promotions need one ranking")
        super().__init__(optimizer, space, directions, initial_designs)
        ((self._name, budget),) = space.budgets.items()
        self._others = Space({name: each for name, each in space.items() if name != self._name})
        self._ladder = Ladder(self._name, budget, signs_of(directions)[0])
        self._points = Proposer(optimizer, self._others, directions, [])  # proposes the new ones
        n_finalists = 2 if n_trials >= _TRIALS_FOR_TWO_FINALISTS else 1
        self._first_finalist = n_trials - n_finalists
        self._begun, self._imported = set[int](), set[int]()
        self._model: BudgetModel | None = None
        self._n_retold = 0
        self._has_run_out = False  # of new points
        self.learns = True  # promotions depend on results, whatever the optimizer

    def start(self, seed: int, n_stored: int) -> None:
        super().start(seed, n_stored)
        self._points.start(seed, n_stored)
        if isinstance(self._optimizer, Auto) and self._others.axes:
            self._model = BudgetModel(self._others, self._ladder, self._random)

    def _restart(self) -> None:
        """The optimizer is the inner proposer's to start."""

    def note(self, trial: Trial) -> None:
        super().note(trial)
        (self._imported if IMPORTED in trial.marks else self._begun).add(trial.number)
        if (params := self._in_space(trial)) is not None:
            self._ladder.note(replace(trial, params=params), self._whole(self._others, trial))
            self._points.note(self._without_budget(trial))

    def tell(self, trial: Trial) -> None:
        trial, since_best = with_full_budget(trial, self.ranges), self.since_best
        super().tell(trial)
        if is_partial(trial):  # patience counts only the trials that could have been best
            self.since_best = since_best

    def _teach(self, trial: Trial) -> None:
        trial = replace(trial, params=self._in_space(trial) or {})  # with rounding undone, as it was noted
        self._ladder.tell(trial, self._whole(self._others, trial))
        if self._ladder.rung_of(trial) == 0:
            self._points.tell(self._without_budget(trial))
        elif not self._model and self._points.learns and len(self.told) >= _GROWTH_TO_RETELL * self._n_retold:
            self._points.retell([self._without_budget(each) for each in self._ladder.on_one_scale()])
            self._n_retold = len(self.told)

    def _without_budget(self, trial: Trial) -> Trial:
        params = {name: value for name, value in trial.params.items() if name != self._name}
        marks = {PROPOSAL: trial.marks[PROPOSAL]} if PROPOSAL in trial.marks else {}
        return replace(trial, params=params, ranges=self._others, marks=marks)

    @property
    def _is_ending(self) -> bool:
        return len(self._begun) >= self._first_finalist

    @property
    def needs_every_result(self) -> bool:
        return super().needs_every_result or self.is_waiting or len(self._begun) == self._first_finalist

    def latest_number(self, draft: Trial) -> float:
        """The highest number that this trial may still get, if other runs begin theirs first."""
        if PROMOTED_FROM in draft.marks:  # only if no other run has begun a trial meanwhile
            return len(self._begun) + len(self._imported)
        return self._first_finalist - 1 + len(self._imported) if is_partial(draft) else math.inf

    def ask(self, pending: Sequence[Trial]) -> Trial | None:
        self.is_waiting, ladder = False, self._ladder
        pending = [trial for trial in pending if self._in_space(trial) is not None]
        for trial in pending:
            self.note(trial)
        if draft := self._requested(pending):
            return draft
        points = [self._whole(self._others, trial) for trial in pending]
        step = self._last_step(points) if self._is_ending else self._next_step(points)
        if isinstance(step, Climber):
            return self._promotion(step, ladder.top if self._is_ending else step.rung + 1)
        if step is None:
            return self._after_the_last_point(pending)
        return self._draft(step | {self._name: ladder.budgets[-1 if self._is_ending else 0]})

    def _next_step(self, pending: list[Params]) -> Climber | Params | None:
        """A point to promote, or a new one."""
        if self._has_run_out:
            return None
        if self._model:
            return self._model.next_step(pending) or self._optimizers_point(pending)
        due = self._ladder.due()
        return due[-1] if due else self._optimizers_point(pending)

    def _last_step(self, pending: list[Params]) -> Climber | Params | None:
        """The last trials get the full budget, so that even a short study has a best."""
        finalist = self._model.finalist() if self._model else self._ladder.leader()
        return finalist or self._next_point(self._others, pending)

    def _start_at(self, params: Params, pending: Sequence[Trial]) -> Trial | None:
        """A point that the user asked for runs at the full budget, unless it names another."""
        full = self._ladder.budgets[-1]
        point = {self._name: full} | params
        return None if self._is_ending and point[self._name] != full else super()._start_at(point, pending)

    def _next_point(self, space: Space, pending: list[Params]) -> Params | None:
        """Without its budget."""
        return (self._model and self._model.new_point(pending)) or self._optimizers_point(pending)

    def _optimizers_point(self, pending: list[Params]) -> Params | None:
        # A promotion's point has been told already.
        untold = [each for each in pending if not self._ladder.climber_at(self._others.active(each)).trials]
        draft = self._points.ask([self._without_budget(Trial(-1, point)) for point in untold])
        self._has_run_out = draft is None
        return None if draft is None else draft.marks.get(PROPOSAL, draft.params)

    def _after_the_last_point(self, pending: Sequence[Trial]) -> Trial | None:
        """A finite space ends in rounds of successive halving, until one point has a result at the top."""
        self.is_waiting, ladder = bool(pending), self._ladder
        if pending:
            return None
        due = ladder.due(math.ceil)
        climber = due[0] if due else None if ladder.has_a_full_result else ladder.leader()
        return self._promotion(climber, climber.rung + 1) if climber else None

    def _promotion(self, climber: Climber, rung: int) -> Trial:
        parent = climber.trials[climber.rung]
        origin = {"trial": parent.number, "budget": parent.params[self._name]}
        return self._draft(climber.point | {self._name: self._ladder.budgets[rung]}, {PROMOTED_FROM: origin})

    def _draft(self, point: Params, marks: Params | None = None) -> Trial:
        draft = super()._draft({name: point[name] for name in self.ranges if name in point}, marks)
        return with_full_budget(draft, self.ranges)
