"""The summary of a fit of entries as text."""

from pathlib import Path
from typing import Any

from tuner.cli.console import table
from tuner.report.entry_words import PURPOSE, count_range, error_rows, figure, measure_of, percent


def entry_summary_lines(summary: dict[str, Any], out: Path) -> list[str]:
    held_out, convex, measure = summary["held_out"], summary["convex"], measure_of(summary)
    lines = [
        f"Model {summary['model']} on {summary['entries']:,} entries of {summary['rows']:,} rows and "
        f"{summary['columns']:,} columns, best of {summary['trials']} trials",
        f"The convex solution has rank {convex['rank']}, at a penalty of {convex['penalty']:.4g}",
        "",
        f"Error on {held_out['entries']:,} held-out entries, which also chose the settings",
        *table([["predictor", measure], *([name, figure(error)] for name, error in error_rows(summary))]),
        "",
    ]
    if held_out["coverage"] is not None:
        lines += [f"The 90% intervals cover {percent(held_out['coverage'])} of them.", ""]
    for side in ("row", "column"):
        lines += _count_lines(held_out, side, measure)
    return [*lines, PURPOSE, "", f"Factors: {out / 'factors'}", f"Report: {out / 'report.html'}"]


def _count_lines(held_out: dict[str, Any], side: str, measure: str) -> list[str]:
    groups = [(count_range(each), each) for each in held_out["by_count"][side]]
    if unseen := held_out["unseen"].get(side):
        groups.insert(0, (f"new {side}", unseen))
    rows = [
        [f"entries of the {side}", measure, "intercepts", "intervals cover"],
        *(
            [name, figure(each["rmse"]), figure(each["intercepts_rmse"]), percent(each["coverage"])]
            for name, each in groups
        ),
    ]
    return [*table([row[:3] for row in rows] if held_out["coverage"] is None else rows), ""]
