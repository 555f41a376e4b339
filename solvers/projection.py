"""New samples under a fitted model.

‖X‖_* is the least ½(‖A‖² + ‖B‖²) with X = ABᵀ. Holding the features' side fixed, a sample's scores a minimise
½‖a‖² + loss(b + Fa), where F gathers U·√(Σ/λ) of every block. For a sample that was fitted, this gives its
row of the solution back.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from solvers import cells
from solvers.arrays import Array, gram_in_float64, row_norms
from solvers.inputs import Penalties, View
from solvers.problem import Problem
from solvers.solution import Solution

_RELAXATION = 1.6  # over-relaxation, in the usual range of 1.5 to 1.8; see solvers.admm
_MAX_ITERATIONS, _ITERATIONS_A_LOOK = 500, 3
_LARGE_FACTOR, _NEGLIGIBLE_VARIANCE = 200_000, 1e-8  # entries; a share of the greatest
_FLOAT32_TIGHTEST_TOL = 1e-4  # smaller moves would drown in its rounding
_FALLBACK_MU = 0.1  # proximal gradient leaves no μ; any positive one has the same fixed point


@dataclass(frozen=True)
class Projection:
    """What a solution has learnt about the columns, which is enough to complete new samples.

    Make one with `Projection.of`. It holds FFᵀ, the covariance that the fitted blocks imply between
    columns, as its eigenvectors and eigenvalues. Its fields are plain values, so it can be stored.

    Attributes:
        basis: The eigenvectors, as the columns of all views × rank.
        variances: The eigenvalues.
        intercept: One offset for each column of all views.
        mu: ADMM's penalty parameter, which sets only how fast `predict` converges.

    Example:
        >>> import numpy as np
        >>> from solvers import Penalties, Projection, View, solve
        >>> solution = solve([View([[1, 2], [2, 4], [3, 6]])], Penalties(shared=0.01))
        >>> new = View([[5, np.nan]])
        >>> Projection.of(solution).predict([new], sparse=[None], tol=1e-6)[0].round().tolist()
        [[5.0, 10.0]]
    """

    basis: Array  # features × rank
    variances: Array
    intercept: Array
    mu: float

    @classmethod
    def of(cls, solution: Solution) -> "Projection":
        """The projection onto the fitted blocks of `solution`."""
        problem, iterate = solution._problem, solution._iterate
        parts = [np.zeros((problem.shape[0], 0), problem.targets.dtype)]
        for block, (left, right) in zip(problem.blocks, solution.factors.values(), strict=True):
            left *= np.sqrt(row_norms(right) / np.maximum(row_norms(left.T), 1e-300) / block.penalty)
            parts.append(left.astype(parts[0].dtype, copy=False))
        basis, variances = _eigenpairs(np.hstack(parts))
        return cls(basis, variances, np.concatenate(solution.intercepts), iterate.mu or _FALLBACK_MU)

    def predict(self, views: Sequence[View], sparse: Sequence[float | None], tol: float) -> list[Array]:
        """Complete new samples, by ADMM.

        Args:
            views: The new samples, with the fitted views' columns, losses and weights.
            sparse: The fit's αₖ for each view, or None for a view without outliers.
            tol: Stop once every sample's cells move by less than this, as a root mean square.

        Returns:
            One samples × features array for each view; log-odds in logistic columns.
        """
        dtype: DTypeLike = np.float32 if tol >= _FLOAT32_TIGHTEST_TOL else np.float64
        problem = Problem(views, Penalties(sparse=sparse), intercept=False).astype(dtype)
        order = np.argsort(np.concatenate(problem.column_rows))
        basis, intercept = self.basis[order].astype(dtype, copy=False), self.intercept[order].astype(dtype)
        shrunk = basis * (self.mu * self.variances / (1 + self.mu * self.variances)).astype(dtype)
        # At a high rank, one product with the whole operator costs less than two with its factors.
        is_dense = len(basis) < min(2 * basis.shape[1], 4 * problem.shape[1])
        operator = shrunk @ basis.T if is_dense else None
        z = np.repeat(intercept[:, None], problem.shape[1], axis=1)
        u, target = np.zeros_like(z), np.empty_like(z)
        cells.update(problem, z, u, np.zeros_like(z), intercept, self.mu, 1.0)
        for iteration in range(_MAX_ITERATIONS):
            np.subtract(z, u, out=target)
            target -= intercept[:, None]
            fitted = shrunk @ (basis.T @ target) if operator is None else operator @ target
            if iteration % _ITERATIONS_A_LOOK == 0:
                predicted = fitted + intercept[:, None]
                step = np.subtract(predicted, z, out=target)
                if np.einsum("ij,ij->j", step, step).max() <= tol**2 * len(step):
                    break
            cells.update(problem, z, u, fitted, intercept, self.mu, _RELAXATION)
        return [predicted[rows].T.astype(np.float64) for rows in problem.column_rows]


def _eigenpairs(factor: Array) -> tuple[Array, Array]:
    """Of factor @ factor.T. A large factor goes by its Gram matrix, which loses only directions of no weight."""
    if factor.size < _LARGE_FACTOR:
        basis, singular, _ = np.linalg.svd(factor.astype(np.float64), full_matrices=False)
        return basis, singular**2
    is_tall = len(factor) > factor.shape[1]
    variances, axes = np.linalg.eigh(gram_in_float64(factor.T if is_tall else factor))
    kept = np.flatnonzero(variances > _NEGLIGIBLE_VARIANCE * variances[-1])[::-1]
    basis = (
        factor @ (axes[:, kept] / np.sqrt(variances[kept])).astype(factor.dtype) if is_tall else axes[:, kept]
    )
    return basis.astype(factor.dtype, copy=False), variances[kept]
