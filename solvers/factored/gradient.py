"""The loss's gradient G at the present factors: its spectrum, and the lower bound that it proves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from solvers.arrays import Array, gram_in_float64
from solvers.factored import kernels, simd
from solvers.factored.lines import Lines
from solvers.factored.problem import Problem
from solvers.losses import BUILT_IN

_EXACT_SIDE = 64  # up to this many columns, a block's norm comes from all of its singular values
_ENTRIES_AT_ONCE = 100_000


@dataclass(frozen=True)
class Block:
    """A trace-norm term, λ‖diag(1/row_scale) X diag(1/column_scale)‖_*. The scales are zero outside its rectangle."""

    view: int | None  # None for the shared block
    penalty: float
    row_scale: Array  # (n_rows, 1): one over the root of each row's weight
    column_scale: Array  # (n_columns, 1)


@dataclass(frozen=True)
class Gradient:
    """For a block, G̃ = diag(row_scale) G diag(column_scale) is what must have ‖G̃‖₂ ≤ λ."""

    problem: Problem
    losses: Array
    row_factors: Array
    column_factors: Array

    def _slopes(self, lines: Lines, own: Array, other: Array) -> tuple[Array, float]:
        slopes = np.empty_like(lines.values)
        return slopes, sum(lines.run(kernels.find_slopes, lines.views, self.losses, own, other, slopes))

    @cached_property
    def _by_row(self) -> tuple[Array, float]:
        return self._slopes(self.problem.rows.lines, self.row_factors, self.column_factors)

    @cached_property
    def _by_column(self) -> Array:
        return self._slopes(self.problem.columns.lines, self.column_factors, self.row_factors)[0]

    @property
    def loss(self) -> float:
        return self._by_row[1]

    def times(self, block: Block, right: Array) -> Array:
        """G̃ @ right"""
        product = self.problem.rows.lines.times(self._by_row[0], simd.padded(right * block.column_scale))
        product *= block.row_scale
        return product[:, : right.shape[1]]

    def transposed_times(self, block: Block, left: Array) -> Array:
        """G̃ᵀ @ left"""
        product = self.problem.columns.lines.times(self._by_column, simd.padded(left * block.row_scale))
        product *= block.column_scale
        return product[:, : left.shape[1]]

    def norm_along(self, block: Block, right: Array) -> float:
        """A lower bound on ‖G̃‖₂, from orthonormal columns."""
        product = self.times(block, right)
        return float(np.sqrt(np.linalg.eigvalsh(gram_in_float64(product.T)).max(initial=0)))

    def norm(self, block: Block, tol: float, random: np.random.Generator) -> tuple[float, Array]:
        """‖G̃‖₂ by Lanczos's method, which approaches it from below, and the right singular vector."""
        lines, inside = self.problem.rows.lines, np.flatnonzero(block.column_scale)
        shape = len(lines), len(block.column_scale)
        starts = lines.starts.astype(np.int32) if lines.starts[-1] < 2**31 else lines.starts
        matrix = sparse.csr_array((self._by_row[0], lines.indices, starts), shape=shape)
        row_weights, column_scale = np.square(block.row_scale[:, 0]), block.column_scale[inside, 0]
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
        vector[inside] = vectors[:, -1]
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
            axes = [
                (problem.rows, problem.columns, self._by_row[0]),
                (problem.columns, problem.rows, self._by_column),
            ]
            for (axis, across, slopes), ridges in zip(axes, intercept_ridges, strict=True):
                sums = axis.lines.sums(slopes * (axis.lines.indices < across.spans[0].stop))
                value -= scale**2 * np.sum(np.square(sums) / ridges[axis.line_views]) / 2
        return float(value)
