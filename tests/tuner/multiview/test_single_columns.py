"""What one column's values show: slips, floors and ceilings, codes, and ordered labels."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import cli
from tuner import MultiViewImputer
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.likert import in_likert_order

AGREEMENT = ["Strongly disagree", "Disagree", "Neither agree nor disagree", "Agree", "Strongly agree"]
STAGES = ["larva", "pupa", "imago"]
POSTCODES = [10001, 19104, 30301, 33101, 55401, 60614, 63101, 73301, 80202, 94110, 97201]
SLIPS = {(3, "height"): 100, (4, "height"): 0.01, (5, "weight"): 1e300, (6, "income"): 1e-20}


def inferred(declared=None, **columns):
    """The first column, and the rows of its cells that are set aside."""
    frames = {"X": pd.DataFrame(columns)}
    encoding = Encoding.infer(frames, declared and {("X", next(iter(columns))): declared})
    return encoding.columns[0], np.flatnonzero(~encoding.encode(frames).applies_in(0)).tolist()


def samples(n=200):
    rng = np.random.default_rng(0)
    return {
        "height": rng.normal(1.7, 0.1, n),
        "score": rng.choice([-1, 1], n) * rng.uniform(1, 2, n),
        "income": rng.lognormal(10, 1, n),
        "rating": rng.integers(1, 6, n).astype(float),
        "percent": rng.uniform(0, 100, n),
        "flag": np.resize([1.0, 0.0], n),
    }


@pytest.mark.parametrize(
    ("name", "factors"),
    [
        ("height", [10]),
        ("height", [0.1]),
        ("height", [100, 100, 100]),
        ("height", [10, 1e30, 1e-30]),
        ("score", [10, 1e300]),
        ("income", [1e6]),
        ("income", [1e-6]),
        ("rating", [100]),
        ("percent", [1e4]),
        ("flag", [1e30]),
    ],
)
def test_a_column_with_slips_is_what_it_would_be_with_holes_there(name, factors):
    values, rows = samples()[name], list(range(len(factors)))
    slipped, holed = values.copy(), values.copy()
    slipped[rows], holed[rows] = values[rows] * factors, np.nan
    (column, set_aside), (clean, none) = inferred(x=slipped), inferred(x=holed)
    assert (set_aside, none) == (rows, [])
    assert column.as_json() | {"fences": None} == clean.as_json() | {"fences": None}


def test_long_tails_are_no_slips():
    rng = np.random.default_rng(0)
    tails = [
        rng.lognormal(0, 2.5, 200),
        1 + rng.pareto(1, 200),
        rng.standard_t(2, 200),
        rng.negative_binomial(0.2, 0.01, 200),
        np.r_[np.zeros(196), 1, 2, 3, 500],
        np.r_[rng.poisson(5, 192), rng.poisson(5000, 8)],  # spiked samples
        np.r_[rng.random(198), 1e-30, 1e-12],  # p-values
    ]
    assert [inferred(x=values)[1] for values in tails] == [[]] * len(tails)


def test_a_sample_that_is_far_out_in_other_columns_too_is_no_slip():
    size = np.r_[500, np.random.default_rng(0).uniform(10, 20, 99)]
    assert inferred(x=size, other=np.roll(size, 1))[1] == [0]
    assert inferred(x=size, other=size**0.5)[1] == []
    assert inferred(x=np.r_[1e20, size[1:]], other=size)[1] == [0]


def test_declaring_a_column_numeric_keeps_all_but_absurd_values():
    assert inferred("numeric", x=np.r_[168, 1e20, samples()["height"]])[1] == [1]


def test_an_end_is_a_bound_only_if_values_pile_up_there():
    values = np.random.default_rng(0).normal(12, 3, 400)
    for cells in (
        np.minimum(values, 15),
        np.minimum(np.rint(values), 15),
        np.rint(2 * values[values < 12.25]),
    ):
        column = inferred(x=cells)[0]
        assert column.domain.high == cells.max()
        assert f"ceiling of {cells.max():g}" in column.notice()
        assert inferred("numeric", x=cells)[0].domain.high is None
    assert inferred(x=np.maximum(values, 9))[0].domain.low == 9
    for cells in (values, np.rint(values), np.repeat(np.arange(2000, 2020), 20), np.repeat(values[:20], 20)):
        assert inferred(x=cells)[0].notice() is None
    assert inferred(share_price=values * 4)[0].domain.high is None


def test_codes_are_told_from_numbers():
    rng = np.random.default_rng(0)
    assert inferred(x=rng.choice([*POSTCODES, 501], 100))[0].kind == "categorical"
    assert inferred(job_code=rng.choice([11, 23, 25, 41, 9000], 100))[0].kind == "categorical"
    numbers = {
        "year": rng.integers(1990, 2020, 100),
        "dose": rng.choice([100, 125, 200, 250, 400, 500, 600, 750, 800], 100),
        "visits": rng.poisson(20, 100),
        "income_by_zip": rng.choice(rng.integers(30_000, 90_000, 20), 100),
    }
    for name, values in numbers.items():
        assert inferred(**{name: values})[0].kind not in ("categorical", "code")


@pytest.mark.parametrize(
    "levels",
    [
        AGREEMENT,
        ["disagree", "somewhat disagree", "somewhat agree", "agree"],
        ["Never", "Rarely", "Sometimes", "Often", "Always"],
        ["poor", "fair", "good", "very_good", "excellent"],
        ["none", "mild", "moderate", "severe"],
        ["LOW", "MEDIUM", "HIGH"],
        ["not at all useful", "slightly useful", "very useful"],
    ],
)
def test_likert_words_are_put_in_order(levels):
    assert in_likert_order(sorted(levels)) == levels


def test_other_words_have_no_order():
    assert in_likert_order(["agree", "disagree", "don't know"]) is None
    assert in_likert_order(["slightly sad", "very happy", "extremely angry"]) is None
    assert inferred("categorical", x=AGREEMENT * 5)[0].kind == "categorical"


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(200, 1)) + 0.3 * rng.normal(size=(200, 7))
    whole = pd.DataFrame(
        {
            "height": 1.7 + 0.1 * signal[:, 0],
            "weight": 70 + 10 * signal[:, 1],
            "income": np.exp(10 + signal[:, 2]),
            "coma": np.minimum(np.rint(13 + 3 * signal[:, 3]), 15),
            "answer": np.array(AGREEMENT, object)[np.digitize(signal[:, 4], [-1.2, -0.4, 0.4, 1.2])],
            "stage": pd.Categorical.from_codes(np.digitize(signal[:, 5], [-0.5, 0.5]), STAGES, ordered=True),
            "zip": rng.choice(rng.integers(10_000, 99_999, 90), 200).astype(float),
        }
    )
    given = whole.mask((rng.random(whole.shape) < 0.15) & (whole.index > 9)[:, None])
    for cell, factor in SLIPS.items():
        given.loc[cell] *= factor
    return whole, given


@pytest.fixture(scope="module")
def imputer(table):
    with pytest.warns(UserWarning, match="slips.*'height' of table, at sample 3"):
        return MultiViewImputer(n_trials=2, random_state=0).fit(table[1])


@pytest.mark.filterwarnings("ignore:values that look like slips")
def test_slips_stay_as_typed_and_are_listed_with_their_expected_values(table, imputer):
    whole, given = table
    outliers = imputer.outliers_.set_index(["sample", "column"])
    intervals = imputer.intervals(given).set_index(["sample", "column"])
    outputs = [imputer.transform(given), *imputer.draws(given, 2)]
    for cell in SLIPS:
        assert [each.loc[cell] for each in outputs] == [given.loc[cell]] * 3
        assert cell not in intervals.index
        assert outliers.observed[cell] == given.loc[cell]
        assert 0.5 < outliers.expected[cell] / whole.loc[cell] < 2
    errors = (outputs[0].height - whole.height)[given.height.isna()]
    assert errors.std() < 0.5 * whole.height.std()


def test_a_saved_model_guards_new_samples(table, imputer, tmp_path):
    imputer.save(tmp_path / "model.npz")
    loaded, new = MultiViewImputer.load(tmp_path / "model.npz"), table[0].head(20).assign(weight=np.nan)
    with pytest.warns(UserWarning, match="slips") as caught:
        filled = loaded.transform(new.assign(height=new.height.mask(new.index == 0, 170)))
    assert "units" not in " ".join(str(each.message) for each in caught)
    holed = loaded.transform(new.assign(height=new.height.mask(new.index == 0)))
    np.testing.assert_allclose(filled.weight, holed.weight)
    with pytest.warns(UserWarning, match="20 value.*are the units the same"):
        loaded.transform(new.assign(height=100 * new.height))


@pytest.mark.filterwarnings("ignore:values that look like slips")
def test_fills_and_draws_are_values_that_can_occur(table, imputer):
    whole, given = table
    for filled in [imputer.transform(given), *imputer.draws(given, 2)]:
        assert filled.coma.max() == 15
        assert set(filled.zip) == set(given.zip.dropna())
        assert set(filled.answer) == set(AGREEMENT)
        assert filled.stage.dtype == given.stage.dtype
        assert (filled.stage == whole.stage)[given.stage.isna()].mean() > 0.5
    intervals = imputer.intervals(given)
    assert intervals.query("column == 'coma'").upper.max() == 15
    assert set(intervals.column) == {"height", "weight", "income", "coma"}


@pytest.mark.filterwarnings("ignore:values that look like slips")
def test_ordered_labels_have_probabilities(table, imputer):
    whole, given = table
    found = imputer.probabilities(given).query("column == 'answer'")
    chances = found.pivot(index="sample", columns="level", values="probability")
    assert chances.index.tolist() == given.index[given.answer.isna()].tolist()
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    assert np.mean([chances.loc[row, whole.answer[row]] for row in chances.index]) > 2 / len(AGREEMENT)


def test_ordered_labels_are_predicted_in_files(table, imputer, tmp_path):
    imputer.save(tmp_path / "model.npz")
    table[0].head(20).assign(answer=np.nan).to_csv(tmp_path / "new.csv", index=False)
    cli("predict", tmp_path / "model.npz", tmp_path / "new.csv", "--out", tmp_path / "out")
    assert set(pd.read_csv(tmp_path / "out/completed/new.csv").answer) <= set(AGREEMENT)
