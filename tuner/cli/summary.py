"""A fit's summary as text."""

from pathlib import Path
from typing import Any

from tuner.cli.console import table

_MEASURES = [("rmse", "RMSE / SD", "{:.3f}"), ("label_error", "wrong labels", "{:.1%}")]


def summary_lines(summary: dict[str, Any], out: Path) -> list[str]:
    penalties, ranks = summary["penalties"], summary["ranks"]
    blocks = [["block", "penalty", "rank", "outlier penalty", "weight"]]
    blocks.append(["shared", _number(penalties["shared"]), ranks["shared"], "", ""])
    for view, rank in ranks["specific"].items():
        specific, sparse = (_number(penalties[kind][view]) for kind in ("specific", "sparse"))
        blocks.append([view, specific, rank, sparse, _number(summary["weights"][view])])
    lines = [f"Model {summary['model']}, best of {summary['trials']} trials", "", *table(blocks), ""]
    lines += error_lines("Error on held-out cells", summary["held_out"])
    if "test" in summary:
        lines += error_lines("Error on test cells, which tuning never saw", summary["test"])
    return [*lines, f"Completed files: {out / 'completed'}"]


def error_lines(title: str, errors: dict[str, dict[str, float]]) -> list[str]:
    rows = [
        [view, label, style.format(figures[key]), style.format(figures[f"baseline_{key}"])]
        for view, figures in errors.items()
        for key, label, style in _MEASURES
        if key in figures
    ]
    return [title, *table([["view", "measure", "model", "column mean"], *rows]), ""]


def _number(value: float | None) -> str:
    return "none" if value is None else f"{value:.4g}"
