"""One table, cut into views."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tuner.errors import InputError
from tuner.estimators.containers.keys import Unkeyed
from tuner.estimators.containers.matching import in_fitted_order
from tuner.estimators.containers.table import Table
from tuner.multiview.columns.column import Column
from tuner.multiview.columns.encoding import Encoding
from tuner.views import Frames

Groups = dict[str, list[int]]  # for each view, the positions of its columns in the fitted table


class SplitTable(Unkeyed):
    """Once fitted, `places` says which of the model's `columns` each of the table's is."""

    def __init__(
        self, table: Table, groups: Groups, places: list[int] | None = None, columns: Sequence[Column] = ()
    ) -> None:
        self._table, self._groups, self._places = table, groups, places
        frame = table.frame if places is None else in_fitted_order(table.frame, places, columns)
        self.frames = {name: frame.iloc[:, positions] for name, positions in groups.items()}

    def restore(self, completed: Frames) -> Any:
        joined = pd.concat([completed[name].reset_index(drop=True) for name in self._groups], axis=1)
        order = np.argsort(np.concatenate(list(self._groups.values())))
        joined = joined.iloc[:, order if self._places is None else order[self._places]]
        return self._table.restore(joined.set_axis(self._table.frame.columns, axis=1))


def table_columns(encoding: Encoding, groups: Groups) -> list[Column]:
    """The model's columns, in the order of the fitted table. Keys from its index are not among them."""
    columns = [column for column in encoding.columns if column.position < len(groups[column.view])]
    return sorted(columns, key=lambda column: groups[column.view][column.position])


def column_groups(views: Mapping[str, Any] | Sequence[Any] | None, labels: pd.Index) -> Groups:
    """From groups of column names or positions. The other columns form one more view."""
    everything = np.arange(len(labels))

    def positions(column: Hashable) -> list[int]:
        if column in labels:  # the upper level of a MultiIndex names several
            return np.atleast_1d(everything[labels.get_loc(column)]).tolist()
        if isinstance(column, int | np.integer) and -len(labels) <= column < len(labels):
            return [int(column) % len(labels)]
        raise InputError(f"views: the table has no column {column!r}")

    def members(group: Any) -> list[int]:
        if isinstance(group, slice):
            return everything[group].tolist()
        is_one = np.isscalar(group) or (isinstance(group, tuple) and group in list(labels))
        return [position for column in ([group] if is_one else group) for position in positions(column)]

    named = (
        views.items()
        if isinstance(views, Mapping)
        else ((f"view{k}", group) for k, group in enumerate(views or []))
    )
    groups = {str(name): members(group) for name, group in named}
    taken = [column for group in groups.values() for column in group]
    if len(set(taken)) < len(taken) or not all(groups.values()):
        raise InputError("views: every group needs a column, and no column may be in two")
    if rest := sorted(set(range(len(labels))).difference(taken)):
        groups[
            next(name for name in ["rest" if groups else "table", f"rest{len(groups)}"] if name not in groups)
        ] = rest
    return groups
