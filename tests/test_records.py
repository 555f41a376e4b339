"""A benchmark never passes off the figures of other code as those of the present code."""

import os
import shutil
import sys

import numpy as np
import pandas as pd
import pytest

from benchmarks import records
from tests.helpers import run

MEASURE = """
import sys
from pathlib import Path
from benchmarks import records
for method in ("ours", "peer"):
    found = records.measured(Path("r.jsonl"), {"method": method}, lambda: {"run": sys.argv[1]}, peer=method == "peer")
    print(found["run"])
"""


@pytest.fixture
def packages(tmp_path):
    for name in ("solvers", "tuner"):
        (tmp_path / name / "inner").mkdir(parents=True)
        (tmp_path / name / "__init__.py").write_text("")
        (tmp_path / name / "inner/module.py").write_text("STEP = 1\n")
    return tmp_path


@pytest.mark.parametrize("package", ["solvers", "tuner"])
def test_a_change_of_the_imported_code_reruns_our_side_alone(packages, package):
    def runs_reported(name):
        path = os.pathsep.join([str(packages), str(records.ROOT / "scripts")])
        command = [sys.executable, "-c", MEASURE, name]
        return run(command, cwd=packages, env=os.environ | {"PYTHONPATH": path}).stdout.split()

    assert runs_reported("first") == ["first", "first"]
    assert runs_reported("second") == ["first", "first"]
    (packages / package / "inner/module.py").write_text("STEP = 2\n")
    assert runs_reported("third") == ["third", "first"]


def test_a_record_without_a_version_is_not_taken_for_ours(tmp_path):
    path = tmp_path / "r.jsonl"
    path.write_text('{"seed": 0, "error": 9}\n')
    assert records.read_current(path) == []
    assert records.measured(path, {"seed": 0}, lambda: {"error": 1})["error"] == 1
    assert [record["error"] for record in records.read_current(path)] == [1]


def test_the_digest_follows_the_source_and_not_its_place_or_caches(packages):
    before = records.digest([packages / "tuner"])
    copy = shutil.copytree(packages / "tuner", packages / "elsewhere/tuner")
    (copy / "inner/module.pyc").write_bytes(b"compiled")
    assert records.digest([copy]) == before
    (copy / "inner/module.py").rename(copy / "inner/renamed.py")
    assert records.digest([copy]) != before


def test_a_partial_run_replaces_its_own_rows_and_names_their_code(tmp_path, monkeypatch):
    def write(version, *rows):
        monkeypatch.setattr(records, "code_version", lambda: version)
        table = pd.DataFrame(rows, columns=["noise", "method", "error"]).set_index(["noise", "method"])
        records.write_table("errors", table, peers=["KNN"])

    monkeypatch.setattr(records, "TABLES", tmp_path)
    write("earlier", (0.0, "auto", 0.5), (0.0, "KNN", 2 / 3), (0.1, "auto", 0.7))
    write("present", (0.2, "auto", np.nan), (0.0, "auto", 0.4))
    assert (tmp_path / "errors.csv").read_text().splitlines() == [
        "noise,method,error,code",
        "0,auto,0.4,present",
        "0,KNN,0.6667,",
        "0.1,auto,0.7,earlier",
        "0.2,auto,,present",
    ]
