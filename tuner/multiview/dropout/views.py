"""Which views lose their low values: those that the user names, and those that look like it."""

from collections.abc import Mapping

import numpy as np
from scipy import special, stats

from tuner.errors import InputError, unknown
from tuner.multiview.arrays import Array, quantiles
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.columns.scales import Scale

Missing = str | Mapping[str, str]  # "random" or "low", for all views or by name

FEWEST_COLUMNS = 6
_UNEVEN, _ORDERED = 0.01, 0.01  # the chances that holes at random pass each of the two tests
_LEAST_CORRELATION = 0.2
_SPANS_MAGNITUDES = 5.0  # the ratio of high to low values, which log-intensities never reach
_ALIKE_SPREADS = 0.7  # the deviation of the logs of the columns' spreads, beyond what sampling explains
_NEARLY_ALL = 0.9
_MANY_COLUMNS = 30
_WIDE_LOG_SPREAD = 0.4  # amounts such as blood pressure and weight vary by less
_GREATEST_ANSWER = 100  # a few columns of smaller whole numbers are ratings, ages and the like
_ROWS_JUDGED = 500


def low_views(missing: Missing, encoding: Encoding) -> list[int]:
    layout = encoding.layout
    if not isinstance(missing, str | Mapping):
        raise InputError(f'missing must be "random", "low" or a dict of those by view, not {missing!r}')
    by_view = {"": missing} if isinstance(missing, str) else {str(key): way for key, way in missing.items()}
    for view, way in by_view.items():
        if way not in ("random", "low"):
            raise unknown("way of being missing", way, ["random", "low"])
        if view and view not in encoding.by_view:
            raise unknown("view", view, encoding.by_view)
    with_numbers = {layout.names[view]: view for view in np.unique(layout.view[layout.on_line]).tolist()}
    for view in (view for view, way in by_view.items() if way == "low"):
        if view not in with_numbers and (view or not with_numbers):
            raise InputError(
                f"{view or 'the data'} has no column of numbers, so none can be missing for being low"
            )
    return [index for name, index in with_numbers.items() if by_view.get(name, by_view.get("")) == "low"]


def with_common_scales(encoding: Encoding, data: Data, views: list[int]) -> Encoding:
    """Logs for a low view of raw amounts, and else the numbers as they are: dropout makes any column look skewed."""
    if not views:
        return encoding
    scales = dict(encoding.scales)
    least, low, middle, high = (quantiles(data.values, q) for q in (0, 0.05, 0.5, 0.95))
    for view in views:
        columns = np.flatnonzero(data.layout.on_line & (data.layout.view == view))
        positive = columns[least[columns] > 0]
        is_raw = (high > _SPANS_MAGNITUDES * low) & (high - middle > 1.5 * (middle - low))
        lie_apart = (
            len(positive) > FEWEST_COLUMNS
            and np.divide(*np.quantile(middle[positive], [0.9, 0.1])) > _SPANS_MAGNITUDES
        )
        logged = positive if lie_apart or is_raw[columns].mean() > 0.5 else positive[is_raw[positive]]
        scales = {index: scale for index, scale in scales.items() if index not in columns}
        scales |= dict.fromkeys(logged.tolist(), Scale("log", 0.0, float(least[logged].min(initial=np.inf))))
    return encoding.with_scales(scales)


def holes_against_level(data: Data, view: int) -> tuple[Array, Array]:
    """Each column's median, and its share of holes among the samples that have the view."""
    columns, present = data.layout.slices[view], ~data.lacks_view()[:, view]
    numbers, seen = data.layout.on_line[columns], data.observed[:, columns].sum(axis=0)
    return quantiles(data.values[:, columns], 0.5)[numbers], 1 - seen[numbers] / max(present.sum(), 1)


def looks_low(data: Data, view: int) -> bool:
    """Whether holes are uneven over columns that share a unit, and commoner in those with lower values."""
    levels, shares = holes_against_level(data, view)
    n_samples = np.count_nonzero(~data.lacks_view()[:, view])
    if len(levels) < FEWEST_COLUMNS or np.ptp(shares) == 0 or np.ptp(levels) == 0:
        return False
    spread = n_samples * len(shares) * shares.var() / (shares.mean() * (1 - shares.mean()))
    trend = stats.spearmanr(levels, shares, alternative="less")
    is_uneven = stats.chi2.sf(spread, len(shares) - 1) < _UNEVEN
    is_ordered = trend.pvalue < _ORDERED and trend.statistic < -_LEAST_CORRELATION
    return bool(is_uneven and is_ordered) and _share_a_unit(data, view)


def _share_a_unit(data: Data, view: int) -> bool:
    """One instrument's readings are all whole or all not, and spread alike, as they are or as logs."""
    rows = slice(None, None, len(data.values) // _ROWS_JUDGED + 1)
    values = data.values[rows][:, data.layout.on_line & (data.layout.view == view)].astype(np.float64)
    values = values[:, np.fmax.reduce(values) > np.fmin.reduce(values)]
    if values.shape[1] < FEWEST_COLUMNS:
        return False
    whole = np.mean(~np.any(values % 1 > 0, axis=0))
    are_answers = values.shape[1] < _MANY_COLUMNS and np.median(np.fmax.reduce(values)) <= _GREATEST_ANSWER
    if whole > 1 - _NEARLY_ALL and (whole < _NEARLY_ALL or are_answers):
        return False
    if _spread_alike(values):
        return True
    is_positive = values > 0
    logs = np.log(np.where(is_positive, values, np.nan))[:, is_positive.sum(axis=0) > 1]
    if np.any(values < 0) or not logs.size:
        return False
    are_amounts = logs.shape[1] >= _MANY_COLUMNS or np.median(np.nanstd(logs, axis=0)) > _WIDE_LOG_SPREAD
    return bool(are_amounts) and _spread_alike(logs)


def _spread_alike(values: Array) -> bool:
    values = values[:, np.fmax.reduce(values) > np.fmin.reduce(values)]
    if values.shape[1] < FEWEST_COLUMNS:
        return False
    degrees = np.sum(~np.isnan(values), axis=0) - 1
    by_sampling = special.polygamma(1, degrees / 2).mean() / 4  # the variance of the log of a deviation
    return bool(np.log(np.nanstd(values, axis=0, ddof=1)).var() - by_sampling < _ALIKE_SPREADS**2)
