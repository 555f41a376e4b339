"""A value lies in its column's domain, and a censored one past its limit."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.cells import Cells, chunks_where
from tuner.multiview.uncertainty.forecast import Forecast


@dataclass(frozen=True)
class Bounds:
    forecast: Forecast

    @classmethod
    def apply(cls, forecast: Forecast) -> Self:
        bounds = cls(forecast)
        bounds.adjust_draw(forecast.values)
        return bounds

    def adjust_quantiles(self, cells: Cells, quantiles: Array, levels: Array) -> Array:
        return self.forecast.clip(cells, quantiles)

    def adjust_draw(self, values: Array, random: np.random.Generator | None = None) -> None:
        for cells in chunks_where(self.forecast.unknown):
            values[cells.index] = self.forecast.clip(cells, values[cells.index])
