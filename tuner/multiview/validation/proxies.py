"""The few other columns that say most about each column, and whether a held-out cell had them as its holes do."""

import numpy as np

from tuner.multiview.arrays import Array, moments, standardised, strips
from tuner.multiview.columns.matrix import Data

_PROXIES = 5
_MOST_COLUMNS, _MOST_ROWS = 3000, 3000  # compared; a wider table has so many proxies that none matters
_LEAST_UNEXPLAINED = 0.01  # a proxy was observed in other rows than the cell's, so promise no more than this
_WORTH_WEIGHING = 0.95  # of the variance; the absence of a proxy that leaves more changes little
_PRIOR_HOLES = 10  # a column with few holes is taken to have them in ordinary rows
_GREATEST_WEIGHT = 6.0


def find_proxies(data: Data) -> tuple[Array, Array]:
    """Matrix columns × a few, best first: the proxies, and the share of the column's variance that each leaves."""
    layout, width = data.layout, data.values.shape[1]
    if width > _MOST_COLUMNS:
        return np.zeros((width, 0), np.intp), np.zeros((width, 0))
    rows = data.values[:: 1 + len(data.values) // _MOST_ROWS]
    seen, centred = (~np.isnan(rows)).astype(np.float32), standardised(rows, *moments(rows))
    squares = np.square(centred).T @ seen
    squares *= squares.T
    explained = np.square(centred.T @ centred) / (squares + 1e-12)
    explained -= 3 / np.maximum(seen.T @ seen, 1)
    del seen, centred, squares
    explained = np.maximum.reduceat(np.maximum.reduceat(explained, layout.firsts, 0), layout.firsts, 1)
    np.fill_diagonal(explained, -1)
    ranked = (np.argsort(-explained[rows], axis=1, kind="stable") for rows in strips(explained.shape))
    best = np.vstack([each[:, :_PROXIES].copy() for each in ranked])
    unexplained = np.clip(1 - np.take_along_axis(explained, best, axis=1), _LEAST_UNEXPLAINED, 1)
    return layout.firsts[best][layout.source], unexplained.astype(np.float64)[layout.source]


def patterns(observed: Array, rows: Array, columns: Array, proxies: Array, unexplained: Array) -> Array:
    """For each cell, one number for its column and for which of the proxies that matter its row has."""
    bits = (unexplained < _WORTH_WEIGHING) * 2 ** np.arange(proxies.shape[1])
    codes = columns.astype(np.int64) * 2 ** proxies.shape[1]
    for proxy, bit in zip(proxies.T, bits.T, strict=True):
        codes += observed[rows, proxy[columns]] * bit[columns]
    return codes


def pattern_weights(data: Data, held_out: Array, proxies: Array, unexplained: Array) -> Array:
    """For held-out cells with these `patterns`: how much commoner each is among the real holes.

    A fold takes a fifth of a row's other cells too, so without these weights its errors overstate the real ones.
    """
    width, n_patterns = len(proxies), 2 ** proxies.shape[1]
    if n_patterns == 1:
        return np.ones(len(held_out))

    def counts(codes: Array) -> Array:
        return np.bincount(codes, minlength=width * n_patterns).reshape(width, n_patterns)

    def counts_among(cells: Array) -> Array:
        total = np.zeros((width, n_patterns))
        for strip in strips(cells.shape):
            rows, columns = np.nonzero(cells[strip])
            total += counts(patterns(data.observed[strip], rows, columns, proxies, unexplained))
        return total

    ordinary = counts_among(np.ones((min(len(data.values), _MOST_ROWS), width), bool))
    wanted = counts_among(~data.observed) + _PRIOR_HOLES * ordinary / ordinary.sum(axis=1, keepdims=True)
    found = counts(held_out)
    ratios = (
        (wanted / wanted.sum(axis=1, keepdims=True) + 1e-6)
        * found.sum(axis=1, keepdims=True)
        / np.maximum(found, 1)
    )
    ratios = np.minimum(ratios, _GREATEST_WEIGHT)
    means = (ratios * found).sum(axis=1, keepdims=True) / np.maximum(found.sum(axis=1, keepdims=True), 1)
    return (ratios / np.maximum(means, 1e-300)).ravel()[held_out]
