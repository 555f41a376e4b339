"""How rows are related: each row's group, and its time."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tuner.multiview.arrays import Array

_LEAST_GRID_SHARE = 0.3  # of the groups × times that must have a row
_WINDOW = 250  # rows of a long series that are sampled together
_FEWEST_STRETCHES = 20
_RUNS_EXCESS = 0.15
_FEWEST_REPEATS = 8  # that must agree for a column to count as constant within groups
_CHANCE_OF_AGREEING = 1e-4  # that so many repeats agree in a column whose values are independent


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

    def digest(self) -> str:
        keys = np.r_[self.groups, [] if self.times is None else self.times, self.past_only]
        return hashlib.sha256(keys.astype("<f8").tobytes()).hexdigest()[:12]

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

    @property
    def n_groups(self) -> int:
        return int(self.is_first.sum())

    @property
    def usual_gap(self) -> float:
        gaps = self.gaps[(self.gaps > 0) & np.isfinite(self.gaps)]
        return float(np.median(gaps)) if len(gaps) else 1.0

    @cached_property
    def spans(self) -> tuple[Array, Array]:
        """For the rows in `order`: the places of its group's first row, and of the row after its last."""
        edges, groups = np.r_[np.flatnonzero(self.is_first), len(self.groups)], np.cumsum(self.is_first)
        return edges[groups - 1], edges[groups]

    @cached_property
    def stretches(self) -> Array:
        """(n_samples,): a number for each group, or for each stretch of a group that has a large share of the rows."""
        length, stretches = max(len(self.groups) // _FEWEST_STRETCHES, 1), np.empty(len(self.groups), np.intp)
        stretches[self.order] = np.cumsum((np.arange(len(self.groups)) - self.spans[0]) % length == 0)
        return stretches

    def has_runs(self, holes: Array) -> bool:
        """Whether a hole is followed by another in its group much more often than chance would have it."""
        ordered = holes[self.order]
        is_pair = ordered[:-1] & ~self.is_first[1:, None]
        excess = np.sum(is_pair * (ordered[1:] - ordered.mean(axis=0)))
        return bool(excess > _RUNS_EXCESS * is_pair.sum())

    def sample(self, n_rows: int, at_same_times: bool = False) -> Array:
        """About so many rows, in `order`: whole groups, or stretches of long ones. Every call gives the same."""
        if n_rows >= len(self.groups):
            return self.order
        groups, random = np.cumsum(self.is_first), np.random.default_rng(0)
        steps = np.arange(len(groups)) - self.spans[0]
        is_long = len(groups) > 2 * _WINDOW * groups[-1]
        windows = (self.grid.steps[self.order] if at_same_times and is_long else steps) // _WINDOW
        pieces = windows if at_same_times and is_long else np.cumsum(self.is_first | (steps % _WINDOW == 0))
        return self.order[
            np.sort(np.argsort(random.random(pieces.max() + 1)[pieces], kind="stable")[:n_rows])
        ]

    def neighbours(self, observed: Array) -> tuple[Array, Array]:
        """For each cell, the row of its group's last observed cell before it, and of the next after it; or −1."""
        places, (firsts, ends) = np.arange(len(observed))[:, None], self.spans
        seen, (before, after) = observed[self.order], np.full((2, *observed.shape), -1)
        last = np.maximum.accumulate(np.where(seen, places, -1), axis=0)[:-1]
        following = np.minimum.accumulate(np.where(seen, places, len(seen))[::-1], axis=0)[::-1][1:]
        before[self.order[1:]] = np.where(last >= firsts[1:, None], self.order[last], -1)
        after[self.order[:-1]] = np.where(following < ends[:-1, None], self.order[following % len(seen)], -1)
        return before, after

    def group_means(self, values: Array, reach: int | None = None) -> Array:
        """Of the observed cells of each cell's group, within `reach` rows if given; NaN without any."""
        totals, counts = (
            self.group_sums(np.nan_to_num(values), reach),
            self.group_sums(~np.isnan(values), reach),
        )
        return np.divide(totals, counts, out=np.full(values.shape, np.nan), where=counts > 0)

    def group_sums(self, values: Array, reach: int | None = None) -> Array:
        """The same as sums. With `past_only`, they stop at the cell."""
        places, (firsts, ends) = np.arange(len(values)), self.spans
        if reach is not None:
            firsts, ends = np.maximum(firsts, places - reach), np.minimum(ends, places + reach + 1)
        running = np.cumsum(np.vstack([np.zeros(values.shape[1]), values[self.order]]), axis=0)
        sums = np.empty(values.shape)
        sums[self.order] = running[places + 1 if self.past_only else ends] - running[firsts]
        return sums

    def changes(self, values: Array) -> Array:
        """Each observed cell less its group's last observed one; NaN where there is none."""
        before = self.neighbours(~np.isnan(values))[0]
        return np.where(before >= 0, values - np.take_along_axis(values, before, axis=0), np.nan)

    def constant_columns(self, values: Array) -> Array:
        """(n_columns,): those that never change within a group, where that cannot be chance."""
        changes = self.changes(values)
        repeats = np.sum(changes == 0, axis=0)
        is_constant = (repeats >= _FEWEST_REPEATS) & ~(np.abs(changes) > 0).any(axis=0)
        for column in np.flatnonzero(is_constant):
            counts = np.unique(values[~np.isnan(values[:, column]), column], return_counts=True)[1]
            agreement = np.sum(np.square(counts / counts.sum()))
            is_constant[column] = agreement ** repeats[column] < _CHANCE_OF_AGREEING
        return is_constant | self.baseline_columns(values)

    def baseline_columns(self, values: Array) -> Array:
        """(n_columns,): those that are given on a group's first row only, as sex often is."""
        seen, has_more = ~np.isnan(values[self.order]), ~np.r_[self.is_first[1:], True]
        return (seen[self.is_first & has_more].sum(axis=0) >= _FEWEST_REPEATS) & ~seen[~self.is_first].any(
            axis=0
        )
