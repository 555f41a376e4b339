"""How well predictions match held-out cells."""

import math

import numpy as np

from tuner.multiview.arrays import Array, moments
from tuner.multiview.columns.matrix import Data
from tuner.multiview.validation.folds import Folds, HeldOutCells

_HUBER_DEVIATIONS = 3.0  # errors without outliers stay within this, and so count as squares
_COMPLETE_VIEW_WEIGHT = 0.1  # a view with nothing to fill matters only for new samples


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

    def cell_losses(self, cells: HeldOutCells, predicted: Array) -> Array:
        size = np.abs(predicted - cells.truth) / self.unit[cells.columns]
        capped = np.minimum(size, _HUBER_DEVIATIONS)
        return cells.sample_weight * capped * (2 * size - capped)

    def view_losses(self, cells: HeldOutCells, predicted: Array) -> Array:
        views = self.layout.view[cells.columns]
        return np.bincount(views, self.cell_losses(cells, predicted), len(self.layout.names))

    def shares(self, baseline_losses: Array) -> Array:
        """What a unit of each view's loss adds to the score. A view with no held-out cell adds nothing."""
        weights = self.view_weights * (baseline_losses > 0)
        return weights / max(weights.sum(), 1e-300) / np.maximum(baseline_losses, 1e-300)

    def score(self, cells: HeldOutCells, predicted: Array) -> float:
        return float(
            self.view_losses(cells, predicted) @ self.shares(self.view_losses(cells, cells.baseline))
        )


class FoldScorer(Scorer):
    """The same loss on the cells of these folds, and how far chance moves it."""

    def __init__(self, folds: Folds) -> None:
        super().__init__(folds.data)
        self.folds = folds
        self.baselines = np.array([self.view_losses(cells, cells.baseline) for cells in folds.held_out])
        self.view_shares = self.shares(self.baselines.sum(axis=0))
        counts = np.bincount(self.layout.view[folds.cells.columns], minlength=len(self.layout.names))
        # The standard error of the relative difference between two similar models, on one fold:
        # 1/√cells, halved because the two models err on much the same cells.
        importance = self.view_shares * self.baselines.sum(axis=0)
        self.fold_noise = 0.5 * float(np.sqrt(np.sum(importance**2 * len(folds) / np.maximum(counts, 1))))
        self.noise = self.fold_noise / math.sqrt(len(folds))

    def relative_losses(self, predicted: Array) -> dict[str, float]:
        """Each view's loss over the column means', for out-of-fold predictions."""
        return self.by_view(self.view_losses(self.folds.cells, predicted), len(self.folds))

    def by_view(self, losses: Array, n_folds: int) -> dict[str, float]:
        """The same for the views' losses on the first folds."""
        triples = zip(self.layout.names, losses, self.baselines[:n_folds].sum(axis=0), strict=True)
        return {name: float(loss / baseline) for name, loss, baseline in triples if baseline > 0}
