"""The few factors that explain the data, and the views in which each is active.

The penalty that predicts best keeps noise directions and spreads a factor over blocks, so this is a fit of its own.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.stats import chi2

from tuner.multiview.arrays import Array, moments, standardised, strips
from tuner.multiview.columns.matrix import Data, Layout
from tuner.multiview.latent.approximate import ApproximatePosterior, leading_factors
from tuner.multiview.latent.conjugate_gradient import solve_rows
from tuner.multiview.latent.posterior import DEAD, LEAST_VARIANCE, best_rotation

_MOST_FACTORS = 40
_MOST_SAMPLES, _MOST_COLUMNS = 1200, 400  # a view's; they find the factors, which are then extended to all
_ITERATIONS, _SETTLED = 60, 3e-4  # the mean relative change of the noise
_LEAST_SHARE = 0.01  # of a view's variance
_BY_CHANCE = 1e-4  # that noise in a view follows a factor so closely
_ONE_COLUMN = 0.9  # of a factor's squared loadings: it only tells a column's levels, or its noise, apart
_FARTHEST = 5.0  # deviations; an outlier must not make a factor
_STEPS_FOR_NEW_ROWS = 4
_MOST_REGRESSED = 50_000  # samples, for the loadings
_RIDGE = 0.5  # steadies the loadings of a column with few cells


@dataclass(frozen=True)
class Explanation:
    """The strongest factor comes first."""

    scores: Array  # samples × factors
    loadings: Array  # matrix columns × factors, in deviations; zero where the factor is not active
    shares: Array  # factors × views: of the view's variance; likewise zero


def explain(data: Data) -> Explanation:
    values = standardised(data.values, *moments(data.values), farthest=_FARTHEST)
    random = np.random.default_rng(0)
    rows = random.permutation(len(values))[:_MOST_SAMPLES]
    chosen = [np.sort(random.permutation(np.r_[view])[:_MOST_COLUMNS]) for view in data.layout.slices]
    edges = np.cumsum([0, *map(len, chosen)]).tolist()
    columns, views = np.concatenate(chosen), [slice(*pair) for pair in pairwise(edges)]
    y, observed = values[np.ix_(rows, columns)], data.observed[np.ix_(rows, columns)]
    fitted = _fit(y.copy(), observed, views)
    active = _active(y, observed, fitted, views)
    active &= ~_is_one_column(fitted.loadings, data.layout.source[columns])[:, None]
    kept, scores = active.any(axis=1), []
    for strip in strips((len(values), len(columns)), 1_000_000):
        own = fitted.for_samples(values[strip, columns], data.observed[strip, columns])
        for _ in range(_STEPS_FOR_NEW_ROWS):
            own.update_scores()
        scores.append(own.scores[:, kept])
    return _described(values, data.observed, np.vstack(scores), active[kept], data.layout)


def _fit(y: Array, observed: Array, views: list[slice]) -> ApproximatePosterior:
    rank = max(min(_MOST_FACTORS, len(y) // 2, y.shape[1] - 1), 1)
    widths = [view.stop - view.start for view in views]
    scores, loadings = leading_factors(y.copy(), views, rank)
    fitted = ApproximatePosterior(y, observed, views, scores, loadings, np.ones(y.shape[1]))
    variances = np.ones((len(views), scores.shape[1]))
    for _ in range(_ITERATIONS):
        before = fitted.noise.copy()
        fitted.update_loadings(np.array([np.diag(each) for each in variances]))
        fitted.update_scores()
        strength = np.max([np.square(fitted.loadings[view]).mean(axis=0) for view in views], axis=0)
        alive = np.eye(len(strength))[:, (strength > DEAD) | (strength == strength.max())]
        fitted.transform(alive, alive)
        rotation = best_rotation(
            len(y), fitted.score_moments(), list(zip(widths, fitted.loading_moments(), strict=True))
        )
        fitted.transform(np.linalg.inv(rotation).T, rotation)
        variances = (
            np.array([np.diag(each) for each in fitted.loading_moments()]) / np.c_[widths] + LEAST_VARIANCE
        )
        if np.mean(np.abs(fitted.noise / before - 1)) < _SETTLED:
            break
    return fitted


def _active(centred: Array, observed: Array, fitted: ApproximatePosterior, views: list[slice]) -> Array:
    """Factors × views: where a factor explains enough, and more than it would of noise."""
    scores, loadings, noise = fitted.scores, fitted.loadings, fitted.noise
    sizes = observed.T @ np.square(scores) + 1e-9
    residuals = (centred - scores @ loadings.T) * observed
    unshrunk = loadings + residuals.T @ scores / sizes
    evidence, explained = np.square(unshrunk) * sizes / noise[:, None], np.square(loadings) * sizes
    return np.column_stack(
        [
            (explained[view].sum(axis=0) > _LEAST_SHARE * np.square(centred[:, view]).sum())
            & (evidence[view].sum(axis=0) > chi2.isf(_BY_CHANCE, view.stop - view.start))
            for view in views
        ]
    )


def _is_one_column(loadings: Array, sources: Array) -> Array:
    squares = np.add.reduceat(np.square(loadings), np.unique(sources, return_index=True)[1])
    return squares.max(axis=0) > _ONE_COLUMN * squares.sum(axis=0)


def _described(values: Array, observed: Array, scores: Array, active: Array, layout: Layout) -> Explanation:
    """Each view's columns, regressed on the factors that are active in it."""
    scores = (scores - scores.mean(axis=0, dtype=float)) / np.maximum(scores.std(axis=0, dtype=float), 1e-12)
    loadings, shares = np.zeros((values.shape[1], len(active))), np.zeros(active.shape)
    rows = slice(None, None, 1 + len(values) // _MOST_REGRESSED)
    for index, view in enumerate(layout.slices):
        own = scores[rows, active[:, index]].astype(np.float32)
        y = values[rows, view]
        seen = observed[rows, view]
        present = own[seen.any(axis=1)]
        inverse = np.linalg.inv(present.T @ present + np.eye(own.shape[1], dtype=np.float32))
        slopes, explained, together = np.zeros((y.shape[1], own.shape[1])), np.zeros(own.shape[1]), 0.0
        for part in strips((y.shape[1], len(y)), 500_000):
            mask = seen[:, part].astype(np.float32)
            slopes[part] = found = _regressed(y[:, part], mask, own, inverse)
            explained += (np.square(found) * (mask.T @ np.square(own))).sum(axis=0)
            # Less than their sum, where factors overlap.
            together += np.square(own @ found.T * mask).sum(dtype=float)
        loadings[view, active[:, index]] = slopes
        total = np.einsum("ij,ij->", y, y, dtype=float)
        shares[active[:, index], index] = explained / (explained.sum() + 1e-12) * together / (total + 1e-12)
    order = np.argsort(-shares.sum(axis=1), kind="stable")
    signs = np.sign(loadings[np.abs(loadings).argmax(axis=0), range(len(active))])
    return Explanation((scores * signs)[:, order], (loadings * signs)[:, order], shares[order])


def _regressed(y: Array, mask: Array, scores: Array, inverse: Array) -> Array:
    """One inverse serves all columns, and a few steps make up for their different holes."""
    return solve_rows(
        lambda w: (scores @ w.T * mask).T @ scores + _RIDGE * w, y.T @ scores, lambda w: w @ inverse, 10, 1e-3
    )
