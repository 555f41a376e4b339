"""The samples of related rows, as a table of their keys: their names, and the rows that are added."""

from contextlib import suppress

import numpy as np
import pandas as pd

from tuner.errors import InputError, listing
from tuner.files.samples.joining import Joined
from tuner.files.samples.panel_keys import (
    GROUP,
    TEXT,
    TIME,
    KeyedSheet,
    read_text_times,
)
from tuner.views.absent_times import absent_rows
from tuner.views.times import TimeFormat, as_dates


def keys_of_samples(fine: list[KeyedSheet], joined: Joined, roles: list[str]) -> pd.DataFrame:
    keys = pd.DataFrame(index=pd.Index(joined.samples, dtype=object))
    for each, placement in zip(fine, joined.placements, strict=True):
        if not each.roles:
            continue
        cells = each.cells.set_axis(placement.samples)
        for role in (role for role in each.roles if role in keys):
            known = keys[role].reindex(cells.index)
            if (differs := (known.notna() & (known != cells[role])).to_numpy()).any():
                place = each.sheet.locate(int(differs.argmax()), each.columns[role])
                raise InputError(f"{place}: another file gives this sample another {role}")
        cells = cells.reindex(keys.index)
        keys = keys.assign(
            **{name: keys[name].fillna(cells[name]) if name in keys else cells[name] for name in cells}
        )
    for role in roles:
        if keys[role].hasnans:
            raise InputError(f"no file gives the {role} of sample {listing(keys.index[keys[role].isna()])}")
    return keys


def with_times_spelled_alike(keys: pd.DataFrame, fitted: TimeFormat | None) -> pd.DataFrame:
    """The model reads the dates again, as one column. Where the files spell them differently, ISO 8601 serves."""
    with suppress(InputError):
        if np.array_equal(read_text_times(keys[TEXT], fitted), keys[TIME]):
            return keys
    moments = as_dates(keys[TIME].to_numpy()).to_numpy()
    return keys.assign(**{TEXT: np.datetime_as_string(moments, "auto").astype(object)})


def with_absent_times(keys: pd.DataFrame, home: KeyedSheet, fitted: TimeFormat | None) -> pd.DataFrame:
    times = keys[TEXT if home.times_are_text else TIME].rename(home.sheet.column_name(home.columns[TIME]))
    form = fitted if fitted and np.isfinite(fitted.read(times)).all() else TimeFormat.of(times)
    added = absent_rows(keys.get(GROUP), times, form=form)
    if home.times_are_text:
        added[TEXT] = added[TIME].astype(object)
        added[TIME] = form.read(added[TEXT])
    else:
        added[TEXT] = [f"{time:.15g}".replace(".", home.sheet.dialect.decimal) for time in added[TIME]]
    home.sheet.notices.append(f"--add-times adds {len(added)} row(s), which follow the file's own")
    return _extended(keys, added, sample_names(added))


def with_rows_for(table: KeyedSheet, keys: pd.DataFrame) -> pd.DataFrame:
    """A row that joins no sample needs one to have its holes filled. It borrows its other key from the first."""
    (role,) = table.roles
    is_alone = ~table.cells[role].isin(keys[role])
    if is_alone.all():
        theirs = keys[TEXT if role == TIME else role].unique()
        examples = f"{listing(sample_names(table.cells[:2]))} against {listing(theirs[:2])}"
        raise InputError(f"{table.sheet.label}: shares no {role} with the other files ({examples})")
    alone = table.cells[is_alone]
    if len(alone):
        table.sheet.notices.append(f"no other file has the {role} {listing(sample_names(alone))}")
    added = alone.assign(**{name: keys[name].iloc[0] for name in keys if name not in alone})
    return _extended(keys, added, sample_names(alone))


def _extended(keys: pd.DataFrame, added: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    if not names:
        return keys
    longer = pd.concat([keys, added[keys.columns]])
    return longer.set_axis(pd.Index(_numbered([*keys.index, *names]), dtype=object))


def sample_names(cells: pd.DataFrame) -> list[str]:
    """Such as "P07 2024-03-31"."""
    parts = [cells[name].tolist() for name in (GROUP, TEXT) if name in cells]
    return _numbered(list(map(" ".join, zip(*parts, strict=True))))


def _numbered(names: list[str]) -> list[str]:
    """Repeats get #2, #3 and so on."""
    while len(set(names)) < len(names):
        copies = pd.Series(names).groupby(names, sort=False).cumcount().tolist()
        names = [f"{name} #{copy + 1}" if copy else name for name, copy in zip(names, copies, strict=True)]
    return names
