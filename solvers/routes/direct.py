"""Block coordinate descent: each block in turn is fitted to what the others leave of the target."""

import numpy as np

from solvers.arrays import Array
from solvers.iterate import Factors
from solvers.problem import Block, Problem
from solvers.thresholding import PASS_FLOPS, Thresholder, thresholding_flops


class Sweeper:
    """`own` holds the views' own blocks from call to call, and a route may replace it."""

    def __init__(self, blocks: list[Block], thresholders: list[Thresholder], own: Array) -> None:
        self.blocks, self.thresholders, self.own = blocks, thresholders, own
        self.factors: Factors = {}

    def sweep(self, target: Array, mu: float) -> Array:
        """The sum of the blocks. A lone shared block is written over the target."""
        if len(self.blocks) == 1 and self.blocks[0].view is None:
            part = self.factors[None] = self.thresholders[0](target, self.blocks[0].penalty / mu)
            return np.matmul(part.left, part.right, out=target)
        out = np.empty(target.shape, target.dtype)
        if not self.blocks or self.blocks[0].view is not None:
            out[...] = 0
        for block, threshold in zip(self.blocks, self.thresholders, strict=True):
            place, others = (out, self.own) if block.view is None else (self.own[block.rows], out[block.rows])
            rest = np.subtract(target[block.rows], others, out=place)
            part = self.factors[block.view] = threshold(rest, block.penalty / mu)
            np.matmul(part.left, part.right, out=place)
            if block.view is not None:
                others += place
        return out

    @property
    def ranks(self) -> list[int]:
        return [each.rank for each in self.thresholders]


class DirectRoute:
    def __init__(self, problem: Problem, start: Factors, accuracy: float) -> None:
        own = np.zeros(problem.shape, problem.dtype)
        for block in problem.specific_blocks:
            own[block.rows] = start[block.view].astype(problem.dtype).dense()
        thresholders = [Thresholder.starting_at(start[block.view], accuracy) for block in problem.blocks]
        self._sweeper = Sweeper(problem.blocks, thresholders, own)

    @staticmethod
    def cost(problem: Problem, ranks: list[int]) -> float:
        return sweep_flops(problem.blocks, problem.shape[1], ranks)

    def fit(self, target: Array, mu: float) -> Array:
        return self._sweeper.sweep(target, mu)

    def factors(self) -> Factors:
        return dict(self._sweeper.factors)

    @property
    def ranks(self) -> list[int]:
        return self._sweeper.ranks


def sweep_flops(blocks: list[Block], width: int, ranks: list[int]) -> float:
    return sum(
        thresholding_flops(block.height, width, rank) + block.height * width * (2 * rank + 2 * PASS_FLOPS)
        for block, rank in zip(blocks, ranks, strict=True)
    )
