"""The report's part about a fit of entries."""

from typing import Any

from tuner.report import entry_plots, entry_words, plots

_SIDES = ("row", "column")


def entries_part(summary: dict[str, Any], evidence: dict[str, Any]) -> dict[str, Any]:
    held_out, measure = summary["held_out"], entry_words.measure_of(summary)
    groups = {side: held_out["by_count"][side] for side in _SIDES if held_out["by_count"][side]}
    by_count = [
        (f"Error by {side}", entry_plots.error_by_count(each, side, measure)) for side, each in groups.items()
    ]
    if held_out["coverage"] is not None:
        by_count += [
            (f"Coverage by {side}", entry_plots.coverage_by_count(each, side))
            for side, each in groups.items()
        ]
    path, strength = evidence["path"], summary["convex"]["strength"]
    solution = [
        ("Held-out error", entry_plots.along_path(path, "rmse", measure, strength)),
        ("Rank", entry_plots.along_path(path, "rank", "rank", strength)),
    ]
    true, predicted = evidence["agreement"]
    return {
        "words": entry_words,
        "measure": measure,
        "by_count": by_count,
        "solution": solution,
        "agreement": plots.calibration(*entry_plots.rates(true, predicted))
        if summary["loss"] == "logistic"
        else entry_plots.predicted_against_true(true, predicted),
        "spectrum": [("Singular values", entry_plots.spectrum(evidence["singular_values"]))],
        "factors": evidence["factors"],
    }
