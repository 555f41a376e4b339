"""The objective against time for ADMM, accelerated proximal gradient and CVXPY."""

import time
import warnings

import solvers
from benchmarks import datasets, rivals
from benchmarks.records import Record
from reproduction.running import Setup

_ITERATIONS = [2, 4, 6, 9, 13, 18, 25, 35, 50, 70, 100, 140, 200, 280]
_SCS_TOLERANCES = [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6]


def convergence(setup: Setup, n: int) -> Record:
    """For each method, points of (CPU seconds, the objective's relative excess). Each is a run of its own."""
    views, penalties = datasets.synthetic_problem(n)
    optimum = solvers.solve(views, penalties, tol=1e-11).objective

    def ours(method: str, iterations: int) -> tuple[float, float]:
        began = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            objective = solvers.solve(views, penalties, method, tol=1e-11, max_iter=iterations).objective
        return time.process_time() - began, objective / optimum - 1

    def scs(tolerance: float) -> tuple[float, float]:
        seconds, objective = rivals.scs(views, penalties, tolerance)
        return seconds, objective / optimum - 1

    curves = {
        "ADMM": [ours("admm", count) for count in _ITERATIONS],
        "accelerated proximal gradient": [ours("apg", count) for count in _ITERATIONS],
        "CVXPY with SCS": [scs(tolerance) for tolerance in _SCS_TOLERANCES],
    }
    return {"curves": curves}
