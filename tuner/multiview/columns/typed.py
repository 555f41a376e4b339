"""A column's cells as the user typed them, for rules, which may also name columns that are not modelled."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from tuner.errors import InputError
from tuner.multiview.arrays import Array
from tuner.multiview.columns.labels import loosely
from tuner.views.times import read_times


@dataclass(frozen=True)
class Typed:
    """The arrays are (n_samples,)."""

    is_blank: Array
    numbers: Array  # NaN for text; dates are in days
    spellings: Array  # loose ones

    @classmethod
    def of(cls, cells: pd.Series) -> Self:
        places, distinct = pd.factorize(cells)
        numbers = pd.to_numeric(pd.Series(distinct, dtype=object), errors="coerce").to_numpy(np.float64)
        if np.isnan(numbers).all() or cells.dtype.kind in "mM":
            with suppress(InputError):
                times, are_dates = read_times(pd.Series(distinct))
                numbers = times if are_dates or cells.dtype.kind == "m" else numbers
        spellings = np.array([*map(loosely, distinct), ""], dtype=object)
        return cls(places < 0, np.append(numbers, np.nan)[places], spellings[places])

    def __getitem__(self, rows: Array | slice) -> Self:
        return type(self)(self.is_blank[rows], self.numbers[rows], self.spellings[rows])
