"""The algorithm: rounds of alternating ridge regressions, each followed by a look at the gradient's spectrum."""

import math
from dataclasses import dataclass, replace

import numpy as np

from solvers.arrays import Array
from solvers.factored import kernels, simd
from solvers.factored.factors import (
    COLUMN_INTERCEPT,
    N_INTERCEPTS,
    ROW_INTERCEPT,
    Factors,
    Spectrum,
    gram_roots,
)
from solvers.factored.gradient import Block, Gradient
from solvers.factored.problem import Axis, Problem
from solvers.inputs import Penalties, per_view

_SWEEPS = 2  # a round, over the rows and the columns
_PROBES = simd.LANES  # directions that are watched outside each block; so many cost no more than one
_FIRST_POWER_STEPS = 3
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
        self._probes: dict[int | None, Array] = {}

    def zero_thresholds(self, views: list[int | None]) -> list[float]:
        """For each block, the penalty from which it is zero if all others are. Call it before `solve`."""
        for _ in range(2 * _SWEEPS):
            self._sweep([])
        gradient = self._gradient()
        return [gradient.norm(self._block(view, 1), _THRESHOLD_TOLERANCE, self._random)[0] for view in views]

    def solve(
        self, penalties: Penalties, tol: float, max_rank: int, max_iter: int, certify: bool = True
    ) -> Progress:
        """Without `certify`, the gap rests on a cheap estimate of ‖G‖₂ that may be too low."""
        self._losses, blocks = self._loss_table(penalties), self._blocks(penalties)
        last_objective = math.inf
        self._balance(blocks, max_rank)
        for n_iter in range(1, max_iter + 1):
            for _ in range(_SWEEPS):
                self._sweep(blocks)
            spectra, gradient = self._balance(blocks, max_rank), self._gradient()
            objective = gradient.loss + self._penalty(blocks, spectra)
            outside = [self._outside(gradient, *pair) for pair in zip(blocks, spectra, strict=True)]
            norms = [
                max(gradient.norm_along(block, spectrum.right), new.values.max(initial=0))
                for block, spectrum, new in zip(blocks, spectra, outside, strict=True)
            ]
            is_full = any(len(each.values) >= max_rank for each in spectra)
            is_last = n_iter == max_iter or (
                is_full and last_objective - objective < _STALLED * tol * objective
            )
            gap = self._gap(gradient, blocks, norms, objective)
            if certify and (gap <= tol or is_last):
                norms = [
                    max(norm, self._norm(gradient, block, tol))
                    for block, norm in zip(blocks, norms, strict=True)
                ]
                gap = self._gap(gradient, blocks, norms, objective)
            if gap <= tol or is_last:
                break
            del gradient
            self._resize(blocks, spectra, outside, max_rank)
            last_objective = objective
        return Progress(objective, gap, n_iter)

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

    def _block(self, view: int | None, penalty: float) -> Block:
        scales = []
        for axis, weights in zip((self.problem.rows, self.problem.columns), self._weights, strict=True):
            span, scale = slice(None) if view is None else axis.spans[view], np.zeros_like(weights)
            scale[span] = weights[span] ** -0.5
            scales.append(scale[:, None])
        return Block(view, penalty, *scales)

    def _sweep(self, blocks: list[Block]) -> None:
        rows, columns = self.factors.rows, self.factors.columns
        self._update(self.problem.rows, ROW_INTERCEPT, rows, columns, blocks)
        self._update(self.problem.columns, COLUMN_INTERCEPT, columns, rows, blocks)

    def _update(self, axis: Axis, side: int, own: Array, other: Array, blocks: list[Block]) -> None:
        penalties, ridges = (simd.zeros(len(axis.spans), own.shape[1]) for _ in range(2))
        for block in blocks:
            views = slice(None) if block.view is None else axis.line_views[axis.spans[block.view].start]
            penalties[views, self.factors.places[block.view]] = block.penalty
        if self._intercept_ridges:
            ridges[:, side] = self._intercept_ridges[side]
        regularisation = self._weights[side], axis.line_views, penalties, ridges
        axis.lines.run(kernels.update_factors, axis.lines.views, self._losses, own, other, *regularisation)

    def _balance(self, blocks: list[Block], max_rank: int) -> list[Spectrum]:
        spectra = [self.factors.spectrum(block)[:max_rank] for block in blocks]
        self.factors = self.factors.with_spectra(blocks, spectra)
        return spectra

    def _gradient(self) -> Gradient:
        return Gradient(self.problem, self._losses, self.factors.rows, self.factors.columns)

    def _penalty(self, blocks: list[Block], spectra: list[Spectrum]) -> float:
        total = sum(
            block.penalty * spectrum.values.sum() for block, spectrum in zip(blocks, spectra, strict=True)
        )
        if self._intercept_ridges:
            axes = [(self.problem.rows, self.factors.rows), (self.problem.columns, self.factors.columns)]
            for side, (axis, factors) in enumerate(axes):
                total += (
                    self._intercept_ridges[side][axis.line_views]
                    @ np.square(factors[:, side], dtype=float)
                    / 2
                )
        return float(total)

    def _outside(self, gradient: Gradient, block: Block, spectrum: Spectrum) -> Spectrum:
        """The leading part of −G̃ outside the block's span, by one step of a subspace iteration that runs on."""
        n_steps = 1 if block.view in self._probes else _FIRST_POWER_STEPS
        probes = self._random.standard_normal((len(block.column_scale), _PROBES), np.float32)
        known = self._probes.get(block.view, probes[:, :0])[:, :_PROBES]
        probes[:, : known.shape[1]] = known * np.float32(len(probes) ** 0.5)
        for _ in range(n_steps):
            left = _orthonormal(
                _without(gradient.times(block, _without(probes, spectrum.right)), spectrum.left)
            )
            right = _without(gradient.transposed_times(block, left), spectrum.right)
            probes = _orthonormal(right)
        found = Spectrum.of_product(left, -right)
        self._probes[block.view] = found.right
        return found

    def _norm(self, gradient: Gradient, block: Block, tol: float) -> float:
        norm, vector = gradient.norm(block, tol / 2, self._random)
        self._probes[block.view] = np.column_stack(
            [vector, self._probes[block.view]]
        )  # in case they missed it
        return norm

    def _gap(self, gradient: Gradient, blocks: list[Block], norms: list[float], objective: float) -> float:
        scale = min([1.0, *(block.penalty / norm for block, norm in zip(blocks, norms, strict=True) if norm)])
        return max(objective - gradient.dual_value(scale, self._intercept_ridges), 0) / max(objective, 1e-30)

    def _resize(
        self, blocks: list[Block], spectra: list[Spectrum], outside: list[Spectrum], max_rank: int
    ) -> None:
        """A projected Newton step on all singular values. It adds directions along which ‖G̃‖ > λ, and drops dead ones.

        Ridge regressions alone would take very long to grow a small singular value, or to shrink one to zero.
        """
        joined, sizes, penalties = [], [np.ones(N_INTERCEPTS)], [np.zeros(N_INTERCEPTS)]
        for block, old, new in zip(blocks, spectra, outside, strict=True):
            new = new[new.values > block.penalty][: max_rank - len(old.values)]
            sizes.append(np.r_[old.values, np.zeros(len(new.values))])
            penalties.append(np.full(len(sizes[-1]), block.penalty))
            ones = np.ones(len(sizes[-1]))
            joined.append(Spectrum(np.hstack([old.left, new.left]), ones, np.hstack([old.right, new.right])))
        units, size = self.factors.with_spectra(blocks, joined), np.concatenate(sizes)

        (slopes, curvatures), _ = self._expansion(units, size, np.zeros_like(size))
        slopes += np.concatenate(penalties)
        step = np.maximum(-slopes / np.maximum(curvatures, 1e-30), -size)
        step[:N_INTERCEPTS] = 0
        # The step takes each curvature alone. Along it, any length below twice the best lowers the objective.
        best_length = -(slopes @ step) / max(self._expansion(units, size, step)[1], 1e-30)
        size += step * (1 if best_length > 0.6 else best_length)

        resized = [
            replace(each, values=size[units.places[block.view]])
            for block, each in zip(blocks, joined, strict=True)
        ]
        self.factors = self.factors.with_spectra(blocks, [each[each.values > 0] for each in resized])

    def _expansion(self, units: Factors, multiples: Array, direction: Array) -> tuple[Array, float]:
        lines, vectors = self.problem.rows.lines, (simd.padded(each[None]) for each in (multiples, direction))
        parts = lines.run(
            kernels.expand_in_multiples, lines.views, self._losses, units.rows, units.columns, *vectors
        )
        sums = np.array([part[0] for part in parts], np.float64).sum(axis=0)
        return sums[:, : len(multiples)], sum(part[1] for part in parts)


def _without(matrix: Array, basis: Array) -> Array:
    return matrix - basis @ (basis.T @ matrix)


def _orthonormal(matrix: Array) -> Array:
    return matrix @ gram_roots(matrix)[1].astype(np.float32)
