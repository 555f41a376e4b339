"""Pairs of matrix columns that hold the cosine and the sine of a direction.

A prediction of a pair lies inside the circle, and the nearer to it the surer it is. Its error is a turn, in radians.
The functions take a value for each of some cells in row order, so the two of a pair are consecutive.
"""

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.matrix import Layout


def differences(layout: Layout, columns: Array, truth: Array, predicted: Array) -> Array:
    """truth − predicted; and in both cells of a pair, the turn from the predicted direction to the true one."""
    result, paired = truth - predicted, layout.on_circle[columns]
    turns = np.angle(_points(truth[paired])) - np.angle(_points(predicted[paired]))
    result[paired] = np.repeat((turns + np.pi) % (2 * np.pi) - np.pi, 2)
    return result


def with_lengths(layout: Layout, columns: Array, predicted: Array) -> Array:
    """The predictions; and in both cells of a pair, its distance from the circle's centre."""
    result, paired = predicted.copy(), layout.on_circle[columns]
    result[paired] = np.repeat(np.abs(_points(predicted[paired])), 2)
    return result


def points_at(layout: Layout, matrix: Array, rows: Array, columns: Array) -> Array:
    """As complex numbers, the pairs to which these cells belong. Here any cells of pairs will do."""
    firsts = layout.firsts[layout.source[columns]]
    return matrix[rows, firsts].astype(np.float64) + 1j * matrix[rows, firsts + 1]


def as_pairs(radians: Array) -> Array:
    """(n, 2)."""
    return np.column_stack([np.cos(radians), np.sin(radians)])


def _points(pairs: Array) -> Array:
    return pairs[::2] + 1j * pairs[1::2]
