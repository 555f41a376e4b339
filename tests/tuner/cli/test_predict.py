import pandas as pd
import pytest

from tests.helpers import cli, hide, make_frames, refused, save

TRUTH = make_frames(160)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    paths = save({name: frame[:120] for name, frame in hide(TRUTH).items()}, folder / "in")
    cli("fit", *paths, "--out", folder, "--trials", 4, "--folds", 3, "--jobs", 1)
    return folder


def test_one_wide_file_under_another_name_gets_its_labels_predicted(results, tmp_path):
    new = pd.concat([hide(TRUTH)["proteins"], TRUTH["genes"].iloc[:, ::-1]], axis=1)[120:].assign(
        extra=range(40)
    )
    done = cli("predict", results, *save({"new": new}, tmp_path), "--out", tmp_path / "out")
    assert "labels: no file has its columns" in done.stderr and "untouched: extra" in done.stderr
    filled, labels = (
        pd.read_csv(tmp_path / f"out/completed/{name}.csv", index_col=0) for name in ("new", "labels")
    )
    pd.testing.assert_frame_equal(filled.mask(new.isna()), new)
    assert filled.notna().all(axis=None) and (labels == TRUTH["labels"][120:]).mean().min() > 0.75
    assert len(pd.read_csv(tmp_path / "out/intervals.csv")) == new.isna().sum().sum()


def test_the_fitted_files_are_completed_as_fit_completed_them(results, tmp_path):
    cli("predict", results, *sorted((results / "in").iterdir()), "--out", tmp_path)
    for path in (results / "completed").iterdir():
        assert (tmp_path / "completed" / path.name).read_text() == path.read_text()


def test_files_that_do_not_fit_the_model_are_named(results, tmp_path):
    partial, other = save(
        {"genes": TRUTH["genes"].drop(columns="g3"), "x": TRUTH["genes"].add_prefix("x")}, tmp_path
    )
    assert "lacks columns of view genes: g3" in refused(
        "predict", results, partial, "--out", tmp_path / "out"
    )
    assert "none of the model's views" in refused("predict", results, other, "--out", tmp_path / "out")
    assert "would overwrite" in refused("predict", results, partial, "--out", results)
    assert "no such model" in refused("predict", tmp_path, partial, "--out", tmp_path / "out")
