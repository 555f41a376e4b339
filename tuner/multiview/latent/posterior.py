"""Group factor analysis by variational Bayes: y = Wz + b + noise, with a relevance prior per view and factor.

A cell enters as a Gaussian message about its noiseless value, so observed cells, holes and cells that are only known
to be low are all alike here. The model and the rotation that speeds it up are those of Klami and others, "Group Factor
Analysis", IEEE TNNLS 26 (2015).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize
from sklearn.utils.extmath import randomized_svd

from tuner.multiview.arrays import Array

LEAST_VARIANCE = 1e-6  # of a factor's loadings in a view, which is divided by
_INTERCEPT_PRECISION = 0.01  # in standardised units: next to flat
_NOISE_PRIOR_CELLS = 4  # draws the noise of a column with few cells towards its view's
_LEAST_NOISE = 0.005
DEAD = 1e-3  # the mean squared loading of a factor that no view uses
_ROTATION_STEPS = 25
_FIRST_STEP = 0.3  # the search's has length one, which could make the rotation singular


@dataclass(frozen=True)
class Messages:
    """Samples × columns. A hole that says nothing has zero in both."""

    precision: Array
    shift: Array  # the precision times the mean

    @classmethod
    def of(cls, values: Array, noise: Array) -> Self:
        return cls(~np.isnan(values) / noise, np.nan_to_num(values) / noise)


@dataclass(frozen=True)
class Side:
    """The posterior of each sample's scores, or of each column's loadings. The last entry is the intercept's."""

    means: Array
    covariances: Array

    @property
    def second_moments(self) -> Array:
        """Flat, so that a weighted sum over rows is one matrix product."""
        moments = self.covariances + self.means[:, :, None] * self.means[:, None, :]
        return moments.reshape(len(moments), -1)

    def transformed(self, matrix: Array) -> "Side":
        """With the factors mixed by `matrix`, and the intercept as it is."""
        whole = np.zeros(np.add(matrix.shape, 1))
        whole[:-1, :-1], whole[-1, -1] = matrix, 1
        return Side(self.means @ whole, whole.T @ self.covariances @ whole)

    def factor_moments(self, rows: slice = slice(None)) -> Array:
        means = self.means[rows, :-1]
        return self.covariances[rows, :-1, :-1].sum(axis=0) + means.T @ means


def first_scores(values: Array, rank: int) -> Side:
    """The principal components, with holes at their column's mean."""
    left = randomized_svd(np.nan_to_num(values), rank, n_iter=3, random_state=0)[0]
    means = np.column_stack([left * len(left) ** 0.5, np.ones(len(left))])
    return Side(means, np.zeros((len(left), means.shape[1], means.shape[1])))


def scores_given(loadings: Side, messages: Messages) -> Side:
    width = loadings.means.shape[1]
    moments = (messages.precision @ loadings.second_moments).reshape(-1, width, width)
    covariances, means = np.zeros_like(moments), np.ones((len(moments), width))
    covariances[:, :-1, :-1] = inverse = np.linalg.inv(moments[:, :-1, :-1] + np.eye(width - 1))
    pulls = messages.shift @ loadings.means[:, :-1] - moments[:, :-1, -1]
    means[:, :-1] = np.einsum("nij,nj->ni", inverse, pulls)
    return Side(means, covariances)


def loadings_given(scores: Side, messages: Messages, variances: Array) -> Side:
    """`variances` is columns × factors: the loadings' prior."""
    width = scores.means.shape[1]
    moments = (messages.precision.T @ scores.second_moments).reshape(-1, width, width)
    prior = np.column_stack([1 / variances, np.full(len(variances), _INTERCEPT_PRECISION)])
    moments[:, range(width), range(width)] += prior
    covariances = np.linalg.inv(moments)
    return Side(np.einsum("nij,nj->ni", covariances, messages.shift.T @ scores.means), covariances)


def noiseless(scores: Side, loadings: Side) -> tuple[Array, Array]:
    """Samples × columns: the mean and the variance of Wz + b."""
    means = scores.means @ loadings.means.T
    return means, np.maximum(scores.second_moments @ loadings.second_moments.T - means**2, 1e-9)


def noise_from(squared_errors: Array, counted: Array, views: list[slice]) -> Array:
    totals, counts = np.where(counted, squared_errors, 0).sum(axis=0), counted.sum(axis=0)
    for view in views:
        totals[view] += _NOISE_PRIOR_CELLS * np.median(totals[view] / np.maximum(counts[view], 1))
    return np.maximum(totals / (counts + _NOISE_PRIOR_CELLS), _LEAST_NOISE)


def relevance(loadings: Side, views: list[slice]) -> Array:
    """Columns × factors: the variance of the loadings in the column's view."""
    widths = np.array([view.stop - view.start for view in views])
    totals = np.array([np.diag(loadings.factor_moments(view)) for view in views])
    return np.repeat(totals / widths[:, None] + LEAST_VARIANCE, widths, axis=0)


def tidied(scores: Side, loadings: Side, views: list[slice]) -> tuple[Side, Side]:
    """Rotated to suit the prior best, which changes no prediction, and without the factors that have died."""
    strength = np.max([np.mean(loadings.means[view, :-1] ** 2, axis=0) for view in views], axis=0)
    kept = np.eye(len(strength))[:, (strength > DEAD) | (strength == strength.max())]
    scores, loadings = scores.transformed(kept), loadings.transformed(kept)
    by_view = [(view.stop - view.start, loadings.factor_moments(view)) for view in views]
    rotation = best_rotation(len(scores.means), scores.factor_moments(), by_view)
    return scores.transformed(np.linalg.inv(rotation).T), loadings.transformed(rotation)


def best_rotation(n_samples: int, own: Array, by_view: list[tuple[int, Array]]) -> Array:
    """From the summed second moments of the scores, and each view's width with those of its loadings."""
    n_columns = sum(width for width, _ in by_view)
    rank, size = len(own), n_samples + n_columns

    def loss(flat: Array) -> tuple[float, Array]:
        """The terms of the variational bound that depend on it, negated, with the prior's variances at their best."""
        rotation = np.eye(rank) + _FIRST_STEP * flat.reshape(rank, rank)
        if not np.linalg.cond(rotation, 1) < 1e8:
            return 1e10, np.zeros_like(flat)
        inverse = np.linalg.inv(rotation)
        moved = inverse @ own @ inverse.T
        total = np.trace(moved) / 2 + (n_samples - n_columns) * np.linalg.slogdet(rotation)[1]
        gradient = inverse.T @ ((n_samples - n_columns) * np.eye(rank) - moved)
        for width, moments in by_view:
            pulled = moments @ rotation
            lengths = np.einsum("ij,ij->j", rotation, pulled)
            total += width * np.log(lengths).sum() / 2
            gradient += width * pulled / lengths
        return total / size, _FIRST_STEP * gradient.ravel() / size

    found = minimize(
        loss, np.zeros(rank**2), jac=True, method="L-BFGS-B", options={"maxiter": _ROTATION_STEPS}
    )
    return np.eye(rank) + _FIRST_STEP * found.x.reshape(rank, rank)
