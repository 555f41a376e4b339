"""The kernel pass as a stage."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from tuner.engine.study import Task
from tuner.multiview.arrays import Array, stored_as
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.matrix import Data
from tuner.multiview.stages.kernel.objective import SPACE, KernelObjective
from tuner.multiview.stages.kernel.regression import MOST_INPUTS, ColumnFit, Examples, as_inputs, similarity
from tuner.multiview.stages.stage import Context, OutOfFold, Stage, TunedStage
from tuner.space.points import point_count

_HOLES_AT_ONCE = 500  # their similarities stay in the cache


@dataclass(frozen=True)
class Kernel(Stage):
    """The last four fields have a row for each corrected column. Unused inputs have the weight zero."""

    centre: Array
    scale: Array
    landmarks: Array
    columns: Array
    input_columns: Array
    weights: Array
    coefficients: Array

    name = "kernel"
    inputs = ("blend",)
    stored = stored_as(
        "centre", "scale", "landmarks", "columns", "weights", "coefficients", inputs="input_columns"
    )

    @staticmethod
    def suits(data: Data) -> bool:
        """A held-out cell is scored by a fit to all the others, which would include the rest of its run."""
        return not (data.panel and data.panel.has_runs(~data.observed))

    @classmethod
    def tune(cls, context: Context, inputs: Mapping[str, OutOfFold]) -> TunedStage | None:
        folds, screen, blend = context.folds, context.screen, inputs["blend"]
        completed = ((screen.training(fold, screen.cut), each) for fold, each in enumerate(blend.matrices))
        residuals = folds.cells.truth - blend.values
        examples = Examples(screen.inliers, completed, folds.held_out, residuals, screen.inlier_mask)
        if not len(examples.columns):
            return None
        objective = KernelObjective(examples, context.scorer)
        trials = context.run_study(cls.name, Task(objective, SPACE, default_trials=int(point_count(SPACE))))
        if not (fits := objective.fits_that_pay(trials)):
            return None
        corrected = blend.values.copy()
        for fit in fits:
            corrected[fit.cells] += fit.corrections
        labels = folds.data.layout.probabilities[folds.cells.columns]
        corrected[labels] = np.clip(corrected[labels], 0, 1)
        kernel = cls.of(examples, fits)
        return TunedStage(OutOfFold(corrected), lambda data, start: kernel, {"used": True})

    @classmethod
    def of(cls, examples: Examples, fits: list[ColumnFit]) -> Self:
        def padded(vectors: list[Array]) -> Array:
            return np.array([np.pad(vector, (0, MOST_INPUTS - len(vector))) for vector in vectors])

        return cls(
            examples.centre,
            examples.scale,
            examples.landmarks,
            np.array([fit.column for fit in fits]),
            padded([fit.inputs for fit in fits]),
            padded([fit.weights for fit in fits]),
            np.array([fit.coefficients for fit in fits]),
        )

    def predict(self, data: Data, cells: Cells, inputs: Mapping[str, Array]) -> Array:
        predicted = data.completed(cells, inputs["blend"])
        rows = as_inputs(data, predicted, self.centre, self.scale)
        for column, chosen, weights, coefficients in zip(
            self.columns, self.input_columns, self.weights, self.coefficients.astype(np.float32), strict=True
        ):
            holes, landmarks = np.flatnonzero(~data.observed[:, column]), self.landmarks[:, chosen] * weights
            for start in range(0, len(holes), _HOLES_AT_ONCE):
                chunk = holes[start : start + _HOLES_AT_ONCE]
                points = rows[np.ix_(chunk, chosen)] * weights
                predicted[chunk, column] += similarity(points, landmarks) @ coefficients
        return predicted[cells.index]
