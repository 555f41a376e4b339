"""Commands as objectives: their folders, logs, metrics, templates and devices."""

import ast
import json
import math
import subprocess
import sys
import tomllib

import pytest
import yaml

import tuner
from tests.helpers import cli, refused
from tuner.store.browsing import load_studies
from tuner.workers.curves import Curve
from tuner.workers.templates import Template


def tune(out, code, *options, status=0, arguments=("{x}",)):
    flags = ["--param", "x=0:1", "--optimizer", "random", "--out", out, *options]
    result = cli("optimize", *flags, "--", sys.executable, "-S", "-c", code, *arguments, status=status)
    return load_studies(str(out))[0].result.trials, result


@pytest.mark.parametrize(
    ("metric", "lines", "expected"),
    [
        ("loss", ["step 3 loss 0.2 acc 0.9", "step 4/10 | loss=1e-2, val_loss=7"], [(3, 0.2), (4, 0.01)]),
        (
            "loss",
            ["Epoch 1/5", "9/9 - 5ms/step - loss: 0.5", "Epoch 2/5", "9/9 - loss: .25"],
            [(1, 0.5), (2, 0.25)],
        ),
        (
            "loss",
            ['{"step": 7, "train/loss": 9, "loss": -1.5}', "{'loss': 3, 'step': 8}"],
            [(7, -1.5), (8, 3)],
        ),
        (
            "loss",
            ["epoch 1 step 9 loss 3", "epoch 1 step 9 loss 3", "epoch 2 step 0 loss 2"],
            [(9, 3), (10, 2)],
        ),
        ("val loss", ["\x1b[1mval loss\x1b[0m 2 train loss 1", "val loss: tensor(1.5)"], [(0, 2), (1, 1.5)]),
        (
            "loss",
            [f"Epoch {k}: {share}%|##| 9it/s, loss={100 - share + k}" for k in (1, 2) for share in (10, 100)],
            [(1, 1), (2, 2)],
        ),
        (
            "loss",
            ["epoch 3 loss 1,750.5 (best epoch 1)", "sec per epoch: 30", "epoch 4 loss 2 (best epoch 1)"],
            [(3, 1750.5), (4, 2)],
        ),
        ("loss", ["{'loss': 3, 'epoch': 0.25}", "{'loss': 2, 'epoch': 0.5}"], [(0, 3), (1, 2)]),
        (
            None,
            ["epoch 3 loss 0.2", "step 4/10: 0.1", '{"step": 5, "loss": 2}', "saved 2 files"],
            [(3, 0.2), (4, 0.1), (5, 2)],
        ),
    ],
)
def test_the_usual_log_styles_are_read(metric, lines, expected):
    curve = Curve(metric)
    assert [point for line in lines for point in curve.read(line)] + curve.finish() == expected


def test_null_is_a_run_that_diverged():
    assert math.isnan(Curve("loss").read('{"epoch": 2, "loss": null}')[0][1])


@pytest.mark.parametrize("lines", [["train loss 1", "val loss 2"], ["loss 1,75"], ["loss 1 loss 2"]])
def test_a_metric_that_could_be_several_values_is_refused(lines):
    with pytest.raises(tuner.InputError, match=r"more than one|comma"):
        list(map(Curve("loss").read, lines))


def test_a_new_parameter_does_not_excuse_another_metric(tmp_path):
    def run(metric, *options, status=0):
        flags = ["--param", "x=0:1", "--metric", metric, "--trials", 2, "--out", tmp_path, *options]
        return cli(
            "optimize", *flags, "--", "echo", "loss={x}", "acc=7", *["{y}"] * bool(options), status=status
        )

    run("loss")
    assert "read for acc" in run("acc", "--param", "y=0:1", "--old-value", "y=0.5", status=2).stderr
    run("loss", "--param", "y=0:1", "--old-value", "y=0.5")


def test_logs_of_another_storage_are_not_overwritten_unsaid(tmp_path):
    def warns(name):
        flags = ["--param", "x=0:1", "--trials", 1, "--out", tmp_path, "--storage", tmp_path / name]
        return "overwrites" in cli("optimize", *flags, "--", "echo", "{x}").stderr

    assert [warns(name) for name in ("a.db", "a.db", "b.db")] == [False, False, True]
    assert "Logs of trial 0" in cli("show", tmp_path / "b.db").stdout


def test_an_ambiguous_line_stops_the_run_and_names_the_flag(tmp_path):
    _, result = tune(tmp_path, "print('step 3 loss 0.2 acc 0.9')", "--pruner", "median", status=2)
    assert "loss, acc" in result.stderr
    assert "--metric" in result.stderr


def test_a_pruner_without_steps_is_told_of(tmp_path):
    assert (
        "no trial reported a step"
        in tune(tmp_path, "print(1)", "--pruner", "median", "--trials", 2)[1].stderr
    )


def test_the_metric_gives_the_curve_and_the_value_and_the_output_is_kept(tmp_path):
    code = (
        "import os, sys\nfor k in range(3): print('epoch', k, 'loss', 3 - k, 'acc', k, file=sys.stderr)\n"
        "print(*sys.argv[2:], os.environ['TUNER_TRIAL'], os.environ['TUNER_TRIAL_DIR'], 'took 99')"
    )
    trials, _ = tune(
        tmp_path, code, "--metric", "loss", "--trials", 2, arguments=["{x}", "{trial}", "{trial_dir}"]
    )
    assert (trials[1].value, trials[1].intermediate_values) == (1, {0: 3, 1: 2, 2: 1})
    folder = tmp_path / "trials/1"
    assert (folder / "stdout.log").read_text() == f"1 {folder} 1 {folder} took 99\n"
    assert f"Logs of trial 0: {tmp_path / 'trials/0'}" in cli("show", tmp_path).stdout


def test_logs_are_capped_and_outlive_a_timeout(tmp_path):
    code = "import time\nprint('first')\nfor _ in range(200): print('x' * 100_000)\nprint('last'); time.sleep(60)"
    _, result = tune(tmp_path, code, "--trials", 1, "--trial-timeout", 3, status=1)
    text = (tmp_path / "trials/0/stdout.log").read_text()
    assert (text[:5], text[-5:]) == ("first", "last\n")
    assert len(text) < 9 * 2**20
    assert str(tmp_path / "trials/0") in result.stderr


def test_a_pruned_command_may_clean_up(tmp_path):
    code = (
        "import os, signal, sys, time\nsignal.signal(signal.SIGTERM, lambda *_: (print('saved'), sys.exit()))\n"
        "late = int(os.environ['TUNER_TRIAL']) > 4\nprint('step 1 loss', int(late))\ntime.sleep(60 * late)"
    )
    trials, _ = tune(tmp_path, code, "--pruner", "median", "--trials", 6)
    assert trials[5].state == "pruned"
    assert (tmp_path / "trials/5/stdout.log").read_text().endswith("saved\n")


def test_each_worker_has_a_device_to_itself_and_devices_may_change(tmp_path):
    code = (
        "import os, time\n"
        "lock = os.environ['TUNER_TRIAL_DIR'] + '/../' + os.environ['CUDA_VISIBLE_DEVICES'] + '.lock'\n"
        "os.mkdir(lock); time.sleep(0.1); os.rmdir(lock); print(os.environ['CUDA_VISIBLE_DEVICES'])"
    )
    tune(tmp_path, code, "--gpus", "3,5", "--trials", 6)
    trials, _ = tune(tmp_path, code, "--gpus", "7", "--trials", 7)
    assert {trial.value for trial in trials[:6]} == {3, 5}
    assert trials[6].value == 7
    assert "GPUs" in refused("optimize", "--param", "x=0:1", "--gpus", "0;1", "--", "echo", "{x}")


def test_a_python_objective_has_its_folder(tmp_path):
    def objective(params):
        return (tuner.current_trial().folder / "note").write_text("ab")

    tuner.optimize(objective, {"n": tuner.Int(0, 1)}, out=tmp_path, name="a/b")
    assert sorted(path.parent.name for path in tmp_path.glob("trials-a%2Fb/*/note")) == ["0", "1"]


@pytest.mark.parametrize(
    ("name", "text", "load"),
    [
        ("c.json", '{"a": {a}, "b": "{b}", "c": "x/{b}", "d": {d}, "e": {b}}', json.loads),
        ("c.yaml", "# it's\na: {a}\nb: '{b}'\nc: \"x/{b}\"\nd: {d}\ne: {b}\nf: {gone}\n", yaml.safe_load),
        ("c.toml", 'a = {a}\nb = "{b}"\nc = "x/{b}"\nd = {d}\ne = {b}\nf = {gone}\n', tomllib.loads),
        ("c.py", "{'a': {a}, 'b': '{b}', 'c': 'x/{b}', 'd': [64, True], 'e': {b}}", ast.literal_eval),
    ],
)
def test_a_templates_values_stay_values(tmp_path, name, text, load):
    (tmp_path / name).write_text(text)
    (tmp_path / "trial").mkdir()
    odd = 'no: "it\'s" \\ {a}\n#'
    path = Template(tmp_path / name).write(
        tmp_path / "trial", {"a": 1e-5, "b": odd, "d": (64, True)}, ["gone"]
    )
    assert load(path.read_text()) == {"a": 1e-5, "b": odd, "c": f"x/{odd}", "d": [64, True], "e": odd}


def test_a_command_gets_its_own_copy_of_the_template(tmp_path):
    (tmp_path / "c.json").write_text('{"x": {x}}')
    code = "import json, sys; print(json.load(open(sys.argv[1]))['x'])"
    trials, _ = tune(tmp_path, code, "--template", tmp_path / "c.json", "--trials", 2, arguments=["{config}"])
    assert [trial.value for trial in trials] == [trial.params["x"] for trial in trials]


def written(tmp_path, name, text, values, inactive=()):
    (tmp_path / name).write_text(text)
    (tmp_path / "trial").mkdir(exist_ok=True)
    return Template(tmp_path / name).write(tmp_path / "trial", values, inactive).read_text()


def test_a_placeholder_may_be_part_of_a_longer_text(tmp_path):
    values = {"kind": "sgd", "folder": "/my runs/0", "rate": 1e-5}
    text = "a: run-{kind}\nb: {folder}/model\nc: ${kind}\nd: {rate: {rate}, k: [{kind}]}\n"
    expected = {"a": "run-sgd", "b": "/my runs/0/model", "c": "${kind}", "d": {"rate": 1e-5, "k": ["sgd"]}}
    assert yaml.safe_load(written(tmp_path, "c.yaml", text, values)) == expected
    assert ast.literal_eval(written(tmp_path, "c.py", r'r"\d+_{kind}"', values)) == r"\d+_sgd"
    for odd in ("sgd", '"$(echo no)` \\'):
        script = written(tmp_path, "c.sh", 'kind=own; printf %s "${kind}/{kind}"', {"kind": odd})
        assert subprocess.check_output(["sh", "-c", script], text=True) == f"own/{odd}"


@pytest.mark.parametrize("text", ["a: run-{odd}", "a: {x: {odd}, y: {gone}}", r'a: "\t{odd}"'])
def test_a_template_that_cannot_be_filled_safely_is_refused(tmp_path, text):
    with pytest.raises(tuner.InputError, match=r"c\.yaml"):
        written(tmp_path, "c.yaml", text, {"odd": "a: b"}, ["gone"])
