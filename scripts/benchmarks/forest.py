"""Extremely randomised regression trees, grown and applied in one compiled pass.

The algorithm is that of scikit-learn's ExtraTreesRegressor, whose half a million trees a table would take
hours. `accuracy --methods "scikit-learn trees"` runs the original, to compare errors and for its time.
"""

import numba
import numpy as np

from solvers.arrays import Array


def forest(inputs: Array, targets: Array, queries: Array, n_trees: int, candidates: int, leaf: int) -> Array:
    columns, asked = (np.ascontiguousarray(each.T, np.float32) for each in (inputs, queries))
    return (
        _grow(columns, (targets - targets.mean()).astype(np.float32), asked, n_trees, candidates, leaf)
        + targets.mean()
    )


@numba.njit(fastmath=True)
def _grow(columns: Array, targets: Array, queries: Array, n_trees: int, candidates: int, leaf: int) -> Array:
    total, order = np.zeros(queries.shape[1]), np.arange(len(columns))
    rows, asked = np.arange(len(targets)).astype(np.uint32), np.arange(queries.shape[1]).astype(np.uint32)
    x, y = np.empty_like(targets), np.empty_like(targets)
    np.random.seed(0)  # noqa: NPY002  (Numba's own state)
    for _ in range(n_trees):
        nodes = [(0, len(rows), 0, len(asked))]
        while nodes:
            start, stop, first, last = nodes.pop()
            here, column, threshold = rows[start:stop], -1, np.float32(0)
            for index, row in enumerate(here):
                y[index] = targets[row]
            if len(here) >= 2 * leaf and y[: len(here)].min() < y[: len(here)].max():
                column, threshold = _best_split(
                    columns, here, x[: len(here)], y[: len(here)], order, candidates, leaf
                )
            if column < 0:
                mean = y[: len(here)].mean()
                for query in asked[first:last]:
                    total[query] += mean
                continue
            middle = start + _partition(here, columns[column], threshold)
            split = first + _partition(asked[first:last], queries[column], threshold)
            if split > first:  # a branch that no query reaches need not be grown
                nodes.append((start, middle, first, split))
            if last > split:
                nodes.append((middle, stop, split, last))
    return total / n_trees


@numba.njit(fastmath=True, error_model="numpy")
def _best_split(
    columns: Array, rows: Array, x: Array, y: Array, order: Array, candidates: int, leaf: int
) -> tuple[int, np.float32]:
    best, best_gain, whole, tried = (-1, np.float32(0)), np.float32(-1), y.sum(), 0
    size, state = np.float32(len(rows)), np.uint64(np.random.random() * 2**53)  # noqa: NPY002
    for drawn in range(len(order)):
        # One step of a linear congruential generator gives both draws, far faster than two calls.
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        pick = drawn + np.int64((state >> np.uint64(40)) * np.uint64(len(order) - drawn) >> np.uint64(24))
        share = np.float32(np.int64(state >> np.uint64(20)) & 0xFFFFF) * np.float32(2**-20)
        column = order[pick]
        order[pick], order[drawn] = order[drawn], column
        low, high = np.float32(1e30), np.float32(-1e30)
        for index in range(len(rows)):
            value = x[index] = columns[np.uint64(column), rows[index]]
            low, high = value if value < low else low, value if value > high else high
        if high - low > np.float32(1e-7):
            threshold, count, left = low + share * (high - low), np.float32(0), np.float32(0)
            for index in range(len(rows)):
                goes_left = np.float32(1) if x[index] <= threshold else np.float32(0)
                count, left = count + goes_left, left + goes_left * y[index]
            gain = left * left / max(count, np.float32(1)) + (whole - left) ** 2 / max(
                size - count, np.float32(1)
            )
            if gain > best_gain and leaf <= count <= size - leaf:
                best, best_gain = (column, threshold), gain
            tried += 1
        if tried and drawn + 1 >= candidates:
            break
    return best


@numba.njit
def _partition(rows: Array, values: Array, threshold: np.float32) -> int:
    count = 0
    for index in range(len(rows)):
        row = rows[index]
        rows[index], rows[count] = rows[count], row
        count += values[row] <= threshold
    return count
