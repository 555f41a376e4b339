import numpy as np
import pandas as pd
import pytest

from tests.tuner.files.tables import measurements, read, told, written
from tuner import InputError

N = 12
X = measurements(N).reset_index(drop=True)
ORDER = np.random.default_rng(1).permutation(N)
KEYS = {
    "text": [f"m{k}" for k in range(N)],
    "consecutive numbers": list(range(1001, 1001 + N)),
    "scattered numbers": np.random.default_rng(2).choice(10**6, N, replace=False).tolist(),
    "codes": [f"{k // 4 + 1}.{k % 4 + 1}" for k in range(N)],
    "codes that are equal as numbers": [f"1.{k + 1}" for k in range(N)],
    "leading zeros": [f"{k:04}" for k in range(N)],
    "dates": [f"2024-03-{k + 1:02}" for k in range(N)],
}


def pair(key, names=("mouse", "mouse"), places=(0, 0)):
    first, second = X[["x", "y"]].copy(), pd.DataFrame({"twice": 2 * X["x"] + 0.001})
    for frame, name, place in zip((first, second), names, places, strict=True):
        frame.insert(place, name, key)
    return first, second.iloc[ORDER].reset_index(drop=True)


def assert_joined(dataset, n=N):
    first, second = dataset.views["a"], dataset.views["b"].dropna()
    measured = [name for name in first if dataset.kinds.get(("a", name)) != "time"]
    assert measured == ["x", "y"] and list(second) == ["twice"] and len(second) == n
    np.testing.assert_allclose(second["twice"], 2 * first.loc[second.index, "x"] + 0.001)


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize("names", [("mouse", "mouse"), ("eid", "participant_id"), ("plot", "code")])
@pytest.mark.parametrize("places", [(0, 0), (2, 1)])
def test_the_key_is_found_by_its_values(key, names, places, tmp_path):
    dataset = read(tmp_path, *pair(KEYS[key], names, places))
    assert_joined(dataset)
    assert all(repr(name) in dataset.join for name in names) and "12 of 12 samples" in dataset.join


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("name", ["", "Unnamed: 0", "X", "...1", "index", "id"])
def test_row_numbers_are_neither_key_nor_feature(name, start, tmp_path):
    frames = pair(KEYS["text"])
    for frame in frames:
        frame.insert(0, name, range(start, start + N))
    dataset = read(tmp_path, *frames)
    assert_joined(dataset)
    assert written(tmp_path, dataset, 0) == [frame.to_csv(index=False) for frame in frames]


def test_row_numbers_that_were_filtered_and_sorted_still_name_the_rows(tmp_path):
    assert_joined(
        read(tmp_path, X[["x", "y"]].to_csv(), (2 * X["x"] + 0.001).rename("twice")[ORDER[:9]].to_csv()), 9
    )


def test_row_numbers_do_not_join_files_of_different_lengths(tmp_path):
    with pytest.raises(InputError, match=r"row counts differ.*--id-column"):
        read(tmp_path, X[["x", "y"]].to_csv(), X[["z"]][:9].to_csv())


def test_a_file_with_some_of_the_samples_and_ids_written_as_floats(tmp_path):
    first, second = pair(KEYS["consecutive numbers"], ("eid", "subject"), (1, 1))
    dataset = read(tmp_path, first, second[:7].astype(float))
    assert_joined(dataset, 7)
    assert "7 of 12 samples" in dataset.join


def test_the_key_that_reaches_every_file_is_chosen(tmp_path):
    first, second = pair(KEYS["text"])
    first["tube"], second["tube"] = np.add(KEYS["text"], "-t"), second["mouse"] + "-t"
    assert read(tmp_path, first, second, first[["tube", "y"]]).join.count("'tube'") == 3


def test_two_columns_that_pair_the_rows_differently_are_not_chosen_between(tmp_path):
    frames = [
        frame.assign(well=[f"A{k}" for k in np.roll(range(N), 3)])
        for frame in pair(KEYS["text"], ("tag", "tag"))
    ]
    with pytest.raises(InputError, match=r"'tag' and 'well' would pair the rows differently.*--id-column"):
        read(tmp_path, *frames)
    assert_joined(read(tmp_path, *frames, id_column="tag", ignore=["well"]))
    assert_joined(
        read(tmp_path, *(each.rename(columns={"tag": "sample"}) for each in frames), ignore=["well"])
    )


@pytest.mark.parametrize(
    ("key", "names"),
    [
        (list("aabbbccddddd"), ("group", "group")),
        (list(range(1, N + 1)), ("run", "rank")),
        ([*range(40, 50), 45, 45], ("age", "age")),
    ],
)
def test_rows_are_not_matched_by_position_against_the_evidence(key, names, tmp_path):
    frames = pair(key, names, (1, 1))
    with pytest.raises(InputError, match="different orders; pass --id-column, or --no-ids"):
        read(tmp_path, *frames)
    assert "position" in read(tmp_path, *frames, no_ids=True).join


def test_measurements_that_coincide_by_chance_are_no_key(tmp_path):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        frames = [pd.DataFrame(rng.normal(50, 9, (10, 6)).round(seed % 2)).add_prefix(name) for name in "pq"]
        assert [view.shape for view in read(tmp_path, *frames).views.values()] == [(10, 6)] * 2


def test_ids_that_are_spelled_differently_are_not_matched_by_position(tmp_path):
    first, second = pair(KEYS["text"], places=(2, 1))
    with pytest.raises(InputError, match="differ in case"):
        read(tmp_path, first, second.assign(mouse=second["mouse"].str.upper()))


def test_a_second_number_that_names_the_rows_is_passed_through(tmp_path):
    dataset = read(
        tmp_path, pair(KEYS["text"])[0].assign(Entrez_Gene_Id=[*KEYS["scattered numbers"][1:], None])
    )
    assert list(dataset.views["a"]) == ["x", "y"] and "untouched: 'Entrez_Gene_Id'" in told(dataset)


def test_repeated_ids_beside_row_numbers_are_a_feature(tmp_path):
    assert read(tmp_path, X.assign(patient=np.arange(N) // 3)[["patient", "x"]].to_csv()).views[
        "a"
    ].shape == (N, 2)


def test_numbers_that_partly_coincide_under_other_names_settle_nothing(tmp_path):
    years = np.cumsum(np.arange(5, 6 + N)) + 1500
    with pytest.raises(InputError, match="'start'/'end' shows"):
        read(tmp_path, X.assign(start=years[:-1]), pd.DataFrame({"w": X["x"] / 7, "end": years[1:]}))
