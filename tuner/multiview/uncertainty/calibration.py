"""Learns `Intervals` from the held-out cells."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from tuner.multiview.arrays import Array, grouped_quantiles, moments
from tuner.multiview.uncertainty.intervals import Intervals, scale_features
from tuner.multiview.uncertainty.suspects import surprises
from tuner.multiview.validation.folds import Folds

_LEVELS = np.unique(np.r_[ndtr(np.linspace(-3.5, 3.5, 21)).round(6), 0.005, 0.025, 0.05, 0.95, 0.975, 0.995])
_ANCHORS, _MORE_ANCHORS, _CELLS_FOR_MORE = 3, 6, 600
_FEWEST_CELLS = 30  # for a quantile at 90%, with three cells beyond it
_LARGEST_ERROR = 3  # deviations; one gross error must not set its column's typical one
# How many cells the wider pool counts as: for a column's typical error, beyond one of its quantiles, and for an effect.
_PRIOR_CELLS, _PRIOR_CELLS_BEYOND, _PRIOR_EFFECT = 10, 4, 3
_CELLS_FOR_A_MARGIN = 50  # so many leave one typical error of room past their extremes, and more leave less
_UNEVENNESS_POWER = 0.1  # empirical, from ordinary tables with holes that depend on other columns
_CONTAMINATED = 0.01  # of the cells; fewer listed outliers may be the end of a true tail
_LEARNING_RATE = 0.12  # errors fall about as this power of the cells fitted, where all can be explained


@dataclass(frozen=True)
class _Residuals:
    """Of one view's held-out numbers, in deviations of their columns."""

    columns: Array
    values: Array
    centres: Array
    features: Array


def calibrate(folds: Folds, predicted: Array) -> Intervals:
    """From out-of-fold predictions."""
    inlier_mask = _inlier_mask(folds, predicted)
    data, cells, layout = folds.data, folds.cells, folds.data.layout
    deviation, width = moments(data.values)[1], len(layout.view)
    proxies, unexplained = folds.proxies
    features = np.vstack(
        [
            scale_features(folds.training(k), c.rows, c.columns, proxies, unexplained)
            for k, c in enumerate(folds.held_out)
        ]
    )
    errors, spreads = (
        (cells.truth - each) / deviation[cells.columns] for each in (predicted, cells.baseline)
    )
    n_anchors = _MORE_ANCHORS if len(cells.rows) > _CELLS_FOR_MORE * width else _ANCHORS
    anchors = grouped_quantiles(cells.columns, predicted, (np.arange(n_anchors) + 0.5) / n_anchors, width)[0]
    sample_weight = cells.weights_within_columns
    scales, usual = np.ones((2, width)), np.zeros((2, width, features.shape[1]))
    quantiles = np.zeros((2, width, n_anchors, len(_LEVELS)), np.float32)
    effects = np.zeros((2, len(layout.names), features.shape[1]))
    saw_absence = np.zeros(len(layout.names), bool)

    for view, columns in enumerate(layout.slices):
        in_view = inlier_mask & (layout.numbers & (layout.view == view))[cells.columns]
        saw_absence[view] = (in_view & folds.lacked_view).sum() >= _FEWEST_CELLS
        for lacks in (0, 1) if in_view.any() else ():
            chosen, values, hints = in_view & (folds.lacked_view == lacks), errors, features
            if chosen.sum() < _FEWEST_CELLS:
                chosen = in_view
                # Where no whole view was held out, promise no more than the column means would give.
                if lacks and not folds.lacked_view[in_view].all():
                    values, hints = spreads, np.zeros_like(features)
            chosen = _resampled(np.flatnonzero(chosen), cells.columns, sample_weight)
            own = _Residuals(
                cells.columns[chosen] - columns.start, values[chosen], predicted[chosen], hints[chosen]
            )
            typical, usual[lacks, columns], effects[lacks, view], sizes = _sizes(
                own, columns.stop - columns.start
            )
            quantiles[lacks, columns] = _tables(own, own.values / sizes, anchors[columns], values is spreads)
            # The refit sees more cells than a fold did, which helps as far as the view can be predicted.
            explained = max(1 - np.square(own.values).sum() / (np.square(spreads[chosen]).sum() + 1e-12), 0)
            scales[lacks, columns] = typical * folds.training_share ** (_LEARNING_RATE * explained)
    # Uneven weights mean holes in places that few observed cells speak for.
    counts = np.bincount(cells.columns, minlength=width)
    unevenness = np.maximum(np.bincount(cells.columns, sample_weight**2, width) / np.maximum(counts, 1), 1)
    scales *= unevenness**_UNEVENNESS_POWER
    table_of = np.arange(width)
    return Intervals(
        scales * deviation,
        _LEVELS,
        quantiles,
        table_of,
        anchors,
        proxies,
        unexplained,
        usual,
        effects,
        saw_absence,
    )


def _inlier_mask(folds: Folds, predicted: Array) -> Array:
    """All cells, unless a view is contaminated with gross outliers, which say nothing about its holes."""
    cells, layout = folds.cells, folds.data.layout
    expected = np.full_like(folds.data.values, np.nan)
    expected[cells.index] = predicted
    is_listed, views = cells.pick(surprises(folds.data, expected)) > 0, layout.view[cells.columns]
    shares = np.bincount(views, is_listed) / np.maximum(np.bincount(views, layout.numbers[cells.columns]), 1)
    return ~is_listed | (shares <= _CONTAMINATED)[views]


def _resampled(indices: Array, columns: Array, weights: Array) -> Array:
    """Each cell about as often as its weight says, so that the cells are like the real holes."""
    indices = indices[np.argsort(columns[indices], kind="stable")]
    running_total = np.rint(
        np.cumsum(weights[indices] / weights[indices].mean(dtype=np.float64), dtype=np.float64)
    )
    return np.repeat(indices, np.diff(running_total, prepend=0).astype(np.intp))


def _sizes(own: _Residuals, width: int) -> tuple[Array, Array, Array, Array]:
    """The columns' typical errors and usual features, the features' effects, and the size that these give each cell.

    The effects are a gamma regression of the errors' sizes. None is negative: less to go on never helps.
    """
    counts, sizes = np.bincount(own.columns, minlength=width), np.minimum(np.abs(own.values), _LARGEST_ERROR)
    totals = np.column_stack([np.bincount(own.columns, feature, width) for feature in own.features.T])
    usual = (totals + own.features.mean(axis=0)) / (counts[:, None] + 1)
    features, effects = own.features - usual[own.columns], np.zeros(own.features.shape[1])
    curvature = features.T @ features + _PRIOR_EFFECT * np.eye(len(effects))
    for _ in range(12):
        relative = sizes / (multiples := np.exp(features @ effects))
        typical = (np.bincount(own.columns, relative, width) + _PRIOR_CELLS * relative.mean()) / (
            counts + _PRIOR_CELLS
        ) + 1e-12
        slopes = features.T @ (np.minimum(relative / typical[own.columns], 10) - 1) - _PRIOR_EFFECT * effects
        free = (effects > 0) | (slopes > 0)
        step = np.zeros_like(effects)
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], slopes[free])
        last, effects = effects, np.maximum(effects + 0.7 * step, 0)
    return typical, usual, last, typical[own.columns] * multiples


def _tables(own: _Residuals, draws: Array, anchors: Array, is_marginal: bool) -> Array:
    """Columns × anchors × levels. Each is drawn towards its column's, adjusted as the view's are at that anchor."""
    width, n_anchors = anchors.shape
    middles = (anchors[:, 1:] + anchors[:, :-1]) / 2
    nearest = (
        np.zeros_like(own.columns)
        if is_marginal
        else (middles[own.columns] < own.centres[:, None]).sum(axis=1)
    )

    def drawn_towards(prior: Array, groups: Array) -> Array:
        found, counts = grouped_quantiles(groups, draws, _LEVELS, len(prior))
        beyond = counts[:, None] * np.minimum(_LEVELS, 1 - _LEVELS)
        return np.sort(prior + (found - prior) * beyond / (beyond + _PRIOR_CELLS_BEYOND), axis=1)

    pooled = _with_tails(*grouped_quantiles(np.zeros_like(nearest), draws, _LEVELS, 1))
    by_column = drawn_towards(_within_reach(pooled, own.columns, draws, width), own.columns)
    if is_marginal:
        return np.repeat(by_column[:, None], n_anchors, axis=1)
    by_anchor = drawn_towards(np.repeat(pooled, n_anchors, axis=0), nearest)
    prior = _within_reach(by_column + (by_anchor - pooled)[:, None], own.columns, draws, width)
    prior = prior.swapaxes(0, 1).reshape(width * n_anchors, -1)
    return drawn_towards(prior, own.columns * n_anchors + nearest).reshape(width, n_anchors, -1)


def _within_reach(tables: Array, columns: Array, draws: Array, width: int) -> Array:
    """Tables for each column that go little past its own extremes: a neighbour's long tail is not its own."""
    extremes, counts = grouped_quantiles(columns, draws, np.array([0.0, 1.0]), width)
    reach = (
        np.abs(_with_tails(np.zeros(len(_LEVELS)), counts))
        + _CELLS_FOR_A_MARGIN / np.maximum(counts, 1e-9)[:, None]
    )
    return np.clip(tables, extremes[:, :1] - reach, extremes[:, 1:] + reach)


def _with_tails(quantiles: Array, counts: Array) -> Array:
    """Past the most extreme cell, the tails go on as those of an exponential distribution of the typical error."""
    unseen = np.log(np.maximum(1 / ((counts[:, None] + 1) * np.minimum(_LEVELS, 1 - _LEVELS)), 1))
    return quantiles + np.sign(_LEVELS - 0.5) * unseen
