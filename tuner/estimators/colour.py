"""The imputer's `colour_by`."""

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from tuner.errors import InputError, unknown
from tuner.estimators.containers.keyed_views import KeyedViews
from tuner.estimators.containers.view_list import ViewList
from tuner.estimators.rules import column_name
from tuner.estimators.unpacking import Unpacked
from tuner.views import samples_of


@dataclass(frozen=True)
class Colour:
    cells: pd.Series | None = None  # by sample
    place: tuple[str, str] | None = None  # its view and name, if it is a column


def find_colour(asked: Hashable, unpacked: Unpacked) -> Colour:
    """A column, a level of a pandas index, or a column of `obs`."""
    if asked is None:
        return Colour()
    if not isinstance(asked, Hashable):
        raise InputError(f"colour_by takes one column, not {asked!r}")
    given, wanted = unpacked.given, column_name(asked)
    columns = [
        (view, str(name), cells) for view, frame in given.frames.items() for name, cells in frame.items()
    ]
    found = [
        Colour(cells.rename(name), (view, name))
        for view, name, cells in columns
        if name == str(asked) or f"{view}.{name}" == wanted
    ]
    if len(found) > 1:
        raise InputError(f"colour_by: several views have a column {wanted!r}; pass {found[0].place}")
    if found:
        return found[0]
    for view, table in unpacked.tables.items():
        if (cells := table.annotations().get(wanted)) is not None:
            samples = samples_of(given.frames)
            rows = given.table_rows(view) if isinstance(given, ViewList | KeyedViews) else range(len(samples))
            return Colour(cells.reset_index(drop=True).reindex(rows).set_axis(samples).rename(wanted))
    raise InputError(f"colour_by: {unknown('column', wanted, [name for _, name, _ in columns])}")
