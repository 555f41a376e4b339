"""What `solve` returns."""

from functools import cached_property

import numpy as np

from solvers.arrays import Array
from solvers.certificate import Bounds
from solvers.iterate import Factors, Iterate
from solvers.problem import Problem


class Solution:
    """The fitted blocks, as `solve` returns them. It is not meant to be constructed directly.

    `predictions`, `shared`, `specific`, `sparse`, `by_group` and `by_time` each hold one samples × features
    array per view, built when first read. A block that the model leaves out is all zeros.

    Attributes:
        objective: The value of the penalised loss.
        gap: A proven bound on (objective − optimum) / objective.
        n_iter: The iterations taken.
        converged: Whether the gap reached the tolerance.

    Example:
        >>> from solvers import Penalties, View, solve
        >>> views = [View([[1, 2], [2, 4], [3, 6]]), View([[1], [2], [3]])]
        >>> solution = solve(views, Penalties(shared=0.1))
        >>> solution.converged, solution.shared_rank, solution.specific_ranks
        (True, 1, [0, 0])
        >>> [prediction.shape for prediction in solution.predictions]
        [(3, 2), (3, 1)]
    """

    def __init__(
        self, problem: Problem, iterate: Iterate, bounds: Bounds, n_iter: int, converged: bool
    ) -> None:
        self._problem, self._iterate = problem, iterate
        self.objective = bounds.objective
        self.gap = bounds.gap
        self.n_iter = n_iter
        self.converged = converged

    @cached_property
    def predictions(self) -> list[Array]:
        """The low-rank blocks + intercept; log-odds in logistic columns. The sparse block is left out."""
        return self._split(self._iterate.prediction(self._problem))

    @cached_property
    def shared(self) -> list[Array]:
        """Each view's columns of the block X₀ that spans all views."""
        return self._split(self._dense([None]))

    @cached_property
    def specific(self) -> list[Array]:
        """Each view's own low-rank block Xₖ."""
        return self._split(self._dense(list(range(len(self._problem.view_rows)))))

    @cached_property
    def sparse(self) -> list[Array]:
        """Each view's outliers Sₖ: zero in missing cells, and wherever the prediction is near enough."""
        return self._split(self._problem.outliers(self._iterate.prediction(self._problem)))

    @cached_property
    def by_group(self) -> list[Array]:
        """Each view's columns of the block that is of low rank as groups × (times and columns)."""
        return self._split(self._folded("by_group"))

    @cached_property
    def by_time(self) -> list[Array]:
        """Each view's columns of the block that is of low rank as times × (groups and columns)."""
        return self._split(self._folded("by_time"))

    @property
    def intercepts(self) -> list[Array]:
        """One value per column of each view."""
        intercept = self._iterate.intercept.astype(np.float64)
        if self._problem.intercept:  # the iterate's goes with centred blocks
            for each in self._problem.unfoldings:
                intercept -= self._folded(each.name).mean(axis=1)
        return self._split(intercept)

    @property
    def factors(self) -> dict[int | None, tuple[Array, Array]]:
        """The low-rank blocks by view, with None for the shared one, each as a pair (left, right).

        Left is the columns of all views × rank, and right is rank × samples, so `(left @ right).T` is the
        block. A block that is left out, or that the penalties alone prove zero, has no entry. Nor have those
        of `TensorPenalties`.
        """
        problem, blocks = self._problem, {}
        for block in problem.blocks:
            factors = self._iterate.block(block.view, block.rows, problem.shape[1]).astype(np.float64)
            left = np.zeros((problem.shape[0], factors.rank))
            left[block.rows] = factors.left
            blocks[block.view] = left[np.concatenate(problem.column_rows)], factors.right
        return blocks

    @property
    def shared_rank(self) -> int:
        """The rank of the shared block."""
        return self._rank(None)

    @property
    def specific_ranks(self) -> list[int]:
        """The rank of each view's own block."""
        return [self._rank(view) for view in range(len(self._problem.view_rows))]

    def _rank(self, view: int | None) -> int:
        return self._iterate.factors[view].rank if view in self._iterate.factors else 0

    def _dense(self, views: list[int | None]) -> Array:
        factors: Factors = {view: part for view, part in self._iterate.factors.items() if view in views}
        return Iterate(factors, np.zeros(self._problem.shape[0])).prediction(self._problem)

    def _folded(self, name: str) -> Array:
        for each in self._problem.unfoldings:
            if each.name == name:
                return each.fold(self._iterate.unfolded(each).astype(np.float64).dense())
        return np.zeros(self._problem.shape)

    def _split(self, stacked: Array) -> list[Array]:
        return [stacked[rows].T for rows in self._problem.column_rows]

    def __repr__(self) -> str:
        return (
            f"Solution(objective={self.objective:.6g}, gap={self.gap:.1e}, n_iter={self.n_iter}, "
            f"converged={self.converged})"
        )
