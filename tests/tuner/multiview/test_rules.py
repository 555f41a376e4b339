"""Rules hold in fills, intervals and draws, as plain pandas checks them."""

import warnings

import numpy as np
import pandas as pd
import pytest

from tuner import InputError, MultiViewImputer
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.rules.rule import read_rule
from tuner.multiview.rules.rule_set import RuleSet

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RULES = [
    "bmi = weight / height**2",
    "obese = bmi >= 30",
    "total = a + b + c",
    "4 <= `coma score` <= 14",
    "start < end",
    "cigarettes, brand only if smoker == 'Yes'",
    "filters only if brand in ('mild', 'strong') and cigarettes > 5",
    "north + south + west = 1",
    "fat + sugar + rest = 1",
    "double = 2 * a",
    "cat + dog <= 1",
]


def survey(n=240, seed=0):
    rng = np.random.default_rng(seed)
    health, smokes, region = rng.normal(size=n), rng.random(n) < 0.5, rng.integers(3, size=n)
    table = pd.DataFrame({"height": rng.normal(1.7, 0.1, n).round(2), "age": rng.normal(50 + 8 * health, 5)})
    table["weight"] = (table["height"] ** 2 * rng.normal(28 + 3 * health, 2)).round()
    table["bmi"] = (table["weight"] / table["height"] ** 2).round(1)
    table["obese"] = np.where(table["bmi"] >= 30, "yes", "no")
    table[["a", "b", "c"]] = rng.poisson(np.exp(1 + health / 3), (3, n)).T
    table["total"] = table[["a", "b", "c"]].sum(axis=1)
    table["coma score"] = rng.normal(9 + 2 * health, 1.2).clip(4.01, 13.99)
    table["start"] = rng.integers(0, 30, n)
    table["end"] = table["start"] + rng.integers(1, 4, n)
    table["smoker"] = np.where(smokes, "Yes", "No")
    table["cigarettes"] = pd.Series(rng.poisson(8, n)).where(smokes)
    table["brand"] = pd.Series(rng.choice(["mild", "strong", "own"], n)).where(smokes)
    table["filters"] = pd.Series(rng.gamma(3, size=n)).where(takes_filters(table))
    table[["north", "south", "west"]] = np.eye(3)[region]
    table[["fat", "sugar", "rest"]] = rng.dirichlet([2, 3, 4], n)
    table[["cat", "dog"]] = np.eye(3)[rng.integers(3, size=n), :2]
    return table.assign(double=np.nan)


def takes_filters(table):
    return table["brand"].isin(["mild", "strong"]) & (table["cigarettes"] > 5)


def with_holes(table, seed=1):
    holed = table.mask(np.random.default_rng(seed).random(table.shape) < 0.2)
    return holed.astype(dict.fromkeys(["a", "b", "c", "total", "start", "end", "cigarettes"], "Int64"))


@pytest.fixture(scope="module")
def imputer():
    options = {"rules": RULES, "predictors": ["age"], "find_rules": False, "n_trials": 2, "random_state": 0}
    return MultiViewImputer(**options).fit(with_holes(survey()))


def check(table, given):
    pd.testing.assert_frame_equal(table.where(given.notna()), given, check_dtype=False)
    np.testing.assert_allclose(table["bmi"], table["weight"] / table["height"] ** 2, atol=0.25)
    np.testing.assert_allclose(table[["fat", "sugar", "rest"]].sum(axis=1), 1)
    assert ((table["bmi"] >= 30) == (table["obese"] == "yes")).all()
    assert (table["total"] == table["a"] + table["b"] + table["c"]).all()
    assert (table["double"] == 2 * table["a"]).all()
    assert table["coma score"].between(4, 14).all()
    assert (table["start"] < table["end"]).all()
    assert (table[["north", "south", "west"]].to_numpy().sum(axis=1) == 1).all()
    assert set(table["cat"] + table["dog"]) == {0, 1}
    for name in ("cigarettes", "brand"):
        assert (table[name].notna() == (table["smoker"] == "Yes")).all()
    assert (table["filters"].notna() == takes_filters(table).fillna(False)).all()
    assert table["age"].isna().equals(given["age"].isna())
    assert table.drop(columns=["age", "cigarettes", "brand", "filters"]).notna().all(axis=None)


@pytest.mark.parametrize("seed", [0, 7], ids=["fitted", "new"])
def test_every_rule_holds_in_fills_and_draws(imputer, seed, tmp_path):
    given = with_holes(survey(seed=seed))
    imputer.save(tmp_path / "model.npz")
    for table in [
        MultiViewImputer.load(tmp_path / "model.npz").transform(given),
        *imputer.draws(given, 3, 0),
    ]:
        check(table, given)


def test_intervals_obey_the_rules_and_still_cover(imputer):
    truth = survey(600, seed=3)
    given = with_holes(truth)
    cells, filled = imputer.intervals(given), imputer.transform(given)
    by_column = dict(list(cells.set_index("sample").groupby("column")))
    assert by_column["coma score"]["lower"].min() >= 4
    assert by_column["coma score"]["upper"].max() <= 14
    assert not (by_column["start"]["upper"] >= given["end"][by_column["start"].index]).any()
    assert filled["cigarettes"][by_column["cigarettes"].index].notna().all()
    assert "age" not in by_column
    bmi = by_column["bmi"]
    is_settled = given.loc[bmi.index, ["weight", "height"]].notna().all(axis=1)
    assert (bmi["upper"] - bmi["lower"])[is_settled].max() < 0.2
    for name in ("bmi", "weight", "height", "total", "fat"):
        own = by_column[name]
        assert truth[name][own.index].between(own["lower"] - 1e-9, own["upper"] + 1e-9).mean() > 0.8


def test_blank_answers_speak_for_the_label_that_skips_them(imputer):
    truth = survey(600, seed=3)
    given = with_holes(truth)
    assert (imputer.transform(given)["smoker"] == truth["smoker"])[given["smoker"].isna()].mean() > 0.9


def test_draws_of_a_one_hot_group_vary_as_its_chances_do(imputer):
    given = with_holes(survey(seed=3)).assign(north=np.nan, south=np.nan, west=np.nan)
    shares = imputer.draws(given, 1, 0)[0][["north", "south", "west"]].mean()
    assert shares.between(0.22, 0.45).all()


def test_rows_that_break_a_rule_are_listed_and_kept(imputer):
    given = with_holes(survey())
    given.loc[5, ["start", "end"]] = 9, 2
    given.loc[6, ["a", "b", "c", "total"]] = 9, None, 2, 3
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        filled = imputer.transform(given)
    told = [str(each.message) for each in caught]
    assert "1 row(s) break the rule start < end; their given cells are left as they are: 5" in told
    assert [each for each in told if "cannot meet the rule total" in each and each.endswith(": 6")]
    assert filled.loc[5, ["start", "end"]].tolist() == [9, 2]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (["bmi = wieght / height**2"], "unknown column 'wieght'.*weight"),
        (["bmi = weight * 2", "weight = bmi / 2"], "circle"),
        (["a = a + 1"], "circle"),
        (["a only if smoker == 'Perhaps'"], "no label 'Perhaps'"),
        (["a = smoker + 1"], "holds labels"),
        (["a + b"], "needs a comparison"),
        (["a + 1 only if b > 2"], "names of columns"),
        (["1 < 2"], "names no column"),
        (["coma score < 15"], "backticks"),
        (["a = __import__('os').getpid()"], "cannot be read"),
        (["a = open('x')"], "unknown function"),
        (["a = b[0]"], "cannot be read"),
        (["a < " + "(" * 500 + "b" + ")" * 500], "cannot be read"),
        ([""], "cannot be read"),
    ],
)
def test_a_wrong_rule_is_refused_with_its_cause(rules, message):
    encoding = Encoding.infer({"table": survey()})
    with pytest.raises(InputError, match=message):
        RuleSet.of(read_rule(text, encoding) for text in rules)


def test_dates_and_names_with_signs_can_be_compared():
    frames = {
        "t": pd.DataFrame(
            {"in.day": ["2020-01-05", "2020-03-01", None], "it's out": "2020-02-01", "x": [1, 2, 3]}
        )
    }
    encoding = Encoding.infer(frames)
    rules = RuleSet.of(
        read_rule(text, encoding) for text in ["in.day <= `it's out`", "in.day > '2020-01-31'"]
    )
    data = rules.attached(encoding, frames, encoding.encode(frames))
    rows = rules.rows(encoding, data, data.values)
    assert [rule.broken(rows).tolist() for rule in rules.rules] == [
        [False, True, False],
        [True, False, False],
    ]


@pytest.fixture(scope="module")
def trial():
    """Yes-or-no items with a total, numbers that decide, a change that is never negative, and a censored ratio."""
    rng, n = np.random.default_rng(0), 200
    items = pd.DataFrame(1.0 * (rng.normal(size=(n, 5)) + rng.normal(size=(n, 1)) > 0)).add_prefix("q")
    truth = items.assign(total=items.sum(axis=1), kids=rng.poisson(0.9, n), code=rng.integers(1, 6, n))
    truth["first"] = pd.Series(rng.normal(27, 4, n)).where(truth["kids"] > 0)
    truth["detail"] = pd.Series(rng.normal(size=n)).where(truth["code"].isin([2, 5]))
    truth[["pre", "change", "a", "b"]] = rng.gamma(4, size=(n, 4))
    truth = truth.assign(post=truth["pre"] + truth["change"], ratio=truth["a"] / truth["b"])
    given = truth.assign(**truth[[*items, "kids", "code", "change", "b"]].mask(rng.random((n, 9)) < 0.25))
    given["a"] = given["a"].astype(object).mask(truth["a"] < 2, "<2")
    rules = ["total = q0 + q1 + q2 + q3 + q4", "first only if kids > 0", "detail only if code in (2, 5)"]
    rules += ["change = post - pre", "ratio = a / b"]
    return (
        truth,
        given,
        MultiViewImputer(rules=rules, find_rules=False, n_trials=2, random_state=0).fit(given),
    )


def test_items_add_up_and_blanks_speak_for_numbers_that_skip_them(trial):
    truth, given, imputer = trial
    assert [rule["broken"] for rule in imputer.summary_["rules"]] == [0] * 5
    draws = imputer.draws(given, 2, random_state=0)
    for table in [imputer.transform(given), *draws]:
        assert (table.filter(like="q").sum(axis=1) == table["total"]).all()
        assert table["first"][truth["kids"] == 0].count() <= 2
        assert (table["detail"].notna() == table["code"].isin([2, 5])).all()
    np.testing.assert_allclose(draws[0]["a"] / draws[0]["b"], given["ratio"], rtol=1e-6)


def test_a_formula_outranks_the_sign_that_its_column_had(trial):
    _, given, imputer = trial
    new = given[:1].assign(pre=9.0, post=5.0, change=np.nan)
    assert imputer.transform(new).at[0, "change"] == -4
    cell = imputer.intervals(new).query("column == 'change'")
    np.testing.assert_allclose(cell[["value", "lower", "upper"]], -4, atol=1e-6)


def test_a_height_that_a_group_lacks_follows_its_bmi_in_draws():
    rng, patient = np.random.default_rng(0), np.repeat(range(30), 4)
    truth = pd.DataFrame({"patient": patient, "height": rng.normal(1.7, 0.1, 30)[patient]})
    truth["weight"] = rng.normal(75, 10, 30)[patient] + rng.normal(size=120)
    truth["bmi"] = truth["weight"] / truth["height"] ** 2
    given = truth.assign(height=truth["height"].mask(patient < 5))
    imputer = MultiViewImputer(group="patient", rules=RULES[:1], n_trials=2, random_state=0).fit(given)
    np.testing.assert_allclose(imputer.draws(given, 1, 0)[0]["height"], truth["height"], rtol=1e-5)
