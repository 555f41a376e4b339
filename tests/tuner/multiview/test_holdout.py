"""Held-out cells lack what real holes lack, so the figures that a fit reports come true."""

import shutil
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
import pytest

from tuner import InputError, MultiViewImputer
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.validation.links import linked_columns
from tuner.multiview.validation.splitter import Splitter

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def with_bmi(n=3000):
    random = np.random.default_rng(0)
    age = random.normal(size=n)
    height = 1.7 + 0.04 * age + 0.08 * random.normal(size=n)
    weight = 70 + 80 * (height - 1.7) + 10 * random.normal(size=n)
    truth = pd.DataFrame({"age": age, "height": height, "weight": weight, "bmi": weight / height**2})
    holes = random.random((n, 2)) < 0.2
    return truth, truth.mask(np.c_[np.zeros(n, bool), holes, holes.any(axis=1)])


def with_panels(scattered=0.05, lost=0.25, n=800, seed=0):
    """Three panels of four tests, each of which a sample may lack whole."""
    random = np.random.default_rng(seed)
    values = random.normal(size=(n, 2)) @ random.normal(0, 0.7, size=(2, 12))
    values += np.repeat(random.normal(size=(n, 3)), 4, axis=1) + 0.3 * random.normal(size=(n, 12))
    lacks = random.random((n, 3)) < lost
    lacks[lacks.all(axis=1)] = False
    truth = pd.DataFrame(values).add_prefix("test")
    return truth, truth.mask(np.repeat(lacks, 4, axis=1) | (random.random((n, 12)) < scattered))


def with_dropouts(n=2000):
    random = np.random.default_rng(0)
    truth = pd.DataFrame(random.normal(size=(n, 7)).cumsum(axis=1)).add_prefix("visit")
    return truth, truth.mask(np.arange(7) >= random.geometric(0.12, (n, 1)))


def with_a_total(n=2000):
    random = np.random.default_rng(0)
    truth = pd.DataFrame(random.normal(size=(n, 1)) + random.normal(size=(n, 10))).add_prefix("item")
    given = truth.mask(random.random(truth.shape) < 0.05)
    return truth.assign(total=truth.sum(axis=1)), given.assign(total=given.sum(axis=1, skipna=False))


def with_two_forms():
    truth = with_panels()[0].iloc[:, :8]
    return truth, truth.mask((np.arange(len(truth)) % 2)[:, None] == np.arange(8) // 4)


def folds_of(frames):
    return Splitter().folds(Encoding.infer(frames).encode(frames))


def rows_as_held_out(folds, column):
    """For each held-out cell of the column: which cells its row lacked."""
    return np.vstack(
        [~folds.training(k).observed[c.rows[c.columns == column]] for k, c in enumerate(folds.held_out)]
    )


def on_true_holes(imputer, truth, given):
    cells = imputer.intervals(given)
    columns = truth.columns.get_indexer(cells["column"])
    true = truth.to_numpy()[truth.index.get_indexer(cells["sample"]), columns]
    errors = (cells["value"] - true) / given.std().to_numpy()[columns]
    return np.mean((cells["lower"] <= true) & (true <= cells["upper"])), np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize("tables", [with_bmi, with_panels, with_dropouts, with_a_total])
def test_the_reported_coverage_and_error_hold_for_the_true_holes(tables):
    truth, given = tables()
    imputer = MultiViewImputer(n_trials=4, test_fraction=0.15, random_state=0).fit(given)
    coverage, error = on_true_holes(imputer, truth, given)
    assert 0.87 < coverage < 0.93
    for part in ("held_out", "test"):
        assert imputer.summary_[part]["table"]["rmse"] == pytest.approx(error, rel=0.15)
        assert imputer.summary_[part]["table"]["coverage"] == pytest.approx(coverage, abs=0.04)


def test_every_observed_cell_is_scored_once_and_with_the_holes_that_real_ones_have():
    folds = folds_of({"table": with_bmi()[1]})
    times_scored = np.zeros(folds.data.values.shape)
    np.add.at(times_scored, folds.cells.index, 1)
    np.testing.assert_array_equal(times_scored, folds.data.observed)
    assert rows_as_held_out(folds, 1)[:, 3].mean() > 0.99  # no height sees its BMI
    lacked = rows_as_held_out(folds, 3)
    assert lacked[:, 1:3].any(axis=1).all() and lacked[:, 1:3].all(axis=1).mean() == pytest.approx(
        1 / 9, abs=0.04
    )


@pytest.mark.parametrize("scattered", [0.05, 0.3])
def test_a_panel_is_held_out_whole_as_often_as_it_is_missing_whole(scattered):
    given = with_panels(scattered, n=3000)[1]
    real = given.iloc[:, :4].isna()[given["test0"].isna()].all(axis=1).mean()
    assert rows_as_held_out(folds_of({"table": given}), 0)[:, :4].all(axis=1).mean() == pytest.approx(
        real, abs=0.08
    )


def test_a_total_of_many_parts_is_still_learned():
    _truth, given = with_a_total()
    folds = folds_of({"table": given})
    assert all(folds.training(k).observed[:, -1].sum() > 0.5 * given["total"].count() for k in range(5))
    filled = MultiViewImputer(n_trials=4, random_state=0).fit_transform(given)
    np.testing.assert_allclose(filled["total"], filled.drop(columns="total").sum(axis=1), atol=1e-3)


def test_blocks_that_no_row_has_together_are_not_called_predictable():
    truth, given = with_two_forms()
    imputer = MultiViewImputer(n_trials=4, random_state=0).fit(given)
    assert (
        imputer.summary_["held_out"]["table"]["rmse"] > 0.95
        and on_true_holes(imputer, truth, given)[0] > 0.87
    )


def test_views_that_go_missing_together_are_held_out_together():
    truth = with_panels()[0]
    lacks = np.random.default_rng(0).random((len(truth), 1)) < 0.3
    given = truth.mask(lacks & (np.arange(12) >= 4))
    folds = folds_of({str(k): given.iloc[:, 4 * k : 4 * k + 4] for k in range(3)})
    assert rows_as_held_out(folds, 4)[:, 4:].all()


def test_independent_holes_show_no_links():
    random, found = np.random.default_rng(0), 0
    for _ in range(300):
        shape = random.integers(20, 2000), random.integers(2, 60)
        holes = random.random(shape) < random.uniform(0, 0.7, shape[1])
        found += bool(linked_columns(holes, np.ones(shape, bool), 0.1))
    assert found <= 3


def test_the_reported_coverage_is_no_better_than_that_of_fresh_rows():
    gaps = []
    for seed in range(12):
        truth, given = with_panels(0.2, lost=0, n=880, seed=seed)
        imputer = MultiViewImputer("J00", n_trials=3, random_state=0).fit(given[:60])
        gaps.append(
            imputer.summary_["held_out"]["table"]["coverage"]
            - on_true_holes(imputer, truth[60:], given[60:])[0]
        )
    assert abs(np.mean(gaps)) < 0.015


def test_the_stack_claims_no_gain_on_noise():
    losses = []
    for seed in range(6):
        random = np.random.default_rng(seed)
        table = pd.DataFrame(random.normal(size=(60, 4))).mask(random.random((60, 4)) < 0.1)
        stages = MultiViewImputer(n_trials=2, random_state=0).fit(table).summary_["stages"]
        losses.append(stages["stack"]["view_losses"]["table"])
    assert np.mean(losses) > 0.99


def test_a_study_that_held_out_other_cells_is_kept_beside_the_new_one(tmp_path):
    path = shutil.copy(Path(__file__).parents[2] / "fixtures/study-linked-holes.db", tmp_path)
    given = with_panels(n=200)[1].round(3)
    with pytest.raises(InputError, match="model"):
        MultiViewImputer("JLR", n_trials=3, storage=path, random_state=0).fit(given)
    for n_trials in (3, 4):
        with pytest.warns(UserWarning, match="went on in 'study-2'"):
            MultiViewImputer("J00", n_trials=n_trials, storage=path, random_state=0).fit(given)
    summaries = optuna.get_all_study_summaries(f"sqlite:///{path}")
    assert {each.study_name: each.n_trials for each in summaries} == {"study": 2, "study-2": 4}
    with pytest.raises(InputError, match="the data of view"):
        MultiViewImputer("J00", n_trials=3, storage=path, random_state=0).fit(given + 1)
