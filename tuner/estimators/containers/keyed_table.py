"""One table whose rows have a group or a time."""

from collections.abc import Mapping
from typing import Any

from tuner.estimators.containers.keys import FoundKey, Role, with_column
from tuner.estimators.containers.split_table import Groups, SplitTable
from tuner.views import Frames


class KeyedTable:
    """A key that is a fitted column stays in its place. One from the index follows the first view's columns."""

    def __init__(
        self, table: SplitTable, groups: Groups, keys: Mapping[Role, FoundKey], columns: Mapping[Role, int]
    ) -> None:
        """`columns` has the position in the fitted table of each key that was a column there."""
        self._table, self.frames = table, dict(table.frames)
        self.keys = {role: key.cells for role, key in keys.items()}
        self.key_places: dict[Role, tuple[str, int]] = {}
        for role, key in keys.items():
            if role in columns:
                view = next(view for view, members in groups.items() if columns[role] in members)
                position = groups[view].index(columns[role])
            else:
                view = next(iter(groups))
                position = self.frames[view].shape[1]
            self.frames[view] = with_column(self.frames[view], position, key.cells, role in columns)
            self.key_places[role] = view, position

    def restore(self, completed: Frames) -> Any:
        given = self._table.frames
        views = {view: frame.iloc[:, : given[view].shape[1]] for view, frame in completed.items()}
        for view, position in self.key_places.values():
            if position < given[view].shape[1]:
                views[view] = with_column(views[view], position, given[view].iloc[:, position], True)
        return self._table.restore(views)
