"""A study with a `Budget`: new points start at the least, and the promising are promoted to the next.

All that it knows comes from the trials, so a resume and other runs on the same storage carry on from there.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from tuner.engine.proposals import InitialDesign, Proposer
from tuner.errors import InputError
from tuner.optimizers import Optimizer
from tuner.optimizers.budgets.ladder import Climber, Ladder
from tuner.results import signs_of
from tuner.space import Params, Space
from tuner.trials import IMPORTED, PROMOTED_FROM, PROPOSAL, Trial, is_partial, with_full_budget

_TRIALS_FOR_TWO_FINALISTS = 10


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
        self._n_trials, self._first_finalist = (
            n_trials,
            n_trials - 1 - (n_trials >= _TRIALS_FOR_TWO_FINALISTS),
        )
        self._begun, self._imported = set[int](), set[int]()
        self._has_run_out = False  # of new points
        self.learns = True  # promotions depend on results, whatever the optimizer

    def start(self, seed: int, n_stored: int) -> None:
        super().start(seed, n_stored)
        self._points.start(seed, n_stored)

    def _restart(self) -> None:
        """The optimizer is the inner proposer's to start."""

    def note(self, trial: Trial) -> None:
        super().note(trial)
        (self._imported if IMPORTED in trial.marks else self._begun).add(trial.number)
        if self._in_space(trial) is not None:
            self._ladder.note(trial, self._whole(self._others, trial))
            self._points.note(self._without_budget(trial))

    def tell(self, trial: Trial) -> None:
        trial, since_best = with_full_budget(trial, self.ranges), self.since_best
        super().tell(trial)
        if is_partial(trial):  # patience counts only the trials that could have been best
            self.since_best = since_best

    def _teach(self, trial: Trial) -> None:
        self._ladder.tell(trial, self._whole(self._others, trial))
        if self._ladder.rung_of(trial) == 0:
            self._points.tell(self._without_budget(trial))

    def _without_budget(self, trial: Trial) -> Trial:
        params = {name: value for name, value in trial.params.items() if name != self._name}
        marks = {PROPOSAL: trial.marks[PROPOSAL]} if PROPOSAL in trial.marks else {}
        return replace(trial, params=params, ranges=self._others, marks=marks)

    @property
    def needs_every_result(self) -> bool:
        return super().needs_every_result or self.is_waiting or len(self._begun) == self._first_finalist

    def latest_number(self, draft: Trial) -> float:
        if PROMOTED_FROM in draft.marks:  # only if no other run has begun a trial meanwhile
            return len(self._begun) + len(self._imported)
        return self._first_finalist - 1 + len(self._imported) if is_partial(draft) else math.inf

    def ask(self, pending: Sequence[Trial]) -> Trial | None:
        self.is_waiting, ladder = False, self._ladder
        pending = [trial for trial in pending if self._in_space(trial) is not None]
        for trial in pending:
            self.note(trial)
        is_ending = len(self._begun) >= self._first_finalist
        if draft := self._next_start(pending, is_ending):
            return draft
        if is_ending:
            leader = ladder.leader()
            draft = self._promotion(leader, ladder.top) if leader else self._new(pending, ladder.top)
        elif due := ladder.due():
            draft = self._promotion(due[-1], due[-1].rung + 1)
        else:
            draft = self._new(pending, 0)
        return draft or self._after_the_last_point(pending)

    def _next_start(self, pending: Sequence[Trial], is_ending: bool) -> Trial | None:
        """A point that the user asked for runs at the full budget, unless it names another."""
        while self._starts or self._designs:
            if not self._starts:
                self._starts = self._designs.pop(0)(self.told)
                continue
            given, full = self._starts.pop(0), {self._name: self._ladder.budgets[-1]}
            if is_ending and (full | given)[self._name] != full[self._name]:
                continue
            if draft := self._start_at(full | given, pending):
                return draft
        return None

    def _next_point(self, space: Space, pending: list[Params]) -> Params | None:
        """Without its budget."""
        if not self._others.axes:
            return None if self._ladder.climbers else self._others.from_unit([])
        draft = self._points.ask([self._without_budget(Trial(-1, point)) for point in pending])
        return draft and draft.marks.get(PROPOSAL, draft.params)

    def _new(self, pending: Sequence[Trial], rung: int) -> Trial | None:
        if self._has_run_out:
            return None
        fresh = [self._whole(self._others, trial) for trial in pending if PROMOTED_FROM not in trial.marks]
        point = self._next_point(self._others, fresh)
        self._has_run_out = point is None
        return None if point is None else self._draft(point | {self._name: self._ladder.budgets[rung]})

    def _after_the_last_point(self, pending: Sequence[Trial]) -> Trial | None:
        """A finite space ends in rounds of successive halving, until one point has a result at the top."""
        self.is_waiting, ladder = bool(pending), self._ladder
        if pending:
            return None
        due = ladder.due(math.ceil)
        climber = due[0] if due else None if ladder.has_a_full_result else ladder.leader()
        return climber and self._promotion(climber, climber.rung + 1)

    def _promotion(self, climber: Climber, rung: int) -> Trial:
        parent = climber.trials[climber.rung]
        origin = {"trial": parent.number, "budget": parent.params[self._name]}
        return self._draft(climber.point | {self._name: self._ladder.budgets[rung]}, {PROMOTED_FROM: origin})

    def _draft(self, point: Params, marks: Params | None = None) -> Trial:
        draft = super()._draft({name: point[name] for name in self.ranges if name in point}, marks)
        return with_full_budget(draft, self.ranges)
