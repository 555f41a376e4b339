"""Cells whose absence is a hint of their value, and what they may be given that hint."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from tuner.multiview.arrays import Array, hazard

_GRID, _GRID_DEVIATIONS = 64, 6.0
_WIDENING = 1.07  # variational Bayes, and a curve that is taken as known, both understate the spread
_CELLS_AT_ONCE = 10_000
_HARD = 1e3  # the slope of a known limit, in standardised units


@dataclass(frozen=True)
class Hints:
    """Cells in row order. The density of each is a normal one times the chance that its curve gives the hint."""

    rows: Array
    columns: Array
    offsets: Array
    slopes: Array
    at_random: Array
    means: Array  # by the rest of the row alone
    variances: Array

    def __getitem__(self, chosen: Array | slice) -> Self:
        return replace(self, **{name: array[chosen] for name, array in vars(self).items()})

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))

    def of_cells(self, rows: Array, columns: Array, width: int) -> tuple[Array, Self]:
        """Which of these cells of a matrix so wide have a hint, and those hints."""
        own, wanted = np.append(self.rows * width + self.columns, -1), rows.astype(np.int64) * width + columns
        places = np.searchsorted(own[:-1], wanted)
        found = own[places] == wanted
        return found, self[places[found]]

    def with_limits(self, sides: Array, limits: Array) -> Self:
        """A limit is a step function, which a dropout curve of a very large slope stands in for."""
        return replace(
            self,
            offsets=np.where(sides, -sides * _HARD * limits, self.offsets),
            slopes=np.where(sides, -sides * _HARD, self.slopes),
            at_random=np.where(sides, 0, self.at_random),
        )

    def in_units(self, centre: Array, scale: Array) -> Self:
        """From standardised ones."""
        return replace(
            self,
            offsets=self.offsets + self.slopes * centre / scale,
            slopes=self.slopes / scale,
            means=self.means * scale + centre,
            variances=self.variances * scale**2,
        )

    def pull(self) -> tuple[Array, Array]:
        """The first and the negated second derivative, by `means`, of the log of the hint's chance."""
        spread = np.sqrt(1 + self.slopes**2 * self.variances)
        place, rate = (self.offsets - self.slopes * self.means) / spread, self.slopes / spread
        low = (1 - self.at_random) * ndtr(place)
        for_being_low = np.divide(low, low + self.at_random, out=np.ones_like(low), where=self.at_random > 0)
        ratio = for_being_low * hazard(-place)
        return -rate * ratio, rate**2 * ratio * (ratio + place)

    def quantiles(self, levels: Array, low: Array, high: Array) -> Array:
        """Cells × levels, for values between `low` and `high`. `levels` is a list for all cells, or one for each."""
        levels = np.broadcast_to(ndtr(_WIDENING * ndtri(levels)), (len(self.rows), np.shape(levels)[-1]))
        parts = (slice(start, start + _CELLS_AT_ONCE) for start in range(0, len(self.rows), _CELLS_AT_ONCE))
        return np.vstack(
            [levels[:0], *(self[part]._quantiles(levels[part], low[part], high[part]) for part in parts)]
        )

    def _quantiles(self, levels: Array, low: Array, high: Array) -> Array:
        first, second = self.pull()
        middle = np.clip(self.means + self.variances * first, low, high)
        reach = _GRID_DEVIATIONS * np.sqrt(self.variances * np.maximum(1 - self.variances * second, 1e-4))
        start, end = np.maximum(middle - reach, low), np.minimum(middle + reach, high)
        width = (end - start)[:, None] / _GRID
        grid = start[:, None] + width * (np.arange(_GRID) + 0.5)
        with np.errstate(divide="ignore"):
            floor = np.log(self.at_random / (1 - self.at_random))[:, None]
        logs = np.logaddexp(floor, log_ndtr(self.offsets[:, None] - self.slopes[:, None] * grid))
        logs -= np.square(grid - self.means[:, None]) / (2 * self.variances[:, None])
        masses = np.exp(logs - logs.max(axis=1, keepdims=True)) + 1e-30
        masses /= masses.sum(axis=1, keepdims=True)
        below = np.cumsum(masses, axis=1) - masses
        steps = np.maximum((below[:, None] <= levels[:, :, None]).sum(axis=2) - 1, 0)
        within = (levels - np.take_along_axis(below, steps, 1)) / np.take_along_axis(masses, steps, 1)
        return start[:, None] + width * (steps + np.minimum(within, 1))
