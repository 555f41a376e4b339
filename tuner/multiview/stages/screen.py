"""Which cells the later stages set aside as outliers: those far from the convex model, which resists them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.matrix import Data
from tuner.multiview.uncertainty.outliers import robust_spreads, set_aside
from tuner.multiview.validation.folds import Folds
from tuner.multiview.validation.objective import FoldMatrices

# A cut is a distance in robust deviations, and None keeps every cell. Normal noise passes 4 in one cell of
# 16,000, and 2.5 in one of 80. Stored studies know the parameter as "cut".
Cut = float | None
_CUTS: tuple[Cut, ...] = (None, 4.0, 2.5)
_MILDEST_HELD_OUT_CUT = 4.0  # held-out residuals are larger than fitted ones


@dataclass(frozen=True)
class OutlierScreen:
    """The defaults set nothing aside."""

    folds: Folds
    convex: FoldMatrices = field(default_factory=FoldMatrices)  # each fold's predictions
    cuts: tuple[Cut, ...] = (None,)  # mildest first; the first stage to try them leaves only the best

    @classmethod
    def of(cls, folds: Folds, convex: FoldMatrices, chosen: list[Cut]) -> Self:
        """With every cut still to try, unless one is `chosen` already."""
        every = _CUTS if folds.data.layout.numbers.any() else _CUTS[:1]
        return cls(folds, convex, tuple(chosen) or every)

    @cached_property
    def _spreads(self) -> list[Array]:
        return [robust_spreads(self.folds.training(fold)) for fold in range(len(self.folds))]

    @property
    def cut(self) -> Cut:
        return self.cuts[0]

    def limits(self, data: Data) -> Array:
        """(n_columns,): how far from the convex model a cell may lie."""
        return self.cut * robust_spreads(data) if self.cut else np.full(len(data.layout.view), np.inf)

    def training(self, fold: int, cut: Cut) -> Data:
        if cut is None:
            return self.folds.training(fold)
        return set_aside(self.folds.training(fold), self.convex[fold], cut * self._spreads[fold])

    @cached_property
    def inlier_mask(self) -> Array:
        """(n_held_out,): the cells that are no outliers."""
        cells = self.folds.cells
        if self.cut is None:
            return np.ones(len(cells.rows), bool)
        spreads = robust_spreads(self.folds.data)[cells.columns]
        distances = np.abs(cells.truth - self.folds.pick(self.convex))
        return distances <= max(self.cut, _MILDEST_HELD_OUT_CUT) * spreads

    @cached_property
    def inliers(self) -> Data:
        """The data without the held-out cells that are outliers."""
        data, outliers = self.folds.data, self.folds.cells.subset(~self.inlier_mask)
        return replace(data, values=data.completed(outliers, outliers.truth * np.nan)) if self.cut else data
