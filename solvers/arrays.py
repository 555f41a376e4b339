"""Array types and the few numerical helpers that several modules share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_BRACKET_GROWTHS = 20  # by a factor of 8 each: roots up to 1e18 away
_BISECTIONS = 56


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
            near, far = np.where(short, far, near), np.where(short, guess + 8 * (far - guess), far)
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            short = direction * function(middle) < 0
            near, far = np.where(short, middle, near), np.where(short, far, middle)
    return (near + far) / 2


def inner(first: Array, second: Array) -> float:
    """The Frobenius inner product."""
    return float(np.vdot(first, second))


def row_norms(matrix: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
