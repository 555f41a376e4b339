"""Parts of large data that stand in for the whole."""

import math

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.matrix import Data

# Past both of these, more rows would change no choice that tuning makes.
_TUNING_CELLS, _TUNING_ROWS_A_COLUMN = 3_000_000, 20
_PILOT_SHARE, _PILOT_CELLS = 1 / 12, (250_000, 900_000)  # of the cells, and the least and the most
_PILOT_SHORT_SIDE = 600  # is kept whole up to this length
_FEWEST_COLUMNS = 100  # of a view that has more
_CELLS_OF_A_SPARSE_COLUMN = 500  # are brought into a sample, if it has so many


def tuning_rows(data: Data, seed: int) -> Array | slice:
    height, width = data.values.shape
    count = max(_TUNING_CELLS // width, _TUNING_ROWS_A_COLUMN * width)
    return _rows(data, count, np.random.default_rng([seed, 3])) if count < 0.8 * height else slice(None)


def pilot_sample(data: Data, seed: int) -> Data:
    """Small enough for a whole search to take a few seconds. It loses most along the longer side."""
    random, (height, width) = np.random.default_rng([seed, 4]), data.values.shape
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
    return narrowed.rows(_rows(narrowed, round(n_rows), random))


def _rows(data: Data, count: int, random: np.random.Generator) -> Array:
    """At random, and up to as many more for columns that are rarely observed, which those would hardly show."""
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
