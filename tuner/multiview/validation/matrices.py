"""Each fold's matrix of predictions, and the objectives that make them."""

import math
import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import optuna

from tuner.multiview.arrays import LARGE_CELLS, Array
from tuner.multiview.validation.folds import Validation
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

    def __init__(self, validation: Validation) -> None:
        self.validation = validation
        self._best: tuple[float, Params | None, FoldMatrices] = math.inf, None, FoldMatrices()

    @abstractmethod
    def predict(self, fold: int, params: Params, trial: optuna.Trial | None) -> Array: ...

    def __call__(self, params: Params, trial: optuna.Trial) -> float:
        matrices = FoldMatrices()

        def held_out(fold: int) -> Array:
            matrices.append(matrix := self.predict(fold, params, trial))
            return self.validation.folds[fold].pick(matrix)

        value = self.validation.score(held_out, trial)
        if value < self._best[0]:
            self._best = value, dict(params), matrices
        return value

    def matrices(self, params: Params) -> FoldMatrices:
        (_, best, kept), self._best = self._best, (math.inf, None, FoldMatrices())
        if best == params:
            return kept
        return FoldMatrices(self.predict(fold, params, None) for fold in range(len(self.validation.folds)))
