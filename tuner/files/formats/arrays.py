"""NumPy's and MATLAB's files, an array a view. Nothing is unpickled, and sizes are checked before data is read."""

import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from tuner.errors import InputError
from tuner.files.atomic import replacing
from tuner.files.options import ReadOptions
from tuner.files.sheet import Column, Sheet, check_size
from tuner.files.text import check_archive

_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class _Columns:
    """A completed view, which is not copied into one array until it must be."""

    columns: list[Column]
    shape: tuple[int, ...]

    def whole(self) -> NDArray[Any]:
        return np.column_stack(self.columns).reshape(self.shape)


Arrays = dict[str, NDArray[Any]]
Outputs = Mapping[str, NDArray[Any] | _Columns]

_MATLAB_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")


def read_npy(path: Path, name: str, options: ReadOptions) -> list[Sheet]:
    with path.open("rb") as file:
        array = _load(str(path), file)
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or not array.size:
        raise InputError(
            f"{path}: holds {array.dtype} of shape {array.shape}; a view is numbers, samples × features"
        )
    return _sheets(path, name, {"": array}, lambda file, arrays: _save(file, arrays[""]))


def read_npz(path: Path, name: str, options: ReadOptions) -> list[Sheet]:
    def save(file: IO[bytes], arrays: Outputs) -> None:
        with zipfile.ZipFile(
            file, "w"
        ) as archive:  # np.savez would take an array named "file" for its argument
            for key, array in arrays.items():
                with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                    _save(member, array)

    check_archive(path)
    with zipfile.ZipFile(path) as archive:
        arrays = {
            each.removesuffix(".npy"): _load(f"{path} [{each}]", archive.open(each))
            for each in archive.namelist()
        }
    if {"format", "shape", "data"} <= arrays.keys():
        raise InputError(
            f"{path}: holds a sparse matrix, whose zeros are ambiguous; save it dense, with NaN for holes"
        )
    return _sheets(path, name, arrays, save)


def read_mat(path: Path, name: str, options: ReadOptions) -> list[Sheet]:
    from scipy import io, sparse

    with path.open("rb") as file:
        try:
            listed = io.whosmat(file)
            numeric = {key: shape for key, shape, kind in listed if kind.startswith(_MATLAB_NUMBERS)}
            for key, shape in numeric.items():
                _check_shape(f"{path} [{key}]", shape)
            file.seek(0)
            loaded = io.loadmat(file, variable_names=list(numeric))
        except NotImplementedError:
            raise InputError(f"{path}: MATLAB's -v7.3 files are not supported; save it with -v7") from None
        except InputError:
            raise
        except (OSError, ValueError, TypeError, IndexError, zlib.error, io.matlab.MatReadError) as error:
            raise InputError(f"{path}: not a readable .mat file ({error})") from None
    arrays = {key: loaded[key].toarray() if sparse.issparse(loaded[key]) else loaded[key] for key in numeric}

    def save(file: IO[bytes], outputs: Outputs) -> None:
        io.savemat(
            file, {key: each.whole() if isinstance(each, _Columns) else each for key, each in outputs.items()}
        )

    sheets = _sheets(path, name, arrays, save)
    sheets[0].notices += [
        f"skipped {key!r}, a MATLAB {kind}" for key, _, kind in listed if key not in numeric
    ]
    return sheets


def _load(label: str, file: IO[bytes]) -> NDArray[Any]:
    try:
        first_version = npy_format.read_magic(file) == (1, 0)
        read_header = npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if dtype.hasobject:
            raise InputError(f"{label}: holds pickled objects, which are never loaded; save plain numbers")
        _check_shape(label, shape)
        file.seek(0)
        return npy_format.read_array(file, allow_pickle=False)
    except InputError:
        raise
    except Exception as error:  # a damaged header fails in many ways
        raise InputError(f"{label}: not a readable .npy array ({error})") from None


def _save(file: IO[bytes], array: NDArray[Any] | _Columns) -> None:
    if not isinstance(array, _Columns) or any(column.dtype != np.float64 for column in array.columns):
        np.save(file, array.whole() if isinstance(array, _Columns) else array)
        return
    npy_format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": array.shape})
    step = max(_CELLS_AT_ONCE // len(array.columns), 50)
    for start in range(0, len(array.columns[0]), step):
        file.write(np.array([column[start : start + step] for column in array.columns], "<f8").T.tobytes())


def _check_shape(label: str, shape: tuple[int, ...]) -> None:
    check_size(label, shape[0] if shape else 1, int(np.prod(shape[1:], dtype=object)))


def _sheets(path: Path, name: str, arrays: Arrays, save: Callable[[IO[bytes], Outputs], None]) -> list[Sheet]:
    views = {
        key: a for key, a in arrays.items() if a.dtype.kind in "biuf" and a.ndim in (1, 2) and a.size > 1
    }
    if not views:
        raise InputError(f"{path}: holds no numeric samples × features array")
    # MATLAB has no one-dimensional arrays, and writes them as a row.
    rows = {key for key, array in views.items() if path.suffix.lower() == ".mat" and len(array) == 1}
    # The sheets have copies of the views' numbers, so only their shapes are kept.
    others = {key: array for key, array in arrays.items() if key not in views}
    shapes = {key: array.shape for key, array in arrays.items()}

    def write(completed: list[Sheet], folder: Path) -> None:
        filled = {sheet.part or "": _Columns(sheet.columns, shapes[sheet.part or ""]) for sheet in completed}
        with replacing(folder / f"{completed[0].native_name}{path.suffix.lower()}") as file:
            save(file, {key: filled[key] if key in filled else others[key] for key in shapes})

    sheets = []
    for key, array in views.items():
        columns = np.ascontiguousarray(
            array.reshape(array.size if key in rows else len(array), -1).T, dtype=np.float64
        )
        own_name = key if len(views) > 1 else name
        sheets.append(
            Sheet(
                path,
                own_name,
                list(columns),
                part=key or None,
                guess_ids=False,
                write_native=write,
                native_name=name,
            )
        )
    sheets[0].notices += [
        f"{key!r} is no numeric table, and is passed through" for key in arrays if key not in views
    ]
    return sheets
