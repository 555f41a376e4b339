"""Forests that fill each column from the others in turn, so that a row moves towards the rows that resemble it.

This is missForest's loop (Stekhoven and Bühlmann, Bioinformatics 28, 2012) with extremely randomised trees (Geurts,
Ernst and Wehenkel, Machine Learning 63, 2006), started from the blend. A column has a small forest for each fold,
grown without that fold's cells, which it predicts. New cells get the mean of all.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from tuner.multiview.arrays import Array, standardised
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.matrix import Data
from tuner.multiview.stages.stage import Context, OutOfFold
from tuner.multiview.stages.trees.packed import Trees, empty_nodes
from tuner.multiview.stages.trees.stage import MOST_ROWS, Grown, TreeStage, best_inputs
from tuner.multiview.threads import in_threads
from tuner.multiview.validation.objective import FoldMatrices
from tuner.runtime.progress import tracked

_TREES = 40  # more gain little once the other stages are mixed in
_FIRST_TREES = 10  # for the round that only improves the inputs
_ROUNDS = 2  # over a new row's holes
_INPUTS_TRIED = 0.6  # the share of them, at each split
_DRAWS = 128  # sets of random numbers that a forest's splits choose from; fresh ones would cost more than the split


@dataclass(frozen=True)
class Forest(TreeStage):
    name = "forest"

    @classmethod
    def grow(
        cls, context: Context, blend: OutOfFold, targets: list[slice], centre: Array, scale: Array
    ) -> Grown:
        folds, blends, random = context.folds, blend.matrices, np.random.default_rng(0)
        data = context.screen.inliers
        rows = standardised(data.values, centre, scale, _mean(blends))
        for span in targets:
            seen = data.observed[:, span.start]
            if not seen.all():
                forest = _plan_forest(rows, seen, span, _FIRST_TREES, random)()
                rows[~seen, span] = forest.summed(rows[~seen], span.stop - span.start) / _FIRST_TREES

        trees: dict[tuple[int, int], list[Trees]] = {(span.start, span.stop): [] for span in targets}
        held_out = []
        for fold, cells in enumerate(tracked(folds.held_out, cls.name)):
            training = context.screen.training(fold, context.screen.cut)
            seen, count = training.observed & data.observed, -(-_TREES // len(blends))
            plans = (_plan_forest(rows, seen[:, span.start], span, count, random) for span in targets)
            own = {key: [forest] for key, forest in zip(trees, in_threads(plans), strict=True)}
            held_out.append(cells.pick(cls.of(own, centre, scale)._refill(training, blends[fold].copy())))
            trees = {key: each + own[key] for key, each in trees.items()}
        return Grown(trees, np.concatenate(held_out))

    def predict(self, data: Data, cells: Cells, inputs: Mapping[str, Array]) -> Array:
        return self._refill(data, data.completed(cells, inputs["blend"]))[cells.index]

    def _refill(self, data: Data, predicted: Array) -> Array:
        """In place: `predicted` comes with a first guess in each hole."""
        rows = standardised(data.values, self.centre, self.scale, predicted)
        for _ in range(_ROUNDS):
            for index, (first, end) in enumerate(self.targets):
                holes, span = np.flatnonzero(~data.observed[:, first]), slice(first, end)
                rows[holes, span] = means = self.sum_of_trees(index, rows[holes]) / self.roots.shape[1]
                predicted[holes, span] = means * self.scale[span] + self.centre[span]
        return predicted


def _mean(matrices: FoldMatrices) -> Array:
    return matrices[0] if len(matrices) == 1 else reduce(np.add, matrices) / len(matrices)


def _plan_forest(
    rows: Array, seen: Array, span: slice, count: int, random: np.random.Generator
) -> Callable[[], Trees]:
    examples = rows[random.permutation(np.flatnonzero(seen))[:MOST_ROWS]]
    inputs = best_inputs(examples, examples[:, span], span)
    if not len(inputs):  # a table of one column
        inputs, examples = np.array([span.start]), np.zeros_like(examples)
    return plan_extra_trees(examples, inputs, examples[:, span], count, random)


def plan_extra_trees(
    examples: Array, inputs: Array, target: Array, count: int, random: np.random.Generator
) -> Callable[[], Trees]:
    """Draws all random numbers now, so that the trees are the same whichever thread grows them."""
    from tuner.multiview.stages.trees.kernels import grow_extra_trees

    if not len(examples):
        examples, target = np.zeros((1, examples.shape[1])), np.zeros((1, target.shape[1]))
    x, y = (np.ascontiguousarray(each, np.float32) for each in (examples[:, inputs], target))
    places, tickets = random.random((2, _DRAWS, len(inputs)), np.float32)
    last_tried = max(int(_INPUTS_TRIED * len(inputs)), 1) - 1
    tried = tickets <= np.sort(tickets)[:, last_tried, None]
    draws = random.integers(_DRAWS, size=(count, 2 * len(x)))
    nodes = empty_nodes(2 * len(x) * count, y.shape[1])
    return lambda: Trees.of(grow_extra_trees(x, y, places, tried, draws, nodes), nodes, inputs)
