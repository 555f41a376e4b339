"""Convex multi-view matrix completion with overlapping trace norms. Arrays in, arrays out.

Start with `solve` for dense views, or with `FactoredSolver` for sparse entries.

References:
    Behmardi, Archambeau and Bouchard, "Overlapping trace norms in multi-view learning", arXiv:1404.6163, 2014.
"""

from solvers.admm import Schedule
from solvers.driver import ConvergenceWarning, solve, zero_thresholds
from solvers.factored.entries import Entries
from solvers.factored.solver import FactoredSolution, FactoredSolver
from solvers.inputs import Penalties, View
from solvers.losses import Loss
from solvers.projection import Projection
from solvers.solution import Solution
from solvers.unfoldings import TensorPenalties

__all__ = [
    "ConvergenceWarning",
    "Entries",
    "FactoredSolution",
    "FactoredSolver",
    "Loss",
    "Penalties",
    "Projection",
    "Schedule",
    "Solution",
    "TensorPenalties",
    "View",
    "solve",
    "zero_thresholds",
]
