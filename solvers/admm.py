"""ADMM on the split Z = X₀ + Xₖ + b, with the loss on Z and the multiplier G kept as U = G/μ.

References:
    Boyd, Parikh, Chu, Peleato and Eckstein, "Distributed optimization and statistical learning via the
    alternating direction method of multipliers", Foundations and Trends in Machine Learning 3(1), 2011.

    For over-relaxation: Eckstein and Bertsekas, "On the Douglas-Rachford splitting method and the proximal
    point algorithm for maximal monotone operators", Mathematical Programming 55, 1992.
"""

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from solvers import cells
from solvers.arrays import Array, inner
from solvers.inputs import require_positive
from solvers.iterate import Factors, Iterate
from solvers.pace import Pace
from solvers.problem import Problem
from solvers.routes import Route, cheapest_route
from solvers.spectral import estimate_norm

_RELAXATION = 1.7  # 1 is plain ADMM and 2 the limit of stability; 1.5 to 1.8 usually saves iterations
_LARGEST_MU = 1e12  # keeps a schedule's geometric growth finite

# The rule for μ is ours, and its numbers are empirical. They change the iteration count, not the optimum.
# Too large a μ freezes the blocks; too small a one is slow to make them agree with Z.
_CURVATURE_OVER_MU = 2  # at least; weak signals would otherwise send ‖G‖/‖Z‖, and μ, without bound
_PACE_GAIN = 1.4  # μ over ‖ΔG‖/‖ΔX‖, once convergence is slow
_LARGEST_PACE_FACTOR = 2  # a change follows the pace only this far, since the pace is noisy
_LARGEST_BALANCE_DROP = 10  # the first iterates say little about the final sizes
_FARTHEST_BELOW_BALANCE = 30
_CANCELLED = 0.01  # a difference of squares that leaves less has lost too many digits
_SHORTEST_ADAPTATION_WAIT = 2  # steps
_ADAPTATION_WAIT_GROWTH = 1.25  # ever rarer changes leave long runs at a fixed μ, which convergence needs


@dataclass(frozen=True)
class Schedule:
    """The paper's rule for ADMM's penalty parameter μ, in place of the adaptive one.

    It is for reproducing the paper. A μ that keeps growing freezes the iterates short of the optimum.

    Args:
        mu: The first μ.
        rho: The factor by which μ grows in each iteration; 1 keeps it fixed.
        inner: Sweeps over the blocks before each update of the multiplier.

    Raises:
        ValueError: If `mu` is not positive, `rho` is below 1, or `inner` is not a whole number from 1 up.

    Example:
        >>> from solvers import Penalties, Schedule, View, solve
        >>> views = [View([[1, 2], [2, 4], [3, 6]])]
        >>> solve(views, Penalties(shared=1.0), schedule=Schedule(mu=0.5)).converged
        True
    """

    mu: float = 1.0
    rho: float = 1.0
    inner: int = 1

    def __post_init__(self) -> None:
        require_positive("mu", self.mu)
        if require_positive("rho", self.rho) < 1:
            raise ValueError(f"rho must be at least 1, not {self.rho}")
        if not isinstance(self.inner, Integral) or self.inner < 1:
            raise ValueError(f"inner must be a whole number of at least 1, not {self.inner!r}")


class Admm:
    def __init__(self, problem: Problem, start: Iterate, tol: float, schedule: Schedule | None) -> None:
        self._problem, self._schedule, self._tol = problem, schedule, tol
        self._intercept = start.intercept
        # The blocks, or None while only the route knows them.
        self._known: Factors | None = {
            b.view: start.block(b.view, b.rows, problem.shape[1]) for b in problem.blocks
        }
        self._known |= {each.name: start.unfolded(each) for each in problem.unfoldings}
        self._route: Route | None = None
        self._z = start.prediction(problem)
        self._u, self._target = np.empty_like(self._z), np.empty(0)
        if start.dual is None:
            problem.gradient(self._z, out=self._u)
        else:
            np.multiply(start.dual, problem.observed, out=self._u)
            self._u *= start.dual_unit
        self._curvature = sum(
            part.weight * (part.loss.curvature or 1) * (part.rows.stop - part.rows.start)
            for part in problem.segments
        ) / len(self._z)
        self._mu = float(schedule.mu) if schedule else start.mu or self._first_mu(gradient=self._u)
        self._u /= self._mu
        self._steps, self._next_adaptation = 0, _SHORTEST_ADAPTATION_WAIT
        self._balanced: float | None = None
        self._pace = Pace(problem.shape)

    def step(self, slow: bool) -> None:
        if self._schedule is None:
            self._update_cells(self._fit_blocks(slow), self._u, _RELAXATION)
            self._steps += 1
            if self._steps >= self._next_adaptation:
                self._adapt_mu(slow)
                self._next_adaptation = max(
                    self._steps + _SHORTEST_ADAPTATION_WAIT, int(_ADAPTATION_WAIT_GROWTH * self._steps)
                )
            return
        for sweep in range(self._schedule.inner):
            is_last = sweep == self._schedule.inner - 1
            self._update_cells(self._fit_blocks(slow), self._u if is_last else self._u.copy(), 1.0)
        self._set_mu(min(self._mu * self._schedule.rho, _LARGEST_MU))

    def _first_mu(self, gradient: Array) -> float:
        """Penalties far below the all-zero threshold leave a small G, and so call for a small μ."""
        blocks, unfoldings = self._problem.blocks, self._problem.unfoldings
        if blocks:
            penalty, matrix = blocks[0].penalty, gradient[blocks[0].rows]
        elif unfoldings:
            penalty, matrix = unfoldings[0].penalty, unfoldings[0].unfold(gradient)
        else:
            return self._curvature
        return self._curvature * penalty / max(estimate_norm(matrix, matrix[:, :0]), penalty)

    def _adapt_mu(self, slow: bool) -> None:
        """Balance the sizes of G and Z, which makes μ free of the data's units; stay below the curvature.

        If convergence is slow, go lower while the blocks move more than G. That is the case when two
        blocks have nearly the same penalty, since rank then passes between them at a pace of 1/μ.
        """
        dual_size = self._mu * math.sqrt(inner(self._u, self._u))
        if dual_size == 0:
            return
        primal_size = self._size_about_the_intercept()
        self._balanced = 1 / (primal_size / dual_size + _CURVATURE_OVER_MU / self._curvature)
        pace = self._pace.ratio(self._mu, self._u, self._factors()) if slow else None
        if pace is None:
            self._set_mu(max(self._balanced, self._mu / _LARGEST_BALANCE_DROP))
        else:
            halfway = math.sqrt(_PACE_GAIN * pace / self._mu)  # to the target, on a log scale
            moved = self._mu * min(max(halfway, 1 / _LARGEST_PACE_FACTOR), _LARGEST_PACE_FACTOR)
            self._set_mu(min(max(moved, self._balanced / _FARTHEST_BELOW_BALANCE), self._balanced))

    def _size_about_the_intercept(self) -> float:
        """‖Z − b‖. Z − U has the row means b, and U's are next to zero."""
        whole = inner(self._z, self._z)
        rest = whole - self._problem.shape[1] * inner(self._intercept, self._intercept)
        if rest < _CANCELLED * whole:
            rest = sum(
                inner(row - mean, row - mean) for row, mean in zip(self._z, self._intercept, strict=True)
            )
        return math.sqrt(rest)

    def _fit_blocks(self, slow: bool) -> Array:
        """The sum of the blocks, fitted to Z − U."""
        ranks = self._route.ranks if self._route else [part.rank for part in self._factors().values()]
        cheapest = cheapest_route(self._problem, ranks, slow)
        if not isinstance(self._route, cheapest):
            start, self._route = self._factors(), None  # frees its arrays first
            self._route = cheapest(self._problem, start, self._tol)
        self._known = None
        self._target = self._target if self._target.size else np.empty_like(self._z)
        self._intercept = cells.aim(self._problem, self._z, self._u, self._target)
        return self._route.fit(self._target, self._mu)

    def _update_cells(self, fitted: Array, u: Array, relaxation: float) -> None:
        cells.update(self._problem, self._z, u, fitted, self._intercept, self._mu, relaxation)

    def _factors(self) -> Factors:
        if self._known is None:
            self._known = self._route.factors() if self._route else {}
        return self._known

    def _set_mu(self, mu: float) -> None:
        self._u *= self._mu / mu
        self._mu = mu

    def iterate(self) -> Iterate:
        factors = self._factors()
        self._target = np.empty(0)  # makes room for the look at the gap
        return Iterate(factors, self._intercept, self._u, self._mu, self._balanced or self._mu)
