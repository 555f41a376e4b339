"""A whole fit, from entries to a model."""

from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from tuner.runtime.system import return_freed_memory
from tuner.sparse import summary
from tuner.sparse.assembly import assemble
from tuner.sparse.convex import search_convex
from tuner.sparse.data import SparseData
from tuner.sparse.extending import extended
from tuner.sparse.held_out import choose_cold_start, residuals_by_case
from tuner.sparse.inputs import Observations, SideTable
from tuner.sparse.intervals import Intervals
from tuner.sparse.model import SparseModel
from tuner.sparse.plan import make_plan
from tuner.sparse.settings import SparseSettings
from tuner.sparse.stages import Blend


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
        model = assemble(settings.model, data, members, cold_starts, Intervals.fit(residuals))
        model, warnings = extended(model, None, tables)
        facts = summary.facts(model, data, tables, plan, search, figures)
        facts["warnings"] += warnings
        evidence = summary.evidence(model, search) | {"agreement": agreement}
    return_freed_memory()
    return SparseFit(model, facts, evidence)
