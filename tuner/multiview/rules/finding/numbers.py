"""The observed numbers in which formulas are sought, and what every kind of formula shares."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.labels import Labels
from tuner.multiview.columns.matrix import Data
from tuner.multiview.columns.numeric import Numeric
from tuner.multiview.rules.binding import column_in_rule
from tuner.multiview.rules.rule import last_digit

MOST_MISSES = 0.02  # the share of rows that may break a formula, as typing errors do
_MOST_ROWS, _MOST_COLUMNS = 2000, 120  # these bound the search's cost
_LARGEST = 1e100  # whose square cannot overflow


@dataclass(frozen=True)
class Formula:
    """One way to write a relation. Its columns are places in `Numbers`."""

    text: str
    target: int | None
    inputs: tuple[int, ...]
    doubt: str | None = None


@dataclass(frozen=True)
class Numbers:
    """The columns of numbers and those of two labels, in the most complete rows, which keep their order."""

    values: Array  # (n_rows, n_columns), NaN where not observed; two words are 0 and 1
    names: list[str]  # as rules write them
    is_binary: Array  # (n_columns,)
    is_number: Array  # (n_columns,), false for words

    @classmethod
    def of(cls, encoding: Encoding, data: Data) -> Self:
        places = [
            index
            for index, column in enumerate(encoding.columns)
            if isinstance(column, Numeric) or (isinstance(column, Labels) and column.width == 1)
        ]
        if len(places) > _MOST_COLUMNS:  # derived columns mostly stand near either end
            places = places[: _MOST_COLUMNS // 2] + places[-_MOST_COLUMNS // 2 :]
        firsts = np.array([encoding.spans[index].start for index in places], int)
        is_exact = data.exact[:, firsts]
        tie_breaks = np.random.default_rng(0).random(len(is_exact))
        rows = np.sort(np.argsort(tie_breaks - is_exact.sum(axis=1))[:_MOST_ROWS])
        values = np.where(is_exact[rows], data.values[np.ix_(rows, firsts)], np.nan).astype(np.float64)
        values[np.abs(values) > _LARGEST] = np.nan
        columns = [encoding.columns[index] for index in places]
        is_binary = np.array([isinstance(column, Labels) for column in columns], bool)
        is_number = ~is_binary
        for k in np.flatnonzero(is_binary):
            low, high = columns[k].levels
            if isinstance(low, int | float) and isinstance(high, int | float):
                values[:, k], is_number[k] = low + values[:, k] * (float(high) - low), True
        return cls(values, [column_in_rule(encoding, index) for index in places], is_binary, is_number)

    @cached_property
    def observed(self) -> Array:
        return ~np.isnan(self.values)

    @cached_property
    def ordered(self) -> list[Array]:
        """Each column's observed numbers, sorted."""
        return [np.sort(cells[~np.isnan(cells)]) for cells in self.values.T]

    @cached_property
    def n_distinct(self) -> Array:
        return np.array([len(np.unique(cells)) for cells in self.ordered], int)

    @cached_property
    def units(self) -> Array:
        """To which each column is rounded."""
        return np.array([last_digit(cells) for cells in self.ordered])

    @cached_property
    def terms(self) -> Array:
        """The columns that arithmetic may use. A copy of an earlier one would only repeat its formulas."""
        kept: list[int] = []
        for k in np.flatnonzero(self.is_number & (self.n_distinct > 1)).tolist():
            gaps = np.abs(self.values[:, kept] - self.values[:, [k]])
            is_copy = ~(gaps > 0).any(axis=0) & ((gaps == 0) & (self.values[:, [k]] != 0)).any(axis=0)
            if not is_copy.any():
                kept.append(k)
        return np.array(kept, int)

    def complete(self, columns: Array | list[int]) -> Array:
        """(n_complete, n_chosen): the rows that have all of these columns."""
        cells = self.values[:, columns]
        return cells[~np.isnan(cells).any(axis=1)]

    def surprise(self, column: int, cells: Array, leeway: Array) -> float:
        """Minus the log of the chance that cells drawn from the column would each lie so close to these."""
        ordered = self.ordered[column]
        n_close = np.searchsorted(ordered, cells + leeway, "right") - np.searchsorted(ordered, cells - leeway)
        return float(-np.log(np.maximum(n_close, 1) / len(ordered)).sum())


def mostly(holds: Array) -> bool:
    return len(holds) > 0 and int(np.count_nonzero(~holds)) <= MOST_MISSES * len(holds)


def written(number: float) -> str:
    return f"{number + 0.0:.12g}"
