"""Each fold's matrix of predictions, and the objectives that make them."""

import math
import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import optuna

from tuner.multiview.arrays import LARGE_CELLS, Array
from tuner.multiview.validation.scoring import FoldScorer
from tuner.space import Params


class FoldMatrices:
    """Large ones wait in temporary files, so that memory does not grow with folds × stages. None may be written to."""

    def __init__(self, matrices: Iterable[Array] = ()) -> None:
        self._items: list[Array | _OnDisk] = []
        for matrix in matrices:
            self.append(matrix)
            del matrix  # before the next is made

    def append(self, matrix: Array) -> None:
        if matrix.size >= LARGE_CELLS:
            with suppress(OSError):  # without room on the disk, it stays in memory
                return self._items.append(_OnDisk(matrix))
        return self._items.append(matrix)

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, fold: int) -> Array:
        item = self._items[fold]
        return item.mapped() if isinstance(item, _OnDisk) else item

    def __iter__(self) -> Iterator[Array]:
        return (self[fold] for fold in range(len(self)))

    def __reduce__(self) -> tuple[Any, ...]:
        return FoldMatrices, (list(self),)


class _OnDisk:
    def __init__(self, matrix: Array) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115  (it lives as long as this object)
        weakref.finalize(self, self._file.close)
        self._dtype, self._shape = matrix.dtype, matrix.shape
        np.ascontiguousarray(matrix).tofile(self._file)
        self._file.flush()

    def mapped(self) -> Array:
        return np.asarray(np.memmap(self._file, self._dtype, "r", shape=self._shape))


class FoldObjective(ABC):
    """The held-out loss of a model. It keeps the best trial's matrices, which saves fitting them again."""

    def __init__(self, scorer: FoldScorer) -> None:
        self.scorer, self.folds = scorer, scorer.folds
        self._best: tuple[float, Params | None, FoldMatrices] = math.inf, None, FoldMatrices()

    @abstractmethod
    def predict(self, fold: int, params: Params, trial: optuna.Trial | None) -> Array: ...

    def __call__(self, params: Params, trial: optuna.Trial) -> float:
        """Reports, fold by fold, the score that it is heading for: the best trial's, times the ratio on those folds."""
        scorer, matrices, best = self.scorer, FoldMatrices(), _best_of(trial.study)
        best_losses = best.user_attrs["fold_losses"] if best else [1.0] * len(self.folds)
        losses = np.zeros((0, len(scorer.view_shares)))  # (folds so far, n_views)
        for fold, cells in enumerate(self.folds.held_out):
            matrices.append(self.predict(fold, params, trial))
            losses = np.vstack([losses, scorer.view_losses(cells, cells.pick(matrices[fold]))])
            value, done = float(losses.sum(axis=0) @ scorer.view_shares), fold + 1
            trial.set_user_attr("view_losses", scorer.by_view(losses.sum(axis=0), done))
            trial.set_user_attr("fold_losses", (losses @ scorer.view_shares).tolist())
            trial.report(value * sum(best_losses) / max(sum(best_losses[:done]), 1e-300), done)
            if done < len(self.folds) and trial.should_prune():
                raise optuna.TrialPruned
        if value < self._best[0]:
            self._best = value, dict(params), matrices
        return value

    def matrices(self, params: Params) -> FoldMatrices:
        (_, best, kept), self._best = self._best, (math.inf, None, FoldMatrices())
        if best == params:
            return kept
        return FoldMatrices(self.predict(fold, params, None) for fold in range(len(self.folds)))

    @property
    def pruner(self) -> optuna.pruners.BasePruner:
        return _ClearlyBehind(self.scorer.fold_noise, len(self.folds))


@dataclass
class _ClearlyBehind(optuna.pruners.BasePruner):
    """Drops a trial whose remaining folds are unlikely to make up its distance from the best."""

    fold_noise: float
    n_folds: int

    def prune(self, study: optuna.Study, trial: optuna.trial.FrozenTrial) -> bool:
        done, best = trial.last_step or 1, _best_of(study)
        margin = self.fold_noise * math.sqrt(1 / done - 1 / self.n_folds)
        return bool(best and best.value and trial.intermediate_values[done] > best.value * (1 + margin))


def _best_of(study: optuna.Study) -> optuna.trial.FrozenTrial | None:
    complete = study.get_trials(deepcopy=False, states=[optuna.trial.TrialState.COMPLETE])
    scored = [trial for trial in complete if "fold_losses" in trial.user_attrs]
    return min(scored, key=lambda trial: trial.value or 0, default=None)
