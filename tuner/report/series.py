"""Chooses a few series with holes, and extracts what the report draws of them."""

from itertools import cycle, islice
from typing import TYPE_CHECKING, Any

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.panel import Panel

if TYPE_CHECKING:
    from tuner.multiview.uncertainty.forecast import Forecast

_SHOWN = 6
_MOST_ROWS = 150  # of one series
_LEVEL = 0.9


def example_series(forecast: "Forecast") -> list[dict[str, Any]]:
    """The columns with most holes take turns, each in another group while there is one."""
    panel = forecast.data.panel
    if panel is None or panel.times is None:
        return []
    holes = forecast.filled.sum(axis=0)
    columns = sorted((k for k in forecast.encoding.numeric if holes[k]), key=lambda k: -holes[k])
    candidates = ((k, groups) for k in columns if (groups := _best_groups(forecast, panel, k)))
    chosen: list[tuple[int, int]] = []
    for column, groups in islice(cycle(islice(candidates, _SHOWN)), _SHOWN):
        if unseen := [group for group in groups if (column, group) not in chosen]:
            shown = {group for _, group in chosen}
            chosen.append((column, min(unseen, key=shown.__contains__)))
    return [_series(forecast, panel, panel.times, *pair) for pair in chosen]


def _best_groups(forecast: "Forecast", panel: Panel, column: int) -> list[int]:
    """Those whose values change, and that have both many holes and more observed cells."""
    is_hole = forecast.filled[panel.order, column]
    values = np.where(is_hole, np.nan, forecast.values[panel.order, column])
    starts = np.flatnonzero(panel.is_first)
    holes, observed = (np.add.reduceat(mask.astype(np.float64), starts) for mask in (is_hole, ~is_hole))
    scores = holes * observed**2 * (np.fmax.reduceat(values, starts) > np.fmin.reduceat(values, starts))
    best = np.argsort(-scores, kind="stable")[:_SHOWN]
    return list(panel.groups[panel.order[starts[best[scores[best] > 0]]]])


def _series(forecast: "Forecast", panel: Panel, times: Array, column: int, group: int) -> dict[str, Any]:
    rows = panel.order[panel.groups[panel.order] == group]
    rows = rows[_window(forecast.filled[rows, column])]
    holes = np.flatnonzero(forecast.filled[rows, column])
    lower, upper = forecast.bounds(rows[holes], np.full(len(holes), column), _LEVEL)
    encoding = forecast.encoding
    notation = encoding.time.form.notation if encoding.time else "numbers"
    return {
        "view": encoding.numeric[column].view,
        "column": encoding.numeric[column].name,
        "group": encoding.group.labels[group] if encoding.group else None,
        "axis": "dates" if panel.are_dates else notation,
        "times": times[rows].tolist(),
        "values": _short(forecast.values[rows, column]),
        "holes": holes.tolist(),
        "lower": _short(lower),
        "upper": _short(upper),
    }


def _window(is_hole: Array) -> slice:
    """Of a long series, the part around the start of its longest gap."""
    edges = np.flatnonzero(np.diff(np.r_[False, is_hole, False]))
    first, length = max(zip(edges[::2], np.diff(edges)[::2], strict=True), key=lambda run: run[1])
    before = max((_MOST_ROWS - length) // 2, _MOST_ROWS // 3)
    # A gap that opens the series is shown by its end.
    start = first - before if first else length - _MOST_ROWS // 2
    start = max(min(start, len(is_hole) - _MOST_ROWS), 0)
    return slice(start, start + _MOST_ROWS)


def _short(values: Array) -> list[float]:
    return [float(f"{value:.8g}") for value in values]
