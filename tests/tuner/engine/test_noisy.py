"""An honest best, against the objective's known true values."""

import numpy as np
import optuna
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


def test_no_repeat_is_pruned_or_left_out_for_breaking_a_constraint():
    def objective(params, trial):
        value = np.random.default_rng(trial.number).normal()
        trial.report(value, 0)
        if trial.should_prune():
            raise optuna.TrialPruned
        return {"value": value, "constraints": [value]}

    with pytest.warns(UserWarning, match="broke a constraint in"):
        result = tuner.optimize(objective, SPACE, "random", 100, seed=0, noisy=True, pruner="median")
    values = [np.random.default_rng(number).normal() for number in range(90, 100)]
    assert result.best_value == pytest.approx(np.mean(values))


def test_a_few_more_trials_add_to_the_repeats_unless_a_point_is_asked_for(tmp_path):
    def run(n_trials, noisy_too=True, **options):
        options |= {"seed": 0, "noisy": noisy_too, "storage": tmp_path / "s.db"}
        return tuner.optimize(noisy(0), SPACE, "random", n_trials, **options)

    run(20)
    result = run(21)
    assert result.best_value == pytest.approx(np.mean([trial.value for trial in result.trials[17:]]))
    assert run(25, starting_points=[{"x": 0.3, "y": 0.6}]).trials[21].params == {"x": 0.3, "y": 0.6}
    with pytest.warns(UserWarning, match="lucky"):
        run(26, noisy_too=False)
