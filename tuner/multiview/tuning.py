"""Tunes a plan's stages. Large data is first tuned on a sample, where a trial costs a small part as much."""

from dataclasses import replace
from typing import Any

from tuner.multiview.plan import Plan
from tuner.multiview.stages.blend import Blend
from tuner.multiview.stages.convex.search import PilotResult
from tuner.multiview.stages.pipeline import TunedPipeline, tune_stages
from tuner.multiview.stages.screen import OutlierScreen
from tuner.multiview.stages.stage import Context
from tuner.multiview.validation.folds import Folds
from tuner.multiview.validation.scoring import FoldScorer

_LEAST_GAIN = 0.002  # of the blend's loss, for which the convex model is worth solving closely


def tune(plan: Plan, folds: Folds, fingerprint: dict[str, Any]) -> TunedPipeline:
    """A stored study resumes only with the same `fingerprint`."""
    scorer, screen = FoldScorer(folds), OutlierScreen(folds)
    context = Context(plan.splitter, scorer, plan.convex_search, plan.stage_search, fingerprint, screen)
    for pilot in plan.pilots:
        sample = pilot.splitter.pilot_sample(folds.data)
        context = _following(tune(pilot, pilot.splitter.folds(sample), fingerprint).context, context)
        if context.convex_search.is_idle:
            break
    return tune_stages(plan.stages, context)


def _following(pilot: Context, context: Context) -> Context:
    """`context`, with what was chosen on the pilot's sample."""
    convex, *later = pilot.tuned.values()
    sample = pilot.folds.data
    result = PilotResult(
        study=convex.facts["search"]["study"],
        shape=sample.values.shape,
        penalties=pilot.convex_search.penalty_space(sample),
        params=convex.params,
        is_idle=bool(later) and not _convex_model_adds(pilot),
    )
    piloted = {name: params for stage in later for name, params in stage.params.items()}
    return replace(context, convex_search=replace(context.convex_search, pilot=result), piloted=piloted)


def _convex_model_adds(context: Context) -> bool:
    """Whether it does more for the later stages than start them."""
    every = context.out_of_fold
    others = {name: each for name, each in every.items() if name != "convex"}
    with_it, without = (
        context.scorer.score(context.folds.cells, Blend.tune(context, inputs).out_of_fold.values)
        for inputs in (every, others)
    )
    return context.screen.cut is not None or with_it < without * (1 - _LEAST_GAIN)
