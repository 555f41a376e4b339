"""How well predictions match held-out cells."""

from dataclasses import dataclass

import numpy as np

from tuner.multiview.arrays import Array, moments
from tuner.multiview.columns.matrix import Data

_HUBER_DEVIATIONS = 3.0  # honest errors stay within this, and so count as squares
_COMPLETE_VIEW_WEIGHT = 0.1  # a view with nothing to fill matters only for new samples


@dataclass(frozen=True)
class Cells:
    """Held-out cells in row order, with their true values and the mean of the rest of their columns."""

    rows: Array
    columns: Array
    truth: Array
    baseline: Array
    weights: Array  # how much each resembles the real holes

    @classmethod
    def of(
        cls, data: Data, held_out: Array, weights: Array | None = None, hidden: Array | None = None
    ) -> "Cells":
        """`weights` is samples × the user's columns. `hidden` marks all that a fit did not see, if those are more."""
        rows, columns = np.nonzero(held_out)
        means = moments(data.without(held_out if hidden is None else hidden).values)[0]
        own = (
            np.ones(len(rows), np.float32) if weights is None else weights[rows, data.layout.source[columns]]
        )
        truth = data.values[rows, columns].astype(np.float64)
        return cls(rows.astype(np.int32), columns.astype(np.int32), truth, means[columns], own)

    @classmethod
    def joined(cls, parts: list["Cells"]) -> "Cells":
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in cls.__annotations__))

    def subset(self, chosen: Array) -> "Cells":
        return Cells(*(getattr(self, name)[chosen] for name in Cells.__annotations__))

    @property
    def weights_within_columns(self) -> Array:
        means = np.bincount(self.columns, self.weights) / np.maximum(np.bincount(self.columns), 1)
        return self.weights / means[self.columns]

    def pick(self, predicted: Array) -> Array:
        return predicted[self.rows, self.columns].astype(np.float64, copy=False)


class Scorer:
    """The loss that tuning minimises: each view's loss over the column means' loss, averaged over views.

    So a narrow view counts as much as a wide one, and 1 means no better than the means. The loss of a cell is
    smooth: the Brier score for labels, and a squared error that turns linear for gross outliers.
    """

    def __init__(self, data: Data) -> None:
        self.layout = data.layout
        # A probability's error counts in units of a fair coin's deviation, over one level or over all.
        levels = np.bincount(self.layout.source)[self.layout.source]
        self.unit = np.where(
            self.layout.probabilities, np.where(levels > 1, 0.5**0.5, 0.5), moments(data.values)[1]
        )
        in_use = data.observed.any(axis=1)
        has_holes = data.holes_by_view[in_use].any(axis=0)
        self.view_weights = np.where(has_holes, 1, _COMPLETE_VIEW_WEIGHT)

    def cell_losses(self, cells: Cells, predicted: Array) -> Array:
        size = np.abs(predicted - cells.truth) / self.unit[cells.columns]
        capped = np.minimum(size, _HUBER_DEVIATIONS)
        return cells.weights * capped * (2 * size - capped)

    def view_losses(self, cells: Cells, predicted: Array) -> Array:
        views = self.layout.view[cells.columns]
        return np.bincount(views, self.cell_losses(cells, predicted), len(self.layout.names))

    def shares(self, baseline_losses: Array) -> Array:
        """What a unit of each view's loss adds to the score. A view with no held-out cell adds nothing."""
        weights = self.view_weights * (baseline_losses > 0)
        return weights / max(weights.sum(), 1e-300) / np.maximum(baseline_losses, 1e-300)

    def score(self, cells: Cells, predicted: Array) -> float:
        return float(
            self.view_losses(cells, predicted) @ self.shares(self.view_losses(cells, cells.baseline))
        )
