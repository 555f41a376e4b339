"""The default optimizer."""

import numpy as np
import optuna
import pytest
from scipy.optimize import approx_fprime, rosen
from scipy.stats import special_ortho_group

import tuner
from tuner.optimizers.auto.history import History
from tuner.optimizers.auto.surrogate import Kernel, Surrogate
from tuner.optimizers.auto.wide import NearbySearch


def box(width):
    return {f"x{axis}": tuner.Float(-5, 5) for axis in range(width)}


def test_the_lower_bound_has_the_gradient_of_the_predictions():
    rng = np.random.default_rng(0)
    offsets, at = rng.normal(size=(20, 3)), rng.normal(size=3)
    model = Surrogate(offsets, np.sin(offsets).sum(axis=1), Kernel.first(3), steps=10, turns=True)

    def bound(offset):
        mean, deviation = model.predict(offset[None])
        return (mean - 2 * deviation)[0]

    value, gradient = model.lower_bound(at, 2)
    assert value == pytest.approx(bound(at))
    np.testing.assert_allclose(gradient, approx_fprime(at, bound, 1e-6), rtol=1e-2, atol=1e-3)


def test_it_turns_into_a_slanted_valley():
    turn = special_ortho_group.rvs(4, random_state=0) * [1, 3, 10, 30]
    result = tuner.optimize(
        lambda p: np.sum(((np.array([*p.values()]) - 1.3) @ turn) ** 2), box(4), n_trials=120, seed=0
    )
    assert result.best_value < 1e-4


def test_it_does_not_stall_on_rosenbrock_even_after_a_resume(tmp_path):
    options = {"seed": 0, "storage": tmp_path / "s.db", "callbacks": [lambda trial: trial.value < 1e-6]}
    for n_trials in (100, 600):
        result = tuner.optimize(lambda p: rosen([*p.values()]), box(3), n_trials=n_trials, **options)
    assert result.best_value < 1e-6


def test_it_leaves_a_plateau_around_the_centre():
    result = tuner.optimize(
        lambda p: min((p["x0"] - 4) ** 2 + (p["x1"] + 3) ** 2, 6), box(2), n_trials=50, seed=0
    )
    assert result.best_value < 0.01


def test_it_refines_the_best_branch_of_a_conditional_space():
    def objective(trial):
        kind = trial.suggest_categorical("kind", ["a", "b", "c"])
        return (kind != "b") + sum((trial.suggest_float(f"{kind}{k}", 0, 1) - 0.8) ** 2 for k in range(3))

    assert tuner.optimize(objective, n_trials=70, seed=0).best_value < 1e-4


def test_as_a_sampler_it_takes_several_objectives_too():
    study = optuna.create_study(directions=["minimize"] * 2, sampler=tuner.AutoSampler(seed=0))
    study.optimize(lambda t: ((x := t.suggest_float("x", -50, 50)) ** 2, (x - 5) ** 2), 40)
    assert len(study.best_trials) > 5


def test_the_covariance_has_the_predicted_variances():
    rng = np.random.default_rng(0)
    offsets, at = rng.normal(size=(20, 3)), rng.normal(size=(4, 3))
    model = Surrogate(offsets, np.sin(offsets).sum(axis=1), Kernel.first(3), steps=10, turns=True)
    np.testing.assert_allclose(np.diag(model.covariance(at)), model.predict(at)[1] ** 2, rtol=1e-6)


def test_the_nearby_search_takes_new_neighbours_and_then_the_rest():
    history = History({"a": tuner.Int(0, 15), "b": tuner.Int(0, 1)})
    search, pending = NearbySearch(history, np.random.default_rng(0)), np.empty((0, 2))
    for a, b in [(0, 0), (5, 1), (9, 0), (15, 1)]:
        history.add(history.position_of({"a": a, "b": b}), a + b)
    while len(history) < 32:
        point = history.point_at(position := search.propose(pending))
        history.add(position, point["a"] + point["b"])
    assert history.point_at(history.positions[4])["a"] < 5
    assert len(np.unique(history.positions, axis=0)) == 32


def test_under_noise_it_finds_a_choice_and_a_minimum_despite_failures():
    rng = np.random.default_rng(0)

    def truth(params):
        return (params["kind"] != "c") + (params["x"] - 0.7) ** 2 + (params["n"] - 3) ** 2 / 50

    def objective(params):
        return np.nan if params["x"] < 0.2 else truth(params) + rng.normal(0, 0.05)

    space = {"kind": tuner.Choice(["a", "b", "c"]), "x": tuner.Float(0, 1), "n": tuner.Int(0, 9)}
    assert truth(tuner.optimize(objective, space, n_trials=60, seed=0, noisy=True).best_params) < 0.05
