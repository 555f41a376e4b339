"""A model as one .npz file of plain arrays and JSON. Loading it runs no code.

docs/formats.md describes the file. Each part's own `stored` maps its keys to our fields, so
that a field can be renamed freely. A key cannot.
"""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from tuner.errors import InputError
from tuner.files.atomic import replacing
from tuner.multiview.arrays import Array
from tuner.multiview.columns.column import Column
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.kinds import KINDS
from tuner.multiview.constraints.relations import Relations
from tuner.multiview.dropout.selection import Selection
from tuner.multiview.migrations import upgrade
from tuner.multiview.model import Model, OutputTransform
from tuner.multiview.stages.pipeline import STAGES, Pipeline
from tuner.multiview.uncertainty.intervals import Intervals

FORMAT_VERSION = 2

_LIMITS = "refinement.limits"


def as_record(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays, which name none of our classes."""
    columns = [column.as_json() for column in model.encoding.columns]
    return {"format_version": FORMAT_VERSION, "name": model.name, "columns": columns}, _arrays_of(model)


def from_record(header: dict[str, Any], arrays: dict[str, Array], source: object) -> Model:
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(f"{source}: has format version {header['format_version']}; upgrade multiview-tuner")
    upgrade(header, arrays)
    return _model_from(header, arrays)


def save_model(model: Model, path: Path, notes: dict[str, Any]) -> None:
    """`notes` is any JSON that the caller wants back."""
    header, arrays = as_record(model)
    arrays = {"header": np.frombuffer(json.dumps(header | {"notes": notes}).encode(), np.uint8)} | arrays
    # As np.savez_compressed writes it, but at the fastest level: numbers hardly compress better at another.
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for key, array in arrays.items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load_model(path: Path) -> tuple[Model, dict[str, Any]]:
    try:
        with np.load(path, allow_pickle=False) as archive:
            header, arrays = json.loads(archive["header"].tobytes()), dict(archive)
        return from_record(header, arrays, path), header["notes"]
    except FileNotFoundError:
        raise InputError(f"{path}: no such model; `tuner fit` writes it") from None
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path}: damaged, or not a multiview-tuner model ({type(error).__name__})"
        ) from None


def _arrays_of(model: Model) -> dict[str, Any]:
    stages, output = model.pipeline.stages, model.output
    parts: dict[str, Any] = {stage.prefix + stage.name: stage for stage in stages}
    parts |= {"intervals": output.intervals, "relations": output.relations, "selection": model.selection}
    arrays = {
        f"{prefix}.{key}": np.asarray(getattr(part, field))
        for prefix, part in parts.items()
        if part is not None
        for key, field in part.stored.items()
    }
    return arrays | ({_LIMITS: model.pipeline.outlier_limits} if len(stages) > 1 else {})


def _model_from(header: dict[str, Any], arrays: dict[str, Array]) -> Model:
    def part(prefix: str, kind: Any) -> Any:
        found = {field: arrays[f"{prefix}.{key}"] for key, field in kind.stored.items()}
        return kind(**{field: array if array.ndim else array.item() for field, array in found.items()})

    def optional(prefix: str, kind: Any) -> Any:
        return part(prefix, kind) if any(key.startswith(f"{prefix}.") for key in arrays) else None

    first, *later = STAGES
    stages = [
        part(first.name, first),
        *filter(None, (optional(each.prefix + each.name, each) for each in later)),
    ]
    encoding = Encoding([_column_from(column) for column in header["columns"]])
    limits = arrays[_LIMITS] if len(stages) > 1 else np.full(len(encoding.layout.view), np.inf)
    output = OutputTransform(encoding, part("intervals", Intervals), optional("relations", Relations))
    return Model(header["name"], Pipeline(stages, limits), output, optional("selection", Selection))


def _column_from(record: dict[str, Any]) -> Column:
    return {kind.kind: kind for kind in KINDS}[record["kind"]].from_json(record)
