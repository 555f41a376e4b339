"""The observed numbers that are listed as outliers."""

from collections.abc import Iterable

import numpy as np

from tuner.multiview.arrays import Array, column_quantiles, quantiles, strips
from tuner.multiview.columns.matrix import Data
from tuner.multiview.columns.scales import Scale
from tuner.multiview.uncertainty.outliers import robust_spreads

_BODY = np.array([0.5, 0.75, 0.875])  # each leaves half as many cells beyond it; outliers hardly move them
_LEAST_ERRORS = 8.0  # median errors, about 5.4 deviations of a normal error
_LEAST_DEVIATIONS = 2.5  # of the column itself, since a collinear one has tiny typical errors
_EXTREME, _FOLLOWED = 4.0, 0.8  # deviations from the middle; the share of that distance that a fit leaves
_CELLS_FOR_A_TAIL = 200
_CELLS_AT_ONCE = 500_000
_MOST_GROWTH = 1.15  # of the tail's steps, about that of a t distribution with three degrees of freedom


def surprises(data: Data, expected: Array) -> Array:
    """For each suspected outlier, how many typical errors it lies from its prediction; zero for other cells.

    A suspect lies beyond where the errors' own tail would end, and beyond its prediction as seen from the
    column's middle: otherwise an outlier elsewhere in the row misled the prediction.
    """
    layout, result = data.layout, np.zeros(data.values.shape, np.float32)
    spreads, middle = robust_spreads(data), quantiles(data.values, 0.5)

    def errors_in(columns: Array) -> tuple[Array, Array]:
        """As they are, and over their column's typical one."""
        errors = np.abs(data.values.take(columns, axis=1) - expected.take(columns, axis=1))
        return errors, errors / np.maximum(quantiles(errors, _BODY[1]), 1e-12 * spreads[columns])

    for group in (group for group in layout.groups if layout.on_line[group.columns].any()):
        members = np.flatnonzero(group.columns & layout.on_line)
        parts = [members[strip] for strip in strips((len(members), len(result)), _CELLS_AT_ONCE)]
        pooled, n_cells = _pooled((errors_in(columns)[1] for columns in parts), stride=len(parts))
        if not n_cells:
            continue
        least_end = _tail_end(column_quantiles(pooled[:, None], _BODY)[0], n_cells)
        for columns in parts:
            errors, sizes = errors_in(columns)
            body, counts = column_quantiles(sizes, _BODY)
            ends = np.where(
                counts >= _CELLS_FOR_A_TAIL, np.maximum(_tail_end(body, n_cells), least_end), least_end
            )
            rows, places = np.nonzero((sizes > ends) & (errors > _LEAST_DEVIATIONS * spreads[columns]))
            cells, centre = (rows, columns[places]), middle[columns[places]]
            is_beyond = np.abs(data.values[cells] - centre) > np.abs(expected[cells] - centre)
            result[cells] = is_beyond * sizes[rows, places] / np.minimum(pooled, 3).mean()
    return result


def slip_sizes(observed: Array, centres: Array, typical_error: float, scale: Scale) -> Array:
    """How many typical errors lie between slips, in the user's units, and their predictions on the model's scale.

    A scale may flatten out past its ends, so the errors are also counted in the user's units.
    """
    centres, typical_error = centres.astype(np.float64), max(float(typical_error), np.finfo(float).tiny)
    expected = scale.from_model(centres)
    step = np.maximum(scale.from_model(centres + typical_error) - expected, np.finfo(float).tiny)
    with np.errstate(over="ignore"):
        sizes = np.abs(scale.to_model(observed) - centres) / typical_error, np.abs(observed - expected) / step
    return np.minimum(np.maximum(*sizes), np.finfo(float).max)


def followed_extremes(data: Data, fitted: Array) -> Array:
    """A mask of the numbers that lie far out in their column, where a fit that saw them came a good part of the way."""
    limits, middle = _EXTREME * robust_spreads(data), quantiles(data.values, 0.5)
    found = np.empty(fitted.shape, bool)
    for rows in strips(fitted.shape):
        distances = np.abs(data.values[rows] - middle)
        found[rows] = (distances > limits) & (
            np.abs(data.values[rows] - fitted[rows]) < _FOLLOWED * distances
        )
    return found


def _pooled(parts: Iterable[Array], stride: int) -> tuple[Array, int]:
    """Every so many of the cells that are not NaN, and the number of all."""
    samples, count = [], 0
    for part in parts:
        known = part[~np.isnan(part)]
        samples.append(known[::stride].copy())
        count += len(known)
    return np.concatenate(samples), count


def _tail_end(body: Array, n_cells: int) -> Array:
    """Where the last of so many cells would lie, if the tail went on halving at the pace of its start."""
    first, second = np.diff(body, axis=1).T
    growth = np.clip(second / np.maximum(first, 1e-12), 1, _MOST_GROWTH)
    halvings = np.log2(max(n_cells / 8, 2))
    steps = (growth[:, None] ** np.arange(1, round(halvings) + 1)).sum(axis=1)
    return np.maximum(body[:, 2] + second * steps, _LEAST_ERRORS * body[:, 0])
