"""Puts the report together from an output folder."""

import warnings
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from tuner.errors import InputError
from tuner.files.atomic import write_text
from tuner.report import plots
from tuner.report.canvas import GROUP_COLOURS
from tuner.report.contents import with_anchors
from tuner.report.entries import entries_part
from tuner.report.evidence import load_evidence, load_summary
from tuner.report.searches import search_part
from tuner.store.browsing import Study, load_studies

_MOST_PLOTS = 24  # of one kind
_MOST_COLUMNS = 40


def write_report(folder: Path, storage: str | None = None) -> Path:
    if folder.is_file():
        raise InputError(f"{folder} is a file; give the output folder, and a study's file as --storage")
    if not folder.is_dir():
        raise InputError(f"{folder}: no such output folder")
    summary = load_summary(folder)
    studies = load_studies(storage or str(folder), summary["study"] if summary else None)
    if summary and "pilot" in summary:
        studies = load_studies(storage or str(folder), summary["pilot"]["study"]) + studies
    evidence, path = load_evidence(folder) if summary else {}, folder / "report.html"
    write_text(path, _page(folder.resolve().name, summary, evidence, studies))
    return path


def write_page(path: Path, summary: dict[str, Any], evidence: dict[str, Any]) -> None:
    """The report of a fit in Python, which has no output folder and no stored study."""
    write_text(path, _page(path.stem, summary, evidence, studies=None))


def _page(
    title: str, summary: dict[str, Any] | None, evidence: dict[str, Any], studies: list[Study] | None
) -> str:
    fit_template, fit_part = (
        ("entries.html.jinja", entries_part)
        if summary and summary.get("kind") == "entries"
        else ("views.html.jinja", _fit_part)
    )
    templates = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined
    )
    # A choice's name may have glyphs that the plots' font lacks.
    with warnings.catch_warnings(action="ignore"):
        body = templates.get_template("body.html.jinja").render(
            summary=summary,
            has_folder=studies is not None,
            fit_template=fit_template,
            fit=summary and fit_part(summary, evidence),
            searches=[search_part(study) for study in studies or []],
        )
    body, sections = with_anchors(body)
    return templates.get_template("report.html.jinja").render(title=title, sections=sections, body=body)


def _fit_part(summary: dict[str, Any], evidence: dict[str, Any]) -> dict[str, Any]:
    agreement = []
    for view, cells in evidence["held_out"].items():
        if cells["numeric"][0]:
            agreement.append((view, plots.predicted_against_true(*cells["numeric"])))
        if cells["labels"][0]:
            agreement.append((f"{view} (labels)", plots.calibration(*cells["labels"])))
    maps = [
        (
            f"{view}: {evidence['missing_share'][view]:.1%} missing",
            plots.missing_map(shares, summary["samples"]),
        )
        for view, shares in list(evidence["missing"].items())[:_MOST_PLOTS]
    ]
    groups = evidence["groups"]
    columns = _columns_worst_first(summary)
    levels = list(evidence.get("holes_by_level", {}).items())[:_MOST_PLOTS]
    return evidence | {
        "factors": evidence.get("factors"),
        "n_outliers": evidence.get("n_outliers", summary.get("outliers")),
        "score_names": evidence.get("score_names", ["shared 1", "shared 2"]),
        "holes_by_level": [(view, plots.holes_against_level(*points)) for view, points in levels],
        "holes": evidence.get("holes"),
        "distributions": [
            each if "levels" in each else each | {"plot": plots.distribution(each)}
            for each in evidence.get("distributions", [])
        ],
        "columns": columns[:_MOST_COLUMNS],
        "n_columns": len(columns),
        "agreement": agreement[:_MOST_PLOTS],
        "maps": maps,
        "series": [(_series_caption(each), plots.series(each)) for each in evidence.get("series", [])],
        "samples": plots.samples(evidence["scores"], groups and groups["codes"])
        if evidence["scores"][0]
        else None,
        "legend": list(zip(groups["levels"], GROUP_COLOURS, strict=False)) if groups else [],
    }


def _series_caption(series: dict[str, Any]) -> str:
    return str(series["column"] if series["group"] is None else f"{series['column']}, for {series['group']}")


def _columns_worst_first(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """Those with holes lead. The first release's summaries have no errors by column."""
    columns = [
        own | {"view": view, "name": name, "left": own[key] / (own[f"baseline_{key}"] or 1)}
        for view, named in summary.get("by_column", {}).items()
        for name, own in named.items()
        for key in ("rmse", "label_error")
        if key in own
    ]
    return sorted(columns, key=lambda column: (not column["holes"], -column["left"]))
