"""Learns `Intervals` from the held-out cells."""

from dataclasses import dataclass, replace

import numpy as np

from tuner.multiview.arrays import Array, grouped_quantiles, moments
from tuner.multiview.columns.circles import differences, with_lengths
from tuner.multiview.uncertainty.intervals import Intervals, scale_features
from tuner.multiview.uncertainty.residuals import LEVELS, Residuals, error_scale, quantile_tables
from tuner.multiview.uncertainty.suspects import surprises
from tuner.multiview.validation.folds import Folds

_ANCHORS, _MORE_ANCHORS, _CELLS_FOR_MORE = 3, 6, 600
_FEWEST_CELLS = 30  # for a quantile at 90%, with three cells beyond it
_UNEVENNESS_POWER = 0.1  # empirical, from ordinary tables with holes that depend on other columns
_CONTAMINATED = 0.01  # of the cells; fewer listed outliers may be the end of a true tail
_LEARNING_RATE = 0.12  # errors fall about as this power of the cells fitted, where all can be explained


@dataclass(frozen=True)
class _CellResiduals(Residuals):
    baseline: Array  # the residuals of the column's mean
    lacked_view: Array
    sample_weight: Array


class Calibrator:
    def __init__(self, folds: Folds, predicted: Array, spreads: Array | None = None) -> None:
        """From out-of-fold predictions. With `spreads`, the intervals are in units of those."""
        cells, width = folds.cells, folds.data.values.shape[1]
        self._folds, self._deviation = folds, moments(folds.data.values)[1]
        # A jump in a calm series is no contamination.
        self._inlier_mask = _inlier_mask(folds, predicted) | (spreads is not None)
        layout = folds.data.layout
        centres = with_lengths(layout, cells.columns, predicted)
        features = [
            scale_features(folds.training(fold), *own.index, *folds.proxies)
            for fold, own in enumerate(folds.held_out)
        ]
        units = self._deviation[cells.columns] * (1 if spreads is None else spreads)
        self._has_spreads = spreads is not None  # they already tell of an absent view
        self._residuals = _CellResiduals(
            cells.columns,
            differences(layout, cells.columns, cells.truth, predicted) / units,
            centres,
            np.vstack(features),
            differences(layout, cells.columns, cells.truth, cells.baseline) / units,
            folds.lacked_view,
            cells.weights_within_columns,
        )
        n_anchors = _MORE_ANCHORS if len(cells.rows) > _CELLS_FOR_MORE * width else _ANCHORS
        levels = (np.arange(n_anchors) + 0.5) / n_anchors
        self._anchors = grouped_quantiles(cells.columns, centres, levels, width)[0]

    def fit(self, used: Array | bool = True) -> Intervals:
        """`used` may mark some of the held-out cells."""
        layout, every, (width, n_anchors) = self._folds.data.layout, self._residuals, self._anchors.shape
        n_views, n_features = len(layout.names), every.features.shape[1]
        scales, usual = np.ones((2, width)), np.zeros((2, width, n_features))
        quantiles = np.zeros((2, width, n_anchors, len(LEVELS)), np.float32)
        effects, saw_absence = np.zeros((2, n_views, n_features)), np.zeros(n_views, bool)
        for view, columns in enumerate(layout.slices):
            in_view = every[
                used & self._inlier_mask & (layout.numbers & (layout.view == view))[every.columns]
            ]
            in_view = replace(in_view, columns=in_view.columns - columns.start)
            saw_absence[view] = in_view.lacked_view.sum() >= _FEWEST_CELLS
            for lacks in (0, 1) if len(in_view.columns) else ():
                own, is_marginal = _like_the_holes(in_view, None if self._has_spreads else bool(lacks))
                scale = error_scale(own, columns.stop - columns.start)
                usual[lacks, columns], effects[lacks, view] = scale.usual, scale.effects
                standardised = own.values / scale.fitted
                quantiles[lacks, columns] = quantile_tables(
                    own, standardised, self._anchors[columns], is_marginal
                )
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
        tables = LEVELS, quantiles, np.arange(width), self._anchors
        return Intervals(scales * self._deviation, *tables, *self._folds.proxies, usual, effects, saw_absence)


def _like_the_holes(residuals: _CellResiduals, lacks_view: bool | None) -> tuple[_CellResiduals, bool]:
    """A view's residuals where samples lack it, have it, or (None) either; and if they are only the means'."""
    own = residuals if lacks_view is None else residuals[residuals.lacked_view == lacks_view]
    is_marginal = False
    if len(own.columns) < _FEWEST_CELLS:
        # Where no whole view was held out, promise no more than the column means would give.
        own, is_marginal = residuals, bool(lacks_view) and not residuals.lacked_view.all()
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
