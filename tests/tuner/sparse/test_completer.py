import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

from tests.tuner.sparse.tables import ratings
from tuner import InputError, MatrixCompleter, MultiViewImputer

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ROOT = Path(__file__).parents[3]
ALL = ratings()
IS_NEW_FILM = ALL.pairs["film"].isin(ALL.films.index[::10]).to_numpy()
IS_NEW_USER = (ALL.pairs["user"] % 10 == 0).to_numpy()
IS_TEST = np.arange(len(ALL.values)) % 4 == 0
TRAIN, TEST = (ALL[~IS_NEW_FILM & ~IS_NEW_USER & chosen] for chosen in (~IS_TEST, IS_TEST))
NEW_FILMS, NEW_USERS = ALL[IS_NEW_FILM & ~IS_NEW_USER], ALL[IS_NEW_USER & ~IS_NEW_FILM]
SMALL = ratings(2500, 100, 60)


def quick(model="auto", **options):
    return MatrixCompleter(model, n_trials=1, random_state=0, **options)


@pytest.fixture(scope="module")
def fitted():
    return quick().fit(TRAIN.pairs, TRAIN.values, column_table=ALL.films)


def covered(model, data, level=0.9):
    lower, upper = model.predict_interval(data.pairs, level).T
    return (lower <= data.values) & (data.values <= upper), upper - lower


def test_the_default_model_beats_the_convex_one_and_reports_its_true_error(fitted):
    convex = quick("convex").fit(TRAIN.pairs, TRAIN.values, column_table=ALL.films)
    assert TEST.error(fitted) < TEST.error(convex) < 0.45 * TEST.means.std()
    assert convex.summary_["convex"]["converged"] and convex.summary_["convex"]["gap"] <= 1e-3
    for model in (fitted, convex):
        true = np.sqrt(np.mean((model.predict(TEST.pairs) - TEST.values) ** 2))
        assert model.summary_["held_out"]["rmse"]["model"] == pytest.approx(true, rel=0.06)


def test_intervals_cover_in_each_third_by_count_and_widen_for_rare_ids(fitted):
    inside, widths = covered(fitted, TEST)
    order = np.argsort(TEST.pairs["user"].map(TRAIN.pairs["user"].value_counts()).fillna(0).to_numpy())
    thirds = np.array_split(order, 3)
    assert all(0.875 < inside[third].mean() < 0.93 for third in thirds)
    assert widths[thirds[0]].mean() > 1.1 * widths[thirds[2]].mean()
    assert covered(fitted, TEST, 0.5)[0].mean() == pytest.approx(0.5, abs=0.04)


def test_intervals_cover_ratings_that_pile_up_at_the_ends():
    stars = replace(ALL, values=np.clip(np.rint(3 * (ALL.values - 49)), 1, 5))
    model = quick().fit(stars.pairs[~IS_TEST], stars.values[~IS_TEST])
    assert 0.88 < covered(model, stars[IS_TEST])[0].mean() < 0.93


def test_intervals_hold_where_all_columns_have_about_the_same_count():
    rng = np.random.default_rng(0)
    pairs = np.argwhere(rng.random((3000, 12)) < np.linspace(0.45, 0.55, 12))
    values = rng.normal(size=len(pairs)) * np.linspace(1.3, 0.7, 12)[pairs[:, 1]]  # noisier where rarer
    is_test = rng.random(len(values)) < 0.3
    lower, upper = quick("convex").fit(pairs[~is_test], values[~is_test]).predict_interval(pairs[is_test]).T
    assert 0.885 < np.mean((lower <= values[is_test]) & (values[is_test] <= upper)) < 0.92


def test_a_column_without_entries_is_predicted_from_its_side_table(fitted):
    plain = quick().fit(TRAIN.pairs, TRAIN.values)
    assert NEW_FILMS.error(fitted) < 0.6 * NEW_FILMS.error(plain)
    assert all(0.85 < covered(model, NEW_FILMS)[0].mean() < 0.95 for model in (fitted, plain))
    assert fitted.summary_["side_tables"]["column"]["columns"]["tags"] == 1


def test_a_side_table_that_comes_later_gives_the_same_predictions(fitted):
    late = ALL.films.iloc[::10]
    model = quick().fit(TRAIN.pairs, TRAIN.values, column_table=ALL.films.drop(late.index))
    assert_allclose(
        model.extend(column_table=late).predict(NEW_FILMS.pairs), fitted.predict(NEW_FILMS.pairs), atol=1e-3
    )


def test_a_table_on_the_rows_serves_as_one_on_the_columns_does(fitted):
    model = quick().fit(TRAIN.pairs.to_numpy()[:, ::-1], TRAIN.values, row_table=ALL.films)
    predicted = model.predict(NEW_FILMS.pairs.to_numpy()[:, ::-1])
    assert np.sqrt(np.mean((predicted - NEW_FILMS.means) ** 2)) < 1.1 * NEW_FILMS.error(fitted)


def test_new_rows_are_learned_from_a_few_entries(fitted):
    is_given = NEW_USERS.pairs.groupby("user").cumcount() < 10
    given, rest = NEW_USERS[is_given], NEW_USERS[~is_given]
    before = rest.error(fitted)
    grown = fitted.extend(given.pairs, given.values)
    assert rest.error(grown) < 0.45 * before and rest.error(fitted) == before
    assert 0.85 < covered(grown, rest)[0].mean() < 0.95
    assert_array_equal(grown.predict(TRAIN.pairs[:500]), fitted.predict(TRAIN.pairs[:500]))
    assert (
        grown.top(given.pairs["user"].unique(), 400)
        .merge(given.pairs, left_on=["row", "column"], right_on=["user", "film"])
        .empty
    )


@pytest.mark.parametrize("name", ["auto", "convex"])
def test_intervals_cover_for_new_rows_with_far_fewer_entries_than_the_fitted_ones(name):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(600, 3)) @ rng.normal(size=(3, 40)) + 0.1 * rng.normal(size=(600, 40))
    pairs = np.argwhere(rng.random((300, 40)) < 0.7)
    model = quick(name).fit(pairs, table[tuple(pairs.T)])
    for count in (1, 3, 10):
        order = rng.random((300, 40)).argsort(axis=1)
        given, asked = (np.argwhere(mask) + np.array([300, 0]) for mask in (order < count, order >= count))
        lower, upper = model.extend(given, table[tuple(given.T)]).predict_interval(asked).T
        assert np.mean((lower <= table[tuple(asked.T)]) & (table[tuple(asked.T)] <= upper)) > 0.8


def test_new_rows_of_a_side_table_in_other_units_are_named(fitted):
    with pytest.warns(UserWarning, match="column 'year'.*are the units the same"):
        fitted.extend(column_table=ALL.films[:3].rename(index="new {}".format).assign(year=20))


def test_a_side_table_may_hold_its_ids_in_a_column_and_its_tags_in_lists():
    films = SMALL.films.assign(genres=SMALL.films["genres"].str.split("|")).rename_axis("film").reset_index()
    first, second = (
        quick("convex").fit(SMALL.pairs, SMALL.values, column_table=each)
        for each in (films[::-1], SMALL.films)
    )
    assert_array_equal(first.predict(SMALL.pairs), second.predict(SMALL.pairs))


def test_top_gives_the_best_unseen_columns(fitted):
    user = TRAIN.pairs["user"].value_counts().index[0]
    unseen = ALL.films.index.difference(TRAIN.pairs["film"][TRAIN.pairs["user"] == user])
    scores = pd.Series(fitted.predict([(user, film) for film in unseen]), unseen).sort_values(ascending=False)
    top = fitted.top(user, 5)
    assert top["column"].tolist() == scores.index[:5].tolist() and top["rank"].tolist() == [1, 2, 3, 4, 5]
    assert_allclose(top["predicted"], scores[:5])
    assert len(fitted.top([user], 10**6)) == len(unseen)


def test_unknown_ids_are_counted_and_get_a_wide_fallback(fitted):
    user, film = TRAIN.pairs.iloc[0]
    with pytest.warns(UserWarning, match=r"2 row ID\(s\) are unknown"):
        bounds = fitted.predict_interval([(user, film), (-1, film), (-2, film), (-2, "?")])
    assert np.ptp(bounds[1]) > 1.5 * np.ptp(bounds[0]) and (bounds[1] == bounds[2]).all()
    assert fitted.predict([(-1, "?")])[0] == pytest.approx(TRAIN.values.mean(), abs=0.1)


def test_ids_match_by_name_and_text_in_any_container(fitted):
    pairs = TRAIN.pairs[:50]
    expected = fitted.predict(pairs)
    for given in [
        pairs[["film", "user"]],
        pairs[["film", "user"]].to_dict("list"),
        pairs.astype(str),
        pairs.astype({"user": float}),
        pl.from_pandas(pairs),
        pairs.astype("category"),
        pairs.to_numpy().tolist(),
    ]:
        assert_array_equal(fitted.predict(given), expected)
    user, film = pairs.iloc[0]
    mixed = fitted.extend([("Ann", film)], [50]).predict([(user, film), (str(user), film), ("Ann", film)])
    assert mixed[0] == mixed[1] == expected[0]
    assert fitted.predict([]).shape == (0,)


def test_the_factors_add_up_to_the_predictions(fitted):
    users, films = (
        table.loc[ids] for table, (_, ids) in zip(fitted.factors(), TRAIN.pairs.items(), strict=True)
    )
    terms = users.filter(like="factor").to_numpy() * films.filter(like="factor").to_numpy()
    left = fitted.predict(TRAIN.pairs) - users["intercept"].to_numpy() - films["intercept"].to_numpy()
    inputs = np.c_[np.ones(len(left)), terms[:, :5]]
    assert np.std(left - inputs @ np.linalg.lstsq(inputs, left)[0]) < 0.05 * np.std(left)


def test_answers_that_are_right_or_wrong_get_calibrated_probabilities():
    chances = expit(1.5 * (ALL.means - 50.3))
    answers = np.random.default_rng(0).random(len(chances)) < chances
    model = quick().fit(ALL.pairs[~IS_TEST], answers[~IS_TEST])
    predicted = model.predict(ALL.pairs[IS_TEST])
    assert model.summary_["loss"] == "logistic" and np.corrcoef(predicted, chances[IS_TEST])[0, 1] > 0.75
    for fifth in np.array_split(np.argsort(predicted), 5):
        assert predicted[fifth].mean() == pytest.approx(chances[IS_TEST][fifth].mean(), abs=0.04)


def test_gross_outliers_do_little_harm(fitted):
    is_off = np.random.default_rng(0).random(len(TRAIN.values)) < 0.02
    values = TRAIN.values + is_off * np.random.default_rng(1).choice([-15, 15], len(is_off))
    model = MatrixCompleter(n_trials=2, random_state=0).fit(TRAIN.pairs, values, column_table=ALL.films)
    assert TEST.error(model) < 1.3 * TEST.error(fitted)


def test_one_wrong_value_spoils_nothing(fitted):
    values = np.r_[1e9, TRAIN.values[1:]]
    with pytest.warns(UserWarning, match="1e\\+09"):
        model = quick().fit(TRAIN.pairs, values, column_table=ALL.films)
    assert TEST.error(model) < 1.1 * TEST.error(fitted)


def test_repeated_pairs_are_used_counted_and_held_out_together():
    noise = np.random.default_rng(0).normal(size=len(SMALL.values))
    with pytest.warns(UserWarning, match=r"2,500 pair\(s\) have several entries"):
        summary = quick().fit(pd.concat([SMALL.pairs] * 3), np.tile(noise, 3)).summary_
    assert (
        summary["entries"] == 7500
        and summary["held_out"]["rmse"]["model"] > 0.97 * summary["held_out"]["rmse"]["mean"]
    )


def test_a_sparse_matrix_is_its_stored_entries_and_the_seed_repeats_a_fit():
    users, films = SMALL.pairs["user"].to_numpy(), SMALL.pairs["film"].str[1:].astype(int).to_numpy()
    first = quick().fit(sparse.coo_array((SMALL.values, (users, films))))
    second = clone(first).fit(np.c_[users, films], SMALL.values)
    assert_array_equal(first.predict(np.c_[users, films]), second.predict(np.c_[users, films]))
    assert cross_val_score(quick("convex"), SMALL.pairs, SMALL.values, cv=2).min() > 0.3


def test_saved_and_pickled_models_predict_the_same(fitted, tmp_path):
    fitted.save(tmp_path / "model.npz")
    pickled, expected = (
        pickle.dumps(fitted),
        fitted.extend(NEW_USERS.pairs, NEW_USERS.values, column_table=ALL.films),
    )
    assert set(re.findall(rb"\b(?:tuner|solvers)\.[a-z_.]+", pickled)) == {b"tuner.estimators.completer"}
    for model in (MatrixCompleter.load(tmp_path / "model.npz"), pickle.loads(pickled)):
        grown = model.extend(NEW_USERS.pairs, NEW_USERS.values, column_table=ALL.films)
        assert_array_equal(grown.predict_interval(ALL.pairs), expected.predict_interval(ALL.pairs))
        assert model.summary_ == fitted.summary_ and model.top([1, 2]).equals(fitted.top([1, 2]))
    with pytest.raises(InputError, match=r"MatrixCompleter\.load"):
        MultiViewImputer.load(tmp_path / "model.npz")
    with pytest.raises(InputError, match=r"MultiViewImputer\.load"):
        MatrixCompleter.load(ROOT / "tests/fixtures/model-v2.npz")


def test_a_model_of_format_version_1_predicts_as_it_did_and_its_keys_are_documented():
    path, expected = (
        ROOT / "tests/fixtures/entries-v1.npz",
        pd.read_csv(ROOT / "tests/fixtures/entries-v1.csv"),
    )
    model = MatrixCompleter.load(path).extend(column_table=SMALL.films[:3].rename(index="new {}".format))
    pairs = expected[["user", "film"]]
    assert_allclose(
        np.c_[model.predict(pairs), model.predict_interval(pairs)], expected.iloc[:, 2:], rtol=1e-5
    )
    page = (ROOT / "docs/formats.md").read_text().partition("## A model of entries")[2]
    keys = {re.sub(r"^(rows|columns)\.", "SIDE.", re.sub(r"\d+$", "K", key)) for key in np.load(path)}
    assert not [key for key in keys if f"`{key}`" not in page]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": [*SMALL.values[:-1], "good"]}, "good at position 2499, is text"),
        ({"values": np.r_[np.inf, SMALL.values[1:]]}, "infinite"),
        ({"values": np.r_[np.nan, SMALL.values[1:]]}, "missing"),
        ({"values": np.ones(2500)}, "does not rank clicks"),
        ({"values": SMALL.values[1:]}, "2,500 pairs but 2,499 values"),
        ({"values": None}, "pairs and their values"),
        ({"pairs": SMALL.pairs.assign(third=1)}, "two columns"),
        ({"pairs": SMALL.pairs.mask(SMALL.pairs == "f3")}, "no column ID"),
        ({"pairs": SMALL.pairs[:20], "values": SMALL.values[:20]}, "too few"),
        ({"pairs": [(1, 2)] * 2500}, "1 distinct pair"),
        ({"row_table": SMALL.films}, "no ID of the row table"),
        ({"column_table": pd.concat([SMALL.films] * 2)}, "several rows"),
        ({"column_table": SMALL.films.to_numpy()}, "indexed by ID"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        quick().fit(**{"pairs": SMALL.pairs, "values": SMALL.values} | change)


def test_a_size_past_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("tuner.sparse.memory.available_bytes", lambda: 2**20)
    with pytest.raises(InputError, match=r"2,500 entries needs about .* GiB of memory"):
        quick().fit(SMALL.pairs, SMALL.values)
