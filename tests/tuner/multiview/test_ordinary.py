"""Trees, relations, and errors that follow the real holes."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

from tuner import MultiViewImputer
from tuner.multiview.constraints.relations import Relations

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def quick():
    return MultiViewImputer(n_trials=4, random_state=0)


def test_each_column_gets_the_stage_that_suits_it_and_noise_is_named():
    rng = np.random.default_rng(0)
    a, b, noise, *errors = rng.normal(size=(5, 1000))
    truth = pd.DataFrame({"a": a, "b": b, "line": a + b + 0.5 * errors[0], "noise": noise})
    truth["steps"] = np.sign(a) * np.sign(b) + 0.2 * errors[1]
    given = truth.copy()
    for first, name in enumerate(["line", "steps", "noise"]):
        given.loc[first::5, name] = np.nan
    imputer = quick().fit(given)
    squares = ((imputer.transform(given) - truth) ** 2).where(given.isna()).mean()
    assert squares["line"] < 1.25 * 0.25 and squares["steps"] < 0.35  # a linear model leaves 1.04
    assert imputer.summary_["no_better_than_mean"] == {"table": ["noise"]}


def test_probabilities_of_categories_are_near_the_true_ones():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(1200, 3)))
    chances = softmax(2.5 * table.to_numpy(), axis=1)
    labels = np.array([*"abc"])[(rng.random((1200, 1)) > chances.cumsum(axis=1)).sum(axis=1)]
    given = table.assign(label=pd.Series(labels).mask(table.index % 4 == 0)).rename(columns=str)
    found = (
        quick().fit(given).probabilities(given).pivot(index="sample", columns="level", values="probability")
    )
    np.testing.assert_allclose(found.sum(axis=1), 1)
    assert np.abs(found - chances[::4]).mean(axis=None) < 0.06


def test_a_rare_label_can_be_far_less_likely_than_one_in_fifty():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(3000, 1)) + 0.3 * rng.normal(size=(3000, 4))).rename(columns=str)
    chances = 1 / (1 + np.exp(5 - 2 * table["0"]))
    given = table.assign(rare=(rng.random(3000) < chances).astype(float).mask(table.index % 4 == 0))
    found, truth = quick().fit(given).probabilities(given)["probability"].to_numpy(), chances[::4].to_numpy()
    assert found[truth < 0.003].mean() < 0.005
    assert found.mean() == pytest.approx(truth.mean(), rel=0.25)


def test_parts_and_totals_are_filled_from_their_relation():
    rng = np.random.default_rng(0)
    parts, terms = 100 * rng.dirichlet([2, 1, 3, 0.7], 300), rng.lognormal(3, size=(300, 3))
    truth = pd.DataFrame(np.c_[parts, terms, terms.sum(axis=1)], columns=[*"abcdxyz", "total"])
    given = truth.mask(rng.random(truth.shape) < 0.15)
    imputer = quick().fit(given)
    filled = imputer.transform(given)
    assert imputer.summary_["relations"] == [[*"abcd"], [*"xyz", "total"]] and imputer.outliers_.empty
    for names in imputer.summary_["relations"]:
        settled = given[names].isna().sum(axis=1) == 1
        np.testing.assert_allclose(filled.loc[settled, names], truth.loc[settled, names], atol=1e-3)
    np.testing.assert_allclose(filled[[*"abcd"]].sum(axis=1), 100, atol=1e-3)
    assert (filled >= 0).all(axis=None)


def test_the_reported_error_and_the_intervals_follow_holes_that_depend_on_another_column():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(3000, 3)), columns=["age", "b", "c"])
    spread = np.where(table["age"] > 0.5, 2.0, 0.4)
    truth = table["b"] + spread * rng.normal(size=3000)
    holes = rng.random(3000) < expit(1.8 * table["age"].clip(-1, 1) - 1.3)
    given = table.assign(y=truth.mask(holes))
    imputer = quick().fit(given)
    real = np.sqrt(np.mean((imputer.transform(given)["y"] - truth)[holes] ** 2)) / given["y"].std()
    assert imputer.summary_["by_column"]["table"]["y"]["rmse"] == pytest.approx(real, rel=0.15)
    assert np.sqrt(np.mean(spread[~holes] ** 2) / np.mean(spread[holes] ** 2)) < 0.65  # an unweighted one
    cells = imputer.intervals(given)
    assert truth[holes].between(cells["lower"].to_numpy(), cells["upper"].to_numpy()).mean() > 0.85
    assert not imputer.summary_["holes_at_random"]


def test_a_relation_that_spoils_a_members_held_out_cells_is_dropped(monkeypatch):
    rng = np.random.default_rng(0)
    parts, flag = rng.normal(size=(400, 3)), np.where(rng.random(400) < 0.04, 1.7, 0.3)
    # The fifth column equals the third unless the flag is raised, which says nothing of the flag's size.
    truth = np.c_[parts, parts[:, 0] + parts[:, 1], parts[:, 2] + (flag > 1), flag]
    coefficients = np.array([[1, 1, 0, -1, 0, 0], [0, 0, 1, 0, -1, 0.03]])
    found = Relations(np.arange(6), np.ones(6), coefficients, np.array([0, 0.009]), np.full(2, 1e-12))
    monkeypatch.setattr("tuner.multiview.held_out.find_relations", lambda *_: found)
    imputer = quick()
    filled = imputer.fit_transform(np.where(rng.random(truth.shape) < 0.2, np.nan, truth))
    assert imputer.summary_["relations"] == [["0", "1", "3"]]
    assert np.abs(filled[:, 5]).max() < 2.5
