"""From the stages' predictions, on the model's scale, to expected values and quantiles in the user's units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.cells import Cells, chunks_where
from tuner.multiview.columns.circles import points_at
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.dropout.hints import Hints
from tuner.multiview.uncertainty.intervals import Intervals

# The middles of slices of equal chance, finer in the tails, and each slice's chance.
_EDGES = np.r_[0, 0.01, 0.03, np.linspace(0.06, 0.94, 12), 0.97, 0.99, 1]
_SLICES, _CHANCES = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES)
_HIGH_SLICE = int(np.searchsorted(_SLICES, 0.7))
_CELLS_AT_ONCE = 50_000


class Constraint(Protocol):
    """Something that fills, intervals and draws all obey. A model applies its constraints in order."""

    def apply(self, forecast: "Forecast") -> "Adjustment":
        """Moves `forecast.values` in place, and returns how quantiles and draws follow."""


class Adjustment(Protocol):
    def adjust_quantiles(self, cells: Cells, quantiles: Array, levels: Array) -> Array:
        """(n_cells, n_levels)."""

    def adjust_draw(self, values: Array, random: np.random.Generator) -> None:
        """In place, on a whole matrix."""


@dataclass(frozen=True)
class Forecast:
    """The matrices are (n_samples, n_columns). All but `centres` and `hints` are in the user's units."""

    encoding: Encoding
    intervals: Intervals
    data: Data
    unknown: Array  # the holes, and the censored cells
    centres: Array  # the stages' predictions
    values: Array  # the data with expected values, or probabilities, in its unknown cells
    hints: Hints | None = None
    spreads: Array | None = None  # what each cell's errors are multiplied by, as in a long gap
    adjustments: tuple[Adjustment, ...] = ()
    finish: "Callable[[bool], Forecast] | None" = None  # see `as_written`

    @classmethod
    def of(
        cls,
        encoding: Encoding,
        intervals: Intervals,
        data: Data,
        centres: Array,
        hints: Hints | None,
        spreads: Array | None,
    ) -> Self:
        unknown = ~data.observed if hints is None else ~data.exact
        values = np.where(unknown, centres.astype(data.values.dtype, copy=False), data.values)
        forecast = cls(encoding, intervals, data, unknown, centres, values, hints, spreads)
        # The mean of a skewed amount lies above the value that its mean log stands for.
        by_quadrature = np.zeros_like(unknown)
        by_quadrature[:, list(encoding.scales)] = True
        if hints is not None:
            by_quadrature[hints.rows, hints.columns] = True
        for cells in chunks_where(unknown & by_quadrature):
            values[cells.index] = forecast._slices(cells) @ _CHANCES
        return forecast

    @cached_property
    def filled(self) -> Array:
        """The unknown cells that the user gets a value for."""
        return self.unknown if self.data.applies is None else self.unknown & self.data.applies

    def as_written(self, rounded: bool = False) -> "Forecast":
        """With the numbers, and the blanks, that the user's table gets once rules have been met."""
        return self.finish(rounded) if self.finish else self

    def under(self, constraints: list[Constraint]) -> Self:
        return replace(self, adjustments=tuple(constraint.apply(self) for constraint in constraints))

    def clip(self, cells: Cells, numbers: Array) -> Array:
        """A number for each cell, or a row of them, within what the cell can hold."""
        return np.clip(numbers.T, *self.encoding.range_of(self.data, *cells.index)).T

    def deviations(self, cells: Cells) -> Array:
        """Around the expected values, without the constraints."""
        return np.sqrt(np.square(self._slices(cells) - self.values[cells.index][:, None]) @ _CHANCES)

    def expected(self, rows: Array, columns: Array) -> Array:
        """These cells' values. For a cell on a circle, here and in the quantiles, that is the direction in radians."""
        values, paired = self.values[rows, columns].astype(np.float64), self.data.layout.on_circle[columns]
        values[paired] = np.angle(points_at(self.data.layout, self.values, rows[paired], columns[paired]))
        return values

    def bounds(self, rows: Array, columns: Array, level: float) -> tuple[Array, Array]:
        """Of holes that are numbers. They include the expected value, which a long tail could put outside."""
        levels, parts = np.array([1 - level, 1 + level]) / 2, [np.empty((0, 2))]
        for start in range(0, len(rows), _CELLS_AT_ONCE):
            chunk = slice(start, start + _CELLS_AT_ONCE)
            parts.append(self._quantiles(Cells(rows[chunk], columns[chunk]), levels))
        (lower, upper), values = np.vstack(parts).T, self.expected(rows, columns)
        return np.minimum(lower, values), np.maximum(upper, values)

    def _slices(self, cells: Cells) -> Array:
        values = self.free_quantiles(*cells.index, _SLICES, cautious=False)
        # Undoing a log blows up any error in the tail, so it ends at the greatest value seen, or near the middle.
        ceilings = np.maximum(self.encoding.greatest[cells.columns], values[:, _HIGH_SLICE])
        return np.minimum(values, ceilings[:, None])

    def free_quantiles(self, rows: Array, columns: Array, levels: Array, cautious: bool = True) -> Array:
        """Cells × levels, without the constraints. `levels` is a list for all cells, or one for each."""
        encoding, centres = self.encoding, self.centres[rows, columns]
        paired = self.data.layout.on_circle[columns]
        points = points_at(self.data.layout, self.centres, rows[paired], columns[paired])
        centres[paired] = np.abs(points)
        residuals = self.intervals.residuals(self.data, rows, columns, centres, levels, cautious)
        if self.spreads is not None:
            residuals *= self.spreads[rows, columns, None]
        quantiles = encoding.from_model(columns, centres[:, None] + residuals)
        quantiles[paired] = np.angle(points)[:, None] + residuals[paired].clip(-np.pi, np.pi)
        if self.hints is None:
            return quantiles
        hinted, hints = self.hints.of_cells(rows, columns, self.values.shape[1])
        low, high = encoding.range_of(self.data, hints.rows, hints.columns)
        ends = encoding.ends_on_scale(hints.columns, low, high)
        found = hints.quantiles(levels[hinted] if levels.ndim > 1 else levels, *ends)
        quantiles[hinted] = np.clip(encoding.from_model(hints.columns, found), low[:, None], high[:, None])
        return quantiles

    def _quantiles(self, cells: Cells, levels: Array) -> Array:
        quantiles = self.free_quantiles(*cells.index, levels)
        for adjustment in self.adjustments:
            quantiles = adjustment.adjust_quantiles(cells, quantiles, levels)
        return quantiles
