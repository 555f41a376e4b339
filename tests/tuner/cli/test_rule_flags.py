"""Rules, colours and shifts on the command line and in study files."""

import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from tests.helpers import cli, refused

QUICK = ["--model", "J00", "--trials", 2, "--folds", 2, "--jobs", 1]


def survey(n=120):
    rng = np.random.default_rng(0)
    age, smokes = rng.normal(50, 9, n).round(1), rng.random(n) < 0.5
    columns = {
        "id": [f"p{row}" for row in range(n)],
        "arm": pd.Series(rng.choice(["a", "b"], n)).mask(rng.random(n) < 0.1),
        "smoker": np.where(smokes, "Yes", "No"),
        "age": pd.Series(age).mask(rng.random(n) < 0.1),
        "score": pd.Series(age / 3 + rng.normal(size=n)).round(2).mask(rng.random(n) < 0.2),
        "cigs": pd.Series(rng.integers(1, 30, n)).mask(~smokes | (rng.random(n) < 0.1)),
        "brand": pd.Series(rng.choice(["red", "blue", "gold"], n)).mask(~smokes | (rng.random(n) < 0.1)),
    }
    return pd.DataFrame(columns)


TABLE = survey()
SKIPPED = TABLE["smoker"] == "No"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    TABLE.to_csv(folder / "survey.csv", index=False)
    (folder / "study.toml").write_text(
        """files = ["survey.csv"]
        out = "fit"
        model = "J00"
        trials = 2
        folds = 2
        jobs = 1
        draws = 2
        rules = ["cigs, brand only if smoker == 'Yes'"]
        predictor = "ag*"
        colour = "arm"
        size_factors = false
        shift = "score += 100 if arm == 'a'"
        """
    )
    (folder / "shown.txt").write_text(cli("run", folder / "study.toml").stdout, encoding="utf-8")
    return folder


def test_blanks_stay_in_files_and_draws_and_only_draws_are_shifted(folder):
    completed, draws = (pd.read_csv(folder / "fit" / name) for name in ["completed/survey.csv", "draws.csv"])
    for table in [completed, draws[draws[".imp"] == 2].reset_index()]:
        assert table["cigs"].isna().equals(SKIPPED) and table["brand"].isna().equals(SKIPPED)
        assert table[["arm", "age"]].equals(TABLE[["arm", "age"]])
        is_shifted = TABLE["score"].isna() & (TABLE["arm"] == "a") & (table is not completed)
        assert table["score"].notna().all() and (table["score"] > 60).equals(is_shifted)
    shown = (folder / "shown.txt").read_text(encoding="utf-8")
    assert "Rule (given): cigs, brand only if" in shown and f"cigs ({SKIPPED.sum()})" in shown


@pytest.mark.parametrize(
    ("suffix", "write", "read"),
    [
        (
            "parquet",
            lambda table, path: table.astype({"cigs": "Int64", "brand": "category"}).to_parquet(path),
            pd.read_parquet,
        ),
        ("xlsx", lambda table, path: table.to_excel(path, index=False), pd.read_excel),
        ("sav", pyreadstat.write_sav, lambda path: pyreadstat.read_sav(path)[0]),
        ("dta", pyreadstat.write_dta, lambda path: pyreadstat.read_dta(path)[0]),
    ],
)
def test_predict_keeps_them_blank_in_other_formats(folder, tmp_path, suffix, write, read):
    write(TABLE, path := tmp_path / f"new.{suffix}")
    cli("predict", folder / "fit", path, "--out", tmp_path / "out", "--draws", 1, "--shift", "score += 100")
    for place in ["completed", "draws/1"]:
        table = read(tmp_path / "out" / place / path.name)
        assert table["cigs"].isna().equals(SKIPPED)
        assert (table["brand"].isna() | (table["brand"] == "")).equals(SKIPPED)
    assert (table["score"] > 60).equals(TABLE["score"].isna())


def test_a_found_skip_is_announced_and_can_be_overruled(folder, tmp_path):
    result = cli("fit", folder / "survey.csv", "--out", tmp_path, *QUICK, "--fill", "brand", "--json")
    completed = pd.read_csv(tmp_path / "completed" / "survey.csv")
    assert completed["cigs"].isna().equals(SKIPPED) and completed["brand"].notna().all()
    assert json.loads(result.stdout)["notices"][0] in result.stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--rule", "agee > 0"], "agee"),
        (["--rule", "age = score", "--rule", "score = age"], "circle"),
        (["--fill", "weight"], "--fill"),
        (["--predictor", "id"], "only IDs"),
        (["--fill", "age", "--predictor", "age"], "contradict"),
        (["--colour", "age,arm"], "one column"),
        (["--shift", "score += 1"], "--draws"),
        (["--shift", "smoker += 1", "--draws", 2], "odds("),
        (["--entries", "id,arm,age", "--rule", "age > 0"], "--rule is for dense tables"),
        (["--entries", "id,arm,age", "--no-size-factors"], "--no-size-factors is for dense tables"),
    ],
)
def test_a_wrong_flag_fails_before_anything_is_written(folder, tmp_path, flags, cause):
    assert cause in refused("fit", folder / "survey.csv", "--out", tmp_path / "out", *flags)
    assert not (tmp_path / "out").exists()
