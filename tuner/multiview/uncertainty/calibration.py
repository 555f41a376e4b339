"""Learns `Intervals` from the held-out cells."""

from dataclasses import dataclass, replace
from typing import Self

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
class Residuals:
    """Of held-out cells. The arrays are (n_cells,)."""

    columns: Array
    values: Array  # truth − prediction, in deviations of the column
    baseline: Array  # the same for the column's mean
    centres: Array  # the predictions
    features: Array  # (n_cells, 3), from `scale_features`
    lacked_view: Array
    sample_weight: Array

    def __getitem__(self, chosen: Array) -> Self:
        return replace(self, **{name: array[chosen] for name, array in vars(self).items()})


@dataclass(frozen=True)
class _ErrorScale:
    """A gamma regression of the errors' sizes: typical[column] · exp((features − usual[column]) · effects)."""

    typical: Array  # (n_columns,)
    usual: Array  # (n_columns, 3)
    effects: Array  # (3,); none is negative, since less to go on never helps
    fitted: Array  # (n_cells,)


class Calibrator:
    def __init__(self, folds: Folds, predicted: Array) -> None:
        """From out-of-fold predictions."""
        cells, width = folds.cells, folds.data.values.shape[1]
        self._folds, self._deviation = folds, moments(folds.data.values)[1]
        self._inlier_mask = _inlier_mask(folds, predicted)
        features = [
            scale_features(folds.training(fold), *own.index, *folds.proxies)
            for fold, own in enumerate(folds.held_out)
        ]
        self._residuals = Residuals(
            cells.columns,
            (cells.truth - predicted) / self._deviation[cells.columns],
            (cells.truth - cells.baseline) / self._deviation[cells.columns],
            predicted,
            np.vstack(features),
            folds.lacked_view,
            cells.weights_within_columns,
        )
        n_anchors = _MORE_ANCHORS if len(cells.rows) > _CELLS_FOR_MORE * width else _ANCHORS
        levels = (np.arange(n_anchors) + 0.5) / n_anchors
        self._anchors = grouped_quantiles(cells.columns, predicted, levels, width)[0]

    def fit(self, used: Array | bool = True) -> Intervals:
        """`used` may mark some of the held-out cells."""
        layout, every, (width, n_anchors) = self._folds.data.layout, self._residuals, self._anchors.shape
        n_views, n_features = len(layout.names), every.features.shape[1]
        scales, usual = np.ones((2, width)), np.zeros((2, width, n_features))
        quantiles = np.zeros((2, width, n_anchors, len(_LEVELS)), np.float32)
        effects, saw_absence = np.zeros((2, n_views, n_features)), np.zeros(n_views, bool)
        for view, columns in enumerate(layout.slices):
            in_view = every[
                used & self._inlier_mask & (layout.numbers & (layout.view == view))[every.columns]
            ]
            in_view = replace(in_view, columns=in_view.columns - columns.start)
            saw_absence[view] = in_view.lacked_view.sum() >= _FEWEST_CELLS
            for lacks in (0, 1) if len(in_view.columns) else ():
                own, is_marginal = _like_the_holes(in_view, bool(lacks))
                scale = _error_scale(own, columns.stop - columns.start)
                usual[lacks, columns], effects[lacks, view] = scale.usual, scale.effects
                standardised = own.values / scale.fitted
                quantiles[lacks, columns] = _tables(own, standardised, self._anchors[columns], is_marginal)
                # The refit sees more cells than a fold did, which helps as far as the view can be predicted.
                explained = max(1 - np.square(own.values).sum() / (np.square(own.baseline).sum() + 1e-12), 0)
                scales[lacks, columns] = scale.typical * self._folds.training_share ** (
                    _LEARNING_RATE * explained
                )
        # Uneven weights mean holes in places that few observed cells speak for.
        counts = np.maximum(np.bincount(every.columns, minlength=width), 1)
        scales *= (
            np.maximum(np.bincount(every.columns, every.sample_weight**2, width) / counts, 1)
            ** _UNEVENNESS_POWER
        )
        tables = _LEVELS, quantiles, np.arange(width), self._anchors
        return Intervals(scales * self._deviation, *tables, *self._folds.proxies, usual, effects, saw_absence)


def _like_the_holes(residuals: Residuals, lacks_view: bool) -> tuple[Residuals, bool]:
    """A view's residuals for samples that lack it, or have it. Also whether they are only the column means'."""
    own, is_marginal = residuals[residuals.lacked_view == lacks_view], False
    if len(own.columns) < _FEWEST_CELLS:
        # Where no whole view was held out, promise no more than the column means would give.
        own, is_marginal = residuals, lacks_view and not residuals.lacked_view.all()
    if is_marginal:
        own = replace(own, values=own.baseline, features=np.zeros_like(own.features))
    return own[_resampled(own.columns, own.sample_weight)], is_marginal


def _inlier_mask(folds: Folds, predicted: Array) -> Array:
    """All cells, unless a view is contaminated with gross outliers, which say nothing about its holes."""
    cells, layout = folds.cells, folds.data.layout
    expected = np.full_like(folds.data.values, np.nan)
    expected[cells.index] = predicted
    is_listed, views = cells.pick(surprises(folds.data, expected)) > 0, layout.view[cells.columns]
    shares = np.bincount(views, is_listed) / np.maximum(np.bincount(views, layout.numbers[cells.columns]), 1)
    return ~is_listed | (shares <= _CONTAMINATED)[views]


def _resampled(columns: Array, weights: Array) -> Array:
    """Systematic resampling: the index of each cell, about as often as its weight says."""
    indices = np.argsort(columns, kind="stable")
    running_total = np.rint(
        np.cumsum(weights[indices] / weights[indices].mean(dtype=np.float64), dtype=np.float64)
    )
    return np.repeat(indices, np.diff(running_total, prepend=0).astype(np.intp))


def _error_scale(own: Residuals, width: int) -> _ErrorScale:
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
    return _ErrorScale(typical, usual, last, typical[own.columns] * multiples)


def _tables(own: Residuals, draws: Array, anchors: Array, is_marginal: bool) -> Array:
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
