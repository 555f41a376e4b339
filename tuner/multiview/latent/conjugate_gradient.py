"""Many small linear systems at once, one a row, in whole-matrix products."""

from collections.abc import Callable

import numpy as np

from tuner.multiview.arrays import Array

Operator = Callable[[Array], Array]


def solve_rows(apply: Operator, target: Array, precondition: Operator, steps: int, tolerance: float) -> Array:
    """Preconditioned conjugate gradients from zero, until the residual has fallen to that share.

    A row stops by itself, so it does not depend on the others.
    """
    solution, residual = np.zeros_like(target), target.copy()
    direction = precondition(residual)
    size = _dots(residual, direction)
    small = np.maximum(tolerance**2 * size, np.sqrt(np.finfo(target.dtype).tiny))
    for _ in range(steps):
        if not (active := size > small).any():
            break
        image = apply(direction)
        length = np.divide(size, _dots(direction, image), out=np.zeros_like(size), where=active)
        solution += length * direction
        residual -= length * image
        smoothed = precondition(residual)
        previous, size = size, _dots(residual, smoothed)
        direction = smoothed + np.divide(size, previous, out=np.zeros_like(size), where=active) * direction
    return solution


def _dots(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->i", first, second)[:, None]
