"""How much each observed cell resembles the holes.

Held-out cells are observed ones. Where holes depend on other columns, or gather in some, they are a different
population. Weighing each cell by its odds of being missing makes it the holes' population again.
"""

import numpy as np
from scipy.special import expit, logit
from scipy.stats import chi2
from sklearn.utils.extmath import randomized_svd

from tuner.multiview.arrays import Array, moments, standardised, strips
from tuner.multiview.columns.matrix import Data

_MOST_INPUTS = 40  # of a wider table, the leading components stand in for the columns of its wide views
_FALSE_ALARMS = 0.01  # the chance that holes at random get any weights at all
_RIDGE = 2.0
_STEPS = 60
_CELLS = 500_000  # at once
_GREATEST = 10.0  # times a column's mean; greater weights add more noise than they remove bias
_LEAST_COLUMN = 0.02  # a complete column still matters to new samples


def hole_weights(known: Data, holes: Array) -> Array | None:
    """Samples × the user's columns, or None for holes at random. `holes` marks the real ones among the missing."""
    layout, missing = known.layout, holes[:, known.layout.firsts]
    within, between = _within_columns(known, missing), _between_columns(missing, layout.view[layout.firsts])
    if within is None and between is None:
        return None
    weights = np.ones(missing.shape, np.float32) if within is None else within
    return weights if between is None else weights * between.astype(np.float32)


def _between_columns(missing: Array, view_of: Array) -> Array | None:
    counts, weights, views = missing.sum(axis=0), np.ones(missing.shape[1]), np.unique(view_of)
    for columns in (view_of == view for view in views):
        mean = counts[columns].mean()
        spread = np.square(counts[columns] - mean).sum() / (mean * (1 - mean / len(missing)) + 1e-12)
        if columns.sum() > 1 and chi2.sf(spread, columns.sum() - 1) < _FALSE_ALARMS / len(views):
            odds = counts[columns] / np.maximum(len(missing) - counts[columns], 1)
            weights[columns] = np.maximum(odds * (len(missing) - mean) / mean, _LEAST_COLUMN)
    return None if (weights == 1).all() else weights


def _within_columns(known: Data, missing: Array) -> Array | None:
    shares = missing.mean(axis=0)
    if not len(holed := np.flatnonzero((shares > 0) & (shares < 1))):
        return None
    inputs, shares = _inputs(known), shares[holed]
    # The score test of a logistic regression of each column's holes on the inputs.
    scores = (
        inputs.T @ (missing[:, holed[part]] - shares[part])
        for part in strips((len(holed), len(inputs)), _CELLS)
    )
    statistics = np.concatenate([np.square(each).sum(axis=0) for each in scores])
    statistics /= len(inputs) * shares * (1 - shares)
    depends = chi2.sf(statistics, max(inputs.shape[1], 1)) < _FALSE_ALARMS / len(holed)
    if not depends.any():
        return None
    weights, dependent = np.ones(missing.shape, np.float32), holed[depends]
    for chosen in (dependent[part] for part in strips((len(dependent), len(inputs)), _CELLS)):
        odds = np.exp(_log_odds(inputs, missing[:, chosen]))
        for _ in range(2):
            odds = np.minimum(odds / np.mean(odds, axis=0, where=~missing[:, chosen]), _GREATEST)
        weights[:, chosen] = odds
    return weights


def _inputs(known: Data) -> Array:
    """Uncorrelated, of unit variance. A hole counts as its column's mean, which says nothing about that hole."""
    rows = standardised(known.values, *moments(known.values), farthest=3)
    rows -= rows.sum(axis=0) / np.maximum(known.observed.sum(axis=0), 1)
    rows *= known.observed
    if rows.shape[1] > _MOST_INPUTS:
        widths = np.bincount(known.layout.view)[known.layout.view]
        narrow = np.flatnonzero(widths <= _MOST_INPUTS / 2)[: _MOST_INPUTS // 2]
        leading = randomized_svd(rows, min(_MOST_INPUTS // 2, len(rows) // 5 + 1), random_state=0)[0]
        rows = np.hstack([rows[:, narrow], leading * len(rows) ** 0.5])
    left, singular, _ = np.linalg.svd(rows.astype(np.float64), full_matrices=False)
    return left[:, singular > 1e-3 * singular[0]] * len(rows) ** 0.5


def _log_odds(inputs: Array, missing: Array) -> Array:
    """Ridge logistic regressions of all columns at once, by Böhning's bound on the curvature, which is n/4 here."""
    slopes, intercepts = np.zeros((inputs.shape[1], missing.shape[1])), logit(missing.mean(axis=0))
    for _ in range(_STEPS):
        residuals = missing - expit(inputs @ slopes + intercepts)
        slopes += (inputs.T @ residuals - _RIDGE * slopes) / (len(inputs) / 4 + _RIDGE)
        intercepts += 4 * residuals.mean(axis=0)
    return np.clip(inputs @ slopes + intercepts, -30, 30)
