"""The convex model as a stage."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

import solvers
from tuner.multiview.arrays import Array
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.matrix import Data, Scaling
from tuner.multiview.stages.convex.fitted import ConvexBlocks, ConvexFit, in_units
from tuner.multiview.stages.convex.objective import ConvexObjective
from tuner.multiview.stages.convex.penalties import as_views
from tuner.multiview.stages.screen import OutlierScreen
from tuner.multiview.stages.stage import Context, OutOfFold, Stage, TunedStage

_LARGE_BASIS = 5000  # entries; from here on, six digits would cost noticeable time


@dataclass(frozen=True)
class Convex(Stage):
    """What new samples need of a solution: `solvers.Projection`'s fields, and how views are given to it."""

    centre: Array  # (n_columns,)
    scale: Array
    weights: Array  # (n_views,)
    sparse: Array  # (n_views,), infinite where a view has no sparse block
    basis: Array
    variances: Array
    intercept: Array
    mu: float
    blocks: ConvexBlocks | None = None  # of the fitted samples; not saved

    name = "convex"
    prefix = ""
    stored: ClassVar = {
        "scaling.centre": "centre",
        "scaling.scale": "scale",
        "weights": "weights",
        "sparse": "sparse",
        "projection.basis": "basis",
        "projection.variances": "variances",
        "projection.intercept": "intercept",
        "projection.mu": "mu",
    }

    @classmethod
    def tune(cls, context: Context, inputs: Mapping[str, OutOfFold]) -> TunedStage:
        search = context.convex_search
        penalties = search.penalty_space(context.folds.data)
        objective = ConvexObjective(context.scorer, penalties, search.intercept, search.trial_accuracy)
        best, facts = search.run(objective, context.fingerprint)
        out_of_fold = OutOfFold.of_matrices(context.folds, objective.matrices(best))
        starts: list[solvers.Solution] = []  # the refit without the test cells, until the last starts from it

        def refit(data: Data, _: Any) -> Stage:
            is_first = not starts
            fit = objective.refit(data, best, search.refit_accuracy, None if is_first else starts.pop())
            if is_first and search.refits_twice:
                starts.append(fit.solution)
            return cls.of(fit)

        cuts = [params["cut"] for params in context.piloted.values()][:1]
        screen = OutlierScreen.of(context.folds, out_of_fold.matrices, cuts)
        return TunedStage(out_of_fold, refit, {"search": facts}, best, screen)

    @classmethod
    def of(cls, fit: ConvexFit) -> Self:
        scaling, projection = fit.scaling, solvers.Projection.of(fit.solution)
        sparse = np.nan_to_num(np.array(fit.setting.penalties.sparse, dtype=float), nan=np.inf)
        own = projection.basis, projection.variances, projection.intercept, projection.mu
        return cls(scaling.centre, scaling.scale, np.array(fit.setting.weights), sparse, *own, fit.blocks())

    def predict(self, data: Data, cells: Cells, inputs: Mapping[str, Array]) -> Array:
        scaling = Scaling(self.centre, self.scale)
        projection = solvers.Projection(self.basis, self.variances, self.intercept, self.mu)
        sparse = [value if value < np.inf else None for value in self.sparse.tolist()]
        tolerance = 1e-6 if self.basis.size < _LARGE_BASIS and data.values.dtype == np.float64 else 1e-3
        views = projection.predict(as_views(data, scaling, self.weights.tolist()), sparse, tolerance)
        return in_units(np.hstack(views, dtype=data.values.dtype), data.layout, scaling)[cells.index]
