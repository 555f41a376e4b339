"""A fit's summary as text."""

from collections import Counter
from pathlib import Path
from typing import Any

from tuner.cli.console import table
from tuner.errors import listing

_WORST_COLUMNS = 12
_MOST_RULES = 12
_MEASURES = [("rmse", "RMSE / SD", "{:.3f}"), ("label_error", "wrong labels", "{:.1%}")]


def summary_lines(summary: dict[str, Any], out: Path) -> list[str]:
    penalties, ranks = summary["penalties"], summary["ranks"]
    blocks = [["block", "penalty", "rank", "outlier penalty", "weight"]]
    blocks.append(["shared", _number(penalties["shared"]), ranks["shared"], "", ""])
    for view, rank in ranks["specific"].items():
        specific, sparse = (_number(penalties[kind][view]) for kind in ("specific", "sparse"))
        blocks.append([view, specific, rank, sparse, _number(summary["weights"][view])])
    lines = [f"Model {summary['model']}, {_search_of(summary)}", ""]
    lines += _factor_lines(summary["factors"]) if "factors" in summary else [*table(blocks), ""]
    if related := summary.get("related_rows"):
        lines += _related_lines(related)
    lines += _rule_lines(summary)
    if "stages" in summary:
        lines += _stage_lines(summary["stages"])
    lines += error_lines(
        "Error on held-out cells, which also chose the settings (--test-fraction gives an independent one)",
        summary["held_out"],
    )
    lines += _column_lines(summary)
    if "test" in summary:
        lines += error_lines("Error on test cells, which tuning never saw", summary["test"])
    if summary["missing_low"]:
        views = listing(summary["missing_low"])
        lines += [f"The errors above are for observed cells. Low values in {views} cannot be checked so.", ""]
    draws = out / "draws.csv" if summary["draws"] else "none; statistical tests need them (--draws 20)"
    return [
        *lines,
        f"Completed files: {out / 'completed'}",
        f"Draws: {draws}",
        *(f"The draws are shifted: {text}" for text in summary.get("shifts", [])),
        f"Report: {out / 'report.html'}",
    ]


def _search_of(summary: dict[str, Any]) -> str:
    if not (pilot := summary.get("pilot")):
        return f"best of {summary['trials']} trials"
    sample = f"{pilot['samples']:,} × {pilot['columns']:,} cells"
    return f"searched on {sample}, then {summary['trials']} trial(s) on {summary['tuned_on']:,} samples"


def _related_lines(related: dict[str, Any]) -> list[str]:
    keys = [f"{related['groups']:,} groups by {related['group']!r}"] if related["group"] else []
    keys += [f"in time by {related['time']!r}"] if related["time"] else []
    keys += ["filled from the past only"] if related["past_only"] else []
    lines = [f"Related rows: {', '.join(keys)}"]
    if not related["used"]:
        lines.append("They proved no more alike than other rows.")
    for title, items in [
        ("Constant within a group", related["constant"]),
        ("Running totals, which never fall", related["running_totals"]),
        ("Seasons, by their length (in days, for dates)", [f"{period:.5g}" for period in related["seasons"]]),
    ]:
        if items:
            lines.append(f"{title}: {listing(items, 20)}")
    return [*lines, ""]


def _rule_lines(summary: dict[str, Any]) -> list[str]:
    rules, lines = summary.get("rules", []), []
    for rule in rules[:_MOST_RULES]:
        broken = f"; {rule['broken']:,} given row(s) break it" if rule["broken"] else ""
        lines.append(f"Rule ({'found' if rule['found'] else 'given'}{broken}): {rule['text']}")
    if len(rules) > _MOST_RULES:
        lines.append(f"summary.json has {len(rules) - _MOST_RULES} more rule(s)")
    blanks = [
        f"{name} ({own['left_blank']:,})"
        for columns in summary["by_column"].values()
        for name, own in columns.items()
        if own.get("left_blank")
    ]
    if blanks:
        lines.append(f"Cells left blank: {listing(blanks, 20)}")
    return [*lines, ""] if lines else []


def _factor_lines(factors: list[list[str]]) -> list[str]:
    rows = [[count, listing(views)] for views, count in Counter(map(tuple, factors)).most_common()]
    return (
        [*table([["factors", "active in"], *rows]), ""]
        if rows
        else ["No factor stands out from the noise.", ""]
    )


def _stage_lines(stages: dict[str, dict[str, Any]]) -> list[str]:
    weights, views = stages["stack"]["weights"], list(stages["convex"]["view_losses"])

    def cell(stage: str, view: str) -> str:
        return f"{stages[stage]['view_losses'][view]:.3f}" + (
            f" ×{weights[stage][view]:.2f}" if stage in weights else ""
        )

    used = [stage for stage, facts in stages.items() if facts.get("used", True)]
    rows = [["stage", *views], *([stage, *(cell(stage, view) for view in views)] for stage in used)]
    return ["Held-out loss by stage (column mean = 1), and weight in the stack", *table(rows), ""]


def _column_lines(summary: dict[str, Any]) -> list[str]:
    rows = [
        (
            own[key] / (own[f"baseline_{key}"] or 1),
            view,
            name,
            own["kind"],
            own["holes"],
            label,
            *(style.format(own[each]) for each in (key, f"baseline_{key}")),
        )
        for view, columns in summary["by_column"].items()
        for name, own in columns.items()
        for key, label, style in _MEASURES
        if key in own and own["holes"]
    ]
    worst = [row[1:] for row in sorted(rows, reverse=True)[:_WORST_COLUMNS]]
    title = (
        "By column"
        if len(worst) == len(rows)
        else f"The worst {len(worst)} of {len(rows)} columns; summary.json has all"
    )
    lines = (
        [title, *table([("view", "column", "kind", "holes", "measure", "model", "column mean"), *worst]), ""]
        if rows
        else []
    )
    notes = [
        f"Filled no better than by their mean, in {view}: {listing(names, 20)}"
        for view, names in summary["no_better_than_mean"].items()
    ]
    notes += [f"Filled from a near-exact relation: {listing(names, 20)}" for names in summary["relations"]]
    return [*lines, *notes, ""] if notes else lines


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
