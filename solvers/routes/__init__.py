"""The ways to fit the low-rank blocks to a target, and the choice of the cheapest.

Each approaches the minimum of Σ λ‖X‖_* + ½μ‖ΣX − target‖² by a sweep over the blocks. The direct route sweeps over the
target itself. The others first compress it to a small core, so that their products serve all blocks at once.
"""

from typing import Protocol

import numpy as np

from solvers.arrays import Array
from solvers.iterate import Factors
from solvers.problem import Problem
from solvers.routes.direct import DirectRoute
from solvers.routes.gram import GramRoute
from solvers.routes.subspace import SubspaceRoute
from solvers.routes.tensor import TensorRoute

_DOUBT_WHEN_SLOW = 3


class Route(Protocol):
    def __init__(self, problem: Problem, start: Factors, accuracy: float) -> None: ...

    def fit(self, target: Array, mu: float) -> Array:
        """The sum of the blocks, in a new array or in the target's."""

    def factors(self) -> Factors:
        """Of the last fit, at most once. Its target must not have been changed since."""

    @property
    def ranks(self) -> list[int]:
        """Of the problem's blocks."""


def cheapest_route(problem: Problem, ranks: list[int], slow: bool = False) -> type[Route]:
    """Compression blurs the last digits, so a solve that needs float64 goes without it."""
    if problem.unfoldings:  # a core would lose the arrangement of the samples
        return TensorRoute
    if problem.dtype != np.float32 or not problem.blocks:
        return DirectRoute
    costs: dict[type[Route], float] = {
        route: route.cost(problem, ranks) for route in (DirectRoute, GramRoute, SubspaceRoute)
    }
    if slow:  # it may be missing directions that barely pass the threshold
        costs[SubspaceRoute] *= _DOUBT_WHEN_SLOW
    return min(costs, key=costs.__getitem__)
