"""The small extract of a fit that the report draws, kept so that `tuner report` needs no data file."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tuner.errors import InputError
from tuner.files.atomic import write_text
from tuner.multiview.arrays import Array, moments
from tuner.multiview.dropout.views import FEWEST_COLUMNS, holes_against_level
from tuner.report.colouring import default_groups, groups_of
from tuner.report.distributions import distributions
from tuner.report.holes import hole_patterns
from tuner.report.series import example_series

if TYPE_CHECKING:
    import pandas as pd

    from tuner.multiview.fitting import Fit
    from tuner.multiview.uncertainty.forecast import Forecast

FORMAT_VERSION = 1
SUMMARY_VERSION = 1
SUMMARY_FILE = "summary.json"
EVIDENCE_FILE = "report-data.json"

_MOST_POINTS = 1500
_MAP_SIDE = 160
_TOP_OUTLIERS = 15
_TOP_FEATURES = 6
_MOST_FORECAST_CELLS, _FEWEST_FORECAST_ROWS = 200_000, 200


def save_evidence(
    out: Path,
    fit: "Fit",
    outliers: "pd.DataFrame",
    factors: "dict[str, pd.DataFrame]",
    pictures: list[dict[str, str]],
    forecast: "Forecast",
    draws: Sequence[Array] = (),
    colour: "pd.Series | None" = None,
) -> None:
    evidence = evidence_of(fit, outliers, factors, forecast, draws=draws, colour=colour)
    write_evidence(out, evidence | {"pictures": pictures})


def evidence_of(
    fit: "Fit",
    outliers: "pd.DataFrame",
    factors: "dict[str, pd.DataFrame]",
    forecast: "Forecast | None" = None,
    *,
    draws: Sequence[Array] = (),
    colour: "pd.Series | None" = None,
) -> dict[str, Any]:
    """Plain JSON. `draws` are completions of the forecast, and `colour` has a cell for each fitted sample."""
    forecast = forecast or _forecast_of_some(fit)
    layout, variance = fit.data.layout, factors["variance"]
    mean, deviation = moments(fit.data.values)
    # The shared factors lead.
    leading = factors["scores"].iloc[
        :, np.argsort(variance.index.get_level_values("block") != "shared", kind="stable")[:2]
    ]
    holes = fit.data.holes[:, layout.firsts]
    views = {name: holes[:, layout.view[layout.firsts] == k] for k, name in enumerate(layout.names)}
    shown = _sample(len(leading))
    return {
        "held_out": {name: _held_out(fit, k, mean, deviation) for k, name in enumerate(layout.names)},
        "missing": {name: _rounded(_shrunk(cells)) for name, cells in views.items()},
        "missing_share": {name: float(cells.mean()) for name, cells in views.items()},
        "variance": {name: _variance(variance, name) for name in layout.names},
        "scores": _rounded(leading.to_numpy()[shown]),
        "score_names": list(leading.columns),
        "factors": [_factor(factors, index) for index in range(len(variance))] if fit.explanation else None,
        "holes_by_level": _holes_by_level(fit),
        "holes": hole_patterns(fit.data, fit.model.encoding),
        "distributions": distributions(forecast, draws),
        "n_draws": len(draws),
        "groups": default_groups(fit.data, fit.model.encoding, shown)
        if colour is None
        else groups_of(colour, shown),
        "outliers": outliers.head(_TOP_OUTLIERS).astype({"sample": str}).to_dict("records"),
        "n_outliers": len(outliers),
        "pictures": [],
        "series": example_series(forecast),
    }


def write_evidence(out: Path, evidence: dict[str, Any]) -> None:
    write_text(out / EVIDENCE_FILE, json.dumps({"format_version": FORMAT_VERSION, **evidence}))


def load_summary(folder: Path) -> dict[str, Any] | None:
    """The folder of a custom study has none."""
    path = folder / SUMMARY_FILE
    return _load(path, SUMMARY_VERSION) if path.exists() else None


def load_evidence(folder: Path) -> dict[str, Any]:
    return _load(folder / EVIDENCE_FILE, FORMAT_VERSION)


def _load(path: Path, newest_version: int) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        version = int(content["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path}: missing or damaged; the same `tuner fit` command writes it again"
        ) from None
    if version > newest_version:
        raise InputError(f"{path}: has format version {version}; upgrade multiview-tuner")
    return dict(content)


def _held_out(fit: "Fit", view: int, mean: Array, deviation: Array) -> dict[str, Any]:
    """Standardised numbers, true and predicted; and for labels, how often each probability came true."""
    cells, predicted = fit.held_out.cells, fit.held_out.predicted
    layout = fit.data.layout
    in_view = layout.view[cells.columns] == view
    numeric = np.flatnonzero(in_view & layout.numbers[cells.columns])
    labels = in_view & layout.probabilities[cells.columns]
    numeric = numeric[_sample(len(numeric))]
    points = (
        np.array([cells.truth[numeric], predicted[numeric]]) - mean[cells.columns[numeric]]
    ) / deviation[cells.columns[numeric]]
    bins = np.minimum(predicted[labels] * 10, 9).astype(int)
    counts = np.bincount(bins, minlength=10)
    rates = [
        np.bincount(bins, values[labels], 10)[counts > 0] / counts[counts > 0]
        for values in (predicted, cells.truth)
    ]
    return {"numeric": _rounded(points), "labels": _rounded(np.array([*rates, counts[counts > 0]]))}


def _variance(shares: "pd.DataFrame", view: str) -> dict[str, float]:
    """A factor of another view's block may happen to explain some too, and counts for neither."""
    sums = {"shared": 0.0, "specific": 0.0}
    for (name, block), share in shares[view].items():
        sums[block] += share * (block == "shared" or name.rpartition(" ")[0] == view)
    return {block: share / max(sum(sums.values()), 1) for block, share in sums.items()}  # factors can overlap


def _factor(factors: "dict[str, pd.DataFrame]", index: int) -> dict[str, Any]:
    loadings = factors["loadings"].iloc[:, index]
    top = loadings.iloc[np.argsort(-np.abs(loadings.to_numpy()), kind="stable")[:_TOP_FEATURES]]
    features = [
        {"view": view, "name": f"{name} = {level}" if level else name, "loading": round(loading, 2)}
        for (view, name, level), loading in top[top != 0].items()
    ]
    return {
        "name": loadings.name,
        "shares": _rounded(factors["variance"].iloc[index].to_numpy()),
        "top": features,
    }


def _holes_by_level(fit: "Fit") -> dict[str, Any]:
    """For each view with enough columns of numbers: their medians, and their shares of holes."""
    points = {
        name: np.array(holes_against_level(fit.data, k)) for k, name in enumerate(fit.data.layout.names)
    }
    return {
        name: each[:, _sample(each.shape[1])].tolist()
        for name, each in points.items()
        if each.shape[1] >= FEWEST_COLUMNS and each[1].any()
    }


def _forecast_of_some(fit: "Fit") -> "Forecast":
    """Of a sample of the rows, if the data is large. Related rows are filled together."""
    data = fit.data
    most = max(_MOST_FORECAST_CELLS // data.values.shape[1], _FEWEST_FORECAST_ROWS)
    return fit.model.forecast(data if data.panel else data.rows(_sample(len(data.values), most)))


def _shrunk(cells: Array) -> Array:
    """The share of marked cells in each tile."""
    tiles = cells
    for _ in ("rows", "columns"):
        edges = np.linspace(0, len(tiles), min(len(tiles), _MAP_SIDE) + 1).astype(int)
        tiles = np.array([band.mean(axis=0) for band in np.split(tiles, edges[1:-1])]).T
    return tiles


def _sample(count: int, most: int = _MOST_POINTS) -> Array:
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def _rounded(values: Array) -> Any:
    return np.round(values, 3).tolist()
