"""Spectral norms: a quick estimate from below, and a bound from above that a certificate can rest on."""

import numpy as np
from scipy.linalg.lapack import dpotrf

from solvers.arrays import Array

_DIRECT_SIDE = 250  # up to here, all eigenvalues of the Gram matrix cost less than iterating
_KRYLOV_STEPS = 24


def estimate_norm(matrix: Array, hint: Array) -> float:
    """‖matrix‖₂, or a little less. `hint` holds likely left singular vectors as columns."""
    if min(matrix.shape) <= _DIRECT_SIDE:
        return float(np.sqrt(max(np.linalg.eigvalsh(_gram(matrix))[-1], 0)))
    return _lanczos(matrix, hint)


def bound_norm(matrix: Array, hint: Array, slack: float) -> float:
    """At least ‖matrix‖₂, and above it by at most the share `slack`. The matrix is float64."""
    rounding = 1 + 8 * sum(matrix.shape) * float(np.finfo(np.float64).eps)
    if min(matrix.shape) > _DIRECT_SIDE:
        # c²·I − GGᵀ has a Cholesky factor only if c exceeds every singular value.
        candidate = _lanczos(matrix, hint) * (1 + slack)
        shifted = _gram(matrix)
        shifted *= -1
        shifted[np.diag_indices_from(shifted)] += candidate**2
        if dpotrf(shifted.T, overwrite_a=True, clean=False)[1] == 0:
            return candidate * rounding
        del shifted
    return float(np.sqrt(max(np.linalg.eigvalsh(_gram(matrix))[-1], 0))) * rounding


def _gram(matrix: Array) -> Array:
    return matrix @ matrix.T if len(matrix) <= matrix.shape[1] else matrix.T @ matrix


def _lanczos(matrix: Array, hint: Array) -> float:
    """The top Ritz value of a Krylov space, started from the best vector in the hint's span."""
    vector = np.random.default_rng(0).standard_normal(len(matrix)).astype(matrix.dtype)
    if hint.shape[1]:
        # Near the optimum the top singular values cluster at λ, which one vector resolves slowly.
        span = (hint / np.maximum(np.linalg.norm(hint, axis=0), 1e-30)).astype(matrix.dtype)
        best = span @ np.linalg.eigh(_row_gram(span.T @ matrix))[1][:, -1]
        vector = best + 1e-3 * vector / np.linalg.norm(vector)
    basis = np.zeros((_KRYLOV_STEPS, len(matrix)), matrix.dtype)
    images = np.zeros((_KRYLOV_STEPS, matrix.shape[1]), matrix.dtype)
    for step in range(_KRYLOV_STEPS):
        before = np.linalg.norm(vector)
        for _ in range(2):
            vector = vector - (basis @ vector) @ basis
        length = np.linalg.norm(vector)
        if not length > 10 * np.finfo(matrix.dtype).eps * before:
            break
        basis[step] = vector / length
        images[step] = basis[step] @ matrix
        vector = matrix @ images[step]
    return float(np.sqrt(max(np.linalg.eigvalsh(_row_gram(images))[-1], 0)))


def _row_gram(rows: Array) -> Array:
    return rows @ rows.T
