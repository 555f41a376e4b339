"""Trials that someone else runs, and trials from other studies."""

import json
import math
import sys
from concurrent.futures import ThreadPoolExecutor

import optuna
import pytest

import tuner
from tests.helpers import cli, refused, run

LINE = {"x": tuner.Float(0, 1)}


@pytest.fixture(params=["memory", "sqlite", "postgres"])
def storage(request, tmp_path):
    if request.param == "postgres":
        return request.getfixturevalue("postgres")
    return tmp_path / "study.db" if request.param == "sqlite" else None


def test_asking_and_telling_gives_the_trials_of_optimize(storage):
    study = tuner.Study(LINE, storage, seed=3)
    for _ in range(14):
        trial = study.ask()
        assert study.tell(trial, trial.params["x"]).value == trial.params["x"]
    assert study.result.trials == tuner.optimize(lambda p: p["x"], LINE, n_trials=14, seed=3).trials


def test_bad_tells_are_refused_and_change_nothing(storage):
    study = tuner.Study(LINE, storage)
    study.ask()
    for number, value, message in [
        (1, 0, "no trial 1"),
        (-1, 0, "whole number"),
        (0, "low", "cannot tell 'low'"),
        (0, (1, 2), "not a number"),
        (0, None, "cannot tell None"),
    ]:
        with pytest.raises(tuner.InputError, match=message):
            study.tell(number, value)
    study.tell(0, {"value": 0.25, "yield": 7})
    with pytest.raises(tuner.InputError, match=r"told already: it is complete, with 0.25"):
        study.tell(0, 0.1)
    assert study.tell(study.ask(), math.nan).state == "failed"
    assert (study.result.best_value, study.result.best_trial.details) == (0.25, {"yield": 7})


def test_an_asked_trial_outlives_its_process_and_no_run_takes_it(tmp_path):
    path = tmp_path / "study.db"
    script = (
        f"import os, tuner; s = tuner.Study({{'x': tuner.Float(0, 1)}}, {str(path)!r}); s.ask(); os._exit(0)"
    )
    run([sys.executable, "-c", script])

    def objective(params):
        with pytest.raises(tuner.InputError, match="not asked for"):
            tuner.Study(storage=path).tell(1, 0)
        return 1

    assert [t.state for t in tuner.optimize(objective, LINE, n_trials=2, storage=path).trials] == [
        "running",
        "complete",
    ]

    def tell(value):
        try:
            return tuner.Study(storage=path).tell(0, value).value
        except tuner.InputError:
            return None

    with ThreadPoolExecutor(4) as threads:
        (told,) = filter(None, threads.map(tell, [0.1, 0.2, 0.3, 0.4]))
    assert tuner.Study(storage=path).result.best_value == told


def test_open_trials_differ_and_a_finite_space_ends(tmp_path):
    space = {"n": tuner.Int(0, 3)}
    asked = [tuner.Study(space, tmp_path / "s.db", seed=0).ask() for _ in range(4)]
    assert sorted(trial.params["n"] for trial in asked) == [0, 1, 2, 3]
    with pytest.raises(tuner.RunError, match="every point"):
        tuner.Study(storage=tmp_path / "s.db").ask()


def test_known_results_steer_the_search(storage):
    study = tuner.Study(LINE, storage, seed=0, optimizer="bayes")
    for x in range(11):
        study.add({"x": x / 10}, (x / 10 - 0.65) ** 2)
    assert study.ask().params["x"] == pytest.approx(0.65, abs=0.03)
    with pytest.raises(tuner.InputError, match="not in Float"):
        study.add({"x": 2}, 0)


def test_a_study_starts_from_optunas_with_wider_ranges_once(tmp_path):
    theirs = optuna.create_study(storage=f"sqlite:///{tmp_path}/theirs.db", study_name="a")
    theirs.optimize(lambda trial: (trial.suggest_float("x", 0, 1) - 1.5) ** 2, 8)
    wider, options = {"x": tuner.Float(0, 2)}, {"storage": tmp_path / "ours.db", "seed": 0}
    for source in (theirs, tmp_path / "theirs.db", f"{tmp_path}/theirs.db#a", theirs.trials):
        result = tuner.optimize(
            lambda p: (p["x"] - 1.5) ** 2, wider, "bayes", 6, start_from=source, **options
        )
    assert [trial.value for trial in result.trials[:8]] == [trial.value for trial in theirs.trials]
    assert len(result.trials) == 14 and result.best_value < 0.01
    drawn = tuner.optimize(lambda trial: trial.suggest_float("x", 0, 2), n_trials=1, start_from=result)
    assert len(drawn.trials) == 15
    with pytest.warns(UserWarning, match="lie outside the space"):
        assert 8 <= len(tuner.Study(LINE).add_trials(result)) < 14
    with pytest.raises(tuner.InputError, match="have the direction minimize, not maximize"):
        tuner.Study(LINE, direction="maximize").add_trials(theirs)


def test_the_commands_remember_the_study(tmp_path):
    out = tmp_path / "lab"
    assert "give its parameters" in refused("ask", out) and "no such study" in refused("tell", out, 0, 1)
    assert not out.exists()
    first = cli("ask", out, "--param", "x=0:1", "--direction", "maximize", "--optimizer", "grid", "--json")
    assert json.loads(first.stdout) == {"number": 0, "params": {"x": 0.5}}
    assert cli("ask", out).stdout == "number: 1\nparams:\n  x = 1.0\n"
    cli("tell", out, 1, "-2.5")
    cli("tell", out, 0, '{"value": -1e-3, "batch": "B"}')
    cli("tell", out, "x=0.25", "-7")
    for arguments, message in [
        ((1, 3), "told already"),
        ((9, 3), "no trial 9"),
        ((0, "high"), "give numbers"),
        (("one", 3), "neither"),
    ]:
        assert message in refused("tell", out, *arguments)
    assert "changed" in refused("ask", out, "--param", "x=0:0.5")
    assert "Best value -0.001, in trial 0" in cli("show", out).stdout
    assert (
        "copied 3 trials"
        in cli(
            "ask", tmp_path / "next", "--param", "x=0:2", "--direction", "maximize", "--start-from", out
        ).stderr
    )
