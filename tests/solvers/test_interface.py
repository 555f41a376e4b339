import numpy as np
import pytest

from solvers import ConvergenceWarning, Penalties, Schedule, View, solve
from tests.problems import make_penalties, make_views

ONES = np.ones((3, 2))


@pytest.mark.parametrize("method", ["admm", "apg"])
def test_the_iteration_limit_warns_with_the_gap(method):
    with pytest.warns(ConvergenceWarning) as caught:
        solution = solve(make_views(["squared"] * 2), make_penalties("JLR", 2), method, max_iter=2)
    assert not solution.converged and solution.n_iter == 2
    assert f"{solution.gap:.2e}" in str(caught[0].message)


def test_a_fast_growing_mu_is_not_mistaken_for_convergence():
    views, schedule = make_views(["squared"] * 2), Schedule(mu=1, rho=1.5)
    with pytest.warns(ConvergenceWarning):
        assert not solve(views, make_penalties("JLR", 2), schedule=schedule, max_iter=300).converged


@pytest.mark.parametrize("method", ["admm", "apg"])
def test_a_warm_start_saves_iterations_and_is_left_unchanged(method):
    views, penalties = make_views(["squared", "logistic"], n=40), make_penalties("JLR", 2)
    cold = solve(views, penalties, method, 1e-6, True)
    warm = solve(views, penalties, method, 1e-6, True, warm_start=cold)
    assert warm.n_iter < cold.n_iter / 3
    np.testing.assert_array_equal(cold.shared[0], solve(views, penalties, method, 1e-6, True).shared[0])


@pytest.mark.parametrize("method", ["admm", "apg"])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("earlier_model", ["I00", "J0R"])
def test_a_warm_start_may_come_from_another_model_and_mask(earlier_model, intercept, method):
    earlier = solve(
        make_views(["squared"] * 2, seed=1), make_penalties(earlier_model, 2), intercept=not intercept
    )
    views, penalties = make_views(["squared"] * 2), make_penalties("JL0", 2)
    warm = solve(views, penalties, method, 1e-6, intercept, warm_start=earlier)
    assert warm.objective == pytest.approx(
        solve(views, penalties, method, 1e-6, intercept).objective, rel=2e-6
    )


def test_labels_may_be_zero_one_or_signs():
    (view,) = make_views(["logistic"])
    first, second = (solve([View(y, "logistic")], Penalties(0.5)) for y in (view.data, 2 * view.data - 1))
    np.testing.assert_array_equal(first.predictions[0], second.predictions[0])


@pytest.mark.parametrize("method", ["admm", "apg"])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("fill", [0.0, 1.0, np.nan])
def test_constant_and_empty_data_converge(fill, loss, method):
    solution = solve([View(np.full((5, 3), fill), loss)], Penalties(1.0), method, intercept=True)
    assert solution.converged and np.isfinite(solution.predictions[0]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: View([[1, np.inf]]), "row 0, column 1"),
        (lambda: View([1, 2]), "samples × features"),
        (lambda: View(ONES, loss="hinge"), "unknown loss 'hinge'"),
        (lambda: View(ONES, loss=["squared"]), "1 losses were given for 2 columns"),
        (lambda: View(ONES, weight=0), "weight"),
        (lambda: Penalties(shared=-1), "shared penalty"),
        (lambda: Penalties(sparse=[1, np.nan]), "sparse penalty"),
        (lambda: solve([View(ONES)], Penalties(specific=[1, 1])), "2 specific penalties were given for 1"),
        (lambda: solve([View(ONES), View(ONES.T)], Penalties(1)), r"\[3, 2\]"),
        (lambda: solve([View(2 * ONES, "logistic")], Penalties(1)), "view 0: .* found 2"),
        (lambda: solve([View(ONES)], Penalties(1), method="sgd"), "unknown method"),
        (lambda: solve([View(ONES)], Penalties(1), warm_start=solve([View(ONES.T)], Penalties(1))), "shapes"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
