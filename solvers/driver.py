"""Runs an algorithm until the duality gap is small: precision, warm starts and when to look at the gap."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np

from solvers import certificate
from solvers.admm import Admm, Schedule
from solvers.apg import Apg
from solvers.inputs import Penalties, View, require_positive
from solvers.iterate import Algorithm, Factors, Iterate, LowRank
from solvers.problem import Problem
from solvers.solution import Solution
from solvers.spectral import DIRECT_SIDE, bound_norm
from solvers.unfoldings import TensorPenalties

# When to look at the gap, in iterations. These are empirical: looking early wastes the look, and looking
# late wastes iterations.
_FIRST_CHECK, _FIRST_WARM_CHECK = 9, 4
_SHORTEST_WAIT, _BASE_WAIT, _LONGEST_WAIT = 2, 3, 25
_NEAR_END = 20  # the gap, in tolerances
_DONE_PER_WAIT, _DONE_PER_WAIT_NEAR_END = 3, 8  # bound the share of a run that can be overshoot

# A gap that keeps more than this share in each iteration lets ADMM lower μ, which would slow easy problems.
_SLOW_DECAY = 0.78
# If this many looks leave the gap above this share of its best, blame float32 and go on in float64.
_STALLED_CHECKS, _STALLED_SHARE = 4, 0.9
_NEGLIGIBLE_OBJECTIVE = 1e-10  # of the loss at zero; a gap relative to less would measure rounding

_FLOAT32_TIGHTEST_TOL = 1e-5  # about a hundred times its rounding error
# Squares, and their sums, must stay well within float32's range of 1e±38.
_FLOAT32_SMALLEST, _FLOAT32_LARGEST = 1e-6, 1e6
_FLOAT32_LARGEST_PENALTY_ERROR = 1e13


class ConvergenceWarning(UserWarning):
    """The iteration limit came before the duality gap reached the tolerance.

    `solve` still returns its last iterate, whose `gap` says how far from the optimum it can be.

    Example:
        >>> import warnings
        >>> from solvers import ConvergenceWarning, Penalties, View, solve
        >>> views = [View([[1, 2], [2, 4], [3, float("nan")]])]
        >>> with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        ...     solve(views, Penalties(shared=0.1), max_iter=1).converged
        False
    """


def solve(
    views: Sequence[View],
    penalties: Penalties,
    method: str = "admm",
    tol: float = 1e-4,
    intercept: bool = False,
    *,
    max_iter: int = 5000,
    warm_start: Solution | None = None,
    schedule: Schedule | None = None,
    tensor: TensorPenalties | None = None,
) -> Solution:
    """Complete several views of the same samples with low-rank shared and specific blocks.

    Minimises λ₀‖X₀‖_* + Σₖ (λₖ‖Xₖ‖_* + αₖ‖Sₖ‖₁ + wₖ Σ loss(PₖX₀ + Xₖ + Sₖ + bₖ, Yₖ)) over the observed
    cells. X₀ spans all views and PₖX₀ is view k's part of it; Xₖ belongs to one view; Sₖ takes outliers.

    Args:
        views: The tables Yₖ with their losses and weights, all with the same samples as rows.
        penalties: λ₀, the λₖ and the αₖ, which also say what blocks the model has.
        method: "admm", or "apg" for accelerated proximal gradient.
        tol: The relative duality gap to stop at.
        intercept: Whether each column gets an unpenalised offset bₖ.
        max_iter: The most iterations to take.
        warm_start: A solution to start from, for views of the same shapes and losses.
        schedule: The paper's rule for ADMM's μ, in place of the adaptive one.
        tensor: For samples that are groups × times: up to two more blocks in the sum, each with the trace
            norm of another arrangement of the cells. It needs ADMM.

    Returns:
        The fitted blocks, with a proven bound on how far their objective is from the optimum.

    Raises:
        ValueError: If an option is invalid, a logistic column holds anything but labels, or the views,
            the penalties and the warm start do not fit together.
        TypeError: If `views` is not a list of `View`, or `warm_start` or `tensor` is of another class.

    Warns:
        ConvergenceWarning: If the gap is still above `tol` after `max_iter` iterations.

    References:
        Behmardi, Archambeau and Bouchard, "Overlapping trace norms in multi-view learning", arXiv:1404.6163.

    Example:
        >>> import numpy as np
        >>> from solvers import Penalties, View, solve
        >>> first = View([[1, 2], [2, 4], [3, 6], [4, 8]])
        >>> second = View([[1], [np.nan], [3], [4]])
        >>> solution = solve([first, second], Penalties(shared=0.01))
        >>> solution.predictions[1].round(1).ravel().tolist()
        [1.0, 2.0, 3.0, 4.0]
    """
    _check_options(method, tol, max_iter, schedule)
    if tensor is not None and method != "admm":
        raise ValueError("a tensor's blocks need method='admm'")
    problem = Problem(views, penalties, intercept, tensor)
    del views  # the problem has its own copy, and the caller may be done with them
    iterate = _cold_start(problem) if warm_start is None else _warm_start(problem, warm_start)

    def start(working: Problem, at: Iterate) -> Algorithm:
        return Admm(working, at, tol, schedule) if method == "admm" else Apg(working, at, tol)

    working = problem.astype(np.float32) if schedule is None and _float32_suffices(problem, tol) else problem
    loss_at_zero = abs(working.data_term(np.zeros(problem.shape, working.dtype)))
    floor = max(_NEGLIGIBLE_OBJECTIVE * loss_at_zero, 1e-300)
    algorithm = start(working, iterate)
    progress = _Progress(tol, _FIRST_WARM_CHECK if warm_start else _FIRST_CHECK)
    n_iter = 0
    while True:
        for _ in range(min(progress.wait, max_iter - n_iter)):
            algorithm.step(progress.slow)
            n_iter += 1
        iterate = algorithm.iterate()
        # An estimate saves little on a small problem, so skip it there when the trend promises an end.
        certain = n_iter == max_iter or (progress.hopeful and min(problem.shape) <= DIRECT_SIDE)
        if not certain:
            bounds = certificate.estimate(working, iterate, floor)
        if certain or bounds.gap <= tol:
            bounds = certificate.certify(problem, iterate, floor, tol)
            if bounds.gap <= tol or n_iter == max_iter:
                break
        progress.record(bounds)
        if progress.stalled and working is not problem:
            working, algorithm = problem, start(problem, iterate)

    converged = bounds.gap <= tol
    if not converged:
        message = f"stopped after {n_iter} iterations with a gap of {bounds.gap:.2e}, above tol={tol:g}"
        warnings.warn(f"{method} {message}; raise max_iter or tol", ConvergenceWarning, stacklevel=2)
    return Solution(problem, iterate, bounds, n_iter, converged)


def zero_thresholds(views: Sequence[View], intercept: bool = False) -> Penalties:
    """The smallest penalties at which every block is zero: the norms of the loss's gradient there.

    Useful penalties are fractions of these, whatever the data's units.

    Args:
        views: The tables, as for `solve`.
        intercept: Whether the model has an offset for each column.

    Returns:
        One shared threshold, and lists with a specific and a sparse one for each view.

    Raises:
        ValueError: If there is no view, their row counts differ, or a logistic column holds anything
            but labels.
        TypeError: If `views` is not a list of `View`.

    Example:
        >>> from solvers import Penalties, View, solve, zero_thresholds
        >>> views = [View([[3, 0], [0, 1]])]
        >>> top = zero_thresholds(views).shared
        >>> [solve(views, Penalties(shared=share * top)).shared_rank for share in (1.1, 0.5, 0.1)]
        [0, 1, 2]
    """
    problem = Problem(views, Penalties(), intercept)
    gradient = _cold_start(problem).prediction(problem)
    problem.gradient(gradient, out=gradient)
    tiny = float(np.finfo(np.float64).tiny)  # constant data has zero thresholds, but penalties are positive

    def norm(rows: slice) -> float:
        return max(bound_norm(gradient[rows], gradient[rows, :0], slack=1e-9), tiny)

    return Penalties(
        shared=norm(slice(None)),
        specific=[norm(rows) for rows in problem.view_rows],
        sparse=[max(float(np.abs(gradient[rows]).max()), tiny) for rows in problem.view_rows],
    )


class _Progress:
    """A look at the gap costs about two iterations, so wait until its trend says that it may be small."""

    def __init__(self, tol: float, first_wait: int) -> None:
        self.wait, self.hopeful, self.slow = first_wait, False, False
        self._tol, self._done = tol, 0
        self._gaps: list[float] = []
        self._objectives: list[float] = []

    def record(self, bounds: certificate.Bounds) -> None:
        gap = bounds.gap
        self._objectives.append(bounds.objective)
        needed, previous = float(self.wait), self._gaps[-1] if self._gaps else 1.0
        if self._tol < gap < previous:
            needed *= math.log(gap / self._tol) / math.log(previous / gap)
        self.slow |= bool(self._gaps) and gap > previous * _SLOW_DECAY**self.wait
        self._done += self.wait
        # Convergence speeds up once the ranks have settled, so near the end look more often.
        if gap < _NEAR_END * self._tol:
            longest = max(_BASE_WAIT, self._done / _DONE_PER_WAIT_NEAR_END)
        else:
            longest = _BASE_WAIT + self._done / _DONE_PER_WAIT
        self.wait = math.ceil(min(max(needed, _SHORTEST_WAIT), longest, _LONGEST_WAIT))
        self.hopeful = gap < previous and needed <= self.wait
        self._gaps.append(gap)

    @property
    def stalled(self) -> bool:
        earlier, recent = self._gaps[:-_STALLED_CHECKS], self._gaps[-_STALLED_CHECKS:]
        if not earlier or min(recent) < _STALLED_SHARE * min(earlier):
            return False
        # The gap also rests while rank passes from block to block, but then the objective falls.
        before = min(self._objectives[:-_STALLED_CHECKS])
        return not self._objectives[-1] < before - (1 - _STALLED_SHARE) * self._tol * abs(before)


def _check_options(method: str, tol: float, max_iter: int, schedule: Schedule | None) -> None:
    if method not in ("admm", "apg"):
        raise ValueError(f"unknown method {method!r}; choose admm or apg")
    if schedule is not None and method != "admm":
        raise ValueError("a schedule sets ADMM's μ, so it needs method='admm'")
    if not isinstance(max_iter, Integral) or max_iter < 1:
        raise ValueError(f"max_iter must be a whole number of at least 1, not {max_iter!r}")
    require_positive("tol", tol)


def _float32_suffices(problem: Problem, tol: float) -> bool:
    """Rounding the data must move the dual norms by less than tol, and squares must not overflow."""
    if any(part.loss.curvature is None for part in problem.segments):
        return False
    largest = max(float(problem.targets.max()), -float(problem.targets.min()))
    weights = [part.weight for part in problem.segments]
    if tol < _FLOAT32_TIGHTEST_TOL or not all(
        _FLOAT32_SMALLEST < size < _FLOAT32_LARGEST for size in (largest, *weights)
    ):
        return False
    typical = float(np.linalg.norm(problem.targets)) / math.sqrt(min(problem.shape))
    rounding = float(np.finfo(np.float32).eps) * typical * max(weights)
    penalties = [block.penalty for block in problem.blocks] + [each.penalty for each in problem.unfoldings]
    return all(rounding < tol * penalty < _FLOAT32_LARGEST_PENALTY_ERROR for penalty in penalties)


def _cold_start(problem: Problem) -> Iterate:
    return Iterate({}, problem.best_intercept())


def _warm_start(problem: Problem, solution: Solution) -> Iterate:
    if not isinstance(solution, Solution):
        raise TypeError("warm_start must be a Solution")
    earlier, iterate = solution._problem, solution._iterate
    if earlier.shape != problem.shape or [rows.tolist() for rows in earlier.column_rows] != [
        rows.tolist() for rows in problem.column_rows
    ]:
        raise ValueError("warm_start must come from views of the same shapes and losses")
    if len({each.tensor_shape for each in earlier.unfoldings + problem.unfoldings}) > 1:
        raise ValueError("warm_start must come from a tensor with the same number of groups")
    if not problem.intercept:
        return replace(iterate, intercept=np.zeros(problem.shape[0]))
    if earlier.intercept:
        return iterate
    # Both algorithms rely on centred blocks when there is an intercept.
    centred: Factors = {
        view: LowRank(part.left, part.right - part.right.mean(axis=1, keepdims=True))
        for view, part in iterate.factors.items()
        if not isinstance(view, str)  # an unfolding's factors cannot be centred so
    }
    return Iterate(centred, problem.best_intercept())
