"""The loss's gradient G at the present factors: its spectrum, and the lower bound that it proves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from solvers.arrays import Array
from solvers.factored import kernels, tall
from solvers.factored.factors import Factors, View
from solvers.factored.lines import Lines
from solvers.factored.problem import Problem
from solvers.losses import BUILT_IN

_EXACT_SIDE = 64  # up to this many columns, a block's norm comes from all of its singular values
_ENTRIES_AT_ONCE = 100_000


@dataclass(frozen=True)
class Block:
    """A trace-norm term, λ‖W_r^½ X W_c^½‖_*, where the diagonal matrices W hold the rows' and the columns' weights."""

    view: View
    penalty: float
    inverse_weights: tuple[Array, Array]  # of the rows and of the columns; zero outside the block's rectangle


@dataclass(frozen=True)
class Gradient:
    """For a block, G̃ = W_r^-½ G W_c^-½ within its rectangle is what must have ‖G̃‖₂ ≤ λ.

    Directions are given as factors are, so they are orthonormal under the weights.
    """

    problem: Problem
    losses: Array
    weights: tuple[Array, Array]
    factors: Factors

    def _slopes(self, lines: Lines, own: Array, other: Array) -> tuple[Array, float]:
        slopes = np.empty_like(lines.values)
        return slopes, sum(lines.run(kernels.find_slopes, lines.views, self.losses, own, other, slopes))

    @cached_property
    def _by_row(self) -> tuple[Array, float]:
        return self._slopes(self.problem.rows.lines, self.factors.rows, self.factors.columns)

    @cached_property
    def _by_column(self) -> Array:
        return self._slopes(self.problem.columns.lines, self.factors.columns, self.factors.rows)[0]

    @property
    def loss(self) -> float:
        return self._by_row[1]

    def _times(self, side: int, other: Array) -> Array:
        """G @ column factors for side 0, and Gᵀ @ row factors for side 1."""
        if side:
            return self.problem.columns.lines.times(self._by_column, other)
        return self.problem.rows.lines.times(self._by_row[0], other)

    @cached_property
    def _along_factors(self) -> Array:
        return self._times(0, self.factors.columns)

    def norm_within(self, block: Block) -> float:
        """A lower bound on ‖G̃‖₂, from the directions that the block has."""
        place, roots = self.factors.place(block.view), np.sqrt(self.factors.values[block.view])
        gram = tall.cross(self._along_factors, self._along_factors, block.inverse_weights[0])[place, place]
        return float(np.sqrt(np.linalg.eigvalsh(gram / np.outer(roots, roots)).max(initial=0)))

    def outside(self, block: Block, probes: Array, n_steps: int) -> tuple[Array, Array, Array]:
        """The leading singular triples of −G̃ outside the block's span, by subspace iteration from `probes`."""
        for _ in range(n_steps):
            left = self._across(block, 0, probes)
            left = tall.combine((left, tall.roots(tall.cross(left, left, self.weights[0]))[1]), out=left)
            probes = self._across(block, 1, left)
            p, values, q = tall.svd_of_product(
                np.eye(left.shape[1]), tall.cross(probes, probes, self.weights[1])
            )
            probes = tall.combine((probes, q), out=probes)
        return tall.combine((left, -p), out=left), values, probes

    def _across(self, block: Block, side: int, other: Array) -> Array:
        """G̃'s image of the other side's directions, less its part in the block's span."""
        own, place = (self.factors.rows, self.factors.columns)[side], self.factors.place(block.view)
        image = self._times(side, other)
        within = np.zeros((own.shape[1], image.shape[1]))
        within[place] = tall.cross(own, image)[place] / self.factors.values[block.view][:, None]
        image *= block.inverse_weights[side][:, None]
        return (
            tall.combine((image, np.eye(image.shape[1])), (own, -within), out=image)
            if within.any()
            else image
        )

    def norm(self, block: Block, tol: float, random: np.random.Generator) -> tuple[float, Array]:
        """‖G̃‖₂ by Lanczos's method, which approaches it from below, and the column direction that has it."""
        lines, inside = self.problem.rows.lines, np.flatnonzero(block.inverse_weights[1])
        shape = len(lines), len(self.problem.columns.lines)
        starts = lines.starts.astype(np.int32) if lines.starts[-1] < 2**31 else lines.starts
        matrix = sparse.csr_array((self._by_row[0], lines.indices, starts), shape=shape)
        row_weights, column_scale = block.inverse_weights[0], np.sqrt(block.inverse_weights[1][inside])
        vector = np.zeros(shape[1], np.float32)

        def gram_times(own: Array) -> Array:
            vector[inside] = column_scale * own.ravel()
            return (column_scale * (matrix.T @ (row_weights * (matrix @ vector)))[inside]).astype(np.float64)

        start = random.normal(size=len(inside))
        if len(inside) <= _EXACT_SIDE:
            squares, vectors = np.linalg.eigh(
                np.column_stack([gram_times(each) for each in np.eye(len(inside))])
            )
        elif not gram_times(start).any():  # ARPACK fails on a zero matrix
            squares, vectors = np.zeros(1), start[:, None]
        else:
            gram = LinearOperator((len(inside),) * 2, gram_times, dtype=np.float64)
            squares, vectors = eigsh(gram, 1, which="LA", v0=start, tol=tol)
        vector[inside] = column_scale * vectors[:, -1]
        return float(np.sqrt(max(squares[-1], 0))), vector

    def dual_value(self, scale: float, intercept_ridges: tuple[Array, Array] | None) -> float:
        """At scale·G, which the caller knows to satisfy every block's ‖G̃‖₂ ≤ λ."""
        problem, lines, value = self.problem, self.problem.rows.lines, 0.0
        for start in range(0, len(lines.values), _ENTRIES_AT_ONCE):
            part = slice(start, start + _ENTRIES_AT_ONCE)
            for view, name in enumerate(problem.losses):
                own, weight = lines.views[part] == view, problem.weights[view]
                slopes = self._by_row[0][part][own].astype(np.float64) * (scale / weight)
                conjugates = BUILT_IN[name].conjugate(slopes, lines.values[part][own].astype(np.float64))
                value -= weight * (conjugates.sum() - problem.offsets[view] * slopes.sum())
        if intercept_ridges:  # the conjugate of ½ρb² is g²/2ρ, where g sums the slopes that b shifts
            for side, axis in enumerate((problem.rows, problem.columns)):
                sums = (self._times(1, self.factors.rows) if side else self._along_factors)[:, side].astype(
                    float
                )
                value -= scale**2 * np.sum(np.square(sums) / intercept_ridges[side][axis.line_views]) / 2
        return float(value)
