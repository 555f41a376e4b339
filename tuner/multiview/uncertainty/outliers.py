"""Cells that lie far from what the model expects."""

import numpy as np

from tuner.multiview.arrays import Array, moments, quantiles, strips
from tuner.multiview.columns.matrix import Data

_BULK, _BULK_IN_DEVIATIONS = 0.85, 1.44  # of a normal distribution
# In plain deviations. Below the first, a column is mostly one value and has no bulk to measure. The second keeps
# a long but honest tail from being cut off.
_NO_BULK, _LEAST_BULK = 0.02, 0.3
_FAR_OUT, _CONTAMINATED = 4.0, 0.02  # robust deviations; a share of the numbers


def robust_spreads(data: Data) -> Array:
    """Each numeric column's deviation, as if it had no outliers. Infinite for labels and directions."""
    if not data.layout.on_line.any():
        return np.full(len(data.layout.view), np.inf)
    distances = data.values - quantiles(data.values, 0.5).astype(data.values.dtype)
    bulk = quantiles(np.abs(distances, out=distances), _BULK) / _BULK_IN_DEVIATIONS
    deviation = moments(data.values)[1]
    spreads = np.where(bulk > _NO_BULK * deviation, np.maximum(bulk, _LEAST_BULK * deviation), deviation)
    return np.where(data.layout.on_line, spreads, np.inf)


def looks_contaminated(data: Data) -> bool:
    """Whether far more numbers lie far out in their columns than a long tail would put there."""
    far = np.abs(data.values - quantiles(data.values, 0.5)) > _FAR_OUT * robust_spreads(data)
    return bool(far.sum() > _CONTAMINATED * data.observed[:, data.layout.on_line].sum())


def set_aside(data: Data, expected: Array, limits: Array) -> Data:
    if np.isinf(limits).all():
        return data
    parts = (np.abs(data.values[rows] - expected[rows]) > limits for rows in strips(expected.shape))
    return data.without(np.vstack(list(parts)))
