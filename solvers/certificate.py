"""The duality gap.

G is dual feasible when it is zero on missing cells, ‖G‖₂ ≤ λ₀, ‖Gₖ‖₂ ≤ λₖ, |Gₖ| ≤ αₖ and, with an intercept,
each feature's entries sum to zero. Then −Σ w·f*(G/w) is at most the optimum. A block in another arrangement of the
cells adds the condition ‖G‖₂ ≤ λ for G in that arrangement.
"""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array, inner
from solvers.iterate import Iterate
from solvers.losses import Squared
from solvers.problem import CHUNK_CELLS, Block, Problem, Segment
from solvers.spectral import bound_norm, estimate_norm

_TOL_OVER_SLACK = 20  # loose norm bounds widen the gap, so they get only a small part of the tolerance


@dataclass(frozen=True)
class Bounds:
    objective: float
    gap: float


def estimate(problem: Problem, iterate: Iterate, floor: float) -> Bounds:
    """A cheap look at the gap, in the working precision. It only says when to certify."""
    return _bounds(problem, iterate, floor, slack=None)


def certify(problem: Problem, iterate: Iterate, floor: float, tol: float) -> Bounds:
    """The objective and a proven bound on its relative error, for a float64 problem.

    `floor` is the size below which an objective counts as zero.
    """
    return _bounds(problem, iterate, floor, slack=tol / _TOL_OVER_SLACK)


def _bounds(problem: Problem, iterate: Iterate, floor: float, slack: float | None) -> Bounds:
    dual = iterate.prediction(problem)
    objective = problem.data_term(dual)
    factors = [iterate.block(block.view, block.rows, problem.shape[1]) for block in problem.blocks]
    for block, part in zip(problem.blocks, factors, strict=True):
        objective += block.penalty * part.astype(problem.dtype).trace_norm()
    for each in problem.unfoldings:
        objective += each.penalty * iterate.unfolded(each).astype(problem.dtype).trace_norm()

    if iterate.dual is None:
        problem.gradient(dual, out=dual)
    else:
        np.multiply(iterate.dual, iterate.dual_unit, out=dual, dtype=dual.dtype)
    # It meets the element-wise conditions but for rounding, which only a proof must mind.
    for segment, (y, observed, slope) in () if slack is None else problem.chunks(dual):
        np.multiply(segment.loss.feasible(slope / segment.weight, y), segment.weight, out=slope)
        problem.restrict(segment, slope, observed)
    # From here on entries only shrink towards zero, which keeps every element-wise condition.
    if problem.intercept:
        step = max(CHUNK_CELLS // problem.shape[1], 1)
        for start in range(0, len(dual), step):
            _balance_signs(dual[start : start + step])
    _shrink_to_penalties(dual, problem.blocks, [part.left for part in factors], slack)
    for each in problem.unfoldings:
        matrix, hint = each.unfold(dual), iterate.unfolded(each).left
        size = estimate_norm(matrix, hint) if slack is None else bound_norm(matrix, hint, slack)
        dual *= each.penalty / max(size, each.penalty)

    lower = -sum(_conjugate(segment, *cells) for segment, cells in problem.chunks(dual))
    return Bounds(objective, max(objective - lower, 0.0) / max(abs(objective), floor))


def _conjugate(segment: Segment, y: Array, observed: Array, slope: Array) -> float:
    if isinstance(segment.loss, Squared):
        return inner(slope, y) + inner(slope, slope) / (2 * segment.weight)
    return segment.weight * float((segment.loss.conjugate(slope / segment.weight, y) * observed).sum())


def _shrink_to_penalties(dual: Array, blocks: list[Block], hints: list[Array], slack: float | None) -> None:
    """Scale each view to within its penalty, then the whole to within the shared one."""
    # With more samples than features, the whole's Gram matrix holds every view's as a diagonal block.
    nested = slack is not None and len(blocks) > 1 and blocks[0].view is None and len(dual) <= dual.shape[1]
    gram = dual @ dual.T if nested else None
    for block, hint in zip(blocks[::-1], hints[::-1], strict=True):
        if slack is None:
            size = estimate_norm(dual[block.rows], hint)
        else:
            own = gram if gram is None or block.view is None else gram[block.rows, block.rows].copy()
            size = bound_norm(dual[block.rows], hint, slack, own)
        if size > block.penalty:
            dual[block.rows] *= block.penalty / size
            if gram is not None and block.view is not None:
                gram[block.rows] *= block.penalty / size
                gram[:, block.rows] *= block.penalty / size


def _balance_signs(dual: Array) -> None:
    """Make each row sum to zero by scaling down its heavier sign."""
    positive, ones = np.maximum(dual, 0), np.ones(dual.shape[1], dual.dtype)
    dual -= positive
    up, down = positive @ ones, -(dual @ ones)  # much faster than sums, where rows are short
    level, tiny = np.minimum(up, down), np.finfo(dual.dtype).tiny
    positive *= (level / np.maximum(up, tiny))[:, None]
    dual *= (level / np.maximum(down, tiny))[:, None]
    dual += positive
