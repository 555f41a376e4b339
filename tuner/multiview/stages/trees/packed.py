"""Trees as plain arrays, which can be saved and loaded without running code."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tuner.multiview.arrays import Array

_VISITS_WORTH_COMPILING = 5000  # rows × trees; a few new samples need not wait for Numba to load
_KERNELS = "tuner.multiview.stages.trees.kernels"
_ROWS_AT_ONCE = 1000  # they stay in the cache from tree to tree

Nodes = tuple[Array, Array, Array, Array]  # as `kernels` writes them


def empty_nodes(count: int, width: int) -> Nodes:
    features, children = np.zeros((2, count), np.int32)
    return features, np.zeros(count, np.float32), children, np.empty((count, width), np.float32)


@dataclass(frozen=True)
class Trees:
    """A split's children lie side by side."""

    roots: Array
    features: Array  # the matrix column that a node splits on, or -1 for a leaf
    thresholds: Array
    links: Array  # a split's first child, or the place of a leaf's first value
    values: Array

    @classmethod
    def of(
        cls, edges: Array, nodes: Nodes, inputs: Array, multiple: float = 1.0, offset: Array | float = 0.0
    ) -> Self:
        """`edges` are the roots and the end of the last tree. `inputs` are the matrix columns that they grew on."""
        features, thresholds, children, means = (part[: edges[-1]] for part in nodes)
        is_leaf = features < 0
        return cls(
            edges[:-1],
            np.where(is_leaf, -1, inputs[features]).astype(np.int32),
            thresholds.copy(),
            np.where(is_leaf, means.shape[1] * (np.cumsum(is_leaf) - 1), children).astype(np.int32),
            (multiple * means[is_leaf] + offset).astype(np.float32).ravel(),
        )

    @classmethod
    def joined(cls, parts: Sequence["Trees"]) -> Self:
        first_nodes = np.cumsum([0, *(len(part.features) for part in parts[:-1])])
        first_values = np.cumsum([0, *(len(part.values) for part in parts[:-1])])
        links = [
            part.links + np.where(part.features < 0, value, node).astype(np.int32)
            for part, node, value in zip(parts, first_nodes, first_values, strict=True)
        ]
        return cls(
            np.concatenate([part.roots + node for part, node in zip(parts, first_nodes, strict=True)]),
            np.concatenate([part.features for part in parts]),
            np.concatenate([part.thresholds for part in parts]),
            np.concatenate(links),
            np.concatenate([part.values for part in parts]),
        )

    def times(self, multiple: float) -> Self:
        return replace(self, values=self.values * np.float32(multiple))

    def summed(self, rows: Array, width: int) -> Array:
        """Rows × `width`: the sum of the leaves that each row reaches."""
        if len(rows) * len(self.roots) < _VISITS_WORTH_COMPILING and _KERNELS not in sys.modules:
            return self._summed_in_numpy(rows, width)
        from tuner.multiview.stages.trees.kernels import add_leaves

        total, rows = np.zeros((len(rows), width)), np.ascontiguousarray(rows)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            chunk = slice(start, start + _ROWS_AT_ONCE)
            add_leaves(
                self.features, self.thresholds, self.links, self.values, self.roots, rows[chunk], total[chunk]
            )
        return total

    def _summed_in_numpy(self, rows: Array, width: int) -> Array:
        cells, nodes = rows.ravel(), np.tile(self.roots, len(rows))
        row_starts = np.repeat(np.arange(len(rows)) * rows.shape[1], len(self.roots))
        moving = np.flatnonzero(self.features[nodes] >= 0)
        while len(moving):
            at = nodes[moving]
            goes_right = cells[row_starts[moving] + self.features[at]] > self.thresholds[at]
            nodes[moving] = at = self.links[at] + goes_right
            moving = moving[self.features[at] >= 0]
        leaves = self.values[self.links[nodes][:, None] + np.arange(width)]
        return leaves.reshape(len(rows), len(self.roots), width).sum(axis=1, dtype=np.float64)
