"""The kernel pass as a stage."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from tuner.engine.study import Task
from tuner.multiview.arrays import Array
from tuner.multiview.columns.matrix import Data
from tuner.multiview.stages.kernel.objective import SPACE, KernelObjective
from tuner.multiview.stages.kernel.regression import MOST_INPUTS, ColumnFit, Examples, as_inputs, similarity
from tuner.multiview.stages.stage import Stage, TunedStage, Upstream
from tuner.space.points import point_count

_HOLES_AT_ONCE = 500  # their similarities stay in the cache


@dataclass(frozen=True)
class Kernel(Stage):
    """The last four fields have a row for each corrected column. Unused inputs have the weight zero."""

    centre: Array
    scale: Array
    landmarks: Array
    columns: Array
    inputs: Array
    weights: Array
    coefficients: Array

    name = "kernel"
    stored: ClassVar = {
        "centre": "centre",
        "scale": "scale",
        "landmarks": "landmarks",
        "columns": "columns",
        "inputs": "inputs",
        "weights": "weights",
        "coefficients": "coefficients",
    }

    @classmethod
    def tune(cls, upstream: Upstream) -> TunedStage:
        examples, fits, held_out = _examples(upstream), [], upstream.held_out["blend"].copy()
        if len(examples.columns):
            objective = KernelObjective(examples, upstream.validation.scorer)
            trials = upstream.run_study(
                cls.name, Task(objective, SPACE, default_trials=int(point_count(SPACE)))
            )
            fits = objective.fits_that_pay(trials)
            for fit in fits:
                held_out[fit.cells] += fit.corrections
            labels = upstream.validation.data.layout.probabilities[upstream.validation.cells.columns]
            held_out[labels] = np.clip(held_out[labels], 0, 1)
        if not fits:
            return TunedStage(upstream, {"used": False}, None)
        kernel = cls.of(examples, fits)
        return TunedStage(
            upstream.with_held_out(cls.name, held_out), {"used": True}, lambda data, convex: kernel
        )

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

    def predict(self, data: Data, earlier: Mapping[str, Array]) -> Array:
        predicted = earlier["blend"].copy()
        rows = as_inputs(data, predicted, self.centre, self.scale)
        for column, inputs, weights, coefficients in zip(
            self.columns, self.inputs, self.weights, self.coefficients.astype(np.float32), strict=True
        ):
            holes, landmarks = np.flatnonzero(~data.observed[:, column]), self.landmarks[:, inputs] * weights
            for start in range(0, len(holes), _HOLES_AT_ONCE):
                chunk = holes[start : start + _HOLES_AT_ONCE]
                points = rows[np.ix_(chunk, inputs)] * weights
                predicted[chunk, column] += similarity(points, landmarks) @ coefficients
        return predicted


def _examples(upstream: Upstream) -> Examples:
    validation, screen, blends = upstream.validation, upstream.screen, upstream.predictions["blend"]

    return Examples(
        upstream.trusted_data,
        ((screen.training(fold, screen.cut), blend) for fold, blend in enumerate(blends)),
        validation.folds,
        validation.cells.truth - upstream.held_out["blend"],
        upstream.trusted,
    )
