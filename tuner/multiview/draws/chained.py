"""Chained equations over a completed table: each column's holes are drawn again, given all else.

The forecast is shrunk to predict well, which would also shrink a coefficient that is estimated from its draws. These
regressions are not, so they are used wherever a column has enough rows for them.
"""

import numpy as np

from tuner.multiview.arrays import Array, moments
from tuner.multiview.columns.circles import as_pairs
from tuner.multiview.columns.matrix import Data
from tuner.multiview.draws.equation import Equation
from tuner.multiview.uncertainty.forecast import Forecast

_SWEEPS = 3  # the start is already a draw, and from much the same distribution
_MOST_COLUMNS = 150
_FEWEST_CELLS, _CELLS_AN_INPUT = 30, 3
_REACH = 1.0  # deviations past the observed values; without an end, two columns could drive each other away
_COPIED_WEIGHT = 4.0  # deviations; on clustered labels, 20 does no better
_HEAP = 0.05  # of a column's cells at one value, such as zero


class Chain:
    def __init__(self, forecast: Forecast, holes: Array, start: Array, random: np.random.Generator) -> None:
        self._encoding, self._random, layout = forecast.encoding, random, forecast.data.layout
        self._scaled = np.array(list(self._encoding.scales), dtype=np.intp)
        self._mean, self._deviation = moments(self._on_both_scales(start))
        self._heaps = {index: _heaps(forecast.data.values[:, index]) for index in self._encoding.numeric}
        table, width = self._table(start), start.shape[1]
        self._equations = []
        for span in layout.spans if width <= _MOST_COLUMNS else []:
            own = holes[:, span.start]
            if own.any() and (~own).sum() >= max(_FEWEST_CELLS, _CELLS_AN_INPUT * width):
                others = np.delete(np.arange(width), span)
                extras = width + np.flatnonzero(self._scaled != span.start)
                self._equations += (
                    [Equation.chosen(table, span, own, others, extras, random)] if len(others) else []
                )

    def redraw(self, values: Array) -> None:
        """In place."""
        table = self._table(values)
        for equation in self._equations * _SWEEPS:
            holes, span, first = equation.holes, equation.span, equation.span.start
            donors, shifts = equation.donors(table, self._copied(values, span), self._random)
            if first in self._encoding.numeric:
                seen = table[~holes, first]
                moved = np.clip(table[donors, first] + shifts[:, 0], seen.min() - _REACH, seen.max() + _REACH)
                moved = moved * self._deviation[first] + self._mean[first]
                values[holes, first] = self._numbers(first, moved, values[donors, first])
            elif self._encoding.layout.on_circle[first]:
                cosines, sines = (values[donors, span] + shifts * self._deviation[span]).T
                values[holes, span] = as_pairs(np.arctan2(sines, cosines))
            else:
                values[holes, span] = values[donors, span]
            table[holes] = self._table(values[holes])

    def _copied(self, values: Array, span: slice) -> Array:
        """A donor's label, or whether its number is on a heap; weighted to count for more than a residual."""
        if span.start in self._heaps:
            return _COPIED_WEIGHT * (values[:, span] == self._heaps[span.start])
        return _COPIED_WEIGHT * values[:, span][:, self._encoding.layout.probabilities[span]]

    def _numbers(self, index: int, moved: Array, given: Array) -> Array:
        column = self._encoding.numeric[index]
        numbers = column.scale.from_model(moved)
        if column.domain.whole or column.domain.steps:
            return column.domain.at_random(numbers, self._random)
        return np.where(np.isin(given, self._heaps[index]), given, column.domain.clip(numbers))

    def _on_both_scales(self, values: Array) -> Array:
        unscaled = np.minimum(values[:, self._scaled], self._encoding.greatest[self._scaled])
        return np.hstack([self._encoding.to_model(Data(values, self._encoding.layout)).values, unscaled])

    def _table(self, values: Array) -> Array:
        return (self._on_both_scales(values) - self._mean) / self._deviation


def _heaps(values: Array) -> Array:
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    return distinct[counts > max(_HEAP * counts.sum(), 4)]
