"""Array types and the few numerical helpers that several modules share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_BRACKET_FACTOR = 8
_BRACKET_GROWTHS = 20  # reaches roots up to 1e18 away
_BISECTIONS = 56  # the 53 bits of a float64, and 3 for the last growth
_CELLS_AT_ONCE = 100_000
_STRIP = 256  # rows
_SMALLEST_NORM = 1e-30  # stands in for zero in a division, and fits in float32


def increasing_root(function: Callable[[Array], Array], guess: Array) -> Array:
    """Where an element-wise increasing function crosses zero; a far point if it never does."""
    guess = guess.astype(np.float64)
    direction = -np.sign(function(guess))
    near, far = guess, guess + direction
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_BRACKET_GROWTHS):
            short = direction * function(far) < 0
            if not short.any():
                break
            near, far = (
                np.where(short, far, near),
                np.where(short, guess + _BRACKET_FACTOR * (far - guess), far),
            )
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            short = direction * function(middle) < 0
            near, far = np.where(short, middle, near), np.where(short, far, middle)
    return (near + far) / 2


def copy_transposed(matrix: Array, out: Array) -> None:
    """In strips that fit the cache, which NumPy's own copy ignores."""
    for start in range(0, len(matrix), _STRIP):
        out[:, start : start + _STRIP] = matrix[start : start + _STRIP].T


def inner(first: Array, second: Array) -> float:
    """The Frobenius inner product."""
    return float(np.vdot(first, second))


def gram_in_float64(rows: Array) -> Array:
    """rows @ rows.T, without a float64 copy of the whole."""
    gram, step = np.zeros((len(rows), len(rows))), max(_CELLS_AT_ONCE // max(len(rows), 1), len(rows) // 2)
    for start in range(0, rows.shape[1], step):
        part = rows[:, start : start + step].astype(np.float64, copy=False)
        gram += part @ part.T
    return gram


def row_norms(matrix: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", matrix, matrix))


def row_divisors(matrix: Array) -> Array:
    """The column that divides each row to unit length, and leaves a row of zeros as it is."""
    return np.maximum(row_norms(matrix), _SMALLEST_NORM)[:, None]
