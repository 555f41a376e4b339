"""`tuner fit` as a function: data files in, a folder of results out."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from tuner.browsing import STUDY_FILE
from tuner.errors import InputError, listing
from tuner.files.atomic import check_writable, write_text
from tuner.files.dataset import read_dataset
from tuner.files.options import ReadOptions
from tuner.files.writing import write_completed
from tuner.multiview.columns import Encoding
from tuner.multiview.fitting import FitSettings, fit_views

SUMMARY_VERSION = 1

Say = Callable[[str], None]


def fit_files(
    paths: Sequence[Path], out: Path, reading: ReadOptions, settings: FitSettings, say: Say
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Returns the summary and the completed views. Nothing is written until the input has been checked."""
    _check_output(paths, out)
    dataset = read_dataset(paths, reading)
    encoding = Encoding.infer(dataset.views)
    for line in dataset.notices + _inferences(dataset.views, encoding):
        say(line)

    search = replace(settings.search, storage=settings.search.storage or out / STUDY_FILE)
    fit = fit_views(dataset.views, encoding, replace(settings, search=search))
    completed = encoding.decode(dataset.views, fit.predictions)
    written = write_completed(dataset, completed, out / "completed")
    summary = {"format_version": SUMMARY_VERSION, **fit.summary}
    summary["completed"] = [path.relative_to(out).as_posix() for path in written]
    write_text(out / "summary.json", json.dumps(summary, indent=2, ensure_ascii=False) + "\n")
    return summary, completed


def _check_output(paths: Sequence[Path], out: Path) -> None:
    check_writable(out)
    check_writable(out / "completed")
    for path in paths:
        if path.resolve().parent == (out / "completed").resolve():
            raise InputError(f"{path}: the results would overwrite this input; choose another --out")


def _inferences(views: dict[str, pd.DataFrame], encoding: Encoding) -> list[str]:
    lines = []
    for view, frame in views.items():
        names: dict[str, list[str]] = {}
        for column in encoding.columns:
            if column.view == view:
                names.setdefault(column.kind, []).append(column.name)
        kinds = ", ".join(
            f"{len(each)} {kind}" + ("" if kind == "numeric" else f" ({listing(each, limit=3)})")
            for kind, each in names.items()
        )
        lines.append(
            f"{view}: {len(frame)} samples; columns: {kinds}; {frame.isna().to_numpy().mean():.1%} missing"
        )
    return lines
