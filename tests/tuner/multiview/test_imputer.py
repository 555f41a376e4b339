import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from tests.helpers import hide, make_frames
from tuner import InputError, MultiViewImputer

TRUTH = make_frames(600)
GIVEN = hide(TRUTH)
OLD, NEW = (
    {name: frame.iloc[rows] for name, frame in GIVEN.items()} for rows in (slice(300), slice(300, None))
)


def quick(model="auto", **options):
    return MultiViewImputer(model, n_trials=2, optimizer="random", folds=2, random_state=0, **options)


@pytest.fixture(scope="module")
def fitted():
    return MultiViewImputer(n_trials=6, random_state=0).fit(OLD)


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks([quick()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_one_table_in_a_pipeline_with_pandas_output_and_pickling():
    table, sick = pd.concat([GIVEN["proteins"], GIVEN["genes"]], axis=1)[:150], TRUTH["labels"]["sick"][:150]
    imputer = quick(views={"genes": list(GIVEN["genes"]), "some": [0, 2]})
    pipeline = make_pipeline(imputer, StandardScaler(), LogisticRegression()).set_output(transform="pandas")
    pipeline = pickle.loads(pickle.dumps(pipeline.fit(table[:100], sick[:100])))
    assert pipeline.score(table[100:], sick[100:]) > 0.85
    filled = pipeline[0].transform(table)
    pd.testing.assert_frame_equal(filled.mask(table.isna()), table)
    assert filled.notna().all(axis=None) and list(imputer.summary_["columns"]) == ["genes", "some", "rest"]


def test_each_view_comes_back_as_the_kind_it_was():
    genes, proteins, labels = (frame[:60] for frame in GIVEN.values())
    views = [genes.astype("float32"), proteins.to_numpy(), labels["stage"].astype("category")]
    filled = quick().set_output(transform="pandas").fit_transform(views)
    pd.testing.assert_frame_equal(filled[0].mask(genes.isna()), views[0])
    pd.testing.assert_series_equal(filled[2].mask(views[2].isna()), views[2])
    assert type(filled[1]) is np.ndarray and not any(pd.isna(view).any(axis=None) for view in filled)
    assert np.isnan(views[1]).any()


def test_frames_are_matched_by_index_and_by_column_name(fitted):
    expected = fitted.transform(NEW)["proteins"]
    shuffled = NEW | {"proteins": NEW["proteins"].iloc[::-1, ::-1]}
    pd.testing.assert_frame_equal(fitted.transform(shuffled)["proteins"], expected.iloc[::-1, ::-1])


def test_new_samples_get_a_whole_view_predicted_independently_of_each_other(fitted):
    features = [NEW["genes"], NEW["proteins"], None]
    labels = fitted.transform(features)[2]
    assert (labels == TRUTH["labels"][300:]).mean().min() > 0.8
    together, alone = (
        fitted.transform(features)[0][:5],
        fitted.transform([NEW["genes"][:5], NEW["proteins"][:5], None])[0],
    )
    np.testing.assert_allclose(alone, together, atol=1e-4)


def test_intervals_and_probabilities_are_calibrated(fitted):
    def truth_of(table):
        return [TRUTH[view].at[sample, column] for sample, view, column in table.iloc[:, :3].to_numpy()]

    for level in (0.5, 0.9):
        intervals = fitted.intervals(NEW, level)
        covered = (intervals["lower"] <= truth_of(intervals)) & (intervals["upper"] >= truth_of(intervals))
        assert covered.mean() == pytest.approx(level, abs=0.05)
    chances = fitted.probabilities(NEW)
    assert np.mean((chances["probability"] - (chances["level"] == truth_of(chances))) ** 2) < 0.07
    np.testing.assert_allclose(
        chances[chances["column"] == "stage"].groupby("sample")["probability"].sum(), 1
    )


def test_factors_tell_shared_from_specific():
    rng = np.random.default_rng(0)
    common, own = rng.normal(size=(2, 200, 1))
    views = [
        common * rng.normal(size=30) + weight * own * rng.normal(size=30) + 0.3 * rng.normal(size=(200, 30))
        for weight in (1, 0)
    ]
    imputer = MultiViewImputer("JL0", n_trials=14, folds=3, random_state=0).fit(views)
    scores, variance = imputer.factor_scores_, imputer.explained_variance_.droplevel("block")
    for planted, seen_in_second in [(common, True), (own, False)]:
        correlations = scores.corrwith(pd.Series(planted[:, 0])).abs()
        assert (
            correlations.max() > 0.9
            and (variance.loc[correlations.idxmax(), "view1"] > 0.3) == seen_in_second
        )
    assert imputer.factor_loadings_.shape == (60, scores.shape[1])


def test_odd_columns_and_samples_keep_their_place_and_are_named():
    table = GIVEN["genes"][:50].assign(
        same=7.0, void=np.nan, day=[f"2024-01-{1 + k % 3:02}" for k in range(50)]
    )
    table["remark"] = ["check", *[None] * 49]
    table.iloc[3] = np.nan
    with pytest.warns(UserWarning) as caught:
        filled = quick().fit_transform(table)
    messages = " | ".join(str(each.message) for each in caught)
    assert (
        "left empty: column 'void'" in messages
        and "untouched: column 'day'" in messages
        and "only: s003" in messages
    )
    assert (filled["same"] == 7).all() and filled["void"].isna().all() and filled["day"].equals(table["day"])
    assert filled.iloc[:, :8].notna().all(axis=None) and filled["remark"].count() == 1


def test_an_unseen_label_is_kept_with_a_warning(fitted):
    labels = NEW["labels"].assign(stage="gone")
    with pytest.warns(UserWarning, match="'stage' of labels: values unknown to the model .*: gone"):
        assert (fitted.transform(NEW | {"labels": labels})["labels"]["stage"] == "gone").all()


@pytest.mark.parametrize(
    ("views", "message"),
    [
        ([np.ones((4, 2)), np.ones((5, 2))], "view1 has 5 samples"),
        (
            [np.array([[1, 2.5], [np.inf, 3.5], [2, 1]])],
            "column '0' of view0 holds an infinite value, at sample 1",
        ),
        ([pd.DataFrame({"x": [1.5, 2.5, "?", 3.5, 4.5, 5.5, 6.5]})], "text '\\?' in a numeric column"),
        ([OLD["genes"], NEW["proteins"]], "shares no sample"),
    ],
)
def test_bad_views_are_named(views, message):
    with pytest.raises(InputError, match=message):
        quick().fit(views)


def test_a_saved_model_predicts_the_same(fitted, tmp_path):
    fitted.save(tmp_path / "model.npz")
    pd.testing.assert_frame_equal(
        MultiViewImputer.load(tmp_path / "model.npz").intervals(NEW), fitted.intervals(NEW)
    )


def test_a_model_of_format_version_1_predicts_as_it_did():
    fixtures = Path(__file__).parents[2] / "fixtures"
    expected = pd.read_csv(fixtures / "model-v1-intervals.csv")
    views = hide(make_frames(12, seed=3)) | {"labels": None}
    pd.testing.assert_frame_equal(
        MultiViewImputer.load(fixtures / "model-v1.npz").intervals(views), expected, rtol=1e-3
    )


def test_loading_runs_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    np.savez(tmp_path / "a.npz", header=np.array([Trap()]))
    (tmp_path / "b.npz").write_bytes(pickle.dumps(Trap()))
    for name in "ab":
        with pytest.raises(InputError, match="not a multiview-tuner model"):
            MultiViewImputer.load(tmp_path / f"{name}.npz")
    assert not (tmp_path / "ran").exists()


def test_memory_decides_the_workers_or_refuses_at_once(monkeypatch, tmp_path):
    monkeypatch.setattr("tuner.multiview.memory.available_bytes", lambda: 330 * 2**20)
    with pytest.warns(UserWarning, match="used 1 of 4 workers"):
        quick("J00", n_jobs=4).fit(OLD)
    with pytest.raises(InputError, match=r"needs about 0\.4 GiB of memory, but 0\.3 GiB"):
        quick(storage=tmp_path / "s.db").fit(np.random.default_rng(0).normal(size=(50_000, 100)))
    assert not list(tmp_path.iterdir())
