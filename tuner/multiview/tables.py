"""What a fit knows besides the filled cells, as tables: probabilities, intervals and outliers."""

import numpy as np
import pandas as pd

from tuner.multiview.arrays import Array, by_column, strips
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.column import numbers_in
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.fitting import Fit
from tuner.multiview.uncertainty.forecast import Forecast
from tuner.multiview.uncertainty.suspects import followed_extremes, slip_sizes, surprises
from tuner.views import Frames, samples_of

_CELLS_AT_ONCE = 200_000
_EVEN_CHANCES = (np.arange(100) + 0.5) / 100
_TURNS = 3  # in which extreme cells are hidden, so that a sample that is truly extreme keeps some to show it


def _cells(
    encoding: Encoding, samples: pd.Index, rows: Array, columns: Array, **values: Array
) -> pd.DataFrame:
    views, names = encoding.places[:, encoding.layout.source[columns]]
    return pd.DataFrame({"sample": samples[rows], "view": views, "column": names, **values})


def parts_of(forecast: Forecast) -> list[slice]:
    """Runs of samples, for which the tables below stay small."""
    return strips(forecast.values.shape, _CELLS_AT_ONCE)


def _cells_in(mask: Array, part: slice, columns: Array) -> tuple[Array, Array]:
    rows, found = np.nonzero(mask[part] & columns)
    return rows + (part.start or 0), found


def probability_table(forecast: Forecast, samples: pd.Index, part: slice = slice(None)) -> pd.DataFrame:
    """Each filled label cell: a row for the second level of a binary column, or one for every category."""
    data, encoding = forecast.data, forecast.encoding
    filled = forecast.as_written().filled
    rows, columns = _cells_in(filled, part, data.layout.probabilities)
    level = encoding.matrix_levels[columns]
    parts = [(rows, columns, level, forecast.values[rows, columns].astype(np.float64))]
    for index in encoding.ordered_labels:
        holes = np.flatnonzero(filled[part, index]) + (part.start or 0)
        parts.append(_ordered_probabilities(forecast, holes, index))
    rows, columns, level, probability = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((columns, rows))
    return _cells(
        encoding, samples, rows[order], columns[order], level=level[order], probability=probability[order]
    )


def _ordered_probabilities(forecast: Forecast, rows: Array, index: int) -> tuple[Array, Array, Array, Array]:
    """The rows, matrix columns, levels and probabilities of a column that is modelled as ranks."""
    column = forecast.encoding.ordered_labels[index]
    cells = Cells(rows, np.full(len(rows), index))
    quantiles = forecast.free_quantiles(*cells.index, _EVEN_CHANCES, cautious=False)
    for adjustment in forecast.adjustments:
        quantiles = adjustment.adjust_quantiles(cells, quantiles, _EVEN_CHANCES)
    levels = np.tile(np.array(column.levels, dtype=object), len(rows))
    rows, columns = (np.repeat(each, len(column.levels)) for each in cells.index)
    return rows, columns, levels, column.probabilities(quantiles).ravel()


def interval_table(
    forecast: Forecast, samples: pd.Index, level: float, rounded: bool = False, part: slice = slice(None)
) -> pd.DataFrame:
    """If `rounded`, the values are those that files get, such as whole numbers. An angle's interval is an arc."""
    forecast = forecast.as_written(rounded)
    data, encoding = forecast.data, forecast.encoding
    is_first = np.diff(data.layout.source, prepend=-1) > 0
    rows, columns = _cells_in(forecast.filled, part, data.layout.numbers & is_first & ~encoding.is_coded)
    value = forecast.expected(rows, columns)
    lower, upper = forecast.bounds(rows, columns, level)
    stepped = np.flatnonzero(encoding.is_discrete[columns] & rounded)
    for index, chosen in by_column(columns[stepped]).items():
        value[stepped[chosen]] = encoding.numeric[index].domain.nearest(value[stepped[chosen]])
    value = forecast.clip(Cells(rows, columns), value)
    lower, upper = np.minimum(lower, value), np.maximum(upper, value)
    for index, angle in encoding.angles.items():
        own = columns == index
        value[own], lower[own], upper[own] = angle.arc(value[own], lower[own], upper[own], rounded)
    return _cells(encoding, samples, rows, columns, value=value, lower=lower, upper=upper)


def outlier_table(fit: Fit, frames: Frames) -> pd.DataFrame:
    """Most surprising first."""
    expected, encoding = _expected_values(fit), fit.model.encoding
    surprise = surprises(fit.scaled, expected)
    is_slip = _given_but_unused(fit, frames)
    if len(slipped := np.flatnonzero(is_slip.any(axis=1))):
        others = encoding.to_model(fit.model.with_history(fit.data.rows(slipped)))
        expected[is_slip] = fit.model.centres(others)[is_slip[slipped]]
    rows, columns = np.nonzero(((surprise > 0) & fit.data.exact & ~encoding.is_coded) | is_slip)
    errors = surprise[rows, columns].astype(np.float64)
    observed = np.empty(len(rows))  # from the user's tables, since large data is fitted in fewer digits
    for index, chosen in by_column(columns).items():
        column = encoding.numeric[index]
        observed[chosen] = column.encode(frames[column.view].iloc[rows[chosen], column.position])[:, 0]
        slips = chosen[is_slip[rows[chosen], index]]
        typical = fit.model.output.intervals.scales[0][index]
        errors[slips] = slip_sizes(observed[slips], expected[rows[slips], index], typical, column.scale)
    values = {
        "observed": observed,
        "expected": encoding.from_model(columns, expected[rows, columns]),
        "typical_errors": errors,
    }
    table = _cells(encoding, samples_of(frames), rows, columns, **values)
    return table.sort_values("typical_errors", ascending=False, ignore_index=True)


def _given_but_unused(fit: Fit, frames: Frames) -> Array:
    """A mask of the numbers that were set aside as slips."""
    found = np.zeros(fit.data.values.shape, bool)
    for index, column in fit.model.encoding.numeric.items():
        if not column.levels and not (applies := fit.data.applies_in(index)).all():
            found[:, index] = ~applies & np.isfinite(numbers_in(frames[column.view].iloc[:, column.position]))
    return found


def _expected_values(fit: Fit) -> Array:
    """On the model's scale. A cell that lay in a fold was predicted without it, and so is one that is extreme.

    The others have the convex fit's values, which follow the cells in part, and would hide an extreme one.
    """
    expected, data, held_out = fit.convex.predictions(), fit.scaled, fit.held_out.cells
    is_doubtful = followed_extremes(data, expected)
    is_doubtful[held_out.rows, held_out.columns] = False
    expected[held_out.rows, held_out.columns] = fit.held_out.centres
    for turn in range(_TURNS):
        hidden = is_doubtful & (np.arange(is_doubtful.shape[1]) % _TURNS == turn)
        if len(rows := np.flatnonzero(hidden.any(axis=1))):
            doubted = fit.model.with_history(fit.data.rows(rows).without(hidden[rows]))
            expected[hidden] = fit.model.centres(fit.model.encoding.to_model(doubted))[hidden[rows]]
    return expected
