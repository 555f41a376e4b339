"""The folder of a fit, as the first format version wrote it."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.helpers import cli, make_frames, refused

FILES = ["genes.csv", "proteins.csv", "labels.csv"]


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parents[2] / "fixtures/fit-v1", tmp_path / "fit"))


def stored_trials():
    return {
        each["name"]: each["trials"] for each in json.loads(cli("show", "out", "--json").stdout)["studies"]
    }


def test_its_study_continues_with_every_trial():
    before = stored_trials()
    cli("fit", *FILES, "--out", "out", "--trials", 6, "--folds", 2, "--jobs", 1)
    after = stored_trials()
    assert (len(before), len(before["study"]), len(after["study"])) == (4, 4, 6)
    assert {name: after[name][: len(trials)] for name, trials in before.items()} == before


def test_it_is_reported():
    cli("report", "out")
    assert "0.337" in Path("out/report.html").read_text()  # the genes' held-out error


def test_it_predicts():
    cli("predict", "out", *FILES, "--out", "new")
    given, filled = (pd.read_csv(path, index_col=0) for path in ("genes.csv", "new/completed/genes.csv"))
    errors = (filled - make_frames(40)["genes"]).where(given.isna())
    assert filled.notna().all(axis=None) and (errors**2).mean(axis=None) < 0.15


@pytest.mark.parametrize("name", ["summary.json", "report-data.json"])
@pytest.mark.parametrize(("version", "advice"), [(2, "upgrade"), ("x", "damaged"), (None, "damaged")])
def test_a_later_or_damaged_version_is_named(name, version, advice):
    path = Path("out", name)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": version}))
    message = refused("report", "out")
    assert name in message and advice in message
