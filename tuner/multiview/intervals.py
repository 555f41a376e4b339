"""Error bars for numeric cells, from the sizes of held-out residuals."""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array
from tuner.multiview.data import Data, Layout, moments
from tuner.multiview.scoring import Cells

_LEVELS = np.linspace(0, 1, 401)
_PRIOR_CELLS = 10
_FEWEST_CELLS = 30


@dataclass(frozen=True)
class Intervals:
    """A half-width is the column's typical error times a quantile that its view's columns share.

    Samples that lack the whole view have quantiles of their own, since they are harder to predict.
    """

    scales: Array  # for each column
    quantiles: Array  # views × (has the view, lacks it) × levels

    @classmethod
    def calibrate(
        cls, data: Data, cells: Cells, predicted: Array, lacked_view: Array, usable: Array
    ) -> "Intervals":
        layout, deviation = data.layout, moments(data.values)[1]
        sizes = np.abs(predicted - cells.truth) / deviation[cells.columns]
        scales, quantiles = np.ones(len(deviation)), np.ones((len(layout.names), 2, len(_LEVELS)))
        for view, columns in enumerate(layout.slices):
            chosen = usable & (layout.group[cells.columns] == 2 * view)
            if not chosen.any():
                continue
            counts = np.bincount(cells.columns[chosen], minlength=len(scales))
            totals = np.bincount(cells.columns[chosen], np.minimum(sizes[chosen], 3), len(scales))
            scales[columns] = (
                (totals + _PRIOR_CELLS * totals.sum() / counts.sum()) / (counts + _PRIOR_CELLS)
            )[columns] + 1e-12
            ratios = sizes / scales[cells.columns]
            # Where no whole view was held out, promise no more than the column means would give.
            fallbacks = ratios, np.abs(cells.baseline - cells.truth) / (deviation * scales)[cells.columns]
            for lacked, fallback in enumerate(fallbacks):
                own = chosen & (lacked_view == lacked)
                quantiles[view, lacked] = np.quantile(
                    ratios[own] if own.sum() >= _FEWEST_CELLS else fallback[chosen], _LEVELS
                )
        return cls(scales * deviation, quantiles)

    def half_widths(self, data: Data, level: float) -> Array:
        columns = np.arange(len(self.scales))
        return self.half_widths_of(data.layout, columns, lacks_view(data)[:, data.layout.view], level)

    def half_widths_of(self, layout: Layout, columns: Array, lacked_view: Array, level: float) -> Array:
        multiples = np.array([[np.interp(level, _LEVELS, row) for row in view] for view in self.quantiles])
        return self.scales[columns] * multiples[layout.view[columns], lacked_view.astype(np.int8)]


def lacks_view(data: Data) -> Array:
    """Samples × views."""
    return np.column_stack([~data.observed[:, columns].any(axis=1) for columns in data.layout.slices])
