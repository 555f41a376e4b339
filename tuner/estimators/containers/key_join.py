"""Lines up the rows of several tables by their group and time."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tuner.errors import InputError, listing
from tuner.estimators.containers.keys import Role
from tuner.estimators.containers.row_order import join_rows
from tuner.estimators.containers.table import Table
from tuner.multiview.arrays import Array
from tuner.multiview.columns.keys import group_label
from tuner.views.times import TimeFormat

Keys = Mapping[Role, pd.Series]


class KeyJoin:
    """The longest table with every key leads.

    Another is matched on its keys if they tell its rows apart, so one with a row a group joins each of the group's
    rows. The rest are matched as if there were no keys, and those that they have must then agree.
    """

    def __init__(
        self, tables: Mapping[str, Table], keys: Mapping[str, Keys], form: TimeFormat | None
    ) -> None:
        self._given = keys
        roles = list(dict.fromkeys(role for own in keys.values() for role in own))
        self.complete = [name for name in tables if len(keys[name]) == len(roles)]
        if not self.complete:
            raise InputError("the group and the time are in different views; one view must have both")
        lead = max(self.complete, key=lambda name: len(tables[name].frame))
        self.form = form or (TimeFormat.of(keys[lead]["time"]) if "time" in roles else TimeFormat())
        self._values = {name: self._comparable(name, own) for name, own in keys.items()}
        on_keys = [name for name in tables if name != lead and self._tells_rows_apart(name, lead)]
        self.followers = [name for name in tables if name != lead and name not in on_keys]

        self.rows: dict[str, Array] = {}  # for each sample, its row in the table, or -1
        self.samples, by_label = join_rows({name: tables[name] for name in [lead, *self.followers]})
        self._joined = pd.DataFrame(index=range(len(self.samples)), columns=roles, dtype=object)
        self._sources = {role: np.full((2, len(self.samples)), -1) for role in roles}  # table and row
        for name in [lead, *self.followers]:
            index = tables[name].frame.index
            self._take(name, index.get_indexer(self.samples) if name in by_label else np.arange(len(index)))
        for name in sorted(on_keys, key=lambda name: name not in self.complete):
            self._take(name, self._matched(name, lead))
        if not self._values[lead].duplicated().any():
            self._refuse_doubtful_positions(tables, [name for name in on_keys if name in self.complete])

        self.keys: dict[Role, pd.Series] = {role: self._cells(role) for role in sorted(roles)}
        if len(self._joined) > len(self.samples):
            self.samples = _as_index(pd.DataFrame({cells.name: cells for cells in self.keys.values()}))

    def _comparable(self, name: str, keys: Keys) -> pd.DataFrame:
        values: dict[Role, Array] = {}
        for role, cells in keys.items():
            if role == "time":
                values[role] = self.form.read(cells)
            else:
                places, distinct = pd.factorize(cells)
                values[role] = np.array([*map(group_label, distinct), None], dtype=object)[places]
            if (is_blank := pd.isna(values[role])).any():
                raise InputError(
                    f"{name}: the {role} {cells.name!r} is blank or unreadable at sample "
                    f"{listing(cells.index[is_blank])}; every view must spell it alike"
                )
        return pd.DataFrame(values)

    def _tells_rows_apart(self, name: str, lead: str) -> bool:
        own = self._values[name]
        if own.empty or own.duplicated().any():
            return False
        # Visits cannot be told apart if the leading table has one twice.
        return own.shape[1] < 2 or not self._values[lead].duplicated().any()

    def _matched(self, name: str, lead: str) -> Array:
        """Rows that match no sample become new ones, with the first sample's key where they have none."""
        own = _as_index(self._values[name])
        rows = own.get_indexer(_as_index(self._joined[list(own.names)].infer_objects()))
        if (rows < 0).all():
            raise InputError(
                f"{name} shares no {' and '.join(own.names)} with {lead}: it has {listing(own[:2])}"
            )
        new = np.setdiff1d(np.arange(len(own)), rows)
        extended = np.r_[np.arange(len(rows)), np.zeros(len(new), np.intp)]
        self._joined = self._joined.iloc[extended].reset_index(drop=True)
        self._sources = {role: sources[:, extended] for role, sources in self._sources.items()}
        for role in own.names:
            self._sources[role][:, len(rows) :] = -1
        self.rows = {other: np.r_[each, np.full(len(new), -1)] for other, each in self.rows.items()}
        return np.r_[rows, new]

    def _take(self, name: str, rows: Array) -> None:
        self.rows[name] = rows
        for role, cells in self._values[name].items():
            values, joined, sources = (
                cells.to_numpy()[rows],
                self._joined[role].to_numpy(),
                self._sources[role],
            )
            is_new = (rows >= 0) & (sources[0] < 0)
            if (differs := (rows >= 0) & ~is_new & (values != joined)).any():
                raise InputError(
                    f"{name} and {list(self._given)[sources[0, differs][0]]} disagree on the {role} at sample "
                    f"{listing(self.samples[differs])}, and their keys repeat, so rows cannot be matched on them; "
                    "give each view an index of sample IDs, or sort them alike"
                )
            self._joined[role] = np.where(is_new, values, joined)
            sources[0, is_new], sources[1, is_new] = list(self._given).index(name), rows[is_new]

    def _refuse_doubtful_positions(self, tables: Mapping[str, Table], others: list[str]) -> None:
        in_one_order = all(np.array_equal(self.rows[name], range(len(self.samples))) for name in others)
        for name in self.followers:
            index = tables[name].frame.index
            if not in_one_order and index.equals(pd.RangeIndex(len(index))):
                raise InputError(
                    f"{name} cannot be matched on group and time, and the other views list their rows in "
                    "different orders; give it those columns, without repeats"
                )

    def _cells(self, role: Role) -> pd.Series:
        """Each sample's key, as the first table that has the sample spells it."""
        tables, rows = self._sources[role]
        if (tables < 0).any():
            lacking = self.samples[tables[: len(self.samples)] < 0]
            raise InputError(f"no view gives the {role} of sample {listing(lacking)}")
        parts = [
            own[role].iloc[rows[tables == k]].set_axis(np.flatnonzero(tables == k))
            for k, own in enumerate(self._given.values())
            if (tables == k).any()
        ]
        return pd.concat(parts).sort_index()


def _as_index(frame: pd.DataFrame) -> pd.Index:
    return pd.MultiIndex.from_frame(frame) if frame.shape[1] > 1 else pd.Index(frame.iloc[:, 0])
