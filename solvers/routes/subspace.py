"""For blocks of low rank: one step of subspace iteration serves them all.

The target is projected on the row space that the blocks' left singular vectors, and a few spare ones, pick out of it.
That space holds the blocks' own once they have settled. A thin product costs little more than reading the matrix, so
three of them for all blocks beat three for each.
"""

import math

import numpy as np

from solvers.arrays import Array, row_divisors
from solvers.iterate import Factors, LowRank
from solvers.problem import Problem
from solvers.routes.direct import Sweeper
from solvers.thresholding import (
    EIGH_FLOPS,
    INEXACT_STEP_COST,
    THIN_PRODUCT_WIDTH,
    Thresholder,
    orthonormal_rows,
    subspace_width,
)

_SPARE_VECTORS = 5  # a block; it can use the others' too
_LEAST_CELLS = 250_000  # below this the matrix stays in the cache, and a thin product loses nothing
_SIDE_OVER_WIDTH = 4


class SubspaceRoute:
    def __init__(self, problem: Problem, start: Factors, accuracy: float) -> None:
        self._problem, self._accuracy = problem, accuracy
        self._factors = {view: part.astype(problem.dtype) for view, part in start.items()}
        self._bases = {view: part.left.T / row_divisors(part.left.T) for view, part in self._factors.items()}
        self._random = np.random.default_rng(0)

    @staticmethod
    def cost(problem: Problem, ranks: list[int]) -> float:
        (height, length), width = problem.shape, sum(subspace_width(r, False, _SPARE_VECTORS) for r in ranks)
        if height * length < _LEAST_CELLS or _SIDE_OVER_WIDTH * width > min(height, length):
            return math.inf
        products = 6 * height * length * (width + THIN_PRODUCT_WIDTH) + 8 * length * width**2
        sweep = sum(8 * block.height * width**2 + EIGH_FLOPS * width**3 for block in problem.blocks)
        return INEXACT_STEP_COST * (products + sweep)

    def fit(self, target: Array, mu: float) -> Array:
        """The sum is written over the target."""
        problem, row_space = self._problem, orthonormal_rows(self._probes() @ target)
        core = target @ row_space.T
        own = np.zeros_like(core)
        for block in problem.specific_blocks:
            part = self._factors[block.view]
            own[block.rows] = part.left @ (part.right @ row_space.T)
        exact = [
            Thresholder.exact((block.height, len(row_space)), self._accuracy) for block in problem.blocks
        ]
        sweeper = Sweeper(problem.blocks, exact, own)
        fitted = sweeper.sweep(core.copy(), mu)
        residual = core - fitted
        for block, thresholder in zip(problem.blocks, exact, strict=True):
            part = sweeper.factors[block.view]
            self._factors[block.view] = LowRank(part.left, part.right @ row_space)
            was_full = part.rank >= len(self._bases[block.view])
            count = subspace_width(part.rank, was_full, _SPARE_VECTORS)
            self._bases[block.view] = thresholder.left_vectors(residual[block.rows] + part.dense(), count)
        return np.matmul(fitted, row_space, out=target)

    def _probes(self) -> Array:
        """Each block's vectors as rows over all features, topped up with random ones."""
        probes = []
        for block in self._problem.blocks:
            basis, rank = self._bases[block.view], self._factors[block.view].rank
            lacking = min(subspace_width(rank, False, _SPARE_VECTORS), block.height) - len(basis)
            fresh = self._random.standard_normal((max(lacking, 0), block.height), np.float32)
            self._bases[block.view] = np.vstack([basis, fresh])
            padding = (block.rows.start, self._problem.shape[0] - block.rows.stop)
            probes.append(np.pad(self._bases[block.view], [(0, 0), padding]))
        return np.vstack(probes)

    def factors(self) -> Factors:
        return dict(self._factors)

    @property
    def ranks(self) -> list[int]:
        return [self._factors[block.view].rank for block in self._problem.blocks]
