"""One solve's time and memory, and an iteration beside its floor: its products and one pass over its arrays."""

import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import solvers
from benchmarks import records
from benchmarks.baseline import timed_solve
from benchmarks.datasets import Problem
from benchmarks.parts import run_parts
from benchmarks.speed import ours, problems
from solvers.admm import Admm
from solvers.arrays import Array
from solvers.routes import GramRoute, SubspaceRoute


def _seconds(work: Callable[[], object]) -> float:
    times: list[float] = []
    while len(times) < 9:
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def _products(admm: Admm, matrix: Array, out: Array) -> Callable[[], object]:
    """Those with the whole matrix. The products and eigenvectors of the small core count against us."""
    if isinstance(admm._route, SubspaceRoute):
        probes = admm._route._probes()
        return lambda: np.matmul(matrix @ (rows := probes @ matrix).T, rows, out=out)
    if not isinstance(admm._route, GramRoute):
        raise NotImplementedError("the direct route's products differ from block to block")
    if len(matrix) <= matrix.shape[1]:
        return lambda: np.matmul(matrix @ matrix.T, matrix, out=out)
    return lambda: np.matmul(matrix, matrix.T @ matrix, out=out)


def _peak_memory(problem: Problem, intercept: bool) -> float:
    """Of one solve, over the size of the data."""
    tracemalloc.start()
    timed_solve(*problem, intercept=intercept)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / sum(view.data.nbytes for view in problem[0])


def measure(name: str, problem: Problem, intercept: bool) -> None:
    """The iteration is one near the optimum, with the ranks that it has there."""
    solution = solvers.solve(*problem, intercept=intercept)
    working = solution._problem.astype(np.float32)
    admm = Admm(working, solution._iterate, 1e-4, None)
    iteration = _seconds(lambda: admm.step(slow=False))
    z, u, target, fitted = np.random.default_rng(0).random((4, *working.shape), np.float32)
    products = _seconds(_products(admm, target, fitted))
    # The pass reads the data and the fit, and reads and writes Z and U.
    passing = _seconds(lambda: (np.add(z, working.targets, out=z), np.add(u, fitted, out=u)))
    row = {
        "solve_seconds": ours(problem, intercept)[0],
        "memory": _peak_memory(problem, intercept),
        "iteration_ms": 1000 * iteration,
        "over_floor": iteration / (products + passing),
    }
    records.write_table("iteration", pd.DataFrame([row], pd.Index([name], name="case")))


def iteration(data: Path) -> None:
    for name, (problem, intercept) in problems(data).items():
        measure(name, problem, intercept)


if __name__ == "__main__":
    run_parts(__doc__, iteration)
