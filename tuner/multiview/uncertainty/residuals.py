"""The distribution of held-out residuals: a regression for their size, and tables of quantiles for their shape."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr

from tuner.multiview.arrays import Array, grouped_quantiles

LEVELS = np.unique(np.r_[ndtr(np.linspace(-3.5, 3.5, 21)).round(6), 0.005, 0.025, 0.05, 0.95, 0.975, 0.995])

_LARGEST_ERROR = 3  # deviations; one gross error must not set its column's typical one
# How many cells the wider pool counts as: for a column's typical error, beyond one of its quantiles, and for an effect.
_PRIOR_CELLS, _PRIOR_CELLS_BEYOND, _PRIOR_EFFECT = 10, 4, 3
_CELLS_FOR_A_MARGIN = 50  # so many leave one typical error of room past their extremes, and more leave less


@dataclass(frozen=True)
class Residuals:
    """Of held-out cells. The arrays are (n_cells,)."""

    columns: Array
    values: Array  # truth − prediction, in deviations of the column
    centres: Array  # the predictions
    features: Array  # (n_cells, n_features): what its size may depend on

    def __getitem__(self, chosen: Array) -> Self:
        return replace(self, **{name: array[chosen] for name, array in vars(self).items()})


@dataclass(frozen=True)
class ErrorScale:
    """A gamma regression of the errors' sizes: typical[column] · exp((features − usual[column]) · effects)."""

    typical: Array  # (n_columns,)
    usual: Array  # (n_columns, n_features)
    effects: Array  # (n_features,); none is negative, since less to go on never helps
    fitted: Array  # (n_cells,)


def error_scale(own: Residuals, width: int) -> ErrorScale:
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
    return ErrorScale(typical, usual, last, typical[own.columns] * multiples)


def quantile_tables(own: Residuals, draws: Array, anchors: Array, is_marginal: bool) -> Array:
    """Columns × anchors × levels. Each is drawn towards its column's, adjusted as the view's are at that anchor."""
    width, n_anchors = anchors.shape
    middles = (anchors[:, 1:] + anchors[:, :-1]) / 2
    nearest = (
        np.zeros_like(own.columns)
        if is_marginal
        else (middles[own.columns] < own.centres[:, None]).sum(axis=1)
    )

    def drawn_towards(prior: Array, groups: Array) -> Array:
        found, counts = grouped_quantiles(groups, draws, LEVELS, len(prior))
        beyond = counts[:, None] * np.minimum(LEVELS, 1 - LEVELS)
        return np.sort(prior + (found - prior) * beyond / (beyond + _PRIOR_CELLS_BEYOND), axis=1)

    pooled = _with_tails(*grouped_quantiles(np.zeros_like(nearest), draws, LEVELS, 1))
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
        np.abs(_with_tails(np.zeros(len(LEVELS)), counts))
        + _CELLS_FOR_A_MARGIN / np.maximum(counts, 1e-9)[:, None]
    )
    return np.clip(tables, extremes[:, :1] - reach, extremes[:, 1:] + reach)


def _with_tails(quantiles: Array, counts: Array) -> Array:
    """Past the most extreme cell, the tails go on as those of an exponential distribution of the typical error."""
    unseen = np.log(np.maximum(1 / ((counts[:, None] + 1) * np.minimum(LEVELS, 1 - LEVELS)), 1))
    return quantiles + np.sign(LEVELS - 0.5) * unseen


def look_up(
    quantiles: Array, known_levels: Array, tables: Array, anchors: Array, centres: Array, levels: Array
) -> Array:
    """(n_cells, n_levels), by linear interpolation. `levels` is a list for all cells, or one for each.

    `quantiles` is (..., n_anchors, n_known_levels), and `tables` gives each cell's place among its leading axes.
    """
    below, above, share = _between(anchors, centres)
    step = np.interp(levels, known_levels, range(len(known_levels)))
    lower = np.minimum(step.astype(np.intp), len(known_levels) - 2)

    def at(anchor: Array) -> Array:
        places = len(known_levels) * (tables * quantiles.shape[-2] + anchor)[:, None] + lower
        return quantiles.take(places) * (lower + 1 - step) + quantiles.take(places + 1) * (step - lower)

    return at(below) * (1 - share[:, None]) + at(above) * share[:, None]


def _between(anchors: Array, centres: Array) -> tuple[Array, Array, Array]:
    """The anchors on either side of each centre, and how far it lies from the first towards the second."""
    passed, cells = (anchors <= centres[:, None]).sum(axis=1), np.arange(len(centres))
    below, above = np.maximum(passed - 1, 0), np.minimum(passed, anchors.shape[1] - 1)
    gap = anchors[cells, above] - anchors[cells, below]
    return (
        below,
        above,
        np.divide(centres - anchors[cells, below], gap, out=np.zeros(len(gap)), where=gap > 0),
    )
