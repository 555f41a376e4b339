"""The promises that hold for every optimizer: starting points first, valid points only, and none twice.

Without a declared space, the space is that of all ranges which trials have drawn from. Whenever it grows, the
optimizer starts again, and is told every trial anew.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tuner.engine.teaching import Teacher
from tuner.errors import InputError, RunError
from tuner.optimizers import Optimizer
from tuner.optimizers.informed import Informed
from tuner.results import pareto_front
from tuner.space import Parameter, Params, Space, as_choice
from tuner.space.points import Key, all_points, checked_part, checked_point, key_of, point_count, valid_part
from tuner.space.ranges import hull
from tuner.trials import ENQUEUED, FIXED, PROPOSAL, SEED, Constraints, State, Trial

InitialDesign = Callable[[list[Trial]], list[Params]]  # points to try next, given the trials so far

_REPEATS_ALLOWED = 3  # then the optimizer counts as stuck, and a new point near its proposal is taken
_GRID_REPEATS_ALLOWED = 10_000  # a grid that varies inactive parameters repeats itself, and is not stuck
_NEARBY_RADII = np.geomspace(0.02, 1, 40)  # in the unit cube, nearest first, until the whole is in reach
_MOST_POINTS_SCANNED = 10_000  # where a repeat will do


class Proposer:
    def __init__(
        self,
        optimizer: Optimizer,
        space: Space | None,
        directions: list[str],
        initial_designs: Sequence[InitialDesign],
        keeps_to_optimizer: bool = False,
    ) -> None:
        self._keeps_to_optimizer = keeps_to_optimizer
        self._optimizer, self._directions = optimizer, directions
        self._teacher = Teacher(optimizer, directions)
        self._declared, self._space = space, space
        self._designs, self._starts = list(initial_designs), list[Params]()
        self._seen: dict[tuple[str, ...], set[Key]] = {}  # by the names of the active parameters
        self._fixed: set[Key] = set()
        self._front: list[Trial] = []
        self._is_stale = False
        self.ranges: dict[str, Parameter] = dict(space or {})
        self.told: list[Trial] = []
        self.learns: bool = getattr(optimizer, "learns", True)
        self._is_exhaustive: bool = getattr(optimizer, "exhaustive", False)
        self.since_best: int | None = None  # among the trials told
        self.is_waiting = False  # the last `ask` gave nothing, but may once pending trials are told

    def start(self, seed: int, n_stored: int) -> None:
        """The stream depends on how far the study got, so that a resume does not replay its first points."""
        self._random = np.random.default_rng([seed, n_stored])
        self._replays_allowed = n_stored  # a sampler seeded by the user does replay them
        self._restart()

    def _restart(self) -> None:
        self._space, self._is_stale = Space(self.ranges) if self.ranges else None, False
        if self._space and self._space.axes:
            self._optimizer.start(self._space, int(self._random.integers(2**31)))
            for trial in self.told:
                self._teach(trial)

    def note(self, trial: Trial) -> None:
        if FIXED in trial.marks:
            self._fixed.add(_spelling(trial.marks[FIXED]))
        # Of an objective that draws its own parameters, only a complete trial is known to have drawn all.
        if (point := self._in_space(trial)) is not None and (self._declared or trial.state is State.COMPLETE):
            self._seen.setdefault(tuple(sorted(point)), set()).add(key_of(point))

    def _in_space(self, trial: Trial) -> Params | None:
        """Plain Optuna may have stored a trial with fewer parameters, more, or other ranges."""
        if self._declared is None:
            return {name: value for name, value in trial.params.items() if name in trial.ranges}
        try:
            return checked_point(self._declared, trial.params)
        except InputError:
            return None

    def _whole(self, space: Space, trial: Trial) -> Params:
        """Inactive parameters have their proposed values, or else random ones."""
        point = valid_part(space, trial.marks.get(PROPOSAL, {})) | valid_part(space, trial.params)
        if len(point) < len(space):
            point = space.from_unit(np.random.default_rng(trial.number).random(len(space.axes))) | point
        return {name: point[name] for name in space}

    def missing_constraints(self, trial: Trial) -> Constraints:
        """The optimizer's constraints at a trial that has a value, and none of its own yet."""
        known = trial.constraints and not any(map(math.isnan, trial.constraints))
        if (
            known
            or trial.values is None
            or not isinstance(self._optimizer, Informed)
            or self._in_space(trial) is None
        ):
            return ()
        return self._optimizer.constraints(trial)

    def tell(self, trial: Trial) -> None:
        if self._in_space(trial) is None:
            return
        self.note(trial)
        self.told.append(trial)
        for point in trial.marks.get(ENQUEUED, ()):
            self.enqueue(point)
        is_new = all(map(math.isfinite, trial.values or ())) and all(
            trial.values != each.values for each in self._front
        )
        self._front = pareto_front([*self._front, trial], self._directions) if is_new else self._front
        if any(each is trial for each in self._front):
            self.since_best = 0
        elif self.since_best is not None:
            self.since_best += 1
        for name, drawn in trial.ranges.items() if self._declared is None else ():
            with suppress(InputError):  # the first type stands
                widened = hull(name, self.ranges.get(name, drawn), drawn)
                self._is_stale |= widened != self.ranges.get(name)
                self.ranges[name] = widened
        if not self._is_stale:
            self._teach(trial)

    def retell(self, trials: Sequence[Trial]) -> None:
        """The optimizer starts again, as on a resume, and knows only these."""
        self.told, self._is_stale, self._replays_allowed = list(trials), True, len(trials)

    def enqueue(self, point: Params) -> None:
        """It is tried next, unless it has been. The optimizer chooses the parameters that it leaves open."""
        point = {name: as_choice(value) for name, value in point.items()}
        try:
            self._starts.append(point if self._declared is None else checked_part(self._declared, point))
        except InputError as error:
            warnings.warn(f"the enqueued point {point} is left out: {error}", stacklevel=1)

    def _teach(self, trial: Trial) -> None:
        if self._space and self._space.axes:
            point = self._whole(self._space, trial)
            # A worker that died could not say what it drew.
            used = self._space.active(valid_part(self._space, trial.params or trial.marks.get(PROPOSAL, {})))
            self._teacher.tell(
                point, replace(trial, params={name: point[name] for name in point if name in used})
            )

    @property
    def needs_every_result(self) -> bool:
        return bool(self._designs) and not self._starts

    def latest_number(self, draft: Trial) -> float:
        """If other runs have taken all numbers up to this meanwhile, the draft is out of date."""
        return math.inf

    def ask(self, pending: Sequence[Trial]) -> Trial | None:
        """A trial that has yet to get its number, or None if no point is left."""
        if self._is_stale:
            self._restart()
        pending = [trial for trial in pending if self._in_space(trial) is not None]
        for trial in pending:  # an enqueued point is known in full only once it runs
            self.note(trial)
        if self._declared and sum(map(len, self._seen.values())) >= point_count(self._declared):
            return None
        if draft := self._requested(pending):
            return draft
        if self._space is None or not self._space.axes:
            return self._draft(self._space.from_unit([]) if self._space else {})
        point = self._next_point(self._space, [self._whole(self._space, trial) for trial in pending])
        return None if point is None else self._draft(point)

    def _requested(self, pending: Sequence[Trial]) -> Trial | None:
        """The next starting point that has not been tried."""
        while self._starts or self._designs:
            if not self._starts:
                self._starts = self._designs.pop(0)(self.told)
            elif draft := self._start_at(self._starts.pop(0), pending):
                return draft
        return None

    def _start_at(self, params: Params, pending: Sequence[Trial]) -> Trial | None:
        """None if it has been tried."""
        if _spelling(params) in self._fixed:
            return None
        if (space := self._declared) is None:
            return self._draft({}, {FIXED: params})
        if self._in_space(Trial(-1, params)) is not None:
            return self._draft(params) if self._is_new(params) else None
        rest = self._next_point(space, [self._whole(space, trial) for trial in pending]) or {}
        point = space.from_unit([0.5] * len(space.axes)) | rest | params
        return self._draft(point, {FIXED: params}) if self._is_new(point) else None

    def _draft(self, point: Params, marks: Params | None = None) -> Trial:
        if self._declared is None:
            return Trial(
                -1, {}, marks={PROPOSAL: point, SEED: int(self._random.integers(2**31)), **(marks or {})}
            )
        params = self._declared.active(point)
        marks = (marks or {}) | ({} if params == point else {PROPOSAL: point})
        return Trial(-1, params, ranges=self._declared, marks=marks)

    def _next_point(self, space: Space, pending: list[Params]) -> Params | None:
        repeats, allowed = 0, _GRID_REPEATS_ALLOWED if self._is_exhaustive else _REPEATS_ALLOWED
        while (proposal := self._optimizer.ask(pending)) is not None:
            try:
                point = checked_point(space, proposal) | valid_part(space, proposal)
            except InputError as error:
                raise RunError(f"the optimizer proposed a point outside the space: {error}") from None
            if self._is_new(point):
                return point
            if self._replays_allowed:
                self._replays_allowed -= 1
            elif (repeats := repeats + 1) > allowed:
                if self._keeps_to_optimizer:  # the user's sampler may rule out the points nearby
                    return point
                nearby = self._new_point_near(space, space.from_unit([0.5] * len(space.axes)) | point)
                # An undeclared space may hold more than has been seen of it, so its study goes on.
                return point if nearby is None and self._declared is None else nearby
        return None

    def _is_new(self, point: Params) -> bool:
        """A point repeats a trial if it agrees with it on all that the trial used."""
        return not any(
            tuple((name, point[name]) for name in names) in keys
            for names, keys in self._seen.items()
            if names and all(name in point for name in names)
        )

    def _new_point_near(self, space: Space, params: Params) -> Params | None:
        centre = space.to_unit(params)
        for radius in _NEARBY_RADII:
            nearby = space.from_unit(
                self._random.uniform(np.maximum(centre - radius, 0), np.minimum(centre + radius, 1))
            )
            if self._is_new(nearby):
                return nearby
        if point_count(space) == math.inf:
            return None  # a range so narrow that its floating-point numbers have run out
        points = itertools.islice(all_points(space), None if self._declared else _MOST_POINTS_SCANNED)
        return next(filter(self._is_new, points), None)


def _spelling(params: Params) -> Key:
    return key_of({name: repr(as_choice(value)) for name, value in params.items()})
