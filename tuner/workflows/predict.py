"""`tuner predict` as a function: new files completed with a saved model."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from tuner.errors import InputError, listing
from tuner.files.dataset import Dataset, read_dataset
from tuner.files.options import ReadOptions
from tuner.files.schema import WHOLE_FILE, FileReading, FileSchema
from tuner.multiview.arrays import Array
from tuner.multiview.columns.column import Rounding
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.draws.completions import completions
from tuner.multiview.draws.shifting import Shifts
from tuner.multiview.saving import load_model
from tuner.runtime.progress import showing_progress
from tuner.views import Frames, find_views, in_places, match_columns
from tuner.workflows.draws import remove_draws, write_draws
from tuner.workflows.fit import MODEL_FILE, Filling, Say, check_output, write_filled

_LAYOUT_OPTIONS = ["header", "separator", "encoding", "sheet", "transpose", "samples"]


@showing_progress(True)
def predict_files(
    results: Path, paths: Sequence[Path], out: Path, reading: ReadOptions, say: Say, filling: Filling
) -> dict[str, Any]:
    model, notes = load_model(model_path(results))
    check_holds_no_fit(out)
    check_output(paths, out)
    dataset = _read_as_fitted(paths, reading, model.encoding, notes)
    frames, homes = _fitted_views(model.encoding, dataset, say)
    data = model.encode(frames)
    forecast = model.forecast(data)

    def in_their_files(values: Array, rounding: Rounding) -> dict[str, pd.DataFrame]:
        completed = dict(dataset.views)
        for view, frame in model.decode(frames, forecast, values, rounding).items():
            home = completed[homes[view]]
            given = frame[[name for name in frame if name in home]]
            completed[homes[view]] = pd.concat([home.drop(columns=given.columns), given], axis=1)
        return completed

    used = {(homes[view], name) for view, frame in frames.items() for name in frame}
    used |= {place for place, kind in dataset.kinds.items() if kind in ("group", "time")}
    shifts = Shifts(filling.shifts, model, frames, forecast)
    warnings = dataset.warnings + model.warnings(frames, forecast) + shifts.warnings()
    if extra := [name for view, frame in dataset.views.items() for name in frame if (view, name) not in used]:
        warnings.append(
            f"columns that the model does not know are passed through untouched: {listing(extra)}"
        )
    for line in [*dataset.notices, dataset.join, *(f"warning: {warning}" for warning in warnings)]:
        say(line)
    written = write_filled(dataset, in_their_files(forecast.values, filling.rounding), forecast, filling, out)
    if filling.draws:
        drawn = completions(model, forecast, filling.draws, notes["summary"]["samples"], filling.seed)
        drawn = shifts.applied_to(drawn, filling.seed)
        numbers = {
            (homes[column.view], column.name)
            for column in model.encoding.numeric.values()
            if not column.levels
        }
        write_draws(dataset, (in_their_files(each, "draw") for each in drawn), numbers, out)
    else:
        remove_draws(out)
    return {"samples": len(data.values), "completed": written, "warnings": warnings}


def model_path(results: Path) -> Path:
    return results / MODEL_FILE if results.is_dir() else results


def check_holds_no_fit(out: Path) -> None:
    if (out / MODEL_FILE).exists():
        raise InputError(f"{out}: holds a fit's results, which this would overwrite; choose another --out")


def _read_as_fitted(
    paths: Sequence[Path], given: ReadOptions, encoding: Encoding, notes: dict[str, Any]
) -> Dataset:
    fitted, schema = ReadOptions(**notes.get("reading", {})), fitted_schema(encoding, notes)
    given = _with_fitted_keys(given, fitted, encoding)
    inherited = {
        name: getattr(fitted, name) for name in _LAYOUT_OPTIONS if getattr(given, name) in (None, ())
    }
    inherited["header_line"] = given.header_line or [line for line in fitted.header_line if "=" not in line]
    inherited["no_ids"] = given.no_ids or (fitted.no_ids and not given.id_column)
    # Those options were about the old files' layout, which the new ones need not have.
    with suppress(InputError):
        dataset = read_dataset(paths, replace(given, **inherited), schema)
        if all(
            schema.columns.intersection(each.reading.columns) or each.sheet.keys for each in dataset.sources
        ):
            return dataset
    return read_dataset(paths, replace(given, no_ids=inherited["no_ids"]), schema)


def _with_fitted_keys(given: ReadOptions, fitted: ReadOptions, encoding: Encoding) -> ReadOptions:
    """The flags are needed only for columns that have other names than in the fit."""
    names: dict[str, Any] = {}
    for role, key in [("group", encoding.group), ("time", encoding.time)]:
        if key and given.independent_rows:
            raise InputError(
                f"--independent-rows: the model needs each row's {role}; pass the flag to the fit"
            )
        if not key and getattr(given, role) is not None:
            raise InputError(f"--{role}: the model was fitted without a {role}; pass the flag to the fit")
        if key:
            flag = getattr(fitted, role) or ""
            names[role] = getattr(given, role) or (flag if key.name in flag.split(",") else key.name)
    return replace(given, **names)


def fitted_schema(encoding: Encoding, notes: dict[str, Any]) -> FileSchema:
    used = [column for column in encoding.columns if column.width or column.levels]
    labels = frozenset(
        column.name for column in used if any(isinstance(level, str) for level in column.levels)
    )
    numbers = frozenset(column.name for column in used) - labels
    times = encoding.time.form if encoding.time else None
    if "files" in notes:
        return FileSchema([FileReading.from_json(each) for each in notes["files"]], numbers, labels, times)
    # Format version 1, and models fitted in Python, have at most the flags.
    flags = ReadOptions(**notes.get("reading", {}))
    reading = FileReading(
        [*numbers, *labels], flags.id_column, flags.decimal, na={WHOLE_FILE: list(flags.na)}
    )
    return FileSchema([reading], numbers, labels, times)


def _fitted_views(encoding: Encoding, dataset: Dataset, say: Say) -> tuple[Frames, dict[str, str]]:
    """The model's views, and the view of the new files that holds each. Only modelled columns must be there."""
    needed = {view: [c.name for c in columns if c.width] for view, columns in encoding.by_view.items()}
    homes = find_views(
        {view: names or encoding.names()[view] for view, names in needed.items()},
        {view: frame.columns for view, frame in dataset.views.items()},
    )
    for source in dataset.sources:
        if not set(source.views) & set(homes.values()) and (source.reading.columns or not source.sheet.keys):
            raise InputError(
                f"{source.sheet.label}: has the columns of none of the model's views ({listing(needed)})"
            )
    frames = {}
    for view, columns in encoding.by_view.items():
        if view not in homes and needed[view]:
            say(f"{view}: no file has its columns, so it is predicted whole")
            homes[view] = dataset.add_absent_view(view, [c.name for c in columns if c.width or c.levels])
        home = homes.setdefault(view, next(iter(dataset.views)))
        label = next(source.sheet.label for source in dataset.sources if home in source.views)
        frame, names = dataset.views[home], [column.name for column in columns]
        optional = {column.name for column in columns if not column.width}
        places = match_columns(label, list(frame.columns), f"view {view}", names, optional)
        frames[view] = in_places(frame, places, len(names)).set_axis(names, axis=1)
    for key in filter(None, [encoding.group, encoding.time]):
        frames[key.view] = frames[key.view].assign(**{key.name: dataset.key_values(key.kind)})
    return frames, homes
