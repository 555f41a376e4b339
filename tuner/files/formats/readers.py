"""Which reader a file gets."""

from collections.abc import Callable
from pathlib import Path

from tuner.errors import InputError
from tuner.files.compression import packing_of, plain_name
from tuner.files.formats.archives import is_zip, read_compressed, read_zip
from tuner.files.formats.arff import read_arff
from tuner.files.formats.arrays import read_mat, read_npy, read_npz
from tuner.files.formats.delimited import read_delimited
from tuner.files.formats.images import read_images
from tuner.files.formats.omics import read_h5ad, read_h5mu
from tuner.files.formats.parquet import read_parquet
from tuner.files.formats.stats import FORMATS, read_stats
from tuner.files.formats.workbook import read_workbook
from tuner.files.options import ReadOptions
from tuner.files.sheet import Sheet

_READERS: dict[str, Callable[[Path, str, ReadOptions], list[Sheet]]] = {
    ".arff": read_arff,
    ".h5ad": read_h5ad,
    ".h5mu": read_h5mu,
    ".mat": read_mat,
    ".npy": read_npy,
    ".npz": read_npz,
    ".parquet": read_parquet,
    ".xlsm": read_workbook,
    ".xlsx": read_workbook,
    **dict.fromkeys(FORMATS, read_stats),
}
_BINARY = _READERS.keys() - {".arff"}
_ZIPS_THEMSELVES = {".npz", ".xlsm", ".xlsx"}
_UNSUPPORTED = {".xls", ".ods", ".pkl", ".pickle", ".rds", ".rdata", ".h5", ".loom", ".json", ".feather"}
_OTHER_ARCHIVES = {".tar", ".tgz", ".7z", ".rar", ".zst"}


def read_sheets(path: Path, options: ReadOptions) -> list[Sheet]:
    def read(table: Path, name: str) -> list[Sheet]:
        return _reader(table)(table, name, options)

    _reader(path)  # refuses before anything is unpacked
    try:
        if path.is_dir():
            return read_images(path, path.resolve().name, options)
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                packing, zipped = packing_of(file), is_zip(file)
            if packing:
                return read_compressed(path, packing, read, _BINARY)
            if path.suffix.lower() == ".zip" or (zipped and path.suffix.lower() not in _ZIPS_THEMSELVES):
                return read_zip(path, read, _BINARY)
        return read(path, plain_name(path.name).stem)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error})") from None


def is_delimited(path: Path) -> bool:
    """Whether it is a file of delimited text, compressed or not, that can be read more than once."""
    if _reader(path) is not read_delimited or not path.is_file() or path.suffix.lower() == ".zip":
        return False
    with path.open("rb") as file:
        return not is_zip(file)


def _reader(path: Path) -> Callable[[Path, str, ReadOptions], list[Sheet]]:
    suffix = plain_name(path.name).suffix.lower()
    if suffix in _UNSUPPORTED:
        raise InputError(f"{path}: {suffix} files are not read; save it as CSV, .xlsx or Parquet")
    if suffix in _OTHER_ARCHIVES:
        raise InputError(f"{path}: {suffix} archives are not read; unpack it, or use zip, gzip, bz2 or xz")
    if suffix == ".sas7bcat":
        raise InputError(f"{path}: holds only value labels; give the .sas7bdat file beside it")
    return _READERS.get(suffix, read_delimited)
