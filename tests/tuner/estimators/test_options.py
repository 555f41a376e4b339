"""Rules, colours, indicators and the report, as a user of the imputer meets them."""

import pickle

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from tuner import InputError, MultiViewImputer

SKIP = "cigs, brand, filters only if smoker == 1"


def quick(**options):
    return MultiViewImputer("J00", n_trials=2, folds=2, random_state=0, **options)


def survey(n=90):
    rng = np.random.default_rng(0)
    age, smoker = rng.normal(50, 9, n), rng.integers(2, size=n)
    table = pd.DataFrame(
        {
            "age": age,
            "smoker": smoker,
            "score": pd.Series(age / 3 + rng.normal(size=n)).mask(rng.random(n) < 0.2),
            "cigs": pd.array(rng.integers(1, 30, n), "Int64"),
            "brand": pd.Categorical(rng.choice(["red", "blue", "gold"], n)),
            "filters": pd.array(rng.random(n) < 0.5, "boolean"),
        }
    )
    for name in ["cigs", "brand", "filters"]:
        table[name] = table[name].mask((smoker == 0) | (rng.random(n) < 0.2))
    return table


TABLE = survey()
NUMBERS = TABLE[["age", "smoker", "score", "cigs"]].astype(float).round()
SKIPPED = (TABLE["smoker"] == 0).to_numpy()


@pytest.fixture(scope="module")
def fitted():
    return quick(rules=SKIP, predictors=["score"], find_rules=False, size_factors=False).fit(TABLE)


def as_polars(table):
    return pl.from_arrow(pa.Table.from_pandas(table))


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame.copy,
        lambda table: table.astype({"brand": "string", "cigs": "Float64"}),
        lambda table: table.astype({"brand": object, "cigs": float, "filters": object}),
        lambda table: table.astype({"cigs": float}).astype({"cigs": pd.SparseDtype()}),
        lambda table: pa.Table.from_pandas(table).to_pandas(types_mapper=pd.ArrowDtype),
        pa.Table.from_pandas,
        as_polars,
        lambda table: as_polars(table).cast({"brand": pl.String}),
        lambda table: (
            as_polars(table).cast({"brand": pl.String}).cast({"brand": pl.Enum(["red", "blue", "gold"])})
        ),
    ],
)
def test_cells_that_do_not_apply_come_back_blank_in_their_own_type(fitted, convert):
    given = convert(TABLE)
    for filled in [fitted.transform(given), *fitted.draws(given, 1, 0)]:
        if isinstance(given, pd.DataFrame):
            assert filled.dtypes.equals(given.dtypes)
        else:
            assert filled.schema == given.schema
            filled = filled.to_pandas()
        for name in ["cigs", "brand", "filters"]:
            assert (filled[name].isna() == SKIPPED).all()
            assert filled[name][TABLE[name].notna()].tolist() == TABLE[name].dropna().tolist()
        assert filled["score"].isna().equals(TABLE["score"].isna())


def test_they_stay_blank_in_arrays_and_anndata_which_gain_indicators():
    imputer = quick(rules="`3` only if `1` == 1", add_indicator=True).fit(NUMBERS.to_numpy())
    holes = NUMBERS.isna().to_numpy()
    masked = imputer.transform(np.ma.array(NUMBERS.fillna(0).to_numpy(int), mask=holes))
    assert masked.dtype == int and (masked.mask[:, 3] == SKIPPED).all() and masked.mask.sum() == SKIPPED.sum()
    assert (masked[:, 4:] == holes[:, 2:]).all()
    annotated = imputer.transform(anndata.AnnData(NUMBERS.to_numpy()))
    assert (np.isnan(annotated.X[:, 3]) == SKIPPED).all()
    assert (annotated.obs["missingindicator_x2"] == holes[:, 2]).all()


def test_a_view_that_is_predicted_whole_keeps_its_blanks():
    views = {"asked": as_polars(TABLE.iloc[:, :3]), "habits": as_polars(TABLE.iloc[:, 3:])}
    habits = quick(rules=SKIP).fit(views).transform({"asked": views["asked"]})["habits"]
    assert all((column.is_null().to_numpy() == SKIPPED).all() for column in habits)


def test_parameters_survive_copies(fitted, tmp_path):
    fitted.save(tmp_path / "model.npz")
    loaded, unpickled = MultiViewImputer.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(fitted))
    assert clone(fitted).get_params() == unpickled.get_params() == fitted.get_params()
    assert (loaded.rules, loaded.predictors, loaded.find_rules) == ([SKIP], ["score"], False)
    assert loaded.size_factors is False and not loaded.add_indicator
    pd.testing.assert_frame_equal(loaded.transform(TABLE), fitted.transform(TABLE))
    with pytest.raises(InputError, match="call report after fit"):
        loaded.report(tmp_path / "report.html")

    later = ["rules", "find_rules", "predictors", "colour_by", "size_factors", "add_indicator"]
    state = {key: value for key, value in fitted.__getstate__().items() if key not in later}
    del state["_evidence"], state["_indicated"]
    earlier = MultiViewImputer.__new__(MultiViewImputer)
    earlier.__setstate__(state)
    assert clone(earlier).find_rules and earlier.transform(TABLE).shape == TABLE.shape


def test_a_colour_is_neither_used_nor_filled_and_reaches_the_report(tmp_path):
    numbers = NUMBERS.drop(columns="cigs")
    table = numbers.assign(ward=np.where(numbers["age"] > 50, "upstairs", None))
    table.loc[:20, "ward"] = "annexe"
    imputer = quick(colour_by="ward").fit(table)
    filled = imputer.transform(table)
    assert filled["ward"].equals(table["ward"]) and not imputer.summary_["warnings"]
    pd.testing.assert_frame_equal(imputer.transform(numbers), quick().fit_transform(numbers))
    pickle.loads(pickle.dumps(imputer)).report(tmp_path / "report.html")
    assert "ward" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_indicators_are_scikit_learns(tmp_path):
    imputer, oracle = (
        quick(add_indicator=True, find_rules=False),
        SimpleImputer(add_indicator=True).fit(NUMBERS),
    )
    pipeline = make_pipeline(imputer, Ridge()).set_output(transform="pandas").fit(NUMBERS, NUMBERS["age"])
    assert pipeline[-1].feature_names_in_.tolist() == oracle.get_feature_names_out().tolist()
    new = NUMBERS.assign(age=NUMBERS["age"].mask(NUMBERS.index < 5), score=1.0 * NUMBERS["age"] / 3)
    imputer.save(tmp_path / "model.npz")
    loaded = MultiViewImputer.load(tmp_path / "model.npz")
    for filled in [
        imputer.transform(new),
        loaded.draws(new, 1)[0],
        loaded.transform(as_polars(new)),
        imputer.set_output(transform="polars").transform(new),
    ]:
        assert list(filled.columns) == oracle.get_feature_names_out().tolist()
        assert (filled.to_numpy()[:, 4:] == oracle.transform(new)[:, 4:]).all()
    assert isinstance(loaded.transform(pa.RecordBatch.from_pandas(new)), pa.RecordBatch)


@pytest.mark.filterwarnings("ignore:.* lacks 10 samples")
def test_each_view_gains_indicators_for_its_own_rows():
    named = NUMBERS.rename(index="p{}".format)
    views = {"first": named[["age", "score"]], "second": named[["smoker", "cigs"]][:9:-1]}
    filled = quick(add_indicator=True, find_rules=False, colour_by="index").fit_transform(views)
    for view, name in [("first", "score"), ("second", "cigs")]:
        assert filled[view].columns[2:].tolist() == [f"missingindicator_{name}"]
        assert filled[view].iloc[:, 2].equals(views[view][name].isna().astype(float))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rules": [3]}, "rules must be a list of texts"),
        ({"rules": "agee > 0"}, "agee"),
        ({"find_rules": "no"}, "True or False"),
        ({"add_indicator": "yes"}, "True or False"),
        ({"predictors": ["height"]}, "height"),
        ({"colour_by": "height"}, "colour_by: .*height"),
        ({"colour_by": ["age"]}, "one column"),
    ],
)
def test_wrong_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        quick(**options).fit(TABLE)
