"""The plots of a fit of entries."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, PercentFormatter

from tuner.report.canvas import BLUE, GREY, ORANGE, log_axis, new_plot

Records = list[dict[str, Any]]

_NOMINAL_COVERAGE = 0.9
_MOST_STEPS = 25  # of a rating scale


def error_by_count(groups: Records, side: str, measure: str) -> str:
    with new_plot(f"entries of the {side}", measure) as plot:
        plot.axes.plot(_field(groups, "intercepts_rmse"), "o-", color=GREY, markersize=4, label="intercepts")
        plot.axes.plot(_field(groups, "rmse"), "o-", color=BLUE, markersize=4, label="model")
        plot.axes.legend(frameon=False)
        _label_counts(plot.axes, groups)
    return plot.uri


def coverage_by_count(groups: Records, side: str) -> str:
    with new_plot(f"entries of the {side}", "intervals cover") as plot:
        shares = _field(groups, "coverage")
        plot.axes.axhline(_NOMINAL_COVERAGE, color=GREY, linewidth=1)
        plot.axes.plot(shares, "o-", color=BLUE, markersize=4)
        plot.axes.set_ylim(np.nanmin(shares, initial=0.82) - 0.02, 1.005)
        plot.axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        plot.axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        _label_counts(plot.axes, groups)
    return plot.uri


def along_path(path: Records, key: str, label: str, chosen: float) -> str:
    with new_plot("strength of the penalty λ", label) as plot:
        strengths = _field(path, "strength")
        plot.axes.plot(strengths, _field(path, key), "o-", color=BLUE, markersize=4)
        plot.axes.axvline(chosen, color=ORANGE, linewidth=1)
        log_axis(plot.axes, "x")
        if len(path) and strengths.max() < 100 * strengths.min():
            plot.axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        plot.axes.invert_xaxis()
        plot.axes.yaxis.set_major_locator(MaxNLocator(6, integer=key == "rank"))
    return plot.uri


def spectrum(singular_values: list[float]) -> str:
    with new_plot("factor", "singular value") as plot:
        plot.axes.bar(np.arange(len(singular_values)) + 1, singular_values, color=BLUE)
        plot.axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    return plot.uri


def predicted_against_true(true: list[float], predicted: list[float]) -> str:
    """The steps of a rating scale are spread sideways, so that their points do not hide each other."""
    steps, shown = np.unique(true), np.array(true, float)
    if 1 < len(steps) <= _MOST_STEPS:
        shown += np.diff(steps).min() * np.random.default_rng(0).uniform(-0.25, 0.25, len(true))
    with new_plot("true", "predicted", width=4.6) as plot:
        plot.axes.plot(steps, steps, color=GREY, linewidth=1)
        plot.axes.scatter(shown, predicted, s=6, color=BLUE, alpha=0.35, linewidths=0)
    return plot.uri


def rates(true: list[float], predicted: list[float]) -> tuple[list[float], list[float], list[float]]:
    """For each tenth of the probabilities: their mean, the share of ones, and the number of entries."""
    tenths = np.minimum(np.array(predicted) * 10, 9).astype(int)
    counts = np.bincount(tenths)
    means, shares = (np.bincount(tenths, each)[counts > 0] / counts[counts > 0] for each in (predicted, true))
    return means.tolist(), shares.tolist(), counts[counts > 0].tolist()


def _field(records: Records, key: str) -> Any:
    return np.array([record[key] for record in records], float)


def _label_counts(axes: Axes, groups: Records) -> None:
    axes.set_xticks(range(len(groups)), [f"{group['least']}+" for group in groups], fontsize=8)
