"""The Gibbs sampler's priors for one side: what an ID's factors and noise are expected to be before its entries."""

import numpy as np
from scipy import stats
from scipy.special import gammaln

from solvers.arrays import gram_in_float64
from solvers.factored import simd, tall
from solvers.factored.problem import Problem
from tuner.multiview.arrays import Array

_PATTERN_FEATURES, _POWER_STEPS = 16, 3
_SHAPES = np.geomspace(1, 1000, 25)  # of the gamma distribution of the IDs' noise precisions
_MOST_IDS = 5000  # that choose among those


def pattern_features(problem: Problem, random: np.random.Generator) -> tuple[Array, Array]:
    """For rows and for columns: what it says of an ID which entries it has, whatever their values.

    They are its count, and the leading singular vectors of the pattern, which stand in for SVD++'s implicit factors.
    """
    rows, columns = problem.rows.lines, problem.columns.lines
    scales = [(1 / np.sqrt(lines.counts + 1, dtype=np.float32))[:, None] for lines in (rows, columns)]
    ones = np.ones_like(rows.values)
    right = random.standard_normal((len(columns), _PATTERN_FEATURES), np.float32)
    for _ in range(_POWER_STEPS):
        right = _orthonormal(right)
        left = rows.times(ones, simd.padded(right * np.sqrt(scales[1]))) * scales[0]
        left = _orthonormal(left)
        summed = columns.times(ones, simd.padded(left * scales[0]))
        right = summed * np.sqrt(scales[1])
    both = [(left, rows.counts), (summed * scales[1], columns.counts)]
    first, second = (_standardised(np.column_stack([vectors, np.log1p(counts)])) for vectors, counts in both)
    return first, second


def _orthonormal(matrix: Array) -> Array:
    return tall.combine((matrix, tall.roots(tall.cross(matrix, matrix))[1]), out=simd.zeros(*matrix.shape))


def _standardised(features: Array) -> Array:
    centred = (features - features.mean(axis=0)).astype(np.float32)
    return centred / (centred.std(axis=0) + 1e-12)


class FactorPrior:
    """factors ~ N(features @ coefficients, precision⁻¹), as in Macau (Simm and others, 2017).

    The precision has a Wishart prior. Each feature's coefficients have a learned scale, so useless features fade.
    """

    def __init__(self, features: Array, width: int, fixed: int) -> None:
        self._features = np.column_stack([np.ones(len(features), np.float32), features])
        self._gram = gram_in_float64(self._features.T)
        self._free = np.delete(np.arange(width), fixed)
        self._feature_precisions = np.r_[1, np.full(features.shape[1], 10.0)]
        self.means, self.precision = simd.zeros(len(features), width), simd.zeros(width, width)

    def sample(self, factors: Array, random: np.random.Generator) -> None:
        cross, n_free = tall.cross(self._features, factors)[:, self._free], len(self._free)
        second = tall.cross(factors, factors)[np.ix_(self._free, self._free)]
        # The conjugate update of a multivariate regression: Wishart for the precision, then matrix normal.
        root = np.linalg.cholesky(np.linalg.inv(self._gram + np.diag(self._feature_precisions)))
        coefficients = root @ (root.T @ cross)
        scatter = second - cross.T @ coefficients + np.eye(n_free) * (1 + 1e-5 * np.trace(second))
        precision = stats.wishart.rvs(len(factors) + n_free + 1, np.linalg.inv(scatter), random_state=random)
        coefficients += (
            root @ random.normal(size=cross.shape) @ np.linalg.cholesky(np.linalg.inv(precision)).T
        )
        sizes = np.einsum("ij,ij->i", coefficients @ precision, coefficients)
        self._feature_precisions = random.gamma(1 + n_free / 2, 1 / (1e-4 + sizes / 2))

        self.precision[np.ix_(self._free, self._free)] = precision
        tall.combine((self._features, coefficients @ np.eye(factors.shape[1])[self._free]), out=self.means)


def sample_noise_weights(squares: Array, counts: Array, random: np.random.Generator) -> Array:
    """Each ID's multiple of the noise precision, under a Gamma(a, a) prior with a by marginal likelihood.

    `squares` are the IDs' sums of squared residuals, in units of the variance that they would have with a multiple
    of 1.
    """
    some = slice(None, None, 1 + len(counts) // _MOST_IDS)
    a, half_counts, half_squares = _SHAPES[:, None], counts[some] / 2, squares[some] / 2
    evidence = (
        a * np.log(a) - gammaln(a) + gammaln(a + half_counts) - (a + half_counts) * np.log(a + half_squares)
    )
    shape = _SHAPES[evidence.sum(axis=1).argmax()]
    return (random.standard_gamma(shape + counts / 2) / (shape + squares / 2)).astype(np.float32)
