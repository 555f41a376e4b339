"""What `tuner fit` and `tuner predict` do with sparse entries."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from tuner.cli import flags
from tuner.cli.console import say, show, show_json
from tuner.cli.entry_summary import entry_summary_lines
from tuner.errors import InputError
from tuner.files.options import ReadOptions

if TYPE_CHECKING:
    from tuner.engine.study import Search
    from tuner.workflows.predict_entries import Additions


def refuse_dense_flags(reading: ReadOptions, **given: object) -> None:
    flags.refuse(
        "is for dense tables, and does not apply to entries",
        **given,
        no_ids=reading.no_ids,
        transpose=reading.transpose,
        samples=reading.samples,
        long=reading.long,
        view=reading.views,
        group=reading.group,
        time=reading.time,
        independent_rows=reading.independent_rows,
        add_times=reading.add_times,
    )


def _refuse_side_flags(reading: ReadOptions) -> None:
    flags.refuse(
        "is about side tables here, and needs --row-table or --column-table",
        id_column=reading.id_column,
        categorical=reading.categorical,
        kind=reading.kind,
        ignore=reading.ignore,
    )


def fit(
    files: list[Path],
    names: str,
    row_table: Path | None,
    column_table: Path | None,
    out: Path,
    reading: ReadOptions,
    model: str,
    optimizer: str | None,
    search: "Search",
    json: bool,
) -> None:
    from tuner.sparse.settings import SparseSettings
    from tuner.workflows.fit_entries import fit_entry_file

    if len(files) != 1:
        raise InputError(
            f"--entries takes one file, not {len(files)}; give side tables as --row-table and --column-table"
        )
    if not (row_table or column_table):
        _refuse_side_flags(reading)
    search = replace(search, optimizer=optimizer or SparseSettings().search.optimizer)
    settings = SparseSettings(model=model, search=search)
    summary = fit_entry_file(files[0], names, row_table, column_table, out, reading, settings, say)
    if json:
        show_json(summary)
    else:
        show(entry_summary_lines(summary, out))


def predict(
    results: Path,
    files: list[Path],
    names: str | None,
    top: int | None,
    additions: "Additions",
    out: Path,
    reading: ReadOptions,
    json: bool,
) -> None:
    from tuner.workflows.predict_entries import predict_pairs, predict_top

    if len(files) > 1:
        raise InputError(f"a fit of entries takes one file, not {len(files)}; give new entries as --known")
    if not (additions.row_table or additions.column_table):
        _refuse_side_flags(reading)
    if top is not None:
        summary = predict_top(results, files[0] if files else None, names, top, additions, out, reading, say)
    elif files:
        summary = predict_pairs(results, files[0], names, additions, out, reading, say)
    else:
        raise InputError("give a file of pairs to predict, or --top N for each row's best columns")
    if json:
        show_json(summary)
    else:
        show([str(out / summary["file"])])
