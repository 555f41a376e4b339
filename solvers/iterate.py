"""A point of the optimization, in the form that both algorithms start from and report."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from solvers.arrays import Array, row_norms
from solvers.problem import Problem
from solvers.unfoldings import Unfolding


@dataclass(frozen=True)
class LowRank:
    """The matrix left @ right, with nearly orthogonal columns on the left and rows on the right."""

    left: Array  # features × rank
    right: Array  # rank × samples

    @classmethod
    def zero(cls, n_features: int, n_samples: int) -> "LowRank":
        return cls(np.zeros((n_features, 0)), np.zeros((0, n_samples)))

    @property
    def rank(self) -> int:
        return len(self.right)

    def astype(self, dtype: DTypeLike) -> "LowRank":
        return LowRank(self.left.astype(dtype, copy=False), self.right.astype(dtype, copy=False))

    def dense(self) -> Array:
        return self.left @ self.right

    def trace_norm(self) -> float:
        """An upper bound by the triangle inequality, exact for orthogonal factors."""
        return float(row_norms(self.left.T) @ row_norms(self.right))


Factors = dict[int | str | None, LowRank]  # by view, or by an unfolding's name; None is the shared block


@dataclass(frozen=True)
class Iterate:
    factors: Factors
    intercept: Array
    dual: Array | None = None  # the multiplier G, which tends to the loss's gradient, over `dual_unit`
    dual_unit: float = 1.0
    mu: float | None = None

    def block(self, view: int | None, rows: slice, n_samples: int) -> LowRank:
        return self.factors.get(view) or LowRank.zero(rows.stop - rows.start, n_samples)

    def unfolded(self, unfolding: Unfolding) -> LowRank:
        return self.factors.get(unfolding.name) or LowRank.zero(*unfolding.shape)

    def prediction(self, problem: Problem) -> Array:
        """All ordinary blocks in one product, so that the matrix is written once."""
        lefts, rights = [self.intercept[:, None]], [np.ones((1, problem.shape[1]))]
        for block in problem.blocks:
            if part := self.factors.get(block.view):
                lefts.append(np.zeros((problem.shape[0], part.rank)))
                lefts[-1][block.rows] = part.left
                rights.append(part.right)
        total = np.hstack(lefts, dtype=problem.dtype) @ np.vstack(rights, dtype=problem.dtype)
        for each in problem.unfoldings:
            total += each.fold(self.unfolded(each).astype(problem.dtype).dense(), centred=problem.intercept)
        return total


class Algorithm(Protocol):
    def step(self, slow: bool) -> None:
        """`slow` says that the gap has been seen to fall slowly."""

    def iterate(self) -> Iterate: ...
