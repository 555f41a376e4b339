"""Blocks in other arrangements of the cells, against CVXPY and full SVDs."""

import numpy as np
import pytest

from solvers import ConvergenceWarning, Penalties, TensorPenalties, View, solve
from tests.problems import column_losses, make_views

GROUPS, TIMES = 4, 3
MIXED = ["logistic", "squared", "logistic", "squared"]
BOTH = TensorPenalties(GROUPS, by_group=1.1, by_time=1.2)


def places(n_groups, n_times, n_columns):
    """For each arrangement, where its cells lie in the flattened samples × columns."""
    place = np.arange(n_groups * n_times * n_columns).reshape(n_groups, n_times, n_columns)
    return {
        "by_group": np.array([place[group].ravel() for group in range(n_groups)]),
        "by_time": np.array([place[:, time].ravel() for time in range(n_times)]),
    }


def cvxpy_optimum(views, penalties, tensor, intercept):
    import cvxpy as cp

    data = np.hstack([view.data for view in views])
    place = np.arange(data.size).reshape(data.shape)
    terms = [(getattr(tensor, name), each) for name, each in places(GROUPS, TIMES, data.shape[1]).items()]
    terms += [(penalties.shared, place), *((penalties.specific, own) for own in np.hsplit(place, len(views)))]
    fitted, objective = cp.Variable(data.shape[1])[place.ravel() % data.shape[1]] * intercept, 0
    for penalty, cells in terms:
        if penalty:
            block = cp.Variable(cells.shape)
            fitted = fitted + np.eye(data.size)[:, cells.ravel()] @ cp.vec(block, order="C")
            objective += penalty * cp.normNuc(block)
    if penalties.sparse:
        outliers = cp.Variable(data.size)
        fitted, objective = fitted + outliers, objective + penalties.sparse * cp.norm1(outliers)
    columns = [(view.weight, loss) for view in views for loss in column_losses(view.loss, view.data.shape[1])]
    for column, (weight, loss) in enumerate(columns):
        seen = ~np.isnan(data[:, column])
        x, y = fitted[place[seen, column]], data[seen, column]
        losses = cp.square(x - y) / 2 if loss == "squared" else cp.logistic(cp.multiply(x, 1 - 2 * y))
        objective += weight * cp.sum(losses)
    return cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL")


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(
    ("losses", "penalties", "tensor"),
    [
        (["squared"], Penalties(), TensorPenalties(GROUPS, by_group=1.0)),
        (["squared"], Penalties(), TensorPenalties(GROUPS, by_time=1.0)),
        (["squared"], Penalties(shared=1.1), BOTH),
        (["squared", MIXED], Penalties(shared=1.0, specific=0.8, sparse=0.5), BOTH),
    ],
    ids=["groups", "times", "latent", "every block"],
)
def test_it_reaches_the_cvxpy_optimum(losses, penalties, tensor, intercept):
    views = make_views(losses, n=GROUPS * TIMES)
    optimum = cvxpy_optimum(views, penalties, tensor, intercept)
    for tol in [1e-1, 1e-4, 1e-6]:  # far from the optimum, in float32, and in float64
        solution = solve(views, penalties, tol=tol, intercept=intercept, tensor=tensor)
        assert solution.converged and solution.gap <= tol
        assert -1e-7 <= (solution.objective - optimum) / solution.objective <= solution.gap + 1e-7


@pytest.mark.parametrize(("n_groups", "n_times"), [(300, 70), (9, 20), (1, 30), (30, 1)])
def test_the_blocks_sum_to_the_prediction_and_meet_the_optimality_conditions(n_groups, n_times):
    rng, width = np.random.default_rng(0), 4
    cube = np.multiply.outer(rng.normal(size=n_groups), rng.normal(size=(n_times, width))) + 3
    cube += rng.normal(size=(n_groups, 1, width)) * rng.normal(size=(n_times, 1))
    data = (cube + 0.1 * rng.normal(size=cube.shape)).reshape(-1, width)
    data[rng.random(data.shape) < 0.2] = np.nan
    cells = places(n_groups, n_times, width)
    given = {name: 0.2 * np.sqrt(each.shape).sum() for name, each in cells.items()}
    solution = solve(
        [View(data)], Penalties(), tol=1e-5, intercept=True, tensor=TensorPenalties(n_groups, **given)
    )
    total = solution.by_group[0] + solution.by_time[0] + solution.intercepts[0]
    np.testing.assert_allclose(total, solution.predictions[0], atol=1e-9)
    residual = np.nan_to_num(data - total).ravel()
    objective = residual @ residual / 2
    for name, penalty in given.items():
        objective += penalty * np.linalg.norm(getattr(solution, name)[0].ravel()[cells[name]], "nuc")
        assert np.linalg.norm(residual[cells[name]], 2) <= 1.02 * penalty
    assert solution.objective == pytest.approx(objective, rel=1e-6)


def test_a_warm_start_may_have_other_blocks():
    views, penalties = make_views(["squared"]), Penalties(shared=1.1)
    cold = solve(views, penalties, intercept=True, tensor=BOTH)
    assert solve(views, penalties, intercept=True, tensor=BOTH, warm_start=cold).n_iter < cold.n_iter
    for start in [solve(views, penalties), solve(views, penalties, tensor=BOTH)]:
        warm = solve(views, penalties, intercept=True, tensor=BOTH, warm_start=start)
        assert warm.objective == pytest.approx(cold.objective, rel=2e-4)
    plain = solve(views, penalties, warm_start=cold)
    assert plain.objective == pytest.approx(solve(views, penalties).objective, rel=2e-4)
    assert not plain.by_group[0].any()


def test_an_early_stop_is_reported():
    with pytest.warns(ConvergenceWarning):
        assert not solve(make_views(["squared"]), Penalties(), tensor=BOTH, max_iter=2).converged


def test_bad_input_names_its_cause():
    views = make_views(["squared"])
    with pytest.raises(ValueError, match="n_groups must be a whole number"):
        TensorPenalties(0)
    with pytest.raises(ValueError, match="the by_time penalty"):
        TensorPenalties(2, by_time=0)
    with pytest.raises(ValueError, match="12 samples do not make 5 groups"):
        solve(views, Penalties(), tensor=TensorPenalties(5, 1.0))
    with pytest.raises(ValueError, match="need method='admm'"):
        solve(views, Penalties(), "apg", tensor=BOTH)
    with pytest.raises(TypeError, match="must be a TensorPenalties"):
        solve(views, Penalties(), tensor=(4, 1.0))
    start = solve(views, Penalties(), tensor=BOTH)
    with pytest.raises(ValueError, match="same number of groups"):
        solve(views, Penalties(), tensor=TensorPenalties(2, 1.0), warm_start=start)
