"""AnnData's and MuData's files: a modality a view, with obs_names as IDs and X as the data."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from tuner.errors import InputError, listing, require
from tuner.files.formats.drafts import draft_of, one_line
from tuner.files.formats.hdf5 import check_hdf5
from tuner.files.formats.omics_growth import with_modalities, with_samples
from tuner.files.options import ReadOptions
from tuner.files.sheet import Column, Sheet, as_text, check_size, text_column


@dataclass(frozen=True)
class _Modality:
    data: Any  # an AnnData
    layer: str | None  # None for X
    keyed: bool  # whether its sheet starts with a column of IDs
    key: str | None  # the column of obs that holds them, where obs_names do not

    @property
    def matrix(self) -> Any:
        return self.data.X if self.layer is None else self.data.layers[self.layer]


def read_h5ad(path: Path, name: str, options: ReadOptions) -> list[Sheet]:
    anndata = _library("anndata", f"{path}: reading AnnData files")
    with _reading(path):
        compression = check_hdf5(path)
        data = anndata.read_h5ad(path)
        if reason := _why_no_view(data):
            raise InputError(f"{path}: {reason}")
        sheet = Sheet(path, name, [], native_name=name)
        modality = _load(sheet, data, options, linked=False)

    def write(sheets: list[Sheet], folder: Path) -> None:
        with draft_of(folder / f"{sheets[0].native_name}.h5ad") as draft, _writing():
            completed = _completed(modality, sheets[0])
            completed.write_h5ad(draft, compression=compression, convert_strings_to_categoricals=False)

    sheet.write_native = write
    return [sheet]


def read_h5mu(path: Path, name: str, options: ReadOptions) -> list[Sheet]:
    mudata = _library("mudata", f"{path}: reading MuData files")
    with _reading(path):
        compression = check_hdf5(path)
        whole = mudata.read_h5mu(path)
        if whole.axis == 1:
            raise InputError(
                f"{path}: its parts share features, not samples (axis=1); concatenate them first"
            )
        reasons = {key: _why_no_view(data) for key, data in whole.mod.items()}
        sheets = [Sheet(path, key, [], part=key, native_name=name) for key in reasons if not reasons[key]]
        if not sheets:
            raise InputError(f"{path}: no modality has numbers in X")
        check_size(path, whole.n_obs, sum(whole.mod[sheet.name].n_vars for sheet in sheets))
        linked = any(not data.obs_names.equals(whole.obs_names) for data in whole.mod.values())
        modalities = {sheet.part: _load(sheet, whole.mod[sheet.name], options, linked) for sheet in sheets}

    def write(completed: list[Sheet], folder: Path) -> None:
        with draft_of(folder / f"{completed[0].native_name}.h5mu") as draft, _writing():
            filled = {str(sheet.part): _completed(modalities[sheet.part], sheet) for sheet in completed}
            with_modalities(whole, filled).write_h5mu(draft, compression=compression)

    for sheet in sheets:
        sheet.write_native = write
    sheets[0].notices += [f"modality {key!r} is passed through: {why}" for key, why in reasons.items() if why]
    return sheets


def _library(name: str, purpose: str) -> Any:
    require(name, purpose, extra="omics")
    try:
        with warnings.catch_warnings(action="ignore"):
            return import_module(name)
    except Exception as error:  # versions that do not fit together fail in many ways
        raise InputError(
            f'{purpose} needs {name}, which fails to load ({one_line(error)}); run pip install ".[omics]" again'
        ) from None


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    path.open("rb").close()  # a missing file is not a damaged one
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged file fails in many ways
        raise InputError(f"{path}: not a readable {path.suffix} file ({one_line(error)})") from None


@contextmanager
def _writing() -> Iterator[None]:
    import anndata

    with warnings.catch_warnings(), anndata.settings.override(allow_write_nullable_strings=True):
        warnings.simplefilter("ignore")
        yield


def _layers(data: Any) -> list[str]:
    return [name for name in data.layers if name is not None]


def _why_no_view(data: Any) -> str | None:
    if not data.n_obs or not data.n_vars:
        return f"it has {data.n_obs} samples and {data.n_vars} features"
    if data.X is None and len(layers := _layers(data)) != 1:
        return "it has no X" + (f"; set X to one of its layers ({listing(layers)})" if layers else "")
    dtype = (data.layers[_layers(data)[0]] if data.X is None else data.X).dtype
    return None if dtype.kind in "biuf" else f"its X holds {dtype}, not numbers"


def _load(sheet: Sheet, data: Any, options: ReadOptions, linked: bool) -> _Modality:
    """Fills the sheet. `linked` modalities differ in their samples, so only obs_names can line them up."""
    modality = _Modality(
        data, _layers(data)[0] if data.X is None else None, *_find_key(sheet, data, options, linked)
    )
    matrix = modality.matrix
    check_size(sheet.label, *matrix.shape)
    if modality.layer:
        sheet.notices.append(f"has no X, so its only layer, {modality.layer!r}, is the data")
    if sparse.issparse(matrix):
        matrix.check_format(full_check=True)
        sheet.notices.append(
            "its matrix is sparse: the cells that it leaves out count as observed zeros, and only a stored NaN "
            "as a hole; pass --na 0 if zeros were not measured"
        )
        matrix = matrix.toarray()
    elif matrix.dtype.kind != "f":
        sheet.notices.append("its matrix holds whole numbers, none of which is a hole unless --na names it")
    sheet.columns = list(np.ascontiguousarray(matrix.T, dtype=np.float64))
    sheet.header, sheet.guess_ids = [str(name) for name in data.var_names], False
    if modality.keyed:
        ids = data.obs[modality.key] if modality.key else data.obs_names
        cells = text_column(["" if pd.isna(each) else str(each) for each in ids])
        sheet.columns.insert(0, as_text(ids.to_numpy()) if ids.dtype == np.float64 else cells)
        sheet.header.insert(0, str(ids.name or "sample"))
        sheet.id_column = 0
    return modality


def _find_key(sheet: Sheet, data: Any, options: ReadOptions, linked: bool) -> tuple[bool, str | None]:
    if linked:
        return True, None
    if options.no_ids:
        return False, None
    for name in [options.id_column, *options.id_column.split(",")] if options.id_column else []:
        if name in data.obs.columns:
            return True, name
    if list(data.obs_names) != [str(row) for row in range(data.n_obs)]:
        return True, None
    # AnnData numbers unnamed rows from 0, which would match another file's IDs 1, 2, 3 one row off.
    names = [
        name
        for name, column in data.obs.items()
        if column.is_unique and all(isinstance(value, str) for value in column)
    ]
    if len(names) > 1:
        raise InputError(
            f"{sheet.label}: its obs_names are row numbers; pass --id-column with the column of obs that names "
            f"the samples ({listing(names)}), or --no-ids"
        )
    found = f"column {names[0]!r} of obs names the samples" if names else "they are no sample IDs"
    sheet.notices.append(f"its obs_names are row numbers, so {found}; --id-column chooses a column of obs")
    return bool(names), names[0] if names else None


def _completed(modality: _Modality, sheet: Sheet) -> Any:
    data, first = modality.data, int(modality.keyed)
    values = np.column_stack([_numbers(column) for column in sheet.columns[first:]])
    if modality.keyed:
        added = list(as_text(sheet.columns[0])[data.n_obs :])
    else:
        added = [str(row) for row in range(data.n_obs, len(values))]
    data = with_samples(data, added, modality.key)
    if features := (sheet.header or [])[first + data.n_vars :]:  # it was read as features × samples
        data = with_samples(data.T, features, None).T
    matrix = _in_type(values, modality.matrix.dtype)
    matrix = type(modality.matrix)(matrix) if sparse.issparse(modality.matrix) else matrix
    if modality.layer is None:
        data.X = None  # or the new values would be cast to the old type
        data.X = matrix
    else:
        data.layers[modality.layer] = matrix
    return data


def _numbers(column: Column) -> Column:
    return column if column.dtype != object else np.array([float(cell or "nan") for cell in column])


def _in_type(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Whole numbers stay so unless a filled value would be changed by it."""
    with np.errstate(invalid="ignore"):
        cast = values.astype(dtype)
    return cast if dtype.kind == "f" or np.array_equal(cast, values) else values
