"""The plots of a fit."""

from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from tuner.report.canvas import BLUE, GREEN, GREY, GROUP_COLOURS, ORANGE, log_axis, new_plot

_MILLISECONDS_A_DAY = 86_400_000
_TIME_LABELS = {"dates": "", "durations": "hours", "levels": "place among the ordered times"}


def predicted_against_true(true: list[float], predicted: list[float]) -> str:
    with new_plot("true (deviations)", "predicted") as plot:
        plot.axes.axline((0, 0), slope=1, color=GREY, linewidth=1)
        plot.axes.scatter(true, predicted, s=6, color=BLUE, alpha=0.35, linewidths=0)
    return plot.uri


def calibration(predicted: list[float], observed: list[float], counts: list[float]) -> str:
    with new_plot("predicted probability", "share that came true") as plot:
        plot.axes.plot([0, 1], [0, 1], color=GREY, linewidth=1)
        plot.axes.scatter(predicted, observed, s=10 + 120 * np.divide(counts, max(counts)), color=BLUE)
    return plot.uri


def missing_map(shares: list[list[float]], n_samples: int) -> str:
    with new_plot("columns", "samples") as plot:
        colours = LinearSegmentedColormap.from_list("missing", ["#edf2f7", ORANGE])
        plot.axes.imshow(
            shares,
            colours,
            aspect="auto",
            vmin=0,
            vmax=1,
            extent=(0, 1, n_samples, 0),
            interpolation="nearest",
        )
        plot.axes.set_xticks([])
    return plot.uri


def holes_against_level(medians: list[float], shares: list[float]) -> str:
    with new_plot("a column's median", "share missing") as plot:
        plot.axes.scatter(medians, shares, s=12, color=BLUE, alpha=0.6, linewidths=0)
        plot.axes.set_ylim(bottom=0)
        if min(medians) > 0 and max(medians) > 30 * min(medians):
            log_axis(plot.axes, "x")
    return plot.uri


def distribution(shown: dict[str, Any]) -> str:
    """A column of numbers from `distributions.distributions`. Its bins are equally wide on its scale."""
    edges, (observed, filled, drawn) = np.array(shown["edges"]), shown["shares"]
    is_linear = shown["scale"] == "linear"
    x = edges if is_linear else np.arange(len(edges))
    with new_plot("" if is_linear else f"on a {shown['scale']} scale", "share") as plot:
        plot.axes.stairs(observed, x, fill=True, color=BLUE, alpha=0.35)
        plot.axes.stairs(filled, x, color=ORANGE, linewidth=1.5)
        plot.axes.stairs(drawn, x, color=GREEN, linewidth=1.5, linestyle="--")
        if is_linear:
            plot.axes.xaxis.set_major_locator(MaxNLocator(5, integer=bool((edges % 1 == 0.5).all())))
        else:
            plot.axes.set_xticks(x[::4], [f"{float(f'{edge:.3g}'):g}" for edge in edges[::4].round(12)])
    return plot.uri


def series(shown: dict[str, Any]) -> str:
    """One of `series.example_series`."""
    times, values, holes, axis = (
        np.array(shown["times"]),
        np.array(shown["values"]),
        shown["holes"],
        shown["axis"],
    )
    x = times * (24 if axis == "durations" else 1)
    if axis == "dates":
        x = np.round(times * _MILLISECONDS_A_DAY).astype(np.int64).astype("M8[ms]")
    is_hole, (lower, upper) = np.isin(range(len(x)), holes), np.array([values, values])
    lower[holes], upper[holes] = shown["lower"], shown["upper"]
    size = 14 if len(x) < 50 else 5
    with new_plot(_TIME_LABELS.get(axis, "time"), "", width=5.6) as plot:
        axes = plot.axes
        axes.fill_between(x, lower, upper, is_hole, color=ORANGE, alpha=0.15, linewidth=0)
        axes.vlines(x[holes], lower[holes], upper[holes], color=ORANGE, alpha=0.35, linewidth=size / 7)
        axes.plot(x, values, color=GREY, linewidth=0.7, zorder=1)
        axes.scatter(x, values, s=size, c=np.where(is_hole, ORANGE, BLUE), linewidths=0, zorder=3)
        if axis == "dates":
            axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        else:
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=not (x % 1).any()))
            axes.ticklabel_format(axis="x", useOffset=False)
    return plot.uri


def samples(scores: list[list[float]], codes: list[int] | None) -> str:
    points = np.array(scores)
    colours = [GREY if code < 0 else GROUP_COLOURS[code] for code in codes] if codes else BLUE
    two = points.shape[1] > 1
    with new_plot("first factor", "second factor" if two else "sample", width=4.6) as plot:
        plot.axes.scatter(
            points[:, 0],
            points[:, 1] if two else range(len(points)),
            s=12,
            c=colours,
            alpha=0.7,
            linewidths=0,
        )
    return plot.uri
