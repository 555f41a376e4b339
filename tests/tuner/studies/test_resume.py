import signal

import psutil
import pytest

import tuner
from tests.helpers import cli, eventually, hide, make_frames, refused, save
from tests.processes import ends, is_gone

LINE = {"x": tuner.Float(0, 1)}


@pytest.mark.parametrize(
    ("stop", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)]
)
def test_the_same_command_continues_to_exactly_the_budget(lab, stop, status):
    first = lab.start(40, "--jobs", 2)
    lab.hold_when(n_calls=5, n_running=2)
    family, before = psutil.Process(first.pid).children(recursive=True), lab.trials()
    first.send_signal(stop)
    assert "Traceback" not in ends(first, status)
    eventually(lambda: all(is_gone(child.pid) for child in family))
    if stop != signal.SIGKILL:
        assert {trial.state for trial in lab.trials()} == {"complete", "waiting"}

    lab.hold.unlink()
    ends(lab.start(40, "--jobs", 2))
    after, called = lab.trials(), [x for _, x in lab.calls()]
    assert [(trial.number, trial.state) for trial in after] == [(number, "complete") for number in range(40)]
    assert [trial.params for trial in after[: len(before)]] == [trial.params for trial in before]
    assert all(
        after[trial.number] == trial and called.count(trial.params["x"]) == 1
        for trial in before
        if trial.finished
    )
    assert len(set(called)) == 40 and not list(lab.folder.glob(".*owner*"))


def test_a_frozen_owner_keeps_its_trial_until_it_dies(lab):
    lab.hold.touch()
    first = lab.start(6)
    lab.hold_when(n_calls=1, n_running=1)
    first.send_signal(signal.SIGSTOP)
    lab.hold.unlink()
    second = lab.start(6)
    eventually(lambda: sum(trial.finished for trial in lab.trials()) == 5)
    assert len(lab.calls()) == 6 and lab.trials()[0].state == "running" and second.poll() is None
    first.kill()
    ends(second)
    assert [trial.state for trial in lab.trials()] == ["complete"] * 6 and len(lab.calls()) == 7


def test_an_interrupt_inside_the_objective_is_not_a_failed_trial(tmp_path):
    def interrupted(params):
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        tuner.optimize(
            interrupted, LINE, "random", 2, storage=tmp_path / "s.db", starting_points=[{"x": 0.5}]
        )
    first = tuner.optimize(lambda p: p["x"], LINE, "random", 2, storage=tmp_path / "s.db").trials[0]
    assert (first.state, first.value) == ("complete", 0.5)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_new_optimizer_builds_on_the_history(tmp_path):
    def resume(optimizer, budget):
        return tuner.optimize(
            lambda p: (p["x"] - 0.3) ** 2, LINE, optimizer, budget, seed=0, storage=tmp_path / "s.db"
        )

    first, second = resume("random", 10), resume("snobfit", 11)
    assert second.trials[:10] == first.trials and second.trials[10].value < 1e-9  # one quadratic step
    assert resume("tpe", 5).trials == second.trials


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"direction": "maximize"}, "the direction changed from minimize to maximize"),
        ({"space": {"x": tuner.Float(0, 0.5)}}, "parameter 'x' changed from .*1.0.* to .*0.5"),
        ({"space": LINE | {"y": tuner.Int(0, 1)}}, "parameter 'y' was added"),
    ],
)
def test_another_task_is_refused_by_name(changes, message, tmp_path):
    options = {"space": LINE, "optimizer": "random", "n_trials": 2, "storage": tmp_path / "s.db"}
    before = tuner.optimize(lambda p: p["x"], **options)
    with pytest.raises(tuner.InputError, match=f"{message}.*To start afresh"):
        tuner.optimize(lambda p: p["x"], **options | changes)
    assert tuner.optimize(lambda p: 0, **options).trials == before.trials


def test_a_fit_resumes_only_on_the_same_data(tmp_path):
    frames, out = hide(make_frames(30)), tmp_path / "out"
    command = ["fit", *save(frames, tmp_path), "--out", out, "--model", "J00", "--jobs", 1, "--trials"]
    cli(*command, 2)
    assert "resuming with 2 of 3" in cli(*command, 3).stderr
    outputs = {path: path.read_bytes() for path in out.rglob("*.*")}
    assert "the number of folds changed" in refused(*command, 4, "--folds", 3)
    save({"genes": frames["genes"] + 1}, tmp_path)
    assert "the data of view 'genes' changed" in refused(*command, 4)
    assert outputs == {path: path.read_bytes() for path in out.rglob("*.*")}
