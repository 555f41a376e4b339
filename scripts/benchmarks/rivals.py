"""Other solvers, each told in advance the least work that reaches our objective to 1e-4."""

import time
import warnings
from collections.abc import Callable
from typing import Any
from unittest import mock

import cvxpy as cp
import numpy as np

import solvers
from solvers.arrays import Array
from solvers.inputs import per_view

ACCURACY = 1e-4
TOLERANCES = [3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5]
_MOST_ITERATIONS = 300


def as_cvxpy(views: list[solvers.View], penalties: solvers.Penalties) -> tuple[Any, Any]:
    """JLR under squared loss, and its objective."""
    shared, start = cp.Variable(np.hstack([view.data for view in views]).shape), 0
    objective = penalties.shared * cp.normNuc(shared)
    specific, sparse = (
        per_view(name, getattr(penalties, name), len(views)) for name in ("specific", "sparse")
    )
    for view, own_penalty, limit in zip(views, specific, sparse, strict=True):
        own, stop = cp.Variable(view.data.shape), start + view.data.shape[1]
        residual = cp.multiply(~np.isnan(view.data), shared[:, start:stop] + own - np.nan_to_num(view.data))
        objective, start = (
            objective + own_penalty * cp.normNuc(own) + cp.sum(cp.huber(residual, limit)) / 2,
            stop,
        )
    return cp.Problem(cp.Minimize(objective)), objective


def scs(views: list[solvers.View], penalties: solvers.Penalties, tolerance: float) -> tuple[float, float]:
    """The CPU seconds taken, and the objective reached."""
    began = time.process_time()
    problem, objective = as_cvxpy(views, penalties)
    problem.solve(solver="SCS", eps=tolerance)
    return time.process_time() - began, float(objective.value)


def scs_seconds(views: list[solvers.View], penalties: solvers.Penalties, optimum: float) -> float:
    for tolerance in TOLERANCES:
        seconds, objective = scs(views, penalties, tolerance)
        if objective <= optimum * (1 + ACCURACY):
            return seconds
    return float("inf")


class _Reached(Exception):
    pass


def soft_impute_seconds(matrix: Array, penalty: float, ours: solvers.Solution) -> dict[str, float]:
    def seconds(run: Callable[[Callable[[Array], None]], None]) -> float:
        """The clock stands still while we check an iterate."""
        began = time.perf_counter()

        def check(iterate: Array) -> None:
            nonlocal began
            paused = time.perf_counter()
            estimate = iterate.reshape(matrix.shape)
            trace_norm = np.sqrt(np.maximum(np.linalg.eigvalsh(estimate.T @ estimate), 0)).sum()
            reached = np.nansum((estimate - matrix) ** 2) / 2 + penalty * trace_norm <= ours.objective * (
                1 + ACCURACY
            )
            began += time.perf_counter() - paused
            if reached:
                raise _Reached

        try:
            with warnings.catch_warnings(action="ignore"):
                run(check)
        except _Reached:
            return time.perf_counter() - began
        return float("inf")

    def fancy(check: Callable[[Array], None], max_rank: int | None) -> None:
        from fancyimpute import SoftImpute

        imputer = SoftImpute(penalty, 0, _MOST_ITERATIONS, max_rank, verbose=False)
        imputer.clip = lambda iterate: check(iterate) or iterate  # type: ignore[func-returns-value]
        # The package passes an argument that scikit-learn has since renamed.
        with mock.patch("fancyimpute.soft_impute.check_array", lambda array, **_: array):
            imputer.solve(np.nan_to_num(matrix), np.isnan(matrix))

    def proximal(check: Callable[[Array], None]) -> None:
        import pylops
        import pyproximal

        observed = pylops.Restriction(matrix.size, np.flatnonzero(~np.isnan(matrix)))
        loss, norm = (
            pyproximal.L2(observed, matrix[~np.isnan(matrix)]),
            pyproximal.Nuclear(matrix.shape, penalty),
        )
        options = {"tau": 1.0, "niter": _MOST_ITERATIONS, "acceleration": "fista", "callback": check}
        pyproximal.optimization.primal.ProximalGradient(loss, norm, np.zeros(matrix.size), **options)

    return {
        "fancyimpute": seconds(lambda check: fancy(check, None)),
        "fancyimpute told the rank": seconds(lambda check: fancy(check, ours.shared_rank)),
        "PyProximal": seconds(proximal),
    }
