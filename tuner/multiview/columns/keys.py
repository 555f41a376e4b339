"""The columns that say how rows are related. Only the user declares them, and they come back unchanged."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from tuner.errors import InputError, listing
from tuner.multiview.arrays import Array
from tuner.multiview.columns.column import Column, Profile
from tuner.views.times import TimeFormat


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
        return cls.at(profile.place, labels=tuple(sorted(set(map(group_label, profile.distinct.tolist())))))

    def codes(self, cells: pd.Series) -> Array:
        """New groups are numbered on from the fitted ones."""
        places, distinct = pd.factorize(cells)
        self._refuse(cells, places < 0, "blank")
        known = {label: code for code, label in enumerate(self.labels)}
        return np.array([known.setdefault(group_label(label), len(known)) for label in distinct])[places]

    def as_json(self) -> dict[str, Any]:
        return super().as_json() | {"labels": self.labels}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        return replace(super().from_json(record), labels=tuple(record["labels"]))


@dataclass(frozen=True)
class TimeKey(Key):
    form: TimeFormat = field(default_factory=TimeFormat)
    past_only: bool = False

    kind = "time"

    @classmethod
    def declare(cls, profile: Profile) -> Self:
        return cls.at(profile.place, form=TimeFormat.of(pd.Series(profile.distinct, name=profile.place.name)))

    @property
    def are_dates(self) -> bool:
        return self.form.are_dates

    def times(self, cells: pd.Series) -> Array:
        times = self.form.read(cells)
        is_unread = np.isnan(times)
        if is_unread.all() and cells.notna().any():
            expected = self.form.template or ", ".join(self.form.levels) or self.form.notation
            raise InputError(
                f"{self.label} gives each row's time, but cells such as {str(cells.dropna().iloc[0])!r} cannot be "
                f"read as {expected}. A time is a number, a date, a label such as 'week 3' or an ordered "
                "category, and new data must spell it as the fitted data did"
            )
        self._refuse(cells, is_unread, "blank or unreadable")
        return times

    def as_json(self) -> dict[str, Any]:
        return super().as_json() | {"format": asdict(self.form), "past_only": self.past_only}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        form = TimeFormat(**record["format"] | {"levels": tuple(record["format"]["levels"])})
        return replace(super().from_json(record), form=form, past_only=record["past_only"])


def group_label(label: object) -> str:
    """One table may hold as 7 or 7.0 the label that another holds as "7"."""
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)
