"""A study in Optuna's journal. Other machines are other processes or objects on this one."""

import ctypes
import errno
import json
import math
import os
import shutil
import time
import warnings
from collections import namedtuple
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import optuna
import psutil
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage

import tuner
from tests.helpers import TUNER, cli, eventually, hide, make_frames, save
from tests.processes import ends
from tests.tuner.studies.test_sharing import doing, in_dashboard
from tuner.space import Space
from tuner.store import Identity, open_store, stored_identity
from tuner.store.browsing import load_studies
from tuner.store.journal import leases, lock
from tuner.trials import SEED, State, Trial

ROOT = Path(__file__).parents[3]
LINE = {"x": tuner.Float(0, 1)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.journal"


def search(path, n_trials, space=LINE, objective=lambda p: p["x"], **options):
    return tuner.optimize(objective, space, "random", n_trials, storage=path, **options)


def stored(path, name=None):
    return load_studies(str(path), name)[0].result.trials


def optunas(path):
    return JournalStorage(JournalFileBackend(str(path)))


def plain(path):
    return optuna.load_study(study_name="study", storage=optunas(path))


def machine(path):
    return closing(open_store(path, Identity("study", Space(LINE), ["minimize"], {}, 0)))


def draft(x):
    return Trial(-1, {"x": x}, ranges=LINE)


def done(trial, value, **fields):
    return replace(trial, value=value, state=State.COMPLETE, **fields)


def everything(trials):
    return [repr(vars(replace(trial, seconds=None))) for trial in trials]


def varied(trial):
    x = trial.suggest_float("x", 0, 1)
    trial.suggest_categorical("sizes", [(1, 2), (3,)])
    trial.suggest_categorical("kind", ["a", "b"] + ["c"] * (trial.number > 2))  # which Optuna would refuse
    trial.set_user_attr("note", {"n": trial.number})
    trial.report(math.nan, 0)
    trial.report(x, 1)
    if trial.number == 1:
        raise optuna.TrialPruned
    return math.nan if trial.number == 2 else {"value": x, "constraints": [x - 0.5]}


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
def test_a_journal_holds_what_a_database_does_and_optuna_reads_it(path):
    for storage in (path, path.with_suffix(".db")):
        for n_trials in (4, 6):
            search(storage, n_trials, None, varied, seed=0, pruner="none")
    for ours, theirs in zip(stored(path), stored(path.with_suffix(".db")), strict=True):
        assert ours == theirs and (ours.marks, ours.ranges) == (theirs.marks, theirs.ranges)
        assert repr([ours.details, ours.constraints, ours.intermediate_values]) == repr(
            [theirs.details, theirs.constraints, theirs.intermediate_values]
        )
    assert [(t.value, t.params["x"]) for t in plain(path).trials] == [
        (t.value, t.params["x"]) for t in stored(path)
    ]
    assert [each.name for each in path.parent.iterdir() if "journal" in each.name] == [path.name]


def test_a_kill_at_any_point_of_a_write_leaves_all_of_it_or_none(path):
    states = []
    with machine(path) as store:
        states.append((path.stat().st_size, everything(stored(path))))
        with store:
            trial = store.begin(draft(0.5), 9)
            states.append((path.stat().st_size, everything(stored(path))))
            store.finish(done(trial, 7.0, details={"a": 1}, constraints=(0.0,), intermediate_values={1: 2.0}))
            states.append((path.stat().st_size, everything(stored(path))))
    whole = path.read_bytes()
    ends_of_lines = [index + 1 for index, byte in enumerate(whole) if byte == ord("\n")]
    for size in [2, *(end - missing for end in ends_of_lines for missing in (0, 1, 20))]:
        path.write_bytes(whole[:size])
        if reached := [trials for least, trials in states if size >= least]:
            assert everything(stored(path)) == reached[-1]
        first = search(path, 2).trials[0]
        assert (first.value, first.details) == (
            (7, {"a": 1}) if size == len(whole) else (first.params["x"], {})
        )
        assert [each.value for each in plain(path).trials] == [each.value for each in stored(path)]


def test_a_full_disk_is_explained_and_the_study_resumes(path, monkeypatch):
    write = os.write

    def half(handle, data):
        if not data.startswith(b'{"op_code"'):
            return write(handle, data)
        write(handle, data[:30])
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(tuner.RunError, match="No space left"):
        search(path, 3, objective=doing(lambda: monkeypatch.setattr(os, "write", half), 2))
    monkeypatch.undo()
    assert [trial.state for trial in stored(path)] == ["complete", "running"]
    assert all(trial.finished for trial in search(path, 3).trials) and len(plain(path).trials) == 3


def test_no_draft_is_begun_twice_and_the_budget_is_exact(path):
    with machine(path) as one, machine(path) as other:
        assert one.begin(draft(0.5), 3) and other.begin(draft(0.5), 3) is None
        assert other.begin(draft(0.5), 3).number == 1  # a repeat on purpose, since it has seen the first
        drawing = Trial(-1, {}, marks={SEED: 4})
        assert one.begin(drawing, 9) and other.begin(drawing, 9) is None
        assert other.begin(draft(0.1), 3) is None


@pytest.mark.parametrize("leave", [lambda at: at.write_text("7 0"), lambda at: at.symlink_to("elsewhere")])
def test_a_lock_left_by_a_dead_machine_is_broken(path, monkeypatch, leave):
    monkeypatch.setattr(lock, "GRACE_SECONDS", 0.05)
    leave(Path(f"{path}.lock"))
    assert len(search(path, 2).trials) == 2


def test_a_writer_whose_lock_was_broken_decides_again(path, monkeypatch):
    monkeypatch.setattr(lock, "GRACE_SECONDS", 0.05)
    with machine(path) as slow, machine(path) as quick:
        add_trial = slow._records.add_trial

        def stalling(*arguments):
            assert quick.begin(draft(0.2), 1)
            return add_trial(*arguments)

        monkeypatch.setattr(slow._records, "add_trial", stalling)
        assert slow.begin(draft(0.1), 1) is None
    assert [trial.params for trial in stored(path)] == [{"x": 0.2}]


@pytest.mark.parametrize("first", [0, 1])
def test_a_lease_runs_out_and_the_first_result_stands(path, monkeypatch, first):
    monkeypatch.setattr(leases, "LEASE_SECONDS", 0.1)
    with machine(path) as away, machine(path) as other, away, other:
        trial = away.begin(draft(0.5), 1)
        away.update(replace(trial, intermediate_values={1: 5.0, 2: 6.0}))
        assert plain(path).trials[0].intermediate_values == {1: 5, 2: 6}
        psutil.Process(away._records._leases._renewer.pid).suspend()
        other.refresh()
        assert other.adopt(0) is None
        again = eventually(lambda: other.adopt(0))
        other.update(replace(again, intermediate_values={1: 3.0}))
        assert stored(path)[0].intermediate_values == {1: 3}
        results = [(away, done(trial, 0.0)), (other, done(again, 1.0))]
        told = [store.finish(result).value for store, result in (results[first], results[1 - first])]
    assert told == [first, first] and stored(path)[0].value == plain(path).best_value == first


def test_a_lease_is_renewed_while_pythons_lock_is_held(path, monkeypatch):
    monkeypatch.setattr(leases, "LEASE_SECONDS", 0.5)
    with machine(path) as busy, machine(path) as other, busy:
        busy.begin(draft(0.5), 1)
        other.refresh()
        (lease,) = path.parent.glob(".*-owner-*")
        eventually(lease.read_text)
        os.utime(lease, (0, 0))  # a clock that is far behind
        assert other.adopt(0) is None
        ctypes.PyDLL(None).usleep(600_000)
        assert other.adopt(0) is None


def test_a_killed_runs_trial_is_taken_over_without_waiting_for_its_lease(lab):
    lab.storage = str(lab.folder / "study.journal")
    lab.hold.touch()
    process = lab.start(3)
    ((_, x),) = eventually(lab.calls)
    process.kill()
    ends(process, -9)
    eventually(lambda: not list(lab.folder.glob(".*-owner-*")))
    with closing(open_store(lab.storage, stored_identity(lab.storage, "study"))) as store:
        assert store.adopt(0).params == {"x": x}


def test_the_job_array_shares_its_budget(lab, monkeypatch):
    monkeypatch.setenv("TRIALS", "12")
    script = (ROOT / "studies/job_array.sh").read_text().replace("exec tuner", f"exec {' '.join(TUNER)}")
    script = script.replace(" --trials", " --optimizer random --trials")  # which starts sooner
    tasks = [lab.spawn(["env", f"SLURM_ARRAY_TASK_ID={task}", "sh", "-c", script]) for task in range(2)]
    assert all("12 complete" in ends(task) for task in tasks)
    assert len({repr(trial.params) for trial in stored(lab.folder / "array-output")}) == 12


def test_a_study_of_optunas_goes_on_and_its_space_grows(path):
    path = path.with_suffix(".log")
    study = optuna.create_study(storage=optunas(path), study_name="study")
    study.optimize(lambda trial: trial.suggest_float("x", 0, 1), 2)
    study.enqueue_trial({"x": 0.25})
    assert search(path, 4).trials[2].value == 0.25
    wider = {"x": tuner.Float(0, 2), "sizes": tuner.Choice([(1,), (2, 3)])}
    search(path, 5, wider, old_values={"sizes": (2, 3)})
    search(path, 6, wider | {"n": tuner.Int(1, 3)}, old_values={"n": 2})
    assert [(t.params["sizes"], t.params["n"]) for t in stored(path)[:4]] == [((2, 3), 2)] * 4
    assert len(study.trials) == 6
    with pytest.raises(tuner.InputError, match="cannot resume"):
        search(path, 7)


@pytest.mark.parametrize("suffix", [".journal", ".db"])
def test_a_space_grows_while_trials_wait(path, suffix):
    def interrupted(params):
        raise KeyboardInterrupt

    path = path.with_suffix(suffix)
    with pytest.raises(KeyboardInterrupt):
        search(path, 1, {"sizes": tuner.Choice([(1,)])}, interrupted)
    storage = optunas(path) if suffix == ".journal" else f"sqlite:///{path}"
    optuna.load_study(study_name="study", storage=storage).enqueue_trial({"n": 1})
    wider = {"sizes": tuner.Choice([(0,), (1,)]), "x": tuner.Float(0, 1), "n": tuner.Int(1, 2)}
    search(path, 2, wider, old_values={"x": 0.5, "n": 2})
    resumed, enqueued = stored(path)
    assert resumed.params == {"sizes": (1,), "x": 0.5, "n": 2} and enqueued.params["n"] == 1


def test_a_finished_trial_gets_constraints(path):
    search(path, 2)
    with machine(path) as store:
        store.constrain(0, (1.0,))
        store.constrain(1, (-1.0,))
    assert [trial.constraints for trial in stored(path)] == [(1,), (-1,)]


def test_ask_tell_show_report_and_start_from(path):
    cli("ask", path, "--param", "x=0:1")
    cli("tell", path, 0, 0.5, "--step", 1)
    assert plain(path).trials[0].intermediate_values == {1: 0.5}
    cli("tell", path.parent, 0, 0.25)
    cli("tell", path, "x=0.5", 3)
    with pytest.raises(tuner.InputError, match="told already"):
        tuner.Study(storage=path).tell(0, 1)
    (shown,) = json.loads(cli("show", path.parent, "--json").stdout)["studies"]
    assert (shown["best_value"], shown["n_trials"]) == (0.25, 2)
    assert Path(cli("report", path.parent).stdout.strip()).exists()
    assert [t.value for t in search(path.with_name("new.journal"), 1, start_from=path).trials[:2]] == [
        0.25,
        3,
    ]


def test_a_fit_runs_on_a_journal(path):
    files, out = save(hide(make_frames(30)), path.parent / "in"), path.parent / "out"
    cli(
        "fit",
        *files,
        "--out",
        out,
        "--storage",
        path,
        "--model",
        "JLR",
        "--folds",
        2,
        "--jobs",
        1,
        "--trials",
        2,
    )
    assert len(stored(path)) == 2 and (out / "report.html").exists() and not (out / "study.db").exists()


def test_a_study_that_the_dashboard_renames_keeps_its_trials(path):
    rename = doing(lambda: in_dashboard(str(path), "POST", "studies/0/rename", study_name="new"), 2)
    with pytest.raises(tuner.RunError, match="renamed to 'new'"):
        search(path, 5, objective=rename)
    assert [trial.state for trial in stored(path, "new")] == ["complete"] * 2


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_text("")])
def test_a_journal_that_goes_away_ends_the_run(path, harm):
    with pytest.raises(tuner.RunError, match="deleted, moved or replaced"):
        search(path, 5, objective=doing(lambda: harm(path), 2))


@pytest.mark.parametrize("text", ["my notes", "my\nnotes\n", '{"op_code":4}\n'])
def test_another_file_is_left_as_it_is(path, text, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    path.write_text(text)
    with pytest.raises(tuner.InputError, match="is damaged"):
        search(path, 1)
    assert path.read_text() == text


def test_a_file_goes_by_its_content_and_optunas_object_is_refused(path):
    search(path.with_suffix(".db"), 2)
    path.with_suffix(".db").rename(path)
    assert len(search(path, 3).trials) == 3 and path.read_bytes().startswith(b"SQLite")
    with pytest.raises(tuner.InputError, match="give its file's path"):
        search(optunas(path.with_suffix(".log")), 1)


def test_a_journal_of_format_version_1_opens_whole_and_resumes(path):
    shutil.copy(ROOT / "tests/fixtures/study-v1.journal", path)
    trials = stored(path)
    assert [(t.params, t.value, t.state) for t in trials] == [
        ({"x": 0.5, "n": 2}, 7, "complete"),
        ({"x": 0.25, "n": 2}, None, "running"),
    ]
    assert (trials[0].constraints, trials[0].intermediate_values, trials[1].details) == ((-1,), {1: 3}, {})
    assert search(path, 3, LINE | {"n": tuner.Int(1, 3)}).trials[1].value == 0.25
    path.write_text(path.read_text().replace('journal_version":1', 'journal_version":2'))
    with pytest.raises(tuner.InputError, match="format version 2"):
        stored(path)


def test_sqlite_on_a_network_file_system_gets_a_warning(path, monkeypatch):
    mount = namedtuple("mount", "mountpoint fstype")
    mounts = [mount("/", "ext4"), *(mount(str(path.parent / "far"), kind) for kind in ("autofs", "nfs4"))]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    with pytest.warns(UserWarning, match=r"\(NFS\).*study\.journal"):
        search(path.parent / "far/study.db", 1)
    with warnings.catch_warnings(action="error", category=UserWarning):
        search(path.parent / "far/study.journal", 1)
        search(path.parent / "farther/study.db", 1)
