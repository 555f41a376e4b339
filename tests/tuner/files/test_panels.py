import io

import numpy as np
import pandas as pd
import pytest

from tests.tuner.files.tables import read, told, written
from tuner.errors import InputError
from tuner.files.dataset import read_dataset
from tuner.files.options import ReadOptions
from tuner.views.panels import find_panel


def visits(n=12, times=(1, 2, 3, 4)):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"patient_id": np.repeat(range(101, 101 + n), len(times)), "visit": list(times) * n})
    frame["weight"] = (np.repeat(rng.normal(80, 10, n), len(times)) + rng.normal(size=len(frame))).round(1)
    return frame.assign(crp=rng.gamma(2, size=len(frame)).round(2))


def keys_of(dataset):
    return {kind: name for (_, name), kind in dataset.kinds.items()}


def frames(folder, dataset, fill=-1.5):
    return [pd.read_csv(io.StringIO(text)) for text in written(folder, dataset, fill)]


def test_a_panel_in_any_order_is_found_and_told(tmp_path):
    given = visits().sample(frac=1, random_state=0)
    dataset = read(tmp_path, given)
    assert keys_of(dataset) == {"group": "patient_id", "time": "visit"}
    assert list(dataset.samples) == [
        f"{who} {when}" for who, when in zip(given.patient_id, given.visit, strict=True)
    ]
    assert "12 groups" in told(dataset) and "--independent-rows" in told(dataset)
    with pytest.raises(InputError, match=r"duplicate sample IDs.*--group"):
        read(tmp_path, given, independent_rows=True)


def test_values_find_keys_whose_names_say_nothing():
    frame = visits(times=range(1990, 2000)).set_axis(list("abcd"), axis=1)
    guess = find_panel(frame.assign(a=frame.a.map("unit {}".format)))
    assert (guess.group, guess.time) == ("a", "b")


@pytest.mark.parametrize("seed", range(5))
def test_measurements_and_categories_are_no_keys(seed):
    rng, n = np.random.default_rng(seed), 200
    age = np.sort(rng.integers(20, 70, n))
    frame = pd.DataFrame(
        {
            "age": age,
            "decade": age // 10,
            "site": rng.choice(list("ABCD"), n),
            "year": rng.integers(1990, 2020, n),
            "days": rng.integers(1, 3000, n),
            "date": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.choice(3000, n, replace=False), "D"),
            "x": rng.normal(size=n),
        }
    )
    assert find_panel(frame) is None and find_panel(frame.astype(str)) is None


def test_odd_frames_give_no_guess():
    assert find_panel(pd.DataFrame()) is None
    assert find_panel(pd.DataFrame({"a": [[1]] * 20, "b": [None] * 20, "c": [np.inf] * 20})) is None


def test_a_series_keeps_its_dates_as_ids(tmp_path):
    dates = pd.date_range("2024-01-01", periods=20).strftime("%Y-%m-%d")
    dataset = read(tmp_path, visits(5)[["weight", "crp"]].set_axis(dates).reset_index(names="date"))
    assert keys_of(dataset) == {"time": "date"} and list(dataset.samples) == list(dates)


def test_a_column_with_holes_is_never_guessed_to_be_a_key(tmp_path):
    given = visits().rename(columns={"patient_id": "farm", "visit": "year"}).eval("year = year + 2000")
    given["farm"] = given.farm.map("farm {}".format)
    assert keys_of(read(tmp_path, given)) == {"group": "farm", "time": "year"}
    assert "time" not in keys_of(read(tmp_path, given.assign(year=given.year.mask(given.index == 3))))
    assert not keys_of(read(tmp_path, given, na=["2002"]))
    assert "time" not in keys_of(read(tmp_path, given, categorical=["year"]))


def test_a_few_duplicate_ids_are_still_a_mistake(tmp_path):
    with pytest.raises(InputError, match="duplicate sample IDs"):
        read(tmp_path, visits().assign(patient_id=[*range(47), 3]))


@pytest.mark.parametrize(("cell", "problem"), [("", "the time is blank"), ("soon", "'soon' cannot be read")])
def test_a_bad_time_is_refused_by_line(tmp_path, cell, problem):
    given = visits().astype({"visit": str})
    given.loc[5, "visit"] = cell
    with pytest.raises(InputError, match=f"line 7, column 'visit': {problem}"):
        read(tmp_path, given, group="patient_id", time="visit")


def test_files_join_on_group_and_time(tmp_path):
    given = visits()
    first, second = (
        given.drop(columns="crp")[2:],
        given.drop(columns="weight")[:-3].sample(frac=1, random_state=0),
    )
    dataset = read(tmp_path, first, second)
    expected = first.merge(second, how="outer").fillna(-1.5)
    one, other = frames(tmp_path, dataset)
    pd.testing.assert_frame_equal(
        one.merge(other).sort_values(["patient_id", "visit"], ignore_index=True), expected
    )
    assert dataset.views["b"].crp["103 2"] == given.crp[9] and list(dataset.views["b"]) == ["crp"]


def test_dates_join_however_they_are_spelled(tmp_path):
    given = visits(times=pd.date_range("2024-01-13", periods=4))
    second = given.drop(columns="weight").assign(visit=given.visit.dt.strftime("%d/%m/%Y"))[::-1]
    dataset = read(tmp_path, given.drop(columns="crp"), second)
    assert dataset.views["b"].crp.tolist() == given.crp.tolist()


def test_a_table_of_groups_joins_each_row_and_keeps_its_shape(tmp_path):
    people = pd.DataFrame({"id": [*range(112, 101, -1), 999], "height": [np.nan, *range(160, 170), np.nan]})
    dataset = read(tmp_path, people, visits())
    expected = visits().patient_id.map(people.set_index("id").height)
    np.testing.assert_array_equal(dataset.views["a"].height[:48], expected)
    one, other = frames(tmp_path, dataset)
    assert one.id.tolist() == [*people.id, 101] and one.height.tolist() == [
        -1.5,
        *range(160, 170),
        -1.5,
        -1.5,
    ]
    pd.testing.assert_frame_equal(other, visits())


def test_a_table_of_times_joins_each_row(tmp_path):
    dataset = read(tmp_path, visits(), pd.DataFrame({"visit": [4, 3, 2, 1], "dose": [8.5, 6.5, 4.5, 2.5]}))
    assert dataset.views["b"].dose.tolist() == [2.5, 4.5, 6.5, 8.5] * 12


def test_repeated_pairs_are_kept_unless_a_join_is_ambiguous(tmp_path):
    twice = pd.concat([visits(), visits()[5:6].assign(weight=70)])
    dataset = read(tmp_path, twice)
    assert dataset.samples[-1] == "102 2 #2" and "1 row(s) repeat the group and time" in told(dataset)
    with pytest.raises(InputError, match=r"a.csv, line 50.*\(102 2\).*ambiguous"):
        read(tmp_path, twice.drop(columns="crp"), visits().drop(columns="weight"))


def test_absent_times_are_added_in_the_files_spelling(tmp_path):
    given = visits(times=[0.5, 1.0, 1.5, 2.0]).drop(index=[1, 6]).to_csv(sep=";", decimal=",", index=False)
    (text,) = written(tmp_path, read(tmp_path, given, add_times=True), -1.5)
    assert text == given + "101;1,0;-1,5;-1,5\n102;1,5;-1,5;-1,5\n"


def test_visits_are_not_a_long_table(tmp_path):
    given = visits(times=[1, 7, 14, 28]).set_axis(["patient", "test_day", "weight", "glucose_level"], axis=1)
    assert keys_of(read(tmp_path, given)) == {"group": "patient", "time": "test_day"}
    assert list(read(tmp_path, given.drop(columns="weight")).views["a"]) == ["1", "7", "14", "28"]


def test_files_that_share_sample_ids_still_join_on_them(tmp_path):
    given = visits().assign(sample_id=[f"S{row}" for row in range(48)])
    baseline = given.query("visit == 1")[["sample_id", "patient_id", "crp"]]
    dataset = read(tmp_path, given.drop(columns="crp"), baseline)
    assert list(dataset.samples) == list(given.sample_id) and dataset.views["b"].crp.count() == 12


def test_added_dates_keep_their_type_in_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    whole = visits(times=pd.date_range("2024-01-01", periods=4, tz="UTC"))
    whole.drop(index=1).to_parquet(tmp_path / "a.parquet", index=False)
    written(tmp_path, read_dataset([tmp_path / "a.parquet"], ReadOptions(add_times=True)), 0.5)
    assert pd.read_parquet(tmp_path / "out/a.parquet").iloc[-1].tolist() == [101, whole.visit[1], 0.5, 0.5]
