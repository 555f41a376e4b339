"""Chooses a model's time scales, seasons and blocks of columns, by the likelihood of each column on its own."""

from dataclasses import dataclass

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.panel import Panel
from tuner.multiview.series.components import Component, Dynamics, Shape
from tuner.multiview.series.process import Process
from tuner.multiview.series.seasons import find_seasons
from tuner.multiview.series.trend import Regressors, Terms

_SEARCH_ROWS, _SEARCH_COLUMNS, _SEARCH_STEPS = 1500, 10, 8
_MOST_RUNGS, _RUNG_RATIO = 6, 3.0
_CLEAR_GAIN = 2.0  # of log-likelihood a column, for which one more component is worth its cost
_GROUPS_FOR_A_CURVE, _MOST_KNOTS = 5, 5
_GROUPS_A_COVARIATE, _MOST_COVARIATES = 10, 6
_MOST_ROWS_OF_A_LINE = 250  # a longer group may be cut, which would move its first row
_WIDEST_BLOCK, _MOST_PAIRS = 15, 800  # the second is columns × the width of a block, which bounds the cost


@dataclass(frozen=True)
class Structure:
    components: Array  # (n_components, 2)
    terms: Terms
    periods: Array  # of the seasons
    blocks: Array  # (n_blocks, width), padded with −1
    uses_other_groups: bool


def find_structure(panel: Panel, values: Array) -> Structure:
    """`values` are standardised."""
    is_constant = panel.constant_columns(values)
    components: list[Component] = [(Shape.NOISE, 1.0)] + [(Shape.LEVEL, 1.0)] * (panel.n_groups > 1)
    terms, periods = _terms(panel, np.flatnonzero(is_constant)), np.empty(0)
    changing = np.flatnonzero(~is_constant)
    if len(changing) and ((panel.gaps > 0) & np.isfinite(panel.gaps)).any():
        rows, columns = panel.sample(_SEARCH_ROWS), changing[:: 1 + (len(changing) - 1) // _SEARCH_COLUMNS]
        own, sample = panel[rows], values[rows][:, columns]
        trend = Regressors(terms.design(panel, values)[rows], np.zeros(sample.shape))
        components = _with_time_scales(components, own, sample, trend)
        seasons = find_seasons(own, sample, trend, _fit(components, own, sample, trend)[0])
        periods, terms = seasons.periods, Terms(terms.knots, seasons.frequencies, terms.covariates)
        if len(seasons.cycles):
            trend = Regressors(terms.design(panel, values)[rows], trend.own)
            base = (
                _with_time_scales(components[: 1 + (panel.n_groups > 1)], own, sample, trend)
                if len(periods)
                else components
            )
            options = [[*base, (Shape.CYCLE, period)] for period in seasons.cycles]
            components = _likeliest([base, *options], own, sample, trend)
    return Structure(np.array(components), terms, periods, _blocks(panel, values), panel.has_common_times)


def _terms(panel: Panel, constant: Array) -> Terms:
    times = np.unique(panel.times) if panel.times is not None else np.empty(0)
    n_knots = np.clip(len(times) // 3 + 1, 2, _MOST_KNOTS) if panel.n_groups >= _GROUPS_FOR_A_CURVE else 2
    knots = np.quantile(times, np.linspace(0, 1, n_knots)) if len(times) > 1 else np.empty(0)
    return Terms(knots, np.empty(0), constant[: min(panel.n_groups // _GROUPS_A_COVARIATE, _MOST_COVARIATES)])


def _with_time_scales(
    base: list[Component], panel: Panel, values: Array, trend: Regressors
) -> list[Component]:
    """A smooth and a rough component at their best time scales; a slope and a second smooth one if they pay."""
    step, ends = panel.usual_gap, np.flatnonzero(np.r_[panel.is_first[1:], True])
    times = np.asarray(panel.times)
    longest = 2 * max(np.quantile(times[ends] - times[panel.is_first], 0.9), step)
    n_rungs = min(int(np.log(longest / step) / np.log(_RUNG_RATIO)) + 1, _MOST_RUNGS)
    ladder = np.geomspace(longest, 1.5 * step, n_rungs + 1).tolist()

    def with_best(shape: Shape, others: list[Component], may_skip: bool = False) -> list[Component]:
        options = [[*others, (shape, scale)] for scale in ladder if (shape, scale) not in others]
        return _likeliest([others] * may_skip + options, panel, values, trend)

    rough: Component = Shape.ROUGH, ladder[len(ladder) // 2]
    smooth = with_best(Shape.SMOOTH, [*base, rough])[-1]
    if (
        panel.n_groups >= _GROUPS_FOR_A_CURVE
        and np.bincount(panel.dense_groups).max() <= _MOST_ROWS_OF_A_LINE
    ):
        sloped = [*base, (Shape.SLOPE, longest / 2)]
        base = _likeliest([[*sloped, rough, smooth], [*base, rough, smooth]], panel, values, trend)[:-2]
    return with_best(Shape.SMOOTH, with_best(Shape.ROUGH, [*base, smooth]), may_skip=True)


def _likeliest(
    options: list[list[Component]], panel: Panel, values: Array, trend: Regressors
) -> list[Component]:
    penalty = _CLEAR_GAIN * values.shape[1]
    return max(options, key=lambda option: _fit(option, panel, values, trend)[1] - penalty * len(option))


def _fit(
    components: list[Component], panel: Panel, values: Array, trend: Regressors
) -> tuple[Process, float]:
    """Of rows that are in order. Also the log-likelihood."""
    residuals, table = values - trend.times(trend.least_squares(values)[0]), np.array(components)
    dynamics = Dynamics.of(table, panel.gaps)
    process = Process.guessed(table, residuals, panel.gaps).fitted(residuals, dynamics, _SEARCH_STEPS, 0.1)
    return process, process.smooth(residuals, dynamics).log_likelihood


def _blocks(panel: Panel, values: Array) -> Array:
    """Each grows from its column with the most holes, by the column that is most correlated with a member."""
    n_columns = values.shape[1]
    n_blocks = -(-n_columns // int(np.clip(_MOST_PAIRS // n_columns, 1, _WIDEST_BLOCK)))
    blocks = np.full((n_blocks, -(-n_columns // n_blocks)), -1)
    if 1 in blocks.shape:
        return np.arange(n_columns).reshape(blocks.shape)
    sample = values[panel.sample(_SEARCH_ROWS)]
    likeness = _correlations(sample) + _correlations(np.diff(sample, axis=0))
    free = list(np.argsort(-np.isnan(sample).sum(axis=0), kind="stable"))
    for block in blocks:
        for place in range(min(len(block), len(free))):
            block[place] = free.pop(likeness[np.ix_(block[:place], free)].max(axis=0, initial=0).argmax())
    return blocks


def _correlations(values: Array) -> Array:
    filled = np.nan_to_num(values)
    filled /= np.linalg.norm(filled, axis=0) + 1e-12
    return np.abs(filled.T @ filled)
