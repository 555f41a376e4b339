"""The iterate: the intercepts and every block's factors, side by side in two matrices."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from solvers.arrays import Array
from solvers.factored import simd, tall
from solvers.factored.problem import Problem

# A row's intercept multiplies a column factor that is fixed at one, and the other way round.
ROW_INTERCEPT, COLUMN_INTERCEPT, N_INTERCEPTS = 0, 1, 2

View = int | None  # of a block; None is the shared one


@dataclass(frozen=True)
class Factors:
    """A prediction is the product of a row of each matrix, plus its view's offset.

    Once balanced, a block is U√s and V√s for its singular values s, where U and V are orthonormal under the weights of
    the rows and columns. Then ½(‖U√s‖² + ‖V√s‖²) is its trace norm. A block's factors are zero outside its rectangle.
    """

    rows: Array  # (n_rows, width)
    columns: Array  # (n_columns, width)
    values: dict[View, Array] = field(default_factory=dict)  # each block's s, in the order of their places

    @classmethod
    def zero(cls, problem: Problem) -> Self:
        rows, columns = (
            simd.zeros(len(axis.lines), N_INTERCEPTS) for axis in (problem.rows, problem.columns)
        )
        rows[problem.rows.spans[0], COLUMN_INTERCEPT] = columns[problem.columns.spans[0], ROW_INTERCEPT] = 1
        return cls(rows, columns)

    @property
    def width(self) -> int:
        return int(self.rows.shape[1])

    def rank(self, view: View) -> int:
        return len(self.values.get(view, ()))

    def place(self, view: View) -> slice:
        start = N_INTERCEPTS
        for each, values in self.values.items():
            if each == view:
                return slice(start, start + len(values))
            start += len(values)
        return slice(0, 0)

    def of_the_table(self, problem: Problem) -> tuple[Array, Array]:
        """Copies of the table's own rows and columns, with the intercepts, the shared block and its own."""
        kept = slice(N_INTERCEPTS + self.rank(None) + self.rank(0))
        return self.rows[problem.rows.spans[0], kept].copy(), self.columns[
            problem.columns.spans[0], kept
        ].copy()

    def balanced(self, views: list[View], weights: tuple[Array, Array], max_rank: int) -> Self:
        """A copy with just these blocks, and the same predictions unless a rank is cut."""
        row_gram, column_gram = (
            tall.cross(own, own, w) for own, w in zip((self.rows, self.columns), weights, strict=True)
        )
        identity = np.eye(self.width)
        left, right, values = [identity[:, :N_INTERCEPTS]], [identity[:, :N_INTERCEPTS]], {}
        for view in views:
            place = self.place(view)
            p, s, q = (
                each[..., :max_rank]
                for each in tall.svd_of_product(row_gram[place, place], column_gram[place, place])
            )
            left.append(identity[:, place] @ p * np.sqrt(s))
            right.append(identity[:, place] @ q * np.sqrt(s))
            values[view] = s
        return type(self)(
            tall.combine((self.rows, np.hstack(left))), tall.combine((self.columns, np.hstack(right))), values
        )

    def joined(self, new: dict[View, tuple[Array, Array]]) -> Self:
        """With more row and column factors after each block's own, which count as singular values of one."""
        values = {view: np.r_[own, np.ones(new[view][0].shape[1])] for view, own in self.values.items()}
        width = N_INTERCEPTS + sum(map(len, values.values()))
        result = type(self)(simd.zeros(len(self.rows), width), simd.zeros(len(self.columns), width), values)
        for side, (old, matrix) in enumerate([(self.rows, result.rows), (self.columns, result.columns)]):
            parts = [part for view in values for part in (old[:, self.place(view)], new[view][side])]
            np.concatenate([old[:, :N_INTERCEPTS], *parts], axis=1, out=matrix[:, :width])
        return result

    def scaled(self, multiples: Array) -> Self:
        """With each product of two factors multiplied so, and without those that become zero."""
        values = {view: own * multiples[self.place(view)] for view, own in self.values.items()}
        mix = (np.eye(self.width, len(multiples)) * np.sqrt(multiples))[:, multiples > 0]
        kept = {view: own[own > 0] for view, own in values.items()}
        return type(self)(tall.combine((self.rows, mix)), tall.combine((self.columns, mix)), kept)
