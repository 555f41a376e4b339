"""One history, and several ways to go on from it. Trials go to whichever has lately paid."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.stats import qmc
from threadpoolctl import ThreadpoolController

from tuner.optimizers.auto.history import History
from tuner.optimizers.auto.local import LocalSearch
from tuner.optimizers.auto.noisy import NoisySearch
from tuner.optimizers.auto.opening import opening_point
from tuner.optimizers.auto.surrogate import Array
from tuner.optimizers.auto.wide import NearbySearch, WideSearch
from tuner.optimizers.informed import Informed
from tuner.optimizers.tpe import Tpe
from tuner.results import signs_of
from tuner.space import Choice, Params, Space
from tuner.space.points import Key, key_of
from tuner.trials import State, Trial

_FEWEST_POINTS = 4  # for a model
_FIRST_CONDITIONAL = 10  # trials that TPE draws at random, to find the branches
_FIRST_RECORDS = {"local": 0.5, "wide": 0.3, "tpe": 0.3}
_FIRST_NEARBY_RECORD = 0.3
_MEMORY = 0.75  # of an arm's record, at each of its trials
_LEAST_RECORD = 0.04
_SLIGHT_GAIN = 1e-3  # of the distance from the best value to the lower quartile
_WIDE_AXES = 5  # in more dimensions, the whole cube is too large to be worth as many trials
_COARSE_SIZE = 32  # values of an ordered axis; one with more is as good as continuous
_COARSE_SLIGHT_GAIN = 0.03  # of the distance to the median, so that polishing soon yields to other integers
_COARSE_SPREAD = 12  # points that are spread over the cube after its centre
_SPREAD_MARGIN = 0.1  # which they keep from its walls
# Shares of a noisy study's search: it spreads points until the first, and the noisy search has every other
# trial from the second, and all from the third.
_NOISY_SPREAD, _NOISY_HALF, _NOISY_ALL = 0.19, 0.43, 0.81
_MOST_NOISY_SPREAD, _NOISY_SPREAD_AN_AXIS = 40, 8


class Auto(Informed):
    """The models work on the best trial's branch: the trials that used the same parameters as it did."""

    noisy_trials: int | None = None  # how many a noisy study gives it; None if values are exact

    def start(self, space: Space, seed: int) -> None:
        self._space, self._random = space, np.random.default_rng(seed)
        self._design, self._threads = qmc.Halton(len(space.axes), seed=seed), ThreadpoolController()
        self._told: list[tuple[Params, Trial, float]] = []
        self._least, self._leader = math.inf, frozenset(space.axes)
        self._is_conditional = any(each.when for each in space.values())
        self._suits_models = len(self.directions) == 1
        self._tpe, self._n_told_tpe = Tpe(), 0
        self._tpe.directions = self.directions
        self._tpe.start(space, seed)
        self._records, self._arms = dict(_FIRST_RECORDS), dict[Key, str]()
        n_coarse = sum(
            not isinstance(axis, Choice) and axis.size <= _COARSE_SIZE for axis in space.axes.values()
        )
        self._is_coarse = 2 * n_coarse > len(space.axes)
        if self._is_coarse:
            self._records["nearby"] = _FIRST_NEARBY_RECORD
        self._credits = {arm: self._random.random() / 2 for arm in self._records}
        self._open_branch(list(space.axes))

    def _open_branch(self, names: list[str]) -> None:
        self._branch, self._history = self._leader, History({name: self._space[name] for name in names})
        self._searches: dict[str, WideSearch | NoisySearch] = {
            "wide": WideSearch(self._history, self._random),
            "nearby": NearbySearch(self._history, self._random),
            "noisy": NoisySearch(self._history, self._random),
        }
        self._local: LocalSearch | None = None
        for point, trial, loss in self._told:
            if self._used_by(trial) == self._branch:
                self._history.add(self._history.position_of(point), loss)

    def _used_by(self, trial: Trial) -> frozenset[str]:
        return frozenset(trial.params.keys() & self._space.axes.keys())

    def learn(self, point: Params, trial: Trial) -> None:
        loss = math.nan if trial.value is None else signs_of(self.directions)[0] * trial.value
        if not math.isfinite(loss) or (trial.state is State.PRUNED and loss <= self._least):
            loss = math.nan
        arm, used, gain = self._arms.pop(key_of(point), None), self._used_by(trial), 0.0
        self._told.append((point, trial, loss))
        self._suits_models &= not trial.constraints and not self._says_little(trial)
        self._is_conditional |= trial.state is State.COMPLETE and len(used) < len(self._space.axes)
        if used == self._branch:
            self._history.add(self._history.position_of(point), loss)
            gain = self._local.learn(len(self._history) - 1, arm == "local") if self._local else 0.0
        if arm in self._records:
            self._reward(arm, max(gain, self._least - loss if loss < self._least else 0))
        if loss < self._least:
            self._least, self._leader = loss, used

    def _says_little(self, trial: Trial) -> bool:
        """Whether it was pruned at a step where values are still far from their end, as early on a learning curve.

        TPE needs only such trials' ranks, while a model would take their values for final ones.
        """
        if trial.state is not State.PRUNED or not trial.intermediate_values:
            return False
        step = max(trial.intermediate_values)
        pairs = [
            (each.intermediate_values[step], each.value)
            for _, each, _ in self._told
            if each.state is State.COMPLETE and step in each.intermediate_values
        ]
        early, final = np.array(pairs, dtype=float).reshape(-1, 2).T
        return len(pairs) >= _FEWEST_POINTS and bool(
            np.median(np.abs(early - final)) > np.ptp(np.quantile(final, [0.25, 0.75]))
        )

    def _reward(self, arm: str, gain: float) -> None:
        losses = np.array([loss for *_, loss in self._told if not math.isnan(loss)])
        share, quantile = (_COARSE_SLIGHT_GAIN, 0.5) if self._is_coarse else (_SLIGHT_GAIN, 0.25)
        slight = share * (np.quantile(losses, quantile, method="higher") - losses.min()) if len(losses) else 0
        self._records[arm] = _MEMORY * self._records[arm] + (1 - _MEMORY) * (
            1 / (1 + slight / gain) if gain else 0
        )

    def ask(self, pending: Sequence[Params]) -> Params | None:
        if not self._suits_models or (self._is_conditional and len(self._told) < _FIRST_CONDITIONAL):
            return self._ask_tpe(pending)
        self._follow_the_leader()
        history = self._history
        waiting = np.array([history.position_of(each) for each in pending]).reshape(
            len(pending), len(history.axes)
        )
        if not self._is_conditional and (position := self._opening_point(waiting)) is not None:
            return self._space.from_unit(position)
        if len(history) < _FEWEST_POINTS or not history.has_contrast or not history.axes:
            return (
                self._ask_tpe(pending)
                if self._is_conditional
                else self._space.from_unit(self._design.random()[0])
            )
        arm = "noisy" if self._is_noisy_turn(len(self._told) + len(pending)) else self._next_arm()
        with self._threads.limit(limits=1):
            point = (
                self._ask_tpe(pending)
                if arm == "tpe"
                else self._best_point() | history.point_at(self._search(arm).propose(waiting))
            )
        self._arms[key_of(point or {})] = arm
        return point

    def _opening_point(self, pending: Array) -> Array | None:
        """Short steps from the centre tell little on a coarse grid or under noise, so points are spread there."""
        count, n_spread = len(self._history.axes), _COARSE_SPREAD * self._is_coarse
        if self.noisy_trials:
            n_spread = min(
                round(_NOISY_SPREAD * self.noisy_trials), _NOISY_SPREAD_AN_AXIS * count, _MOST_NOISY_SPREAD
            )
        if 0 < len(self._history) + len(pending) <= n_spread:
            position = self._design.random()[0]
            inner = _SPREAD_MARGIN + (1 - 2 * _SPREAD_MARGIN) * position
            return np.where(self._history.is_ordered, inner, position)
        return opening_point(self._history, pending, self._random)

    def _is_noisy_turn(self, n_asked: int) -> bool:
        progress = n_asked / self.noisy_trials if self.noisy_trials else 0
        return progress >= _NOISY_ALL or (progress >= _NOISY_HALF and n_asked % 2 == 1)

    def _follow_the_leader(self) -> None:
        """A discrete parameter that never varies in a branch is taken to be what selects it, and stays as it is."""
        if self._is_conditional:
            points = [point for point, trial, _ in self._told if self._used_by(trial) == self._leader]
            names = [
                name
                for name, axis in self._space.axes.items()
                if name in self._leader
                and (axis.size == math.inf or len({point[name] for point in points}) > 1)
            ]
            if (self._leader, names) != (self._branch, list(self._history.axes)):
                self._open_branch(names)

    def _next_arm(self) -> str:
        axes = self._space.axes.values()
        choices = sum(isinstance(axis, Choice) for axis in axes) / len(axes)
        fitness = {
            "local": float(self._history.is_ordered.any()),
            "wide": min(_WIDE_AXES / len(self._history.axes), 1),
            "tpe": 1.5 if self._is_conditional else choices,
            "nearby": float(self._history.is_ordered.any()),
        }
        shares = {arm: fitness[arm] * (record + _LEAST_RECORD) for arm, record in self._records.items()}
        for arm, share in shares.items():
            self._credits[arm] += share / sum(shares.values())
        arm = max((arm for arm, share in shares.items() if share), key=self._credits.__getitem__)
        self._credits[arm] -= 1
        return arm

    def _search(self, arm: str) -> LocalSearch | WideSearch | NoisySearch:
        if arm != "local":
            return self._searches[arm]
        self._local = self._local or LocalSearch(self._history, self._random)
        return self._local

    def _best_point(self) -> Params:
        return next((point for point, _, loss in self._told if loss == self._least), self._told[0][0])

    def _ask_tpe(self, pending: Sequence[Params]) -> Params | None:
        for point, trial, _ in self._told[self._n_told_tpe :]:
            self._tpe.learn(point, trial)
        self._n_told_tpe = len(self._told)
        return self._tpe.ask(pending)
