"""AnnData, whose X is a table, and MuData, whose modalities are views."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from tuner.errors import InputError
from tuner.estimators.containers.arrays import ArrayTable
from tuner.estimators.containers.table import Table
from tuner.multiview import memory


def is_anndata(data: Any) -> bool:
    return "anndata" in sys.modules and isinstance(data, sys.modules["anndata"].AnnData)


def is_mudata(data: Any) -> bool:
    return "mudata" in sys.modules and isinstance(data, sys.modules["mudata"].MuData)


class AnnDataTable(Table):
    has_index = True

    def __init__(self, name: str, given: Any) -> None:
        if given.isbacked:
            raise InputError(f"{name} is backed by a file; load it into memory first")
        if given.X is None:
            raise InputError(f"{name} has no X; put the layer to fill there")
        self._given = given
        self._matrix = ArrayTable(name, _dense(name, given.X))
        self.frame = self._matrix.frame.set_axis(given.obs_names).set_axis(given.var_names, axis=1)

    def restore(self, filled: pd.DataFrame) -> Any:
        copy, values = self._given.copy(), self._matrix.restore(filled)
        copy.X = _with_stored_holes_filled(copy.X, values) if issparse(copy.X) else values
        return copy

    def sibling(self, filled: pd.DataFrame) -> Any:
        return filled

    def annotations(self) -> dict[str, pd.Series]:
        return {str(name): cells for name, cells in self._given.obs.items()}


def _dense(name: str, matrix: Any) -> np.ndarray:
    if not issparse(matrix):
        return matrix if np.ma.isMaskedArray(matrix) else np.asarray(matrix)
    if (size := 8 * matrix.shape[0] * matrix.shape[1]) > memory.available_bytes():
        raise InputError(
            f"{name} would take {size / 2**30:.1f} GiB as a dense table, more than is free; select features first"
        )
    return matrix.toarray()


def _with_stored_holes_filled(matrix: Any, values: np.ndarray) -> Any:
    entries = matrix.tocoo(copy=True)
    entries.sum_duplicates()
    entries.data[:] = values[entries.row, entries.col]
    return entries.asformat(matrix.format)


def modalities(mudata: Any) -> dict[str, Any]:
    if mudata.axis == 1:
        raise InputError("the MuData's modalities share features (axis=1), but views must share samples")
    return dict(mudata.mod)


def with_modalities(mudata: Any, filled: Mapping[str, Any]) -> Any:
    copy = mudata.copy()
    for name, modality in copy.mod.items():
        modality.X, modality.obs = filled[name].X, filled[name].obs
    return copy
