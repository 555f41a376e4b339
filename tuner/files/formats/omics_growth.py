"""AnnData and MuData objects with more samples, whose annotations are missing rather than made up."""

from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

Rows = NDArray[np.intp]  # for each new row the old one, or -1


def with_samples(data: Any, added: list[str], key: str | None) -> Any:
    """A copy with further rows. `key` is the column of obs that names the samples, if obs_names do not."""
    from anndata import AnnData

    if not added:
        return data.copy()
    numbered = key and list(data.obs_names) == [str(row) for row in range(data.n_obs)]
    names = [str(data.n_obs + row) for row in range(len(added))] if numbered else added
    index = pd.Index([*data.obs_names, *names], name=data.obs_names.name)
    rows = np.concatenate([np.arange(data.n_obs), np.full(len(added), -1)])
    obs = _take(data.obs, rows, index)
    if key:
        obs[key] = [*(str(name) for name in data.obs[key]), *added]
    grown = AnnData(
        None if data.X is None else _take(data.X, rows, index),
        obs,
        data.var.copy(),
        uns=dict(data.uns),
        obsm={name: _take(value, rows, index) for name, value in data.obsm.items()},
        varm=dict(data.varm),
        layers={name: _take(value, rows, index) for name, value in data.layers.items() if name is not None},
        obsp={name: _take_pairs(value, rows) for name, value in data.obsp.items()},
        varp=dict(data.varp),
    )
    if (raw := data.raw) is not None:
        grown.raw = AnnData(_take(raw.X, rows, index), obs[[]], raw.var, varm=dict(raw.varm))
    return grown


def with_modalities(whole: Any, changed: dict[str, Any]) -> Any:
    """A copy with these modalities in place of its own."""
    import mudata

    # From 0.4 on, mudata has no such option, and leaves the modalities' columns where they are.
    set_options = getattr(mudata, "set_options", None)
    with set_options(pull_on_update=False) if set_options else nullcontext():
        modalities = {
            name: changed[name] if name in changed else data.copy() for name, data in whole.mod.items()
        }
        grown = mudata.MuData(modalities, axis=whole.axis)
    index = grown.obs_names.rename(whole.obs_names.name)
    rows = np.arange(len(index)) if index.equals(whole.obs_names) else whole.obs_names.get_indexer(index)
    grown.obs, grown.uns = _take(whole.obs, rows, index), dict(whole.uns)
    grown.var = whole.var.copy()
    # Under a modality's name, obsm and varm say which rows it has, and are made anew.
    for name in whole.obsm.keys() - modalities.keys():
        grown.obsm[name] = _take(whole.obsm[name], rows, index)
    for name in whole.varm.keys() - modalities.keys():
        grown.varm[name] = whole.varm[name]
    for name, value in whole.obsp.items():
        grown.obsp[name] = _take_pairs(value, rows)
    for name, value in whole.varp.items():
        grown.varp[name] = value
    return grown


def _take(value: Any, rows: Rows, index: pd.Index) -> Any:
    absent = rows < 0
    if isinstance(value, pd.DataFrame):
        if absent.any():
            value = value.astype({name: _type_with_holes(column) for name, column in value.items()})
        return value.reset_index(drop=True).reindex(rows).set_axis(index)
    if not absent.any():
        return value[rows]
    numeric = value.dtype.kind in "biufc"
    dtype = np.result_type(value.dtype, np.float32) if numeric else value.dtype
    blank = np.full((1, *value.shape[1:]), np.nan if numeric else "", dtype)
    if sparse.issparse(value):
        return type(value)(sparse.vstack([value, sparse.csr_matrix(blank)], "csr", dtype)[rows])
    return np.concatenate([value, blank])[rows]


def _type_with_holes(column: pd.Series) -> Any:
    if column.dtype == object:
        return "category"  # the form of text with holes that every version of the format has
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biu":
        return column.convert_dtypes().dtype
    return column.dtype


def _take_pairs(value: Any, rows: Rows) -> Any:
    """A new sample has no neighbours in a sparse graph, and unknown distances in a dense one."""
    if not sparse.issparse(value):
        return _take(_take(value, rows, pd.Index([])).T, rows, pd.Index([])).T
    padded = sparse.csr_matrix(value, copy=True)
    padded.resize((value.shape[0] + 1, value.shape[1] + 1))
    return type(value)(padded[rows][:, rows])
