"""The ways of large data, on small data with the limits lowered."""

import warnings

import numpy as np
import optuna
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.helpers import cli, save
from tuner import MultiViewImputer
from tuner.multiview import arrays
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data, Layout
from tuner.multiview.stages.convex.penalties import PenaltySpace
from tuner.multiview.validation.objective import FoldMatrices
from tuner.multiview.validation.splitter import Splitter

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def as_if_large(monkeypatch):
    def lower():
        for name, value in {
            "columns.matrix.LARGE_CELLS": 20_000,
            "columns.encoding.LARGE_CELLS": 1000,
            "validation.objective.LARGE_CELLS": 20_000,
            "plan._TUNING_CELLS": 24_000,
            "validation.sampling._PILOT_CELLS": (8000, 9000),
            "validation.sampling._FEWEST_COLUMNS": 10,
            "validation.sampling._MOST_CELLS": 3000,
            "validation.sampling._FEWEST_ROWS": 120,
            "validation.splitter._ENOUGH_CELLS": 1000,
            "validation.splitter._ENOUGH_COARSE_CELLS": 150,
        }.items():
            monkeypatch.setattr(f"tuner.multiview.{name}", value)

    return lower


def factor_views(n, widths, seed=0):
    random = np.random.default_rng(seed)
    scores = random.normal(size=(n, 4))
    return {
        f"v{k}": pd.DataFrame(5 + scores @ random.normal(size=(4, width)) + random.normal(size=(n, width)))
        for k, width in enumerate(widths)
    }


def hidden(views, share=0.2):
    random = np.random.default_rng(1)
    return {name: view.mask(random.random(view.shape) < share) for name, view in views.items()}


def error(filled, truth, given, view="v0"):
    return float(np.nanmean(np.square(filled[view] - truth[view]).where(given[view].isna())))


def studies(path):
    return {each.study_name: each.n_trials for each in optuna.get_all_study_summaries(f"sqlite:///{path}")}


@pytest.mark.parametrize(
    ("model", "n", "widths"),
    [("auto", 3000, (14, 6)), ("auto", 120, (500, 30)), ("JLR", 3000, (14, 6)), ("I0R", 120, (500, 30))],
)
def test_tuning_on_a_sample_loses_next_to_nothing(as_if_large, model, n, widths):
    given = hidden(truth := factor_views(n, widths))
    whole = MultiViewImputer(model, n_trials=9, folds=2 if model == "auto" else 3, random_state=0)
    reference = error(whole.fit_transform(given), truth, given)
    as_if_large()
    imputer = MultiViewImputer(model, random_state=0)
    filled, summary = imputer.fit_transform(given), imputer.summary_
    assert summary["trials"] <= 3 and summary["pilot"]["samples"] * summary["pilot"]["columns"] < 12_000
    assert summary["tuned_on"] == min(n, 1200) and summary["samples"] == n
    assert error(filled, truth, given) < 1.02 * reference
    assert filled["v0"].where(given["v0"].notna()).equals(given["v0"])  # to the last digit
    bounds = imputer.intervals(given).query("view == 'v0'")
    true = truth["v0"].to_numpy()[bounds["sample"], bounds["column"].astype(int)]
    assert 0.87 < np.mean((bounds["lower"] <= true) & (true <= bounds["upper"])) < 0.93


def test_messy_large_data(as_if_large):
    as_if_large()
    random, truth = np.random.default_rng(2), factor_views(3000, (14, 6))
    first = truth["v0"][0].copy()
    truth["v1"]["class"] = pd.qcut(first, 3, labels=["basal", "her2", "luminal"]).astype(object)
    truth["v1"]["amount"], truth["v1"]["rare"] = np.exp(first), 2 * first + 0.3 * random.normal(size=3000)
    given = hidden(truth)
    given["v1"].loc[60:, "rare"] = np.nan
    given["v1"].loc[2500:] = np.nan
    planted = random.choice(3000, 40, replace=False)
    given["v0"].loc[planted, 3] = 60 + np.pi
    imputer = MultiViewImputer(test_fraction=0.1, random_state=0)
    filled, summary = imputer.fit_transform(given)["v1"], imputer.summary_
    assert filled.notna().all(axis=None) and (filled["amount"] > 0).all()
    assert np.mean((filled["class"] == truth["v1"]["class"])[given["v1"]["class"].isna()]) > 0.75
    assert np.corrcoef(filled["rare"], truth["v1"]["rare"])[0, 1] > 0.9
    listed = imputer.outliers_.query("column == '3'")
    assert set(listed["sample"]) == set(planted) and (listed["observed"] == 60 + np.pi).all()
    assert summary["test"]["v1"]["label_error"] == pytest.approx(
        summary["held_out"]["v1"]["label_error"], abs=0.1
    )


@pytest.mark.parametrize(
    "column", [1.7e9 + np.arange(3000) / 100, np.arange(3000) * 1e40, np.arange(3000) * 1e-40]
)
def test_columns_that_float32_would_spoil_keep_float64(as_if_large, column):
    as_if_large()
    views = factor_views(3000, (14,))
    assert Encoding.infer(views).encode(views).compact().values.dtype == np.float32
    views["v0"]["odd"] = column
    assert Encoding.infer(views).encode(views).compact().values.dtype == np.float64


@pytest.mark.parametrize("flags", [[], ["--missing", "v0=low"]])
def test_large_files_are_completed_drawn_reported_and_predicted(as_if_large, monkeypatch, tmp_path, flags):
    as_if_large()
    monkeypatch.setattr("tuner.multiview.tables._CELLS_AT_ONCE", 10_000)
    truth = {
        name: view.add_prefix(name).rename(index="s{}".format)
        for name, view in factor_views(1600, (14, 6)).items()
    }
    paths, out = save(given := hidden(truth), tmp_path), tmp_path / "out"
    assert "searched on" in cli("fit", *paths, "--out", out, "--draws", 2, *flags).stdout
    cli("predict", out, *paths, "--out", tmp_path / "new")
    filled, again = (pd.read_csv(each / "completed/v1.csv", index_col=0) for each in (out, tmp_path / "new"))
    assert error({"v1": filled}, truth, given, "v1") < 1.6 and filled.equals(again)
    assert len(pd.read_csv(out / "intervals.csv")) == sum(
        view.isna().to_numpy().sum() for view in given.values()
    )
    drawn = pd.read_csv(next((out / "draws").rglob("*v1*.csv")), index_col=0)
    assert 1.5 < error({"v1": drawn}, truth, given, "v1") / error({"v1": filled}, truth, given, "v1") < 2.5
    assert "after a search on a sample" in (out / "report.html").read_text()


def test_a_large_fit_resumes_and_a_given_budget_runs_at_full_size(as_if_large, tmp_path):
    as_if_large()
    given, path = hidden(factor_views(3000, (14, 6))), tmp_path / "study.db"
    first = MultiViewImputer(storage=path, random_state=0).fit_transform(given)
    stored = studies(path)
    again = MultiViewImputer(storage=path, random_state=0).fit_transform(given)
    assert studies(path) == stored and stored["study/ladder"] == 3
    assert_allclose(again["v0"], first["v0"], rtol=1e-6)
    MultiViewImputer(storage=path, n_trials=6, n_jobs=2, random_state=0).fit(given)
    assert studies(path)["study"] == 6


def test_a_study_of_the_first_release_is_kept_beside_the_new_one(as_if_large, monkeypatch, tmp_path):
    given, path = hidden(factor_views(3000, (14, 6))), tmp_path / "study.db"
    with monkeypatch.context() as then:
        then.setattr("tuner.multiview.stages.convex.succession._MARKS", [{}])
        MultiViewImputer("J00", storage=path, n_trials=2, random_state=0).fit(given)
    as_if_large()
    with pytest.warns(UserWarning, match="went on in 'study-2'"):
        MultiViewImputer("J00", storage=path, random_state=0).fit(given)
    assert studies(path)["study"] == 2


def test_samples_hold_a_rare_columns_cells_and_whole_categories(as_if_large):
    as_if_large()
    views = factor_views(3000, (14,))
    views["v0"].loc[50:, 0] = np.nan
    data = Encoding.infer(views).encode(views)
    assert set(range(50)) <= set(rows := Splitter(max_rows=1700).split(data).rows) and len(rows) < 1800

    random = np.random.default_rng(0)
    views = {
        "labels": pd.DataFrame(random.choice(["a", "b", "c"], size=(60, 300))),
        "few": factor_views(60, (5,))["v0"],
    }
    sample = Splitter().pilot_sample(Encoding.infer(views).encode(views))
    assert np.bincount(sample.layout.view)[1] == 5 and sample.values.shape[1] < 200
    assert len(sample.layout.one_hot) > 10
    assert all((sample.values[:, span].sum(axis=1) == 1).all() for span in sample.layout.one_hot)


def test_cells_that_are_not_scored_are_still_hidden(as_if_large):
    as_if_large()
    views = factor_views(300, (200, 3))
    folds = Splitter(coarse=True).folds(Encoding.infer(views).encode(views))
    cells, holes = folds.held_out[0], ~folds.training(0).observed
    assert holes.mean() == pytest.approx(0.2, abs=0.01) and holes[cells.rows, cells.columns].all()
    assert np.sum(cells.columns < 200) < 0.5 * holes[:, :200].sum()
    assert np.sum(cells.columns >= 200) == holes[:, 200:].sum()


def test_penalties_carry_over_in_proportion_to_the_norm_of_noise():
    views = factor_views(6400, (9, 4))
    data = Encoding.infer(views).encode(views)
    whole, part = (PenaltySpace(each, "I00", True) for each in (data, data.rows(slice(400))))
    point = part.point(0.1)
    ratios = np.divide(
        whole.setting(whole.carried_from(part, point)).penalties.specific,
        part.setting(point).penalties.specific,
    )
    assert_allclose(ratios, [(80 + 3) / (20 + 3), (80 + 2) / (20 + 2)], rtol=0.01)


def test_fold_matrices_stay_in_memory_if_the_disk_has_no_room(as_if_large, monkeypatch):
    as_if_large()
    matrix = np.random.default_rng(0).normal(size=(300, 100))
    on_disk = FoldMatrices([matrix])[0]
    assert not np.shares_memory(on_disk, matrix) and np.array_equal(on_disk, matrix)
    monkeypatch.setattr("tempfile.tempdir", "/no/such/folder")
    assert FoldMatrices([matrix])[0] is matrix


def test_column_statistics_in_strips_are_numpys():
    random = np.random.default_rng(0)
    values = 1e8 + random.normal(size=(40_000, 30)) + np.linspace(0, 5, 40_000)[:, None]
    values[random.random(values.shape) < 0.3] = np.nan
    values[:20_000, 1] = np.nan
    mean, deviation = arrays.moments(values)
    assert_allclose(mean, np.nanmean(values, axis=0), rtol=1e-13)
    assert_allclose(deviation, np.nanstd(values, axis=0), rtol=1e-6)
    assert_array_equal(arrays.quantiles(values, 0.85), np.nanquantile(values, 0.85, axis=0, method="nearest"))
    found = arrays.column_quantiles(values, np.array([0.1, 0.5]))[0]
    assert_allclose(found, np.nanquantile(values, [0.1, 0.5], axis=0, method="weibull").T, rtol=1e-14)


def test_the_search_ends_when_trials_no_longer_pay_unless_there_is_a_budget_or_outliers():
    given = hidden(factor_views(150, (5, 4)))
    with warnings.catch_warnings(action="ignore"):
        counts = [
            MultiViewImputer(n_trials=n, random_state=0).fit(given).summary_["trials"] for n in (None, 16)
        ]
    assert 13 <= counts[0] < 16 == counts[1]
    given["v0"].iloc[::15] = 100
    assert MultiViewImputer(random_state=0).fit(given).summary_["trials"] == 24


def test_a_small_view_keeps_its_held_out_cells_when_a_large_one_is_thinned(monkeypatch):
    monkeypatch.setattr("tuner.multiview.validation.sampling._MOST_CELLS", 100_000)
    values, view = np.random.default_rng(0).normal(size=(4000, 300)), np.repeat([0, 1], [270, 30])
    data = Data(values, Layout(["large", "small"], view, np.arange(300), np.full(300, "squared")))
    (cells,) = Splitter(coarse=True).folds(data).held_out
    large, small = np.bincount(view[cells.columns])
    assert small == pytest.approx(4000 * 30 / 5, rel=0.02)
    assert large == pytest.approx(90_000, rel=0.1)
