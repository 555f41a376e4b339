"""The imputers that a user would pick instead. Each fills a standardised, one-hot matrix."""

import contextlib
import io
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any
from unittest import mock

import numpy as np
from scipy.sparse import coo_matrix
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

import solvers
from benchmarks.forest import forest
from benchmarks.screen import without_outliers
from solvers.arrays import Array
from tuner.multiview.arrays import moments
from tuner.multiview.columns.matrix import Data, Layout
from tuner.multiview.validation.scoring import Scorer
from tuner.multiview.validation.splitter import Splitter

Filler = Callable[..., Array]

_TREE_ROUNDS = 4
_MOST_SPLIT_CANDIDATES = 40


def column_mean(matrix: Array, layout: Layout) -> Array:
    return np.nan_to_num(matrix)


def knn(matrix: Array, layout: Layout, neighbours: int) -> Array:
    return KNNImputer(n_neighbors=neighbours, weights="distance", keep_empty_features=True).fit_transform(
        matrix
    )


class FastBayesianRidge(RegressorMixin, BaseEstimator):
    """The predictions of scikit-learn's default BayesianRidge from one small eigendecomposition.

    The original also builds a columns × columns covariance, which the imputer never reads.
    """

    def fit(self, inputs: Array, targets: Array) -> Any:
        self.centre_, self.offset_ = inputs.mean(axis=0), targets.mean()
        x, y = inputs - self.centre_, targets - self.offset_
        squares, vectors = np.linalg.eigh(x @ x.T if len(x) < x.shape[1] else x.T @ x)
        squares, vectors = squares[squares > 1e-12 * squares[-1]], vectors[:, squares > 1e-12 * squares[-1]]
        directions = x.T @ vectors / np.sqrt(squares) if len(x) < x.shape[1] else vectors
        moments = directions.T @ (x.T @ y)
        unexplained = max(y @ y - moments @ (moments / squares), 0)
        noise, prior, previous = 1 / (y.var() + np.finfo(float).eps), 1.0, None
        for _ in range(300):
            weights = moments / (squares + prior / noise)
            misfit = unexplained + np.square(moments - squares * weights) @ (1 / squares)
            used = np.sum(squares / (squares + prior / noise))
            prior, noise = (
                (used + 2e-6) / (weights @ weights + 2e-6),
                (len(y) - used + 2e-6) / (misfit + 2e-6),
            )
            if previous is not None and np.abs(directions @ (weights - previous)).sum() < 1e-3:
                break
            previous = weights
        self.weights_ = directions @ (moments / (squares + prior / noise))
        return self

    def predict(self, queries: Array) -> Array:
        return (queries - self.centre_) @ self.weights_ + self.offset_


def iterative(matrix: Array, layout: Layout) -> Array:
    imputer = IterativeImputer(FastBayesianRidge(), skip_complete=True, keep_empty_features=True)
    return imputer.fit_transform(matrix)


def _candidates(rule: str, width: int) -> int:
    """How many columns a split tries: missForest's square root, or a third, which is capped on wide tables."""
    return max(int(width**0.5) if rule == "sqrt" else min(int(0.33 * width), _MOST_SPLIT_CANDIDATES), 1)


def _sklearn_forest(
    inputs: Array, targets: Array, queries: Array, n_trees: int, candidates: int, leaf: int
) -> Array:
    trees = ExtraTreesRegressor(n_trees, max_features=candidates, min_samples_leaf=leaf, random_state=0)
    return trees.fit(inputs, targets).predict(queries)


def extra_trees(matrix: Array, layout: Layout, rule: str, leaf: int, grow: Filler = forest) -> Array:
    """Four rounds. The last, which gives the answer, has missForest's 100 trees; those before it 20."""
    calls, early_calls = itertools.count(), (_TREE_ROUNDS - 1) * np.isnan(matrix).any(axis=0).sum()

    class Trees(RegressorMixin, BaseEstimator):
        def fit(self, inputs: Array, targets: Array) -> Any:
            self.training_ = [inputs, targets]
            return self

        def predict(self, queries: Array) -> Array:
            (inputs, targets), self.training_ = self.training_, []
            n_trees = 20 if next(calls) < early_calls else 100
            return grow(inputs, targets, queries, n_trees, _candidates(rule, inputs.shape[1]), leaf)

    options = {"max_iter": _TREE_ROUNDS, "tol": 0, "skip_complete": True, "keep_empty_features": True}
    return IterativeImputer(Trees(), **options).fit_transform(matrix)


def extra_trees_probe(matrix: Array, layout: Layout, rule: str, leaf: int) -> Array:
    """For tuning only: one round on two dozen columns spread over the views, from a SoftImpute start.

    The other numeric columns are NaN: their means would move with the screen, and outvote the trees.
    """
    filled = np.where(np.isnan(matrix), soft_impute(matrix, layout, 0.08), matrix)
    predicted, count = np.zeros_like(matrix), 24 // len(layout.slices)
    predicted[:, ~layout.probabilities] = np.nan
    for view in layout.slices:
        for column in np.unique(np.linspace(view.start, view.stop - 1, count).astype(int)):
            known, others = ~np.isnan(matrix[:, column]), np.delete(filled, column, axis=1)
            if known.any():
                settings = 60, _candidates(rule, others.shape[1]), leaf
                predicted[~known, column] = forest(
                    others[known], matrix[known, column], others[~known], *settings
                )
    return predicted


def soft_impute(matrix: Array, layout: Layout, strength: float) -> Array:
    """SoftImpute's objective is J00 on one view. Our solver reaches the optimum that its packages approach."""
    views = [solvers.View(matrix)]
    penalty = strength * float(np.linalg.norm(np.nan_to_num(matrix), 2))
    return solvers.solve(views, solvers.Penalties(penalty), tol=1e-3, intercept=True).predictions[0]


def _centring_on_observed_labels() -> contextlib.AbstractContextManager[Any]:
    """mofapy2 0.7.5 counts a missing label as 0 in its column's offset, which pulls every probability down."""
    from mofapy2.core.nodes.nongaussian_nodes import Bernoulli_PseudoY_Jaakkola as Node

    update = Node.updateExpectations

    def update_and_centre(node: Any) -> None:
        update(node)
        shift = np.ma.array(node.E, mask=node.mask).mean(axis=0).filled(0)
        node.E, node.means = node.E - shift, np.asarray(node.means) + shift

    return mock.patch.object(Node, "updateExpectations", update_and_centre)


def mofa(matrix: Array, layout: Layout, factors: int, label_likelihood: str) -> Array:
    from mofapy2.run.entry_point import entry_point

    likelihoods = [
        label_likelihood if layout.probabilities[view].all() else "gaussian" for view in layout.slices
    ]
    zeros_and_ones = np.where(
        np.isnan(matrix), np.nan, matrix > 0
    )  # standardising made only the ones positive
    views = [
        [(zeros_and_ones if likelihood == "bernoulli" else matrix)[:, view].copy()]
        for view, likelihood in zip(layout.slices, likelihoods, strict=True)
    ]
    with contextlib.redirect_stdout(io.StringIO()), _centring_on_observed_labels():
        model = entry_point()
        model.set_data_options(scale_views=False)
        model.set_data_matrix(views, likelihoods=likelihoods)
        model.set_model_options(factors=factors, ard_weights=True)
        model.set_train_options(iter=1000, convergence_mode="fast", dropR2=None, seed=1, quiet=True)
        model.build()
        model.run()
    nodes = model.model.nodes
    filled = nodes["Z"].getExpectation() @ np.vstack(nodes["W"].getExpectation()).T
    for view, likelihood, node in zip(layout.slices, likelihoods, nodes["Y"].getNodes(), strict=True):
        if likelihood == "bernoulli":
            mean, deviation = moments(zeros_and_ones[:, view])
            # MOFA takes each label's mean logit out before it factorises.
            filled[:, view] = (expit(filled[:, view] + node.means) - mean) / deviation
    return filled


def _observed_cells(matrix: Array) -> coo_matrix:
    observed = ~np.isnan(matrix)
    return coo_matrix((matrix[observed], np.nonzero(observed)), matrix.shape)


def cmfrec(matrix: Array, layout: Layout, rank: int, penalty: float, side_weight: float | None) -> Array:
    """Each view with the others as side information, or, without a weight, all views as one matrix."""
    from cmfrec import CMF

    def completed(main: Array | coo_matrix, side: coo_matrix | None = None) -> Array:
        model = CMF(
            k=rank, lambda_=penalty, w_user=side_weight or 1.0, user_bias=False, nthreads=1, verbose=False
        )
        model.fit(main, U=side)
        return (model.A_ @ model.B_.T + model.item_bias_ + model.glob_mean_).astype(np.float64)

    if side_weight is None or len(layout.slices) == 1:
        return completed(matrix)
    # With dense side information, cmfrec 3.5.1 crashes where samples lack a view.
    return np.hstack(
        [
            completed(_observed_cells(matrix[:, view]), _observed_cells(np.delete(matrix, view, axis=1)))
            for view in layout.slices
        ]
    )


@dataclass(frozen=True)
class Peer:
    fill: Filler
    grid: dict[str, list[Any]]
    probe: Filler | None = None  # a cheaper stand-in while tuning

    def tuned(self, data: Data, seed: int) -> dict[str, Any]:
        """Walk each setting's list from its middle until our own score, on `auto`'s folds, stops improving."""
        grid: dict[str, list[Any]] = {"screen": [True, False], **self.grid}
        folds, scorer = Splitter(seed).folds(data), Scorer(data)
        held_out = folds.cells

        def settings_at(place: tuple[int, ...]) -> dict[str, Any]:
            return {name: values[index] for (name, values), index in zip(grid.items(), place, strict=True)}

        @cache
        def score(place: tuple[int, ...]) -> float:
            predicted = np.concatenate(
                [
                    cells.pick(in_units(self.probe or self.fill, folds.training(fold), **settings_at(place)))
                    for fold, cells in enumerate(folds.held_out)
                ]
            )
            if self.probe:
                predicted = np.where(np.isnan(predicted), held_out.baseline, predicted)
            return scorer.score(held_out, predicted)

        best, previous = tuple(len(values) // 2 for values in grid.values()), None
        while best != previous:  # whether the screen pays depends on the other settings
            previous = best
            for (axis, values), step in itertools.product(enumerate(grid.values()), (1, -1)):
                while 0 <= best[axis] + step < len(values):
                    moved = (*best[:axis], best[axis] + step, *best[axis + 1 :])
                    if not score(moved) < score(best):
                        break
                    best = moved
        return settings_at(best)


def in_units(fill: Filler, data: Data, screen: bool = False, **settings: Any) -> Array:
    values = without_outliers(data.values, ~data.layout.probabilities) if screen else data.values
    mean, deviation = moments(values)
    filled = fill((values - mean) / deviation, data.layout, **settings)
    return data.layout.as_probabilities(filled * deviation + mean)


PEERS = {
    "KNN": Peer(knn, {"neighbours": [3, 5, 10, 20, 40, 80]}),
    "SoftImpute": Peer(
        soft_impute, {"strength": [0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.14, 0.25, 0.4, 0.65]}
    ),
    "cmfrec": Peer(
        cmfrec,
        {
            "penalty": [0.3, 1.0, 3.0, 8.0, 16.0, 32.0, 64.0],
            "rank": [5, 10, 30, 60],
            "side_weight": [0.1, 0.3, None, 3.0, 10.0],  # one matrix weighs all views alike, as 1 would
        },
    ),
    "MOFA": Peer(mofa, {"factors": [10, 25], "label_likelihood": ["gaussian", "bernoulli"]}),
    "Iterative": Peer(iterative, {}),
    "extra trees": Peer(extra_trees, {"rule": ["sqrt", "third"], "leaf": [1, 5]}, extra_trees_probe),
}
SKLEARN_TREES = replace(PEERS["extra trees"], fill=partial(extra_trees, grow=_sklearn_forest))
