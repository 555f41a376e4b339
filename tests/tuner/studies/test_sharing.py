"""A study that the dashboard, plain Optuna or the database's server acts on too."""

import csv
import io
import itertools
import json
import math
import sqlite3
import threading
import urllib.request
from contextlib import closing

import optuna
import psycopg
import pytest

import tuner
from benchmarks.postgres_server import drop_connections
from tests.helpers import cli, eventually
from tests.processes import ends
from tuner.engine.ledger import Ledger
from tuner.engine.proposals import Proposer
from tuner.engine.study import Search, Task, run_study
from tuner.optimizers import resolve
from tuner.report.dashboard import dashboard_server
from tuner.space import Space
from tuner.store import Identity, open_store
from tuner.store import postgres as postgres_store
from tuner.store.browsing import load_studies

LINE = {"x": tuner.Float(0, 1)}
PLANE = LINE | {"n": tuner.Int(1, 3)}


@pytest.fixture(params=["sqlite", "postgres"])
def storage(request, tmp_path):
    return (
        f"sqlite:///{tmp_path}/study.db" if request.param == "sqlite" else request.getfixturevalue("postgres")
    )


def plain(storage, name="study"):
    return optuna.load_study(study_name=name, storage=storage.replace("postgresql:", "postgresql+psycopg:"))


def in_dashboard(storage, method, path, **body):
    with dashboard_server(storage, 0) as server:
        threading.Thread(target=server.handle_request).start()
        address, headers = (
            f"http://127.0.0.1:{server.server_port}/api/{path}",
            {"Content-Type": "application/json"},
        )
        urllib.request.urlopen(
            urllib.request.Request(address, json.dumps(body).encode(), headers, method=method)
        )


def search(storage, n_trials, space=LINE, objective=lambda p: p["x"], **options):
    return tuner.optimize(objective, space, "random", n_trials, storage=storage, **options)


def doing(action, at_call):
    calls = []

    def objective(params):
        calls.append(params)
        if len(calls) == at_call:
            action()
        return params["x"]

    return objective


def test_a_run_whose_study_is_deleted_fails_and_leaves_its_successor_alone(lab):
    lab.hold.touch()
    process = lab.start(5)
    lab.hold_when(n_calls=1, n_running=1)
    in_dashboard(lab.storage, "DELETE", "studies/1")
    successor = search(lab.storage, 3)  # has the same name and the same IDs
    lab.hold.unlink()
    assert "'study' was deleted during the run" in ends(process, 1)
    assert lab.trials() == successor.trials


@pytest.mark.parametrize("at_call", [2, 4])
def test_a_renamed_study_gets_the_result_that_was_under_way(storage, at_call):
    objective = doing(lambda: in_dashboard(storage, "POST", "studies/1/rename", study_name="new"), at_call)
    with pytest.raises(tuner.RunError, match="renamed to 'new'"):
        search(storage, 4, objective=objective)
    (study,) = load_studies(storage)
    assert [trial.value == trial.params["x"] for trial in study.result.trials] == [True] * at_call
    assert len(search(storage, 6, name="new").trials) == 6


def test_trials_that_finish_between_a_renames_copy_and_deletion_are_kept(tmp_path):
    storage, seen = f"sqlite:///{tmp_path}/study.db", []

    def rename_slowly(trial):
        seen.append(trial)
        if trial.number == 1:
            optuna.copy_study(
                from_study_name="study", from_storage=storage, to_storage=storage, to_study_name="new"
            )
        if trial.number == 4:
            optuna.delete_study(study_name="study", storage=storage)

    with pytest.raises(tuner.RunError, match="renamed"):
        search(storage, 9, callbacks=[rename_slowly])
    assert load_studies(storage, "new")[0].result.trials == seen


def test_a_new_study_inherits_no_orphans(tmp_path):
    search(path := tmp_path / "study.db", 3)
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("DELETE FROM studies")
    assert [trial.value for trial in search(path, 2, objective=lambda p: 7).trials] == [7, 7]


def test_a_deleted_file_fails_the_run(tmp_path):
    path = tmp_path / "study.db"
    with pytest.raises(tuner.RunError, match="deleted, moved or replaced"):
        search(path, 2, objective=doing(path.unlink, 2))


def test_a_trial_told_in_the_dashboard_keeps_that_result(storage):
    told = doing(lambda: in_dashboard(storage, "POST", "trials/1/tell", state="Complete", values=[5]), 1)
    assert search(storage, 2, objective=told).trials[0].value == plain(storage).trials[0].value == 5


def locks(address):
    with psycopg.connect(address) as connection:
        query = (
            "SELECT count(*) FROM pg_locks JOIN pg_database ON database = oid WHERE locktype = 'advisory' "
        )
        return connection.execute(query + "AND datname = current_database()").fetchone()[0]


def test_a_dropped_connection_loses_neither_the_result_nor_the_lock(postgres):
    held = []

    def objective(params):
        held.append(locks(postgres))
        assert drop_connections(postgres)
        return params["x"]

    result = search(postgres, 3, objective=objective)
    assert held == [1, 1, 1] and [t.value for t in plain(postgres).trials] == [
        t.params["x"] for t in result.trials
    ]


@pytest.mark.parametrize("commit", range(1, 9))
def test_a_commit_whose_answer_is_lost_is_not_made_twice(postgres, monkeypatch, commit):
    search(postgres, 1)
    commits, calls, real_commit = [], [], psycopg.Connection.commit

    def unanswered(connection):
        real_commit(connection)
        commits.append(connection)
        if len(commits) == commit + 2:
            connection.close()
            raise psycopg.OperationalError("the connection is lost")

    monkeypatch.setattr(psycopg.Connection, "commit", unanswered)
    result = search(postgres, 4, objective=lambda p: calls.append(p) or p["x"])
    assert len(calls) == 3 and [trial.value == trial.params["x"] for trial in result.trials] == [True] * 4


def test_a_trial_taken_over_during_a_drop_is_stored_once(lab, postgres):
    lab.storage = postgres
    lab.hold.touch()
    process = lab.start(2)
    lab.hold_when(n_calls=1, n_running=1)
    drop_connections(postgres)
    eventually(lambda: not locks(postgres))
    options = {"fingerprint": load_studies(postgres)[0].attributes["fingerprint"]}
    other = run_study(Task(lambda p: 9, Space(LINE), **options), Search("random", 2, storage=postgres))
    lab.hold.unlink()
    ends(process)
    assert lab.trials() == other.trials


def test_a_trial_may_outlast_the_servers_idle_timeout(postgres):
    search(postgres, 1)
    with psycopg.connect(postgres, autocommit=True) as connection:
        connection.execute(f"ALTER DATABASE {connection.info.dbname} SET idle_session_timeout = 300")

    def objective(params):
        threading.Event().wait(0.7)
        return locks(postgres)

    assert search(postgres, 2, objective=objective).trials[1].value == 1


def test_a_server_that_stays_away_ends_the_run(postgres, postgres_server, monkeypatch):
    monkeypatch.setattr(postgres_store, "_RECONNECT_SECONDS", 0.3)

    def take_away():
        with psycopg.connect(f"{postgres_server}/postgres", autocommit=True) as connection:
            connection.execute(f"DROP DATABASE {postgres.rpartition('/')[2]} WITH (FORCE)")

    with pytest.raises(tuner.RunError, match="does not exist"):
        search(postgres, 2, objective=doing(take_away, 1))


def test_enqueued_points_run_and_other_trials_of_optunas_are_left_alone(storage):
    search(storage, 1, PLANE)
    theirs = plain(storage)
    live = theirs.ask()
    live.suggest_float("x", 0, 1)
    theirs.tell(theirs.ask(), state=optuna.trial.TrialState.PRUNED)
    theirs.optimize(lambda trial: trial.suggest_float("other", 5, 6), 1)
    for point in [{"x": 0.25, "n": 2}, {"x": 0.5}, {"x": 7.0, "n": 1}]:
        theirs.enqueue_trial(point)

    trials = tuner.optimize(lambda p: p["x"] + p["n"], PLANE, "tpe", 9, storage=storage).trials
    states = [
        "complete",
        "running",
        "pruned",
        "complete",
        "complete",
        "complete",
        "failed",
        "complete",
        "complete",
    ]
    assert [trial.state for trial in trials] == states
    assert trials[4].value == 2.25 and trials[5].value == 0.5 + trials[5].params["n"]
    assert "outside the space" in trials[6].details["reason"]
    theirs.tell(live, 3.0)
    assert [trial.params for trial in theirs.trials[4:6]] == [trial.params for trial in trials[4:6]]


def test_show_takes_whatever_optuna_stores(tmp_path):
    storage = f"sqlite:///{tmp_path}/study.db"
    pair = optuna.create_study(storage=storage, study_name="pair", directions=["minimize", "maximize"])
    pair.optimize(lambda trial: (1.0, 2.0), 1)
    odd = optuna.create_study(storage=storage, study_name="odd")
    for key in ["name", "space", "format_version"]:
        odd.set_user_attr(key, "mine")
    odd.optimize(lambda trial: trial.set_user_attr("reason", [math.nan]) or math.inf, 1)

    text = cli("show", tmp_path).stdout
    assert "(minimize, maximize)" in text and "Best value 2" not in text and "Failed" not in text
    first, second = json.loads(cli("show", tmp_path, "--json").stdout, parse_constant=pytest.fail)["studies"]
    assert first["best_value"] is None and first["trials"][0]["values"] == [1, 2]
    assert (second["name"], second["user_attrs"]["name"]) == ("odd", "mine")
    rows = list(csv.DictReader(io.StringIO(cli("show", tmp_path, "--csv").stdout)))
    assert (float(rows[0]["values_1"]), rows[0]["value"], rows[1]["reason"]) == (2, "", "")
    cli("report", tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Study “pair”" in page and "Study “odd”" in page


@pytest.mark.parametrize(
    "address", ["sqlite:///q.db?timeout=30", "sqlite+pysqlite:///q.db", "~/q.db", "sqlite:///~/q.db"]
)
def test_an_address_names_the_file_that_was_meant(address, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    search(address, 1)
    assert "1 trials" in cli("show", address).stdout
    assert [path.name for path in tmp_path.iterdir()] == ["q.db"]


@pytest.mark.parametrize(
    "address",
    ["sqlite:///:memory:", ":memory:", "sqlite://", "sqlite:///q.db?mode=ro", "sqlite:///q.db?timeout=x"],
)
def test_an_address_that_cannot_be_honoured_makes_no_file(address, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(tuner.InputError):
        search(address, 1)
    assert not list(tmp_path.iterdir())


def test_runs_that_open_together_with_one_seed_propose_other_points(tmp_path):
    space, path = Space({"x": tuner.Float(0, 1), "y": tuner.Float(0, 1)}), tmp_path / "study.db"
    identity = Identity("study", space, ["minimize"], {}, 0)
    runs = [
        Ledger(open_store(path, identity), Proposer(resolve("auto"), space, ["minimize"], []), 0)
        for _ in range(2)
    ]
    points = []
    for run in runs * 4:
        run.catch_up()
        points.append(run.begin([], 8).params)
    for run in runs:
        run.store.close()
    distances = [math.dist(a.values(), b.values()) for a, b in itertools.combinations(points, 2)]
    assert min(distances) > 0.02
