"""A whole fit, from views to a model. docs/architecture.md traces it with the arrays' shapes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.matrix import Data
from tuner.multiview.dropout.selection import Selection
from tuner.multiview.dropout.views import low_views, with_common_scales
from tuner.multiview.fingerprint import fingerprint
from tuner.multiview.held_out import fit_output, predict_test_cells
from tuner.multiview.history import History
from tuner.multiview.latent.explanation import Explanation, explain
from tuner.multiview.memory import require_memory
from tuner.multiview.model import Model
from tuner.multiview.plan import Plan, make_plan
from tuner.multiview.rules.planning import plan_rules
from tuner.multiview.scale_choice import choose_scales, with_one_scale_a_series
from tuner.multiview.series.dependence import rows_are_related
from tuner.multiview.series.spikes import Spikes
from tuner.multiview.settings import FitSettings
from tuner.multiview.size_factors import SizeFactors, find_size_factors, without_sizes
from tuner.multiview.stages.convex.fitted import ConvexBlocks
from tuner.multiview.summary import model_facts, tuning_facts
from tuner.multiview.threads import threads_for, using_cores
from tuner.multiview.tuning import tune
from tuner.multiview.validation.errors import HeldOutPredictions, errors_by_view
from tuner.multiview.validation.splitter import Split
from tuner.multiview.validation.weights import hole_weights
from tuner.runtime.progress import showing_progress
from tuner.runtime.system import return_freed_memory
from tuner.views import Frames
from tuner.workers import local_workers


@dataclass(frozen=True)
class Fit:
    model: Model
    data: Data  # in the user's units
    convex: ConvexBlocks
    held_out: HeldOutPredictions
    explanation: Explanation | None  # the factors that `auto` reports
    summary: dict[str, Any]
    size_factors: list[SizeFactors]  # what was taken out before the explanation

    @property
    def scaled(self) -> Data:
        return self.model.encoding.to_model(self.data)


def fit_views(frames: Frames, encoding: Encoding, settings: FitSettings) -> Fit:
    encoding = encoding.using_past_only() if settings.past_only else encoding
    data, low = encoding.encode(frames), low_views(settings.missing, encoding)
    digests, data = data.digests(), data.compact()
    require_memory(data)
    if data.panel and not rows_are_related(data.panel, data.values):
        data = replace(data, panel=None)
    spikes = Spikes.learned_from(data, data.panel) if data.panel else None
    data = spikes.set_aside(data) if spikes else data
    plan = make_plan(data, settings)
    planned = plan_rules(frames, encoding, data, settings.rules, formulas=plan.extras)
    data = planned.rule_set.attached(encoding, frames, data) if planned.rule_set else data
    sizes = find_size_factors(data, encoding, settings.size_factors)
    with _resources(data, settings):
        # Choose everything on held-out cells, without the test cells.
        split = plan.splitter.split(data)
        tuning_encoding = _encoding_for_tuning(encoding, data, split, plan, settings)
        weights = hole_weights(split.sample, data.holes[split.rows])
        folds = plan.splitter.folds(tuning_encoding.to_model(split.sample), weights if plan.extras else None)
        tuned = tune(plan, folds, fingerprint(digests, tuning_encoding, split, folds, settings))
        output, held_out = fit_output(tuned, tuning_encoding, split, weights, plan.extras, planned.rule_set)
        summary = tuning_facts(plan, planned, tuned, errors_by_view(split.sample, held_out), weights)
        held_out = held_out.in_rows(np.arange(len(data.values))[split.rows])

        if split.test_mask.any():
            pipeline = tuned.refit(tuning_encoding.to_model(split.known))[0]
            model = Model(settings.model, pipeline, output, history=History.of(split.known))
            summary["test"] = errors_by_view(data, predict_test_cells(model, data, split, weights))
        del split, folds  # frees their copies of the data

        # Refit on every cell.
        encoding = encoding.modelled_like(tuning_encoding)
        scaled = encoding.to_model(data)
        pipeline, blocks = tuned.refit(scaled)
        del tuned
        selection = Selection.fit(scaled, low) if low or data.limits is not None else None
        model = Model(
            settings.model, pipeline, replace(output, encoding=encoding), selection, History.of(data), spikes
        )
        explanation = explain(without_sizes(scaled, data, sizes)) if plan.extras or sizes else None
    summary = model_facts(summary | blocks.facts, model, frames, data, held_out, low, explanation, sizes)
    return Fit(model, data, blocks, held_out, explanation, summary, sizes)


def _encoding_for_tuning(
    encoding: Encoding, data: Data, split: Split, plan: Plan, settings: FitSettings
) -> Encoding:
    """With the domains and scales that the cells outside the test suggest.

    Overwrites the stand-ins of the censored cells in `data` and `split`, since those came from all cells.
    """
    if split.test_mask.any():
        encoding = encoding.as_shown_by(split.known, settings.kinds)
        for each in (data, split.known, split.sample):
            encoding.set_stand_ins(each)
    encoding = (
        choose_scales(encoding, split.sample, plan.splitter) if plan.extras else encoding.with_scales({})
    )
    encoding = with_one_scale_a_series(encoding, split.sample) if plan.extras else encoding
    return with_common_scales(encoding, split.sample, low_views(settings.missing, encoding))


@contextmanager
def _resources(data: Data, settings: FitSettings) -> Iterator[None]:
    cores = local_workers(settings.search.n_jobs, settings.search.scheduler)
    with threads_for(data.values.size), using_cores(cores), showing_progress(settings.search.progress):
        yield
    return_freed_memory()
