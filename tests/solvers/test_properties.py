import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from solvers import ConvergenceWarning, Penalties, View, solve, zero_thresholds
from solvers.spectral import bound_norm
from tests.problems import MODELS, cvxpy_optimum, make_penalties, make_views

seeds = st.integers(0, 10_000)
losses = st.lists(st.sampled_from(["squared", "logistic"]), min_size=1, max_size=3)
methods = st.sampled_from(["admm", "apg"])


@given(seeds, losses, st.sampled_from(MODELS), methods, st.booleans(), st.integers(1, 25))
def test_the_gap_bounds_the_true_error_at_any_iteration(seed, losses, model, method, intercept, max_iter):
    views, penalties = make_views(losses, seed, n=8, width=3), make_penalties(model, len(losses))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        solution = solve(views, penalties, method, intercept=intercept, max_iter=max_iter)
    error = solution.objective - cvxpy_optimum(views, penalties, intercept)
    assert -1e-6 <= error / solution.objective <= solution.gap + 1e-6


@given(seeds, losses, methods, st.booleans())
def test_blocks_are_zero_past_the_thresholds_and_not_before(seed, losses, method, intercept):
    views = make_views(losses, seed)
    at = zero_thresholds(views, intercept)

    def live(shared, specific, sparse):
        penalties = Penalties(
            shared * at.shared, specific * np.array(at.specific), sparse * np.array(at.sparse)
        )
        solution = solve(views, penalties, method, 1e-7, intercept)
        return [np.hstack(block).any() for block in (solution.shared, solution.specific, solution.sparse)]

    assert live(1.001, 1.001, 1.001) == [False, False, False]
    assert live(0.95, 9, 9)[0] and live(9, 0.95, 9)[1] and live(9, 9, 0.95)[2]


@given(seeds, losses, methods, st.booleans())
def test_permuting_samples_permutes_the_answer(seed, losses, method, intercept):
    views, penalties = make_views(losses, seed), make_penalties("JLR", len(losses))
    order = np.random.default_rng(seed).permutation(12)
    shuffled = [View(view.data[order], view.loss, view.weight) for view in views]
    first, second = (solve(each, penalties, method, 1e-7, intercept) for each in (views, shuffled))
    np.testing.assert_allclose(np.hstack(first.predictions)[order], np.hstack(second.predictions), atol=1e-4)


@given(seeds, st.sampled_from([0, 1e-7, 1e-3, 0.5]))
def test_the_spectral_bound_holds_under_a_misleading_hint(seed, lead):
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.normal(size=(side, 260)))[0] for side in (260, 280))
    values = np.r_[1 + lead, np.ones(30), np.linspace(1, 0.9, 229)]
    bound = bound_norm(left * values @ right.T, hint=left[:, 1:31], slack=1e-6)
    assert 1 + lead <= bound <= (1 + lead) * (1 + 2e-6)


@pytest.mark.parametrize("scale", [1e-20, 1e-4, 1e5, 1e20])
def test_the_units_of_the_data_do_not_matter(scale):
    views = make_views(["squared", "squared"])
    plain = solve(views, make_penalties("JLR", 2))
    scaled_views = [View(view.data * scale, weight=view.weight) for view in views]
    scaled = solve(
        scaled_views, Penalties(1.2 * scale, [0.96 * scale, 0.912 * scale], [0.4 * scale, scale / 2])
    )
    assert scaled.objective / scale**2 == pytest.approx(plain.objective, rel=2e-4)
    assert scaled.n_iter <= 2 * plain.n_iter


def test_nearly_equal_penalties_do_not_slow_admm_down():
    views = make_views(["squared", "logistic"], n=60, width=10)
    solution = solve(views, Penalties(1.0, [0.998, None]), intercept=True)
    assert solution.converged and solution.n_iter < 100
