"""The observed values of the columns with most holes, beside their fills and their draws."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tuner.multiview.arrays import Array, moments
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.labels import Labels
from tuner.multiview.columns.numeric import Numeric
from tuner.multiview.columns.scales import Scale

if TYPE_CHECKING:
    from tuner.multiview.uncertainty.forecast import Forecast

_MOST_COLUMNS, _MOST_LEVELS = 16, 8
_MOST_HOLES = 500  # of a column, whose predicted distributions are pooled
_BINS = 16
_TAIL = 0.005  # of each kind of value, which goes into the outermost bins
_LEVELS = (np.arange(100) + 0.5) / 100


def distributions(forecast: "Forecast", draws: Sequence[Array]) -> list[dict[str, Any]]:
    """Without draws, the holes' predicted distributions stand in for them."""
    written, layout = forecast.as_written(), forecast.data.layout
    n_holes, exact = written.filled.sum(axis=0)[layout.firsts], forecast.data.exact
    shown: list[dict[str, Any]] = []
    for index in np.argsort(-n_holes, kind="stable")[: np.count_nonzero(n_holes)]:
        column, span = forecast.encoding.modelled[index], layout.spans[index]
        holes = np.flatnonzero(written.filled[:, span.start])
        observed, filled = forecast.data.values[exact[:, span.start], span], written.values[holes, span]
        if not len(observed) or not isinstance(column, Labels | Numeric):
            continue
        drawn = np.vstack([each[holes, span] for each in draws]) if len(draws) else None
        if isinstance(column, Labels):
            own = _labels(column, observed, filled, filled if drawn is None else drawn)
        else:
            drawn = _predicted(forecast, column, holes, span.start) if drawn is None else drawn
            samples = [each.ravel().astype(float) for each in (observed, filled, drawn)]
            own = _ordered_labels(column, samples) if column.levels else _numbers(column, samples)
        shown.append({"view": column.view, "name": column.name, **own})
        if len(shown) == _MOST_COLUMNS:
            break
    return shown


def _predicted(forecast: "Forecast", column: Numeric, holes: Array, index: int) -> Array:
    """(n_holes, n_levels): evenly spaced quantiles of each hole."""
    holes = holes[:: 1 + len(holes) // _MOST_HOLES]
    cells = Cells(holes, np.full(len(holes), index))
    quantiles = forecast.free_quantiles(*cells.index, _LEVELS, cautious=False)
    for adjustment in forecast.adjustments:
        quantiles = adjustment.adjust_quantiles(cells, quantiles, _LEVELS)
    return column.domain.nearest(quantiles)


def _numbers(column: Numeric, samples: list[Array]) -> dict[str, Any]:
    """`samples` are the observed, the filled and the drawn values, here and in each list of the result."""
    samples = [each[np.isfinite(each)] for each in samples]
    ends = np.concatenate([np.quantile(each, [_TAIL, 1 - _TAIL]) for each in samples if len(each)])
    low, high = ends.min(), ends.max()
    scale = column.scale if column.scale.name in ("log", "root") else Scale()
    if column.domain.whole and (scale.is_linear or high - low <= _BINS):
        # Every bin holds equally many whole numbers.
        scale, low, step = Scale(), np.rint(low) - 0.5, np.ceil((high - low + 1) / (_BINS + 1))
        edges = low + step * np.arange(np.ceil((np.rint(high) - low) / step) + 1)
    else:
        start, stop = scale.to_model(np.array([low, high]))
        edges = scale.from_model(np.linspace(start, stop, _BINS + 1))
    counts = [np.bincount(np.searchsorted(edges[1:-1], each), minlength=len(edges) - 1) for each in samples]
    means, deviations = zip(*(_mean_and_deviation(each) for each in samples), strict=True)
    return {
        "scale": scale.name,
        "edges": edges.tolist(),
        "shares": [_shares(each) for each in counts],
        "means": list(means),
        "deviations": list(deviations),
    }


def _mean_and_deviation(values: Array) -> tuple[float, float]:
    mean, deviation = moments(values[:, None])
    return mean.item(), deviation.item() if len(values) and np.ptp(values) else 0.0


def _labels(column: Labels, observed: Array, filled: Array, drawn: Array) -> dict[str, Any]:
    """A fill is the likeliest label; a draw takes each label with its probability."""
    counts = [
        np.bincount(column.likeliest(each), minlength=len(column.levels)) for each in (observed, filled)
    ]
    chances = np.nanmean(drawn, axis=0, dtype=float)
    chances = np.r_[1 - chances, chances] if column.width == 1 else chances
    return _by_level(column.levels, [*counts, chances])


def _ordered_labels(column: Numeric, samples: list[Array]) -> dict[str, Any]:
    steps = column.encode(pd.Series(column.levels)).T
    nearest = (np.abs(each[:, None] - steps).argmin(axis=1) for each in samples)
    return _by_level(column.levels, [np.bincount(each, minlength=steps.size) for each in nearest])


def _by_level(levels: Sequence[Any], counts: list[Array]) -> dict[str, Any]:
    shares = np.array([_shares(each) for each in counts])
    kept = np.sort(np.argsort(-shares.max(axis=0), kind="stable")[:_MOST_LEVELS])
    return {
        "levels": [str(levels[k]) for k in kept],
        "shares": shares[:, kept].tolist(),
        "more": len(levels) - len(kept),
    }


def _shares(counts: Array) -> list[float]:
    return list(np.round(counts / (counts.sum() or 1), 4).tolist())
