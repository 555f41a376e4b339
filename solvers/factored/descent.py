"""The algorithm: rounds of alternating ridge regressions, each followed by a look at the gradient's spectrum."""

import math
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Array
from solvers.factored import kernels, simd
from solvers.factored.factors import COLUMN_INTERCEPT, N_INTERCEPTS, ROW_INTERCEPT, Factors, View
from solvers.factored.gradient import Block, Gradient
from solvers.factored.problem import Axis, Problem
from solvers.inputs import Penalties, per_view

_SWEEPS = 2  # a round, over the rows and the columns
_PROBES = simd.LANES  # directions that are watched outside each block; so many cost no more than one
_FIRST_POWER_STEPS = 3
_FRESH_SHARE = 0.01  # of random directions in the probes, so that none is lost for good
_FULL_STEP = 0.6  # if the best length is above ½, a step of length 1 still descends
_STALLED = 0.02  # of the tolerance: a round that gains less, at the greatest rank allowed, is the last
_NO_LIMIT = 1e30
_THRESHOLD_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Progress:
    objective: float
    gap: float  # relative to the objective
    n_iter: int


class Descent:
    """It keeps its factors from one call of `solve` to the next, which makes a path over the penalties warm."""

    def __init__(self, problem: Problem, intercepts: tuple[float, float] | None, count_power: float) -> None:
        """`intercepts` are the ridges of the rows' and the columns'. A side table's ridge is its weight."""
        self.problem, self.factors = problem, Factors.zero(problem)
        self._weights = problem.rows.weights(count_power), problem.columns.weights(count_power)
        self._intercept_ridges = intercepts and (
            np.array([intercepts[0], *problem.weights[1:]]),
            np.array([intercepts[1], *problem.weights[1:]]),
        )
        self._losses, self._random = self._loss_table(Penalties()), np.random.default_rng(0)
        self._probes: dict[View, Array] = {}
        self._outside_norms: dict[View, float] = {}  # as last estimated

    def zero_thresholds(self, views: list[View]) -> list[float]:
        """For each block, the penalty from which it is zero if all others are. Call it before `solve`."""
        for _ in range(_SWEEPS + 1):
            self._sweep([])
        gradient = self._gradient()
        return [gradient.norm(self._block(view, 1), _THRESHOLD_TOLERANCE, self._random)[0] for view in views]

    def solve(
        self, penalties: Penalties, tol: float, max_rank: int, max_iter: int, certify: bool = True
    ) -> Progress:
        """Without `certify`, the gap rests on a cheap estimate of ‖G‖₂ that may be too low."""
        self._losses, blocks = self._loss_table(penalties), self._blocks(penalties)
        views, last_objective = [block.view for block in blocks], math.inf
        self.factors = self.factors.balanced(views, self._weights, max_rank)
        for n_iter in range(1, max_iter + 1):
            for _ in range(_SWEEPS):
                self._sweep(blocks)
            self.factors = self.factors.balanced(views, self._weights, max_rank)
            gradient = self._gradient()
            trace_penalty = sum(each.penalty * self.factors.values[each.view].sum() for each in blocks)
            objective = float(gradient.loss + trace_penalty + self._intercept_penalty())
            new, scale = self._look_around(gradient, blocks, max_rank)
            is_full = any(self.factors.rank(view) >= max_rank for view in views)
            is_last = n_iter == max_iter or (
                is_full and last_objective - objective < _STALLED * tol * objective
            )
            # Ever dearer gaps: what shrinking G costs at a stationary point, the dual's, and that at Lanczos's norm.
            gap = (1 - scale) * trace_penalty / max(objective, 1e-30)
            if gap <= tol:
                gap = self._gap(gradient, scale, objective)
            if certify and (gap <= tol or is_last):
                gap = self._gap(gradient, self._proved_scale(gradient, blocks, tol), objective)
            if gap <= tol or is_last:
                break
            del gradient
            self._resize(blocks, new)
            last_objective = objective
        return Progress(objective, float(gap), n_iter)

    def _loss_table(self, penalties: Penalties) -> Array:
        problem = self.problem
        limits = np.minimum(per_view("sparse", penalties.sparse, len(problem.losses)), _NO_LIMIT)
        is_logistic = np.array(problem.losses) == "logistic"
        if (limits[is_logistic] < _NO_LIMIT).any():
            raise ValueError("a table with the logistic loss can have no sparse penalty")
        return np.column_stack([problem.weights, limits, problem.offsets, is_logistic]).astype(
            np.float32, order="C"
        )

    def _blocks(self, penalties: Penalties) -> list[Block]:
        """Without those that must be zero, since their constraint on G follows from another's."""
        shared = math.inf if penalties.shared is None else float(penalties.shared)
        specific = per_view("specific", penalties.specific, len(self.problem.losses))
        blocks = [self._block(view, penalty) for view, penalty in enumerate(specific) if penalty < shared]
        has_shared = shared < math.inf and shared <= math.hypot(*specific)
        return [self._block(None, shared), *blocks] if has_shared else blocks

    def _block(self, view: View, penalty: float) -> Block:
        rows, columns = np.zeros_like(self._weights[0]), np.zeros_like(self._weights[1])
        for inverse, axis, weights in zip(
            (rows, columns), (self.problem.rows, self.problem.columns), self._weights, strict=True
        ):
            span = slice(None) if view is None else axis.spans[view]
            inverse[span] = 1 / weights[span]
        return Block(view, penalty, (rows, columns))

    def _sweep(self, blocks: list[Block]) -> None:
        rows, columns = self.factors.rows, self.factors.columns
        self._update(self.problem.rows, ROW_INTERCEPT, rows, columns, blocks)
        self._update(self.problem.columns, COLUMN_INTERCEPT, columns, rows, blocks)

    def _update(self, axis: Axis, side: int, own: Array, other: Array, blocks: list[Block]) -> None:
        penalties, ridges = (simd.zeros(len(axis.spans), own.shape[1]) for _ in range(2))
        for block in blocks:
            views = slice(None) if block.view is None else axis.line_views[axis.spans[block.view].start]
            penalties[views, self.factors.place(block.view)] = block.penalty
        if self._intercept_ridges:
            ridges[:, side] = self._intercept_ridges[side]
        regularisation = self._weights[side], axis.line_views, penalties, ridges
        axis.lines.run(kernels.update_factors, axis.lines.views, self._losses, own, other, *regularisation)

    def _gradient(self) -> Gradient:
        return Gradient(self.problem, self._losses, self._weights, self.factors)

    def _intercept_penalty(self) -> float:
        if not self._intercept_ridges:
            return 0.0
        axes = [(self.problem.rows, self.factors.rows), (self.problem.columns, self.factors.columns)]
        ridges = [self._intercept_ridges[side][axis.line_views] for side, (axis, _) in enumerate(axes)]
        return (
            sum(
                float(ridges[side] @ np.square(own[:, side], dtype=float))
                for side, (_, own) in enumerate(axes)
            )
            / 2
        )

    def _look_around(
        self, gradient: Gradient, blocks: list[Block], max_rank: int
    ) -> tuple[dict[View, tuple[Array, Array]], float]:
        """The directions to add to each block, and an estimate of the largest s ≤ 1 with ‖sG̃‖₂ ≤ λ in every block."""
        new, scale = {}, 1.0
        for block in blocks:
            room, norm = max_rank - self.factors.rank(block.view), gradient.norm_within(block)
            new[block.view] = self.factors.rows[:, :0], self.factors.columns[:, :0]
            if room or block.view not in self._outside_norms:
                left, values, right = gradient.outside(block, *self._probes_of(block))
                self._probes[block.view] = right[:, : len(values)]
                self._outside_norms[block.view] = values.max(initial=0)
                count = min(np.count_nonzero(values > block.penalty), room)
                new[block.view] = left[:, :count], right[:, :count]
            scale = min(scale, block.penalty / max(norm, self._outside_norms[block.view], block.penalty))
        return new, scale

    def _probes_of(self, block: Block) -> tuple[Array, int]:
        """Column directions for the subspace iteration to go on from, and the steps that it needs."""
        inverse_weights, known = block.inverse_weights[1], self._probes.get(block.view)
        probes = simd.padded(self._random.standard_normal((len(inverse_weights), _PROBES), np.float32))
        probes *= np.sqrt(inverse_weights / np.count_nonzero(inverse_weights))[:, None]
        if known is None:
            return probes, _FIRST_POWER_STEPS
        probes *= _FRESH_SHARE
        probes[:, : known.shape[1]] += known
        return probes, 1

    def _proved_scale(self, gradient: Gradient, blocks: list[Block], tol: float) -> float:
        scale = 1.0
        for block in blocks:
            norm, direction = gradient.norm(block, tol / 2, self._random)
            scale = min(scale, block.penalty / max(norm, gradient.norm_within(block), block.penalty))
            # The probes may have missed that direction.
            self._probes[block.view] = np.column_stack([direction, self._probes[block.view]])[:, :_PROBES]
        return scale

    def _gap(self, gradient: Gradient, scale: float, objective: float) -> float:
        return max(objective - gradient.dual_value(scale, self._intercept_ridges), 0) / max(objective, 1e-30)

    def _resize(self, blocks: list[Block], new: dict[View, tuple[Array, Array]]) -> None:
        """A projected Newton step on all singular values, which lets the new directions in and drops dead ones.

        Ridge regressions alone would take very long to grow a small singular value, or to shrink one to zero.
        """
        old = self.factors
        self.factors = old.joined(new) if any(left.size for left, _ in new.values()) else old
        multiples = np.zeros(N_INTERCEPTS + sum(map(len, self.factors.values.values())))
        multiples[:N_INTERCEPTS], penalties = 1, np.zeros_like(multiples)
        for block in blocks:
            place = self.factors.place(block.view)
            multiples[place][: old.rank(block.view)] = 1
            penalties[place] = block.penalty * self.factors.values[block.view]
        del old

        (slopes, curvatures), _ = self._expansion(multiples, np.zeros_like(multiples))
        slopes += penalties
        step = np.maximum(-slopes / np.maximum(curvatures, 1e-30), -multiples)
        step[:N_INTERCEPTS] = 0
        # The step takes each curvature alone. Along it, any length below twice the best lowers the objective.
        best_length = -(slopes @ step) / max(self._expansion(multiples, step)[1], 1e-30)
        self.factors = self.factors.scaled(
            multiples + step * (1 if best_length > _FULL_STEP else best_length)
        )

    def _expansion(self, multiples: Array, direction: Array) -> tuple[Array, float]:
        lines, vectors = self.problem.rows.lines, (simd.padded(each[None]) for each in (multiples, direction))
        parts = lines.run(
            kernels.expand_in_multiples,
            lines.views,
            self._losses,
            self.factors.rows,
            self.factors.columns,
            *vectors,
        )
        sums = np.array([part[0] for part in parts], np.float64).sum(axis=0)
        return sums[:, : len(multiples)], sum(part[1] for part in parts)
