"""Folds of observed cells that look like what is missing."""

from collections.abc import Iterator

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.matrix import Data


def assign_folds(data: Data, n_folds: int, seed: int) -> Array:
    """The fold of each cell of the matrix, or -1 for a cell that is never held out."""
    folds = np.full((len(data.layout.firsts), len(data.values)), -1, np.int8)
    for column, rows, positions in _positions(data, np.random.default_rng([seed, 1]), stagger=1 / n_folds):
        folds[column, rows] = np.floor(positions * n_folds)
    return np.ascontiguousarray(folds[data.layout.source].T)


def choose_test_cells(data: Data, fraction: float, seed: int) -> Array:
    if not fraction:
        return np.zeros_like(data.observed)
    chosen = np.zeros((len(data.layout.firsts), len(data.values)), bool)
    for column, rows, positions in _positions(data, np.random.default_rng([seed, 2]), stagger=fraction):
        chosen[column, rows] = positions < fraction
    return np.ascontiguousarray(chosen[data.layout.source].T)


def _positions(data: Data, random: np.random.Generator, stagger: float) -> Iterator[tuple[int, Array, Array]]:
    """Each of the user's columns, its observed rows, and a place in [0, 1) for each; cells are held out by intervals.

    If a share of a view's missing cells lies in rows that lack the view altogether, the same share of its
    rows moves as one, so that holding them out takes the whole view from a sample.
    """
    observed = data.observed[:, data.layout.firsts]
    view_of = data.layout.view[data.layout.firsts]
    sample_order = random.permutation(len(observed)) / len(observed)
    views_in_rows = 0
    for view in range(len(data.layout.names)):
        columns = np.flatnonzero(view_of == view)
        cells, elsewhere = observed[:, columns], observed[:, view_of != view].any(axis=1)
        present = cells.any(axis=1)
        absent_cells = int(np.count_nonzero(~present & elsewhere)) * len(columns)
        row_share = absent_cells / max(absent_cells + int(np.count_nonzero(~cells[present])), 1)
        whole = present & elsewhere & (random.random(len(cells)) < row_share) & (len(columns) > 1)

        # Shifted from view to view, so that a sample does not lose two views to the same fold.
        ranks = (np.argsort(np.argsort(sample_order[whole])) + 0.5) / max(int(whole.sum()), 1)
        positions = np.empty(len(cells))
        positions[whole] = (ranks + views_in_rows * stagger) % 1
        views_in_rows += bool(whole.any())
        for column, seen in zip(columns.tolist(), np.ascontiguousarray(cells.T), strict=True):
            rows, scattered = np.flatnonzero(seen), np.flatnonzero(seen & ~whole)
            positions[scattered] = (random.permutation(len(scattered)) + random.random()) / max(
                len(scattered), 1
            )
            if len(rows) > 1:
                yield column, rows, positions[rows]
