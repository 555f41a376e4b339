"""Compiled loops that grow regression trees and walk them.

A stage grows tens of thousands of small trees, on which scikit-learn's spend most of their time in setting up and
sorting. Both growers write each node's input (−1 in a leaf), threshold, first child and mean, and return the roots.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np

from tuner.multiview.arrays import Array


def _compiled(function: Callable[..., Any], boundscheck: bool = False) -> Callable[..., Any]:
    options = {"nogil": True, "fastmath": True, "error_model": "numpy", "boundscheck": boundscheck}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder for the cache can be written
        return numba.njit(**options)(function)


@_compiled
def grow_extra_trees(
    x: Array, y: Array, places: Array, tried: Array, draws: Array, nodes: tuple[Array, Array, Array, Array]
) -> Array:
    """Grown until their leaves are pure. A node's draw picks a row of `places` and of `tried`, both over the inputs.

    Of the tried inputs' cuts, at those places within the node's range, it takes the best.
    """
    features, thresholds, children, means = nodes
    roots, count = np.empty(len(draws) + 1, np.int64), np.int64(0)
    order, spans = np.arange(len(x)), np.empty((2 * len(x), 2), np.int64)
    scratch = np.empty((5, x.shape[1]), np.float32)
    for tree in range(len(draws)):
        roots[tree] = node = count
        spans[0, 0], spans[0, 1], count = 0, len(x), count + 1
        while node < count:
            first, end = spans[node - roots[tree], 0], spans[node - roots[tree], 1]
            rows, draw, features[node] = order[first:end], draws[tree, node - roots[tree]], -1
            if _vary(y, rows, means[node]):
                feature, cut = _best_random_cut(x, y, rows, means[node], places[draw], tried[draw], scratch)
                if feature >= 0:
                    middle, child = first + _partition(x, rows, feature, cut), count - roots[tree]
                    spans[child, 0], spans[child, 1] = first, middle
                    spans[child + 1, 0], spans[child + 1, 1] = middle, end
                    features[node], thresholds[node], children[node], count = feature, cut, count, count + 2
            node += 1
    roots[-1] = count
    return roots


@_compiled
def _vary(y: Array, rows: Array, means: Array) -> bool:
    """Whether the rows' targets differ. Their means are written too."""
    differ = False
    for output in range(y.shape[1]):
        total = 0.0
        for row in rows:
            total += y[row, output]
            differ |= y[row, output] != y[rows[0], output]
        means[output] = total / len(rows)
    return differ


@_compiled
def _best_random_cut(
    x: Array, y: Array, rows: Array, means: Array, places: Array, tried: Array, scratch: Array
) -> tuple[int, float]:
    """Loops run over all inputs of a row, which vector registers do at once. An untried input is the last resort."""
    cuts, highs, counts, sums, gains = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for k in range(len(cuts)):
        cuts[k], highs[k], gains[k] = x[rows[0], k], x[rows[0], k], 0
    for row in rows:
        for k in range(len(cuts)):
            cuts[k], highs[k] = min(cuts[k], x[row, k]), max(highs[k], x[row, k])
    for k in range(len(cuts)):
        cuts[k] += places[k] * (highs[k] - cuts[k])
    for output in range(y.shape[1]):
        for k in range(len(cuts)):
            counts[k], sums[k] = 0, 0
        for row in rows:
            excess = y[row, output] - means[output]
            for k in range(len(cuts)):
                goes_right = np.float32(x[row, k] > cuts[k])
                counts[k] += goes_right
                sums[k] += goes_right * excess
        for k in range(len(cuts)):
            gains[k] += sums[k] * sums[k]
    best, most = -1, -2.0
    for k in range(len(cuts)):
        if 0 < counts[k] < len(rows):
            gain = gains[k] / (counts[k] * (len(rows) - counts[k])) if tried[k] else -places[k]
            if gain > most:
                best, most = k, gain
    return best, cuts[best]


@_compiled
def _partition(x: Array, rows: Array, feature: int, cut: float) -> int:
    """Moves the rows that go left to the front, and counts them."""
    count = 0
    for index in range(len(rows)):
        rows[count], rows[index] = rows[index], rows[count]
        count += x[rows[count], feature] <= cut
    return count


@_compiled
def grow_boosted_trees(
    x: Array,
    orders: Array,
    left: Array,
    tried: Array,
    least_rows: int,
    step: float,
    nodes: tuple[Array, Array, Array, Array],
) -> Array:
    """Each tree takes `step` times its leaves' means off `left`. It grows a level at a time, by the best cuts.

    `x` is inputs × rows, and `orders` sorts each input. `tried` lists inputs for each tree and level.
    """
    features, thresholds, children, means = nodes
    roots, count = np.empty(len(tried) + 1, np.int64), np.int64(0)
    node_of, sizes = np.empty(len(left), np.int64), np.empty(len(features))
    for tree in range(len(tried)):
        roots[tree] = first = count
        node_of.fill(first)
        count += 1
        _describe(left, node_of, first, count, sizes, nodes)
        for inputs in tried[tree]:
            _find_cuts(x, orders, left, node_of, first, count, inputs, least_rows, sizes, nodes)
            end = count
            for node in range(first, end):
                if features[node] >= 0:
                    children[node], count = count, count + 2
            for row in range(len(left)):
                node = node_of[row]
                if features[node] >= 0:
                    node_of[row] = children[node] + (x[features[node], row] > thresholds[node])
            first = end
            _describe(left, node_of, first, count, sizes, nodes)
        for row in range(len(left)):
            for output in range(left.shape[1]):
                left[row, output] -= step * means[node_of[row], output]
    roots[-1] = count
    return roots


@_compiled
def _describe(
    y: Array, node_of: Array, first: int, end: int, sizes: Array, nodes: tuple[Array, Array, Array, Array]
) -> None:
    """A new level's nodes, as leaves with their sizes and means."""
    features, means = nodes[0], nodes[3]
    for node in range(first, end):
        features[node], sizes[node] = -1, 0
        means[node].fill(0)
    for row in range(len(y)):
        node = node_of[row]
        if node >= first:
            sizes[node] += 1
            for output in range(y.shape[1]):
                means[node, output] += y[row, output]
    for node in range(first, end):
        for output in range(y.shape[1]):
            means[node, output] /= sizes[node]


@_compiled
def _find_cuts(
    x: Array,
    orders: Array,
    y: Array,
    node_of: Array,
    first: int,
    end: int,
    inputs: Array,
    least_rows: int,
    sizes: Array,
    nodes: tuple[Array, Array, Array, Array],
) -> None:
    """One pass along an input's sorted rows tries every cut of every node of the level."""
    features, thresholds, _, means = nodes
    most, sums = np.zeros(end - first), np.zeros((end - first, y.shape[1]))
    counts, last = np.zeros(end - first), np.zeros(end - first, np.float32)
    for feature in inputs:
        sums.fill(0)
        counts.fill(0)
        for signed_row in orders[feature]:
            row = np.uint64(signed_row)  # an unsigned index is not checked for counting from the end
            if node_of[row] < first:
                continue
            node, own = np.uint64(node_of[row]), np.uint64(node_of[row] - first)
            value, below, above = x[feature, row], counts[own], sizes[node] - counts[own]
            # Most columns have one output, for which a loop would cost more than its body.
            gain = sums[own, 0] ** 2
            sums[own, 0] += y[row, 0] - means[node, 0]
            for output in range(1, y.shape[1]):
                gain += sums[own, output] ** 2
                sums[own, output] += y[row, output] - means[node, output]
            if (
                (gain > most[own] * below * above + 1e-12)
                & (min(below, above) >= least_rows)
                & (value > last[own])
            ):
                middle = np.float32((last[own] + value) / 2)
                most[own], features[node] = gain / (below * above), feature
                thresholds[node] = middle if middle < value else last[own]
            counts[own], last[own] = below + 1, value


@partial(_compiled, boundscheck=True)  # the trees may come from a file
def add_leaves(
    features: Array, thresholds: Array, links: Array, values: Array, roots: Array, rows: Array, total: Array
) -> None:
    """All rows descend a tree together, so that their loads overlap and no branch has to be guessed."""
    nodes, moving = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    for root in roots:
        for row in range(len(rows)):
            nodes[row], moving[row] = root, row
        count = len(rows) if features[root] >= 0 else 0
        while count:
            still = 0
            for index in range(count):
                row = moving[index]
                node = links[nodes[row]] + (rows[row, features[nodes[row]]] > thresholds[nodes[row]])
                nodes[row], moving[still] = node, row
                still += features[node] >= 0
            count = still
        for row in range(len(rows)):
            for output in range(total.shape[1]):
                total[row, output] += values[links[nodes[row]] + output]
