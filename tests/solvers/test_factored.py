"""The factored solver, against CVXPY and the dense solver."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from solvers import ConvergenceWarning, Entries, FactoredSolver, Penalties, View, solve


def collective(loss, seed=0, n=14, m=11):
    """A table with repeated cells and an empty row, a numeric row table and a logistic column table."""
    rng = np.random.default_rng(seed)
    left, right = rng.normal(size=(n, 2)), rng.normal(size=(m, 2))
    rows, columns = rng.integers(1, n, 110), (m * rng.random(110) ** 1.5).astype(int)
    values = (
        1
        + (left[rows] * right[columns]).sum(axis=1)
        + 0.3 * rng.normal(size=110)
        + 5 * (rng.random(110) < 0.05)
    )
    about_rows = left @ rng.normal(size=(2, 3)) + rng.normal(size=(n, 1))
    about_rows[rng.random(about_rows.shape) < 0.2] = np.nan
    return [
        Entries(rows, columns, values > 1 if loss == "logistic" else values, (n, m), loss=loss, offset=0.4),
        Entries.of(about_rows, weight=0.7),
        Entries.of(1.0 * (right @ rng.normal(size=(2, 4)) > 0), loss="logistic", weight=2.0),
    ]


def cvxpy_optimum(views, penalties, intercepts, power):
    """The objective, and the table's predictions."""
    table, about_rows, about_columns = views
    (n, m), p, q = table.shape, about_rows.shape[1], about_columns.shape[1]

    def roots(indices, length, n_features):
        counts = np.bincount(indices, minlength=length) + 1
        return np.r_[(counts / counts.mean()) ** (power / 2), np.ones(n_features)]

    scales = np.outer(roots(table.rows, n, q), roots(table.columns, m, p))
    rectangles = [np.s_[:n, :m], np.s_[:n, m:], np.s_[n:, :m]]
    shared, objective, fits = np.zeros(scales.shape), 0, []
    if penalties.shared:
        shared = cp.Variable(scales.shape)
        objective += penalties.shared * cp.normNuc(cp.multiply(scales, shared))
    for k, (view, rectangle) in enumerate(zip(views, rectangles, strict=True)):
        fitted = shared[rectangle] + view.offset
        if penalties.specific and penalties.specific[k]:
            own = cp.Variable(scales[rectangle].shape)
            fitted = fitted + own
            objective += penalties.specific[k] * cp.normNuc(cp.multiply(scales[rectangle], own))
        fitted = fitted.T if k == 2 else fitted
        if intercepts:
            by_column = cp.Variable((1, view.shape[1]))
            fitted = fitted + np.ones((view.shape[0], 1)) @ by_column
            objective += (view.weight if k else intercepts[1]) * cp.sum_squares(by_column) / 2
        if intercepts and not k:
            by_row = cp.Variable((n, 1))
            fitted, objective = (
                fitted + by_row @ np.ones((1, m)),
                objective + intercepts[0] * cp.sum_squares(by_row) / 2,
            )
        fits.append(fitted)
        x = fitted[view.rows, view.columns]
        if penalties.sparse and penalties.sparse[k]:
            outliers = cp.Variable(len(view.values))
            x, objective = x + outliers, objective + penalties.sparse[k] * cp.norm1(outliers)
        if view.loss == "logistic":
            objective += view.weight * cp.sum(cp.logistic(x) - cp.multiply(view.values, x))
        else:
            objective += view.weight * cp.sum_squares(x - view.values) / 2
    return cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL), fits[0].value


@pytest.mark.parametrize(("intercepts", "power"), [(None, 0), ((2.0, 0.5), 0.6)])
@pytest.mark.parametrize(
    ("loss", "penalties"),
    [
        ("squared", Penalties(2.0)),
        ("squared", Penalties(2.0, [1.7, 1.2, 1.1], [1.0, 0.8, None])),
        ("squared", Penalties(None, [1.5, 1.0, None])),
        ("logistic", Penalties(0.9, [0.8, 0.7, None])),
    ],
)
def test_the_optimum_is_cvxpys_and_the_gap_bounds_the_distance_from_it(loss, penalties, intercepts, power):
    views = collective(loss)
    optimum, predictions = cvxpy_optimum(views, penalties, intercepts, power)
    solver = FactoredSolver(
        views[0], row_tables=views[1:2], column_tables=views[2:], intercepts=intercepts, count_power=power
    )
    for tol in (1e-1, 1e-2, 2e-5):
        solution = solver.solve(penalties, tol)
        assert solution.converged
        assert solution.objective * (1 - solution.gap - 1e-6) <= optimum <= solution.objective * (1 + 1e-6)
    table = views[0]
    assert_allclose(
        solution.predict(table.rows, table.columns), predictions[table.rows, table.columns], atol=0.01
    )


def test_on_views_of_the_same_rows_it_solves_the_dense_solvers_problem():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(150, 3))
    views = [
        scores @ rng.normal(size=(3, width)) + rng.normal(size=(150, 2)) @ rng.normal(size=(2, width))
        for width in (90, 80)
    ]
    views = [
        np.where(rng.random(view.shape) < 0.4, view + 0.5 * rng.normal(size=view.shape), np.nan)
        for view in views
    ]
    penalties = Penalties(12.0, [9.5, 9.0], [1.5, None])
    dense = solve([View(view) for view in views], penalties, tol=1e-7)
    factored = FactoredSolver(views[0], row_tables=views[1:]).solve(penalties, 2e-5)
    assert factored.objective == pytest.approx(dense.objective, rel=2e-5)
    assert (factored.shared_rank, factored.specific_ranks) == (dense.shared_rank, list(dense.specific_ranks))
    assert min(factored.shared_rank, *factored.specific_ranks) > 0
    assert_allclose(factored.row_factors @ factored.column_factors.T, dense.predictions[0], atol=0.02)


def low_rank(shape, rank, n_entries, noise=0.3):
    rng = np.random.default_rng(0)
    left, right = (rng.normal(size=(length, rank)) for length in shape)
    rows, columns = (rng.integers(length, size=n_entries) for length in shape)
    return Entries(
        rows, columns, (left[rows] * right[columns]).sum(axis=1) + noise * rng.normal(size=n_entries), shape
    )


def test_it_finds_the_rank_from_the_threshold_down_and_a_warm_start_saves_rounds():
    table = low_rank((400, 300), 20, 60_000)
    solver = FactoredSolver(table, intercepts=(5, 5))
    top = solver.zero_threshold
    path = list(solver.path(Penalties(top * share) for share in (1.01, 0.9, 0.12, 0.11)))
    ranks = [each.shared_rank for each in path]
    assert ranks[0] == 0 < ranks[1] < 20 == ranks[2] == ranks[3]
    cold = FactoredSolver(table, intercepts=(5, 5)).solve(Penalties(top * 0.11))
    assert path[-1].n_iter < cold.n_iter and path[-1].objective == pytest.approx(cold.objective, rel=1e-3)


def test_a_rank_that_is_too_low_is_not_called_optimal():
    solver = FactoredSolver(low_rank((200, 150), 6, 15_000))
    with pytest.warns(ConvergenceWarning, match="raise max_rank"):
        capped = solver.solve(Penalties(8.0), max_rank=3)
    optimum = solver.solve(Penalties(8.0))
    assert not capped.converged and capped.shared_rank == 3 < optimum.shared_rank
    assert capped.objective * (1 - capped.gap) <= optimum.objective < capped.objective


def test_no_dense_matrix_is_formed_and_threads_change_nothing(monkeypatch):
    table = low_rank((40_000, 30_000), 2, 300_000)
    matrix = sparse.coo_array((table.values, (table.rows, table.columns)), shape=table.shape)

    def solved(n_threads):
        monkeypatch.setattr("solvers.factored.lines.thread_count", lambda: n_threads)
        solver = FactoredSolver(matrix)
        return solver.solve(Penalties(0.8 * solver.zero_threshold), 1e-2)

    first = solved(1)
    tracemalloc.start()
    second = solved(3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40_000 * 30_000 / 4 and first.shared_rank > 0
    np.testing.assert_array_equal(first.row_factors, second.row_factors)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Entries([0, 1], [0], [1.0, 2.0]), "same length"),
        (lambda: Entries([-1], [0], [1.0], (2, 2)), "every row"),
        (lambda: Entries([0], [0.5], [1.0], (2, 2)), "every column"),
        (lambda: Entries([0], [0], [np.nan]), "finite"),
        (lambda: Entries([0], [0], [2.0], loss="logistic"), "0 or 1"),
        (lambda: FactoredSolver(np.full((2, 2), np.nan)), "no entries"),
        (lambda: FactoredSolver(np.ones((2, 3)), column_tables=[np.ones((2, 1))]), "3 columns"),
        (lambda: FactoredSolver(np.ones((2, 2))).solve(Penalties(1.0)).predict([2], [0]), "every row"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
