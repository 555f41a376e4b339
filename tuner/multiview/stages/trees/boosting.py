"""Gradient boosting of small trees: Friedman, "Greedy Function Approximation", Annals of Statistics 29 (2001).

Each held-out cell is an example. Its inputs are its row, with the holes, and its own place, filled by the blend of the
fold that did not see it, so no value leaks into its own input. The examples are split into blocks, and each block is
predicted by trees that were grown on the others. New cells get the mean of all.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from tuner.multiview.arrays import Array, by_column, standardised
from tuner.multiview.columns.cells import Cells
from tuner.multiview.columns.matrix import Data
from tuner.multiview.stages.stage import Context, OutOfFold
from tuner.multiview.stages.trees.packed import Trees, empty_nodes
from tuner.multiview.stages.trees.stage import MOST_ROWS, Grown, TreeStage, best_inputs
from tuner.multiview.threads import in_threads
from tuner.runtime.progress import tracked

# Short runs with long steps are enough, since the blocks' runs are averaged.
_BLOCKS, _STEPS, _STEP_LENGTH = 4, 24, 0.2
_DEPTH, _LEAST_ROWS = 5, 8
_INPUTS_TRIED = 0.35  # the share of them, at each level of a tree


@dataclass(frozen=True)
class Boosting(TreeStage):
    name = "boosting"

    @classmethod
    def grow(
        cls, context: Context, blend: OutOfFold, targets: list[slice], centre: Array, scale: Array
    ) -> Grown:
        held_out = blend.values.copy()
        trees: dict[tuple[int, int], list[Trees]] = {(span.start, span.stop): [] for span in targets}
        for block in in_threads(_plan_blocks(context, blend, targets, centre, scale)):
            span = block.span
            trees[span.start, span.stop].append(block.trees)
            held_out[block.cells[:, None] + np.arange(span.stop - span.start)] = (
                block.sums * scale[span] + centre[span]
            )
        return Grown(trees, held_out)

    def predict(self, data: Data, cells: Cells, inputs: Mapping[str, Array]) -> Array:
        predicted = data.completed(cells, inputs["blend"])
        rows = standardised(data.values, self.centre, self.scale, predicted)
        for index, (first, end) in enumerate(self.targets):
            holes, span = ~data.observed[:, first], slice(first, end)
            means = self.sum_of_trees(index, rows[holes]) / _BLOCKS
            predicted[holes, span] = means * self.scale[span] + self.centre[span]
        return predicted[cells.index]


@dataclass(frozen=True)
class _Block:
    span: slice  # the matrix columns that it predicts
    cells: Array  # the first of each, among the held-out cells
    trees: Trees
    sums: Array  # of the trees, for those cells


def _plan_blocks(
    context: Context, blend: OutOfFold, targets: list[slice], centre: Array, scale: Array
) -> Iterator[Callable[[], _Block]]:
    folds, data, random = context.folds, context.screen.inliers, np.random.default_rng(0)
    cells, fold_of, blends = folds.cells, folds.fold_of_cells, blend.matrices
    places = by_column(cells.columns)
    seen_in = [context.screen.training(fold, context.screen.cut).observed for fold in range(len(blends))]
    known_in = [data.observed & ~folds.copied(fold) for fold in range(len(folds))]
    for span in tracked(targets, Boosting.name):
        own = places[span.start]
        samples = cells.rows[own]
        guesses, seen = (_by_fold(each, fold_of[own], samples) for each in (blends, seen_in))
        # Trees learn from all that a real hole's row would have, but are judged on what its fold had.
        known = _by_fold(known_in, fold_of[own], samples)
        known[:, span] = False
        examples, queries = (
            standardised(np.where(m, data.values[samples], guesses), centre, scale)
            for m in (known, known & seen)
        )
        target = (folds.data.values[samples, span] - centre[span]) / scale[span]
        block = context.splitter.partition(folds.data, samples, _BLOCKS, random)
        for each in range(_BLOCKS):
            chosen = random.permutation(np.flatnonzero((block != each) & context.screen.inlier_mask[own]))[
                :MOST_ROWS
            ]
            inputs = np.r_[span, best_inputs(examples[chosen], target[chosen], span)]
            grow = plan_boosted_trees(examples[chosen], inputs, target[chosen], random)
            yield partial(_grow_block, grow, span, own[block == each], queries[block == each])


def _grow_block(grow: Callable[[], Trees], span: slice, cells: Array, queries: Array) -> _Block:
    trees = grow()
    return _Block(span, cells, trees, trees.summed(queries, span.stop - span.start))


def _by_fold(matrices: Iterable[Array], folds: Array, rows: Array) -> Array:
    """Each row out of its own fold's matrix. The folds are in order."""
    return np.concatenate([matrix[rows[folds == fold]] for fold, matrix in enumerate(matrices)])


def plan_boosted_trees(
    examples: Array, inputs: Array, target: Array, random: np.random.Generator
) -> Callable[[], Trees]:
    """Draws all random numbers now, so that the trees are the same whichever thread grows them."""
    from tuner.multiview.stages.trees.kernels import grow_boosted_trees

    x, mean = np.ascontiguousarray(examples[:, inputs].T), target.mean(axis=0)
    left, count = np.ascontiguousarray(target - mean, np.float64), max(int(_INPUTS_TRIED * len(inputs)), 1)
    tried = np.argsort(random.random((_STEPS, _DEPTH, len(inputs))))[..., :count].copy()

    def grow() -> Trees:
        nodes = empty_nodes(_STEPS * 2 ** (_DEPTH + 1), left.shape[1])
        edges = grow_boosted_trees(x, np.argsort(x), left, tried, _LEAST_ROWS, _STEP_LENGTH, nodes)
        return Trees.of(edges, nodes, inputs, _STEP_LENGTH, mean / _STEPS)

    return grow
