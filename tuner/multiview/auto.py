"""`auto`: the stages that follow the convex model, each tuned on the same folds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tuner.engine.study import Search
from tuner.multiview.arrays import Array
from tuner.multiview.columns.matrix import Data
from tuner.multiview.model import Refinement
from tuner.multiview.stages.blend import Blend
from tuner.multiview.stages.covariance import Covariance
from tuner.multiview.stages.factors import FactorModel
from tuner.multiview.stages.kernel.stage import Kernel
from tuner.multiview.stages.probabilities import Probabilities
from tuner.multiview.stages.screen import Cut, OutlierScreen
from tuner.multiview.stages.stack import Stack
from tuner.multiview.stages.stage import Stage, Upstream
from tuner.multiview.stages.trees.boosting import Boosting
from tuner.multiview.stages.trees.forest import Forest
from tuner.multiview.uncertainty.outliers import robust_spreads, set_aside
from tuner.multiview.validation.folds import Validation
from tuner.multiview.validation.matrices import FoldMatrices
from tuner.space import Params

# The blend and the stack each mix all that comes before them. Saved models rely on this order.
STAGES: list[type[Stage]] = [Covariance, FactorModel, Blend, Kernel, Forest, Boosting, Stack, Probabilities]

_WORTH_WORKERS = 500_000  # cells; below this, a stage's few trials take less time than starting workers
_STAGES_VERSION = 3  # is in the names of the stages' studies; raise it when their trials' values change
_LEAST_GAIN = 0.002  # of the blend's loss, for which the convex model is worth solving closely on large data


@dataclass(frozen=True)
class TunedAuto:
    # Each fold's predictions: the last stage's in its held-out cells, and the blend's elsewhere.
    folds: FoldMatrices
    facts: dict[str, dict[str, Any]]  # by stage, for the summary
    outlier_cut: Cut
    refits: list[Callable[[Data, Array], Stage]]

    def refit(self, data: Data, convex: Array) -> Refinement:
        """`convex` is the convex model's prediction of `data`."""
        limits = (
            self.outlier_cut * robust_spreads(data) if self.outlier_cut else np.full(convex.shape[1], np.inf)
        )
        screened = set_aside(data, convex, limits)
        return Refinement(limits, [refit(screened, convex) for refit in self.refits])


def _after_the_convex_model(
    validation: Validation, convex: FoldMatrices, search: Search, settings: dict[str, Any]
) -> Upstream:
    """`convex` has its prediction of each fold, and `settings` all that decided it."""
    if validation.data.values.size < _WORTH_WORKERS:
        search = replace(search, n_jobs=1, isolate=False, scheduler=None, trial_timeout=None)
    screen, settings = OutlierScreen.of(validation, convex), settings | {"stages": _STAGES_VERSION}
    return Upstream(validation, search, settings, screen, {}, {}).with_stage("convex", convex)


def _suitable(stages: list[type[Stage]], validation: Validation) -> list[type[Stage]]:
    return [stage for stage in stages if stage.suits(*validation.data.values.shape)]


def pilot_stages(
    validation: Validation, convex: FoldMatrices, search: Search, settings: dict[str, Any]
) -> tuple[dict[str, Params], bool]:
    """The settings of the stages before the blend, and whether the convex model does more for it than start them."""
    upstream, stages = (
        _after_the_convex_model(validation, convex, search, settings),
        STAGES[: STAGES.index(Blend)],
    )
    for stage in _suitable(stages, validation):
        upstream = stage.tune(upstream).upstream
    others = {name: folds for name, folds in upstream.predictions.items() if name != "convex"}
    with_it, without = (
        validation.scorer.score(validation.cells, Blend.tune(each).upstream.held_out[Blend.name])
        for each in (upstream, replace(upstream, predictions=others))
    )
    chosen = {
        stage.name: upstream.settings[stage.name] for stage in stages if stage.name in upstream.settings
    }
    return chosen, upstream.screen.cut is not None or with_it < without * (1 - _LEAST_GAIN)


def tune_auto(
    validation: Validation,
    convex: FoldMatrices,
    search: Search,
    settings: dict[str, Any],
    piloted: dict[str, Params],
) -> TunedAuto:
    upstream = _after_the_convex_model(validation, convex, search, settings | piloted)
    if piloted:
        screen = replace(upstream.screen, cuts=(next(iter(piloted.values()))["cut"],))
        upstream = replace(upstream, piloted=piloted, screen=screen)
    facts: dict[str, Any] = {
        "convex": {"view_losses": validation.relative_losses(upstream.held_out["convex"])}
    }
    refits = []
    for stage in _suitable(STAGES, validation):
        tuned = stage.tune(upstream)
        upstream = tuned.upstream
        if tuned.facts is not None:
            predicted = upstream.held_out[stage.name if tuned.refit else "blend"]
            facts[stage.name] = {"view_losses": validation.relative_losses(predicted), **tuned.facts}
        if tuned.refit:
            refits.append(tuned.refit)
    *_, final = upstream.held_out.values()
    folds = FoldMatrices()
    for fold, (cells, blend) in enumerate(zip(validation.folds, upstream.predictions["blend"], strict=True)):
        matrix = blend.copy()
        matrix[cells.rows, cells.columns] = final[validation.fold_of_cells == fold]
        folds.append(validation.data.layout.as_probabilities(matrix))
    return TunedAuto(folds, facts, upstream.screen.cut, refits)
