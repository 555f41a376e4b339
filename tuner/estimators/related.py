"""The imputer's `group`, `time` and `add_times`."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tuner.errors import InputError
from tuner.estimators.containers.keys import Role, has_names
from tuner.estimators.containers.table import Table
from tuner.estimators.unpacking import Given
from tuner.multiview.columns.encoding import Declared, Encoding
from tuner.multiview.columns.keys import group_label
from tuner.views import samples_of
from tuner.views.panels import find_panel
from tuner.views.times import TimeFormat


def asked_keys(group: Hashable, time: Hashable, past_only: object, add_times: object) -> dict[Role, Hashable]:
    if not isinstance(past_only, bool | np.bool_):
        raise InputError(f"past_only must be True or False, not {past_only!r}")
    if not (isinstance(add_times, bool | np.bool_) or (isinstance(add_times, str) and add_times == "all")):
        raise InputError(f"add_times must be True, False or 'all', not {add_times!r}")
    if time is None and (past_only or add_times):
        option = "past_only" if past_only else "add_times"
        raise InputError(f"{option} needs time=, the column that gives each row's time")
    asked: dict[Role, Hashable] = {"group": group, "time": time}
    return {role: key for role, key in asked.items() if key is not None}


def declared_keys(given: Given) -> Declared:
    return {
        (view, str(given.frames[view].columns[at])): role for role, (view, at) in given.key_places.items()
    }


def with_order_of_times(encoding: Encoding, given: Given) -> Encoding:
    """A column's profile does not have the order of its categories."""
    if not encoding.time or not isinstance(given.keys["time"].dtype, pd.CategoricalDtype):
        return encoding
    time = replace(encoding.time, form=TimeFormat.of(given.keys["time"]))
    return Encoding([time if column is encoding.time else column for column in encoding.columns])


def named_cells(table: pd.DataFrame, given: Given) -> pd.DataFrame:
    """From a table whose samples are row numbers. Labels may repeat in a panel, so the keys are added."""
    rows = table["sample"].to_numpy()
    keys = {str(role): cells.array[rows] for role, cells in given.keys.items()}
    return table.assign(sample=samples_of(given.frames)[rows], **keys)


def repeat_warnings(given: Given, encoding: Encoding) -> list[str]:
    if not encoding.time:
        return []
    pairs = pd.DataFrame({"time": encoding.time.times(given.keys["time"])})
    if "group" in given.keys:
        pairs["group"] = pd.factorize(given.keys["group"])[0]
    if not len(rows := np.flatnonzero(pairs.duplicated())):
        return []
    example = ", ".join(f"{cells.name} {group_label(cells.iloc[rows[0]])}" for cells in given.keys.values())
    advice = "" if "group" in given.keys else "; if they belong to several series, pass group= too"
    return [
        f"{len(rows)} row(s) repeat an earlier row's {' and '.join(given.keys)}, such as {example}; "
        f"they are taken as repeated measurements{advice}"
    ]


def panel_hints(tables: Mapping[str, Table]) -> list[str]:
    for view, table in tables.items():
        if has_names(table) and (guess := find_panel(_with_index(table))):
            keys = {"group": guess.group, "time": guess.time}
            arguments = ", ".join(f"{role}={name!r}" for role, name in keys.items() if name is not None)
            return [
                f"the rows of {view} look related ({guess.evidence}), but are treated as independent; "
                f"if they are related, pass {arguments}"
            ]
    return []


def _with_index(table: Table) -> pd.DataFrame:
    """Row numbers and sample IDs say nothing of a panel."""
    index: Any = table.frame.index
    if index.nlevels == 1 and index.name is None and not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return table.frame
    frame = table.frame.copy(deep=False)
    frame.columns = frame.columns.to_flat_index()
    for place, (name, cells) in enumerate(table.annotations().items()):
        if name not in frame.columns:
            frame.insert(min(place, frame.shape[1]), name, cells.array)
    return frame
