"""The folds that every trial is scored on."""

import numpy as np

from tuner.errors import InputError
from tuner.multiview.data import Data
from tuner.multiview.holdout import assign_folds
from tuner.multiview.scoring import Cells, Scorer

_DEFAULT_FOLDS = 5
_ENOUGH_CELLS = 30_000  # in every view; more folds would cost time and change no choice


class Validation:
    """`n_folds=None` splits in five, and uses only as many of the five as large data needs."""

    def __init__(self, data: Data, n_folds: int | None, seed: int) -> None:
        self.data, self.scorer = data, Scorer(data)
        self.n_splits = n_folds or _DEFAULT_FOLDS
        assignment = assign_folds(data, self.n_splits, seed)
        self.folds: list[Cells] = []
        counts = np.zeros(len(data.layout.names))
        for fold in range(self.n_splits):
            if (held_out := assignment == fold).any() and (n_folds or counts.min() < _ENOUGH_CELLS):
                self.folds.append(Cells.of(data, held_out))
                counts += np.bincount(data.layout.view[self.folds[-1].columns], minlength=len(counts))
        if not self.folds:
            raise InputError(f"too few observed cells to hold any out, in {len(data.values)} samples")
        self.baselines = np.array([self.scorer.view_losses(cells, cells.baseline) for cells in self.folds])
        self.shares = self.scorer.shares(self.baselines.sum(axis=0))

    @property
    def cells(self) -> Cells:
        return Cells.joined(self.folds)

    def training(self, fold: int) -> Data:
        values = self.data.values.copy()
        values[self.folds[fold].rows, self.folds[fold].columns] = np.nan
        return Data(values, self.data.layout)
