"""Which cells the later stages set aside as outliers: those far from the convex model, which resists them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.matrix import Data
from tuner.multiview.uncertainty.outliers import robust_spreads, set_aside
from tuner.multiview.validation.folds import Validation
from tuner.multiview.validation.matrices import FoldMatrices

# A cut is a distance in robust deviations, and None keeps every cell. Normal noise passes 4 in one cell of
# 16,000, and 2.5 in one of 80. Stored studies know the parameter as "cut".
Cut = float | None
_CUTS: tuple[Cut, ...] = (None, 4.0, 2.5)
_MILDEST_HELD_OUT_CUT = 4.0  # held-out residuals are larger than fitted ones


@dataclass(frozen=True)
class OutlierScreen:
    validation: Validation
    convex: FoldMatrices  # each fold's predictions
    cuts: tuple[Cut, ...]  # mildest first; the first stage to try them leaves only the best

    @classmethod
    def of(cls, validation: Validation, convex: FoldMatrices) -> Self:
        return cls(validation, convex, _CUTS if validation.data.layout.numbers.any() else _CUTS[:1])

    @cached_property
    def _spreads(self) -> list[Array]:
        return [robust_spreads(self.validation.training(fold)) for fold in range(len(self.convex))]

    @property
    def cut(self) -> Cut:
        return self.cuts[0]

    def training(self, fold: int, cut: Cut) -> Data:
        if cut is None:
            return self.validation.training(fold)
        limits = cut * self._spreads[fold]
        return set_aside(self.validation.training(fold), self.convex[fold], limits)

    def trusted(self) -> Array:
        """Which of the validation's cells are no outliers."""
        cells = self.validation.cells
        if self.cut is None:
            return np.ones(len(cells.rows), bool)
        spreads = robust_spreads(self.validation.data)[cells.columns]
        distances = np.abs(cells.truth - self.validation.pick(self.convex))
        return distances <= max(self.cut, _MILDEST_HELD_OUT_CUT) * spreads
