"""Searches on a model of all points: over the whole cube, and among the best point's neighbours."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from tuner.optimizers.auto.history import History
from tuner.optimizers.auto.surrogate import Array, Kernel, Surrogate

_MOST_POINTS = 150  # a fit costs their cube
_FIT_STEPS = 10
_APART = 0.01  # for each axis: closer points are the local search's, and would only blur the overview
_CLOUD_SIZE, _CLOUD_RADII, _LEADERS = 300, (0.2, 0.08, 0.03), 5
_CHOICES_CHANGED = 0.3  # of a cloud's points
_NEARBY_STEP = 0.15  # a deviation, or one value of a discrete axis if that is more
_NEARBY_CELL = 0.03  # a neighbour lies in a cell of this width that has no point yet

Predict = Callable[[Array], tuple[Array, Array]]  # from positions to means and deviations


class WideSearch:
    """Expected improvement over the whole cube."""

    def __init__(self, history: History, random: np.random.Generator) -> None:
        self._history, self._random, self._kernel = history, random, Kernel.first(history.width)

    def propose(self, pending: Array) -> Array:
        history, kept = self._history, self._spread_out()
        middle = history.features(history.positions[kept]).mean(axis=0)

        def offsets(positions: Array) -> Array:
            return history.features(positions) - middle

        model = Surrogate(
            offsets(history.positions[kept]),
            history.finite_losses(kept),
            self._kernel,
            _FIT_STEPS,
            turns=False,
        )
        self._kernel, fitted = model.kernel, model.predict(offsets(history.positions[kept]))[0]
        if len(pending):
            model.believe(offsets(pending))
        leaders = history.positions[kept[np.argsort(fitted)[:_LEADERS]]]
        return self._choose(
            lambda positions: model.predict(offsets(positions)), leaders, fitted.min(), pending
        )

    def _choose(self, predict: Predict, leaders: Array, least: float, pending: Array) -> Array:
        history, random = self._history, self._random
        candidates = random.random((_CLOUD_SIZE, len(history.axes)))
        for radius in _CLOUD_RADII:
            centres = leaders[random.integers(len(leaders), size=_CLOUD_SIZE)]
            moved = centres + radius * random.standard_normal(centres.shape)
            redrawn = np.where(
                random.random(centres.shape) < _CHOICES_CHANGED, random.random(centres.shape), centres
            )
            candidates = history.snapped(
                np.vstack([candidates, np.where(history.is_ordered, moved, redrawn)])
            )
            means, deviations = predict(candidates)
            lead = (least - means) / deviations
            gains = deviations * (lead * ndtr(lead) + np.exp(-(lead**2) / 2) / np.sqrt(2 * np.pi))
            gains[history.is_known(candidates, pending)] = -1
            leaders = candidates = candidates[np.lexsort((-lead, -gains))[:_LEADERS]]
        return leaders[0]

    def _spread_out(self) -> Array:
        """The best point of each small cell. Of too many, the best half, and a sample of the others."""
        order = np.argsort(self._history.losses, kind="stable")
        cells = np.floor(self._history.positions[order] / (_APART * len(self._history.axes) ** 0.5))
        kept, half = order[np.sort(np.unique(cells, axis=0, return_index=True)[1])], _MOST_POINTS // 2
        if len(kept) > _MOST_POINTS:
            return np.append(kept[:half], self._random.choice(kept[half:], half, replace=False))
        return kept


class NearbySearch(WideSearch):
    """Long steps from the best point along a few axes, which cross the ridges that end a local search."""

    def _choose(self, predict: Predict, leaders: Array, least: float, pending: Array) -> Array:
        history, random, count = self._history, self._random, len(self._history.axes)
        is_moved = random.random((_CLOUD_SIZE, count)) < 1 / count
        is_moved[np.arange(_CLOUD_SIZE), random.integers(count, size=_CLOUD_SIZE)] = True
        sizes = np.array([max(_NEARBY_STEP, 1 / axis.size) for axis in history.axes.values()])
        steps = is_moved * sizes * random.standard_normal(is_moved.shape)
        candidates = history.snapped(history.positions[history.best] + steps)
        taken = {cell.tobytes() for cell in np.vstack([history.positions, pending]) // _NEARBY_CELL}
        is_taken = [cell.tobytes() in taken for cell in candidates // _NEARBY_CELL]
        if all(is_taken):
            return super()._choose(predict, leaders, least, pending)
        means, deviations = predict(candidates)
        return candidates[np.where(is_taken, np.inf, means - deviations).argmin()]
