"""Statistics of the columns of a matrix that has NaN in its missing cells."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfcx

Array = NDArray[Any]

LARGE_CELLS = 1_000_000  # from here on, a fit saves time and memory where that costs next to no accuracy

_ROUNDING_NOISE = 1e-14  # relative to the column's largest value
_STRIP_CELLS = 100_000


def stored_as(*keys: str, **renamed: str) -> dict[str, str]:
    """The field that each key of a saved model holds. To rename a field, write key="field"; keys never change."""
    return {key: key for key in keys} | renamed


def strips(shape: tuple[int, ...], cells: int = _STRIP_CELLS) -> list[slice]:
    """The first side of a matrix, cut so that work on each part needs only small temporaries."""
    length, step = shape[0], max(cells // max(shape[1], 1), 1)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def moments(values: Array) -> tuple[Array, Array]:
    """Each column's observed mean and deviation. A column with no spread gets a deviation to divide by."""
    size = np.fmax(np.fmax.reduce(values, initial=0), -np.fmin.reduce(values, initial=0)).astype(np.float64)
    size[size == 0] = 1  # it divides the values, so that squares neither overflow nor vanish
    counts, mean, squares = np.zeros((3, values.shape[1]))
    for rows in strips(values.shape):
        observed = ~np.isnan(values[rows])
        own_counts, shrunk = observed.sum(axis=0), zero_filled(values[rows]) / size
        own_mean = shrunk.sum(axis=0) / np.maximum(own_counts, 1)
        shrunk -= own_mean
        shrunk *= observed
        share = own_counts / np.maximum(counts + own_counts, 1)
        squares += np.einsum("ij,ij->j", shrunk, shrunk) + counts * share * np.square(own_mean - mean)
        counts, mean = counts + own_counts, mean + share * (own_mean - mean)
    deviation = np.sqrt(squares / np.maximum(counts, 1))
    return mean * size, np.where(deviation > _ROUNDING_NOISE, deviation, 1) * size


def zero_filled(values: Array) -> Array:
    """Zero in place of NaN. Without a branch for each cell, this is several times as fast as `np.where`."""
    return np.fmax(values, 0) + np.fmin(values, 0)


def standardised(
    values: Array, centre: Array, scale: Array, holes: Array | None = None, farthest: float = 1e30
) -> Array:
    """As float32. Missing cells are taken from the matrix `holes`, or else become zero."""
    result = np.empty(values.shape, np.float32)
    for rows in strips(values.shape):
        part = values[rows] if holes is None else np.where(np.isnan(values[rows]), holes[rows], values[rows])
        np.clip(
            zero_filled((part - centre) / scale), -farthest, farthest, out=result[rows], casting="same_kind"
        )
    return result


def quantiles(values: Array, share: float) -> Array:
    """Of each column's observed cells; zero for an empty column. NumPy's own loops over columns in Python."""
    found = np.empty(values.shape[1])
    for columns in strips(values.shape[::-1], cells=10 * _STRIP_CELLS):
        ordered = np.array(values[:, columns].T, order="C")
        ordered.sort()
        places = np.rint(share * np.maximum((~np.isnan(ordered)).sum(axis=1) - 1, 0)).astype(int)
        found[columns] = ordered[np.arange(len(ordered)), places]
    return np.nan_to_num(found)


def by_column(columns: Array) -> dict[int, Array]:
    """For cells that are given by their columns: the indices of each column's cells, in their order."""
    order = np.argsort(columns.astype(np.min_scalar_type(columns.max(initial=0))), kind="stable")  # by radix
    distinct = np.flatnonzero(counts := np.bincount(columns))
    return dict(zip(distinct.tolist(), np.split(order, np.cumsum(counts[distinct])[:-1]), strict=False))


def grouped_quantiles(groups: Array, values: Array, levels: Array, n_groups: int) -> tuple[Array, Array]:
    """Groups × levels, and each group's size. A new value falls below such a quantile as often as its level says."""
    order = np.argsort(values)
    order = order[np.argsort(groups.astype(np.min_scalar_type(n_groups))[order], kind="stable")]
    counts = np.bincount(groups, minlength=n_groups)
    return _interpolated(np.append(values[order], 0.0), np.cumsum(counts) - counts, counts, levels), counts


def column_quantiles(values: Array, levels: Array) -> tuple[Array, Array]:
    """The same, where each column's observed cells are a group."""
    ordered = np.array(values.T, order="C")
    ordered.sort()
    counts = (~np.isnan(ordered)).sum(axis=1)
    return _interpolated(ordered.ravel(), np.arange(len(ordered)) * len(values), counts, levels), counts


def _interpolated(ordered: Array, starts: Array, counts: Array, levels: Array) -> Array:
    last = np.maximum(counts - 1, 0)[:, None]
    places = np.clip((counts[:, None] + 1) * levels - 1, 0, last)
    below = places.astype(np.intp)
    lower, upper = ordered[starts[:, None] + below], ordered[starts[:, None] + np.minimum(below + 1, last)]
    return np.where(counts[:, None] > 0, lower + (upper - lower) * (places - below), 0)


def hazard(excess: Array) -> Array:
    """φ/(1 − Φ): the mean of a standard normal variable, given that it exceeds this."""
    return np.sqrt(2 / np.pi) / erfcx(np.maximum(excess, -35) / np.sqrt(2))
