"""The iterate: the intercepts, and every block as U diag(s) Vᵀ, side by side in two matrices."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from solvers.arrays import Array, gram_in_float64
from solvers.factored import simd
from solvers.factored.gradient import Block
from solvers.factored.problem import Problem

# A row's intercept multiplies a column factor that is fixed at one, and the other way round.
ROW_INTERCEPT, COLUMN_INTERCEPT, N_INTERCEPTS = 0, 1, 2

_NEGLIGIBLE = 1e-5  # of the largest singular value; float32 cannot tell its direction


@dataclass(frozen=True)
class Spectrum:
    """A block's singular value decomposition, with the rows and columns scaled by the roots of their weights."""

    left: Array  # (n_rows, rank), orthonormal
    values: Array  # (rank,)
    right: Array  # (n_columns, rank), orthonormal

    @classmethod
    def of_product(cls, left: Array, right: Array) -> Self:
        """Of left @ right.T, through the two Gram matrices."""
        (left_root, left_inverse), (right_root, right_inverse) = gram_roots(left), gram_roots(right)
        turn, values, back = np.linalg.svd(left_root.T @ right_root, full_matrices=False)
        kept = values > _NEGLIGIBLE * values.max(initial=0)
        mixes = (
            (left_inverse @ turn[:, kept]).astype(np.float32),
            (right_inverse @ back.T[:, kept]).astype(np.float32),
        )
        return cls(left @ mixes[0], values[kept], right @ mixes[1])

    def __getitem__(self, kept: Array | slice) -> Self:
        return type(self)(self.left[:, kept], self.values[kept], self.right[:, kept])


def gram_roots(matrix: Array) -> tuple[Array, Array]:
    """R with matrixᵀ matrix = RRᵀ, and W such that matrix @ W is orthonormal and matrix = matrix @ W @ Rᵀ."""
    squares, axes = np.linalg.eigh(gram_in_float64(matrix.T))
    kept = squares > _NEGLIGIBLE**2 * squares.max(initial=0)
    return axes[:, kept] * np.sqrt(squares[kept]), axes[:, kept] / np.sqrt(squares[kept])


@dataclass
class Factors:
    """A prediction is the product of a row of each matrix, plus its view's offset."""

    rows: Array  # (n_rows, width)
    columns: Array  # (n_columns, width)
    places: dict[int | None, slice] = field(default_factory=dict)  # of each block, by its view

    @classmethod
    def zero(cls, problem: Problem) -> Self:
        rows, columns = (
            simd.zeros(len(axis.lines), N_INTERCEPTS) for axis in (problem.rows, problem.columns)
        )
        rows[problem.rows.spans[0], COLUMN_INTERCEPT] = columns[problem.columns.spans[0], ROW_INTERCEPT] = 1
        return cls(rows, columns)

    def rank(self, view: int | None) -> int:
        place = self.places.get(view, slice(0, 0))
        return int(place.stop - place.start)

    def of_the_table(self, problem: Problem) -> tuple[Array, Array]:
        """Copies of the table's own rows and columns, with the intercepts, the shared block and its own."""
        kept = slice(N_INTERCEPTS + self.rank(None) + self.rank(0))
        return self.rows[problem.rows.spans[0], kept].copy(), self.columns[
            problem.columns.spans[0], kept
        ].copy()

    def spectrum(self, block: Block) -> Spectrum:
        place = self.places.get(block.view, slice(0))
        left = self.rows[:, place] * _inverse(block.row_scale)
        return Spectrum.of_product(left, self.columns[:, place] * _inverse(block.column_scale))

    def with_spectra(self, blocks: list[Block], spectra: list[Spectrum]) -> Self:
        """The same intercepts, and each block as U√s and V√s, for which ½(‖U‖² + ‖V‖²) is its trace norm."""
        edges = np.cumsum([N_INTERCEPTS, *(len(each.values) for each in spectra)]).tolist()
        new = type(self)(simd.zeros(len(self.rows), edges[-1]), simd.zeros(len(self.columns), edges[-1]))
        new.rows[:, :N_INTERCEPTS] = self.rows[:, :N_INTERCEPTS]
        new.columns[:, :N_INTERCEPTS] = self.columns[:, :N_INTERCEPTS]
        for index, (block, spectrum) in enumerate(zip(blocks, spectra, strict=True)):
            place = new.places[block.view] = slice(edges[index], edges[index + 1])
            roots = np.sqrt(spectrum.values).astype(np.float32)
            new.rows[:, place] = spectrum.left * roots * block.row_scale
            new.columns[:, place] = spectrum.right * roots * block.column_scale
        return new


def _inverse(scale: Array) -> Array:
    return np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
