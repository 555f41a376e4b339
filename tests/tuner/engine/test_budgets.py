import json
import shutil
import sys
from collections import Counter
from pathlib import Path

import joblib
import optuna
import pytest
from sklearn.linear_model import SGDRegressor

import tuner
from tuner import Budget, Choice, Float, InputError, Int, RunError
from tuner.cli.ranges import parse_space
from tuner.cli.study_summary import study_lines
from tuner.report.searches import search_part
from tuner.space import Space
from tuner.store.browsing import load_studies
from tuner.workers.command import Command

SPACE = {"x": Float(0, 1), "epochs": Budget(1, 9)}


def loss(params):
    """A partial budget flatters, so that a best taken there would show."""
    return (params["x"] - 0.3) ** 2 + params["epochs"] / 9


def assert_sound(trials):
    """No point ran twice at a budget, and each promotion continues a complete trial of its own point."""
    assert len({repr(sorted(trial.params.items())) for trial in trials}) == len(trials)
    promotions = [trial for trial in trials if trial.promoted_from is not None]
    assert len({trial.promoted_from for trial in promotions}) == len(promotions)
    for trial in promotions:
        parent = trials[trial.promoted_from]
        assert parent.state == "complete" and parent.params["epochs"] < trial.params["epochs"]
        assert parent.params | {"epochs": 0} == trial.params | {"epochs": 0}


@pytest.mark.parametrize(
    ("budget", "rungs"),
    [
        (Budget(1, 27), [1, 3, 9, 27]),
        (Budget(1, 2), [1, 2]),
        (Budget(5, 100), [5, 14, 37, 100]),
        (Budget(0.01, 1, 10), [0.01, 0.1, 1.0]),
    ],
)
def test_rungs_span_the_range_in_its_own_type(budget, rungs):
    assert repr(budget.rungs) == repr(rungs)


@pytest.mark.parametrize("n_jobs", [1, 3])
@pytest.mark.parametrize("n_trials", [1, 2, 12])
def test_even_a_short_study_has_its_best_at_the_full_budget(n_trials, n_jobs):
    with joblib.parallel_config("threading"):
        result = tuner.optimize(loss, SPACE, n_trials=n_trials, n_jobs=n_jobs, seed=0)
    assert len(result.trials) == n_trials and result.best_params["epochs"] == 9 and result.best_value >= 1
    assert_sound(result.trials)


@pytest.mark.parametrize(
    "optimizer",
    ["auto", "tpe", "random", "grid", "mcs", "snobfit", "sid-psm", optuna.samplers.TPESampler(seed=0)],
)
def test_every_optimizer_spends_the_full_budget_on_the_promising(optimizer):
    result = tuner.optimize(lambda p: -loss(p), SPACE, optimizer, 30, seed=0, direction="maximize")
    counts = Counter(trial.params["epochs"] for trial in result.trials)
    assert counts[1] > counts[3] > 0 and result.best_params["x"] == pytest.approx(0.3, abs=0.1)
    assert_sound(result.trials)


def test_the_default_finds_a_slow_starter():
    def curve(params):
        return (params["x"] - {1: 0.8, 3: 0.6, 9: 0.4}[params["epochs"]]) ** 2 + 0.1 / params["epochs"]

    assert tuner.optimize(curve, SPACE, n_trials=45, seed=0).best_params["x"] == pytest.approx(0.4, abs=0.03)


def test_another_optimizer_hears_of_the_larger_budgets_and_of_no_point_twice():
    class Listener:
        def start(self, space, seed):
            assert list(space) == ["x"]
            self.told = {}

        def ask(self, pending):
            return {"x": points.pop()}

        def tell(self, params, value):
            assert params["x"] not in self.told
            self.told[params["x"]] = value

    points, listener = [each / 20 for each in range(20)], Listener()
    points.reverse()
    tuner.optimize(lambda p: p["x"] if p["epochs"] == 1 else -p["x"], SPACE, listener, 20)
    assert listener.told[0.05] < listener.told[0.0] < listener.told[0.5]


def test_a_seed_repeats_with_several_jobs():
    with joblib.parallel_config("threading"):
        first, second = (tuner.optimize(loss, SPACE, n_trials=25, n_jobs=2, seed=1).trials for _ in range(2))
    assert first == second
    assert_sound(first)


@pytest.mark.parametrize("optimizer", ["auto", "grid"])
def test_a_finite_space_ends_at_the_top_past_a_failure(optimizer):
    def objective(params):
        return 1 / 0 if params == {"n": 0, "epochs": 9} else params["n"]

    result = tuner.optimize(objective, {"n": Int(0, 4), "epochs": Budget(1, 9)}, optimizer, seed=0)
    assert result.best_params == {"n": 1, "epochs": 9} and len(result.trials) < 15
    assert_sound(result.trials)


def test_conditions_constraints_and_starting_points():
    def objective(params):
        return {"value": params["x"] + params.get("y", 1), "constraints": [0.5 - params["x"]]}

    space = SPACE | {"kind": Choice(["a", "b"]), "y": Float(0, 1, when={"kind": "a"})}
    starts = [{"x": 0.9, "kind": "b"}, {"x": 0.8, "epochs": 2}]
    result = tuner.optimize(objective, space, n_trials=30, seed=0, starting_points=starts)
    assert [trial.params["epochs"] for trial in result.trials[:2]] == [9, 2]
    assert result.best_params["x"] >= 0.5 and result.best_params["kind"] == "a"
    assert_sound(result.trials)


def test_an_interrupted_promotion_starts_again_from_its_parents_checkpoint(tmp_path):
    def train(params):
        trial = tuner.current_trial()
        state = trial.checkpoint / "epochs"
        done = json.loads(state.read_text()) if trial.budget_done else []
        state.write_text(json.dumps(done := done + list(range(trial.budget_done, params["epochs"]))))
        if trial.budget_done and not interrupted:
            interrupted.append(trial.number)
            raise KeyboardInterrupt
        return {"value": loss(params), "done": done, "from": trial.budget_done}

    interrupted, options = [], {"n_trials": 12, "seed": 0, "out": tmp_path, "storage": tmp_path / "s.db"}
    with pytest.raises(KeyboardInterrupt):
        tuner.optimize(train, SPACE, **options)
    shutil.rmtree(tmp_path / "trials/0")
    trials = tuner.optimize(train, SPACE, **options).trials
    assert all(trial.details["done"] == list(range(trial.params["epochs"])) for trial in trials)
    for trial in trials:
        is_fresh = trial.promoted_from in (None, 0)
        assert trial.details["from"] == (0 if is_fresh else trials[trial.promoted_from].params["epochs"])
    assert_sound(trials)


def test_a_command_gets_its_checkpoint_and_a_share_of_the_data(tmp_path):
    space = parse_space({"x": "0:1", "share": "0.25:1:budget:factor=2"})
    script = "echo $TUNER_BUDGET_DONE-{share} >> {checkpoint_dir}/log; echo {x}"
    command = Command(["sh", "-c", script], space, 1, False)
    best = tuner.optimize(command, space, n_trials=2, out=tmp_path).best_trial
    assert (tmp_path / f"trials/{best.number}/checkpoint/log").read_text().split() == ["0-0.25", "0.25-1.0"]
    with pytest.raises(InputError, match="needs a budget"):
        Command([sys.executable, "{x}", "{checkpoint_dir}"], Space({"x": Float(0, 1)}), 1, False)


@pytest.mark.parametrize("file", ["s.db", "s.journal"])
def test_a_promotion_that_another_process_makes_meanwhile_is_not_made_twice(tmp_path, file):
    first, second = (tuner.Study(SPACE, tmp_path / file, seed, optimizer="random") for seed in (0, 1))
    for trial in [first.ask() for _ in range(3)]:
        first.tell(trial, loss(trial.params))
    proposer, rivals = first._ledger.proposer, []

    def slow(pending, ask=proposer.ask):
        draft = ask(pending)
        rivals.extend([] if rivals else [second.ask()])
        return draft

    proposer.ask = slow
    assert first.ask().promoted_from is None and rivals[0].promoted_from is not None
    assert_sound(first.result.trials)
    with pytest.raises(RunError, match="at the full budget"):
        _ = first.result.best_value


def test_patience_and_importances_count_only_the_full_budget():
    result = tuner.optimize(lambda p: p["epochs"], SPACE, "random", seed=0, patience=2)
    assert sum(trial.params["epochs"] == 9 for trial in result.trials) == 3
    space = SPACE | {"y": Float(0, 1), "epochs": Budget(1, 2, factor=2)}
    result = tuner.optimize(
        lambda p: p["x"] if p["epochs"] == 2 else 99 * p["y"], space, "random", 50, seed=0
    )
    assert list(result.importances()) == ["x", "y"] and result.importances()["x"] > 0.9


def test_a_run_that_is_cut_short_says_that_it_has_no_best():
    with pytest.warns(UserWarning, match="no trial has completed the full budget"):
        tuner.optimize(loss, SPACE, callbacks=[lambda trial: True])


def test_a_study_of_format_version_3_opens_and_resumes(tmp_path):
    storage = shutil.copy(Path(__file__).parents[2] / "fixtures/study-v3.db", tmp_path / "study.db")
    plain = optuna.load_study(study_name="study", storage=f"sqlite:///{storage}")
    plain.optimize(lambda t: -t.suggest_float("x", 0, 1) - t.suggest_int("epochs", 1, 1, log=True), 1)
    (study,) = load_studies(str(storage))
    assert study.attributes["format_version"] == 3 and study.result.best_params["epochs"] == 9
    assert "Trials by epochs: 7 at 1, 2 at 3, 2 at 9" in study_lines(study)
    assert search_part(study)["n_partial"] == 9
    assert_sound(tuner.optimize(loss, SPACE, n_trials=20, storage=storage).trials)
    with pytest.raises(InputError, match="'epochs' changed"):
        tuner.optimize(loss, SPACE | {"epochs": Budget(1, 27)}, storage=storage)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Budget(0, 9), "above zero"),
        (lambda: Budget(9, 9), "larger high"),
        (lambda: Budget("1", 9), "finite numbers"),
        (lambda: Budget(1, 9, 1), "factor"),
        (lambda: parse_space({"x": "0:1", "e": "1:9:budget:log"}), "nothing else but a factor"),
        (lambda: tuner.optimize(loss, SPACE | {"rows": Budget(1, 9)}), "one Budget"),
        (lambda: tuner.optimize(loss, {"epochs": Budget(1, 9)}), "other parameters"),
        (lambda: tuner.optimize(loss, SPACE, noisy=True), "noisy"),
        (lambda: tuner.optimize(lambda params, trial: 0, SPACE, pruner="median"), "pruner"),
        (lambda: tuner.Study(SPACE, direction=["minimize"] * 2), "one objective"),
        (
            lambda: tuner.SearchCV(
                SGDRegressor(), {"alpha": Float(0, 1), "max_iter": Budget(1, 9)}, cv=2
            ).fit([[0], [1], [2], [3]], [0, 1, 2, 3]),
            "takes no Budget",
        ),
    ],
)
def test_what_does_not_combine_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def _descent(params):
    """Slow rates lie on a plateau, which misleads a model of few results."""
    return 1 + 35 * (1 - params["rate"]) ** (2 * params["epochs"])


@pytest.mark.parametrize("seed", range(6))
def test_a_short_study_ends_no_worse_than_it_was_at_a_smaller_budget(seed):
    space = {"rate": tuner.Float(1e-3, 1, log=True), "epochs": tuner.Budget(1, 9)}
    result = tuner.optimize(_descent, space, n_trials=12, seed=seed)
    assert result.best_value <= min(trial.value for trial in result.trials if trial.params["epochs"] == 3)


def test_an_optuna_callback_sees_the_best_at_the_full_budget():
    seen = []

    def callback(study, trial):
        seen.append(study.best_params["epochs"])
        study.set_user_attr("last", trial.number)

    space = {"x": tuner.Float(0, 1), "epochs": tuner.Budget(1, 9)}
    with pytest.warns(UserWarning, match="is not stored"):
        tuner.optimize(lambda p: p["x"] + p["epochs"], space, n_trials=12, seed=0, callbacks=[callback])
    assert seen[-1] == 9
