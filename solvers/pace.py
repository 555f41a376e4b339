"""How fast ADMM's blocks and multiplier move, on an even sample of the cells."""

import math

import numpy as np

from solvers.arrays import Array
from solvers.iterate import Factors

_SAMPLED_CELLS = 30_000  # enough for a ratio of norms, and cheap to copy whatever the size


class Pace:
    def __init__(self, shape: tuple[int, int]) -> None:
        self._stride = 1 + math.prod(shape) // _SAMPLED_CELLS
        self._by_feature = shape[0] > shape[1]  # the long side is thinned
        self._last: tuple[Array, Array] | None = None

    def ratio(self, mu: float, u: Array, factors: Factors) -> float | None:
        """‖ΔG‖ / ‖ΔX‖ over all blocks since the last call, if they have moved."""
        thinned, whole = slice(None, None, self._stride), slice(None)
        rows, columns = (thinned, whole) if self._by_feature else (whole, thinned)
        dual = mu * u[rows, columns]
        blocks = ((part.left[rows] @ part.right[:, columns]).ravel() for part in factors.values())
        primal = np.concatenate([[], *blocks])
        (dual_before, primal_before), self._last = self._last or (dual, primal), (dual, primal)
        distance = float(np.linalg.norm(primal - primal_before))
        return float(np.linalg.norm(dual - dual_before)) / distance if distance else None
