"""The compiled trees, against scikit-learn's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.tree import DecisionTreeRegressor

from tuner.multiview.stages.trees import boosting
from tuner.multiview.stages.trees.forest import plan_extra_trees
from tuner.multiview.stages.trees.packed import Trees

RANDOM = np.random.default_rng(0)
ROWS = RANDOM.random((1200, 7), np.float32)
ROWS[:, 4] = ROWS[:, 4].round(1)  # with ties
WANTED = np.c_[np.sin(6 * ROWS[:, 0] * ROWS[:, 4]), ROWS[:, 2] > 0.4] + 0.1 * RANDOM.normal(size=(1200, 2))
INPUTS, OLD, NEW = np.array([4, 0, 2, 6, 5]), slice(600), slice(600, None)


@pytest.mark.parametrize("width", [1, 2])
def test_boosted_trees_that_try_every_input_are_scikit_learns(monkeypatch, width):
    monkeypatch.setattr(boosting, "_INPUTS_TRIED", 1.0)
    wanted = WANTED[OLD, :width]
    expected = np.tile(wanted.mean(axis=0), (len(wanted), 1))
    for _ in range(24):
        tree = DecisionTreeRegressor(max_depth=5, min_samples_leaf=8).fit(
            ROWS[OLD, INPUTS], wanted - expected
        )
        expected += 0.2 * tree.predict(ROWS[OLD, INPUTS]).reshape(wanted.shape)
    trees = boosting.plan_boosted_trees(ROWS[OLD], INPUTS, wanted, np.random.default_rng(0))()
    assert_allclose(trees.summed(ROWS[OLD], width), expected, atol=1e-4)


def test_extra_trees_fit_their_rows_and_predict_new_ones_as_well_as_scikit_learns():
    trees = plan_extra_trees(ROWS[OLD], INPUTS, WANTED[OLD], 100, np.random.default_rng(0))()
    peer = ExtraTreesRegressor(100, max_features=0.6, random_state=0).fit(ROWS[OLD, INPUTS], WANTED[OLD])
    ours, theirs = trees.summed(ROWS[NEW], 2) / 100, peer.predict(ROWS[NEW, INPUTS])
    assert_allclose(trees.summed(ROWS[OLD], 2) / 100, WANTED[OLD], atol=1e-5)
    assert np.mean((ours - WANTED[NEW]) ** 2) < 1.05 * np.mean((theirs - WANTED[NEW]) ** 2)


def test_rows_that_no_input_tells_apart_share_a_leaf():
    trees = plan_extra_trees(
        np.ones((4, 2)), np.arange(2), np.arange(4.0)[:, None], 1, np.random.default_rng(0)
    )()
    assert trees.summed(np.zeros((1, 2), np.float32), 1).tolist() == [[1.5]]


def test_joined_trees_add_up_and_few_rows_get_the_same_answer_without_numba(monkeypatch):
    monkeypatch.setattr("tuner.multiview.stages.trees.packed._KERNELS", "never loaded")
    parts = [plan_extra_trees(ROWS[OLD], INPUTS, WANTED[OLD], count, RANDOM)() for count in (3, 7)]
    joined = Trees.joined(parts)
    assert_allclose(joined.summed(ROWS, 2), sum(part.summed(ROWS, 2) for part in parts), atol=1e-9)
    assert_allclose(joined.summed(ROWS[NEW][:5], 2), joined.summed(ROWS, 2)[NEW][:5], atol=1e-9)


def test_a_link_that_leads_out_of_the_trees_is_an_error():
    trees = plan_extra_trees(ROWS[OLD], INPUTS, WANTED[OLD], 10, RANDOM)()
    trees.links[0] = 10**8
    with pytest.raises(IndexError):
        trees.summed(ROWS, 2)
