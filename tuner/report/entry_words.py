"""What the printed summary and the report of a fit of entries word alike."""

from typing import Any

PURPOSE = (
    "This predicts the value that a pair would have. It is no ranker of clicks: "
    "an absent pair counts as unknown, not as disliked."
)


def measure_of(summary: dict[str, Any]) -> str:
    return "root Brier score" if summary["loss"] == "logistic" else "RMSE"


def error_rows(summary: dict[str, Any]) -> list[tuple[str, float]]:
    """The baselines, and last the fitted model."""
    errors = summary["held_out"]["rmse"]
    rows = [("the overall mean", errors["mean"]), ("row and column intercepts", errors["intercepts"])]
    if summary["model"] != "convex":
        rows.append(("the convex model alone", errors["convex"]))
    return [*rows, (f"this model ({summary['model']})", errors["model"])]


def count_range(group: dict[str, Any]) -> str:
    least, most = group["least"], group["most"]
    return f"{least:,}" if least == most else f"{least:,} to {most:,}"


def figure(value: float | None) -> str:
    return "" if value is None else f"{value:#.4g}".removesuffix(".")


def percent(share: float | None) -> str:
    return "" if share is None else f"{share:.1%}"
