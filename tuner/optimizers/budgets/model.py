"""One Gaussian process over the parameters and the log of the budget, which is asked only about the full budget.

As in freeze-thaw Bayesian optimization, paused points compete with the best new one. Each is worth its expected
improvement over what it would still cost. So a slow starter goes on if its neighbours ended well.
"""

import copy
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr
from scipy.stats import qmc, rankdata
from threadpoolctl import ThreadpoolController

from tuner.optimizers.auto.history import History
from tuner.optimizers.auto.surrogate import Array, Kernel, Surrogate
from tuner.optimizers.budgets.ladder import Climber, Ladder, Standing
from tuner.space import Params, Space
from tuner.space.points import key_of

_FEWEST_RESULTS, _MOST_RESULTS = 9, 90  # for a model; a fit costs their cube
_POINTS_BEFORE_COMPETING = 18  # unless one has reached the top sooner; until then only halving promotes
_MOST_RIVALS = 100  # of a rung's best, and as many of its newest
_FIT_STEPS = 6
_WORST_QUANTILE = (
    0.9  # worse values count as this, so that a run that diverged is not all that the model sees
)
_OPTIMISM = 0.5  # deviations
_CLOUD_SIZE, _CLOUD_RADII, _LEADERS = 150, (0.2, 0.08, 0.03), 5
_CHOICES_CHANGED = 0.2  # of a cloud's points


class BudgetModel:
    """`space` is without the budget. `pending` are the points that are running, at any budget."""

    def __init__(self, space: Space, ladder: Ladder, random: np.random.Generator) -> None:
        self._space, self._ladder, self._random = space, ladder, random
        self._cube, self._design = History(dict(space.axes)), qmc.Halton(len(space.axes), seed=random)
        self._kernel, self._threads = Kernel.first(self._cube.width + 1), ThreadpoolController()
        logs = np.log(ladder.budgets)
        self._levels = (logs - logs[0]) / np.ptp(logs) - 0.5  # each rung's place on the budget's axis
        self._fitted: Surrogate | None = None
        self._n_fitted = 0

    def next_step(self, pending: Sequence[Params]) -> Climber | Params | None:
        """A point to promote, or a new one; None if it finds no new one."""
        with self._threads.limit(limits=1):
            if (model := self._model(pending)) is None:
                due = self._ladder.due()
                return due[-1] if due else self._first_new(self._design.random(1))
            point, ladder = self._new_point(model), self._ladder
            competes = ladder.ranked[-1] or len(ladder.climbers) >= _POINTS_BEFORE_COMPETING
            if point and competes and (rivals := self._rivals(range(ladder.top))):
                costs = np.array([1 - ladder.budgets[each.rung] / ladder.budgets[-1] for each in rivals])
                worths = self._gains(model, self._positions([each.point for each in rivals])) / costs
                if worths.max() > self._gains(model, self._positions([point]))[0]:
                    return rivals[worths.argmax()]
            # Halving's share is promoted in any case, since only that can show the model where it is wrong.
            for rung in reversed(range(ladder.top)):
                if ladder.owes_a_promotion(rung) and (rivals := self._rivals([rung])):
                    return self._most_promising(model, rivals)
            return point

    def new_point(self, pending: Sequence[Params]) -> Params | None:
        with self._threads.limit(limits=1):
            model = self._model(pending)
            return self._first_new(self._design.random(1)) if model is None else self._new_point(model)

    def finalist(self) -> Climber | None:
        """The point to take straight to the top: a rung's best, since a model of few results may be far off there."""
        ladder = self._ladder
        with self._threads.limit(limits=1):
            model = self._model([]) if ladder.has_a_full_result else None
            rivals = [each for rung in range(ladder.top) for each in ladder.waiting(rung)[:1]]
            return self._most_promising(model, rivals) if model and rivals else ladder.leader()

    def _rivals(self, rungs: Sequence[int]) -> list[Climber]:
        rivals = []
        for rung in rungs:
            waiting = self._ladder.waiting(rung)
            others = sorted(waiting[_MOST_RIVALS:], key=lambda each: -each.trials[rung].number)
            rivals += waiting[:_MOST_RIVALS] + others[:_MOST_RIVALS]
        return rivals

    def _most_promising(self, model: Surrogate, rivals: list[Climber]) -> Climber:
        means, deviations = model.predict(self._offsets(self._positions([each.point for each in rivals])))
        return rivals[np.argmin(means - _OPTIMISM * deviations)]

    def _new_point(self, model: Surrogate) -> Params | None:
        """By expected improvement, in ever smaller clouds around the best so far."""
        random, cube, leaders = self._random, self._cube, self._leaders
        candidates = random.random((_CLOUD_SIZE, len(cube.axes)))
        for radius in _CLOUD_RADII:
            centres = leaders[random.integers(len(leaders), size=_CLOUD_SIZE)]
            moved = centres + radius * random.standard_normal(centres.shape)
            is_redrawn = random.random(centres.shape) < _CHOICES_CHANGED
            redrawn = np.where(is_redrawn, random.random(centres.shape), centres)
            candidates = cube.snapped(np.vstack([candidates, np.where(cube.is_ordered, moved, redrawn)]))
            candidates = candidates[np.argsort(-self._gains(model, candidates), kind="stable")]
            leaders = candidates[:_LEADERS]
        return self._first_new(candidates)

    def _first_new(self, positions: Array) -> Params | None:
        points = map(self._space.from_unit, positions)
        return next(
            (each for each in points if key_of(self._space.active(each)) not in self._ladder.climbers), None
        )

    def _gains(self, model: Surrogate, positions: Array) -> Array:
        """The expected improvement at the full budget."""
        means, deviations = model.predict(self._offsets(positions))
        lead = (self._least - means) / deviations
        return deviations * (lead * ndtr(lead) + np.exp(-(lead**2) / 2) / np.sqrt(2 * np.pi))

    def _positions(self, points: Sequence[Params]) -> Array:
        return np.array([self._cube.position_of(point) for point in points])

    def _offsets(self, positions: Array, rungs: Sequence[int] = (-1,)) -> Array:
        levels = np.broadcast_to(self._levels[list(rungs)], len(positions))
        return np.column_stack([self._cube.features(positions) - self._middle, levels])

    def _model(self, pending: Sequence[Params]) -> Surrogate | None:
        """None while there are too few results, or they are all alike."""
        if (count := sum(map(len, self._ladder.ranked))) > self._n_fitted and count >= _FEWEST_RESULTS:
            self._fitted, self._n_fitted = self._fit(), count
        if self._fitted is None or not pending:
            return self._fitted
        model = copy.copy(self._fitted)
        model.believe(self._offsets(self._positions(pending)))
        return model

    def _fit(self) -> Surrogate | None:
        results = self._chosen_results()
        values = _values([climber.standings[rung] for climber, rung in results])
        if not np.ptp(values):
            return None
        positions, rungs = (
            self._positions([climber.point for climber, _ in results]),
            [rung for _, rung in results],
        )
        self._middle = self._cube.features(positions).mean(axis=0)
        model = Surrogate(self._offsets(positions, rungs), values, self._kernel, _FIT_STEPS, turns=False)
        self._kernel, means = model.kernel, model.predict(self._offsets(positions))[0]
        distinct = np.unique(positions, axis=0, return_index=True)[1]
        self._leaders = positions[distinct[np.argsort(means[distinct], kind="stable")[:_LEADERS]]]
        self._least = means[: rungs.count(self._ladder.top) or None].min()
        return model

    def _chosen_results(self) -> list[tuple[Climber, int]]:
        """With their rungs, the top one first. Of too many on a rung, its best and a sample of the others."""
        results: list[tuple[Climber, int]] = []
        for rung, ranked in reversed(list(enumerate(self._ladder.ranked))):
            room, places = (_MOST_RESULTS - len(results)) // (rung + 1), np.arange(len(ranked))
            if len(ranked) > room:
                sample = self._random.choice(places[room // 3 :], room - room // 3, replace=False)
                places = np.append(places[: room // 3], sample)
            results += [(ranked[place], rung) for place in places]
        return results


def _values(standings: list[Standing]) -> Array:
    """The losses, with a failure among the worst. Under constraints, only the standings' order has a meaning."""
    violations, losses = np.array(standings).T
    if violations[np.isfinite(violations)].any():
        return rankdata(np.unique(standings, axis=0, return_inverse=True)[1].ravel())
    known = losses[np.isfinite(losses)].clip(-1e150, 1e150)
    if not len(known):
        return np.zeros(len(losses))
    worst = np.quantile(known, _WORST_QUANTILE)
    return losses.clip(known.min(), worst if worst > known.min() else known.max())
