"""`tuner fit` as a function: data files in, a folder of results out."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd

from tuner.errors import InputError, listing, whole_number
from tuner.files.atomic import check_writable, write_text
from tuner.files.dataset import Dataset, read_dataset
from tuner.files.emptiness import sparse_advice
from tuner.files.options import ReadOptions
from tuner.files.writing import write_completed, write_frame, write_frames
from tuner.multiview import tables
from tuner.multiview.columns.column import Rounding
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.numeric import Numeric
from tuner.multiview.columns.unused import infer_without
from tuner.multiview.draws.completions import completions
from tuner.multiview.draws.shifting import Shifts
from tuner.multiview.draws.shifts import read_shifts
from tuner.multiview.factor_tables import factor_tables
from tuner.multiview.fitting import fit_views
from tuner.multiview.saving import save_model
from tuner.multiview.settings import FitSettings, RuleSettings
from tuner.multiview.uncertainty.forecast import Forecast
from tuner.multiview.uncertainty.intervals import INTERVAL_LEVEL
from tuner.report.evidence import SUMMARY_FILE, SUMMARY_VERSION, save_evidence
from tuner.report.pictures import before_and_after
from tuner.runtime.progress import showing_progress, tracked
from tuner.runtime.system import return_freed_memory
from tuner.store.browsing import STUDY_FILE
from tuner.workflows.draws import DRAWS_FOLDER, LONG_FILE, remove_draws, write_draws
from tuner.workflows.selections import colour_column, modelled_names

MODEL_FILE = "model.npz"
_DRAWS_SHOWN = 3  # in the report

Say = Callable[[str], None]


@dataclass(frozen=True)
class Filling:
    """What to write into the holes."""

    expected_values: bool = False
    draws: int = 0
    seed: int | None = 0
    shifts: Sequence[str] = ()

    def __post_init__(self) -> None:
        whole_number("the number of draws", self.draws, 0)
        if self.shifts and not self.draws:
            raise InputError("--shift moves only the draws, so it needs --draws N")

    @property
    def rounding(self) -> Rounding:
        return "none" if self.expected_values else "all"


@showing_progress(True)
def fit_files(
    paths: Sequence[Path],
    out: Path,
    reading: ReadOptions,
    settings: FitSettings,
    say: Say,
    filling: Filling | None = None,
    colour: str | None = None,
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Returns the summary and the completed views. Nothing is written until the input has been checked."""
    check_output(paths, out)
    filling = filling or Filling()
    dataset = read_dataset(paths, reading)
    warnings = dataset.warnings + _emptiness_warnings(dataset)
    for line in [*dataset.notices, dataset.join, *(f"warning: {each}" for each in warnings)]:
        say(line)
    colours, unused = colour_column(colour, dataset)
    encoding = infer_without(dataset.views, dataset.kinds, unused)
    read_shifts(filling.shifts, encoding)  # fails now, not after the search
    if settings.past_only:
        encoding = encoding.using_past_only()
    for line in _inferences(dataset.views, encoding):
        say(line)

    storage = str(settings.search.storage or out / STUDY_FILE)
    search, rules = replace(settings.search, storage=storage), _rules_for(dataset, settings.rules)
    settings = replace(settings, search=search, kinds=dataset.kinds, rules=rules)
    fit = fit_views(dataset.views, encoding, settings)
    outliers, factors = tables.outlier_table(fit, dataset.views), factor_tables(fit, dataset.samples)
    forecast = fit.model.forecast(fit.data)
    return_freed_memory()
    completed = fit.model.decode(dataset.views, forecast, forecast.values, filling.rounding)
    shifts = Shifts(filling.shifts, fit.model, dataset.views, forecast)
    cautions = fit.summary["warnings"] + fit.model.unmet_rules(dataset.views, forecast) + shifts.warnings()
    drawn = shifts.applied_to(
        completions(fit.model, forecast, filling.draws, fit.summary["samples"], filling.seed), filling.seed
    )
    shown = list(islice(drawn, 1 if fit.data.is_large else _DRAWS_SHOWN)) if filling.draws else []
    summary = {
        "format_version": SUMMARY_VERSION,
        **fit.summary,
        "warnings": warnings + cautions,
        "outliers": len(outliers),
        "draws": filling.draws,
        "shifts": list(filling.shifts),
    }
    for line in [*summary.get("notices", []), *(f"warning: {each}" for each in cautions)]:
        say(line)

    summary["completed"] = write_filled(dataset, completed, forecast, filling, out)
    write_frame(out / "outliers.csv", outliers, dataset.dialect)
    (out / "factors" / "sizes.csv").unlink(missing_ok=True)  # an earlier run's would pass for this one's
    for name, table in factors.items():
        write_frame(out / "factors" / f"{name}.csv", table.reset_index(), dataset.dialect)
    files = [source.reading.as_json() for source in dataset.sources]
    notes = {"summary": summary, "reading": asdict(reading), "files": files}
    save_model(fit.model, out / MODEL_FILE, notes | {"parameters": _parameters(settings, colours)})
    pictures = before_and_after(dataset, completed)
    save_evidence(out, fit, outliers, factors, pictures, forecast, shown, colours)
    if filling.draws:
        numbers = {(column.view, column.name) for column in encoding.numeric.values() if not column.levels}
        decode = partial(fit.model.decode, dataset.views, forecast, rounding="draw")
        write_draws(dataset, map(decode, chain(shown, drawn)), numbers, out)
        del decode
    else:
        remove_draws(out)
    write_text(out / SUMMARY_FILE, json.dumps(summary, indent=2) + "\n")
    del fit, forecast, shifts, drawn, shown  # makes room for Matplotlib
    from tuner.report.page import write_report

    write_report(out, storage)
    return summary, completed


def _rules_for(dataset: Dataset, asked: RuleSettings) -> RuleSettings:
    """With the flags' patterns and ranges spelled out. A file can keep a blank, so found skips are applied."""
    filled = modelled_names("--fill", asked.always_filled, dataset)
    predictors = modelled_names("--predictor", asked.predictors, dataset)
    if both := [name for name in filled if name in predictors]:
        raise InputError(f"--fill and --predictor contradict each other about {listing(both)}")
    return replace(asked, leaves_skipped=True, always_filled=filled, predictors=predictors)


def _parameters(settings: FitSettings, colours: pd.Series | None) -> dict[str, Any]:
    """Under the names that `MultiViewImputer.load` gives them."""
    return {
        "rules": list(settings.rules.given) or None,
        "find_rules": settings.rules.finds,
        "predictors": list(settings.rules.predictors) or None,
        "colour_by": None if colours is None else colours.name,
        "size_factors": settings.size_factors,
    }


def write_filled(
    dataset: Dataset,
    completed: dict[str, pd.DataFrame],
    forecast: Forecast,
    filling: Filling,
    out: Path,
) -> list[str]:
    """The completed files, and how sure each filled cell is. Returns the former's paths within `out`."""
    written = write_completed(dataset, completed, out / "completed")
    parts, samples, rounded = tables.parts_of(forecast), dataset.samples, not filling.expected_values
    for name, table in [
        ("probabilities.csv", partial(tables.probability_table, forecast, samples)),
        ("intervals.csv", partial(tables.interval_table, forecast, samples, INTERVAL_LEVEL, rounded)),
    ]:
        rows = (_of_written_cells(dataset, table(part)) for part in tracked(parts, f"writing {name}"))
        write_frames(out / name, rows, dataset.dialect)
    return [path.relative_to(out).as_posix() for path in written]


def _of_written_cells(dataset: Dataset, table: pd.DataFrame) -> pd.DataFrame:
    """Without the cells that a group with no rows of its own would have in the other files."""
    if not dataset.joined.unwritten:
        return table
    spread = [
        name
        for source in dataset.sources
        if source.placement.stand_ins
        for view in source.views
        for name in dataset.views[view]
    ]
    return table[~table["sample"].isin(dataset.joined.unwritten) | table["column"].isin(spread)]


def check_output(paths: Sequence[Path], out: Path) -> None:
    check_writable(out)
    check_writable(out / "completed")
    files = ["outliers.csv", "probabilities.csv", "intervals.csv", LONG_FILE, MODEL_FILE]
    check_spared(paths, out, ["completed", "factors", DRAWS_FOLDER, *files])


def check_spared(paths: Sequence[Path], out: Path, results: Sequence[str]) -> None:
    """`results` are the files and folders that will be written in `out`."""
    for path in paths:
        if any(path.resolve().is_relative_to((out / name).resolve()) for name in results):
            raise InputError(f"{path}: the results would overwrite this input; choose another --out")


def _emptiness_warnings(dataset: Dataset) -> list[str]:
    n_values = sum(int(frame.notna().to_numpy().sum()) for frame in dataset.views.values())
    n_cells = sum(frame.size for frame in dataset.views.values())
    names = next((source.reading.long for source in dataset.sources if source.reading.long), None)
    return [advice] if (advice := sparse_advice(n_values, n_cells, names)) else []


def _inferences(views: dict[str, pd.DataFrame], encoding: Encoding) -> list[str]:
    lines = []
    for view, frame in views.items():
        names: dict[str, list[str]] = {}
        for column in encoding.by_view[view]:
            names.setdefault(column.kind, []).append(column.name)
        kinds = ", ".join(
            f"{len(each)} {kind}" + ("" if kind == Numeric.kind else f" ({listing(each, limit=3)})")
            for kind, each in names.items()
        )
        lines.append(
            f"view {view}: {len(frame)} samples; columns: {kinds}; {frame.isna().to_numpy().mean():.1%} missing"
        )
    return lines
