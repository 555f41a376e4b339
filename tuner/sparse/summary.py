"""The facts that a fit of entries reports. docs/formats.md lists the keys."""

from itertools import pairwise
from typing import Any

import numpy as np

from tuner.errors import listing
from tuner.multiview.arrays import Array
from tuner.multiview.uncertainty.intervals import INTERVAL_LEVEL
from tuner.multiview.uncertainty.residuals import Residuals
from tuner.sparse.convex import ConvexSearch
from tuner.sparse.data import SparseData, ValueScale
from tuner.sparse.factor_tables import Decomposition
from tuner.sparse.held_out import FoldFit
from tuner.sparse.inputs import SIDES, SideTable
from tuner.sparse.intervals import DESCRIBED, SEEN, Intervals, case_of
from tuner.sparse.model import SparseModel
from tuner.sparse.plan import Plan
from tuner.sparse.stages import Blend

_COUNT_EDGES, _FEWEST_IN_A_BIN = (1, 3, 10, 30, 100, 300, 1000, 10_000), 150
_SKEWED = 3.0
_CROSS_FITS = 4
_MOST_POINTS, _SHOWN_FACTORS, _SHOWN_IDS, _WELL_KNOWN = 1500, 8, 5, 200


def held_out_errors(
    blend: Blend, fits: list[FoldFit], cases: list[Residuals]
) -> tuple[dict[str, Any], list[list[float]]]:
    """The errors in the values' units, and a sample of true and predicted values."""
    scale = blend.data.scale
    targets = np.concatenate([fit.held_out.targets for fit in fits])
    errors = {name: scale.residuals(targets, each) for name, each in blend.predictions.items()}
    errors = {"mean": scale.residuals(targets, np.zeros(len(targets))), **errors, "model": cases[0].values}

    def rmse(residuals: Array) -> float:
        return scale.scale * float(np.sqrt(np.mean(np.square(residuals))))

    def coverage(covered: Array) -> float | None:
        return None if scale.is_binary else float(covered.mean())

    covered, widths = _cross_fitted(cases[0], scale)
    by_count, unseen = {}, {}
    for side, name in enumerate(SIDES):
        counts = np.concatenate([fit.lines[side].counts[fit.held_out.pairs[side]] for fit in fits])
        bins = _bins(counts)
        by_count[name] = [
            {"least": int(counts[own].min()), "most": int(counts[own].max()), "entries": int(own.sum())}
            | {"rmse": rmse(errors["model"][own]), "intercepts_rmse": rmse(errors["intercepts"][own])}
            | {
                "coverage": coverage(covered[own]),
                "width": None if scale.is_binary else float(widths[own].mean()),
            }
            for own in bins
        ]
        case = cases[case_of(SEEN, DESCRIBED) if side else case_of(DESCRIBED, SEEN)]
        baseline = scale.residuals(targets, blend.intercepts_of(1 - side))
        unseen[name] = {"rmse": rmse(case.values), "intercepts_rmse": rmse(baseline)}
        unseen[name] |= {"coverage": coverage(_cross_fitted(case, scale)[0])}  # type: ignore[dict-item]
    figures = {"entries": len(targets), "rmse": {name: rmse(each) for name, each in errors.items()}}
    shown = np.array([targets, cases[0].centres])[:, :: 1 + len(targets) // _MOST_POINTS].astype(float)
    points = shown if scale.is_binary else scale.centre + scale.scale * shown
    return figures | {"coverage": coverage(covered), "by_count": by_count, "unseen": unseen}, points.tolist()


def _bins(counts: Array) -> list[Array]:
    """Masks of the entries by their ID's count. A bin with too few to judge by joins its neighbour."""
    edges = [0.0]
    for edge in _COUNT_EDGES:
        if (
            min(np.count_nonzero((edges[-1] <= counts) & (counts < edge)), np.count_nonzero(counts >= edge))
            >= _FEWEST_IN_A_BIN
        ):
            edges.append(edge)
    return [(least <= counts) & (counts < end) for least, end in pairwise([*edges, np.inf])]


def _cross_fitted(residuals: Residuals, scale: ValueScale) -> tuple[Array, Array]:
    """Whether each entry lies in an interval that was calibrated without it, and that interval's width."""
    n_entries = len(residuals.values)
    bounds, parts = np.zeros((n_entries, 2)), np.arange(n_entries) % _CROSS_FITS
    for part in np.unique(parts) if n_entries > 1 else []:
        own, intervals = residuals[parts == part], Intervals.fit([residuals[parts != part]])
        bounds[parts == part] = intervals.residuals(own.columns, own.features, own.centres, INTERVAL_LEVEL)
    covered = (bounds[:, 0] <= residuals.values) & (residuals.values <= bounds[:, 1])
    ends = np.clip(
        scale.centre + scale.scale * (residuals.centres[:, None] + bounds), scale.least, scale.greatest
    )
    return covered, ends[:, 1] - ends[:, 0]


def facts(
    model: SparseModel,
    data: SparseData,
    tables: tuple[SideTable | None, SideTable | None],
    plan: Plan,
    search: ConvexSearch,
    figures: dict[str, Any],
) -> dict[str, Any]:
    """The whole summary, around the `figures` under its keys "convex", "weights" and "held_out"."""
    cells = np.sort(data.cell_numbers())
    is_repeat = cells[1:] == cells[:-1]
    n_repeated = int(np.count_nonzero(is_repeat & ~np.r_[False, is_repeat[:-1]]))
    convex = figures["convex"] | {"strength": search.best.details["strength"]}
    convex["converged"] = convex["gap"] <= plan.budget.final_gap
    warnings, side_tables = list(plan.warnings), {}
    if n_repeated:
        warnings.append(
            f"{n_repeated:,} pair(s) have several entries; each is used as an observation of its own"
        )
    if len(wild := data.wild_values):
        ends = f"{data.scale.least:g} or {data.scale.greatest:g}"
        named = listing(map("{:g}".format, np.unique(wild)))
        warnings.append(
            f"{len(wild):,} value(s) lie far from all others, and count only as {ends}: {named}. "
            "Remove them if they are codes or errors"
        )
    for name, side, table in zip(SIDES, data.sides, tables, strict=True):
        if table and side.describer:
            matched = int(side.is_described.sum())
            side_tables[name] = {
                "ids": len(table.frame),
                "matched": matched,
                "columns": side.describer.kinds(),
            }
            if len(lacking := side.ids[~side.is_described]):
                warnings.append(
                    f"{len(lacking):,} of {len(side.ids):,} {name} IDs are not in the {name} table: {listing(lacking)}"
                )
            if unused := side.describer.unused():
                warnings.append(
                    f"the {name} table's columns of text, dates or one value are not used: {listing(unused)}"
                )
    if data.scale.least >= 0 and not data.scale.is_binary and np.mean(data.entries.targets**3) > _SKEWED:
        warnings.append(
            "the values have a long upper tail, and are modelled as they are; their logs may fit far better"
        )
    if model.name == "convex" and not convex["converged"]:
        cause = (
            f"its rank reached the limit of {plan.budget.max_rank}"
            if convex["rank"] >= plan.budget.max_rank
            else "it ran out of rounds"
        )
        warnings.append(f"the convex model's duality gap is still {convex['gap']:.1e}, since {cause}")
    if figures["held_out"]["rmse"]["model"] > 0.99 * figures["held_out"]["rmse"]["mean"]:
        warnings.append("held-out entries are predicted no better than by the mean of all values")
    return {
        "kind": "entries",
        "model": model.name,
        "loss": data.scale.loss,
        "study": plan.search.name,
        "entries": len(data.entries),
        "rows": data.shape[0],
        "columns": data.shape[1],
        "repeated_pairs": n_repeated,
        "side_tables": side_tables,
        "trials": search.n_trials,
        "folds": search.n_folds,
        "best_trial": search.best.number,
        "best_params": search.best.params,
        "best_value": search.best.value,
        **figures,
        "convex": convex,
        "warnings": warnings,
    }


def evidence(model: SparseModel, search: ConvexSearch) -> dict[str, Any]:
    parts, columns = Decomposition.of(model), model.columns
    # The factors of rarely seen columns are mostly guesses.
    well_known = np.argsort(-columns.counts[:-1], kind="stable")[:_WELL_KNOWN]
    factors = []
    for value, scores in zip(parts.values, parts.factors[1].T[:_SHOWN_FACTORS], strict=False):
        names = [str(each) for each in columns.ids[well_known[np.argsort(scores[well_known])]]]
        share = float(value**2 / np.square(parts.values).sum())
        factors.append({"share": share, "high": names[::-1][:_SHOWN_IDS], "low": names[:_SHOWN_IDS]})
    return {
        "path": search.best.details["path"],
        "singular_values": parts.values[:60].tolist(),
        "factors": factors,
    }
