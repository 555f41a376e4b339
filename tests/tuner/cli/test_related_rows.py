import numpy as np
import pandas as pd
import pytest

from tests.helpers import cli, refused
from tests.tuner.files.test_panels import visits

VISITS = visits(30).assign(sex=lambda frame: np.where(frame.patient_id % 3, "F", "M"))
VISITS = VISITS.mask(np.random.default_rng(1).random(VISITS.shape) < [0, 0, 0.15, 0.15, 0.15]).drop(index=5)
PEOPLE = pd.DataFrame({"patient_id": range(102, 132), "height": np.linspace(150, 190, 30).round(1)})
PEOPLE.loc[3, "height"] = np.nan


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    VISITS.to_csv(folder / "visits.csv", index=False)
    PEOPLE.to_csv(folder / "people.csv", index=False)
    (folder / "study.toml").write_text(
        'files = ["visits.csv", "people.csv"]\ngroup = "patient_id"\ntime = "visit"\nadd_times = true\n'
        "draws = 1\ntrials = 2\nfolds = 3\njobs = 1\n"
    )
    return folder, cli("run", folder / "study.toml", "--out", folder)


def test_a_panel_is_filled_with_one_sex_and_one_height_a_patient(fitted):
    folder, done = fitted
    rows, people = (pd.read_csv(folder / f"completed/{name}.csv") for name in ("visits", "people"))
    assert (
        len(rows) == 120
        and rows.notna().all(axis=None)
        and rows.groupby("patient_id").sex.nunique().max() == 1
    )
    assert people.patient_id.tolist() == [*PEOPLE.patient_id, 101] and people.height.notna().all()
    assert "Related rows: " in done.stdout and "Constant within a group: " in done.stdout
    drawn = pd.read_csv(folder / "draws.csv").query("`.imp` == 1")
    assert drawn[".id"].tolist() == [
        f"{who} {when}" for who, when in zip(rows.patient_id, rows.visit, strict=True)
    ]
    assert drawn.groupby("patient_id").height.nunique().max() == 1
    assert set(pd.read_csv(folder / "intervals.csv")["sample"]) <= {*drawn[".id"], "131"}


def test_predict_remembers_the_keys(fitted, tmp_path):
    new = tmp_path / "new.csv"
    new.write_text("visit,patient_id,weight,crp,sex\n5,101,,1.5,\n7,101,80,,\n1,900,,2.5,F\n2,900,70,2,\n")
    cli("predict", fitted[0], new, "--add-times", "--out", tmp_path / "out")
    rows, people = (pd.read_csv(tmp_path / f"out/completed/{name}.csv") for name in ("new", "people"))
    assert rows.visit.tolist() == [5, 7, 1, 2, 6] and rows.sex.tolist() == ["F"] * 5
    assert rows.notna().all(axis=None) and people.patient_id.tolist() == rows.patient_id.tolist()
    new.write_text("patient_id,weight,crp,sex\n101,,1.5,\n")
    assert "'visit'" in refused("predict", fitted[0], new, "--out", tmp_path / "out")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--time", "visit", "--entries", "patient_id,visit,crp"], "--time is for dense tables"),
        (["--group", "patient_id", "--past-only"], "name the time"),
        (["--group", "patient_id", "--add-times"], "--add-times needs a time"),
        (["--group", "patient_id", "--independent-rows"], "contradicts"),
    ],
)
def test_flags_that_cannot_apply_are_refused(tmp_path, flags, message):
    VISITS.to_csv(tmp_path / "visits.csv", index=False)
    assert message in refused("fit", tmp_path / "visits.csv", *flags, "--out", tmp_path / "out")
