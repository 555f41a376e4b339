"""The entries by number and on the model's scale, with what the side tables say of each row and column."""

import hashlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from solvers import Entries
from solvers.factored.problem import Problem
from tuner.errors import InputError, listing
from tuner.multiview.arrays import Array, stored_as
from tuner.sparse.inputs import SIDES, Observations, SideTable, find
from tuner.sparse.memory import require_memory
from tuner.sparse.side_tables import Describer

FEWEST_ENTRIES = 50
_WIDE_GAP = 10.0  # times the range of the values before it
_HUBER_DEVIATIONS = 3.0  # as in the dense path's score


def tame_range(values: Array) -> tuple[float, float]:
    """The range without the few values that a wide gap parts from all others, such as a typing error or a code."""
    count = min(max(len(values) // 100, 3), len(values) // 4)
    ordered = np.partition(values, [count, len(values) - count - 1])
    low, high = np.sort(ordered[: count + 1])[::-1], np.sort(ordered[-count - 1 :])

    def last_before_a_gap(tail: Array, other_end: float) -> float:
        is_gap = np.abs(np.diff(tail)) > _WIDE_GAP * np.abs(tail[:-1] - other_end)
        is_gap &= tail[:-1] != other_end  # or a rare label would count
        return float(tail[is_gap.argmax()] if is_gap.any() else tail[-1])

    return last_before_a_gap(low, high[0]), last_before_a_gap(high, low[0])


@dataclass(frozen=True)
class ValueScale:
    """Numbers are standardised. Values that are all 0 or 1 are modelled as log-odds around their mean's."""

    is_binary: bool
    centre: float
    scale: float
    least: float
    greatest: float

    stored = stored_as("centre", "scale", "least", "greatest", binary="is_binary")

    @classmethod
    def learn(cls, values: Array) -> Self:
        least, greatest = float(values.min()), float(values.max())
        if least == greatest:
            raise InputError(
                f"every value is {least:g}, so there is nothing to predict. This predicts values; it does not rank "
                "clicks or purchases, whose absence is what matters"
            )
        if (least, greatest) == (0, 1) and not (values % 1).any():
            return cls(True, float(logit(values.mean())), 1.0, least, greatest)
        return cls(False, float(values.mean()), float(values.std()), least, greatest)

    @property
    def loss(self) -> str:
        return "logistic" if self.is_binary else "squared"

    @property
    def offset(self) -> float:
        """What the solver adds to the factors' product."""
        return self.centre if self.is_binary else 0.0

    def loss_table(self, huber: float | None = None) -> Array:
        """As the compiled loops take it."""
        return np.array([[1, huber or 1e30, self.offset, self.is_binary]], np.float32)

    def to_model(self, values: Array) -> Array:
        return (values if self.is_binary else (values - self.centre) / self.scale).astype(np.float32)

    def in_units(self, products: Array) -> Array:
        """Probabilities, or numbers within the range that was observed."""
        values = self.centre + self.scale * products.astype(np.float64)
        return expit(values) if self.is_binary else np.clip(values, self.least, self.greatest)

    def residuals(self, targets: Array, products: Array) -> Array:
        """On the model's scale; of probabilities for binary values."""
        return targets - self.to_model(self.in_units(products)).astype(np.float64)

    def score(self, targets: Array, products: Array) -> float:
        """What tuning minimises: the squared error, turning linear for gross outliers. For labels it is Brier's."""
        size = np.abs(self.residuals(targets, products))
        capped = np.minimum(size, _HUBER_DEVIATIONS)
        return float(np.mean(capped * (2 * size - capped)))


@dataclass(frozen=True)
class Side:
    """The rows that have entries, or the columns."""

    ids: pd.Index
    describer: Describer | None
    is_described: Array  # (n_ids,): whether the side table has it
    features: Array  # (n_ids, n_features)
    views: list[Entries]

    @classmethod
    def of(cls, ids: pd.Index, table: SideTable | None, side: str) -> Self:
        if table is None:
            return cls(ids, None, np.zeros(len(ids), bool), np.zeros((len(ids), 0), np.float32), [])
        table.check_ids(side)
        places = find(ids, table.frame.index)
        if (places < 0).all():
            raise InputError(
                f"no ID of the {side} table is a {side} of the entries ({listing(table.frame.index[:3])} against "
                f"{listing(ids[:3])}); its index, or a file's --id-column, must hold the {side} IDs"
            )
        matched = table.frame.iloc[places[places >= 0]].set_axis(np.flatnonzero(places >= 0))
        describer = Describer.learn(replace(table, frame=matched), side)
        frame = matched.reindex(range(len(ids)))
        return cls(ids, describer, places >= 0, describer.features(frame), describer.views(frame))


@dataclass(frozen=True)
class Triples:
    """Entries by number. The arrays are (n_entries,)."""

    rows: Array
    columns: Array
    targets: Array  # on the model's scale

    @property
    def pairs(self) -> tuple[Array, Array]:
        return self.rows, self.columns

    def __len__(self) -> int:
        return len(self.targets)

    def __getitem__(self, chosen: Array | slice) -> "Triples":
        return Triples(self.rows[chosen], self.columns[chosen], self.targets[chosen])


@dataclass(frozen=True)
class SparseData:
    entries: Triples
    scale: ValueScale
    sides: tuple[Side, Side]
    wild_values: Array  # that `entries` has in the tame range instead

    @classmethod
    def of(cls, observations: Observations, tables: tuple[SideTable | None, SideTable | None]) -> Self:
        labels, values = observations.labels, observations.values
        if len(values) < FEWEST_ENTRIES:
            raise InputError(
                f"{len(values)} entries are too few to hold any out; at least {FEWEST_ENTRIES} are needed"
            )
        n_side_cells = sum(table.frame.size for table in tables if table)
        require_memory(len(values), sum(len(each.ids) for each in labels), n_side_cells)
        tame = np.clip(values, *tame_range(values))
        scale = ValueScale.learn(tame)
        rows, columns = (
            Side.of(own.ids, table, side) for own, table, side in zip(labels, tables, SIDES, strict=True)
        )
        return cls(
            Triples(labels[0].codes, labels[1].codes, scale.to_model(tame)),
            scale,
            (rows, columns),
            values[values != tame],
        )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sides[0].ids), len(self.sides[1].ids)

    def problem(self, entries: Triples, with_side_tables: bool) -> Problem:
        table = Entries(
            *entries.pairs, entries.targets, self.shape, loss=self.scale.loss, offset=self.scale.offset
        )
        return Problem.of(table, *(side.views if with_side_tables else [] for side in self.sides))

    def cell_numbers(self) -> Array:
        """The same for the entries of a repeated pair."""
        return self.entries.rows.astype(np.int64) * self.shape[1] + self.entries.columns

    def digest(self) -> str:
        content = hashlib.sha256()
        views = [view for side in self.sides for view in side.views]
        sides = [part for view in views for part in (view.rows, view.columns, np.round(view.values, 3) + 0.0)]
        for array in (*self.entries.pairs, self.entries.targets, *sides):
            content.update(np.ascontiguousarray(array).data)
        return f"{len(self.entries)} #{content.hexdigest()[:12]}"
