"""An honest best, against the objective's known true values."""

import numpy as np
import pytest

import tuner

SPACE = {"x": tuner.Float(0, 1), "y": tuner.Float(0, 1)}


def truth(params):
    return 1 + (params["x"] - 0.3) ** 2 + (params["y"] - 0.6) ** 2


def noisy(seed):
    def objective(params):
        return truth(params) + np.random.default_rng([seed, tuner.current_trial().number]).normal(0, 0.1)

    return objective


def test_the_best_value_is_unbiased_and_its_error_is_right():
    results = [tuner.optimize(noisy(seed), SPACE, "random", 40, seed=seed, noisy=True) for seed in range(30)]
    errors = np.array([result.best_value - truth(result.best_params) for result in results])
    assert abs(errors.mean()) < 0.025  # the least value seen lies 0.17 too low
    assert np.mean([result.standard_error for result in results]) == pytest.approx(errors.std(), rel=0.3)
    assert np.mean([truth(result.best_params) for result in results]) < 1.06  # a random point has 1.22
    assert {len(result.trials) for result in results} == {40}


def test_a_noisy_study_resumes_and_confirms_anew(tmp_path):
    def objective(trial):
        return -noisy(0)({name: trial.suggest_float(name, 0, 1) for name in SPACE})

    options = {"seed": 0, "noisy": True, "direction": "maximize", "storage": tmp_path / "s.db"}
    with pytest.warns(UserWarning, match="lucky"):
        tuner.optimize(objective, n_trials=20, callbacks=[lambda trial: trial.number == 17], **options)
    for n_trials in (20, 30):
        result = tuner.optimize(objective, n_trials=n_trials, **options)
        assert all(trial.params == result.best_params for trial in result.trials[-3:])
        assert result.best_value == pytest.approx(np.mean([trial.value for trial in result.trials[-3:]]))
