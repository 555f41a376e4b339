"""Each route and each compiled kernel, forced on problems that are small enough for CVXPY."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.datasets import yeast_like
from solvers import Penalties, View, cells, solve
from solvers.problem import Problem
from solvers.routes import DirectRoute, GramRoute, SubspaceRoute, cheapest_route
from tests.problems import cvxpy_optimum, make_penalties, make_views, objective_of

SHAPES = {"tall": {"n": 26, "width": 4}, "wide": {"n": 5, "width": 16}}


@cache
def solved_by_cvxpy(shape, model, intercept):
    views = make_views(["squared", "logistic"], **SHAPES[shape])
    if shape == "wide":  # too narrow to be compressed, beside two that are
        views.append(make_views(["squared"], seed=1, n=5, width=3)[0])
    penalties = make_penalties(model, len(views))
    return views, penalties, cvxpy_optimum(views, penalties, intercept)


def force(monkeypatch, *routes):
    """Each route in turn for three iterations, with the compiled kernels and never float64."""
    calls = iter(range(10_000))
    monkeypatch.setattr("solvers.admm.cheapest_route", lambda *_: routes[next(calls) // 3 % len(routes)])
    monkeypatch.setattr("solvers.cells._CELLS_WORTH_COMPILING", 0)
    monkeypatch.setattr("solvers.driver._STALLED_CHECKS", 1000)


@pytest.mark.parametrize("routes", [[GramRoute], [SubspaceRoute], [SubspaceRoute, GramRoute, DirectRoute]])
@pytest.mark.parametrize(
    ("model", "intercept"), [("JLR", True), ("JL0", False), ("J00", True), ("I0R", True)]
)
@pytest.mark.parametrize("shape", SHAPES)
def test_every_route_reaches_the_cvxpy_optimum(monkeypatch, shape, model, intercept, routes):
    views, penalties, optimum = solved_by_cvxpy(shape, model, intercept)
    force(monkeypatch, *routes)
    solution = solve(views, penalties, intercept=intercept, max_iter=500)
    assert solution.converged
    assert solution.objective == pytest.approx(objective_of(solution, views, penalties), rel=1e-6)
    assert -1e-7 <= (solution.objective - optimum) / solution.objective <= solution.gap + 1e-7
    assert solve(views, penalties, intercept=intercept, warm_start=solution).n_iter < solution.n_iter


@pytest.mark.parametrize(
    ("shape", "route"), [((3000, 40), GramRoute), ((30, 4000), GramRoute), ((700, 350), SubspaceRoute)]
)
def test_large_float32_tables_take_a_fast_route_to_the_float64_optimum(shape, route):
    views = make_views(["squared", "logistic"], n=shape[0], width=shape[1])
    scale = sum(np.sqrt(shape))
    penalties = Penalties(1.5 * scale, [1.3 * scale, 0.9 * scale], [3.0, None])
    narrow = [View(view.data.astype(np.float32), view.loss, view.weight) for view in views]
    fast, exact = solve(narrow, penalties, intercept=True), solve(views, penalties, "apg", 1e-6, True)
    ranks = [fast.shared_rank, *fast.specific_ranks]
    assert cheapest_route(Problem(views, penalties, True).astype(np.float32), ranks) is route
    assert -1e-6 <= 1 - exact.objective / fast.objective <= fast.gap + 1e-6 < 1.01e-4
    assert narrow[0].data.dtype == np.float64


def test_penalties_at_the_edge_of_the_noise_do_not_slow_a_tall_table_down():
    table = np.hstack(yeast_like(20_000, 103, 14))
    table[np.random.default_rng(1).random(table.shape) < 0.4] = np.nan
    views = [View(table[:, :103]), View(table[:, 103:], "logistic")]
    assert solve(views, Penalties(87.0, [80.0, 49.0], [2.0, None]), intercept=True).n_iter < 30


def test_copies_and_empty_columns_leave_the_gram_route_sound(monkeypatch):
    table = make_views(["squared"], n=40)[0].data
    views = [View(np.hstack([table, table, np.full((40, 1), np.nan), np.ones((40, 1))]))]
    exact = solve(views, Penalties(0.5), "apg", 1e-7, True)
    force(monkeypatch, GramRoute)
    assert solve(views, Penalties(0.5), intercept=True).objective == pytest.approx(exact.objective, rel=1e-4)


@pytest.mark.parametrize("mu", [1e-3, 0.2, 30.0])
@pytest.mark.parametrize("sparse", [None, 0.3])
def test_the_kernels_agree_with_numpy_in_float64(monkeypatch, mu, sparse):
    monkeypatch.setattr("solvers.cells._CELLS_WORTH_COMPILING", 0)
    problem = Problem(make_views(["squared", "logistic"], n=2500), Penalties(sparse=sparse), intercept=True)
    random = np.random.default_rng(0)
    given = random.normal(size=(3, *problem.shape)) * np.geomspace(0.01, 30, problem.shape[1])
    results = []
    for dtype in (np.float32, np.float64):
        (z, u, fitted), target = given.astype(dtype), np.empty(problem.shape, dtype)
        assert cells.is_compiled(problem.astype(dtype)) == (dtype == np.float32)
        intercept = cells.aim(problem.astype(dtype), z, u, target)
        cells.update(problem.astype(dtype), z, u, fitted, intercept, mu, 1.7)
        results.append(np.array([target, z, u]))
    assert_allclose(*results, atol=3e-3, rtol=1e-4)
