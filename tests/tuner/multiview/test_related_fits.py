"""Whole fits of related rows, against the values that were hidden."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import hide, make_frames
from tuner import MultiViewImputer
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.wide_series import find_wide_series
from tuner.multiview.validation.splitter import Splitter

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEYS = {"group": "patient", "time": "day"}
MEASURED = ["sex", "height", "weight", "pulse", "doses"]


def visits(n_patients=40, n_visits=12, seed=0):
    rng, shape = np.random.default_rng(seed), (n_patients, n_visits)

    def each(values):
        return np.repeat(values, n_visits)

    days, height = rng.uniform(5, 15, shape), rng.normal(170, 9, n_patients).round()
    walk = (np.sqrt(days / 10) * rng.normal(size=shape)).cumsum(axis=1).ravel()
    table = {
        "patient": each([f"p{seed}-{k}" for k in range(n_patients)]),
        "day": days.cumsum(axis=1).ravel(),
        "sex": each(rng.choice(["F", "M"], n_patients)),
        "height": each(height),
        "weight": each(height - 100 + rng.normal(0, 10, n_patients)) + walk + rng.normal(0, 0.2, walk.shape),
        "pulse": each(rng.normal(70, 8, n_patients)) + rng.normal(0, 3, walk.shape),
        "doses": rng.poisson(2, shape).cumsum(axis=1).ravel().astype(float),
    }
    return pd.DataFrame(table)


def with_holes(table, seed=1):
    holes = np.random.default_rng(seed).random((len(table), len(MEASURED))) < 0.2
    holes[:12, :2] = True  # the first patient's sex and height are never given
    holes[14:22, 2] = True  # a long gap in the second's weight
    return table.assign(**table[MEASURED].mask(holes))


def rmse(filled, truth, given, column):
    return np.sqrt(np.square(filled[column] - truth[column])[given[column].isna()].mean())


@pytest.fixture(scope="module")
def fitted():
    truth = visits()
    given = with_holes(truth).sample(frac=1, random_state=0)
    return truth, given, MultiViewImputer(**KEYS, n_trials=2, random_state=0).fit(given)


def test_fills_are_near_what_the_noise_allows(fitted):
    truth, given, imputer = fitted
    filled = imputer.transform(given)
    assert rmse(filled, truth, given, "weight") < 1.2  # the columns' deviations are 13 and 8
    assert rmse(filled, truth, given, "pulse") < 3.9
    facts = imputer.summary_["related_rows"]
    assert (facts["constant"], facts["running_totals"]) == (["sex", "height"], ["doses"])


def test_fills_and_draws_keep_constants_and_running_totals(fitted):
    truth, given, imputer = fitted
    draws = imputer.draws(given, 3, random_state=0)
    for table in [imputer.transform(given), *draws]:
        by_patient = table.sort_index().groupby("patient")
        assert (by_patient[["sex", "height"]].nunique() == 1).all(axis=None)
        assert by_patient["doses"].diff().min() >= 0
        pd.testing.assert_series_equal(table["height"].sort_index()[12:], truth["height"][12:])
    assert len({table.at[0, "height"] for table in draws}) > 1


def test_intervals_cover_and_widen_inside_a_gap(fitted):
    truth, given, imputer = fitted
    cells = imputer.intervals(given).query("column in ['weight', 'pulse']")
    true = [truth.at[row, name] for row, name in zip(cells["sample"], cells["column"], strict=True)]
    assert 0.84 < ((cells["lower"] <= true) & (cells["upper"] >= true)).mean() < 0.96
    weight = cells.query("column == 'weight'").set_index("sample")
    widths = weight["upper"] - weight["lower"]
    assert widths[17] > 1.3 * widths.median()


def test_draws_inside_a_gap_are_correlated(fitted):
    _, given, imputer = fitted
    weights = np.array([table["weight"][[17, 18]] for table in imputer.draws(given, 25, random_state=0)])
    assert np.corrcoef(weights.T)[0, 1] > 0.5


def test_later_rows_go_on_from_the_fitted_ones_and_survive_saving(fitted, tmp_path):
    truth, _, imputer = fitted
    last = truth.iloc[35]
    later = pd.DataFrame({"patient": last["patient"], "day": last["day"] + np.array([5, 50, 300])})
    later = later.reindex(columns=truth.columns)
    imputer.save(tmp_path / "model.npz")
    filled = MultiViewImputer.load(tmp_path / "model.npz").transform(later)
    pd.testing.assert_frame_equal(filled, imputer.transform(later))
    assert set(filled["sex"]) == {last["sex"]}
    assert abs(filled["weight"][0] - last["weight"]) < 2
    assert filled["doses"].min() >= last["doses"]
    cells = imputer.intervals(later).query("column == 'weight'")
    assert (np.diff(cells["upper"] - cells["lower"]) > 0).all()


def test_new_groups_are_filled_as_well_even_under_known_labels(fitted):
    truth, imputer = visits(seed=5), fitted[2]
    given = with_holes(truth)
    assert rmse(imputer.transform(given), truth, given, "weight") < 1.3
    keys = fitted[0][["patient", "day"]]
    again = imputer.transform(given.assign(**keys)[::2])
    assert rmse(again, truth[::2], given[::2], "weight") < 2.5


def test_past_only_never_looks_ahead():
    given = with_holes(visits().assign(day=np.tile(np.arange(12), 40)))
    imputer = MultiViewImputer(**KEYS, past_only=True, n_trials=2, random_state=0).fit(given.query("day < 5"))
    early = imputer.transform(given.query("day < 8"))
    pd.testing.assert_frame_equal(early, imputer.transform(given).query("day < 8"), rtol=1e-5)


def test_a_meaningless_group_changes_nothing():
    table = hide(make_frames())["genes"]
    plain = MultiViewImputer(n_trials=2, random_state=0).fit_transform(table)
    imputer = MultiViewImputer(group="batch", n_trials=2, random_state=0)
    filled = imputer.fit_transform(table.assign(batch=np.arange(len(table)) % 7))
    pd.testing.assert_frame_equal(filled.drop(columns="batch"), plain)
    assert imputer.summary_["related_rows"]["used"] is False


@pytest.mark.parametrize("pattern", ["cells", "runs", "dropout"])
def test_held_out_cells_lie_in_gaps_like_the_real_ones(pattern):
    table, rng = visits(150)[["patient", "day", "weight", "pulse"]], np.random.default_rng(0)
    holes = {
        "cells": rng.random(1800) < 0.1,
        "runs": np.repeat(rng.random(450) < 0.1, 4),
        "dropout": np.repeat(rng.random(150) < 0.3, 12) & (np.arange(1800) % 12 >= 8),
    }[pattern]
    frames = {"t": table.assign(weight=table["weight"].mask(holes))}
    data = Encoding.infer(frames, {("t", "patient"): "group", ("t", "day"): "time"}).encode(frames)
    folds = Splitter().folds(data)

    def sides(observed):
        """Whether a cell's next visit lacks the weight, and whether all later ones do."""
        seen = observed[:, 0].reshape(150, 12)
        later = np.c_[seen[:, 1:], np.zeros(150)]
        return np.stack([later == 0, later[:, ::-1].cumsum(axis=1)[:, ::-1] == 0]).reshape(2, -1)

    held = np.hstack(
        [sides(folds.training(k).observed)[:, cells.rows] for k, cells in enumerate(folds.held_out)]
    )
    weights = folds.pattern_weights * (folds.cells.columns == 0)
    real = sides(data.observed)[:, holes].mean(axis=1)
    np.testing.assert_allclose(np.average(held, axis=1, weights=weights), real, atol=0.15)


def test_years_as_columns_are_followed_along_the_row():
    rng = np.random.default_rng(0)
    truth = pd.DataFrame(rng.normal(size=(25, 30)).cumsum(axis=1).cumsum(axis=1), columns=range(1990, 2020))
    given = truth.mask(rng.random(truth.shape) < 0.2)
    filled = MultiViewImputer(n_trials=2, random_state=0).fit_transform(given)
    lines = given.interpolate(axis=1, limit_direction="both")
    assert np.square(filled - truth).sum().sum() < 0.85 * np.square(lines - truth).sum().sum()


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ([f"gdp_{year}" for year in (2004, 2000, 2001, 2002, 2003)], [[1, 2, 3, 4, 0]]),
        ([f"{name}_week{week}" for week in range(5) for name in "ab"], [[0, 2, 4, 6, 8], [1, 3, 5, 7, 9]]),
        ([f"2020-{month:02}" for month in range(1, 6)], [[0, 1, 2, 3, 4]]),
        ([f"gene{number}" for number in range(3000)], []),
        ([str(number) for number in range(3000)], []),
        ([f"item{number}" for number in range(9)], []),
    ],
)
def test_only_names_of_times_make_a_wide_series(names, expected):
    assert [each.columns.tolist() for each in find_wide_series(names, range(len(names)))] == expected


def test_one_slip_is_named_and_spoils_no_fill(fitted):
    truth, given, imputer = fitted
    slipped = given.copy()
    row = truth.index[given["weight"].sort_index().notna()][100]
    slipped.loc[row, "weight"] *= 2.2  # pounds
    refitted = MultiViewImputer(**KEYS, n_trials=2, random_state=0).fit(slipped)
    for each in (imputer, refitted):
        with pytest.warns(UserWarning, match=f"slips.*'weight'.*sample {row}"):
            filled = each.transform(slipped)
        assert filled.at[row, "weight"] == slipped.at[row, "weight"]
        assert rmse(filled, truth, given, "weight") < 1.1 * rmse(
            imputer.transform(given), truth, given, "weight"
        )


def test_a_corrected_value_keeps_its_groups_history(fitted):
    truth, _, imputer = fitted
    again = truth.iloc[[35, 35]].assign(day=truth.at[35, "day"] + np.array([0, 9]), height=np.nan)
    again["weight"] += 5
    assert (imputer.transform(again)["height"] == truth.at[35, "height"]).all()


def test_small_groups_are_filled_as_well_as_large_ones_and_a_baseline_is_carried_on():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(10), 40)
    walks = rng.normal(size=(10, 40)).cumsum(axis=1).ravel() * 10.0 ** (groups / 2)
    truth = pd.DataFrame(
        {"patient": groups, "day": np.arange(400) % 40, "x": walks, "born": 1950.0 + groups**2}
    )
    given = truth.assign(
        x=truth["x"].mask(rng.random(400) < 0.2), born=truth["born"].where(truth["day"] == 0)
    )
    filled = MultiViewImputer(**KEYS, n_trials=2, random_state=0).fit_transform(given)
    lines = given.groupby("patient")["x"].transform(lambda each: each.interpolate(limit_direction="both"))
    errors = [(each - truth["x"]).abs().groupby(groups).mean() for each in (filled["x"], lines)]
    assert (errors[0] / errors[1]).max() < 1.6
    pd.testing.assert_series_equal(filled["born"], truth["born"])


def test_a_column_that_is_anothers_growth_is_filled_from_it():
    rng = np.random.default_rng(0)
    truth = pd.DataFrame({"day": range(200), "inflation": rng.normal(0.3, 1, 200)})
    truth["prices"] = 100 * np.exp(truth["inflation"].cumsum() / 100)
    given = truth.assign(inflation=truth["inflation"].mask(rng.random(200) < 0.2))
    filled = MultiViewImputer(time="day", n_trials=2, random_state=0).fit_transform(given)
    assert rmse(filled, truth, given, "inflation") < 0.3
