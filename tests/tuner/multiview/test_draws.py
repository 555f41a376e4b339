"""Multiple imputation, and Rubin's rules."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import linregress

import tuner
from tests.helpers import cli, hide, make_frames, refused, run, save
from tests.tuner.multiview.test_kinds import DOMAINS, WHOLE, ordinary_table, with_holes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

QUICK = ["--trials", 2, "--folds", 2, "--jobs", 1]


def fitted(table, model="auto"):
    return tuner.MultiViewImputer(model, n_trials=3, folds=3, random_state=0).fit(table)


def correlated(n, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(0.5**0.5 * (rng.normal(size=(n, 1)) + rng.normal(size=(n, 4))), columns=[*"abcd"])


def test_draws_keep_a_slope_that_the_single_table_inflates():
    truth = correlated(4000)
    given = truth.mask(np.random.default_rng(1).random(truth.shape) < 0.35)
    imputer, slope = fitted(given), linregress(truth["a"], truth["b"]).slope
    fits = [linregress(each["a"], each["b"]) for each in imputer.draws(given, 10, random_state=0)]
    pooled = tuner.pool([fit.slope for fit in fits], [fit.stderr**2 for fit in fits]).loc[0]
    single = imputer.transform(given)
    assert pooled["lower"] < slope < pooled["upper"] < linregress(single["a"], single["b"]).slope


@pytest.mark.parametrize("n_new", [0, 90], ids=["chained", "marginal"])
def test_draws_carry_the_models_own_uncertainty(n_new):
    """Where a column is noise, the mean of its m holes varies by 1/m for the noise and 1/n for the n fitted cells."""
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)), columns=[*"abc"])
    table.loc[50:, "a"] = np.nan
    given = table[-n_new:]
    means = [each.loc[50:, "a"].mean() for each in fitted(table).draws(given, 150, random_state=0)]
    n_holes = given["a"].isna().sum()
    assert 0.65 < np.var(means) / table["a"].var() / (1 / n_holes + 1 / 50) < 1.65


@pytest.mark.parametrize("model", ["auto", "JLR"])
def test_the_holes_of_an_absent_view_hang_together(model):
    rng = np.random.default_rng(0)
    first, second = (rng.normal(size=(60, 1)) + 0.3 * rng.normal(size=(60, 40)) for _ in range(2))
    second[40:] = np.nan
    drawn = np.vstack(
        [views[1][40:] for views in fitted([first, second], model).draws([first, second], 10, 0)]
    )
    assert np.corrcoef(drawn.T)[np.triu_indices(40, 1)].mean() > 0.75  # the truth is 0.92
    assert drawn.std() == pytest.approx(np.nanstd(second), rel=0.25)


def test_draws_of_every_kind_could_be_true_and_repeat_with_a_seed(tmp_path):
    truth = ordinary_table(300).assign(colour=lambda t: pd.cut(t["height"], 3, labels=[*"rgb"]))
    given = with_holes(truth).astype({"visits": "Int64"})
    fitted(given).save(tmp_path / "model.npz")
    imputer = tuner.MultiViewImputer.load(tmp_path / "model.npz")
    for rows in (given, given[:30]):
        first, second = imputer.draws(rows, 2, random_state=1)
        assert first.equals(imputer.draws(rows, 2, random_state=1)[0]) and not first.equals(second)
        assert first.dtypes.equals(rows.dtypes) and first.notna().all(axis=None)
        assert first.mask(rows.isna()).equals(rows)
        assert all(first[name].between(*ends).all() for name, ends in DOMAINS.items())
        assert not (first[WHOLE] % 1).any(axis=None) and set(first["dose"]) <= {0.5, 1, 2, 4}
    dry = np.mean([(each["rain"][given["rain"].isna()] == 0).mean() for each in imputer.draws(given, 10, 0)])
    assert dry == pytest.approx((truth["rain"] == 0).mean(), abs=0.12)
    assert isinstance(imputer.draws(pl.from_pandas(given), 1)[0], pl.DataFrame)
    with pytest.raises(tuner.InputError, match="number of draws"):
        imputer.draws(given, 0)


def test_draws_keep_an_exact_relation():
    parts = pd.DataFrame(100 * np.random.default_rng(0).dirichlet([2, 1, 3, 2], 200))
    given = with_holes(parts)
    np.testing.assert_allclose(fitted(given).draws(given, 1, 0)[0].sum(axis=1), 100, atol=1e-3)


def test_mice_reads_the_long_file_and_pools_as_we_do(rscript, tmp_path):
    frames = hide(make_frames(60))
    frames["proteins"] = frames["proteins"].rename(columns={"p0": "g0"})[5:]
    paths = save(frames, tmp_path / "in")
    cli("fit", *paths, "--out", tmp_path, "--draws", 6, *QUICK)
    cli("fit", *paths, "--out", tmp_path, "--draws", 5, *QUICK)
    assert sorted(path.name for path in (tmp_path / "draws").iterdir()) == [*"12345"]
    script = """
    draws <- mice::as.mids(read.csv("draws.csv", stringsAsFactors = TRUE))
    stopifnot(sum(is.na(draws$data$sick)) > 0, !anyNA(mice::complete(draws, 5)))
    pooled <- mice::pool(with(draws, lm(genes.g0 ~ p1 + sick)))
    write.csv(cbind(summary(pooled, conf.int = TRUE), fmi = pooled$pooled$fmi))
    """
    theirs = pd.read_csv(io.StringIO(run([rscript, "-e", script], cwd=tmp_path).stdout))
    estimates, covariances = [], []
    for folder in sorted((tmp_path / "draws").iterdir()):
        table = pd.concat({name: pd.read_csv(folder / f"{name}.csv", index_col=0) for name in frames}, axis=1)
        inputs = np.column_stack([np.ones(60), table["proteins", "p1"], table["labels", "sick"] == "Yes"])
        slopes, squares, *_ = np.linalg.lstsq(inputs, table["genes", "g0"])
        estimates.append(slopes)
        covariances.append(squares / 57 * np.linalg.inv(inputs.T @ inputs))
    columns = ["estimate", "std.error", "df", "2.5 %", "97.5 %", "p.value", "fmi"]
    np.testing.assert_allclose(
        tuner.pool(estimates, covariances, df=57), theirs[columns], rtol=1e-3, atol=1e-9
    )


def test_new_samples_get_draws_too(tmp_path):
    paths = save(hide(make_frames(40)), tmp_path / "in")
    assert "number of draws" in refused("fit", *paths, "--out", tmp_path / "fit", "--draws", -1)
    cli("fit", *paths, "--out", tmp_path / "fit", *QUICK)
    cli("predict", tmp_path / "fit", paths[0], "--out", tmp_path / "new", "--draws", 2)
    long = pd.read_csv(tmp_path / "new/draws.csv").set_index([".imp", ".id"])
    assert (
        long.loc[0, "sick"].isna().all() and long.loc[1:].notna().all(axis=None) and long.shape == (120, 16)
    )
    cli("predict", tmp_path / "fit", paths[0], "--out", tmp_path / "new")
    assert not (tmp_path / "new/draws.csv").exists() and not (tmp_path / "new/draws/1").exists()
    (tmp_path / "new/draws.csv").write_text("lottery,numbers")
    cli("predict", tmp_path / "fit", paths[0], "--out", tmp_path / "new")
    assert (tmp_path / "new/draws.csv").read_text() == "lottery,numbers"


def test_pooling_matches_coefficients_by_name():
    estimates = [pd.Series({"a": 1.0, "b": 5.0}), pd.Series({"b": 5.0, "a": 3.0})]
    pooled = tuner.pool(estimates, [pd.Series({"b": 4.0, "a": 1.0})] * 2)
    assert pooled[["estimate", "std_error"]].to_dict("list") == {"estimate": [2, 5], "std_error": [2, 2]}
    assert pooled.at["a", "df"] == pytest.approx(1 / 0.75**2)


@pytest.mark.parametrize(
    ("estimates", "variances", "message"),
    [
        ([1], [1], "at least two"),
        ([1, 2], [1, 1, 1], "same completions"),
        ([1, 2], [1, -1], "negative"),
        ([1, np.nan], [1, 1], "finite"),
        ([{"a": 1}, {"b": 1}], [1, 1], "same coefficients"),
    ],
)
def test_bad_input_to_pool_is_named(estimates, variances, message):
    with pytest.raises(tuner.InputError, match=message):
        tuner.pool(estimates, variances)


def test_draws_keep_labels_and_zeros_that_the_other_columns_settle():
    """Nine clusters on a grid, which no linear regression can tell apart. Every other one spends nothing."""
    rng = np.random.default_rng(0)
    cluster = rng.integers(9, size=900)
    places = np.column_stack(np.divmod(cluster, 3)) + rng.normal(0, 0.1, (900, 2))
    truth = pd.DataFrame(places, columns=["x", "y"]).assign(
        site=pd.Categorical([f"site {each}" for each in cluster]),
        spent=cluster % 2 * rng.uniform(1, 3, 900),
    )
    holes = rng.random(900) < 0.3
    given = truth.assign(site=truth["site"].mask(holes), spent=truth["spent"].mask(holes))
    drawn = pd.concat(each[holes] for each in fitted(given).draws(given, 5, random_state=0))
    true = truth.loc[drawn.index]
    assert np.mean(drawn["site"].to_numpy() == true["site"].to_numpy()) > 0.8
    assert np.mean((drawn["spent"] == 0).to_numpy() == (true["spent"] == 0).to_numpy()) > 0.8
