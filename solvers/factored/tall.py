"""Products of tall float32 matrices, strip by strip in threads."""

import numpy as np

from solvers.arrays import Array
from solvers.factored import simd
from solvers.factored.lines import in_threads

_STRIP_CELLS = 65_536  # a strip and its temporaries stay in the cache
_STRIPS_A_TASK = 8
_NEGLIGIBLE = 1e-6  # of a Gram matrix's largest eigenvalue; float32 cannot tell a fainter direction


def _tasks(matrix: Array) -> list[list[slice]]:
    step = max(_STRIP_CELLS // max(matrix.shape[1], 1), 1)
    strips = [slice(start, start + step) for start in range(0, len(matrix), step)]
    return [strips[start : start + _STRIPS_A_TASK] for start in range(0, len(strips), _STRIPS_A_TASK)]


def cross(left: Array, right: Array, weights: Array | None = None) -> Array:
    """leftᵀ diag(weights) right, summed in float64."""

    def part(strips: list[slice]) -> Array:
        total = np.zeros((left.shape[1], right.shape[1]))
        for rows in strips:
            total += left[rows].T @ (right[rows] if weights is None else right[rows] * weights[rows, None])
        return total

    return np.array(in_threads(part, _tasks(left))).sum(axis=0)


def combine(*terms: tuple[Array, Array], out: Array | None = None) -> Array:
    """The sum of tall @ small over the terms, with columns of zeros up to whole vectors."""
    result = simd.zeros(len(terms[0][0]), terms[0][1].shape[1]) if out is None else out
    pad = ((0, 0), (0, result.shape[1] - terms[0][1].shape[1]))
    (first, mix), *others = [(tall, np.pad(small, pad).astype(np.float32)) for tall, small in terms]

    def part(strips: list[slice]) -> None:
        for rows in strips:
            np.matmul(first[rows], mix, out=result[rows])
            for tall, small in others:
                result[rows] += tall[rows] @ small

    in_threads(part, _tasks(result))
    return result


def roots(gram: Array) -> tuple[Array, Array]:
    """For the Gram matrix of A: R with gram = RRᵀ, and W such that AW is orthonormal and A = AWRᵀ."""
    squares, axes = np.linalg.eigh(gram)
    kept = squares > _NEGLIGIBLE * squares.max(initial=0)
    return axes[:, kept] * np.sqrt(squares[kept]), axes[:, kept] / np.sqrt(squares[kept])


def svd_of_product(left_gram: Array, right_gram: Array) -> tuple[Array, Array, Array]:
    """For the Gram matrices of A and B: P, s and Q such that ABᵀ = (AP) diag(s) (BQ)ᵀ with AP and BQ orthonormal."""
    (left_root, left_inverse), (right_root, right_inverse) = roots(left_gram), roots(right_gram)
    left, values, right = np.linalg.svd(left_root.T @ right_root, full_matrices=False)
    kept = values > _NEGLIGIBLE * values.max(initial=0)
    return left_inverse @ left[:, kept], values[kept], right_inverse @ right.T[:, kept]
