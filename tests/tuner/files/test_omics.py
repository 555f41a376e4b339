import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from tests.helpers import refused
from tuner import errors
from tuner.errors import InputError
from tuner.files.dataset import read_dataset
from tuner.files.options import ReadOptions
from tuner.files.writing import write_completed

anndata, mudata, h5py = map(pytest.importorskip, ["anndata", "mudata", "h5py"])
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::UserWarning")

X = np.array([[1.5, 0, 2], [np.nan, 3, 0], [4, 5.5, 6], [0, 7, 8.5]], dtype=np.float32)
SAMPLES = ["s1", "s2", "s3", "s4"]


def annotated(matrix=X, samples=SAMPLES, prefix="g"):
    obs = pd.DataFrame({"n": [1, 2, 3, 4], "ok": [True] * 4, "note": list("aabc")}, index=samples)
    data = anndata.AnnData(
        matrix, obs, pd.DataFrame({"length": [7, 8, 9]}, [f"{prefix}{k}" for k in range(3)])
    )
    data.layers["counts"] = sparse.csr_matrix(np.arange(12).reshape(4, 3))
    data.obsm["pca"], data.obsp["graph"] = np.arange(8.0).reshape(4, 2), sparse.csr_matrix(np.eye(4))
    data.uns["lab"] = {"name": "ours"}
    return data


def complete(folder, *names, **options):
    dataset = read_dataset([folder / name for name in names], ReadOptions(**options))
    write_completed(dataset, {key: view.fillna(0.25) for key, view in dataset.views.items()}, folder / "out")
    return dataset


def test_only_the_holes_change(tmp_path):
    annotated().write_h5ad(tmp_path / "a.h5ad", convert_strings_to_categoricals=False)
    view = complete(tmp_path, "a.h5ad").views["a"]
    assert list(view.index) == SAMPLES and list(view.columns) == ["g0", "g1", "g2"]
    back = anndata.read_h5ad(tmp_path / "out/a.h5ad")
    np.testing.assert_array_equal(back.X, np.nan_to_num(X, nan=0.25), strict=True)
    pd.testing.assert_frame_equal(back.obs, annotated().obs)
    assert back.uns == {"lab": {"name": "ours"}} and back.layers["counts"].dtype == np.int64


def test_samples_of_other_files_are_added_without_made_up_annotations(tmp_path):
    data = annotated()
    data.raw = data
    data.write_h5ad(tmp_path / "a.h5ad")
    (tmp_path / "b.csv").write_text("sample,z\ns5,1.5\ns3,2.5\ns2,3.25\ns1,4.5\n")
    complete(tmp_path, "a.h5ad", "b.csv")
    back = anndata.read_h5ad(tmp_path / "out/a.h5ad")
    assert list(back.obs_names) == [*SAMPLES, "s5"] and (back.X[4] == 0.25).all()
    assert back.obs.loc["s5"].isna().all() and back.obs["n"][:4].tolist() == [1, 2, 3, 4]
    assert np.isnan([*back.obsm["pca"][4], *back.layers["counts"].toarray()[4], *back.raw.X[4]]).all()
    assert back.obsp["graph"].sum() == 4 and back.var["length"].tolist() == [7, 8, 9]


@pytest.mark.parametrize(("na", "holes"), [([], 1), (["0"], 4)])
def test_sparse_zeros_are_observed_unless_told(na, holes, tmp_path):
    annotated(sparse.csc_matrix(X)).write_h5ad(tmp_path / "a.h5ad")
    assert "--na 0" in "".join(complete(tmp_path, "a.h5ad", na=na).notices)
    back = anndata.read_h5ad(tmp_path / "out/a.h5ad").X
    assert back.format == "csc" and (back.toarray() == 0.25).sum() == holes


@pytest.mark.parametrize(("na", "first"), [([], 0), (["0"], 0.25)])
def test_filled_values_are_not_cut_to_integers(na, first, tmp_path):
    annotated(np.arange(12, dtype=np.int32).reshape(4, 3)).write_h5ad(tmp_path / "a.h5ad")
    complete(tmp_path, "a.h5ad", na=na)
    back = anndata.read_h5ad(tmp_path / "out/a.h5ad").X
    assert back[0, 0] == first and (back.dtype == np.int32) == (not na)


def test_without_x_only_a_single_layer_is_the_data(tmp_path):
    data = annotated(None)
    data.write_h5ad(tmp_path / "a.h5ad")
    assert complete(tmp_path, "a.h5ad").views["a"].iloc[3, 2] == 11
    data.layers["other"] = X
    data.write_h5ad(tmp_path / "a.h5ad")
    with pytest.raises(InputError, match=r"no X.*counts, other"):
        complete(tmp_path, "a.h5ad")


def test_row_numbers_give_way_to_the_ids_in_obs(tmp_path):
    data = annotated(samples=list("0123"))
    data.obs["mouse"] = SAMPLES
    data.write_h5ad(tmp_path / "a.h5ad")
    (tmp_path / "b.csv").write_text("sample,z\ns5,1.5\ns3,2.5\ns2,3.25\ns1,4.5\n")
    assert complete(tmp_path, "a.h5ad", "b.csv").views["a"].loc["s3", "g0"] == 4
    assert anndata.read_h5ad(tmp_path / "out/a.h5ad").obs["mouse"].tolist() == [*SAMPLES, "s5"]


def test_features_as_obs(tmp_path):
    annotated().T.write_h5ad(tmp_path / "a.h5ad")
    (tmp_path / "b.csv").write_text("sample,z\ns5,1.5\ns3,2.5\ns2,3.25\ns1,4.5\n")
    complete(tmp_path, "a.h5ad", "b.csv", transpose=["a"])
    back = anndata.read_h5ad(tmp_path / "out/a.h5ad").to_df()
    assert back.loc["g0"].to_dict() == {"s1": 1.5, "s2": 0.25, "s3": 4, "s4": 0, "s5": 0.25}


@pytest.mark.parametrize("prefix", ["p", "g"])
def test_modalities_with_different_samples(prefix, tmp_path):
    whole = mudata.MuData(
        {"rna": annotated(), "protein": annotated(X + 10, ["s5", "s3", "s2", "s1"], prefix)}
    )
    whole.obs["age"] = [int(name[1]) * 10 for name in whole.obs_names]
    whole.obsm["umap"], whole.uns["lab"] = whole.obs[["age"]].to_numpy(float), "ours"
    whole.var["chosen"] = np.arange(6)
    whole.write_h5mu(tmp_path / "a.h5mu")
    (tmp_path / "b.csv").write_text("sample,z\ns6,1.5\ns3,2.5\ns2,3.25\ns1,4.5\n")
    assert list(complete(tmp_path, "a.h5mu", "b.csv").views) == ["rna", "protein", "b"]
    back = mudata.read_h5mu(tmp_path / "out/a.h5mu")
    first = back["protein"].to_df().iloc[:, 0].to_dict()
    assert first == {"s5": 11.5, "s3": 0.25, "s2": 14, "s1": 10, "s4": 0.25, "s6": 0.25}
    assert back.obs["age"].dropna().to_dict() == whole.obs["age"].to_dict()
    np.testing.assert_array_equal(back.obsm["umap"][:, 0], back.obs["age"].to_numpy(float, na_value=np.nan))
    assert back.uns["lab"] == "ours" and back.var["chosen"].tolist() == list(range(6))
    assert back[["s5"], :]["protein"].X[0, 0] == 11.5 and back["rna"].obs.loc["s2", "n"] == 2


def test_refusals_come_before_the_data(tmp_path, monkeypatch):
    path = tmp_path / "a.h5ad"
    annotated(sparse.csr_matrix(X)).write_h5ad(path)
    with h5py.File(path, "a") as file:
        file["X"].attrs["shape"] = (10**6, 10**5)
    with pytest.raises(InputError, match="past the limit"):
        read_dataset([path])
    with h5py.File(path, "a") as file:
        file["uns/more"] = h5py.ExternalLink("other.h5", "/")
    with pytest.raises(InputError, match="links to another file"):
        read_dataset([path])
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match=r"not a readable \.h5ad"):
        read_dataset([path])
    monkeypatch.setattr(errors.checks, "find_spec", lambda module: None)
    with pytest.raises(InputError, match=r"\[omics\]"):
        read_dataset([path])


def test_a_library_that_fails_to_load_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    (tmp_path / "mudata.py").write_text("raise TypeError('a clash of versions')")
    (tmp_path / "a.h5mu").write_bytes(b"")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "mudata")
    assert "fails to load (a clash of versions)" in refused(
        "fit", tmp_path / "a.h5mu", "--out", tmp_path / "out"
    )
