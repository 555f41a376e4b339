"""The duality gap.

G is dual feasible when it is zero on missing cells, ‖G‖₂ ≤ λ₀, ‖Gₖ‖₂ ≤ λₖ, |Gₖ| ≤ αₖ and, with an intercept,
each feature's entries sum to zero. Then −Σ w·f*(G/w) is at most the optimum.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from solvers.arrays import Array
from solvers.iterate import Iterate
from solvers.problem import Problem
from solvers.spectral import bound_norm, estimate_norm


@dataclass(frozen=True)
class Bounds:
    objective: float
    gap: float


def estimate(problem: Problem, iterate: Iterate, floor: float) -> Bounds:
    """A cheap look at the gap, in the working precision. It only says when to certify."""
    return _bounds(problem, iterate, floor, estimate_norm)


def certify(problem: Problem, iterate: Iterate, floor: float, tol: float) -> Bounds:
    """The objective and a proven bound on its relative error, for a float64 problem.

    `floor` is the size below which an objective counts as zero.
    """
    return _bounds(problem, iterate, floor, partial(bound_norm, slack=tol / 20))


def _bounds(
    problem: Problem, iterate: Iterate, floor: float, norm: Callable[[Array, Array], float]
) -> Bounds:
    dual = iterate.prediction(problem)
    objective = problem.data_term(dual)
    factors = [iterate.block(block.view, block.rows, problem.shape[1]) for block in problem.blocks]
    for block, part in zip(problem.blocks, factors, strict=True):
        objective += block.penalty * part.astype(problem.dtype).trace_norm()

    if iterate.dual is None:
        problem.gradient(dual, out=dual)
    else:
        dual[:] = iterate.dual
    for segment, (y, observed, slope) in problem.chunks(dual):
        np.multiply(segment.loss.feasible(slope / segment.weight, y), segment.weight, out=slope)
        problem.restrict(segment, slope, observed)
    # From here on entries only shrink towards zero, which keeps every element-wise condition.
    if problem.intercept:
        _balance_signs(dual)
    for block, part in zip(problem.blocks[::-1], factors[::-1], strict=True):  # the shared block last
        size = norm(dual[block.rows], part.left)
        if size > block.penalty:
            dual[block.rows] *= block.penalty / size

    lower = -sum(
        segment.weight * float((segment.loss.conjugate(slope / segment.weight, y) * observed).sum())
        for segment, (y, observed, slope) in problem.chunks(dual)
    )
    return Bounds(objective, max(objective - lower, 0.0) / max(abs(objective), floor))


def _balance_signs(dual: Array) -> None:
    """Make each row sum to zero by scaling down its heavier sign."""
    positive = np.maximum(dual, 0)
    dual -= positive
    up, down = positive.sum(axis=1, keepdims=True), -dual.sum(axis=1, keepdims=True)
    level, tiny = np.minimum(up, down), np.finfo(dual.dtype).tiny
    positive *= level / np.maximum(up, tiny)
    dual *= level / np.maximum(down, tiny)
    dual += positive
