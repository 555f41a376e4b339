"""`tuner predict` for a fit of entries: the values of listed pairs, or each row's best columns."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tuner.errors import InputError, whole_number
from tuner.files.atomic import check_writable
from tuner.files.entries.ids import respelled
from tuner.files.entries.reading import column_names, open_entries, open_ids, read_ids
from tuner.files.entries.table import BlockTable
from tuner.files.entries.writing import write_extended
from tuner.files.names import unique
from tuner.files.options import ReadOptions
from tuner.files.schema import FileSchema
from tuner.files.writing import write_frame
from tuner.runtime.progress import showing_progress
from tuner.sparse.extending import extended
from tuner.sparse.inputs import SIDES
from tuner.sparse.model import SparseModel
from tuner.sparse.saving import is_sparse_model, load_model
from tuner.workflows.entry_inputs import Side, read_inputs
from tuner.workflows.fit import Say, check_spared
from tuner.workflows.predict import check_holds_no_fit, fitted_schema, model_path

PAIRS_FILE, TOP_FILE = "predictions.csv", "top.csv"

_DEFAULT_NAMES = ["row", "column", "value"]  # of a model that was fitted in Python


@dataclass(frozen=True)
class Additions:
    """Files about rows and columns that the fit did not have."""

    known: Path | None = None
    row_table: Path | None = None
    column_table: Path | None = None

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.known, self.row_table, self.column_table) if path]


def holds_entries(results: Path) -> bool:
    return is_sparse_model(model_path(results))


@showing_progress(True)
def predict_pairs(
    results: Path,
    path: Path,
    names: str | None,
    additions: Additions,
    out: Path,
    reading: ReadOptions,
    say: Say,
) -> dict[str, Any]:
    _check_output([path, *additions.paths], out, PAIRS_FILE)
    model, notes = load_model(model_path(results))
    wanted = _names(names, notes, "ROW,COLUMN", "ROW,COLUMN,VALUE")
    table = open_ids(path, wanted[:2], reading, [model.rows.ids, model.columns.ids])
    rows, columns = read_ids(table)
    model, warnings = _extended(model, notes, wanted, additions, table, reading, say)
    found = model.predict(respelled(rows, model.rows.ids), respelled(columns, model.columns.ids))
    for warning in found.warnings:
        say(f"warning: {warning}")
    added = {"predicted": found.values, "lower": found.lower, "upper": found.upper}
    written = write_extended(
        out / PAIRS_FILE,
        table,
        {name: np.asarray(each, float) for name, each in added.items()},
        reading.decimal,
    )
    if written != list(added):
        say(f"{table.head.label}: has columns of our names, so the results are in {', '.join(written)}")
    return {
        "pairs": len(rows),
        "unknown_rows": int(found.n_unknown_rows),
        "unknown_columns": int(found.n_unknown_columns),
        "file": PAIRS_FILE,
        "warnings": warnings + found.warnings,
    }


@showing_progress(True)
def predict_top(
    results: Path,
    path: Path | None,
    names: str | None,
    n: int,
    additions: Additions,
    out: Path,
    reading: ReadOptions,
    say: Say,
) -> dict[str, Any]:
    """`path` lists the rows; None means all."""
    whole_number("--top", n, 1)
    _check_output([*([path] if path else []), *additions.paths], out, TOP_FILE)
    model, notes = load_model(model_path(results))
    wanted = _names(names, notes, "ROW", "ROW,COLUMN", "ROW,COLUMN,VALUE")
    table = open_ids(path, wanted[:1], reading, [model.rows.ids]) if path else None
    listed = read_ids(table)[0] if table else None
    model, warnings = _extended(model, notes, wanted, additions, table, reading, say)
    ranking = model.top(None if listed is None else respelled(listed, model.rows.ids).categories, n)
    for warning in ranking.warnings:
        say(f"warning: {warning}")
    keys = [side if name.isdecimal() else name for side, name in zip(SIDES, wanted, strict=False)]
    keys = unique([*ranking.table.columns.difference(SIDES), *keys])[-2:]
    ranked = ranking.table.rename(columns=dict(zip(SIDES, keys, strict=True)))
    write_frame(out / TOP_FILE, ranked, table.head.dialect if table else None)
    return {"rows": ranking.table["row"].nunique(), "file": TOP_FILE, "warnings": warnings + ranking.warnings}


def _check_output(paths: list[Path], out: Path, name: str) -> None:
    check_holds_no_fit(out)
    check_writable(out)
    check_spared(paths, out, [name])


def _names(given: str | None, notes: dict[str, Any], *forms: str) -> list[str]:
    """Of the row, the column and the value: the given ones, and then the fit's."""
    names = [] if given is None else column_names(given, *forms)
    return [*names, *notes.get("names", _DEFAULT_NAMES)[len(names) :]]


def _extended(
    model: SparseModel,
    notes: dict[str, Any],
    names: list[str],
    additions: Additions,
    asked: BlockTable | None,
    reading: ReadOptions,
    say: Say,
) -> tuple[SparseModel, list[str]]:
    """The model with the new rows and columns, and the warnings of reading and adding them."""
    sides = {}
    for index, (side, path) in enumerate(
        zip(SIDES, (additions.row_table, additions.column_table), strict=True)
    ):
        axis, schema = model.axes[index], FileSchema()
        if path and axis.describer:
            file = notes.get("side_files", {}).get(side)
            schema = fitted_schema(axis.describer.encoding, {"files": [file]} if file else {})
        elif path:
            raise InputError(f"--{side}-table: the model was fitted without a table of its {side}s")
        keys = [names[index], *(each.id_column for each in schema.files if each.id_column)]
        sides[side] = Side(path, keys, axis.ids, schema)
    known = open_entries(additions.known, names, reading) if additions.known else None
    inputs = read_inputs(
        known, sides, reading, say, [asked.head] if asked else [], notes.get("value_spellings")
    )
    if not additions.paths:
        return model, inputs.warnings
    model, warnings = extended(
        model, inputs.observations, (inputs.side_table("row"), inputs.side_table("column"))
    )
    for warning in warnings:
        say(f"warning: {warning}")
    return model, inputs.warnings + warnings
