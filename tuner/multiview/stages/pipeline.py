"""The stages in their order: tuning them, refitting them, and predicting with them."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from tuner.multiview.arrays import Array
from tuner.multiview.columns.cells import cells_where
from tuner.multiview.columns.matrix import Data
from tuner.multiview.stages.blend import Blend
from tuner.multiview.stages.convex.fitted import ConvexBlocks
from tuner.multiview.stages.convex.stage import Convex
from tuner.multiview.stages.covariance import Covariance
from tuner.multiview.stages.factors import FactorModel
from tuner.multiview.stages.kernel.stage import Kernel
from tuner.multiview.stages.probabilities import Probabilities
from tuner.multiview.stages.related.rows import Related
from tuner.multiview.stages.related.trees import RelatedTrees
from tuner.multiview.stages.related.wide import WideRows
from tuner.multiview.stages.stack import Stack
from tuner.multiview.stages.stage import Context, Stage
from tuner.multiview.stages.tensor import Tensor
from tuner.multiview.stages.trees.boosting import Boosting
from tuner.multiview.stages.trees.forest import Forest
from tuner.multiview.uncertainty.outliers import set_aside
from tuner.multiview.validation.objective import FoldMatrices

# Each comes after its inputs. The last that a fit uses gives the model's prediction.
STAGES: list[type[Stage]] = [
    Convex,
    Covariance,
    FactorModel,
    Blend,
    Kernel,
    Forest,
    Boosting,
    WideRows,
    Related,
    Tensor,
    RelatedTrees,
    Stack,
    Probabilities,
]


@dataclass(frozen=True)
class Pipeline:
    """Fitted stages. The first resists outliers, so cells that lie far from it are hidden from the others."""

    stages: list[Stage]
    outlier_limits: Array  # (n_columns,): how far

    @property
    def related(self) -> Related | None:
        return next((stage for stage in self.stages if isinstance(stage, Related)), None)

    @property
    def reads_other_rows(self) -> bool:
        return any(stage.reads_other_rows for stage in self.stages)

    def predict(self, data: Data) -> Array:
        """The matrix with its holes predicted, on the model's scale."""
        first, *later = self.stages
        everywhere = cells_where(np.ones_like(data.observed))
        expected = first.predict(data, everywhere, {}).reshape(data.values.shape)
        inliers = set_aside(data, expected, self.outlier_limits)
        cells = cells_where(~inliers.observed)
        predictions = {first.name: expected[cells.index]}
        for stage in later:
            given = data if stage.reads_other_rows else inliers
            predictions[stage.name] = stage.predict(given, cells, stage.inputs_among(predictions))
        completed = data.layout.as_probabilities(data.completed(cells, predictions[self.stages[-1].name]))
        return np.where(data.observed, data.values, completed)


@dataclass(frozen=True)
class TunedPipeline:
    context: Context  # after the last stage
    facts: dict[str, dict[str, Any]]  # by stage, for the summary

    def fold_matrices(self) -> FoldMatrices:
        """Each fold's completed matrix, with the last stage's predictions in its held-out cells."""
        folds, stages = self.context.folds, list(self.context.out_of_fold.values())
        bases = next(each.matrices for each in reversed(stages) if len(each.matrices))
        matrices = FoldMatrices()
        for fold, (cells, base) in enumerate(zip(folds.held_out, bases, strict=True)):
            matrix = base.copy()
            matrix[cells.index] = stages[-1].values[folds.fold_of_cells == fold]
            matrices.append(folds.data.layout.as_probabilities(matrix))
        return matrices

    def refit(self, data: Data) -> tuple[Pipeline, ConvexBlocks]:
        """Also returns the convex model's fit of these samples."""
        tuned = self.context.tuned
        convex = cast(Convex, tuned[Convex.name].refit(data, None))
        blocks = cast(ConvexBlocks, convex.blocks)
        expected, limits = blocks.predictions(), self.context.screen.limits(data)
        inliers = set_aside(data, expected, limits)
        later = [
            tuned[stage.name].refit(data if stage.reads_other_rows else inliers, expected)
            for stage in STAGES[1:]
            if stage.name in tuned
        ]
        return Pipeline([replace(convex, blocks=None), *later], limits), blocks


def tune_stages(stages: list[type[Stage]], context: Context) -> TunedPipeline:
    facts = {}
    for stage in (stage for stage in stages if stage.suits(context.folds.data)):
        inputs = stage.inputs_among(context.out_of_fold)
        if tuned := stage.tune(context, inputs):
            context = context.after(stage.name, tuned)
            values, own = tuned.out_of_fold.values, tuned.facts
        else:
            values, own = inputs[stage.inputs[0]].values, {"used": False}
        facts[stage.name] = {"view_losses": context.scorer.relative_losses(values), **own}
    return TunedPipeline(context, facts)
