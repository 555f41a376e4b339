"""What every plot of the report shares. Users' text stays in the HTML captions, where every script has a font."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tuner.report.pictures import data_uri

BLUE, ORANGE, GREEN, GREY = "#2b6cb0", "#dd6b20", "#2f855a", "#a0aec0"
GROUP_COLOURS = [BLUE, ORANGE, GREEN, "#9f3a9f", "#b7950b", "#0aa5b5"]

_STYLE: Any = {"font.size": 9, "axes.spines.top": False, "axes.spines.right": False, "text.parse_math": False}


class _Plot:
    axes: Axes
    uri: str


@contextmanager
def new_plot(x: str, y: str, width: float = 3.3) -> Iterator[_Plot]:
    plot = _Plot()
    with rc_context(_STYLE):
        figure = Figure(figsize=(width, 2.6))
        figure.subplots_adjust(left=0.68 / width, right=1 - 0.12 / width, bottom=0.18, top=0.94)
        plot.axes = figure.add_subplot(xlabel=x, ylabel=y)
        yield plot
        figure.savefig(png := io.BytesIO(), format="png", dpi=150, metadata={"Software": None})
    plot.uri = data_uri(png.getvalue())


def log_axis(axes: Axes, which: str) -> None:
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")
