import datetime
import io
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from PIL import Image

from tests.helpers import hide, make_frames, save
from tuner import InputError
from tuner.files.dataset import read_dataset
from tuner.files.writing import write_completed

TRUTH = make_frames(12)
GIVEN = hide(TRUTH)


def round_trip(paths, folder, fill):
    dataset = read_dataset(paths)
    write_completed(
        dataset, {name: fill(name, frame) for name, frame in dataset.views.items()}, folder / "out"
    )
    return dataset.views


def with_truth(name, frame):
    return frame.fillna(TRUTH[name].set_axis(frame.index).set_axis(frame.columns, axis=1))


def assert_like_csv(views, folder):
    for name, frame in read_dataset(save(GIVEN, folder / "csv")).views.items():
        pd.testing.assert_frame_equal(views[name], frame)


def test_a_workbook_is_a_view_a_sheet_and_comes_back_as_one(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
        pd.DataFrame(["About this file", "Measured in spring"]).to_excel(
            writer, sheet_name="Notes", header=False, index=False
        )
        for name, frame in GIVEN.items():
            frame.to_excel(writer, sheet_name=name, startrow=2, startcol=1)
            writer.sheets[name]["A1"] = "A title"
    assert_like_csv(round_trip([tmp_path / "book.xlsx"], tmp_path, with_truth), tmp_path)
    for name, frame in pd.read_excel(tmp_path / "out/book.xlsx", sheet_name=None, index_col=0).items():
        pd.testing.assert_frame_equal(frame, TRUTH[name])


def test_a_workbooks_text_dates_and_ids_keep_their_types(tmp_path):
    book, day = openpyxl.Workbook(), datetime.datetime(2024, 3, 1)
    for row in [["id", "=x", "when", "sick"], ["007", 1.5, day, True], ["8", None, day, False]]:
        book.active.append(row)
    book.active["B1"].data_type = "s"
    book.save(tmp_path / "book.xlsx")
    round_trip([tmp_path / "book.xlsx"], tmp_path, lambda name, frame: frame.fillna(-2.5))
    cells = openpyxl.load_workbook(tmp_path / "out/book.xlsx").active
    assert list(cells.values)[1:] == [("007", 1.5, day, True), ("8", -2.5, day, False)]
    assert (cells["B1"].value, cells["B1"].data_type) == ("=x", "s")


@pytest.mark.parametrize("as_index", [True, False])
def test_parquet_files_come_back_as_parquet(as_index, tmp_path):
    for name, frame in GIVEN.items():
        (frame if as_index else frame.reset_index()).to_parquet(tmp_path / f"{name}.parquet")
    assert_like_csv(
        round_trip([tmp_path / f"{name}.parquet" for name in GIVEN], tmp_path, with_truth), tmp_path
    )
    for name, frame in TRUTH.items():
        pd.testing.assert_frame_equal(
            pd.read_parquet(tmp_path / f"out/{name}.parquet"), frame if as_index else frame.reset_index()
        )


@pytest.mark.parametrize(
    ("suffix", "write", "load"),
    [
        ("npz", lambda path, arrays: np.savez(path, **arrays), np.load),
        ("mat", scipy.io.savemat, scipy.io.loadmat),
    ],
)
def test_an_archive_is_a_view_an_array(suffix, write, load, tmp_path):
    write(
        tmp_path / f"data.{suffix}",
        {name: GIVEN[name].to_numpy() for name in ("genes", "proteins")} | {"version": 3},
    )
    assert list(round_trip([tmp_path / f"data.{suffix}"], tmp_path, with_truth)) == ["genes", "proteins"]
    completed = load(tmp_path / f"out/data.{suffix}")
    np.testing.assert_array_equal(completed["proteins"], TRUTH["proteins"])
    assert completed["version"] == 3


def test_image_folders_are_joined_by_name_and_written_as_images(tmp_path):
    pixels = np.random.default_rng(0).integers(256, size=(3, 4, 5, 4), dtype=np.uint8)
    pixels[..., 3] = 255
    pixels[0, 1, 2, 3] = 0
    for folder in ("colour", "grey"):
        (tmp_path / folder).mkdir()
    for index, image in enumerate(pixels):
        Image.fromarray(image).save(tmp_path / f"colour/{index:02}.png")
        if index:
            Image.fromarray(image[..., 0]).save(tmp_path / f"grey/{index:02}.pgm")
    views = round_trip(
        [tmp_path / "colour", tmp_path / "grey"], tmp_path, lambda name, frame: frame.fillna(99.4)
    )
    assert views["colour"].shape == (3, 60) and views["colour"].isna().sum().sum() == 3
    pixels[0, 1, 2] = 99
    np.testing.assert_array_equal(Image.open(tmp_path / "out/colour/00.png"), pixels[0, ..., :3])
    np.testing.assert_array_equal(Image.open(tmp_path / "out/grey/00.pgm"), np.full((4, 5), 99))
    Image.new("L", (2, 2)).save(tmp_path / "grey/09.pgm")
    with pytest.raises(InputError, match=r"09\.pgm: is 2 × 2, but 01\.pgm is 5 × 4"):
        read_dataset([tmp_path / "grey"])


def npy_bytes(array=None, shape=None):
    file = io.BytesIO()
    if shape:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": shape})
    else:
        np.save(file, array)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.npy", npy_bytes(np.array([{}, {}])), "pickled objects, which are never loaded"),
        ("a.npy", pickle.dumps([1]), "not a readable .npy"),
        ("a.npy", npy_bytes(shape=(10**9, 1000)), "past the limit"),
        ("a.npy", npy_bytes(np.ones((2, 2, 2))), "samples × features"),
        ("a.npy", npy_bytes(np.array([[1, np.inf]])), "row 1, column 2: infinite"),
        ("a.pkl", pickle.dumps([1]), "are not read"),
        *((f"a.{suffix}", b"nonsense" * 40, "not a") for suffix in ("npz", "mat", "xlsx", "parquet")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unsafe_and_damaged_files_are_refused(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_dataset([tmp_path / name])
