"""Singular value thresholding: argmin_X τ‖X‖_* + ½‖X − A‖², which is U·max(Σ − τ, 0)·Vᵀ for A = UΣVᵀ.

A library's randomised SVD would start afresh at each call; here each call goes on from the last one's vectors.

References:
    Cai, Candès and Shen, "A singular value thresholding algorithm for matrix completion", SIAM Journal on
    Optimization 20(4), 2010.

    For subspace iteration: Halko, Martinsson and Tropp, "Finding structure with randomness", SIAM Review
    53(2), 2011.
"""

import math
from contextlib import suppress
from typing import Self

import numpy as np
from scipy.linalg import lapack

from solvers.arrays import Array, gram_in_float64, row_divisors
from solvers.iterate import LowRank

# Vectors beyond the last rank let it grow and sharpen the kept ones, but each adds to the cost of a step.
_SPARE_VECTORS = 10  # at least; the oversampling that Halko et al. suggest is 5 or 10
_SPARE_SHARE = 0.2  # of the rank
_FULL_BASIS_GROWTH = 1.6  # geometric, so that a much higher rank is reached in few steps
_SMALLEST_SUBSPACE_SIDE = 64  # below it, the overhead of calls outweighs the flops saved
INEXACT_STEP_COST = 1.5  # pays for the extra iterations that subspace steps can cause
# By the bytes of a number. Cholesky QR loses orthogonality as the condition number squared.
_SMALLEST_CHOLESKY_PIVOT = {4: 0.5, 8: 1e-3}
EIGH_FLOPS = 30  # times side³, in matrix-product flops: eigh runs far below their speed
PASS_FLOPS = 15  # what an element-wise pass costs for a cell, likewise
THIN_PRODUCT_WIDTH = 25  # a product with few vectors costs as if it had so many more


class Thresholder:
    """Thresholds a slowly changing matrix, by whichever of two methods is cheaper for its shape and rank.

    The Gram method is exact. The subspace method takes one step of subspace iteration from the last call's
    singular vectors, so it becomes exact as the matrix settles.
    """

    def __init__(self, shape: tuple[int, int], basis: Array | None, rank: int, accuracy: float) -> None:
        """`basis` has likely singular vectors of the short side as rows. None asks for exact answers."""
        self._tall, self._is_exact = shape[0] > shape[1], basis is None
        self._basis: Array = np.empty((0, min(shape))) if basis is None else basis
        self.rank, self._accuracy = rank, accuracy
        self._random = np.random.default_rng(0)

    @classmethod
    def starting_at(cls, start: LowRank, accuracy: float) -> Self:
        shape = len(start.left), start.right.shape[1]
        vectors = start.right if shape[0] > shape[1] else start.left.T
        return cls(shape, vectors / row_divisors(vectors), start.rank, accuracy)

    @classmethod
    def for_shape(cls, shape: tuple[int, int], accuracy: float, rank: int) -> Self:
        """Without vectors to go on from, the first answer is exact."""
        return cls(shape, np.empty((0, min(shape))), rank, accuracy)

    @classmethod
    def exact(cls, shape: tuple[int, int], accuracy: float) -> Self:
        return cls(shape, None, 0, accuracy)

    def __call__(self, matrix: Array, threshold: float) -> LowRank:
        wide = matrix.T if self._tall else matrix
        width = subspace_width(self.rank, was_full=self.rank == len(self._basis))
        gram, subspace = _flops(len(wide), wide.shape[1], width)
        if subspace < gram and not self._is_exact and self.rank <= len(self._basis):
            short, long = self._by_subspace(wide, threshold, width)
        else:
            self._basis, values = self._left_singular_pairs(wide, threshold)
            short, kept = self._shrink(values, threshold)
            long = kept @ wide
        return LowRank(long.T, short) if self._tall else LowRank(short.T, long)

    def left_vectors(self, matrix: Array, count: int) -> Array:
        """The leading ones as rows, for the matrix of the last call."""
        vectors = self._basis[:count] @ matrix.T if self._tall else self._basis[:count]
        return vectors / row_divisors(vectors)

    def _by_subspace(self, wide: Array, threshold: float, width: int) -> tuple[Array, Array]:
        fresh = self._random.standard_normal((max(width - len(self._basis), 0), len(wide)))
        basis = np.vstack([self._basis[:width], fresh], dtype=wide.dtype)
        row_space = orthonormal_rows(basis @ wide)
        projected = row_space @ wide.T
        rotation, values = self._left_singular_pairs(projected, threshold)
        self._basis = rotation @ projected
        self._basis /= row_divisors(self._basis)
        short, _ = self._shrink(values, threshold)
        return short, (rotation[: self.rank] * values[: self.rank, None]) @ row_space

    def _shrink(self, values: Array, threshold: float) -> tuple[Array, Array]:
        """The kept basis vectors times 1 − τ/σ, and as they are."""
        self.rank = int(np.count_nonzero(values > threshold))
        kept = self._basis[: self.rank]
        return kept * (1 - threshold / values[: self.rank, None]), kept

    def _left_singular_pairs(self, wide: Array, threshold: float) -> tuple[Array, Array]:
        """Vectors as rows, and values, largest first.

        A Gram matrix blurs the squared values by ε·σ₁². Where that matters next to τ², use more digits.
        """
        for dtype in dict.fromkeys([wide.dtype, np.dtype(np.float64)]):
            gram = wide @ wide.T if dtype == wide.dtype else gram_in_float64(wide)
            largest = float(np.sqrt(np.square(gram, dtype=np.float64).sum()))
            if np.finfo(dtype).eps * largest <= self._accuracy * threshold**2:
                squares, vectors = _eigh(gram)
                values, vectors = np.sqrt(np.maximum(squares[::-1], 0)), vectors[:, ::-1]
                break
        else:
            vectors, values, _ = np.linalg.svd(wide.astype(np.float64), full_matrices=False)
        return np.ascontiguousarray(vectors.T, dtype=wide.dtype), values.astype(wide.dtype)


def _eigh(gram: Array) -> tuple[Array, Array]:
    # NumPy's would compute a float32 matrix in float64.
    if gram.dtype == np.float32 and len(gram) >= _SMALLEST_SUBSPACE_SIDE:
        values, vectors, failed = lapack.ssyevd(gram)
        if not failed:
            return values, vectors
    return np.linalg.eigh(gram)


def subspace_width(rank: int, was_full: bool, spare: int = _SPARE_VECTORS) -> int:
    """If no spare vector was left the last time, the rank may be much higher."""
    return max(rank + max(spare, int(_SPARE_SHARE * rank)), int(_FULL_BASIS_GROWTH * rank) * was_full)


def thresholding_flops(height: int, length: int, rank: int) -> float:
    return min(_flops(min(height, length), max(height, length), subspace_width(rank, was_full=False)))


def _flops(short: int, long: int, width: int) -> tuple[float, float]:
    """Of the Gram method and of the subspace method."""
    product = 2 * short * long * (min(width, short) + THIN_PRODUCT_WIDTH)
    gram = short * short * long + EIGH_FLOPS * short**3 + product
    subspace = 2 * product + 8 * (short + long) * width**2 + 2 * EIGH_FLOPS * width**3
    return gram, INEXACT_STEP_COST * subspace if short >= _SMALLEST_SUBSPACE_SIDE else math.inf


def orthonormal_rows(rows: Array) -> Array:
    """Cholesky QR, which is all matrix products, or Householder QR if the rows are too nearly dependent."""
    for dtype in dict.fromkeys([rows.dtype, np.dtype(np.float64)]):
        scaled = rows / row_divisors(rows).astype(dtype)
        with suppress(np.linalg.LinAlgError):
            lower = np.linalg.cholesky((scaled @ scaled.T).astype(np.float64))
            if np.diag(lower).min() > _SMALLEST_CHOLESKY_PIVOT[dtype.itemsize]:
                return (np.linalg.inv(lower).astype(dtype) @ scaled).astype(rows.dtype, copy=False)
    return np.linalg.qr(scaled.T)[0].T.astype(rows.dtype)
