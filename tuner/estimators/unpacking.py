"""From the imputer's `X` to aligned frames."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from tuner.errors import InputError, listing
from tuner.estimators.containers.keyed_table import KeyedTable
from tuner.estimators.containers.keyed_views import KeyedViews
from tuner.estimators.containers.keys import (
    FoundKey,
    Role,
    find_key,
    fitted_keys,
    key_at,
    key_names,
    lacks_key,
)
from tuner.estimators.containers.kinds import is_views
from tuner.estimators.containers.split_table import Groups, SplitTable, column_groups, table_columns
from tuner.estimators.containers.table import Table
from tuner.estimators.containers.view_list import GivenViews, ViewList
from tuner.estimators.validation import table_to_fill, table_to_fit
from tuner.multiview.columns.encoding import Encoding
from tuner.views.absent_times import absent_rows
from tuner.views.times import TimeFormat

Given = SplitTable | KeyedTable | ViewList | KeyedViews


@dataclass(frozen=True)
class Unpacked:
    given: Given
    tables: Mapping[str, Table]
    groups: Groups | None = None  # how one table is cut into views


def unpack_to_fit(
    estimator: BaseEstimator, X: Any, views: Any, asked: Mapping[Role, Hashable], add_times: bool | str
) -> Unpacked:
    if is_views(X):
        if views is not None:
            raise InputError("views= splits one table; with a list of views, leave it out")
        given = GivenViews(X, None)
        return Unpacked(
            _keyed_views(given, asked, None, add_times) if asked else ViewList(given, None), given.tables
        )
    table = table_to_fit(estimator, X)
    groups = column_groups(views, table.frame.columns)
    if not asked:
        return Unpacked(SplitTable(table, groups), {"X": table}, groups)
    names = key_names(asked, {"X": table})
    table, keys = _with_keys(table, names, {}, add_times, None)
    columns = {role: key.column for role, key in keys.items() if key.column is not None}
    return Unpacked(KeyedTable(SplitTable(table, groups), groups, keys, columns), {"X": table}, groups)


def unpack_to_fill(
    estimator: BaseEstimator, X: Any, encoding: Encoding, groups: Groups | None, add_times: bool | str
) -> Given:
    fitted = fitted_keys(encoding)
    if add_times and not encoding.time:
        raise InputError("add_times needs a model that was fitted with time=")
    if is_views(X):
        given = GivenViews(X, encoding)
        return _keyed_views(given, {}, encoding, add_times) if fitted else ViewList(given, encoding)
    if groups is None:
        raise InputError("the model was fitted on several views, so pass a list or dict of them")
    columns = table_columns(encoding, groups)
    table, places = table_to_fill(estimator, X, columns)
    if not fitted:
        return SplitTable(table, groups, places, columns)
    in_fitted = {role: columns.index(key) for role, key in fitted.items() if key in columns}
    in_given = {role: places.index(place) for role, place in in_fitted.items() if place in places}
    names = {role: key.name for role, key in fitted.items()}
    table, keys = _with_keys(table, names, in_given, add_times, encoding.time.form if encoding.time else None)
    return KeyedTable(SplitTable(table, groups, places, columns), groups, keys, in_fitted)


def _with_keys(
    table: Table,
    names: Mapping[Role, str],
    columns: Mapping[Role, int],
    add_times: bool | str,
    form: TimeFormat | None,
) -> tuple[Table, dict[Role, FoundKey]]:
    """The table with any added rows, and its keys: at the given `columns`, or else by their names."""
    keys = {}
    for role, name in names.items():
        if (key := key_at(table, columns[role]) if role in columns else find_key(table, name)) is None:
            raise lacks_key(role, name)
        keys[role] = key
    if not add_times:
        return table, keys
    group = keys["group"].cells if "group" in keys else None
    added = absent_rows(group, keys["time"].cells, add_times == "all", form)
    return _with_keys(_lengthened(table, keys, added), names, columns, False, form)


def _keyed_views(
    views: GivenViews, asked: Mapping[Role, Hashable], encoding: Encoding | None, add_times: bool | str
) -> KeyedViews:
    """With `add_times`, each view that has every key gets the pairs that it lacks, those of other views too."""
    given = KeyedViews(views, asked, encoding)
    if not add_times:
        return given
    join = given.join
    if lacking := [view for view in join.followers if view not in join.complete]:
        raise InputError(f"add_times needs the group and time in {listing(lacking)} too")
    is_real = np.any(
        [join.rows[view] >= 0 for view in join.complete], axis=0
    )  # not only in a table of groups
    keys = pd.DataFrame(given.keys)[is_real]
    absent = absent_rows(
        keys.get("group"), keys["time"].rename(given.keys["time"].name), add_times == "all", join.form
    )
    for view in join.complete:
        if parts := [part for part in (keys[join.rows[view][is_real] < 0], absent) if len(part)]:
            added = pd.concat(parts, ignore_index=True)
            views.tables[view] = _lengthened(views.tables[view], given.found[view], added)
    return KeyedViews(views, asked, encoding)


def _lengthened(table: Table, keys: Mapping[Role, FoundKey], added: pd.DataFrame) -> Table:
    if added.empty:
        return table
    columns = {key.column: added[role] for role, key in keys.items() if key.column is not None}
    return table.with_rows(columns, {key.name: added[role] for role, key in keys.items()})
