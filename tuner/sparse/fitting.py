"""A whole fit, from entries to a model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from solvers.factored.lines import Lines
from tuner.runtime.system import return_freed_memory
from tuner.sparse import summary
from tuner.sparse.convex import search_convex
from tuner.sparse.data import SparseData
from tuner.sparse.extending import extended
from tuner.sparse.held_out import choose_cold_start, counts_and_noise, residuals_by_case
from tuner.sparse.inputs import Observations, SideTable
from tuner.sparse.intervals import FOLDED, MOST_FOLDED, SEEN, UNKNOWN, Intervals
from tuner.sparse.members import Member, with_factors
from tuner.sparse.model import Axis, Seen, SparseModel
from tuner.sparse.plan import make_plan
from tuner.sparse.settings import SparseSettings
from tuner.sparse.stages import Blend
from tuner.sparse.unseen import ColdStart, typical_factors

_RARE_SHARE = 0.02  # of the entries


@dataclass(frozen=True)
class SparseFit:
    model: SparseModel
    summary: dict[str, Any]
    evidence: dict[str, Any]  # what the report draws


def fit_entries(
    observations: Observations,
    row_table: SideTable | None,
    column_table: SideTable | None,
    settings: SparseSettings,
) -> SparseFit:
    tables = row_table, column_table
    data = SparseData.of(observations, tables)
    plan = make_plan(data, settings)
    with threadpool_limits(1, "blas"):  # the passes over the entries have threads of their own
        # Choose everything on held-out entries.
        masks = plan.folds(data)
        search = search_convex(data, masks, plan, settings.model)
        blend = Blend.tune(data, masks, search, plan)
        fold_fits = blend.fold_fits()
        cold_starts = [choose_cold_start(fold_fits[0], side) for side in range(2)]
        residuals = residuals_by_case(fold_fits, cold_starts)
        errors, agreement = summary.held_out_errors(blend, fold_fits, residuals)

        # Refit on every entry.
        members, convex_facts = blend.refit(search, plan.budget)
        figures = {"convex": convex_facts, "weights": blend.weights, "held_out": errors}
        del blend, fold_fits  # frees the folds' factors
        model = _assemble(settings.model, data, members, cold_starts, Intervals.fit(residuals))
        model, warnings = extended(model, None, tables)
        facts = summary.facts(model, data, tables, plan, search, figures)
        facts["warnings"] += warnings
        evidence = summary.evidence(model, search) | {"agreement": agreement}
    return_freed_memory()
    return SparseFit(model, facts, evidence)


def _assemble(
    name: str,
    data: SparseData,
    members: list[Member],
    cold_starts: list[tuple[float, float]],
    intervals: Intervals,
) -> SparseModel:
    axes = []
    for index, (counts, noise) in enumerate(counts_and_noise(data, members, data.entries)):
        side = data.sides[index]
        cold = ColdStart.of(side.features, counts * side.is_described, cold_starts[index])
        coefficients = np.hstack([cold.coefficients(member.factors[index]) for member in members])
        # Held-out entries say nothing of an ID that has far fewer entries than nearly all of theirs.
        usual = np.quantile(counts[data.entries.pairs[index][:: 1 + len(data.entries) // 10**6]], _RARE_SHARE)
        states = np.append(np.where(counts < min(usual / 2, MOST_FOLDED), FOLDED, SEEN), UNKNOWN).astype(
            np.int8
        )
        axes.append(
            Axis(
                side.ids, side.describer, np.pad(counts, (0, 1)), np.pad(noise, (0, 1)), states, coefficients
            )
        )
        members = [
            with_factors(
                each, index, np.vstack([each.factors[index], typical_factors(each.factors[index], counts)])
            )
            for each in members
        ]
    seen = Lines.of(data.shape[0] + 1, [(*data.entries.pairs, data.entries.targets)])
    return SparseModel(
        name, data.scale, axes[0], axes[1], members, intervals, Seen(seen.starts, seen.indices)
    )
