"""The imputer's group and time, in every container. A fit on plain columns is the oracle for the other forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from tuner import InputError, MultiViewImputer

KEYS = ["who", "day"]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def imputer(**options):
    options = {"group": "who", "time": "day"} | options
    return MultiViewImputer("J00", n_trials=1, folds=2, random_state=0, **options)


def visits():
    random = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([list("abcdefgh"), pd.date_range("2020-01-01", periods=8, freq="MS")])
    level = np.repeat(random.normal(size=8), 8)
    frame = pd.DataFrame(level[:, None] + 0.2 * random.normal(size=(64, 3)), index, list("xyz"))
    frame = frame.mask(random.random(frame.shape) < 0.15).reset_index(names=KEYS)
    return frame.assign(count=random.integers(0, 50, 64)).sample(frac=1, random_state=0, ignore_index=True)


@pytest.fixture(scope="module")
def fitted():
    return imputer().fit(visits())


def test_keys_come_back_unchanged_with_repeated_labels(fitted):
    given = visits().set_axis([7] * 64)
    filled = fitted.transform(given)
    pd.testing.assert_frame_equal(filled.where(given.notna().to_numpy()), given)
    assert filled.notna().all().all()
    cells = fitted.intervals(given).merge(filled, left_on=["group", "time"], right_on=KEYS)
    assert cells["value"].tolist() == [row[row["column"]] for _, row in cells.iterrows()]


def test_levels_of_the_index_do_as_columns_do(fitted, tmp_path):
    given, expected = visits().set_index(KEYS), fitted.transform(visits()).set_index(KEYS)
    model = imputer().set_output(transform="pandas").fit(given)
    model.save(tmp_path / "model.npz")
    for each in (model, fitted, MultiViewImputer.load(tmp_path / "model.npz")):
        pd.testing.assert_frame_equal(each.transform(given), expected)


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_columnar_tables(fitted, library):
    module, lacking = pytest.importorskip(library), visits().query("not (who == 'b' and day.dt.month == 3)")
    lacking = lacking.reset_index(drop=True)
    given = module.from_pandas(lacking) if library == "polars" else module.Table.from_pandas(lacking)
    model = pickle.loads(pickle.dumps(fitted)).set_params(add_times=True)
    filled = model.transform(given)
    assert filled.schema == given.schema
    pd.testing.assert_frame_equal(filled.to_pandas(), model.transform(lacking))


def test_positions_in_an_array(tmp_path):
    given = visits().assign(who=lambda f: f.who.map(ord), day=lambda f: f.day.dt.month)
    given = given.query("day != 3").to_numpy(float)
    model = imputer(group=0, time=1, past_only=True, add_times=True).fit(given)
    filled = model.transform(given)
    np.testing.assert_array_equal(filled[:56, :2], given[:, :2])
    assert filled[56:, 1].tolist() == [3] * 8
    model.save(tmp_path / "model.npz")
    loaded = MultiViewImputer.load(tmp_path / "model.npz")
    assert (loaded.group, loaded.time, loaded.past_only, loaded.add_times) == (0, 1, True, True)
    np.testing.assert_allclose(loaded.transform(given), filled)


def test_obs_of_an_anndata():
    anndata, frame = pytest.importorskip("anndata"), visits().rename(index=str)
    given = anndata.AnnData(frame[list("xyz")], frame[KEYS])
    np.testing.assert_allclose(
        imputer().fit_transform(given).X, imputer().fit_transform(frame.iloc[:, :5]).iloc[:, 2:]
    )


def test_new_groups_and_later_rows(fitted):
    new = visits().head(6).assign(who=list("aabbzz"), day=[f"2021-0{k}-01" for k in range(1, 7)], x=np.nan)
    for filled in [fitted.transform(new), *fitted.draws(new, 2, random_state=0)]:
        pd.testing.assert_frame_equal(filled[KEYS], new[KEYS])
        assert filled.notna().all().all()


@pytest.mark.parametrize("index", [[], ["day"], KEYS])
def test_added_times_follow_the_given_rows(fitted, index):
    whole = visits()
    skipped = (whole.day == "2020-04-01") | ((whole.who == "c") & (whole.day == "2020-08-01"))
    given = whole[~skipped].set_index(index) if index else whole[~skipped]
    model = pickle.loads(pickle.dumps(fitted))
    assert len(model.set_params(add_times=True).transform(given)) == 63
    filled = model.set_params(add_times="all").transform(given)
    assert filled.dtypes.equals(given.dtypes) and filled.index[:55].equals(given.index)
    assert filled.notna().all().all() and set(model.intervals(given)["sample"]) <= set(filled.index)
    assert sorted(filled.reset_index()[KEYS].to_numpy().tolist()) == sorted(whole[KEYS].to_numpy().tolist())


def test_views_are_matched_on_their_keys():
    frame = visits()
    people = pd.DataFrame({"who": list("hgfedcbaq"), "age": [30, 41, np.nan, 52, 38, 47, 61, 55, np.nan]})
    views = {
        "people": people,
        "first": frame[[*KEYS, "x", "count"]],
        "second": frame[["y", "day", "z", "who"]],
    }
    model = imputer().fit(views)
    expected = model.transform(views)
    moved = views["second"][::-1].assign(day=lambda f: f.day.astype(str)).set_index(KEYS)
    filled = model.transform(views | {"second": moved})
    np.testing.assert_allclose(filled["second"][::-1], expected["second"][["y", "z"]])
    for name, view in views.items():
        pd.testing.assert_frame_equal(expected[name].where(view.notna()), view)
        assert expected[name].notna().all().all()
    shorter = views | {"first": views["first"][3:], "second": views["second"][:-3]}
    assert [len(view) for view in model.transform(shorter).values()] == [9, 61, 61]
    assert [len(view) for view in model.set_params(add_times=True).transform(shorter).values()] == [9, 64, 64]
    assert model.transform({"first": views["first"]})["second"].notna().all().all()


def test_views_that_cannot_be_matched_are_refused():
    frame = visits()
    first, second = frame[[*KEYS, "x"]], frame[[*KEYS, "y"]][::-1].reset_index(drop=True)
    with pytest.raises(InputError, match="disagree on the group"):
        imputer(time=None).fit([first.drop(columns="day"), second.drop(columns="day")])
    with pytest.raises(InputError, match="view2 cannot be matched"):
        imputer().fit([first, second, frame[["z"]].to_numpy()])
    with pytest.raises(InputError, match="seems to hold the group"):
        imputer(group=0, time=None).fit([first.to_numpy(), second.to_numpy()])


def test_ordered_categories_keep_their_order():
    stages = pd.CategoricalDtype(list("qwertyui"), ordered=True)
    given = visits().assign(day=lambda f: pd.Categorical.from_codes(f.day.dt.month - 1, dtype=stages))
    by_number = imputer().fit_transform(given.assign(day=given.day.cat.codes))
    pd.testing.assert_frame_equal(imputer().fit_transform(given), by_number.assign(day=given.day))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group": "whom"}, "did you mean 'who'"),
        ({"group": 1}, "both 'day'"),
        ({"group": 9}, "not a position"),
        ({"group": KEYS}, "one column"),
        ({"time": None, "past_only": True}, "past_only needs time"),
        ({"time": None, "add_times": True}, "add_times needs time"),
        ({"time": "x"}, "blank or unreadable at sample"),
        ({"group": None, "time": "who"}, "cannot be read"),
    ],
)
def test_wrong_parameters(options, message):
    with pytest.raises(InputError, match=message):
        clone(imputer(**options)).fit(visits())


def test_new_data_needs_the_keys(fitted):
    with pytest.raises(InputError, match="lacks 'day'"):
        fitted.transform(visits().drop(columns="day"))


def test_repeated_pairs_get_a_warning(fitted):
    with pytest.warns(UserWarning, match="1 row.s. repeat an earlier row's group and time"):
        fitted.transform(visits().iloc[[0, 1, 0]])


def test_a_panel_gets_a_hint_and_earlier_pickles_open():
    with pytest.warns(UserWarning, match="pass group='who', time='day'"):
        model = imputer(group=None, time=None).fit(visits().set_index(KEYS))
    new = {"group", "time", "past_only", "add_times"}
    earlier = MultiViewImputer.__new__(MultiViewImputer)
    earlier.__setstate__({name: value for name, value in model.__getstate__().items() if name not in new})
    assert earlier.get_params() == model.get_params()
