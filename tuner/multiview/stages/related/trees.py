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
                its_own = in_folds[0].own_inputs(span)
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

    def __init__(self, data: Data, related: Array, blend: Array, centre: Array, scale: Array) -> None:
        joined, n_rows = data.with_history(), len(data.values)
        panel, known = cast(Panel, joined.panel), standardised(joined.values, centre, scale)
        times = np.zeros(len(known)) if panel.times is None else panel.times
        filled = standardised(data.values, centre, scale, related)

        def neighbour(rows: Array, may_look: bool) -> tuple[Array, Array]:
            """Its value less the cell's, and the log of the time between them."""
            is_there = (rows[:n_rows] >= 0) & may_look
            change = np.take_along_axis(known, rows[:n_rows], axis=0) - filled
            distance = np.where(is_there, np.abs(times[rows[:n_rows]] - times[:n_rows, None]), _NO_NEIGHBOUR)
            return np.where(is_there, change, 0), np.log1p(distance).astype(np.float32)

        before, after = panel.neighbours(joined.observed)
        back, since = neighbour(before, panel.times is not None)
        forth, until = neighbour(after, panel.times is not None and not panel.past_only)
        self._own = [
            filled,
            standardised(data.values, centre, scale, blend) - filled,
            back,
            since,
            forth,
            until,
        ]
        self._shared = [filled, back + forth]

    def own_inputs(self, span: slice) -> slice:
        return slice(0, len(self._own) * (span.stop - span.start))

    def of(self, rows: Array, span: slice) -> Array:
        """The cell's own features; then each column's value, and its distance from its neighbours."""
        return np.hstack([*(each[rows, span] for each in self._own), *(each[rows] for each in self._shared)])
