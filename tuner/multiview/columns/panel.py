"""How rows are related: each row's group, and its time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tuner.multiview.arrays import Array

_LEAST_GRID_SHARE = 0.3  # of the groups × times that must have a row


@dataclass(frozen=True)
class Grid:
    """Each row's place among groups × times. Repeated pairs share a place."""

    groups: Array  # (n_samples,), from 0 without gaps
    steps: Array  # (n_samples,): an index into `times`
    times: Array  # (n_times,), ascending

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.groups.max()) + 1, len(self.times)

    def cube(self, values: Array) -> Array:
        """(n_groups, n_times, n_columns), with NaN where no row has a value, and the mean of repeated ones."""
        totals, counts = np.zeros((2, *self.shape, values.shape[1]))
        np.add.at(totals, (self.groups, self.steps), np.nan_to_num(values))
        np.add.at(counts, (self.groups, self.steps), ~np.isnan(values))
        return np.divide(totals, counts, out=np.full_like(totals, np.nan), where=counts > 0)


@dataclass(frozen=True)
class Panel:
    """One series has one group, and clusters have no times."""

    groups: Array  # (n_samples,) codes; a fitted group keeps its code in new data
    times: Array | None = None  # (n_samples,); dates are in days since 1970
    are_dates: bool = False
    past_only: bool = False  # whether a cell may be predicted only from rows up to its own time

    def __getitem__(self, rows: Array | slice) -> Self:
        return replace(self, groups=self.groups[rows], times=None if self.times is None else self.times[rows])

    def followed_by(self, other: Self) -> Self:
        times = None if self.times is None or other.times is None else np.r_[self.times, other.times]
        return replace(self, groups=np.r_[self.groups, other.groups], times=times)

    @cached_property
    def order(self) -> Array:
        """The rows, group after group, and in time within each."""
        return np.lexsort([self.groups] if self.times is None else [self.times, self.groups])

    @cached_property
    def is_first(self) -> Array:
        """For the rows in `order`: whether each starts its group."""
        return np.diff(self.groups[self.order], prepend=-1) != 0

    @cached_property
    def gaps(self) -> Array:
        """For the rows in `order`: the time since the row before; infinite for a group's first."""
        steps = 0 if self.times is None else np.diff(self.times[self.order], prepend=0)
        return np.where(self.is_first, np.inf, steps)

    @cached_property
    def dense_groups(self) -> Array:
        """(n_samples,): the groups, numbered from 0 without gaps."""
        return np.unique(self.groups, return_inverse=True)[1]

    @cached_property
    def grid(self) -> Grid:
        times, steps = np.unique(
            np.zeros(len(self.groups)) if self.times is None else self.times, False, True
        )
        return Grid(self.dense_groups, steps, times)

    @property
    def has_common_times(self) -> bool:
        """Whether several groups are seen at much the same times."""
        n_groups, n_times = self.grid.shape
        least_rows = max(_LEAST_GRID_SHARE * n_groups, 1.5) * n_times
        return min(n_groups, n_times) > 1 and len(self.groups) >= least_rows
