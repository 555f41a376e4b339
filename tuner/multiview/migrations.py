"""Saved models of earlier format versions, in the terms of the present one. They predict as they did."""

from typing import Any

import numpy as np

from tuner.multiview.arrays import Array

_DEVIATIONS = 3  # about where the extremes of a few hundred cells lie
_SIGNS = 3
_COMMON_FLOOR = 0.02


def upgrade(header: dict[str, Any], arrays: dict[str, Array]) -> None:
    if header["format_version"] == 1:
        views = _describe_numbers(header["columns"], arrays)
        _tabulate_intervals(arrays, views)
    if (multiples := arrays.get("refinement.probabilities.multiples")) is not None:
        arrays.setdefault("refinement.probabilities.floors", np.full(len(multiples), _COMMON_FLOOR))


def _describe_numbers(columns: list[dict[str, Any]], arrays: dict[str, Array]) -> Array:
    """No domain and no scale; and a range, which only warnings use. Returns each matrix column's view."""
    views: list[str] = []
    for column in columns:
        if column["kind"] == "numeric":
            mean, deviation = (
                float(arrays[f"convex.scaling.{key}"][len(views)]) for key in ("centre", "scale")
            )
            least, greatest = mean - _DEVIATIONS * deviation, mean + _DEVIATIONS * deviation
            column |= {"least": least, "greatest": greatest, "domain": {}, "scale": {}}
        views += [column["view"]] * {"numeric": 1, "binary": 1, "categorical": len(column["levels"])}.get(
            column["kind"], 0
        )
    places = {view: index for index, view in enumerate(dict.fromkeys(views))}
    return np.array([places[view] for view in views])


def _tabulate_intervals(arrays: dict[str, Array], views: Array) -> None:
    """Version 1 has the quantiles of the errors' sizes, by view, whatever the cell."""
    sizes, width = arrays["intervals.quantiles"], len(views)
    half = np.linspace(0, 0.5, sizes.shape[-1])
    arrays |= {
        "intervals.levels": np.r_[half, half + 0.5],
        "intervals.quantiles": np.concatenate([-sizes[..., ::-1], sizes], axis=-1)[:, :, None],
        "intervals.tables": views,
        "intervals.anchors": np.zeros((width, 1)),
        "intervals.proxies": np.zeros((width, 0), np.intp),
        "intervals.unexplained": np.zeros((width, 0)),
        "intervals.usual": np.zeros((2, width, _SIGNS)),
        "intervals.effects": np.zeros((2, sizes.shape[1], _SIGNS)),
        "intervals.absence": np.ones(sizes.shape[1], bool),
    }
