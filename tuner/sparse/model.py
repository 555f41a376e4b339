"""A fitted model of entries: all that predicting needs, and nothing of the search."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tuner.errors import InputError, listing, whole_number
from tuner.multiview.arrays import Array, stored_as, strips
from tuner.multiview.uncertainty.intervals import INTERVAL_LEVEL
from tuner.runtime.progress import tracked
from tuner.sparse.data import ValueScale
from tuner.sparse.inputs import SIDES, Labels
from tuner.sparse.intervals import FOLDED, MOST_FOLDED, Intervals, case_of, scale_features
from tuner.sparse.members import Member, products
from tuner.sparse.side_tables import Describer

_PAIRS_AT_ONCE, _SCORES_AT_ONCE = 200_000, 4_000_000


class Predictions(NamedTuple):
    values: Array
    lower: Array
    upper: Array
    n_unknown_rows: int  # distinct IDs
    n_unknown_columns: int
    warnings: list[str]


class Ranking(NamedTuple):
    table: pd.DataFrame
    warnings: list[str]


@dataclass(frozen=True)
class Axis:
    """The rows, or the columns. Its arrays, and the members' factors, end with one more line for an unknown ID."""

    ids: pd.Index
    describer: Describer | None
    counts: Array  # (n_ids + 1,): of entries
    noise: Array  # (n_ids + 1,): from `intervals.noise_of`
    states: Array  # (n_ids + 1,): each one of `intervals.STATES`
    coefficients: Array  # (1 + n_features, all members' factors): the regression for IDs without entries

    stored = stored_as("counts", "noise", "states", "coefficients")

    def features(self, places: Array) -> tuple[Array, Array]:
        """The counts and the noise that the intervals of these IDs were calibrated on."""
        counts, is_folded = self.counts[places], self.states[places] == FOLDED
        return np.where(is_folded, np.minimum(counts, MOST_FOLDED), counts), np.where(
            is_folded, 0, self.noise[places]
        )


@dataclass(frozen=True)
class Seen:
    """The columns in which each row has an entry, as the indices of a CSR matrix."""

    starts: Array
    columns: Array

    stored = stored_as("starts", "columns")


@dataclass(frozen=True)
class SparseModel:
    name: str
    scale: ValueScale
    rows: Axis
    columns: Axis
    members: list[Member]
    intervals: Intervals
    seen: Seen

    @property
    def axes(self) -> tuple[Axis, Axis]:
        return self.rows, self.columns

    def predict(self, rows: Any, columns: Any, level: float | None = INTERVAL_LEVEL) -> Predictions:
        """Without a `level`, the bounds are the values."""
        row_places, unknown_rows = self._find(0, rows)
        column_places, unknown_columns = self._find(1, columns)
        if len(row_places) != len(column_places):
            raise InputError(f"there are {len(row_places):,} row IDs but {len(column_places):,} column IDs")
        found = self._predict(row_places, column_places, level)
        warnings = self._warn(0, unknown_rows) + self._warn(1, unknown_columns)
        return Predictions(found[0], found[1], found[2], len(unknown_rows), len(unknown_columns), warnings)

    def top(self, rows: Any, n: int) -> Ranking:
        """Each row's `n` columns with the highest predictions, among those in which it has no entry."""
        n = min(whole_number("n", n, 1), len(self.columns.ids))
        ids = self.rows.ids if rows is None else pd.Index(rows)
        places, unknown = self._find(0, ids)
        parts = tracked(strips((len(places), len(self.columns.ids)), _SCORES_AT_ONCE), "ranking")
        best = np.vstack(
            [np.empty((0, n), np.int32), *(self._best_columns(places[part], n) for part in parts)]
        )
        asked, ranks = np.nonzero(best >= 0)
        found = self._predict(places[asked], best[asked, ranks], INTERVAL_LEVEL)
        table = {"row": ids[asked], "rank": ranks + 1, "column": self.columns.ids[best[asked, ranks]]}
        table |= dict(zip(["predicted", "lower", "upper"], found, strict=True))
        return Ranking(pd.DataFrame(table), self._warn(0, unknown))

    def _best_columns(self, rows: Array, n: int) -> Array:
        """(n_rows, n), with -1 once a row has no unseen column left."""
        scores = np.zeros((len(rows), len(self.columns.ids)), np.float32)
        for member in self.members:
            scores += np.float32(member.weight) * member.factors[0][rows] @ member.factors[1][:-1].T
        for own, row in zip(scores, rows.tolist(), strict=True):
            own[self.seen.columns[self.seen.starts[row] : self.seen.starts[row + 1]]] = -np.inf
        best = np.argpartition(-scores, n - 1, axis=1)[:, :n]
        best = np.take_along_axis(best, np.argsort(-np.take_along_axis(scores, best, 1), kind="stable"), 1)
        return np.where(np.take_along_axis(scores, best, 1) > -np.inf, best, -1).astype(np.int32)

    def _find(self, side: int, given: Any) -> tuple[Array, pd.Index]:
        """Each ID's line, and the distinct IDs that have the line for an unknown one."""
        labels, ids = Labels.of(given, SIDES[side]), self.axes[side].ids
        places = labels.places_in(ids)
        return np.where(places < 0, len(ids), places).astype(np.int32), labels.ids[
            np.unique(labels.codes[places < 0])
        ]

    def _warn(self, side: int, unknown: pd.Index) -> list[str]:
        name = SIDES[side]
        message = (
            f"{len(unknown):,} {name} ID(s) are unknown, so taken as an average {name}: {listing(unknown)}"
        )
        return [message] if len(unknown) else []

    def _predict(self, rows: Array, columns: Array, level: float | None) -> Array:
        """(3, n_pairs): the values and their bounds."""
        if level is not None and not (isinstance(level, Real) and 0 < float(level) < 1):
            raise InputError(f"level must be between 0 and 1, not {level!r}")
        found = np.empty((3, len(rows)))
        for part in strips((len(rows), 1), _PAIRS_AT_ONCE):
            found[:, part] = values = self.scale.in_units(products(self.members, rows[part], columns[part]))
            if level is not None:
                found[1:, part] = self._bounds((rows[part], columns[part]), values, level).T
        return found

    def _bounds(self, pairs: tuple[Array, Array], values: Array, level: float) -> Array:
        if self.scale.is_binary:  # the quantiles of a Bernoulli variable
            return np.column_stack([values >= (1 + level) / 2, values > (1 - level) / 2]).astype(float)
        counts, noises = zip(self.rows.features(pairs[0]), self.columns.features(pairs[1]), strict=True)
        features = scale_features(list(counts), list(noises))
        cases = case_of(self.rows.states[pairs[0]], self.columns.states[pairs[1]]).astype(np.intp)
        residuals = self.intervals.residuals(cases, features, self.scale.to_model(values), level)
        return np.clip(values[:, None] + self.scale.scale * residuals, self.scale.least, self.scale.greatest)
