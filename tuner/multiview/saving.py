"""A model as one .npz file of plain arrays and JSON. Loading it runs no code.

docs/formats.md describes the file. The tables here, and each part's own `stored`, map its keys to our fields, so
that a field can be renamed freely. A key cannot.
"""

import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import solvers
from tuner.errors import InputError
from tuner.files.atomic import replacing
from tuner.multiview.arrays import Array
from tuner.multiview.auto import STAGES
from tuner.multiview.columns.column import Column
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.kinds import KINDS
from tuner.multiview.columns.matrix import Scaling
from tuner.multiview.dropout.selection import Selection
from tuner.multiview.forecast import Reading
from tuner.multiview.migrations import upgrade
from tuner.multiview.model import Model, Refinement
from tuner.multiview.relations.filling import Relations
from tuner.multiview.stages.convex.fitted import ConvexModel
from tuner.multiview.uncertainty.intervals import Intervals

FORMAT_VERSION = 2

_SCALING = {"centre": "centre", "scale": "scale"}
_PROJECTION = {"basis": "basis", "variances": "variances", "intercept": "intercept", "mu": "mu"}
_CONVEX = {"weights": "weights", "sparse": "sparse"}
_REFINEMENT = {"limits": "outlier_limits"}


def save_model(model: Model, path: Path, notes: dict[str, Any]) -> None:
    """`notes` is any JSON that the caller wants back."""
    columns = [column.as_json() for column in model.encoding.columns]
    header = {"format_version": FORMAT_VERSION, "name": model.name, "columns": columns, "notes": notes}
    arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    for prefix, part, keys in _parts(model):
        arrays |= {f"{prefix}.{key}": getattr(part, field) for key, field in keys.items()}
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
            header = json.loads(archive["header"].tobytes())
            if header["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path}: has format version {header['format_version']}; upgrade multiview-tuner"
                )
            arrays = dict(archive)
        upgrade(header, arrays)
        return _model_from(header, arrays), header["notes"]
    except FileNotFoundError:
        raise InputError(f"{path}: no such model; `tuner fit` writes it") from None
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path}: damaged, or not a multiview-tuner model ({type(error).__name__})"
        ) from None


def _parts(model: Model) -> list[tuple[str, object, Mapping[str, str]]]:
    parts: list[tuple[str, object, Mapping[str, str]]] = [
        ("convex", model.convex, _CONVEX),
        ("convex.scaling", model.convex.scaling, _SCALING),
        ("convex.projection", model.convex.projection, _PROJECTION),
        ("intervals", model.reading.intervals, Intervals.stored),
    ]
    if model.reading.relations:
        parts.append(("relations", model.reading.relations, Relations.stored))
    if model.selection:
        parts.append(("selection", model.selection, Selection.stored))
    if model.refinement:
        parts.append(("refinement", model.refinement, _REFINEMENT))
        parts += [(f"refinement.{stage.name}", stage, stage.stored) for stage in model.refinement.stages]
    return parts


def _model_from(header: dict[str, Any], arrays: dict[str, Array]) -> Model:
    def fields(prefix: str, keys: Mapping[str, str]) -> dict[str, Any]:
        found = {field: arrays[f"{prefix}.{key}"] for key, field in keys.items()}
        return {field: array if array.ndim else array.item() for field, array in found.items()}

    convex = ConvexModel(
        scaling=Scaling(**fields("convex.scaling", _SCALING)),
        projection=solvers.Projection(**fields("convex.projection", _PROJECTION)),
        **fields("convex", _CONVEX),
    )
    prefixes, refinement = {key.rpartition(".")[0] for key in arrays}, None
    if header["name"] == "auto":
        present = {prefix: stage for stage in STAGES if (prefix := f"refinement.{stage.name}") in prefixes}
        stages = [stage(**fields(prefix, stage.stored)) for prefix, stage in present.items()]
        refinement = Refinement(stages=stages, **fields("refinement", _REFINEMENT))
    encoding = Encoding([_column_from(column) for column in header["columns"]])
    relations = Relations(**fields("relations", Relations.stored)) if "relations" in prefixes else None
    reading = Reading(encoding, Intervals(**fields("intervals", Intervals.stored)), relations)
    selection = Selection(**fields("selection", Selection.stored)) if "selection" in prefixes else None
    return Model(header["name"], convex, refinement, reading, selection)


def _column_from(record: dict[str, Any]) -> Column:
    return {kind.kind: kind for kind in KINDS}[record["kind"]].from_json(record)
