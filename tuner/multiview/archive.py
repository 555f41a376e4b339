"""The container of every saved model: one .npz file of plain arrays, with a header in JSON. Loading it runs no code."""

import json
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from tuner.errors import InputError
from tuner.files.atomic import replacing
from tuner.multiview.arrays import Array

Model = TypeVar("Model")


def keys_of(prefix: str, part: Any) -> dict[str, Array]:
    """The arrays that the part's `stored` lists."""
    return {f"{prefix}.{key}": np.asarray(getattr(part, field)) for key, field in part.stored.items()}


def fields_from(arrays: dict[str, Array], prefix: str, kind: Any) -> dict[str, Any]:
    found = {field: arrays[f"{prefix}.{key}"] for key, field in kind.stored.items()}
    return {field: array if array.ndim else array.item() for field, array in found.items()}


def check_version(header: dict[str, Any], newest: int, source: object) -> None:
    if header["format_version"] > newest:
        raise InputError(f"{source}: has format version {header['format_version']}; upgrade multiview-tuner")


def write_archive(path: Path, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    arrays = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)} | arrays
    # As np.savez_compressed writes it, but at the fastest level: numbers hardly compress better at another.
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for key, array in arrays.items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read_header(path: Path) -> dict[str, Any]:
    with _opened(path) as archive:
        return dict(json.loads(archive["header"].tobytes()))


def read_archive(
    path: Path, build: Callable[[dict[str, Any], dict[str, Array], Path], Model]
) -> tuple[Model, dict[str, Any]]:
    """The model that `build` makes of the header and the arrays, and the header's notes."""
    header = read_header(path)
    with _opened(path) as archive:
        return build(header, dict(archive), path), header["notes"]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with np.load(path, allow_pickle=False) as archive:
            yield archive
    except FileNotFoundError:
        raise InputError(f"{path}: no such model; `tuner fit` writes it") from None
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path}: damaged, or not a multiview-tuner model ({type(error).__name__})"
        ) from None
