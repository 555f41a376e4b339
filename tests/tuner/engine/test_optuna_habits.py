"""What a daily user of Optuna relies on."""

import math
import os
import threading
import time
import warnings

import optuna
import pytest

import tuner
from tests.helpers import eventually

SQUARE = {"x": tuner.Float(0, 1), "y": tuner.Float(0, 1)}


def bowl(trial):
    return trial.suggest_float("x", 0, 1) ** 2 + trial.suggest_float("y", 0, 1)


def stored(path):
    return optuna.load_study(study_name="study", storage=f"sqlite:///{path}")


@pytest.mark.parametrize("optimizer", ["auto", "tpe", "random", "grid", "snobfit", "mcs", "sid-psm"])
def test_importances_follow_the_function_wherever_the_trials_crowd(optimizer):
    space = {name: tuner.Float(0, 1) for name in ("unused", "small", "big", "idle")}
    result = tuner.optimize(
        lambda p: 100 * (p["big"] - 0.3) ** 2 + (p["small"] - 0.8) ** 2, space, optimizer, 60, seed=0
    )
    shares = result.importances()
    assert shares["big"] > 0.97
    assert sum(shares.values()) == pytest.approx(1)


def test_importances_are_the_known_shares_of_variance():
    space = SQUARE | {"kind": tuner.Choice(["a", "b"]), "unused": tuner.Int(0, 9)}
    result = tuner.optimize(lambda p: 3 * p["x"] + p["y"] + (p["kind"] == "a"), space, n_trials=40, seed=0)
    assert result.importances() == pytest.approx(
        {"x": 9 / 13, "kind": 3 / 13, "y": 1 / 13, "unused": 0}, abs=0.04
    )


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_a_users_sampler_chooses_every_parameter():
    fixed = optuna.samplers.PartialFixedSampler({"x": 0.25}, optuna.samplers.RandomSampler(0))
    trials = tuner.optimize(bowl, optimizer=fixed, n_trials=8).trials
    assert {trial.params["x"] for trial in trials} == {0.25}
    assert len({trial.params["y"] for trial in trials}) == 8
    grid = optuna.samplers.GridSampler({"x": [0.1, 0.5, 0.9], "y": [0.2, 0.4]})
    points = [tuple(trial.params.values()) for trial in tuner.optimize(bowl, optimizer=grid).trials]
    assert sorted(points) == [(x, y) for x in (0.1, 0.5, 0.9) for y in (0.2, 0.4)]


def test_what_an_objective_asks_of_its_study_is_done_even_across_a_resume(tmp_path):
    def objective(trial):
        if trial.number == 1:
            trial.study.enqueue_trial({"x": 0.125})
            trial.study.set_user_attr("data", "v2")
            trial.study.set_user_attr("seed", 99)
        trial.set_user_attr("saw", trial.study.user_attrs.get("data"))
        return bowl(trial)

    for n_trials in (2, 4, 6):
        result = tuner.optimize(objective, n_trials=n_trials, storage=tmp_path / "s.db", seed=0)
    assert [trial.number for trial in result.trials if trial.params["x"] == 0.125] == [2]
    assert result.trials[-1].details["saw"] == "v2"
    assert result.user_attrs == {"data": "v2", "seed": 99}
    assert stored(tmp_path / "s.db").user_attrs.items() >= {"data": "v2", "user:seed": 99, "seed": 0}.items()


def test_without_a_number_of_trials_the_timeout_ends_the_run():
    assert len(tuner.optimize(lambda p: p["x"], SQUARE, "random", None, timeout=1).trials) > 100


def test_optunas_callbacks_and_storage_work(tmp_path):
    bests, storage = [], optuna.storages.RDBStorage(f"sqlite:///{tmp_path / 's.db'}")
    callbacks = [optuna.study.MaxTrialsCallback(5), lambda study, trial: bests.append(study.best_value)]
    result = tuner.optimize(bowl, callbacks=callbacks, storage=storage)
    values = [trial.value for trial in result.trials]
    assert bests == [min(values[: count + 1]) for count in range(5)]
    assert optuna.load_study(study_name="study", storage=storage).best_value == result.best_value
    with pytest.raises(tuner.InputError, match="InMemoryStorage"):
        tuner.optimize(bowl, storage=optuna.storages.InMemoryStorage())


def test_a_constraint_that_is_nan_is_not_met_for_optuna_either(tmp_path):
    def objective(params):
        return {"value": params["n"], "constraints": [-1, math.nan if params["n"] == 0 else -1]}

    tuner.optimize(objective, {"n": tuner.Int(0, 1)}, storage=tmp_path / "s.db")
    assert stored(tmp_path / "s.db").best_params == {"n": 1}
    again = tuner.optimize(objective, {"n": tuner.Int(0, 1)}, storage=tmp_path / "s.db")
    assert math.isnan(next(trial for trial in again.trials if trial.params["n"] == 0).constraints[1])


def test_a_tiny_space_gives_no_warning():
    with warnings.catch_warnings(action="error"):
        tuner.optimize(
            lambda t: t.suggest_int("a", 0, 2) ** 2 + t.suggest_int("b", 0, 2), seed=0, n_trials=60
        )


def test_choices_that_python_takes_for_equal_are_refused():
    with pytest.raises(tuner.InputError, match=r"1 and 1\.0"):
        tuner.optimize(lambda trial: len(str(trial.suggest_categorical("k", [1, 1.0, "sqrt"]))))


@pytest.mark.parametrize("options", [{}, {"trial_timeout": 60}], ids=["in this process", "in a worker"])
def test_a_running_trial_is_in_the_store(tmp_path, options):
    def objective(trial):
        trial.report(trial.suggest_float("x", 0, 1), 3)
        while not (tmp_path / "seen").exists():
            time.sleep(0.02)
        return 0

    tuner.optimize(bowl, n_trials=1, storage=tmp_path / "s.db")
    run = threading.Thread(
        target=tuner.optimize,
        args=[objective],
        kwargs={"n_trials": 2, "storage": tmp_path / "s.db", **options},
    )
    run.start()
    try:
        eventually(lambda: any(each.intermediate_values for each in stored(tmp_path / "s.db").trials))
        # Read anew: Optuna takes parameters and steps in separate queries, which a write can come between.
        live = stored(tmp_path / "s.db").trials[1]
    finally:
        (tmp_path / "seen").touch()
        run.join()
    assert live.state == optuna.trial.TrialState.RUNNING
    assert live.intermediate_values == {3: live.params["x"]}


def test_a_crashed_trial_shows_what_killed_it(tmp_path):
    def objective(trial):
        trial.report(0.5, 0)
        if trial.suggest_int("batch", 1, 2) == 2:
            os._exit(9)
        return 0

    starts = [{"batch": 1}, {"batch": 2}]
    tuner.optimize(objective, n_trials=2, starting_points=starts, trial_timeout=60, storage=tmp_path / "s.db")
    crashed = stored(tmp_path / "s.db").trials[1]
    assert (crashed.state.name, crashed.params, crashed.intermediate_values) == (
        "FAIL",
        {"batch": 2},
        {0: 0.5},
    )


def test_an_asked_trial_reports_steps_from_any_process(tmp_path):
    trial = tuner.Study(SQUARE, tmp_path / "s.db").ask()
    tuner.Study(storage=tmp_path / "s.db").report(trial.number, 0.7, 1)
    assert stored(tmp_path / "s.db").trials[0].intermediate_values == {1: 0.7}
    study = tuner.Study(storage=tmp_path / "s.db")
    assert study.tell(trial, 0.6).intermediate_values == {1: 0.7}
    with pytest.raises(tuner.InputError, match="told already"):
        study.report(trial, 0.5, 2)


def test_a_space_may_widen_and_gain_a_parameter_whose_old_value_is_given(tmp_path):
    def run(space, n_trials, **options):
        return tuner.optimize(
            lambda p: (p["x"] - 1.7) ** 2 + p.get("y", 0.5),
            space,
            n_trials=n_trials,
            seed=0,
            storage=tmp_path / "s.db",
            **options,
        )

    first = run({"x": tuner.Float(0, 1)}, 6)
    assert run({"x": tuner.Float(0, 2)}, 16).best_params["x"] == pytest.approx(1.7, abs=0.1)
    with pytest.raises(tuner.InputError, match="changed"):
        run({"x": tuner.Float(0, 1)}, 20)
    wider = SQUARE | {"x": tuner.Float(0, 2)}
    with pytest.raises(tuner.InputError, match="old_values"):
        run(wider, 20)
    last = run(wider, 20, old_values={"y": 0.5})
    assert [trial.params for trial in last.trials[:6]] == [
        trial.params | {"y": 0.5} for trial in first.trials
    ]
    assert len(run(wider, 21).trials) == 21


def test_a_starting_point_may_be_partial_and_runs_once(tmp_path):
    for n_trials in (2, 4):
        result = tuner.optimize(
            lambda p: p["x"],
            SQUARE,
            "random",  # the default may keep one coordinate of its best point
            n_trials=n_trials,
            starting_points=[{"y": 0.3712}],
            storage=tmp_path / "s.db",
        )
    assert [trial.params["y"] == 0.3712 for trial in result.trials] == [True, False, False, False]


def test_a_study_of_optunas_goes_on_in_place(tmp_path):
    theirs = optuna.create_study(study_name="study", storage=f"sqlite:///{tmp_path / 's.db'}")
    theirs.set_user_attr("seed", "mine")
    theirs.optimize(bowl, n_trials=4)
    with pytest.raises(tuner.InputError, match="direction"):
        tuner.optimize(bowl, storage=tmp_path / "s.db", direction="maximize")
    result = tuner.optimize(bowl, n_trials=7, storage=tmp_path / "s.db")
    theirs.optimize(bowl, n_trials=1)
    assert [trial.value for trial in theirs.trials[:7]] == [trial.value for trial in result.trials]
    assert theirs.user_attrs["seed"] == "mine"
