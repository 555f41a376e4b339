"""Splits the observed cells so that a held-out cell lacks what a real hole lacks.

Every observed cell is scored in one split. Where holes are independent, cells are dealt out one by one. Where samples
lack whole views, whole views are held out. Where holes come together in other ways, real rows' patterns of holes are
copied onto the other rows, and a split hides all of a pattern, even cells that another split scores.
"""

from dataclasses import dataclass

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.matrix import Data
from tuner.multiview.validation.links import linked_columns

# Weak links come first, and only rows with far more holes than the median one are copied. Strong links are then found
# among the holes that are left, and most of their patterns are copied. Each round is (Loevinger's H, quantile of rows).
_WEAK_LINK = 0.1
_ROUNDS = ((_WEAK_LINK, 0.5), (0.6, 0.1))
_MOST_DONORS = 60  # for a row; a column that so many do not lack has too few holes to matter
_LAST_SPLIT = np.iinfo(np.int8).max


@dataclass(frozen=True)
class _Copy:
    """Patterns of holes that were laid on some rows."""

    rows: Array
    splits: Array  # (n_rows,): the one that hides each pattern
    columns: Array
    patterns: Array  # (n_rows, n_columns)


@dataclass(frozen=True)
class HoldOut:
    """Its masks are (n_samples, n_columns)."""

    splits: Array  # (n_samples, the user's columns): the one that scores each cell, or -1
    copies: list[_Copy]
    source: Array  # the user's column of each matrix column

    def scored(self, split: int) -> Array:
        return (self.splits == split).take(self.source, axis=1)

    def copied(self, split: int) -> Array:
        """The cells that the split hides as part of a pattern."""
        mask = np.zeros(self.splits.shape, bool)
        for copy in self.copies:
            chosen = copy.splits == split
            mask[np.ix_(copy.rows[chosen], copy.columns)] |= copy.patterns[chosen]
        return (mask & (self.splits >= 0)).take(self.source, axis=1)

    def hidden(self, split: int) -> Array:
        return self.scored(split) | self.copied(split) if self.copies else self.scored(split)


def hold_out(data: Data, n_splits: float, random: np.random.Generator) -> HoldOut:
    """If `n_splits` is no whole number, the last split is smaller than the others."""
    holes, view_of = ~data.observed[:, data.layout.firsts], data.layout.view[data.layout.firsts]
    in_use = np.any(~holes, axis=1).reshape(-1, 1)
    lacks_view = data.lacks_view() & in_use & (np.bincount(view_of) > 1)
    absent = lacks_view[:, view_of]
    # A view of one column can go missing with others too.
    linked_views = linked_columns(data.lacks_view(), np.broadcast_to(in_use, lacks_view.shape), _WEAK_LINK)
    linked_views = [views for views in linked_views if lacks_view[:, views].any()]

    dealer = _Dealer(holes, n_splits, random)
    dealer.deal_cells(view_of, apart=np.concatenate([[], *linked_views]))
    for views in linked_views:
        columns = np.flatnonzero(np.isin(view_of, views))
        own = np.ix_(in_use[:, 0], columns)
        dealer.copy_patterns(columns, holes[own], data.lacks_view()[:, view_of][own])

    unexplained = in_use & ~absent
    for strength, quantile in _ROUNDS:
        for columns in linked_columns(holes, unexplained, strength):
            donors = np.flatnonzero(unexplained[:, columns].any(axis=1))
            own_holes = (holes[:, columns] & unexplained[:, columns])[donors]
            is_pattern = _stands_out(own_holes, quantile)
            dealer.copy_patterns(columns, own_holes, own_holes & is_pattern[:, None])
            unexplained[np.ix_(donors[is_pattern], columns)] = False
    return HoldOut(dealer.finished(), dealer.copies, data.layout.source)


def _stands_out(holes: Array, quantile: float) -> Array:
    """The rows with more holes than scattered ones would give. To copy those too would only starve the folds."""
    counts = holes.sum(axis=1)
    usual = np.quantile(counts, quantile, method="lower")
    return counts >= np.clip(usual + 3 * np.sqrt(usual), 2, holes.shape[1])


class _Dealer:
    """Gives cells a position in [0, 1). A split is an interval of positions."""

    def __init__(self, holes: Array, n_splits: float, random: np.random.Generator) -> None:
        self._holes, self._n_splits, self._random = holes, n_splits, random
        self._splits = np.full(holes.shape, -1, np.int8)
        self._is_alone = np.zeros(holes.shape, bool)  # held out without a view or a pattern
        self._row_positions = random.permutation(len(holes)) / len(holes)
        self._n_patterns = np.zeros(len(holes), int)  # laid on each row so far
        self.copies: list[_Copy] = []

    def _split_at(self, positions: Array) -> Array:
        return np.minimum(np.floor(positions * self._n_splits), _LAST_SPLIT).astype(np.int8)

    def deal_cells(self, view_of: Array, apart: Array) -> None:
        """Evenly within each column. Samples lose a whole view as often as its holes come from absent views.

        The views `apart` are left to `copy_patterns`.
        """
        observed, random, n_shifts = ~self._holes, self._random, 0
        for view in range(view_of.max() + 1):
            columns = np.flatnonzero(view_of == view)
            cells, elsewhere = observed[:, columns], observed[:, view_of != view].any(axis=1)
            present = cells.any(axis=1)
            absent_cells = int(np.count_nonzero(~present & elsewhere)) * len(columns)
            row_share = absent_cells / max(absent_cells + int(np.count_nonzero(~cells[present])), 1)
            whole = present & elsewhere & (random.random(len(cells)) < row_share)
            whole &= len(columns) > 1 and view not in apart

            # Shifted from view to view, so that a sample does not lose two views to the same split.
            ranks = (np.argsort(np.argsort(self._row_positions[whole])) + 0.5) / max(int(whole.sum()), 1)
            positions = np.empty(len(cells))
            positions[whole] = (ranks + n_shifts * (1 / self._n_splits)) % 1
            n_shifts += bool(whole.any())
            for column, seen in zip(columns.tolist(), np.ascontiguousarray(cells.T), strict=True):
                rows, alone = np.flatnonzero(seen), np.flatnonzero(seen & ~whole)
                positions[alone] = (random.permutation(len(alone)) + random.random()) / max(len(alone), 1)
                if len(rows) > 1:
                    self._splits[rows, column] = self._split_at(positions[rows])
                    self._is_alone[alone, column] = True

    def copy_patterns(self, columns: Array, holes: Array, patterns: Array) -> None:
        """`holes` are the donors' in these columns, and `patterns` the part of them that is worth copying.

        Each row draws donors at random, and a cell goes with the first that lacks it. So a held-out cell has each
        pattern as often as its column's real holes do.
        """
        if not patterns.any():
            return
        patterns, holes = patterns[holes.any(axis=1)], holes[holes.any(axis=1)]
        observed, n_observed = ~self._holes[:, columns], (~self._holes).sum(axis=1)
        # No row is left emptier than real rows get.
        spare = n_observed - np.quantile(n_observed[n_observed > 0], 0.01, method="lower")
        waiting, n_laid = self._is_alone[:, columns], np.zeros(len(observed), int)
        for _ in range(_MOST_DONORS):
            rows = np.flatnonzero(waiting.any(axis=1) & (n_laid < self._n_splits))
            donors = self._random.integers(len(holes), size=len(rows))
            fits = (patterns[donors] & observed[rows]).sum(axis=1) <= spare[rows]
            rows, donors = rows[fits], donors[fits]
            taken = waiting[rows] & patterns[donors]
            waiting[rows] &= ~holes[donors]
            if (is_laid := taken.any(axis=1)).any():
                self._lay(rows[is_laid], columns, patterns[donors[is_laid]], taken[is_laid])
                n_laid[rows[is_laid]] += 1

    def _lay(self, rows: Array, columns: Array, patterns: Array, taken: Array) -> None:
        """Each of a row's patterns goes to its next split, which scores the `taken` cells."""
        splits, cells = self._nth_split(rows, self._n_patterns[rows]), np.ix_(rows, columns)
        self._splits[cells] = np.where(taken, splits[:, None], self._splits[cells])
        self._is_alone[cells] &= ~taken
        self._n_patterns[rows] += 1
        self.copies.append(_Copy(rows, splits, columns, patterns))

    def _nth_split(self, rows: Array, n: Array) -> Array:
        return self._split_at((self._row_positions[rows] + n / self._n_splits) % 1)

    def finished(self) -> Array:
        """The splits. A cell that should be held out alone first leaves a split that hides a pattern around it."""
        for copy in self.copies:
            cells = np.ix_(copy.rows, copy.columns)
            found = np.nonzero(
                self._is_alone[cells] & copy.patterns & (self._splits[cells] == copy.splits[:, None])
            )
            rows, columns = copy.rows[found[0]], copy.columns[found[1]]
            n_free = np.maximum(int(self._n_splits) - self._n_patterns[rows], 1)
            self._splits[rows, columns] = self._nth_split(
                rows, self._n_patterns[rows] + self._random.integers(n_free)
            )
        return self._splits
