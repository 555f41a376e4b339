"""Threads change how long a fit takes, and nothing else."""

import threading
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tuner import MultiViewImputer
from tuner.multiview.threads import in_threads, using_cores


def test_calls_run_at_once_and_answer_in_order():
    both_began = threading.Barrier(2, timeout=30)

    def meet(number):
        both_began.wait()
        return number

    with using_cores(2):
        assert list(in_threads(partial(meet, number) for number in range(20))) == list(range(20))


def test_one_core_starts_no_thread():
    with using_cores(1):
        assert set(in_threads([threading.get_ident] * 3)) == {threading.get_ident()}


def test_an_error_comes_out_and_leaves_neither_work_nor_threads():
    before, calls = threading.active_count(), iter([lambda: 1 / 0] * 100)
    with using_cores(2), pytest.raises(ZeroDivisionError):
        list(in_threads(calls))
    assert threading.active_count() == before
    assert len(list(calls)) > 90


def test_trees_and_kernels_fill_the_same_on_any_number_of_cores(monkeypatch):
    monkeypatch.setattr("tuner.multiview.stages.kernel.objective._CELLS_WORTH_THREADS", 0)
    random = np.random.default_rng(0)
    x = random.normal(size=(400, 3))
    table = np.c_[x, x[:, 0] * x[:, 1], np.abs(x[:, 2]), np.sin(3 * x[:, 0])]
    table[random.random(table.shape) < 0.2] = np.nan

    def filled(cores):
        monkeypatch.setattr("tuner.multiview.fitting.local_workers", lambda *_: cores)
        imputer = MultiViewImputer(n_trials=3, random_state=0)
        (values,) = imputer.fit_transform([table])
        assert all(imputer.summary_["stages"][name]["used"] for name in ("kernel", "forest", "boosting"))
        return values

    assert_array_equal(filled(1), filled(3))
