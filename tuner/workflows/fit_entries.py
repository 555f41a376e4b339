"""`tuner fit --entries` as a function: a file of entries in, a folder of results out."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from tuner.files.atomic import check_writable, write_text
from tuner.files.entries.reading import column_names, open_entries
from tuner.files.names import unique
from tuner.files.options import ReadOptions
from tuner.files.writing import write_frame
from tuner.report.evidence import EVIDENCE_FILE, SUMMARY_FILE, SUMMARY_VERSION, write_evidence
from tuner.runtime.progress import showing_progress
from tuner.runtime.system import return_freed_memory
from tuner.sparse.factor_tables import factor_tables
from tuner.sparse.fitting import fit_entries
from tuner.sparse.saving import save_model
from tuner.sparse.settings import SparseSettings
from tuner.store.browsing import STUDY_FILE
from tuner.workflows.entry_inputs import Side, read_inputs
from tuner.workflows.fit import MODEL_FILE, Say, check_spared

_RESULTS = [MODEL_FILE, SUMMARY_FILE, EVIDENCE_FILE, STUDY_FILE, "report.html", "factors"]
_DIGITS = 7


@showing_progress(True)
def fit_entry_file(
    path: Path,
    names: str,
    row_table: Path | None,
    column_table: Path | None,
    out: Path,
    reading: ReadOptions,
    settings: SparseSettings,
    say: Say,
) -> dict[str, Any]:
    """`names` is ROW,COLUMN,VALUE. Returns the summary. Nothing is written until the input has been checked."""
    check_writable(out)
    check_writable(out / "factors")
    check_spared([each for each in (path, row_table, column_table) if each], out, _RESULTS)
    table = open_entries(path, column_names(names, "ROW,COLUMN,VALUE"), reading)
    row_name, column_name, _ = table.picked_names
    sides = {"row": Side(row_table, [row_name]), "column": Side(column_table, [column_name])}
    inputs = read_inputs(table, sides, reading, say)
    assert inputs.observations is not None
    return_freed_memory()

    storage = str(settings.search.storage or out / STUDY_FILE)
    settings = replace(settings, search=replace(settings.search, storage=storage))
    fit = fit_entries(inputs.observations, inputs.side_table("row"), inputs.side_table("column"), settings)
    for warning in fit.summary["warnings"]:
        say(f"warning: {warning}")
    summary = {
        "format_version": SUMMARY_VERSION,
        **fit.summary,
        "warnings": inputs.warnings + fit.summary["warnings"],
    }

    notes = {
        "summary": summary,
        "names": table.picked_names,
        "value_spellings": inputs.value_spellings,
        "side_files": {side: file.reading.as_json() for side, file in inputs.side_files.items()},
    }
    save_model(fit.model, out / MODEL_FILE, notes)
    for (name, factors), key in zip(factor_tables(fit.model).items(), (row_name, column_name), strict=True):
        write_frame(out / "factors" / f"{name}.csv", _for_writing(factors, key), table.head.dialect)
    write_evidence(out, fit.evidence)
    write_text(out / SUMMARY_FILE, json.dumps(summary, indent=2) + "\n")
    del fit, inputs  # makes room for Matplotlib
    from tuner.report.page import write_report

    write_report(out, storage)
    return summary


def _for_writing(factors: pd.DataFrame, key: str) -> pd.DataFrame:
    """With the IDs under the name that the entries gave them, and no more digits than float32 holds."""
    name = unique([*factors.columns, factors.index.name if key.isdecimal() else key])[-1]
    table = factors.rename_axis(name).reset_index()
    for column, cells in factors.select_dtypes("floating").items():
        magnitude = math.ceil(math.log10(cells.abs().max() or 1))
        table[column] = cells.to_numpy(float).round(_DIGITS - magnitude)
    return table
