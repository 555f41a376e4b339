"""Parts of large data that stand in for the whole."""

import math

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.matrix import Data

_PILOT_SHARE, _PILOT_CELLS = 1 / 12, (250_000, 900_000)  # of the cells, and the least and the most
_PILOT_SHORT_SIDE = 600  # is kept whole up to this length
_FEWEST_COLUMNS = 100  # of a view that has more
_CELLS_OF_A_SPARSE_COLUMN = 500  # are brought into a sample, if it has so many
# Large data is scored on only so many cells in all folds, or on those of so many rows if they are more.
_MOST_CELLS, _FEWEST_ROWS = 600_000, 250


def pilot_sample(data: Data, random: np.random.Generator) -> Data:
    """Small enough for a whole search to take a few seconds. It loses most along the longer side."""
    height, width = data.values.shape
    cells = np.clip(_PILOT_SHARE * height * width, *_PILOT_CELLS)
    short = min(height, width, _PILOT_SHORT_SIDE, math.sqrt(cells))
    n_rows, n_columns = (cells / short, short) if height > width else (short, cells / short)
    kept = []
    for view in data.layout.slices:
        sources = np.unique(data.layout.source[view])
        kept += random.permutation(sources)[
            : max(round(len(sources) * n_columns / width), _FEWEST_COLUMNS)
        ].tolist()
    narrowed = data.columns(np.flatnonzero(np.isin(data.layout.source, kept))) if n_columns < width else data
    return narrowed.rows(sample_rows(narrowed, round(n_rows), random))


def sample_rows(data: Data, count: int, random: np.random.Generator) -> Array:
    """At random, and up to as many more for columns that are rarely observed, which those would hardly show."""
    if data.panel:
        return np.sort(data.panel.sample(count, at_same_times=True))
    order, observed = random.permutation(len(data.values)), data.observed
    chosen, spare = np.zeros(len(order), bool), count
    chosen[order[:count]] = True
    counts = observed[chosen].sum(axis=0)
    wanted = np.minimum(observed.sum(axis=0), min(_CELLS_OF_A_SPARSE_COLUMN, count // 10))
    for column in np.argsort(counts, kind="stable"):
        if (lacking := min(wanted[column] - counts[column], spare)) > 0:
            added = order[(observed[:, column] & ~chosen)[order]][:lacking]
            chosen[added], spare = True, spare - len(added)
            counts += observed[added].sum(axis=0)
    return np.flatnonzero(chosen)


def thinned(held_out: Array, data: Data, n_folds: int, random: np.random.Generator) -> Array:
    """By whole rows of a view, which keeps a category's levels together. Small views and sparse columns lose none."""
    share = max(_MOST_CELLS / np.count_nonzero(held_out), _FEWEST_ROWS / len(held_out)) / n_folds
    if share >= 1:
        return held_out
    counts, view = held_out.sum(axis=0), data.layout.view
    by_view = np.maximum(np.bincount(view, counts), 1)
    # Views count alike in the score, so each may have an equal part of the cells.
    shares = np.maximum(share, _MOST_CELLS / n_folds / len(by_view) / by_view)[view]
    is_plentiful = 2 * counts > np.median(counts)
    tickets = random.random(len(held_out))
    return held_out & ((tickets[:, None] <= shares) | ~is_plentiful)
