"""ADMM on the split Z = X₀ + Xₖ + b, with the loss on Z and the multiplier G kept as U = G/μ."""

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from solvers.arrays import Array, inner
from solvers.inputs import require_positive
from solvers.iterate import Iterate
from solvers.pace import Pace
from solvers.problem import Problem
from solvers.spectral import estimate_norm
from solvers.thresholding import Thresholder

_RELAXATION = 1.7
_LARGEST_MU = 1e12
_FARTHEST_BELOW_BALANCE = 30


@dataclass(frozen=True)
class Schedule:
    """The paper's penalty parameter: μ starts at `mu` and grows by `rho` after `inner` primal sweeps."""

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
        self._problem, self._schedule = problem, schedule
        self._intercept = start.intercept
        self._factors = {b.view: start.block(b.view, b.rows, problem.shape[1]) for b in problem.blocks}
        self._thresholders = {view: Thresholder(part, tol) for view, part in self._factors.items()}
        self._dense = {view: part.astype(problem.dtype).dense() for view, part in self._factors.items()}
        self._z = start.prediction(problem)
        self._residual = np.empty_like(self._z)
        self._u = np.empty_like(self._z)
        if start.dual is None:
            problem.gradient(self._z, out=self._u)
        else:
            np.multiply(start.dual, problem.observed, out=self._u)
        self._curvature = sum(
            part.weight * (part.loss.curvature or 1) * (part.rows.stop - part.rows.start)
            for part in problem.segments
        ) / len(self._z)
        self._mu = float(schedule.mu) if schedule else start.mu or self._first_mu(gradient=self._u)
        self._u /= self._mu
        self._steps, self._next_adaptation = 0, 2
        self._balanced: float | None = None
        self._pace = Pace(problem.shape)

    def step(self, slow: bool) -> None:
        if self._schedule is None:
            self._update_blocks()
            self._update_cells(_RELAXATION, update_multiplier=True)
            self._steps += 1
            if self._steps >= self._next_adaptation:
                self._adapt_mu(slow)
                # Ever rarer changes leave long runs at a fixed μ, which convergence needs.
                self._next_adaptation = max(self._steps + 2, int(1.25 * self._steps))
            return
        for sweep in range(self._schedule.inner):
            self._update_blocks()
            self._update_cells(1.0, update_multiplier=sweep == self._schedule.inner - 1)
        self._set_mu(min(self._mu * self._schedule.rho, _LARGEST_MU))

    def _first_mu(self, gradient: Array) -> float:
        """Penalties far below the all-zero threshold leave a small G, and so call for a small μ."""
        if not self._problem.blocks:
            return self._curvature
        block = self._problem.blocks[0]
        threshold = estimate_norm(gradient[block.rows], gradient[block.rows, :0])
        return self._curvature * block.penalty / max(threshold, block.penalty)

    def _adapt_mu(self, slow: bool) -> None:
        """Balance the sizes of G and Z, which makes μ free of the data's units; stay below the curvature.

        If convergence is slow, go lower while the blocks move more than G. That is the case when two
        blocks have nearly the same penalty, since rank then passes between them at a pace of 1/μ.
        """
        primal = self._z
        if self._problem.intercept:
            primal = np.subtract(self._z, self._intercept[:, None], out=self._residual, casting="same_kind")
        dual_size = self._mu * math.sqrt(inner(self._u, self._u))
        if dual_size == 0:
            return
        self._balanced = 1 / (math.sqrt(inner(primal, primal)) / (1.2 * dual_size) + 2 / self._curvature)
        pace = self._pace.ratio(self._mu, self._u, self._dense.values())
        if pace is None or not slow:
            self._set_mu(max(self._balanced, self._mu / 10))
        else:
            moved = self._mu * min(max(math.sqrt(1.4 * pace / self._mu), 0.5), 2)
            self._set_mu(min(max(moved, self._balanced / _FARTHEST_BELOW_BALANCE), self._balanced))

    def _update_blocks(self) -> None:
        """Fit each block in turn to what the others leave of Z − U; keep the rest as the residual."""
        residual = np.subtract(self._z, self._u, out=self._residual)
        for block in self._problem.blocks[1:]:
            residual[block.rows] -= self._dense[block.view]
        if self._problem.intercept:
            # Thresholding keeps rows centred, so the intercept takes the whole mean.
            self._intercept = residual.mean(axis=1)
            residual -= self._intercept[:, None]
        for index, block in enumerate(self._problem.blocks):
            target, dense = residual[block.rows], self._dense[block.view]
            if index:
                target += dense
            part = self._factors[block.view] = self._thresholders[block.view](
                target, block.penalty / self._mu
            )
            target -= np.matmul(part.left, part.right, out=dense)

    def _update_cells(self, relaxation: float, update_multiplier: bool) -> None:
        """Z = prox of the loss at V = M + U, and U = V − Z, with the prediction M over-relaxed."""
        problem = self._problem
        for segment, (y, observed, z, u, v) in problem.chunks(self._z, self._u, self._residual):
            # The residual is Z − U − M, so V = Z + U − relaxation·(residual + U).
            v += u
            v *= -relaxation
            v += u
            v += z
            pull = u if update_multiplier else np.empty_like(u)
            segment.loss.pull(v, y, segment.weight / self._mu, guess=z, out=pull)
            problem.restrict(segment, pull, observed, 1 / self._mu)
            np.subtract(v, pull, out=z)

    def _set_mu(self, mu: float) -> None:
        self._u *= self._mu / mu
        self._mu = mu

    def iterate(self) -> Iterate:
        dual: Array = np.multiply(self._u, self._mu, out=self._residual)
        return Iterate(dict(self._factors), self._intercept, dual, self._balanced or self._mu)
