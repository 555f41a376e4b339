"""Where a table keeps each row's group and time."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Literal

import numpy as np
import pandas as pd

from tuner.errors import InputError, unknown
from tuner.estimators.containers.matching import are_positions, names_of
from tuner.estimators.containers.table import Table
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.keys import Key

Role = Literal["group", "time"]


@dataclass(frozen=True)
class FoundKey:
    name: str
    cells: pd.Series  # in the user's own type, indexed as the table is
    column: int | None = None  # its position, unless it is a level of the index or in `obs`


class Unkeyed:
    """What tables of independent rows say of their keys."""

    keys: Mapping[Role, pd.Series] = MappingProxyType({})
    key_places: Mapping[Role, tuple[str, int]] = MappingProxyType({})  # the view, and the position in it


def find_key(table: Table, name: str) -> FoundKey | None:
    """A column outranks a level of the index."""
    if name in (names := names_of(table.frame)):
        if names.count(name) > 1:
            raise InputError(f"several columns are named {name!r}; rename them")
        return key_at(table, names.index(name))
    cells = table.annotations().get(name)
    return None if cells is None else FoundKey(name, cells.set_axis(table.frame.index).rename(name))


def key_at(table: Table, column: int) -> FoundKey:
    name = str(table.frame.columns[column])
    return FoundKey(name, table.typed(column).set_axis(table.frame.index).rename(name), column)


def has_names(table: Table) -> bool:
    return table.has_names and not are_positions(names_of(table.frame))


def key_names(asked: Mapping[Role, Hashable], tables: Mapping[str, Table]) -> dict[Role, str]:
    """What the user's `group` and `time` name. A position is one in the first table."""
    first = next(iter(tables.values()))
    known = [name for table in tables.values() for name in [*table.annotations(), *names_of(table.frame)]]
    names: dict[Role, str] = {}
    for role, key in asked.items():
        if isinstance(key, bool) or not isinstance(key, Hashable):
            raise InputError(f"{role} must be the name or position of one column, not a {type(key).__name__}")
        is_label = any(has_names(table) and key in table.frame.columns for table in tables.values())
        if isinstance(key, int | np.integer) and not is_label:
            if not -(width := first.frame.shape[1]) <= key < width:
                raise InputError(f"{role}={key} is not a position among {width} columns")
            names[role] = str(first.frame.columns[key])
        elif str(key) in known:
            names[role] = str(key)
        else:
            raise InputError(f"{role}: {unknown('column', key, known)}")
    if len(set(names.values())) < len(names):
        raise InputError(f"group and time are both {names['time']!r}; give two columns, or only one of them")
    return names


def fitted_keys(encoding: Encoding) -> dict[Role, Key]:
    keys: dict[Role, Key | None] = {"group": encoding.group, "time": encoding.time}
    return {role: key for role, key in keys.items() if key}


def lacks_key(role: Role, name: str) -> InputError:
    return InputError(f"X lacks {name!r}, which gives each row's {role}")


def with_column(
    frame: pd.DataFrame, position: int, cells: pd.Series, replacing: bool = False
) -> pd.DataFrame:
    """The other columns are not copied."""
    frame = frame.copy(deep=False)
    if replacing:
        frame.isetitem(position, cells.array)
    else:
        frame.columns = frame.columns.to_flat_index()
        frame.insert(position, cells.name, cells.array, allow_duplicates=True)
    return frame
