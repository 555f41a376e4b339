import json
import os
import resource
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import optuna
import pytest

import tuner
from tests.helpers import cli, refused, run
from tuner.files.atomic import replacing
from tuner.store.sqlite import Sqlite

LINE = {"x": tuner.Float(0, 1)}
FIXTURE = Path(__file__).parents[2] / "fixtures/study-v1.db"


def study(path, n_trials=3):
    return tuner.optimize(lambda p: p["x"], LINE, "random", n_trials, seed=5, storage=path)


def execute(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


def test_a_study_is_in_wal_mode_and_records_its_origin(tmp_path):
    study(tmp_path / "study.db")
    assert execute(tmp_path / "study.db", "PRAGMA journal_mode") == [("wal",)]
    (shown,) = json.loads(cli("show", tmp_path, "--json").stdout)["studies"]
    assert (shown["format_version"], shown["seed"], shown["versions"]["optuna"]) == (1, 5, optuna.__version__)


def test_a_database_of_format_version_1_opens_whole_and_resumes(tmp_path):
    path = shutil.copy(FIXTURE, tmp_path / "study.db")
    space = {
        "rate": tuner.Float(1e-3, 1, log=True),
        "depth": tuner.Int(1, 4),
        "kind": tuner.Choice(["a", None]),
    }
    result = tuner.optimize(
        lambda p: 0, space, "random", 5, storage=path, name="example", direction="maximize"
    )
    assert [(trial.params, trial.state, trial.value) for trial in result.trials[:4]] == [
        ({"rate": 0.5, "depth": 1, "kind": "a"}, "complete", 1.5),
        ({"rate": 0.25, "depth": 2, "kind": None}, "failed", None),
        ({"rate": 0.125, "depth": 3, "kind": "a"}, "complete", 3.125),
        ({"rate": 1.0, "depth": 4, "kind": "a"}, "complete", 0),  # was interrupted
    ]
    assert result.trials[1].details["reason"] == "ValueError: no kind" and len(result.trials) == 5


def truncate(path):
    study(path, 50)
    os.truncate(path, path.stat().st_size // 2)


def from_the_future(path):
    study(path)
    execute(path, "UPDATE study_user_attributes SET value_json = '99' WHERE key = 'format_version'")


@pytest.mark.parametrize(
    ("prepare", "message"),
    [
        (lambda path: path.write_text("my notes\n" * 50), "not a SQLite database"),
        (lambda path: execute(path, "CREATE TABLE invoices (total)"), "holds no studies"),
        (truncate, "is damaged"),
        (from_the_future, "format version 99; upgrade"),
    ],
)
def test_a_damaged_or_foreign_file_is_named_and_left_alone(prepare, message, tmp_path):
    prepare(path := tmp_path / "study.db")
    before = path.read_bytes()
    with pytest.raises(tuner.InputError, match=message):
        study(path, 60)
    assert message in refused("show", tmp_path)
    assert path.read_bytes() == before


def test_a_plain_optuna_study_is_shown_and_goes_on(tmp_path):
    theirs = optuna.create_study(storage=f"sqlite:///{tmp_path}/study.db", study_name="study")
    theirs.optimize(lambda trial: trial.suggest_int("n", 7, 7), 1)
    assert "n = 7" in cli("show", tmp_path).stdout
    assert [list(trial.params) for trial in study(tmp_path / "study.db").trials] == [["n"], ["x"], ["x"]]


def test_odd_names_stay_text(tmp_path):
    name, path = "x'; DROP TABLE trials; -- :a %s", tmp_path / "50% of a?b#c/study.db"
    tuner.optimize(lambda p: 1, {name: tuner.Int(1, 1)}, storage=path, name=name)
    (shown,) = json.loads(cli("show", path.parent, "--json").stdout)["studies"]
    assert (shown["name"], shown["best_params"]) == (name, {name: 1})


def test_a_full_disk_stops_the_run_and_keeps_what_is_stored(lab):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    command = [
        sys.executable,
        "-m",
        "tuner",
        "optimize",
        "f.py:f",
        "--param",
        "x=0:1",
        "--out",
        ".",
        "--trials",
        30,
    ]
    stderr = run(command, status=1, cwd=lab.folder, preexec_fn=limit_file_size).stderr
    assert "is the disk full?" in stderr and "Traceback" not in stderr
    kept = [trial for trial in lab.trials() if trial.finished]
    run(command, cwd=lab.folder)
    assert kept and lab.trials()[: len(kept)] == kept and [t.state for t in lab.trials()] == ["complete"] * 30


def test_a_read_only_folder_is_named_and_can_still_be_shown(tmp_path):
    study(tmp_path / "study.db")
    command = [sys.executable, "-m", "tuner"]
    if os.geteuid() == 0:
        if not shutil.which("setpriv"):
            pytest.skip("root ignores permissions, and setpriv is not there to drop that")
        command = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override", *command]
    tmp_path.chmod(0o555)
    try:
        assert "3 trials" in run([*command, "show", tmp_path]).stdout
        for place in (["--out", tmp_path], ["--storage", tmp_path / "study.db"]):
            assert (
                "read-only"
                in run([*command, "optimize", "echo {x}", "--param", "x=0:1", *place], status=2).stderr
            )
    finally:
        tmp_path.chmod(0o755)


def test_a_reader_that_may_not_write_sees_a_run_that_begins_later(tmp_path, monkeypatch):
    study(path := tmp_path / "study.db")
    with monkeypatch.context() as read_only:
        read_only.setattr(os, "access", lambda path, mode: mode != os.W_OK)
        with closing(Sqlite(path, create=False)) as database:
            reader = optuna.load_study(study_name="study", storage=database.for_optuna())
    seen = []
    watch = [lambda trial: seen.append(len(reader.trials))]
    tuner.optimize(lambda p: p["x"], LINE, "random", 4, storage=path, callbacks=watch)
    assert seen == [4]


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    (path := tmp_path / "summary.json").write_text("earlier")
    with pytest.raises(tuner.RunError, match="No space left"), replacing(path) as file:
        file.write(b"half")
        raise OSError(28, os.strerror(28))
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]
