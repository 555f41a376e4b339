"""Several tables whose rows have a group or a time."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from tuner.errors import InputError
from tuner.estimators.containers.key_join import KeyJoin
from tuner.estimators.containers.keys import (
    FoundKey,
    Role,
    find_key,
    fitted_keys,
    has_names,
    key_names,
    lacks_key,
    with_column,
)
from tuner.estimators.containers.matching import fitted_places, in_fitted_order, names_of
from tuner.estimators.containers.table import Table
from tuner.estimators.containers.view_list import GivenViews
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.keys import Key
from tuner.views import Frames


class KeyedViews:
    """The model sees each key once, after the other columns of the first view that has it."""

    def __init__(self, views: GivenViews, asked: Mapping[Role, Hashable], encoding: Encoding | None) -> None:
        self.views, fitted = views, fitted_keys(encoding) if encoding else {}
        names = {role: key.name for role, key in fitted.items()} or key_names(asked, views.tables)
        self.found = {view: _keys_of(view, views, names, fitted) for view in views.tables}
        for role, name in names.items():
            if not any(role in own for own in self.found.values()):
                raise lacks_key(role, name)
        self._tables = {view: _WithoutKeys(table, self.found[view]) for view, table in views.tables.items()}
        cells = {view: {role: key.cells for role, key in own.items()} for view, own in self.found.items()}
        self.join = KeyJoin(self._tables, cells, encoding.time.form if encoding and encoding.time else None)
        self.keys = self.join.keys

        self._places: dict[str, list[int]] = {}
        self.frames = {view: self._frame(view, encoding) for view in views.names}
        self.key_places = {role: (key.view, key.position) for role, key in fitted.items()}
        for role in sorted(names, key=lambda role: fitted[role].position if fitted else 0):
            if not fitted:
                host = next(view for view, own in self.found.items() if role in own)
                self.key_places[role] = host, self.frames[host].shape[1]
            view, position = self.key_places[role]
            self.frames[view] = with_column(self.frames[view], position, self.keys[role])
        for view, frame in self.frames.items():
            if frame.shape[1] == 0:
                raise InputError(f"{view} has no columns but the group and time; leave it out")

    def _frame(self, view: str, encoding: Encoding | None) -> pd.DataFrame:
        columns = [each for each in encoding.by_view[view] if not isinstance(each, Key)] if encoding else []
        if view not in self._tables:
            return pd.DataFrame(np.nan, self.join.samples, [column.name for column in columns])
        table = self._tables[view]
        frame = table.frame.reset_index(drop=True).reindex(self.join.rows[view]).set_axis(self.join.samples)
        if encoding is None:
            self._places[view] = list(range(frame.shape[1]))
            return frame
        self._places[view] = fitted_places(view, table, columns)
        return in_fitted_order(frame, self._places[view], columns)

    def table_rows(self, view: str) -> np.ndarray:
        """For each sample, its row in the view, or -1."""
        return self.join.rows[view] if view in self._tables else np.arange(len(self.join.samples))

    def restore_views(self, completed: Frames) -> dict[str, Any]:
        return {view: self._like_given(view, completed[view]) for view in self.frames}

    def _like_given(self, view: str, frame: pd.DataFrame) -> Any:
        if view not in self._tables:
            return self.views.absent(frame)
        keys = [position for host, position in self.key_places.values() if host == view]
        columns = np.delete(np.arange(frame.shape[1]), keys)[self._places[view]]
        rows, first_samples = np.unique(self.join.rows[view], return_index=True)
        return self._tables[view].restore(frame.iloc[first_samples[rows >= 0], columns])


class _WithoutKeys(Table):
    def __init__(self, table: Table, keys: Mapping[Role, FoundKey]) -> None:
        self._table, self.has_index, self.has_names = table, table.has_index, table.has_names
        self.is_column = table.is_column
        self._keys = sorted(key.column for key in keys.values() if key.column is not None)
        self.frame = table.frame.iloc[:, np.delete(np.arange(table.frame.shape[1]), self._keys)]

    def restore(self, filled: pd.DataFrame) -> Any:
        given = self._table.frame
        for position in self._keys:
            filled = with_column(filled, position, given.iloc[:, position])
        return self._table.restore(filled.set_axis(given.columns, axis=1))


def _keys_of(
    view: str, views: GivenViews, names: Mapping[Role, str], fitted: Mapping[Role, Key]
) -> dict[Role, FoundKey]:
    """Only in the first view can a position name a key."""
    table, keys = views.tables[view], {}
    for role, name in names.items():
        is_position = not has_names(table) and name in names_of(table.frame)
        if (key := find_key(table, name)) and (not is_position or view == views.names[0]):
            keys[role] = key
        elif key and not fitted:
            first = find_key(views.tables[views.names[0]], name)
            if first and set(key.cells) == set(first.cells):
                raise InputError(
                    f"{role}={name} is a position in {views.names[0]}, but {view} seems to hold the {role} there "
                    "too; pass tables with column names to match rows on it, or drop that column"
                )
    return keys
