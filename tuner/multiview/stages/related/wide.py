"""The same model for a wide table, with a column a year: each row is a group, and its columns are the times."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from tuner.multiview.arrays import Array, moments, stored_as
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.matrix import Data
from tuner.multiview.columns.panel import Panel
from tuner.multiview.series.model import SeriesModel
from tuner.multiview.series.structure import Structure, find_structure
from tuner.multiview.stages.related.base import SeriesStage
from tuner.multiview.stages.stage import Context, OutOfFold, TunedStage
from tuner.multiview.threads import in_threads, threads_for

_LINE_ROUNDS, _MODEL_ROUNDS = 2, 4
_MOST_CELLS = 100_000  # from which the times' means are learned


@dataclass(frozen=True)
class WideRows(SeriesStage):
    """Its `centre` is (n_times, n_series): what all rows have in common at each time."""

    columns: Array  # (n_times, n_series)
    times: Array

    name = "wide_series"
    inputs = ("blend",)  # for the other columns
    stored = SeriesStage.stored | stored_as("columns", "times")

    @staticmethod
    def suits(data: Data) -> bool:
        return bool(data.layout.wide_series)

    @classmethod
    def tune(cls, context: Context, inputs: Mapping[str, OutOfFold]) -> TunedStage:
        folds, blends = context.folds, inputs["blend"].matrices
        series = folds.data.layout.wide_series
        times = np.array(Counter(tuple(each.times) for each in series).most_common(1)[0][0])
        columns = np.column_stack([each.columns for each in series if np.array_equal(each.times, times)])

        def predict_fold(fold: int) -> Array:
            training, cells = folds.training(fold), folds.held_out[fold]
            stage = cls.fit(structure, columns, times, training)
            return stage.predict(training, cells, {"blend": cells.pick(blends[fold])})

        with threads_for(0):
            cube = _cube(folds.data, columns)
            structure = find_structure(*_long(times, cube, *_centre_and_scale(cube)))
            structure = replace(structure, uses_other_groups=False)
            predicted = list(in_threads(partial(predict_fold, fold) for fold in range(len(folds))))
        return TunedStage(
            OutOfFold(np.concatenate(predicted)), lambda data, start: cls.fit(structure, columns, times, data)
        )

    @classmethod
    def fit(cls, structure: Structure, columns: Array, times: Array, data: Data) -> Self:
        cube = _cube(data, columns)
        centre, scale = _centre_and_scale(cube)
        model = SeriesModel.fit(structure, *_long(times, cube, centre, scale))
        stage = cls(centre, scale, **cls.fields_of(model), columns=columns, times=times)
        for _ in range(_MODEL_ROUNDS):  # a time's mean must not depend on which rows have it
            stage = replace(stage, centre=stage._completed(cube).mean(axis=0))
        model = SeriesModel.fit(structure, *_long(times, cube, stage.centre, scale))
        return replace(stage, **cls.fields_of(model))

    def predict(self, data: Data, cells: Cells, inputs: Mapping[str, Array]) -> Array:
        predicted = data.completed(cells, inputs["blend"])
        predicted[:, self.columns] = self._completed(data.values[:, self.columns])
        return predicted[cells.index]

    def _completed(self, cube: Array) -> Array:
        means = self.model.predict(*_long(self.times, cube, self.centre, self.scale))[0]
        return np.where(np.isnan(cube), means.reshape(cube.shape) * self.scale + self.centre, cube)


def _cube(data: Data, columns: Array) -> Array:
    """(n_rows, n_times, n_series), of enough rows to fit."""
    return data.values[:: 1 + len(data.values) * columns.size // _MOST_CELLS][:, columns].astype(np.float64)


def _centre_and_scale(cube: Array) -> tuple[Array, Array]:
    """The times' means, with straight lines through each row's gaps; and each series' deviation around them."""
    centre = np.zeros(cube.shape[1:])
    for series in range(cube.shape[2]):
        for _ in range(_LINE_ROUNDS):
            residuals = pd.DataFrame((cube - centre)[..., series].T).interpolate(limit_direction="both")
            centre[:, series] += residuals.mean(axis=1).fillna(0)
    return centre, moments((cube - centre).reshape(-1, cube.shape[2]))[1]


def _long(times: Array, cube: Array, centre: Array, scale: Array) -> tuple[Panel, Array]:
    panel = Panel(np.repeat(np.arange(len(cube)), len(times)), np.tile(times, len(cube)))
    return panel, ((cube - centre) / scale).reshape(-1, cube.shape[2])
