"""The stages, folds and budgets of a fit, chosen once from the model's name and the data's size."""

import sys
from dataclasses import dataclass, replace
from functools import partial

from tuner.engine.study import Search
from tuner.multiview.columns.matrix import Data
from tuner.multiview.memory import workers_that_fit
from tuner.multiview.settings import FitSettings
from tuner.multiview.stages.blend import Blend
from tuner.multiview.stages.convex.objective import Accuracy
from tuner.multiview.stages.convex.penalties import PaperSpace, PenaltySpace
from tuner.multiview.stages.convex.search import ConvexSearch
from tuner.multiview.stages.convex.stage import Convex
from tuner.multiview.stages.pipeline import STAGES
from tuner.multiview.stages.stage import Stage
from tuner.multiview.validation.splitter import Splitter

_FEW_TRIALS, _MANY_TRIALS = 24, 40
# On large data the held-out loss settles long before the gap, which waits for the faintest directions.
_COARSE_TRIAL = Accuracy(gap=6e-2, max_iter=30)
_COARSE_REFIT = Accuracy(gap=1e-2, max_iter=3000)  # later stages learned from folds that were no closer
# Past both of these, more rows would change no choice that tuning makes.
_TUNING_CELLS, _TUNING_ROWS_A_COLUMN = 3_000_000, 20
_WORTH_WORKERS = 500_000  # cells; below this, a stage's few trials take less time than starting workers
_LADDER_TRIALS, _PILOT_FOLDS = 3, 2


@dataclass(frozen=True)
class Plan:
    splitter: Splitter
    stages: list[type[Stage]]
    convex_search: ConvexSearch
    stage_search: Search  # of the stages after the convex model
    # Scales for skewed columns, weights for holes that are not at random, relations, and factors of its own.
    # The paper's models stay as published, with none of these.
    extras: bool
    pilots: tuple["Plan", ...] = ()  # run on a sample first, until one finds the convex model idle
    warnings: tuple[str, ...] = ()


def make_plan(data: Data, settings: FitSettings) -> Plan:
    max_rows = None if settings.preset else _tuning_rows(*data.values.shape)
    sample = data.rows(slice(max_rows))
    search, warnings = workers_that_fit(sample, settings.search)
    stage_search = replace(search, optimizer="grid", n_trials=None, patience=None, timeout=None, callbacks=())
    if sample.values.size < _WORTH_WORKERS:
        stage_search = _without_workers(replace(stage_search, scheduler=None, trial_timeout=None))
    plan = Plan(
        splitter=Splitter(search.seed or 0, settings.folds, settings.test_fraction, max_rows),
        stages=list(STAGES) if settings.model == "auto" else [Convex],
        convex_search=_convex_search(settings, search),
        stage_search=stage_search,
        extras=settings.model == "auto",
        warnings=tuple(warnings),
    )
    return _for_large_data(plan, settings) if data.is_large else plan


def _tuning_rows(n_samples: int, n_columns: int) -> int | None:
    count = max(_TUNING_CELLS // n_columns, _TUNING_ROWS_A_COLUMN * n_columns)
    return count if count < 0.8 * n_samples else None


def _convex_search(settings: FitSettings, search: Search) -> ConvexSearch:
    common = partial(
        ConvexSearch, search, intercept=settings.intercept, refits_twice=settings.test_fraction > 0
    )
    if settings.preset:
        return common(partial(PaperSpace, model=settings.model), default_trials=sys.maxsize)
    design = None if search.optimizer == "grid" else PenaltySpace.full_design
    if settings.model != "auto":
        space = partial(PenaltySpace, model=settings.model, intercept=settings.intercept)
        return common(space, _MANY_TRIALS, design)
    # Late trials gain little where later stages follow.
    space = partial(PenaltySpace, model="JLR", intercept=settings.intercept, weighted=True)
    return common(space, _FEW_TRIALS, design, stops_early=design is not None, prefers_simple=True)


def _for_large_data(plan: Plan, settings: FitSettings) -> Plan:
    convex = replace(plan.convex_search, trial_accuracy=_COARSE_TRIAL)
    plan = replace(
        plan,
        splitter=replace(plan.splitter, coarse=True),
        convex_search=convex,
        stage_search=_without_workers(plan.stage_search),
    )
    pilots = _pilots(plan) if convex.initial_design else ()
    if not settings.preset:
        convex = replace(convex, default_trials=_FEW_TRIALS, stops_early=False)
    if len(plan.stages) > 1:
        convex = replace(convex, refit_accuracy=_COARSE_REFIT)
    if pilots:
        convex = replace(convex, initial_design=PenaltySpace.short_design)
    if pilots and not convex.search.n_trials:  # only a few trials confirm the pilot's
        convex = replace(convex, search=_without_workers(convex.search))
        plan = replace(plan, warnings=())
    return replace(plan, convex_search=convex, pilots=pilots)


def _pilots(plan: Plan) -> tuple[Plan, ...]:
    """Their studies are stored beside the main one."""

    def pilot(name: str, n_trials: int | None) -> Plan:
        name = f"{plan.stage_search.name}/{name}"
        search = replace(plan.convex_search.search, name=name, n_trials=n_trials, callbacks=())
        return replace(
            plan,
            splitter=Splitter(plan.splitter.seed, max_folds=_PILOT_FOLDS, coarse=True),
            stages=[stage for stage in plan.stages if stage.name in Blend.inputs],
            convex_search=replace(plan.convex_search, search=_without_workers(search)),
            stage_search=replace(plan.stage_search, name=name),
        )

    # The ladder's first rungs show whether the rest of the search could add anything to the later stages.
    ladder = [pilot("ladder", _LADDER_TRIALS)] if len(plan.stages) > 1 else []
    return (*ladder, pilot("sample", None))


def _without_workers(search: Search) -> Search:
    """Workers would each hold a copy of the data, while the products of one process use all cores anyway."""
    return search if search.scheduler else replace(search, n_jobs=1, isolate=False)
