"""Samples grouped by the views that they have."""

import numpy as np

from tuner.multiview.arrays import Array

_MOST_GROUPS = 6


def view_patterns(observed: Array, views: list[slice]) -> list[Array]:
    """The rows of each common pattern of views; rare patterns share the last group.

    Within a group, cells are missing roughly at random, so one posterior covariance serves all its samples.
    """
    wide = [columns for columns in views if columns.stop - columns.start > 3] or [slice(None)]
    present = np.column_stack([observed[:, columns].any(axis=1) for columns in wide])
    codes = np.packbits(present, axis=1)  # as bytes, rows sort many times faster
    _, pattern, counts = np.unique(codes.view(f"S{codes.shape[1]}"), return_inverse=True, return_counts=True)
    group = np.minimum(np.argsort(np.argsort(-counts, kind="stable")), _MOST_GROUPS - 1)[pattern.ravel()]
    return [np.flatnonzero(group == index) for index in range(group.max() + 1)]
