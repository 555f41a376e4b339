"""The columns that say how rows are related. Only the user declares them, and they come back unchanged."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from tuner.errors import InputError, listing
from tuner.multiview.arrays import Array
from tuner.multiview.columns.column import Column, Profile
from tuner.views.times import read_times


class Key(Column):
    @classmethod
    def recognise(cls, profile: Profile) -> None:
        return None

    def _refuse(self, cells: pd.Series, is_wrong: Array, problem: str) -> None:
        if is_wrong.all():
            raise InputError(
                f"{self.label} gives each row's {self.kind}, but is absent, or {problem} throughout"
            )
        if is_wrong.any():
            raise InputError(
                f"{self.label} gives each row's {self.kind}, but is {problem} at sample "
                f"{listing(cells.index[is_wrong])}; correct those rows, or leave them out"
            )


@dataclass(frozen=True)
class GroupKey(Key):
    labels: tuple[str, ...] = ()  # of the fitted groups; a group's code is its place here

    kind = "group"

    @classmethod
    def declare(cls, profile: Profile) -> Self:
        return cls.at(profile.place, labels=tuple(sorted(set(map(_as_text, profile.distinct.tolist())))))

    def codes(self, cells: pd.Series) -> Array:
        """New groups are numbered on from the fitted ones."""
        places, distinct = pd.factorize(cells)
        self._refuse(cells, places < 0, "blank")
        known = {label: code for code, label in enumerate(self.labels)}
        return np.array([known.setdefault(_as_text(label), len(known)) for label in distinct])[places]

    def as_json(self) -> dict[str, Any]:
        return super().as_json() | {"labels": self.labels}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        return replace(super().from_json(record), labels=tuple(record["labels"]))


@dataclass(frozen=True)
class TimeKey(Key):
    are_dates: bool = False
    past_only: bool = False

    kind = "time"

    @classmethod
    def declare(cls, profile: Profile) -> Self:
        return cls.at(profile.place, are_dates=read_times(pd.Series(profile.distinct))[1])

    def times(self, cells: pd.Series) -> Array:
        times, are_dates = read_times(cells)
        self._refuse(cells, ~np.isfinite(times), "blank or unreadable")
        if are_dates != self.are_dates:
            raise InputError(
                f"{self.label} was fitted with {'dates' if self.are_dates else 'numbers'}; give it those"
            )
        return times

    def as_json(self) -> dict[str, Any]:
        return super().as_json() | {"dates": self.are_dates, "past_only": self.past_only}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        return replace(super().from_json(record), are_dates=record["dates"], past_only=record["past_only"])


def _as_text(label: object) -> str:
    """One table may hold as 7 or 7.0 the label that another holds as "7"."""
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)
