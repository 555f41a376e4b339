"""Assigns the observed cells to folds, so that a held-out cell lacks what a real hole lacks.

Where holes are independent, cells are dealt out to the folds one by one. Where samples lack whole views, whole views
are held out. Where holes come together in other ways, the patterns of real rows, the donors, are copied onto other
rows. A fold hides all of a pattern, even cells that another fold scores. Here, one complete row meets two donors:

                height  weight  BMI
    donor 1       –       70     –      fold 0 hides the row's height and BMI, and scores both
    donor 2      1.8      –      –      fold 1 hides its weight and BMI, and scores the weight
"""

from dataclasses import dataclass

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.matrix import Data
from tuner.multiview.columns.panel import Panel
from tuner.multiview.validation.links import linked_columns
from tuner.multiview.validation.runs import cell_positions, run_positions

# Weak links come first, and only rows with far more holes than the median one are copied. Strong links are then found
# among the holes that are left, and most of their patterns are copied. Each round is (Loevinger's H, quantile of rows).
_WEAK_LINK = 0.1
_ROUNDS = ((_WEAK_LINK, 0.5), (0.6, 0.1))
_MOST_DONORS = 60  # for a row; a column that so many do not lack has too few holes to matter
_MOST_TIMES_HIDDEN = 2
_FEWEST_FITTING = 0.2  # of the rows that have some of a pattern's cells
_NEVER_HIDDEN, _UNSCORED = -1, -2  # in place of a fold; the second may be hidden with a pattern
_LAST_FOLD = np.iinfo(np.int8).max


@dataclass(frozen=True)
class _Copy:
    """Patterns of holes that were laid on some rows."""

    rows: Array
    folds: Array  # (n_rows,): the one that hides each pattern
    columns: Array
    patterns: Array  # (n_rows, n_columns)


@dataclass(frozen=True)
class HoldOut:
    """Its masks are (n_samples, n_columns)."""

    folds: Array  # (n_samples, the user's columns): the fold that scores each cell
    copies: list[_Copy]
    source: Array  # the user's column of each matrix column

    def scored(self, fold: int) -> Array:
        return (self.folds == fold).take(self.source, axis=1)

    def copied(self, fold: int) -> Array:
        """The cells that the fold hides as part of a pattern."""
        mask = np.zeros(self.folds.shape, bool)
        for copy in self.copies:
            chosen = copy.folds == fold
            mask[np.ix_(copy.rows[chosen], copy.columns)] |= copy.patterns[chosen]
        return (mask & (self.folds != _NEVER_HIDDEN)).take(self.source, axis=1)

    def hidden(self, fold: int) -> Array:
        return self.scored(fold) | self.copied(fold) if self.copies else self.scored(fold)


def hold_out(data: Data, n_folds: float, random: np.random.Generator) -> HoldOut:
    """If `n_folds` is no whole number, the last fold is smaller than the others."""
    holes, view_of = ~data.observed[:, data.layout.firsts], data.layout.view[data.layout.firsts]
    in_use = np.any(~holes, axis=1).reshape(-1, 1)
    lacks_view = data.lacks_view() & in_use & (np.bincount(view_of) > 1)
    absent = lacks_view[:, view_of]
    # A view of one column can go missing with others too.
    linked_views = linked_columns(data.lacks_view(), np.broadcast_to(in_use, lacks_view.shape), _WEAK_LINK)
    linked_views = [views for views in linked_views if lacks_view[:, views].any()]

    dealer = _Dealer(holes, n_folds, random)
    apart = np.concatenate([[], *linked_views])
    if data.panel:
        dealer.deal_runs(data.panel, view_of, apart)
    else:
        dealer.deal_cells(view_of, apart)
    for views in linked_views:
        columns = np.flatnonzero(np.isin(view_of, views))
        own = np.ix_(in_use[:, 0], columns)
        dealer.copy_patterns(columns, holes[own], data.lacks_view()[:, view_of][own])

    unexplained = in_use & ~absent & data.applies_in(data.layout.firsts)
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
    """Gives cells a position in [0, 1). A fold is an interval of positions."""

    def __init__(self, holes: Array, n_folds: float, random: np.random.Generator) -> None:
        self._holes, self._n_folds, self._random = holes, n_folds, random
        self._folds = np.full(holes.shape, _NEVER_HIDDEN, np.int8)
        self._is_alone = np.zeros(holes.shape, bool)  # held out without a view or a pattern
        self._row_positions = random.permutation(len(holes)) / len(holes)
        self._n_patterns = np.zeros(len(holes), int)  # laid on each row so far
        self.copies: list[_Copy] = []

    def _fold_at(self, positions: Array) -> Array:
        return np.minimum(np.floor(positions * self._n_folds), _LAST_FOLD).astype(np.int8)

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

            # Shifted from view to view, so that a sample does not lose two views to the same fold.
            ranks = (np.argsort(np.argsort(self._row_positions[whole])) + 0.5) / max(int(whole.sum()), 1)
            positions = np.empty(len(cells))
            positions[whole] = (ranks + n_shifts * (1 / self._n_folds)) % 1
            n_shifts += bool(whole.any())
            for column, seen in zip(columns.tolist(), np.ascontiguousarray(cells.T), strict=True):
                rows, alone = np.flatnonzero(seen), np.flatnonzero(seen & ~whole)
                positions[alone] = (random.permutation(len(alone)) + random.random()) / max(len(alone), 1)
                if len(rows) > 1:
                    self._folds[rows, column] = self._fold_at(positions[rows])
                    self._is_alone[alone, column] = True

    def deal_runs(self, panel: Panel, view_of: Array, apart: Array) -> None:
        """The same for related rows, where a blank row is a hole like any other."""
        holes, views = self._holes, np.setdiff1d(view_of, apart)
        sets = [np.flatnonzero(view_of == view) for view in views if view_of.any()] + [
            np.arange(len(view_of))
        ]
        positions, is_together = cell_positions(panel, holes, sets, self._random)
        is_dealt = ~holes & ((~holes).sum(axis=0) > 1)
        self._folds[is_dealt], self._is_alone = self._fold_at(positions[is_dealt]), is_dealt & ~is_together
        self._row_positions = run_positions(panel, holes.mean(axis=1) > holes.mean(), self._random)

    def copy_patterns(self, columns: Array, holes: Array, patterns: Array) -> None:
        """`holes` are the donors' in these columns, and `patterns` the part of them that is worth copying.

        Each row draws donors at random, and a cell goes with the first that lacks it. So a held-out cell has each
        pattern as often as its column's real holes do.
        """
        if not patterns.any():
            return
        patterns, holes = patterns[holes.any(axis=1)], holes[holes.any(axis=1)]
        observed, waiting = ~self._holes[:, columns], self._is_alone[:, columns]
        spare, times_hidden = self._spare_cells(observed, patterns), np.zeros(observed.shape, np.int8)
        most_times = _MOST_TIMES_HIDDEN if self._n_folds >= 2 * _MOST_TIMES_HIDDEN else 1
        for _ in range(_MOST_DONORS):
            rows = np.flatnonzero(waiting.any(axis=1))
            donors = self._random.integers(len(holes), size=len(rows))
            taken, hidden = waiting[rows] & patterns[donors], observed[rows] & patterns[donors]
            waiting[rows] &= ~holes[donors]
            # A total is in the pattern of each of its parts, and must still be seen in most folds.
            starves = (hidden & (times_hidden[rows] >= most_times)).any(axis=1)
            is_laid = taken.any(axis=1) & ~starves & (hidden.sum(axis=1) <= spare[rows])
            self._assign(rows[~is_laid], columns, taken[~is_laid], _UNSCORED)
            if is_laid.any():
                self._lay(rows[is_laid], columns, patterns[donors[is_laid]], taken[is_laid])
                times_hidden[rows[is_laid]] += hidden[is_laid]

    def _spare_cells(self, observed: Array, patterns: Array) -> Array:
        """How many cells each row can lose and stay as full as real rows are.

        Where hardly any can lose a pattern, as in a survey of several forms, all may, which errs towards caution.
        """
        counts = (~self._holes).sum(axis=1)
        spare = counts - np.quantile(counts[counts > 0], 0.01, method="lower")
        patterns = patterns[patterns.any(axis=1)]
        sizes = (observed & patterns[self._random.integers(len(patterns), size=len(observed))]).sum(axis=1)
        return (
            spare if ((sizes > 0) & (sizes <= spare)).sum() > _FEWEST_FITTING * (sizes > 0).sum() else counts
        )

    def _assign(self, rows: Array, columns: Array, taken: Array, folds: Array | int) -> None:
        cells = np.ix_(rows, columns)
        self._folds[cells] = np.where(taken, folds, self._folds[cells])
        self._is_alone[cells] &= ~taken

    def _lay(self, rows: Array, columns: Array, patterns: Array, taken: Array) -> None:
        """Each of a row's patterns goes to its next fold, which scores the `taken` cells."""
        folds = self._nth_fold(rows, self._n_patterns[rows])
        self._assign(rows, columns, taken, folds[:, None])
        self._n_patterns[rows] += 1
        self.copies.append(_Copy(rows, folds, columns, patterns))

    def _nth_fold(self, rows: Array, n: Array) -> Array:
        return self._fold_at((self._row_positions[rows] + n / self._n_folds) % 1)

    def finished(self) -> Array:
        """The folds. A cell that should be held out alone first leaves a fold that hides a pattern around it."""
        for copy in self.copies:
            cells = np.ix_(copy.rows, copy.columns)
            found = np.nonzero(
                self._is_alone[cells] & copy.patterns & (self._folds[cells] == copy.folds[:, None])
            )
            rows, columns = copy.rows[found[0]], copy.columns[found[1]]
            n_free = np.maximum(int(self._n_folds) - self._n_patterns[rows], 1)
            self._folds[rows, columns] = self._nth_fold(
                rows, self._n_patterns[rows] + self._random.integers(n_free)
            )
        return self._folds
