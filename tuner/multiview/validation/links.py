"""Finds the columns whose holes come together, such as the tests of one panel, or a BMI and its height."""

import numpy as np
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components
from scipy.special import xlogy

from tuner.multiview.arrays import Array, strips

_FALSE_ALARMS = 0.01  # the chance that independent holes give any link at all
_FEWEST_SHARED = 4  # rows that lack both columns; the G-test is too bold with fewer
_MOST_ROWS, _MOST_ANCHORS = 20_000, 500  # these bound the cost: every column is compared with so many others
_PAIRS_AT_ONCE = 1_000_000


def linked_columns(holes: Array, counted: Array, least_strength: float) -> list[Array]:
    """The sets of two or more columns that links connect. Both masks are (n_samples, n_columns).

    A pair is judged on the rows in which both of its cells are `counted`. Its strength is Loevinger's H: 0 for
    independent holes, and 1 if one column is missing whenever the other is.
    """
    rows = slice(None, None, 1 + len(holes) // _MOST_ROWS)
    holes, counted = holes[rows] & counted[rows], counted[rows]
    candidates = np.flatnonzero(holes.sum(axis=0) >= _FEWEST_SHARED)
    if len(candidates) < 2:
        return []
    anchors = candidates[:: 1 + len(candidates) // _MOST_ANCHORS]
    least_evidence = stats.chi2.isf(_FALSE_ALARMS / (len(candidates) * len(anchors)), 1)
    anchor_holes, anchor_counted = (mask[:, anchors].astype(np.float32) for mask in (holes, counted))
    links = []
    for part in strips((len(candidates), len(anchors)), _PAIRS_AT_ONCE):
        own_holes, own_counted = (mask[:, candidates[part]].T.astype(np.float32) for mask in (holes, counted))
        both, n = own_holes @ anchor_holes, own_counted @ anchor_counted
        first, second = own_holes @ anchor_counted, own_counted @ anchor_holes
        by_chance = first * second / np.maximum(n, 1)
        is_strong = both - by_chance > least_strength * (np.minimum(first, second) - by_chance)
        pairs = np.nonzero(is_strong & (both >= _FEWEST_SHARED))
        is_sure = (
            _g_statistic(*(each[pairs].astype(float) for each in (both, first, second, n))) > least_evidence
        )
        links.append([candidates[part][pairs[0][is_sure]], anchors[pairs[1][is_sure]]])
    ends = np.hstack(links)
    graph = sparse.coo_array((np.ones(ends.shape[1], bool), tuple(ends)), shape=(holes.shape[1],) * 2)
    labels = connected_components(graph, directed=False)[1]
    return [np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1)]


def _g_statistic(both: Array, first: Array, second: Array, n: Array) -> Array:
    """The likelihood-ratio test of independence in a 2 × 2 table, given one cell and the margins."""
    cells = np.array([both, first - both, second - both, n - first - second + both, n])
    margins = np.array([first, n - first, second, n - second])
    return 2 * (xlogy(cells, cells).sum(axis=0) - xlogy(margins, margins).sum(axis=0))
