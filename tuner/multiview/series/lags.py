"""Further columns for the model, where one column follows another with a delay, or follows its growth.

The process treats earlier and later rows alike, so it cannot see that inflation is the growth of prices.
"""

from enum import IntEnum

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.panel import Panel

_MOST_LAGS, _MOST_COLUMNS, _MOST_ROWS = 3, 60, 5000
_LEAST_CORRELATION, _LEAST_GAIN = 0.4, 0.1  # the second is over that of the two columns as they are
_LEAST_EVIDENCE = 30  # rows × correlation²


class Lag(IntEnum):
    """Saved models hold these numbers."""

    CHANGE = 0  # since the row before
    GROWTH = 1  # the same in logs
    PREVIOUS = 2
    NEXT = 3


def with_lags(panel: Panel, values: Array, lags: Array) -> Array:
    """`lags` is (n_lags, 2): a `Lag` and a column."""
    return np.column_stack([values, *(_lagged(panel, values[:, [column]], Lag(lag)) for lag, column in lags)])


def find_lags(panel: Panel, values: Array) -> Array:
    """Those whose changes say clearly more about another column's than their own column's do."""
    if panel.times is None or values.shape[1] > _MOST_COLUMNS:
        return np.empty((0, 2), int)
    rows = panel.sample(_MOST_ROWS)
    panel, values = panel[rows], values[rows]
    changes, gains = _lagged(panel, values, Lag.CHANGE), np.zeros((len(Lag), values.shape[1]))
    plain = _correlations(changes, changes)[0]
    for lag in (lag for lag in Lag if lag != Lag.NEXT or not panel.past_only):
        own, counts = _correlations(_lagged(panel, _lagged(panel, values, lag), Lag.CHANGE), changes)
        is_clear = (own > _LEAST_CORRELATION) & (counts * own**2 > _LEAST_EVIDENCE)
        gains[lag] = np.where(is_clear & (own > plain + _LEAST_GAIN), own, 0).max(axis=1)
    best = np.argsort(-gains.max(axis=0), kind="stable")[:_MOST_LAGS]
    best = best[gains.max(axis=0)[best] > 0]
    return np.column_stack([gains.argmax(axis=0)[best], best])


def _lagged(panel: Panel, values: Array, lag: Lag) -> Array:
    ordered = values[panel.order].astype(np.float64)
    if lag == Lag.GROWTH:
        ordered = np.log(np.where(ordered > 0, ordered, np.nan))
    shift = -1 if lag == Lag.NEXT else 1
    is_at_end = np.roll(panel.is_first, -1) if lag == Lag.NEXT else panel.is_first
    beside, result = (
        np.where(is_at_end[:, None], np.nan, np.roll(ordered, shift, axis=0)),
        np.empty(values.shape),
    )
    result[panel.order] = ordered - beside if lag in (Lag.CHANGE, Lag.GROWTH) else beside
    return result


def _correlations(first: Array, second: Array) -> tuple[Array, Array]:
    """Their sizes around zero, for each pair of columns in the rows that have both; and the numbers of those rows."""
    seen_first, seen_second = ((~np.isnan(each)).astype(float) for each in (first, second))
    first, second = np.nan_to_num(first), np.nan_to_num(second)
    squares = (np.square(first).T @ seen_second) * (seen_first.T @ np.square(second))
    return np.abs(first.T @ second) / np.sqrt(squares + 1e-300), seen_first.T @ seen_second
