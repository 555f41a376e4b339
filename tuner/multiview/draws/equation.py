"""One column's regression on the rest of the completed table, from which its holes are drawn again.

Each draw weighs the rows by the Bayesian bootstrap, which carries the regression's own uncertainty. A hole then takes
the value of a donor row with a like prediction, moved by the difference of the two predictions, so the errors keep
their real shape. Where a tree finds more in the residuals, the donor also comes from the hole's leaf.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree
from sklearn.tree import DecisionTreeRegressor, ExtraTreeRegressor

from tuner.multiview.arrays import Array

_RIDGE = 0.05  # in cells; only so that collinear inputs do no harm
_MULTIPLIED_COLUMNS, _MOST_TERMS = 12, 8
_AMPLE_ROWS = 15  # an input
_MARGIN = 2.0  # of evidence for a term, as a χ² value, beyond the best of as many by chance
_FARTHEST = 4.0  # deviations, in a product
_DONORS, _LEAF, _INPUTS_TRIED = 10, 5, 0.7
_TEST_TREES, _TEST_THRESHOLD = 10, 3.0  # the second in standard errors
_MOST_TREE_ROWS, _MOST_TREE_INPUTS = 3000, 30
_APART = 1e3  # between leaves, so that the nearest donors share the hole's


@dataclass(frozen=True)
class Equation:
    """It reads a standardised table, whose last columns are the scaled ones again in the user's units."""

    span: slice
    holes: Array
    others: Array
    pairs: Array  # terms × 2: the products of columns that are inputs too
    tree_inputs: Array  # empty without a tree

    @classmethod
    def chosen(
        cls,
        table: Array,
        span: slice,
        holes: Array,
        others: Array,
        extras: Array,
        random: np.random.Generator,
    ) -> Self:
        """`extras` are columns that are inputs only if they pay, or if rows are ample."""
        rows, wanted = table[~holes], table[~holes, span]
        strength = (
            np.abs(wanted.T @ rows[:, others]).max(axis=0)
            + np.abs(np.square(wanted - wanted.mean(axis=0)).T @ (np.square(rows[:, others]) - 1)).max(axis=0)
            / 2
        )
        likely = others[np.argsort(-strength, kind="stable")]
        first, second = np.triu_indices(len(multiplied := likely[:_MULTIPLIED_COLUMNS]))
        pairs = np.column_stack([multiplied[first], multiplied[second]])
        if len(rows) >= _AMPLE_ROWS * (len(others) + len(extras)):
            others, extras = np.r_[others, extras], extras[:0]
        candidates = np.hstack([rows[:, extras], _products(rows, pairs)])
        taken, residuals = _forward_selection(
            np.column_stack([np.ones(len(rows)), rows[:, others]]), candidates, wanted
        )
        others, pairs = np.r_[others, extras[taken[: len(extras)]]], pairs[taken[len(extras) :]]
        likely = likely[:_MOST_TREE_INPUTS]
        pays = len(likely) and _a_tree_pays(rows[:, likely], residuals, random)
        return cls(span, holes, others, pairs, likely if pays else likely[:0])

    def donors(self, table: Array, copied: Array, random: np.random.Generator) -> tuple[Array, Array]:
        """For each hole a donor row, and how much to add to the donor's standardised value.

        `copied` has, for every row, what a hole takes over unmoved. A leaf's rows must be alike in that too.
        """
        inputs = np.column_stack([np.ones(len(table)), table[:, self.others], _products(table, self.pairs)])
        known = np.flatnonzero(~self.holes)
        x, y, weights = inputs[known], table[known, self.span], random.exponential(size=len(known))
        inverse = np.linalg.inv(x.T * weights @ x + _RIDGE * np.eye(x.shape[1]))
        predicted = inputs @ (inverse @ (x.T * weights @ y))
        residuals = y - predicted[known]
        unfitted = np.maximum(1 - weights * np.einsum("ij,ij->i", x @ inverse, x), 0.05)[:, None]
        places, wanted = predicted[known], predicted[self.holes]
        if len(self.tree_inputs):
            left_out = predicted.copy()
            left_out[known] = y - residuals / unfitted  # made without the row, as a hole's is
            targets = np.hstack([_with_sizes(residuals), copied[known]])
            leaves = _APART * self._leaves(
                np.hstack([table[:, self.tree_inputs], left_out]), targets, weights, random
            )
            places = np.column_stack([places, leaves[known]])
            wanted = np.column_stack([wanted, leaves[self.holes]])
        distances, near = KDTree(places).query(wanted, _DONORS)
        bids = np.log(weights[near]) + random.gumbel(size=near.shape) - _APART * (distances > _APART / 2)
        chosen = near[np.arange(len(near)), bids.argmax(axis=1)]
        return known[chosen], predicted[self.holes] + (residuals / np.sqrt(unfitted))[chosen] - y[chosen]

    def _leaves(self, inputs: Array, targets: Array, weights: Array, random: np.random.Generator) -> Array:
        chosen = random.permutation(len(weights))[:_MOST_TREE_ROWS]
        tree = DecisionTreeRegressor(
            min_samples_leaf=_LEAF, max_features=_INPUTS_TRIED, random_state=random.integers(2**31)
        )
        return tree.fit(inputs[~self.holes][chosen], targets[chosen], weights[chosen]).apply(inputs)


def _products(table: Array, pairs: Array) -> Array:
    return table[:, pairs].clip(-_FARTHEST, _FARTHEST).prod(axis=2)


def _forward_selection(inputs: Array, candidates: Array, wanted: Array) -> tuple[Array, Array]:
    """Which candidates explain more than the best of so many would by chance, and what is then left."""
    both = np.hstack([wanted, candidates])
    both -= inputs @ np.linalg.solve(inputs.T @ inputs + _RIDGE * np.eye(inputs.shape[1]), inputs.T @ both)
    left = both[:, : wanted.shape[1]]
    rest = both[:, wanted.shape[1] :]
    taken = np.zeros(candidates.shape[1], bool)
    for _ in range(min(_MOST_TERMS, len(taken))):
        # The variance is a sandwich's, so that a few extreme rows do not choose a term.
        evidence = (np.square(rest.T @ left) / (np.square(rest).T @ np.square(left) + 1e-3)).sum(axis=1)
        if evidence.max() < 2 * np.log(len(taken)) + _MARGIN * left.shape[1]:
            break
        gains = np.square(rest.T @ left).sum(axis=1) / (np.square(rest).sum(axis=0) + 1e-3)
        best = int((gains * (evidence > evidence.max() / 2)).argmax())
        direction, taken[best] = rest[:, best] / np.linalg.norm(rest[:, best]), True
        both -= np.outer(direction, direction @ both)
    return taken, left


def _with_sizes(residuals: Array) -> Array:
    """So that a tree also parts wide errors from narrow ones."""
    return np.column_stack([residuals, np.abs(residuals)]) if residuals.shape[1] == 1 else residuals


def _a_tree_pays(inputs: Array, residuals: Array, random: np.random.Generator) -> bool:
    chosen = random.permutation(len(inputs))[:_MOST_TREE_ROWS]
    inputs, wanted = inputs[chosen].astype(np.float32), _with_sizes(residuals[chosen])
    wanted, guesses = wanted - wanted.mean(axis=0), np.zeros_like(wanted)
    for block in range(_TEST_TREES):
        unseen = np.arange(len(inputs)) % 5 == block % 5
        tree = ExtraTreeRegressor(min_samples_leaf=_LEAF, random_state=random.integers(2**31))
        guesses[unseen] += tree.fit(inputs[~unseen], wanted[~unseen]).predict(inputs[unseen])
    agreement = (guesses * wanted).sum(axis=1)
    return bool(agreement.sum() > _TEST_THRESHOLD * np.linalg.norm(agreement))
