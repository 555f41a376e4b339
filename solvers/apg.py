"""Accelerated proximal gradient (FISTA), restarted whenever the momentum points uphill.

References:
    Beck and Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear inverse problems",
    SIAM Journal on Imaging Sciences 2(1), 2009.

    For the gradient test: O'Donoghue and Candès, "Adaptive restart for accelerated gradient schemes",
    Foundations of Computational Mathematics 15(3), 2015.
"""

import math

import numpy as np

from solvers.arrays import Array, inner
from solvers.iterate import Factors, Iterate
from solvers.problem import Problem
from solvers.thresholding import Thresholder

# Backtracking, for a loss of unknown curvature. A faster decay finds long steps sooner, but repeats more.
_LIPSCHITZ_DECAY = 0.9
_LIPSCHITZ_GROWTH = 2
_LARGEST_LIPSCHITZ = 1e30  # ends the search when no step passes, as with a NaN gradient


class Apg:
    """The variables are the dense blocks, in the problem's order, and then the intercept as a column."""

    def __init__(self, problem: Problem, start: Iterate, tol: float) -> None:
        self._problem = problem
        self._factors: Factors = {
            b.view: start.block(b.view, b.rows, problem.shape[1]) for b in problem.blocks
        }
        self._thresholders = {
            view: Thresholder.starting_at(part, tol) for view, part in self._factors.items()
        }
        self._current = [part.astype(problem.dtype).dense() for part in self._factors.values()]
        self._current.append(start.intercept[:, None].astype(problem.dtype))
        self._ahead = self._current
        self._momentum = 1.0
        overlap = 2 if None in self._factors and len(self._factors) > 1 else 1
        self._lipschitz = overlap * max(part.weight * (part.loss.curvature or 1) for part in problem.segments)
        self._backtrack = any(part.loss.curvature is None for part in problem.segments)

    def step(self, slow: bool) -> None:
        prediction = self._prediction(self._ahead)
        gradient = self._problem.gradient(prediction, np.empty_like(prediction))
        if self._backtrack:
            self._lipschitz *= _LIPSCHITZ_DECAY
        following = self._proximal_step(gradient)
        while self._backtrack and self._overshoots(following, prediction, gradient):
            self._lipschitz *= _LIPSCHITZ_GROWTH
            following = self._proximal_step(gradient)

        moves = _differences(following, self._current)
        if self._inner(_differences(self._ahead, following), moves) > 0:
            self._momentum = 1.0
        momentum = (1 + math.sqrt(1 + 4 * self._momentum**2)) / 2
        for move, value in zip(moves, following, strict=True):
            move *= (self._momentum - 1) / momentum
            move += value
        self._current, self._ahead, self._momentum = following, moves, momentum

    def _proximal_step(self, gradient: Array) -> list[Array]:
        descent, intercept = gradient / self._lipschitz, self._ahead[-1]
        if self._problem.intercept:
            mean = descent.mean(axis=1, keepdims=True)
            descent -= mean
            intercept = intercept - mean
        for block, ahead in zip(self._problem.blocks, self._ahead, strict=False):
            threshold = block.penalty / self._lipschitz
            self._factors[block.view] = self._thresholders[block.view](ahead - descent[block.rows], threshold)
        return [*(part.dense() for part in self._factors.values()), intercept]

    def _overshoots(self, following: list[Array], prediction: Array, gradient: Array) -> bool:
        """Test the quadratic bound on gradients, which stays accurate where loss values would cancel."""
        moved = self._prediction(following)
        with np.errstate(over="ignore", invalid="ignore"):
            bend = inner(self._problem.gradient(moved, np.empty_like(moved)) - gradient, moved - prediction)
        steps = _differences(following, self._ahead)
        return (
            not bend <= self._lipschitz / 2 * self._inner(steps, steps)
            and self._lipschitz < _LARGEST_LIPSCHITZ
        )

    def _inner(self, first: list[Array], second: list[Array]) -> float:
        *blocks, intercept = map(inner, first, second)
        return sum(blocks) + self._problem.shape[1] * intercept

    def _prediction(self, variables: list[Array]) -> Array:
        total = np.repeat(variables[-1], self._problem.shape[1], axis=1)
        for block, dense in zip(self._problem.blocks, variables, strict=False):
            total[block.rows] += dense
        return total

    def iterate(self) -> Iterate:
        return Iterate(dict(self._factors), self._current[-1][:, 0])


def _differences(first: list[Array], second: list[Array]) -> list[Array]:
    return [a - b for a, b in zip(first, second, strict=True)]
