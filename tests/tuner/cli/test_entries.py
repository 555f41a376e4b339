import json
import shutil

import numpy as np
import pandas as pd
import pytest

from tests.helpers import cli, hide, make_frames, refused, save
from tests.tuner.files.ratings import NAMES, QUICK, make_ratings

ENTRIES = ["--entries", NAMES]


def read(path, **options):
    return pd.read_csv(path, dtype={"user": str, "film": str}, keep_default_na=False, **options)


def rmse(table):
    return float(np.sqrt(np.mean((table.predicted - table.rating) ** 2)))


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """The last five users and films are left out of the fit, and so is a half of the other pairs."""
    folder, (ratings, films) = tmp_path_factory.mktemp("entries"), make_ratings()
    new_user, new_film = ratings.user >= "095", ratings.film.astype(int) >= 55
    used = ~new_user & ~new_film & (np.random.default_rng(1).random(len(ratings)) < 0.5)
    for name, table in {
        "ratings": ratings[used],
        "pairs": ratings[~used & ~new_user & ~new_film],
        "known": ratings[new_user & (ratings.film.astype(int) < 25)],
        "new-users": ratings[new_user & ~new_film & (ratings.film.astype(int) >= 25)],
        "new-films": ratings[new_film & ~new_user],
        "films": films[:55].astype({"film": float}),
        "more-films": films[55:].iloc[:, ::-1],
    }.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    options = [*ENTRIES, "--column-table", folder / "films.csv", "--out", folder / "out", *QUICK]
    return folder, cli("fit", folder / "ratings.csv", *options)


def predicted(folder, out, name, *options):
    result = cli("predict", folder / "out", folder / name, "--out", out, "--json", *options)
    return read(out / "predictions.csv"), json.loads(result.stdout)


def test_a_fit_writes_its_results_and_says_what_they_are_for(fitted):
    folder, result = fitted
    summary = json.loads((folder / "out/summary.json").read_text())
    assert summary["format_version"] == 1 and summary["side_tables"]["column"]["matched"] == 55
    assert "row and column intercepts" in result.stdout and "no ranker of clicks" in result.stdout
    counts = read(folder / "out/factors/rows.csv").set_index("user").entries
    assert counts.to_dict() == read(folder / "ratings.csv").user.value_counts().to_dict()
    assert summary["study"] in cli("show", folder / "out").stdout


def test_pairs_come_back_as_they_were_with_predictions(fitted, tmp_path):
    table, summary = predicted(fitted[0], tmp_path, "pairs.csv")
    assert table.iloc[:, :3].equals(read(fitted[0] / "pairs.csv")) and summary["unknown_rows"] == 0
    assert rmse(table) < 0.4 * table.rating.std()
    assert 0.8 < table.rating.between(table.lower, table.upper).mean() < 0.98


def test_pairs_may_have_other_names_another_dialect_and_unknown_ids(fitted, tmp_path):
    (path := tmp_path / "pairs.csv").write_text("f;u\n3;007\n3.0;007\n3;7\n3;=1+1\n")
    assert "--entries" in refused("predict", fitted[0] / "out", path, "--out", tmp_path / "out")
    result = cli("predict", fitted[0] / "out", path, "--entries", "u,f", "--out", tmp_path / "out")
    table = pd.read_csv(tmp_path / "out/predictions.csv", sep=";", decimal=",")
    assert list(table.u) == ["007", "007", "7", "'=1+1"] and "2 row ID(s) are unknown" in result.stderr
    assert table.predicted[0] == table.predicted[1] != table.predicted[2] == table.predicted[3]


@pytest.mark.parametrize(
    ("name", "flag", "file"),
    [("new-users.csv", "--known", "known.csv"), ("new-films.csv", "--column-table", "more-films.csv")],
)
def test_new_rows_and_columns_are_predicted_from_what_is_known(fitted, name, flag, file, tmp_path):
    without, summary = predicted(fitted[0], tmp_path, name)
    assert summary["unknown_rows"] + summary["unknown_columns"] == 5
    table, summary = predicted(fitted[0], tmp_path, name, flag, fitted[0] / file)
    assert summary["unknown_rows"] + summary["unknown_columns"] == 0 and rmse(table) < 0.7 * rmse(without)


def test_the_top_columns_are_the_best_unseen_pairs(fitted, tmp_path):
    pairs, _ = predicted(fitted[0], tmp_path, "pairs.csv")
    best = pairs.sort_values("predicted", ascending=False).groupby("user").head(3)
    cli("predict", fitted[0] / "out", "--top", 3, "--out", tmp_path)
    top = read(tmp_path / "top.csv")
    assert list(top.columns) == ["user", "rank", "film", "predicted", "lower", "upper"]
    assert set(zip(top.user, top.film, strict=True)) == set(zip(best.user, best.film, strict=True))
    (tmp_path / "rows.csv").write_text("007\n002\n007\n")
    cli("predict", fitted[0] / "out", tmp_path / "rows.csv", "--top", 2, "--out", tmp_path)
    assert list(read(tmp_path / "top.csv").user) == ["007", "007", "002", "002"]


def test_a_study_file_fits_parquet_of_zeros_and_ones(tmp_path):
    ratings, films = make_ratings()
    ratings.assign(rating=ratings.rating > 3).sample(2000, random_state=0).to_parquet(tmp_path / "r.parquet")
    films.to_csv(tmp_path / "films.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'files = ["r.parquet"]\nentries = ["user", "film", "rating"]\ncolumn_table = "films.csv"\n'
        'model = "convex"\noptimizer = "random"\nignore = "taste"\ntrials = 2\njobs = 1\n'
    )
    assert "Brier" in cli("run", tmp_path / "study.toml").stdout
    summary = json.loads(cli("run", tmp_path / "study.toml", "--trials", 3, "--json").stdout)
    assert (summary["loss"], summary["model"], summary["trials"]) == ("logistic", "convex", 3)
    cli("predict", tmp_path / "study-output", tmp_path / "r.parquet", "--out", tmp_path / "new")
    table = read(tmp_path / "new/predictions.csv")
    assert table.predicted.between(0, 1).all() and ((table.predicted > 0.5) == table.rating).mean() > 0.8


@pytest.mark.parametrize(
    "options",
    [
        ["--folds", 3],
        ["--draws", 2],
        ["--no-intercept"],
        ["--test-fraction", 0.1],
        ["--missing", "low"],
        ["--preset", "paper"],
        ["--expected-values"],
        ["--long", NAMES],
        ["--view", "a=user"],
        ["--transpose", "all"],
        ["--no-ids"],
        ["--categorical", "film"],
    ],
    ids=lambda options: options[0],
)
def test_a_flag_that_does_not_apply_is_refused(fitted, options, tmp_path):
    assert options[0] in refused("fit", fitted[0] / "ratings.csv", *ENTRIES, "--out", tmp_path, *options)


def test_bad_requests_name_the_cause_and_write_nothing(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(fitted[0])
    (tmp_path / "other.csv").write_text("film,year\na,1990\nb,1991\nc,1995\n")
    for cause, arguments in [
        ("ROW,COLUMN,VALUE", ["fit", "ratings.csv", "--entries", "user,film"]),
        ("one file", ["fit", "ratings.csv", "films.csv", *ENTRIES]),
        ("no such file", ["fit", "absent.csv", *ENTRIES]),
        ("convex", ["fit", "ratings.csv", *ENTRIES, "--model", "JLR"]),
        ("column table", ["fit", "ratings.csv", *ENTRIES, "--column-table", tmp_path / "other.csv"]),
        ("needs --entries", ["fit", "ratings.csv", "--row-table", "films.csv"]),
        ("--top N", ["predict", "out"]),
        ("at least 1", ["predict", "out", "--top", 0]),
        ("--draws", ["predict", "out", "pairs.csv", "--draws", 2]),
        ("without a table of its rows", ["predict", "out", "pairs.csv", "--row-table", "films.csv"]),
    ]:
        assert cause in refused(*arguments, "--out", tmp_path / "out")
        assert not (tmp_path / "out").exists()


def test_results_overwrite_no_input(fitted, tmp_path):
    (tmp_path / "factors").mkdir()
    for name in ("factors/rows.csv", "predictions.csv"):
        shutil.copy(fitted[0] / "ratings.csv", tmp_path / name)
    assert "overwrite" in refused("fit", tmp_path / "factors/rows.csv", *ENTRIES, "--out", tmp_path)
    assert "overwrite" in refused(
        "predict", fitted[0] / "out", tmp_path / "predictions.csv", "--out", tmp_path
    )
    assert "overwrite" in refused("predict", fitted[0] / "out", "--top", 1, "--out", fitted[0] / "out")


def test_a_dense_fit_takes_no_flag_for_entries(tmp_path):
    paths, quick = save(hide(make_frames(30)), tmp_path), ["--model", "J00", "--folds", 2, *QUICK]
    assert "--entries" not in cli("fit", *paths, "--out", tmp_path / "out", *quick).stderr
    assert "--top is for" in refused("predict", tmp_path / "out", "--top", 3, "--out", tmp_path / "new")
    assert "at least one data file" in refused("predict", tmp_path / "out", "--out", tmp_path / "new")


def test_a_nearly_empty_table_is_pointed_to_entries(tmp_path):
    make_ratings()[0].sample(200, random_state=0).to_csv(path := tmp_path / "long.csv", index=False)
    options = ["--long", NAMES, "--out", tmp_path / "out", "--model", "J00", "--folds", 2, *QUICK]
    assert f"pass --entries {NAMES}" in cli("fit", path, *options).stderr
    path.write_text(f"{NAMES}\n" + "".join(f"u{k},f{k},1\n" for k in range(25_000)))
    assert f"pass --entries {NAMES}" in refused("fit", path, *options)
