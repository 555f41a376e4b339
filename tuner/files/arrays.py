"""NumPy's files. Nothing is unpickled, and sizes are checked before data is read."""

from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from tuner.errors import InputError
from tuner.files.atomic import replacing
from tuner.files.options import ReadOptions
from tuner.files.sheet import Sheet, check_size


def read_npy(path: Path, name: str, options: ReadOptions) -> list[Sheet]:
    with path.open("rb") as file:
        array = _load(str(path), file)
    sheet = _sheet(path, name, array)

    def write(completed: Sheet, folder: Path) -> None:
        with replacing(folder / f"{completed.name}.npy") as file:
            np.save(file, _as_array(completed, array.ndim))

    sheet.write_native = write
    return [sheet]


def _load(label: str, file: IO[bytes]) -> NDArray[Any]:
    try:
        first_version = npy_format.read_magic(file) == (1, 0)
        read_header = npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0
        shape, _, dtype = read_header(file)
        _check(label, shape, dtype)
        file.seek(0)
        return npy_format.read_array(file, allow_pickle=False)
    except InputError:
        raise
    except Exception as error:  # a damaged header fails in many ways
        raise InputError(f"{label}: not a readable .npy array ({error})") from None


def _check(label: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"{label}: holds {dtype} values; save a numeric array, with NaN for missing cells")
    if len(shape) not in (1, 2) or 0 in shape:
        raise InputError(f"{label}: has the shape {shape}; a view is samples × features")
    check_size(label, shape[0], shape[1] if len(shape) == 2 else 1)


def _sheet(path: Path, name: str, array: NDArray[Any], part: str | None = None) -> Sheet:
    columns = np.ascontiguousarray(array.reshape(len(array), -1).T, dtype=np.float64)
    return Sheet(path, name, list(columns), part=part, guess_ids=False)


def _as_array(sheet: Sheet, dimensions: int) -> NDArray[np.float64]:
    return sheet.columns[0] if dimensions == 1 and len(sheet.columns) == 1 else np.column_stack(sheet.columns)
