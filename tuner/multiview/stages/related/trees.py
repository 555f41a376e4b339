"""Trees for what the stage for related rows leaves: floors, jumps, and relations between columns that are not linear.

Each held-out cell is an example, with its row and its neighbours in time as its fold had them. The examples are split
into blocks, and each block is predicted by trees that were grown on the others. New cells get the mean of all.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from tuner.multiview.arrays import Array, by_column, standardised
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.matrix import Data
from tuner.multiview.columns.panel import Panel
from tuner.multiview.stages.stage import Context, OutOfFold
from tuner.multiview.stages.trees.forest import plan_extra_trees
from tuner.multiview.stages.trees.packed import Trees
from tuner.multiview.stages.trees.stage import MOST_ROWS, Grown, TreeStage, best_inputs
from tuner.multiview.threads import in_threads
from tuner.runtime.progress import tracked

_BLOCKS, _TREES = 4, 30  # the second in each block
_NO_NEIGHBOUR = 1e9  # in place of the time to one
_MOST_EXAMPLES = 200_000  # cells predicted at once


@dataclass(frozen=True)
class RelatedTrees(TreeStage):
    name = "related_trees"
    inputs = ("related", "blend")
    reads_other_rows = True

    @staticmethod
    def suits(data: Data) -> bool:
        return data.panel is not None

    @classmethod
    def grow(
        cls, context: Context, blend: OutOfFold, targets: list[slice], centre: Array, scale: Array
    ) -> Grown:
        folds, related, random = context.folds, context.out_of_fold["related"], np.random.default_rng(0)
        places, held_out = by_column(folds.cells.columns), related.values.copy()
        in_folds = [
            _Features(folds.training(fold), related.matrices[fold], blend.matrices[fold], centre, scale)
            for fold in range(len(folds))
        ]
        trees: dict[tuple[int, int], list[Trees]] = {}
        for span in tracked(targets, cls.name):
            own, width = places[span.start], span.stop - span.start
            rows, fold_of = folds.cells.rows[own], folds.fold_of_cells[own]
            examples = np.vstack([each.of(rows[fold_of == fold], span) for fold, each in enumerate(in_folds)])
            cells = own[:, None] + np.arange(width)
            left = (folds.cells.truth[cells] - related.values[cells]) / scale[span]
            unit = left.std() + 1e-30  # the growers take a very small variance for none
            blocks, plans = context.splitter.partition(folds.data, rows, _BLOCKS, random), []
            for block in range(_BLOCKS):
                chosen = random.permutation(np.flatnonzero(blocks != block))[:MOST_ROWS]
                its_own = slice(0, _Features.n_own * width)
                inputs = np.r_[its_own, best_inputs(examples[chosen], left[chosen], its_own)]
                plans.append(plan_extra_trees(examples[chosen], inputs, left[chosen] / unit, _TREES, random))
            trees[span.start, span.stop] = [forest.times(unit) for forest in in_threads(plans)]
            for block, forest in enumerate(trees[span.start, span.stop]):
                sums = forest.summed(examples[blocks == block], width)
                held_out[cells[blocks == block]] += sums / _TREES * scale[span]
        return Grown(trees, held_out)

    def predict(self, data: Data, cells: Cells, inputs: Mapping[str, Array]) -> Array:
        predicted, blend = (data.completed(cells, inputs[name]) for name in self.inputs)
        features = _Features(data, predicted, blend, self.centre, self.scale)
        for index, (first, end) in enumerate(self.targets):
            holes, span = np.flatnonzero(~data.observed[:, first]), slice(first, end)
            for rows in np.array_split(holes, 1 + len(holes) // _MOST_EXAMPLES):
                sums = self.sum_of_trees(index, features.of(rows, span))
                predicted[rows, span] += sums / self.roots.shape[1] * self.scale[span]
        return predicted[cells.index]


class _Features:
    """Each matrix is (n_samples, n_columns), and standardised. `related` and `blend` give the holes."""

    n_own = 6

    def __init__(self, data: Data, related: Array, blend: Array, centre: Array, scale: Array) -> None:
        joined, n_rows = data.with_history(), len(data.values)
        panel, known = cast(Panel, joined.panel), standardised(joined.values, centre, scale)
        times = np.zeros(len(known)) if panel.times is None else panel.times
        filled = standardised(data.values, centre, scale, related)
        self._own = [filled, standardised(data.values, centre, scale, blend) - filled]
        before, after = (rows[:n_rows] for rows in panel.neighbours(joined.observed))
        for rows in (before, after):
            is_there = (rows >= 0) & (panel.times is not None) & (rows is before or not panel.past_only)
            self._own.append(np.where(is_there, np.take_along_axis(known, rows, axis=0) - filled, 0))
            distances = np.where(is_there, np.abs(times[rows] - times[:n_rows, None]), _NO_NEIGHBOUR)
            self._own.append(np.log1p(distances).astype(np.float32))
        self._shared = [filled, self._own[2] + self._own[4]]

    def of(self, rows: Array, span: slice) -> Array:
        """The cell's own features; then each column's value, and its distance from its neighbours."""
        return np.hstack([*(each[rows, span] for each in self._own), *(each[rows] for each in self._shared)])
