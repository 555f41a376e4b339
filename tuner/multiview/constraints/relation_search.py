"""Finds near-exact linear relations: the filled table suggests them, and rows that have every member decide."""

from dataclasses import dataclass

import numpy as np

from tuner.multiview.arrays import Array, moments
from tuner.multiview.columns.matrix import Data
from tuner.multiview.constraints.relations import Relations
from tuner.multiview.validation.errors import HeldOutPredictions
from tuner.multiview.validation.folds import Folds

_MOST_COLUMNS, _MOST_ROWS, _MOST_TERMS = 120, 3000, 30  # these bound the search's cost
_WORTH_A_LOOK = 0.2  # of a column's variance, left in the filled table, where the fills blur any relation
_NEAR_EXACT = 0.02  # of it, left in the rows that have every member
_EXACT = 1e-4
_SPARE_ROWS = 5
_FAR_OFF = 8.0  # median errors
_MOST_FAR_OFF = 0.05  # the share of rows that may be so far off, as typing errors are
_LEAST_GAIN = 0.5  # of the stages' own squared error, where they too had every other member
_LEAST_NOISE = 1e-12
_HARM = 2.0  # times a member's squared error without the relations


@dataclass(frozen=True)
class _Relation:
    """target = intercept + slopes · terms, in standardised columns."""

    target: int
    terms: list[int]
    slopes: Array
    intercept: float
    noise: float


def find_relations(data: Data, filled: Array, held_out: HeldOutPredictions, folds: Folds) -> Relations | None:
    """All is in the user's units."""
    mean, deviation = moments(data.values)
    errors = np.square((held_out.predicted - held_out.cells.truth) / deviation[held_out.cells.columns])
    totals, counts = (np.bincount(held_out.cells.columns, each, len(mean)) for each in (errors, None))
    numbers = np.flatnonzero(data.layout.on_line)
    columns = np.sort(
        numbers[np.argsort((totals / np.maximum(counts, 1))[numbers], kind="stable")[:_MOST_COLUMNS]]
    )
    rows = np.argsort(-data.observed[:, columns].sum(axis=1), kind="stable")[:_MOST_ROWS]
    known, guessed = (
        (each[np.ix_(rows, columns)] - mean[columns]) / deviation[columns] for each in (data.values, filled)
    )
    # Poor fills can blur a relation past finding, so complete rows get a look too, if there are enough.
    complete = known[~np.isnan(known).any(axis=1)]
    tables = [guessed, complete] if len(complete) >= 2 * len(columns) + _SPARE_ROWS else [guessed]
    grams = [np.atleast_2d(np.cov(table.T, bias=True)) for table in tables]
    fold_of = folds.fold_of_cells
    seen_in = np.array([(data.observed & ~folds.hidden(fold))[:, columns] for fold in range(len(folds))])

    def improves(relation: _Relation) -> bool:
        own = held_out.cells.columns == columns[relation.target]
        had_all = seen_in[fold_of[own], held_out.cells.rows[own]][:, relation.terms].all(axis=1)
        return relation.noise < _EXACT or (
            had_all.any() and relation.noise < _LEAST_GAIN * errors[own][had_all].mean()
        )

    found: list[_Relation] = []
    for target in range(len(columns)):
        if not any(target in each.terms for each in found):
            paths = (_likely_terms(gram, target, min(_MOST_TERMS, len(rows) // 4)) for gram in grams)
            relation = next(
                filter(None, (_best_along(path, target, known, deviation[columns]) for path in paths)), None
            )
            found += [relation] if relation and improves(relation) else []
    return _gathered(found, columns, mean, deviation) if found else None


def without_harmful(
    relations: Relations, before: HeldOutPredictions, after: HeldOutPredictions
) -> Relations | None:
    """Less those with a member whose held-out cells they spoil; the same object if there are none.

    A relation can be exact in nearly all rows and still say nothing true of a member that hardly varies in those.
    """
    cells, width = before.cells, relations.columns.max() + 1
    free, tied = (
        np.bincount(cells.columns, np.square(each.predicted - cells.truth), width)[relations.columns]
        for each in (before, after)
    )
    members, ratios = relations.coefficients != 0, tied / np.maximum(free, 1e-300)
    # One that is not exact may be a chance fit to few rows, so it must also help its members on average.
    helps = (relations.noise < _EXACT) | (np.where(members, ratios - 1, 0).sum(axis=1) < 0)
    kept = helps & ~members[:, ratios > _HARM].any(axis=1)
    if kept.all():
        return relations
    used = relations.coefficients[kept].any(axis=0)
    parts = relations.coefficients[kept][:, used], relations.totals[kept], relations.noise[kept]
    return Relations(relations.columns[used], relations.scale[used], *parts) if kept.any() else None


def _likely_terms(gram: Array, target: int, most: int) -> list[int]:
    """Forward selection: each next column is the one that explains most of what is left."""
    left, path = gram.copy(), list[int]()
    while len(path) < most:
        variances = np.diag(left)
        gains = np.where(variances > 1e-9, np.square(left[target]) / np.maximum(variances, 1e-9), 0)
        gains[target] = 0
        if gains[best := int(gains.argmax())] <= 1e-4 * left[target, target] + 1e-14:
            break
        path.append(best)
        left = left - np.outer(left[best], left[best]) / left[best, best]
    return path if left[target, target] < _WORTH_A_LOOK * gram[target, target] else []


def _best_along(path: list[int], target: int, known: Array, deviation: Array) -> _Relation | None:
    """The best start of the path, less the terms that it does not need."""
    fits = [fit for length in range(len(path)) if (fit := _fit(known, target, path[: length + 1], deviation))]
    least = min((fit.noise for fit in fits), default=np.inf)
    if least > _NEAR_EXACT:
        return None
    # Fewer terms leave more rows in which the relation settles a hole.
    good_enough = 1.1 * least + _LEAST_NOISE
    best = next(fit for fit in fits if fit.noise <= good_enough)
    for term in [best.terms[index] for index in np.argsort(np.abs(best.slopes))]:
        fit = _fit(known, target, [each for each in best.terms if each != term], deviation)
        best = fit if fit and fit.terms and fit.noise <= good_enough else best
    return best


def _fit(known: Array, target: int, terms: list[int], deviation: Array) -> _Relation | None:
    """By least squares with its leave-one-out error, or as a plain sum and difference, which needs far fewer rows."""
    rows = known[:, [target, *terms]]
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) < _SPARE_ROWS or not terms:
        return None
    y, x = rows[:, 0], np.column_stack([np.ones(len(rows)), rows[:, 1:]])
    ones = deviation[terms] / deviation[target]  # the slopes of a coefficient of one in the user's units
    signs, fits = [np.ones(len(terms)), -np.ones(len(terms))], []
    if len(rows) >= 2 * x.shape[1] + _SPARE_ROWS:
        kept = np.ones(len(rows), bool)
        for _ in range(3):
            inverse = np.linalg.pinv(x[kept].T @ x[kept], hermitian=True)
            slopes = inverse @ (x[kept].T @ y[kept])
            residuals = (y - x @ slopes) / np.where(
                kept, np.maximum(1 - np.einsum("ij,ij->i", x @ inverse, x), 1e-3), 1
            )
            if (kept == (kept := _is_near(residuals))).all():
                break
        fits.append(_Relation(target, terms, slopes[1:], slopes[0], float(np.mean(residuals[kept] ** 2))))
        signs = [np.sign(slopes[1:])]
    for each in signs:
        residuals = y - x[:, 1:] @ (each * ones)
        intercept = float(np.median(residuals))
        noise = float(np.mean((residuals - intercept)[_is_near(residuals - intercept)] ** 2))
        if noise < (fits[0].noise if fits else _EXACT):
            fits.append(_Relation(target, terms, each * ones, intercept, noise))
    return min(fits, key=lambda fit: fit.noise, default=None)


def _is_near(residuals: Array) -> Array:
    """The inliers. Large residuals count as outliers only if they are few, and the rest are almost zero."""
    sizes = np.abs(residuals)
    # Too many to be left out.
    if 2 * np.count_nonzero(sizes**2 > 2 * _EXACT) > len(sizes) * (1 + _MOST_FAR_OFF):
        return np.ones(len(sizes), bool)
    near = sizes <= max(_FAR_OFF * np.median(sizes), np.quantile(sizes, 1 - _MOST_FAR_OFF, method="higher"))
    return near if np.mean(sizes[near] ** 2) < _EXACT else np.ones_like(near)


def _gathered(found: list[_Relation], columns: Array, mean: Array, deviation: Array) -> Relations:
    coefficients = np.zeros((len(found), len(columns)))
    for row, relation in zip(coefficients, found, strict=True):
        row[relation.target], row[relation.terms] = 1, -relation.slopes
    used = coefficients.any(axis=0)
    columns, coefficients = columns[used], coefficients[:, used]
    totals = np.array([relation.intercept for relation in found]) + coefficients @ (mean / deviation)[columns]
    noise = np.array([max(relation.noise, _LEAST_NOISE) for relation in found])
    return Relations(columns, deviation[columns], coefficients, totals, noise)
