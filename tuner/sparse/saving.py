"""A model of entries as one .npz file of plain arrays and JSON. docs/formats.md describes it."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from solvers.factored import simd
from tuner.errors import InputError
from tuner.multiview.archive import (
    check_version,
    fields_from,
    keys_of,
    read_archive,
    read_header,
    write_archive,
)
from tuner.multiview.arrays import Array
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.kinds import column_from_json
from tuner.sparse.data import ValueScale
from tuner.sparse.inputs import as_text
from tuner.sparse.intervals import Intervals
from tuner.sparse.members import Member
from tuner.sparse.model import Axis, Seen, SparseModel
from tuner.sparse.side_tables import Describer
from tuner.sparse.tags import Tags

FORMAT_VERSION = 1

_KIND = "entries"
_AXES = ("rows", "columns")


def as_record(model: SparseModel) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays, which name none of our classes."""
    header: dict[str, Any] = {"kind": _KIND, "format_version": FORMAT_VERSION, "name": model.name}
    arrays = (
        keys_of("values", model.scale) | keys_of("intervals", model.intervals) | keys_of("seen", model.seen)
    )
    arrays["members.weights"] = np.array([member.weight for member in model.members])
    for side, (name, axis) in enumerate(zip(_AXES, model.axes, strict=True)):
        header[name], arrays = {"ids": axis.ids.tolist()}, arrays | keys_of(name, axis)
        if describer := axis.describer:
            columns = [column.as_json() for column in describer.encoding.columns]
            header[name]["table"] = {
                "columns": columns,
                "tags": {key: list(tags) for key, tags in describer.tags.items()},
            }
            arrays |= keys_of(f"{name}.table", describer)
        for index, member in enumerate(model.members):
            arrays[f"{name}.factors.{index}"] = member.factors[side]
            arrays[f"{name}.ridge.{index}"] = member.ridges[side]
    return header, arrays


def from_record(header: dict[str, Any], arrays: dict[str, Array], source: object) -> SparseModel:
    if header.get("kind") != _KIND:
        raise InputError(f"{source}: is a model of dense tables; open it with MultiViewImputer.load")
    check_version(header, FORMAT_VERSION, source)
    axes, members = [], []
    for name in _AXES:
        describer = None
        if table := header[name].get("table"):
            encoding = Encoding([column_from_json(column) for column in table["columns"]])
            tags = {key: Tags(*each) for key, each in table["tags"].items()}
            describer = Describer(encoding, tags, **fields_from(arrays, f"{name}.table", Describer))
        ids = pd.Index(header[name]["ids"], tupleize_cols=False)
        axes.append(Axis(ids, describer, **fields_from(arrays, name, Axis)))
    for index, weight in enumerate(arrays["members.weights"].tolist()):
        left, right, *ridges = (
            simd.padded(arrays[f"{name}.{key}.{index}"]) for key in ("factors", "ridge") for name in _AXES
        )
        # Compiled loops do not check their indices.
        shapes = [(len(axis.ids) + 1, left.shape[1]) for axis in axes] + [(left.shape[1],) * 2] * 2
        if [each.shape for each in (left, right, *ridges)] != shapes:
            raise ValueError("the factors do not match the IDs")
        members.append(Member((left, right), (ridges[0], ridges[1]), weight))
    scale, intervals, seen = (
        kind(**fields_from(arrays, prefix, kind))
        for prefix, kind in [("values", ValueScale), ("intervals", Intervals), ("seen", Seen)]
    )
    return SparseModel(header["name"], scale, axes[0], axes[1], members, intervals, seen)


def save_model(model: SparseModel, path: Path, notes: dict[str, Any]) -> None:
    """`notes` is any JSON that the caller wants back. IDs other than numbers are saved as their text."""
    header, arrays = as_record(model)
    for name in _AXES:
        header[name]["ids"] = [
            each if isinstance(each, int | float) else as_text(each) for each in header[name]["ids"]
        ]
    write_archive(path, header | {"notes": notes}, arrays)


def load_model(path: Path) -> tuple[SparseModel, dict[str, Any]]:
    return read_archive(path, from_record)


def is_sparse_model(path: Path) -> bool:
    return read_header(path).get("kind") == _KIND
