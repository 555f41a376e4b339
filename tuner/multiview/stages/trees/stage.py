"""What the stages of trees share: the columns that are worth their cost, their inputs, and their saved form."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from tuner.multiview.arrays import Array, moments, stored_as
from tuner.multiview.columns.matrix import Group
from tuner.multiview.stages.stage import Context, OutOfFold, Stage, TunedStage
from tuner.multiview.stages.trees.packed import Trees
from tuner.multiview.threads import threads_for

# These bound the cost, which grows with columns × rows × inputs.
MOST_ROWS = 3000
_MOST_INPUTS = 32
_MOST_COLUMNS = 200  # in a group
_MOST_LEVELS = 30
_FEWEST_CELLS = 40  # with fewer, a gain cannot be told from chance
_PROBED_COLUMNS = 6  # of a group with over twice as many
_LEAST_GAIN = 0.008  # of the squared error on those, beyond what the earlier stages leave


@dataclass(frozen=True)
class Grown:
    """Trees for some of the user's columns, and the predictions of the held-out cells."""

    trees: dict[tuple[int, int], list[Trees]]  # by the first and the end of each one's matrix columns
    held_out: Array


@dataclass(frozen=True)
class TreeStage(Stage):
    """A column's prediction is the sum of its trees, in standardised units."""

    centre: Array
    scale: Array
    targets: Array  # for each column with trees: the first and the end of its matrix columns
    roots: Array  # those columns × trees
    features: Array
    thresholds: Array
    links: Array
    values: Array

    inputs: ClassVar[tuple[str, ...]] = ("blend",)
    stored = stored_as("centre", "scale", "targets", "roots", "features", "thresholds", "links", "values")

    @classmethod
    @abstractmethod
    def grow(
        cls, context: Context, blend: OutOfFold, targets: list[slice], centre: Array, scale: Array
    ) -> Grown: ...

    @classmethod
    def tune(cls, context: Context, inputs: Mapping[str, OutOfFold]) -> TunedStage | None:
        blend = inputs["blend"]
        centre, scale = moments(context.screen.inliers.values)
        with threads_for(0):
            groups = context.folds.data.layout.groups
            targets = [
                span for group in groups for span in cls._worth_growing(context, blend, group, centre, scale)
            ]
            if not targets:
                return None
            grown = cls.grow(context, blend, targets, centre, scale)
        stage = cls.of(grown.trees, centre, scale)
        return TunedStage(OutOfFold(grown.held_out), lambda data, start: stage, {"used": True})

    @classmethod
    def _worth_growing(
        cls, context: Context, blend: OutOfFold, group: Group, centre: Array, scale: Array
    ) -> list[slice]:
        folds, cells = context.folds, context.folds.cells
        counts = np.bincount(cells.columns, minlength=len(centre))
        spans = [
            span
            for span in folds.data.layout.spans
            if group.columns[span.start]
            and counts[span.start] >= _FEWEST_CELLS
            and span.stop - span.start <= _MOST_LEVELS
        ]
        if len(spans) <= 2 * _PROBED_COLUMNS or len(spans) > _MOST_COLUMNS:
            return spans if len(spans) <= _MOST_COLUMNS else []
        probed = [spans[index] for index in np.linspace(0, len(spans) - 1, _PROBED_COLUMNS).astype(int)]
        chosen = np.isin(cells.columns, np.r_[tuple(probed)]) & context.screen.inlier_mask
        unit, so_far = context.scorer.unit[cells.columns], context.best_so_far
        change = ((cls.grow(context, blend, probed, centre, scale).held_out - so_far) / unit)[chosen]
        left = ((cells.truth - so_far) / unit)[chosen]
        gain = max(change @ left, 0) ** 2 / ((change @ change) * (left @ left) + 1e-300)
        return spans if gain > _LEAST_GAIN else []

    @classmethod
    def of(cls, trees: dict[tuple[int, int], list[Trees]], centre: Array, scale: Array) -> Self:
        packed = Trees.joined([part for each in trees.values() for part in each])
        parts = packed.features, packed.thresholds, packed.links, packed.values
        return cls(centre, scale, np.array(list(trees)), packed.roots.reshape(len(trees), -1), *parts)

    def sum_of_trees(self, index: int, rows: Array) -> Array:
        first, end = self.targets[index]
        trees = Trees(self.roots[index], self.features, self.thresholds, self.links, self.values)
        return trees.summed(rows, end - first)


def best_inputs(rows: Array, targets: Array, own: slice) -> Array:
    """The other matrix columns, or in a wide table those most correlated with the targets."""
    others = np.delete(np.arange(rows.shape[1]), own)
    if len(others) <= _MOST_INPUTS:
        return others
    strength = np.abs((targets - targets.mean(axis=0)).T @ rows).max(axis=0) / (rows.std(axis=0) + 0.1)
    return others[np.argsort(-strength[others], kind="stable")[:_MOST_INPUTS]]
