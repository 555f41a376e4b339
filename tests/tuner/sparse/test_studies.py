"""The search of a fit of entries: stored, resumed, and on workers."""

import pickle

import joblib
import numpy as np
import optuna
import pytest
from distributed import Client

from tests.tuner.sparse.tables import ratings
from tuner import InputError, MatrixCompleter
from tuner.sparse.sharing import Shared

DATA = ratings(2500, 100, 60)


def fit(values=DATA.values, **options):
    return MatrixCompleter("convex", random_state=0, **options).fit(
        DATA.pairs, values, column_table=DATA.films
    )


def trials(path):
    return [
        (t.params, t.value) for t in optuna.load_study(study_name="study", storage=f"sqlite:///{path}").trials
    ]


def test_a_study_resumes_under_any_optimizer_but_not_with_other_data(tmp_path):
    first = fit(n_trials=2, storage=(path := tmp_path / "study.db"))
    before = trials(path)
    np.testing.assert_array_equal(
        fit(n_trials=2, storage=path).predict(DATA.pairs), first.predict(DATA.pairs)
    )
    assert (
        fit(n_trials=6, optimizer="tpe", storage=path).summary_["trials"] == 6 and trials(path)[:2] == before
    )
    with pytest.raises(InputError, match="the entries and side tables changed"):
        fit(DATA.values[::-1], n_trials=6, storage=path)


def test_workers_and_a_cluster_give_the_same_trials(tmp_path):
    fit(n_trials=3, storage=tmp_path / "here.db")
    fit(n_trials=3, n_jobs=2, storage=tmp_path / "workers.db")
    cluster = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with Client(**cluster), joblib.parallel_config("dask"):
        fit(n_trials=3, n_jobs=-1, storage=tmp_path / "dask.db")
    assert trials(tmp_path / "here.db") == trials(tmp_path / "workers.db") == trials(tmp_path / "dask.db")


def test_local_workers_map_the_data_instead_of_copying_it():
    shared = Shared([np.arange(100_000)])
    with shared.by_memory_map():
        (mapped,) = pickle.loads(packed := pickle.dumps(shared)).value
        assert len(packed) < 1000 and isinstance(mapped, np.memmap) and mapped[-1] == 99_999
    assert len(pickle.dumps(shared)) > 100_000
