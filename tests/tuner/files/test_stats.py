from datetime import date
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tuner import errors
from tuner.errors import InputError
from tuner.files.dataset import read_dataset
from tuner.files.writing import write_completed

pyreadstat = pytest.importorskip("pyreadstat")

SEX = {1: "male", 2: "female"}


def survey(**columns):
    plain = {
        "age": [31.5, 42.0, np.nan, 55.0, 42.0, 60.0],
        "id": [1001.0, 1002, 1003, 1004, 1005, 1006],
        "sex": [1.0, 2, np.nan, 1, 2, 2],
        "seen": [date(2020, 1, day) for day in range(1, 6)] + [None],
        "town": ["Köln", "Bonn", "", "Bonn", "Köln", "Bonn"],
    }
    return pd.DataFrame(plain | columns)


def complete(folder, *names):
    dataset = read_dataset([folder / name for name in names])
    filled = {
        key: view.apply(
            lambda column: column.fillna(2.5 if column.dtype == float else column.dropna().iloc[0])
        )
        for key, view in dataset.views.items()
    }
    write_completed(dataset, filled, folder / "out")
    return dataset


@pytest.mark.parametrize("name", ["a.sav", "a.zsav"])
def test_spss_keeps_its_dictionary(name, tmp_path):
    pyreadstat.write_sav(
        survey(
            sex=[1.0, 2, 9, 1, 2, 2],
            mood=[1.0, 3, 7, 98, -5, 4],
            town=["Köln", "Bonn", "x", "Bonn", "Köln", "Bonn"],
        ),
        tmp_path / name,
        compress=name == "a.zsav",
        note=["wave 1"],
        column_labels={"age": "Age in years"},
        variable_value_labels={"sex": SEX | {9: "refused"}, "mood": {1: "low", 7: "high"}},
        missing_ranges={"sex": [9], "mood": [{"lo": -np.inf, "hi": -1}, 98], "town": ["x"]},
        variable_measure={"sex": "nominal", "mood": "ordinal"},
        variable_format={"age": "F5.1"},
    )
    dataset = complete(tmp_path, name)
    view = dataset.views["a"]
    assert view.index[0] == "1001" and view["sex"].dtype == "category" and view["mood"].dtype == float
    assert "sex (9), town (x), mood (-5, 98)" in "".join(dataset.notices)
    (before, old), (after, new) = (
        pyreadstat.read_sav(f / name, user_missing=True) for f in (tmp_path, tmp_path / "out")
    )
    assert (
        after["sex"][2] == 1
        and after["town"][2] == "Köln"
        and after["mood"].tolist() == [1, 3, 7, 2.5, 2.5, 4]
    )
    pd.testing.assert_frame_equal(after[["id", "seen"]], before[["id", "seen"]])
    kept = "column_labels variable_value_labels missing_ranges variable_measure original_variable_types notes"
    for field in kept.split():
        assert getattr(new, field) == getattr(old, field)
    assert "31.5,1001,1,2020-01-01,Köln,1" in (tmp_path / "out/a.csv").read_text(encoding="utf-8-sig")


def test_stata_tags_are_holes_and_keep_their_labels(tmp_path):
    labels = {"sex": SEX | {"a": "refused", "b": "unused"}}
    pyreadstat.write_dta(
        survey(sex=[1, 2, "a", 1, 2, 2], month=[700, 701, "z", 703, 704, 705]),
        tmp_path / "a.dta",
        variable_value_labels=labels,
        missing_user_values={"sex": ["a", "b"], "month": ["z"]},
        variable_format={"month": "%tm"},
    )
    assert "sex (.a)" in "".join(complete(tmp_path, "a.dta").notices)
    after, meta = pyreadstat.read_dta(tmp_path / "out/a.dta", user_missing=True)
    assert after["sex"].tolist() == [1, 2, 1, 1, 2, 2] and after["month"][2] == "z"
    assert meta.variable_value_labels == labels and meta.readstat_variable_types["sex"] == "int32"


@pytest.mark.parametrize("version", [114, 118])
def test_stata_files_of_another_writer(version, tmp_path):
    frame = survey(
        age=np.float32([1.1, 2.2, np.nan, 3.3, 2.2, 4.4]),
        sex=pd.Categorical(["m", "f", None, "m", "f", "f"]),
        seen=pd.date_range("2020-01-01 10:30", periods=6),
    )
    frame.to_stata(tmp_path / "a.dta", write_index=False, version=version)
    assert complete(tmp_path, "a.dta").views["a"]["age"].iloc[0] == 1.1
    after = pd.read_stata(tmp_path / "out/a.dta")
    assert after["sex"].tolist() == list("mfmmff") and after["town"][0] == "Köln"
    assert after["age"][0] == frame["age"][0] and after["seen"].tolist() == frame["seen"].tolist()


@pytest.mark.parametrize("added", ["1007", "X7"])
def test_samples_of_other_files_are_added(added, tmp_path):
    pyreadstat.write_sav(survey(), tmp_path / "a.sav")
    (tmp_path / "b.csv").write_text(f"id,z\n1003,1.5\n1001,2.5\n1002,0.5\n1005,0.25\n{added},3.5\n")
    complete(tmp_path, "a.sav", "b.csv")
    after, _ = pyreadstat.read_sav(tmp_path / "out/a.sav")
    assert after["id"].tolist()[-2:] == ([1006, 1007] if added == "1007" else ["1006", "X7"])
    assert after["age"][6] == 2.5 and after["seen"][0] == date(2020, 1, 1) and pd.isna(after["seen"][6])


@pytest.mark.parametrize("version", [5, 8])
def test_sas_transport_files(version, tmp_path):
    path = tmp_path / "a.xpt"
    pyreadstat.write_xport(survey(), path, column_labels={"age": "Age"}, file_format_version=version)
    complete(tmp_path, "a.xpt")
    after, meta = pyreadstat.read_xport(tmp_path / "out/a.xpt")
    assert after["age"][2] == 2.5 and after["seen"][0] == date(2020, 1, 1) and meta.column_labels[0] == "Age"
    content = path.read_bytes()
    for damaged, message in [(content + content[240:], "several data sets"), (content[:-50], "cut short")]:
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=message):
            read_dataset([path])


@pytest.mark.skipif(not hasattr(pyreadstat, "write_sas7bdat"), reason="needs a writer for its input")
def test_sas_data_sets_and_their_catalog(tmp_path, monkeypatch):
    pyreadstat.write_sas7bdat(
        survey(age=[31.5, 42.0, "R", 55.0, 42.0, 60.0]),
        tmp_path / "a.sas7bdat",
        variable_format={"sex": "SEXF"},
        missing_user_values={"age": ["R"]},
    )
    notices = "".join(complete(tmp_path, "a.sas7bdat").notices)
    assert "age (.R)" in notices and "as .xpt" in notices and "sex (SEXF" in notices
    (tmp_path / "formats.sas7bcat").write_bytes(b"damaged")
    with pytest.raises(InputError, match="not a readable catalog"):
        complete(tmp_path, "a.sas7bdat")
    # No library writes catalogs. From 1.3.8 on, pyreadstat ends their keys with a dot.
    catalog = SimpleNamespace(value_labels={"SEXF.": SEX})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda path, encoding: (None, catalog))
    complete(tmp_path, "a.sas7bdat")
    assert pyreadstat.read_xport(tmp_path / "out/a.xpt")[0]["sex"].tolist() == [1, 2, 1, 1, 2, 2]


def test_portable_files_come_back_as_sav(tmp_path):
    pyreadstat.write_por(survey().drop(columns="town"), tmp_path / "a.por")
    complete(tmp_path, "a.por")
    assert pyreadstat.read_sav(tmp_path / "out/a.sav")[0]["AGE"].tolist() == [31.5, 42, 2.5, 55, 42, 60]


@pytest.mark.parametrize("name", ["a.sav", "a.dta"])
def test_refusals(name, tmp_path, monkeypatch):
    path = tmp_path / name
    getattr(pyreadstat, f"write_{path.suffix[1:]}")(survey(), path)
    path.write_bytes(path.read_bytes()[:-150])
    with pytest.raises(InputError, match="not a readable"):
        read_dataset([path])
    monkeypatch.setattr(errors.checks, "find_spec", lambda module: None)
    with pytest.raises(InputError, match=r"\[stats\]"):
        read_dataset([path])
