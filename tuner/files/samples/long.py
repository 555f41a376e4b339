"""Long tables, with a row for each sample, feature and value."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import psutil

from tuner.errors import InputError, listing
from tuner.files.cells.missing import Missing
from tuner.files.cells.numbers import is_number
from tuner.files.emptiness import sparse_advice
from tuner.files.names import has_word, is_id_name, normal, suggests_features, suggests_ids, suggests_samples
from tuner.files.samples.ids import id_cells, row_number_columns
from tuner.files.samples.panel_keys import panel_in
from tuner.files.sheet import Sheet, as_text, blank_rows, check_size, drop_rows, text_column

_VALUE_WORDS = "value val intensity abundance expression count concentration measurement result rating level"
_FEATURE_WORDS = "name key item measure parameter test assay question"
_VIEW_WORDS = "view modality omic layer block"
_MOST_COLUMNS = 5  # the four, and one that passes through
_BYTES_A_CELL = 24  # at least, to hold it as text, as a number and completed


@dataclass(frozen=True)
class Roles:
    sample: int
    feature: int
    value: int
    view: int | None = None


def widen_long_tables(sheets: list[Sheet], given: str | None, fitted: list[str], guess: bool) -> list[Sheet]:
    """`given` and each of `fitted` name the columns: SAMPLE,FEATURE,VALUE and perhaps VIEW."""
    if given is not None and len(given.split(",")) not in (3, 4):
        raise InputError(
            f"--long {given}: name the columns as SAMPLE,FEATURE,VALUE or SAMPLE,FEATURE,VALUE,VIEW"
        )
    if given and not any(_named_roles(sheet, given) for sheet in sheets):
        raise InputError(
            f"{listing(sheet.label for sheet in sheets)}: --long: no table has the columns {given}"
        )
    widened = []
    for sheet in sheets:
        named = (roles for each in [given, *fitted] if each and (roles := _named_roles(sheet, each)))
        roles = next(named, None) or (_evident_roles(sheet) if guess and sheet.guess_ids else None)
        widened.append(_widen(sheet, roles) if roles else sheet)
    return widened


def _named_roles(sheet: Sheet, names: str) -> Roles | None:
    header, wanted = (
        [normal(name) for name in sheet.header or []],
        [normal(name) for name in names.split(",")],
    )
    return Roles(*map(header.index, wanted)) if set(wanted) <= set(header) else None


def _evident_roles(sheet: Sheet) -> Roles | None:
    """The names must say so too, since a table of two factors and a response has the same shape."""
    start = len(row_number_columns(sheet))
    names = dict(enumerate(sheet.header or []))
    if not 3 <= len(names) - start <= _MOST_COLUMNS:
        return None
    columns = {index: id_cells(sheet, index) for index in range(start, len(names))}
    view = next((index for index in columns if has_word(names[index], _VIEW_WORDS)), None)
    numeric = [index for index, cells in columns.items() if _are_numbers(cells)]
    keys = [
        index for index, cells in columns.items() if index != view and 1 < len(set(cells)) < 0.9 * len(cells)
    ]
    value = next((index for index in reversed(columns) if has_word(names[index], _VALUE_WORDS)), None)
    sample = next((k for k in keys if suggests_samples(names[k]) or is_id_name(names[k])), None)
    is_feature = (k for k in keys if suggests_features(names[k]) or has_word(names[k], _FEATURE_WORDS))
    feature = next((index for index in is_feature if index not in (sample, value)), None)
    roles = [sample, feature, value]
    rest = [index for index in columns if index not in (*roles, view)]
    if roles.count(None) == 1 and len(rest) == 1:
        fits = rest[0] in numeric if value is None else rest[0] in keys
        roles[roles.index(None)] = (
            rest[0] if fits and (feature is not None or rest[0] not in numeric) else None
        )
    sample, feature, value = roles
    if sample is None or feature is None or value is None or len({sample, feature, value}) < 3:
        _hint(sheet, columns, keys, numeric)
        return None
    if any(index in numeric for index in rest) and _are_visits(sheet, Roles(sample, feature, value), numeric):
        return None
    cells = list(
        zip(*(columns[index] for index in (sample, feature, view) if index is not None), strict=True)
    )
    is_certain = suggests_ids(names[sample]) or suggests_samples(names[sample])
    return Roles(sample, feature, value, view) if is_certain or len(set(cells)) == len(cells) else None


def _are_visits(sheet: Sheet, roles: Roles, numeric: list[int]) -> bool:
    """Whether the rows are a sample's times, with measurements beside the supposed value."""
    panel, names = panel_in(sheet, set()), sheet.column_names()
    if not panel or not panel.time or panel.group != names[roles.sample]:
        return False
    return bool(set(numeric) - {roles.sample, roles.feature, roles.value, names.index(panel.time)})


def _are_numbers(cells: list[str]) -> bool:
    some = [cell for cell in cells[:100] if cell not in Missing()]
    return 2 * sum(map(is_number, some)) > len(some)


def _hint(sheet: Sheet, columns: dict[int, list[str]], keys: list[int], numeric: list[int]) -> None:
    labels = [index for index in keys if index not in numeric]
    if (
        len(columns) == 3
        and len(labels) == 2
        and len(set(zip(*map(columns.get, labels), strict=True))) == sheet.height
    ):
        names = [sheet.column_name(index) for index in [*labels, *(columns.keys() - set(labels))]]
        if not panel_in(sheet, set()):  # a panel gets a notice of its own
            sheet.notices.append(
                f"each row is taken as a sample; if this is a long table, pass --long {','.join(names)}"
            )


def _check_widened_size(sheet: Sheet, height: int, width: int, names: str) -> None:
    advice = sparse_advice(sheet.height, height * width, names)
    try:
        check_size(sheet.label, height, width)
    except InputError as error:
        raise InputError(f"{error}; {advice}" if advice else str(error)) from None
    if advice and _BYTES_A_CELL * height * width > psutil.virtual_memory().available:
        raise InputError(f"{sheet.label}: {height:,} × {width:,} cells would not fit in memory; {advice}")


def _widen(sheet: Sheet, roles: Roles) -> Sheet:
    drop_rows(sheet, blank_rows(sheet))
    key_columns = [index for index in (roles.sample, roles.feature, roles.view) if index is not None]
    keys = {index: id_cells(sheet, index) for index in key_columns}
    for index, cells in keys.items():
        if "" in cells:
            raise InputError(
                f"{sheet.locate(cells.index(''), index)}: is blank, but each row of a long table needs it"
            )
    rows, samples = pd.factorize(text_column(keys[roles.sample]))
    places, features = pd.MultiIndex.from_arrays([keys[index] for index in key_columns[1:]]).factorize()
    names = ",".join(normal(sheet.column_name(k)) for k in [*key_columns[:2], roles.value, *key_columns[2:]])
    _check_widened_size(sheet, len(samples), len(features), names)
    if (repeats := pd.Series(rows * len(features) + places).duplicated()).any():
        row = int(repeats.argmax())
        raise InputError(
            f"{sheet.locate(row, roles.value)}: a second value of {keys[roles.feature][row]!r} for sample "
            f"{keys[roles.sample][row]!r}; combine the repeats, or tell them apart in the feature's name; "
            "--entries, for sparse data, uses them all"
        )
    wide = np.full((len(features), len(samples)), "", dtype=object)
    wide[places, rows] = as_text(sheet.columns[roles.value])

    def restore(completed: Sheet) -> Sheet:
        """Pairs that the table lacked follow its own rows."""
        filled = np.array(completed.columns[1:], dtype=object)
        is_new = filled != ""
        is_new[places, rows] = False
        new_rows, new_places = np.nonzero(is_new.T)
        added = {roles.sample: completed.columns[0][new_rows], roles.value: filled[new_places, new_rows]}
        for level, index in enumerate(key_columns[1:]):
            added[index] = features.get_level_values(level).to_numpy(object)[new_places]
        own = [
            filled[places, rows] if k == roles.value else as_text(each)
            for k, each in enumerate(sheet.columns)
        ]
        blank = text_column([""] * len(new_rows))
        return replace(
            sheet, columns=[np.concatenate([each, added.get(k, blank)]) for k, each in enumerate(own)]
        )

    sheet.notices.append(f"was read as a long table of {names}, with {len(features)} features")
    if rest := set(range(len(sheet.columns))) - {*key_columns, roles.value, *row_number_columns(sheet)}:
        sheet.notices.append(
            f"passed through untouched: {listing(repr(sheet.column_name(k)) for k in sorted(rest))}"
        )
    header = [sheet.column_name(roles.sample), *features.get_level_values(0)]
    widened = sheet.reshaped([text_column(list(samples)), *wide], header, restore, long_columns=names)
    for index, view in enumerate(features.get_level_values(1) if roles.view is not None else [], start=1):
        widened.views.setdefault(view, []).append(index)
    return widened
