"""How far the truth may lie from a prediction, learned from held-out residuals on the model's scale.

A residual is the column's typical error, times a multiple for how much of its sample is observed, times a draw from a
table of quantiles. Each column has such tables at a few predicted values, so intervals may be skewed and may widen.
Samples that lack the whole view have tables of their own.
"""

from dataclasses import dataclass

import numpy as np

from tuner.multiview.arrays import Array, stored_as
from tuner.multiview.columns.matrix import Data
from tuner.multiview.uncertainty.residuals import look_up

INTERVAL_LEVEL = 0.9


@dataclass(frozen=True)
class Intervals:
    """The first axis of the arrays marked so is: the sample has the view, it lacks the view."""

    scales: Array  # 2 × columns: the typical error
    levels: Array  # of the quantiles
    quantiles: Array  # 2 × tables × anchors × levels, in typical errors
    table_of: Array  # columns
    anchors: Array  # columns × anchors: the predicted values at which its tables hold
    proxies: Array  # columns × a few: the other columns that say most about it, best first
    unexplained: Array  # columns × a few: the share of its variance that each leaves
    usual: Array  # 2 × columns × features: the mean of `scale_features` among the held-out cells
    effects: Array  # 2 × views × features: what each feature adds to the log of the multiple
    saw_absence: Array  # views: whether samples that lack the view were held out

    stored = stored_as(
        "scales",
        "levels",
        "quantiles",
        "anchors",
        "proxies",
        "unexplained",
        "usual",
        "effects",
        tables="table_of",
        absence="saw_absence",
    )

    @property
    def deviations(self) -> Array:
        """Of each column's errors, if they were normal, in samples that have its view."""
        return np.sqrt(np.pi / 2) * self.scales[0]

    def residuals(
        self, data: Data, rows: Array, columns: Array, centres: Array, levels: Array, cautious: bool = True
    ) -> Array:
        """Cells × levels: the quantiles of truth − centre. `levels` is a list for all cells, or one for each.

        Where no absent view was held out, a `cautious` answer is no narrower than the column itself.
        """
        views = data.layout.view[columns]
        lacks = ((data.holes_by_view[rows, views] == 1) & (cautious | self.saw_absence[views])).astype(
            np.intp
        )
        features = (
            scale_features(data, rows, columns, self.proxies, self.unexplained) - self.usual[lacks, columns]
        )
        size = self.scales[lacks, columns] * np.exp(
            np.einsum("ij,ij->i", features, self.effects[lacks, views])
        )
        tables = lacks * self.quantiles.shape[1] + self.table_of[columns]
        return size[:, None] * look_up(
            self.quantiles, self.levels, tables, self.anchors[columns], centres, levels
        )


def scale_features(data: Data, rows: Array, columns: Array, proxies: Array, unexplained: Array) -> Array:
    """Cells × 3: what the best observed proxy leaves open, in logs; the holes in the cell's view, and in its row."""
    left = np.where(data.observed[rows[:, None], proxies[columns]], unexplained[columns], 1).min(
        axis=1, initial=1
    )
    in_view = data.holes_by_view[rows]
    return np.column_stack(
        [np.log(left), data.holes_by_view[rows, data.layout.view[columns]], in_view.mean(axis=1)]
    )
