"""Regressions that suggest formulas. They use incomplete rows too, since a long sum may have few complete ones."""

from collections.abc import Iterator

import numpy as np

from tuner.multiview.arrays import Array

_EM_STEPS = 15
_MOST_WORK = 150_000  # pairs of holes that share a row; an EM step's cost grows with these
_MOST_TERMS = 40
_LEAST_GAIN = 1e-4  # of the variance that is left
_WORTH_A_LOOK = 0.2  # of the target's variance, left after the last step
_RIDGE = 1e-9
_LEAST_RANGE = 1e-100  # whose square cannot underflow
_FAR_OUT = 3.0  # times the range of the middle nine tenths


def regressions(values: Array) -> Iterator[tuple[int, Array]]:
    """Each column that the others explain well, with its (n_steps, n_columns) slopes along a forward selection."""
    values = _without_far_cells(values)
    usable = np.flatnonzero(np.fmax.reduce(values, axis=0) - np.fmin.reduce(values, axis=0) > _LEAST_RANGE)
    if len(usable) < 2:
        return
    cells = values[:, usable]
    deviation = np.nanstd(cells, axis=0)
    gram = _covariance((cells - np.nanmean(cells, axis=0)) / deviation)
    for target in range(len(usable)):
        if len(steps := _forward_selection(gram, target, min(_MOST_TERMS, len(cells) // 2))):
            slopes = np.zeros((len(steps), values.shape[1]))
            slopes[:, usable] = steps * deviation[target] / deviation
            yield int(usable[target]), slopes


def _forward_selection(gram: Array, target: int, most: int) -> Array:
    """The slopes after each step, by Gram-Schmidt: the next term is the one that explains most of what is left."""
    bases = np.zeros((0, len(gram)))  # uncorrelated combinations of the terms so far, of variance one
    variances, covariances = np.diag(gram).copy(), gram[target].copy()  # of what those leave
    for _ in range(most):
        gains = np.where(variances > _RIDGE, covariances**2 / np.maximum(variances, _RIDGE), 0)
        gains[target] = 0
        if gains[best := gains.argmax()] <= _LEAST_GAIN * variances[target] + _RIDGE**2:
            break
        basis = (np.arange(len(gram)) == best) - (bases @ gram[best]) @ bases
        bases = np.vstack([bases, basis / np.sqrt(variances[best])])
        loadings = gram @ bases[-1]
        variances -= loadings**2
        covariances -= loadings * loadings[target]
        variances[best] = 0
    bases = bases if variances[target] < _WORTH_A_LOOK * gram[target, target] else bases[:0]
    return np.cumsum((bases @ gram[target])[:, None] * bases, axis=0)


def _without_far_cells(values: Array) -> Array:
    """One typing error could otherwise be all of a column's variance."""
    values = values.copy()
    for cells in values.T:
        if len(known := np.sort(cells[~np.isnan(cells)])):
            low, high = known[len(known) // 20], known[-1 - len(known) // 20]
            reach = _FAR_OUT * (high - low) or np.inf
            cells[(cells < low - reach) | (cells > high + reach)] = np.nan
    return values


def _covariance(scores: Array) -> Array:
    """Of standardised columns, by EM for a Gaussian, on the rows with the fewest holes."""
    n_holes, width = np.isnan(scores).sum(axis=1), scores.shape[1]
    order = np.argsort(n_holes, kind="stable")
    order = order[np.cumsum(n_holes[order] ** 2) <= _MOST_WORK]
    is_hole, n_holes, filled = np.isnan(scores[order]), n_holes[order], np.nan_to_num(scores[order])
    batches = [np.flatnonzero(n_holes == count) for count in np.unique(n_holes[n_holes > 0])]
    places = [np.nonzero(is_hole[rows])[1].reshape(len(rows), -1) for rows in batches]
    pairs = [holes[:, :, None] * width + holes[:, None, :] for holes in places]
    gram, mean = np.eye(width), np.zeros(width)
    for _ in range(_EM_STEPS if batches else 1):
        precision, spread = np.linalg.inv(gram), np.zeros(width * width)
        pulls = np.where(is_hole, 0, filled - mean) @ precision
        for rows, holes, own in zip(batches, places, pairs, strict=True):
            variance = np.linalg.inv(precision.ravel()[own])
            shifts = np.einsum("rij,rj->ri", variance, pulls[rows[:, None], holes])
            filled[rows[:, None], holes] = mean[holes] - shifts
            spread += np.bincount(own.ravel(), variance.ravel(), width * width)
        mean = filled.mean(axis=0)
        gram = ((filled - mean).T @ (filled - mean) + spread.reshape(width, width)) / len(filled)
        gram = (gram + gram.T) / 2 + _RIDGE * np.eye(width)
    return gram
