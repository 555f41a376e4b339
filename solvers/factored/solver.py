"""The public face of the factored solver."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from solvers.arrays import Array
from solvers.driver import ConvergenceWarning
from solvers.factored.entries import Entries, check_indices
from solvers.inputs import Penalties, require_positive


@dataclass(frozen=True, eq=False)
class FactoredSolution:
    """What `FactoredSolver.solve` returns. The table's prediction is `offset + row_factors @ column_factors.T`.

    Attributes:
        row_factors: Rows × factors. The first factor is the row's intercept, and the second is one.
        column_factors: Columns × factors. The first is one, and the second the column's intercept.
        offset: The table's.
        shared_rank: The shared block's rank.
        specific_ranks: The rank of each view's own block: the table, the row tables, then the column tables.
        objective: The objective's value.
        gap: The duality gap over the objective, which bounds how far that is above the optimum.
        n_iter: The rounds that were run.
        converged: Whether the gap reached the tolerance.

    Example:
        >>> from solvers import Entries, FactoredSolver, Penalties
        >>> table = Entries([0, 0, 1, 1, 2], [0, 1, 0, 1, 0], [1.0, 2.0, 2.0, 4.0, 1.0])
        >>> solution = FactoredSolver(table).solve(Penalties(shared=0.05))
        >>> solution.shared_rank, round(float(solution.predict([2], [1])[0]))
        (1, 2)
    """

    row_factors: Array = field(repr=False)
    column_factors: Array = field(repr=False)
    offset: float
    shared_rank: int
    specific_ranks: list[int]
    objective: float
    gap: float
    n_iter: int
    converged: bool

    def predict(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """The table's cells at these rows and columns; log-odds for the logistic loss."""
        from solvers.factored import kernels, simd

        rows, columns = np.asarray(rows), np.asarray(columns)
        if rows.ndim != 1 or rows.shape != columns.shape:
            raise ValueError("rows and columns must be lists of the same length")
        check_indices("row", rows, len(self.row_factors))
        check_indices("column", columns, len(self.column_factors))
        left, right = simd.padded(self.row_factors), simd.padded(self.column_factors)
        products = kernels.products(left, rows.astype(np.int32), right, columns.astype(np.int32))
        return self.offset + products.astype(np.float64)


class FactoredSolver:
    """Completes a sparse table under trace norms, without ever forming it. Each solve starts from the last.

    The table and its side tables are the views. They share one block, and each may have a block of its own.

    Args:
        table: Its `Entries`, or a scipy.sparse matrix whose stored entries are the observed ones.
        row_tables: Side tables with a row for each of its rows: `Entries`, sparse matrices, or arrays with NaN in
            holes.
        column_tables: The same, with a row for each of its columns.
        intercepts: The ridges of the rows' intercepts and of the columns', or None for no intercepts. A side table's
            features then get intercepts too, with its weight as their ridge.
        count_power: A row or column weighs in the trace norms as this power of its count of entries. 0 is the
            plain norm.

    Raises:
        ValueError: If the table is empty, a side table has another length, or a ridge is not positive.

    References:
        Hastie, Mazumder, Lee and Zadeh, "Matrix Completion and Low-Rank SVD via Fast Alternating Least Squares", 2015.

    Example:
        >>> import numpy as np
        >>> from solvers import Entries, FactoredSolver, Penalties
        >>> rng = np.random.default_rng(0)
        >>> left, right = rng.normal(size=(300, 2)), rng.normal(size=(200, 2))
        >>> rows, columns = rng.integers(300, size=9000), rng.integers(200, size=9000)
        >>> solver = FactoredSolver(Entries(rows, columns, (left[rows] * right[columns]).sum(axis=1)))
        >>> top = solver.zero_threshold
        >>> [each.shared_rank for each in solver.path(Penalties(shared=top * share) for share in (1.1, 0.3))]
        [0, 2]
    """

    def __init__(
        self,
        table: Entries | Any,
        *,
        row_tables: Sequence[Entries | Any] = (),
        column_tables: Sequence[Entries | Any] = (),
        intercepts: tuple[float, float] | None = None,
        count_power: float = 0.0,
    ) -> None:
        from solvers.factored.descent import Descent  # loads Numba
        from solvers.factored.problem import Problem

        for ridge in intercepts or ():
            require_positive("an intercept's ridge", ridge)
        if not 0 <= count_power <= 1:
            raise ValueError(f"count_power must be from 0 to 1, not {count_power!r}")
        sides = ([_as_entries(each) for each in tables] for tables in (row_tables, column_tables))
        problem = Problem.of(_as_entries(table), *sides)
        self._descent = Descent(problem, intercepts, count_power)
        self._settings = (problem, intercepts, count_power)

    @property
    def zero_threshold(self) -> float:
        """About the shared penalty from which that block is zero, without other blocks or a sparse penalty."""
        with threadpool_limits(1, "blas"):
            return type(self._descent)(*self._settings).zero_thresholds([None])[0]

    def solve(
        self, penalties: Penalties, tol: float = 1e-3, *, max_rank: int = 256, max_iter: int = 300
    ) -> FactoredSolution:
        """Minimise the objective, and find the blocks' ranks on the way.

        Args:
            penalties: `specific` and `sparse` go by view: the table, the row tables, then the column tables.
            tol: The relative duality gap to stop at. Float32 reaches about 1e-5.
            max_rank: Of each block. If the optimum needs more, the solve ends when it stalls, and has not converged.
            max_iter: The most rounds, each of two sweeps over the rows and columns.

        Returns:
            The solution. If its gap is above `tol`, a `ConvergenceWarning` says so.
        """
        for name, value in [("tol", tol), ("max_rank", max_rank), ("max_iter", max_iter)]:
            require_positive(name, value)
        # The passes have threads of their own, with which BLAS's would compete.
        with threadpool_limits(1, "blas"):
            progress = self._descent.solve(penalties, tol, max_rank, max_iter)
        problem, factors = self._descent.problem, self._descent.factors
        ranks = [factors.rank(view) for view in (None, *range(len(problem.losses)))]
        if progress.gap > tol:
            limit = "max_rank" if max(ranks) >= max_rank else "max_iter"
            message = f"the duality gap is {progress.gap:.1e}, above the tolerance of {tol:g}; raise {limit}"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        rows, columns = factors.of_the_table(problem)
        facts = progress.objective, progress.gap, progress.n_iter, progress.gap <= tol
        return FactoredSolution(rows, columns, problem.offsets[0], ranks[0], ranks[1:], *facts)

    def path(
        self, penalties: Iterable[Penalties], tol: float = 1e-3, **limits: int
    ) -> Iterator[FactoredSolution]:
        """`solve` for each of the penalties in turn. It is fastest from the strongest down."""
        return (self.solve(each, tol, **limits) for each in penalties)


def _as_entries(table: Entries | Any) -> Entries:
    return table if isinstance(table, Entries) else Entries.of(table)
