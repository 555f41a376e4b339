"""The probabilistic model that the convex one relaxes: Gaussian factors and noise, by variational EM.

y = Wz + b + noise, with z ~ N(0, I). Each view's loadings have a prior covariance of their own, which is learned. So a
factor comes to be shared or view-specific, however the factors are turned, and one that no view needs dies. See Klami
and others, "Group Factor Analysis", IEEE TNNLS 26 (2015).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tuner.multiview.arrays import Array, moments, standardised, stored_as, strips, zero_filled
from tuner.multiview.columns.matrix import Data
from tuner.multiview.latent.approximate import ApproximatePosterior, leading_factors
from tuner.multiview.latent.conjugate_gradient import solve_rows
from tuner.multiview.stages.gaussian import GaussianStage
from tuner.space import Float

_ITERATIONS = 6  # enough from the convex solution; more gain nothing on held-out cells
_MOST_FACTORS = 64  # an iteration's cost grows with their number
_MANY_COLUMNS = 600  # past this the covariance stage does not run
_RESIDUAL_SHARE = (
    0.5  # of what the convex model leaves joins the start, which brings back the factors that it cut
)
_LEAST_FIRST_NOISE = 0.2  # the convex fit has seen the cells, so its residuals understate the noise
_LEAST_FIRST_VARIANCE, _LEAST_VARIANCE = 1e-3, 1e-6  # of a factor's loadings, in standardised units
_LEAST_KNOWN = 0.25  # of a factor's variance; if the data tells less of its scores, it is dropped
_TOLERANCE, _ROUGH_TOLERANCE = 1e-9, 1e-3
_STRIP_CELLS = 200_000


@dataclass(frozen=True)
class FactorModel(GaussianStage):
    centre: Array
    scale: Array
    loadings: Array  # columns × factors
    noise: Array  # each column's variance
    loading_covariance: Array  # views × factors × factors: the posterior's, over a column's noise

    name = "factors"
    stored = stored_as("centre", "scale", "loadings", "noise", doubt="loading_covariance")
    setting = "shrinkage"
    range = Float(0.01, 30, log=True)
    ladder = (1.0, 0.4, 2.0)
    carries_over = True

    @staticmethod
    def suits(data: Data) -> bool:
        n_samples, n_columns = data.values.shape
        return n_columns > min(n_samples / 10, _MANY_COLUMNS)

    @classmethod
    def fit(cls, data: Data, convex: Array, shrinkage: float) -> Self:
        centre, scale = moments(data.values)
        views, y = data.layout.slices, standardised(data.values, centre, scale)
        posterior = ApproximatePosterior(
            y, data.observed, views, *_start(data, y, standardised(convex, centre, scale))
        )
        priors = first = np.array(
            [
                np.diag(np.square(posterior.loadings[view]).mean(axis=0) + _LEAST_FIRST_VARIANCE)
                for view in views
            ]
        )
        widths = np.bincount(data.layout.view)[:, None, None]
        for iteration in range(_ITERATIONS):
            posterior.update_scores()
            # The first guess counts as one more column, which matters only to a narrow view.
            priors = (widths * posterior.update_loadings(priors / shrinkage) + first) / (widths + 1)
            mixing = _whiten(posterior, _LEAST_KNOWN * (iteration > 0))
            priors, first = (mixing.T @ each @ mixing for each in (priors, first))
            priors += _LEAST_VARIANCE * np.eye(mixing.shape[1])
        covariance = posterior.relative_covariances.astype(np.float32)
        return cls(centre + posterior.offsets * scale, scale, posterior.loadings, posterior.noise, covariance)

    def root(self) -> tuple[Array, Array]:
        return self.loadings.astype(float), self.noise.astype(float)

    def conditional_means(self, data: Data, rough: bool = False) -> Array:
        rough |= data.values.dtype == np.float32
        loadings = self.loadings.astype(np.float32 if rough else np.float64)
        predicted = np.empty_like(data.values)
        # The preconditioner is the posterior covariance of a sample that has half of its cells.
        spread = np.linalg.inv(
            np.eye(loadings.shape[1]) + loadings.T / (2 * self.noise.astype(float)) @ loadings
        )
        for rows in strips(predicted.shape, max(_STRIP_CELLS, loadings.size)):
            scores = self._scores(data.rows(rows), loadings, spread.astype(loadings.dtype), rough)
            predicted[rows] = scores @ loadings.T * self.scale + self.centre
        return predicted

    def _scores(self, data: Data, loadings: Array, spread: Array, rough: bool) -> Array:
        y = zero_filled((data.values - self.centre) / self.scale).astype(loadings.dtype, copy=False)
        weights = data.observed / self.noise.astype(loadings.dtype)
        cells = [
            data.observed[:, view].sum(axis=1, keepdims=True, dtype=weights.dtype)
            for view in data.layout.slices
        ]

        def apply(z: Array) -> Array:
            own = z + sum(
                count * (z @ each) for count, each in zip(cells, self.loading_covariance, strict=True)
            )
            return own + (z @ loadings.T * weights) @ loadings

        tolerance = _ROUGH_TOLERANCE if rough else _TOLERANCE
        return solve_rows(apply, y * weights @ loadings, lambda z: z @ spread, _MOST_FACTORS, tolerance)


def _start(data: Data, y: Array, convex: Array) -> tuple[Array, Array, Array]:
    """Scores, loadings and noise. `convex` is standardised like `y`, and is overwritten."""
    for rows in strips(y.shape):
        convex[rows] += _RESIDUAL_SHARE * (y[rows] - convex[rows]) * data.observed[rows]
    scores, loadings = leading_factors(convex, data.layout.slices, _MOST_FACTORS)
    residuals = np.matmul(scores, loadings.T, out=convex)
    residuals -= y
    residuals *= data.observed
    noise = np.einsum("ij,ij->j", residuals, residuals) / np.maximum(data.observed.sum(axis=0), 1)
    return scores, loadings, np.maximum(noise, _LEAST_FIRST_NOISE)


def _whiten(posterior: ApproximatePosterior, least_known: float) -> Array:
    """Gives the scores their prior's covariance, and drops the faint factors. Returns what mixed the loadings."""
    root = np.linalg.cholesky(posterior.score_moments() / len(posterior.scores))
    white = posterior.scores @ (whitening := np.linalg.inv(root).T)
    known, axes = np.linalg.eigh(white.T @ white / len(white))
    kept = axes[:, known >= min(least_known, known[-1])]
    posterior.transform(whitening @ kept, root @ kept)
    return root @ kept
