"""The paper's classifiers. Each learns a label from the samples that have it, and predicts it for the rest."""

import numpy as np
from sklearn.metrics import pairwise_distances
from sklearn.svm import LinearSVC

from solvers.arrays import Array

_NEIGHBOURS, _SMOOTHING = 10, 1.0  # the method's usual settings
_COSTS = [0.001, 0.01, 0.1, 1.0]


def ml_knn(features: Array, labels: Array) -> Array:
    """Zhang and Zhou's ML-kNN: the likelier value, given how many of a sample's neighbours have the label."""
    distances, filled = pairwise_distances(features), labels.copy()
    np.fill_diagonal(distances, np.inf)
    for column in filled.T:
        known = ~np.isnan(column)
        nearest = np.argpartition(distances[:, known], _NEIGHBOURS, axis=1)[:, :_NEIGHBOURS]
        votes, posteriors = column[known][nearest].sum(axis=1).astype(int), []
        for value in (0, 1):
            counts = np.bincount(votes[column == value], minlength=_NEIGHBOURS + 1) + _SMOOTHING
            posteriors.append((np.sum(column == value) + _SMOOTHING) * counts / counts.sum())
        column[~known] = np.argmax(posteriors, axis=0)[votes[~known]]
    return filled


def linear_svm(features: Array, labels: Array) -> Array:
    """One cost for all labels, chosen on a held-out quarter of the known ones."""
    held_out = ~np.isnan(labels) & (np.random.default_rng(0).random(labels.shape) < 0.25)
    training = np.where(held_out, np.nan, labels)
    best = min(_COSTS, key=lambda cost: np.sum((_svm(features, training, cost) != labels)[held_out]))
    return _svm(features, labels, best)


def _svm(features: Array, labels: Array, cost: float) -> Array:
    filled = labels.copy()
    for column in filled.T:
        known = ~np.isnan(column)
        if np.ptp(column[known]) == 0:
            column[~known] = column[known][0]
        else:
            # A large constant feature leaves the intercept all but unpenalised.
            classifier = LinearSVC(C=cost, dual=False, intercept_scaling=10)
            column[~known] = classifier.fit(features[known], column[known]).predict(features[~known])
    return filled
