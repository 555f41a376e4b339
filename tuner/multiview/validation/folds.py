"""The held-out cells that every stage is tuned and scored on."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from tuner.multiview.arrays import Array, moments
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.matrix import Data
from tuner.multiview.validation.holdout import HoldOut
from tuner.multiview.validation.proxies import find_proxies, pattern_weights, patterns
from tuner.multiview.validation.runs import gap_kinds, gap_weights


def weights_of(cells: Cells, data: Data, sample_weight: Array | None) -> Array:
    """`sample_weight` is (n_samples, the user's columns), and None means ones."""
    if sample_weight is None:
        return np.ones(len(cells.rows), np.float32)
    return sample_weight[cells.rows, data.layout.source[cells.columns]]


@dataclass(frozen=True)
class HeldOutCells(Cells):
    """All fields are (n_cells,)."""

    truth: Array
    baseline: Array  # the mean of the rest of the column
    sample_weight: Array  # how much the cell resembles the real holes

    @classmethod
    def of(
        cls, data: Data, mask: Array, sample_weight: Array | None = None, hidden: Array | None = None
    ) -> Self:
        """`hidden` marks all cells that a fit did not see, if those are more than `mask`."""
        rows, columns = np.nonzero(mask)
        means = moments(data.without(mask if hidden is None else hidden).values)[0]
        weights = weights_of(Cells(rows, columns), data, sample_weight)
        truth = data.values[rows, columns].astype(np.float64)
        return cls(rows.astype(np.int32), columns.astype(np.int32), truth, means[columns], weights)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def subset(self, chosen: Array) -> Self:
        return type(self)(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @property
    def weights_within_columns(self) -> Array:
        means = np.bincount(self.columns, self.sample_weight) / np.maximum(np.bincount(self.columns), 1)
        return self.sample_weight / means[self.columns]


@dataclass(frozen=True)
class Folds:
    data: Data
    held_out: list[HeldOutCells]  # the scored cells of each fold
    hold_out: HoldOut
    fold_ids: list[int]  # each fold's number in `hold_out`
    n_splits: int  # the folds that `hold_out` has, of which large data uses only some

    def __len__(self) -> int:
        return len(self.held_out)

    @cached_property
    def training_share(self) -> float:
        """Of the observed cells, which a fold trains on."""
        if not self.hold_out.copies:
            return 1 - 1 / self.n_splits
        n_hidden = np.mean([np.count_nonzero(self.hidden(fold)) for fold in range(len(self))])
        return max(1 - float(n_hidden) / np.count_nonzero(self.data.observed), 0.01)

    def hidden(self, fold: int) -> Array:
        """A mask of the cells that the fold does not train on, scored or not."""
        return self.hold_out.hidden(self.fold_ids[fold])

    def copied(self, fold: int) -> Array:
        """Those of them that it hides as part of a real row's pattern of holes."""
        return self.hold_out.copied(self.fold_ids[fold])

    def training(self, fold: int) -> Data:
        return self.data.without(self.hidden(fold))

    @cached_property
    def cells(self) -> HeldOutCells:
        """Those of all folds, fold after fold. Out-of-fold predictions come in this order."""
        return HeldOutCells.joined(self.held_out)

    @property
    def fold_of_cells(self) -> Array:
        return np.repeat(np.arange(len(self), dtype=np.int8), [len(cells.rows) for cells in self.held_out])

    def pick(self, matrices: Iterable[Array]) -> Array:
        """The predictions of `cells`, out of each fold's matrix."""
        return np.concatenate([cells.pick(each) for cells, each in zip(self.held_out, matrices, strict=True)])

    @cached_property
    def lacked_view(self) -> Array:
        """For each of `cells`, whether its sample had nothing else of that view in the fold."""
        view = self.data.layout.view
        lacked = [self.training(k).lacks_view()[c.rows, view[c.columns]] for k, c in enumerate(self.held_out)]
        return np.concatenate(lacked)

    @cached_property
    def proxies(self) -> tuple[Array, Array]:
        return find_proxies(self.data)

    @cached_property
    def pattern_weights(self) -> Array:
        """For each of `cells`, how much its row or its gap, as its fold had it, resembles those of the real holes."""
        if panel := self.data.panel:
            kinds = self.pick(gap_kinds(self.training(fold), panel) for fold in range(len(self))).astype(int)
            return gap_weights(gap_kinds(self.data, panel)[self.data.holes], kinds, self.cells.columns)
        found = [
            patterns(self.training(k).observed, *cells.index, *self.proxies)
            for k, cells in enumerate(self.held_out)
        ]
        return pattern_weights(self.data, np.concatenate(found), *self.proxies)
