"""What every kind of column does, and what it is shown to recognise its own."""

import math
import shlex
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd

from tuner.errors import InputError
from tuner.multiview.arrays import Array
from tuner.multiview.columns.fences import Fences
from tuner.multiview.columns.limits import Limits, read_limits

# Which columns get values that they could really hold, such as whole numbers, in place of expected values.
# A draw does in all of them, and in its censored cells too.
Rounding = Literal["all", "integer types", "none", "draw"]

_FEWEST_MEASUREMENTS = 6


@dataclass(frozen=True)
class Place:
    """Where a column lies in the user's tables."""

    view: str
    name: str
    position: int  # within its view

    @property
    def label(self) -> str:
        return f"column {self.name!r} of {self.view}"


@dataclass(frozen=True)
class Profile:
    """The observed cells of one column, in brief."""

    place: Place
    n_samples: int
    n_observed: int
    distinct: Array  # sorted numbers, or objects in the order of their first appearance
    numbers: Array  # all of them, sorted, if they are numbers
    declared_labels: bool  # its type says that it holds categories
    limits: Limits | None = None  # if some are censored; the fields above are then about the others
    order: list[Any] | None = None  # the labels from the lowest, if its type gives them an order

    @classmethod
    def of(cls, place: Place, cells: pd.Series, as_labels: bool = False) -> Self:
        if cells.dtype == np.float64:  # the usual case, which pandas would slow down severalfold
            values = cells.to_numpy()
            numbers = np.sort(values[~np.isnan(values)])
            return cls(place, len(cells), len(numbers), np.unique(numbers), numbers, declared_labels=False)
        observed = cells.dropna()
        limits = None if as_labels else _limits_among_measurements(observed)
        if limits is not None:
            observed = pd.Series(limits.values[limits.sides == 0])
        elif cells.dtype == object:
            observed = observed.infer_objects()
        if observed.dtype.kind == "c":
            raise InputError(f"{place.label} holds complex numbers")
        if observed.dtype.kind in "iuf":
            numbers, distinct = np.sort(observed.to_numpy(dtype=np.float64)), np.unique(observed.to_numpy())
        else:
            plain = (each.item() if isinstance(each, np.generic) else each for each in observed.unique())
            numbers, distinct = np.empty(0), np.fromiter(plain, dtype=object)
        is_categorical = isinstance(cells.dtype, pd.CategoricalDtype)
        order = None
        if is_categorical and cells.cat.ordered:
            order = distinct[np.argsort(observed.cat.codes.unique())].tolist()
        return cls(place, len(cells), len(observed), distinct, numbers, is_categorical, limits, order)

    def within(self, fences: Fences) -> Self:
        """As if the slips were holes."""
        if not fences.slips(self.numbers).any():
            return self
        numbers, distinct = (each[fences.sides(each) == 0] for each in (self.numbers, self.distinct))
        limits = (
            self.limits and self.limits[(self.limits.sides != 0) | (fences.sides(self.limits.values) == 0)]
        )
        return replace(self, n_observed=len(numbers), distinct=distinct, numbers=numbers, limits=limits)

    @property
    def holds_numbers(self) -> bool:
        return self.distinct.dtype != object

    @cached_property
    def is_whole(self) -> bool:
        return self.is_within(-np.inf, np.inf) and not (self.distinct % 1).any()

    def is_within(self, low: float, high: float) -> bool:
        """Whether all are finite numbers between these."""
        if not len(self.numbers):
            return False
        least, greatest = self.numbers.item(0), self.numbers.item(-1)
        return math.isfinite(least) and math.isfinite(greatest) and low <= least and greatest <= high

    def require_numbers(
        self, kind: str, low: float = -np.inf, high: float = np.inf, whole: bool = False
    ) -> None:
        """For a kind that the user has declared."""
        if self.holds_numbers:
            wrong = self.distinct[
                (self.distinct < low) | (self.distinct > high) | ~np.isfinite(self.distinct)
            ]
            wrong = wrong if len(wrong) or not whole else self.distinct[self.distinct % 1 != 0]
        if not self.holds_numbers or len(wrong):
            example = f"{wrong[0]:g}" if self.holds_numbers else f"labels such as {self.distinct[0]!r}"
            raise InputError(f"{self.place.label} cannot be of the kind {kind}, since it holds {example}")


def numbers_in(cells: pd.Series) -> Array:
    """NaN for holes, limits and other text."""
    if cells.dtype == np.float64:
        return cells.to_numpy()
    return pd.to_numeric(cells, errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)


def _limits_among_measurements(observed: pd.Series) -> Limits | None:
    """Text with few values, such as "1", "2" and ">2", holds the labels of classes instead."""
    if isinstance(observed.dtype, pd.CategoricalDtype) or (limits := read_limits(observed)) is None:
        return None
    fewest = 2 if any(isinstance(cell, Real) for cell in observed) else _FEWEST_MEASUREMENTS
    return limits if len(np.unique(limits.values[limits.sides == 0])) >= fewest else None


@dataclass(frozen=True)
class Column(Place, ABC):
    """One of the user's columns. Each subclass is a kind of column, and is listed in `kinds.KINDS`.

    The defaults here are those of a column that is not modelled and stays as it is.
    """

    levels: tuple[Any, ...] = ()  # its labels, if it has any
    fences: Fences = field(default=Fences(), kw_only=True)
    finding: str | None = field(default=None, kw_only=True, compare=False)  # see `notice`; not saved

    kind: ClassVar[str]  # as summaries print it and saved models store it
    loss: ClassVar[str] = "squared"  # of its matrix columns; "logistic" makes them probabilities

    @classmethod
    @abstractmethod
    def recognise(cls, profile: Profile) -> Self | None:
        """The column, if it is of this kind. No kind that comes earlier in `KINDS` has taken it."""

    @classmethod
    def declare(cls, profile: Profile) -> "Column":
        """The column as this kind, because the user says so. Raises `InputError` if its cells forbid that."""
        raise NotImplementedError

    @classmethod
    def at(cls, place: Place, **fields: Any) -> Self:
        return cls(place.view, place.name, place.position, **fields)

    @property
    def matrix_levels(self) -> tuple[Any, ...]:
        """For each matrix column that it takes: the level whose probability that holds, or None for a lone number."""
        return ()

    @property
    def width(self) -> int:
        return len(self.matrix_levels)

    def with_finding(self, finding: str, overridden_by: str) -> Self:
        option = f"--kind {shlex.quote(f'{self.name}={overridden_by}')}"
        parameter = f"kinds={{{self.name!r}: {overridden_by!r}}}"
        return replace(self, finding=f"{finding}; to overrule that, pass {option}, or {parameter} in Python")

    def notice(self) -> str | None:
        """What was guessed of the column that was fitted, on what evidence, and how to overrule it."""
        return self.finding and f"{self.label} {self.finding}"

    def slips(self, cells: pd.Series) -> Array:
        """A mask of the given cells that are too far off to be used."""
        return np.zeros(len(cells), bool) if self.fences == Fences() else self.fences.slips(numbers_in(cells))

    def caution(self, cells: pd.Series) -> str | None:
        """What the user should know of the column that was fitted."""
        return None

    def caution_for_new(self, cells: pd.Series) -> str | None:
        """What the user should know of these cells of new samples."""
        return None

    def encode(self, cells: pd.Series) -> Array:
        """Samples × `width`, in the user's units, with NaN where the cell is missing or of no use."""
        return np.empty((len(cells), 0))

    def limits(self, cells: pd.Series) -> Limits | None:
        return None

    def fill(self, cells: pd.Series, predicted: Array, rounding: Rounding) -> pd.Series:
        """The cells, with each hole filled from the samples × `width` predictions."""
        return cells

    def as_json(self) -> dict[str, Any]:
        """As a saved model holds it."""
        return {
            "kind": self.kind,
            "view": self.view,
            "name": self.name,
            "position": self.position,
            "levels": self.levels,
        } | ({} if self.fences == Fences() else {"fences": vars(self.fences).copy()})

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        fences = Fences(**record.get("fences", {}))
        return cls(record["view"], record["name"], record["position"], tuple(record["levels"]), fences=fences)
