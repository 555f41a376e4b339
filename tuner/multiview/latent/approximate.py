"""The factor model y = Wz + b + noise by variational EM, in time that is linear in cells × factors.

The means are solved for each sample and each column. The posterior covariances are not: samples with the same views
share one, and a view's columns share the axes of theirs. That is close where cells are missing roughly at random.

See Ilin and Raiko, "Practical Approaches to Principal Component Analysis in the Presence of Missing Values",
JMLR 11 (2010).
"""

import numpy as np
from sklearn.utils.extmath import randomized_svd

from tuner.multiview.arrays import Array, strips
from tuner.multiview.latent.conjugate_gradient import solve_rows
from tuner.multiview.latent.patterns import view_patterns

_STEPS, _TOLERANCE = 3, 0.2  # of conjugate gradients, which go on from the last iteration's answer
_NOISE_PRIOR_CELLS = 5  # draws the noise of a column with few cells towards its view's
_LEAST_NOISE = 1e-3  # in standardised units; it is divided by
_STRIP_CELLS = 500_000


class ApproximatePosterior:
    """`y` is standardised float32, with zero in its holes. It is recentred in place, by `offsets` in all."""

    def __init__(
        self, y: Array, observed: Array, views: list[slice], scores: Array, loadings: Array, noise: Array
    ) -> None:
        self._y, self._observed, self._views = y, observed, views
        self._groups = view_patterns(observed, views)
        self._seen = np.array([observed[rows].mean(axis=0) for rows in self._groups])
        self._counts = np.maximum(observed.sum(axis=0), 1)
        self._present = [observed[:, view].any(axis=1) for view in views]
        self.scores, self.loadings, self.noise = (
            each.astype(np.float32) for each in (scores, loadings, noise)
        )
        self.offsets, rank = np.zeros(len(noise)), scores.shape[1]
        self._score_covariances = np.zeros((len(self._groups), rank, rank))
        # By view, as means over its columns: the loadings' posterior covariance, and that over the noise.
        self.loading_covariances, self.relative_covariances = np.zeros((2, len(views), rank, rank))

    def for_samples(self, y: Array, observed: Array) -> "ApproximatePosterior":
        """Other samples under these loadings, with their scores still at zero."""
        centred = (y - self.offsets.astype(np.float32)) * observed
        scores = np.zeros((len(y), self.scores.shape[1]))
        other = ApproximatePosterior(centred, observed, self._views, scores, self.loadings, self.noise)
        other.relative_covariances = self.relative_covariances
        return other

    def update_scores(self) -> None:
        loadings, rank = self.loadings, self.scores.shape[1]
        for index, (rows, seen) in enumerate(zip(self._groups, self._seen, strict=True)):
            # The scores' prior, plus the shrinkage that comes of not knowing the loadings.
            own = np.eye(rank) + np.tensordot(
                [seen[v].sum() for v in self._views], self.relative_covariances, 1
            )
            weighted = loadings * (seen / self.noise).astype(np.float32)[:, None]
            self._score_covariances[index] = np.linalg.inv(own + loadings.T @ weighted)
            for strip in strips((len(rows), len(loadings)), max(_STRIP_CELLS, rank * len(loadings))):
                self._solve_scores(rows[strip], own.astype(np.float32), self._score_covariances[index])

    def _solve_scores(self, rows: Array, own: Array, covariance: Array) -> None:
        loadings, scores, weights = self.loadings, self.scores[rows], self._observed[rows] / self.noise
        self.scores[rows] += solve_rows(
            lambda z: z @ own + _times(z @ loadings.T, weights) @ loadings,
            _times(self._y[rows] - scores @ loadings.T, weights) @ loadings - scores @ own,
            lambda z: z @ covariance.astype(np.float32),
            _STEPS,
            _TOLERANCE,
        )

    def update_loadings(self, priors: Array) -> Array:
        """And the noise. `priors` has each view's covariance of loadings; returns those that the data suggests."""
        return np.array([self._update_view(index, prior) for index, prior in enumerate(priors)])

    def _update_view(self, index: int, prior: Array) -> Array:
        view, present = self._views[index], self.scores[self._present[index]]
        cells = self._seen[:, view].sum(axis=1) * [len(rows) for rows in self._groups]
        covariance = np.average(self._score_covariances, axis=0, weights=cells + 1e-9)
        # On these axes the prior is white, and every column's posterior covariance is about diagonal.
        root = np.linalg.cholesky(prior)
        strengths, rotation = np.linalg.eigh(
            root.T @ (present.T @ present / max(len(present), 1) + covariance) @ root
        )
        axes, strengths = root @ rotation, np.maximum(strengths, 0)
        counts, noise = self._counts[view], self.noise[view]
        variances = (1 / (1 + np.outer(counts / noise, strengths))).astype(np.float32)
        scores = (self.scores @ axes).astype(np.float32)
        covariance = (axes.T @ covariance @ axes).astype(np.float32)
        loadings = (self.loadings[view] @ np.linalg.inv(axes).T).astype(np.float32)
        misfit = np.einsum("ij,j->i", variances, strengths)
        for strip in strips((len(noise), len(scores)), max(_STRIP_CELLS, len(axes) * len(scores))):
            columns = slice(view.start + strip.start, view.start + strip.stop)
            misfit[strip] += self._solve_loadings(
                columns, scores, covariance, variances[strip], loadings[strip]
            )
        pooled = (misfit * counts + _NOISE_PRIOR_CELLS * misfit.mean()) / (counts + _NOISE_PRIOR_CELLS)
        self.loading_covariances[index] = axes * variances.mean(axis=0) @ axes.T
        self.relative_covariances[index] = axes * (counts / noise @ variances / counts.sum()) @ axes.T
        self.loadings[view], self.noise[view] = loadings @ axes.T, np.maximum(pooled, _LEAST_NOISE)
        # MacKay's update has the fixed points of EM's, and lets an unused direction die much sooner.
        stretched = loadings / np.sqrt(np.maximum(1 - variances.mean(axis=0), 1e-4)) @ axes.T
        return stretched.T @ stretched / len(stretched)

    def _solve_loadings(
        self, columns: slice, scores: Array, covariance: Array, variances: Array, loadings: Array
    ) -> Array:
        """In place. Returns each column's mean squared residual."""
        y, observed = self._y[:, columns], self._observed[:, columns].astype(np.float32)
        counts, noise = self._counts[columns].astype(np.float32), self.noise[columns, None]

        def own(w: Array) -> Array:
            return w + counts[:, None] / noise * (w @ covariance)

        def residuals() -> Array:
            fitted = _times(scores @ loadings.T, observed)
            return np.subtract(y, fitted, out=fitted)

        loadings += solve_rows(
            lambda w: own(w) + _times(scores @ w.T, observed).T @ scores / noise,
            residuals().T @ scores / noise - own(loadings),
            lambda w: w * variances,
            _STEPS,
            _TOLERANCE,
        )
        left = residuals()
        shift = left.sum(axis=0) / counts
        y -= _times(observed, shift)
        self.offsets[columns] += shift
        return (
            np.einsum("ij,ij->j", left, left) / counts
            - shift**2
            + (loadings @ covariance * loadings).sum(axis=1)
        )

    def score_moments(self) -> Array:
        sizes = [len(rows) for rows in self._groups]
        return self.scores.T @ self.scores + np.tensordot(sizes, self._score_covariances, 1)

    def loading_moments(self) -> list[Array]:
        return [
            self.loadings[view].T @ self.loadings[view] + (view.stop - view.start) * covariance
            for view, covariance in zip(self._views, self.loading_covariances, strict=True)
        ]

    def transform(self, of_scores: Array, of_loadings: Array) -> None:
        """Mixes the factors, or drops some."""
        self.scores = (self.scores @ of_scores).astype(np.float32)
        self.loadings = (self.loadings @ of_loadings).astype(np.float32)
        self._score_covariances = of_scores.T @ self._score_covariances @ of_scores
        self.loading_covariances = of_loadings.T @ self.loading_covariances @ of_loadings
        self.relative_covariances = of_loadings.T @ self.relative_covariances @ of_loadings


def _times(matrix: Array, factors: Array) -> Array:
    matrix *= factors
    return matrix


def leading_factors(matrix: Array, views: list[slice], rank: int) -> tuple[Array, Array]:
    """Scores of unit variance and their loadings. The matrix is overwritten.

    Each view is first divided by the norm of noise in it, or a wide view's noise would bury a narrow one's factors.
    """
    widths, root = np.array([view.stop - view.start for view in views]), len(matrix) ** 0.5
    noise_norms = np.repeat(root + widths**0.5, widths).astype(np.float32)
    matrix -= matrix.mean(axis=0)
    matrix /= noise_norms
    left, singular, right = randomized_svd(matrix, min(rank, *matrix.shape), n_iter=2, random_state=0)
    return left * root, right.T * singular / root * noise_norms[:, None]
