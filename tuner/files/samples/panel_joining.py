"""Joins sheets whose rows have a group, a time or both."""

from copy import copy
from dataclasses import replace

import pandas as pd

from tuner.errors import InputError, listing
from tuner.files.options import ReadOptions
from tuner.files.samples.ids import counts_rows, id_cells, own_id_column, spare_id_columns
from tuner.files.samples.joining import Joined, Placement, join_on_ids
from tuner.files.samples.panel_keys import (
    GROUP,
    TIME,
    KeyedSheet,
    guess_panel,
    read_keys,
)
from tuner.files.samples.panel_samples import (
    keys_of_samples,
    sample_names,
    with_absent_times,
    with_rows_for,
    with_times_spelled_alike,
)
from tuner.files.schema import FileSchema
from tuner.files.sheet import Sheet
from tuner.views.times import TimeFormat


def join_rows(sheets: list[Sheet], options: ReadOptions, schema: FileSchema) -> Joined:
    """Keys that were only guessed give way wherever the files can be read without them."""
    if names := _by_role(options.group, options.time):
        return _join_panel(sheets, names, options, schema.times, is_guess=False)
    guess = guess_panel(sheets, options) if not schema.files and not options.independent_rows else None
    if not guess:
        _check_time_for_adding({}, options)
        return join_on_ids(sheets, options)
    names = _by_role(guess.group, guess.time)
    taken = " and ".join(f"{name!r} as the {role}" for role, name in names.items())
    before = [{name: copy(value) for name, value in vars(sheet).items()} for sheet in sheets]
    try:
        joined = _join_panel(sheets, names, options, None, is_guess=True)
    except InputError as error:
        refusal = InputError(f"{error} (the values show {taken})")
    else:
        sheets[joined.home].notices.append(
            f"its rows are related, with {taken}: {guess.evidence}; if they are not, pass --independent-rows, "
            "or name other columns with --group and --time"
        )
        return joined
    for sheet, state in zip(sheets, before, strict=True):
        vars(sheet).update(state)
    if options.add_times:
        raise refusal
    try:
        return join_on_ids(sheets, options)
    except InputError:
        raise refusal from None


def _by_role(group: str | None, time: str | None) -> dict[str, str]:
    return {role: name for role, name in [(GROUP, group), (TIME, time)] if name is not None}


def _check_time_for_adding(names: dict[str, str], options: ReadOptions) -> None:
    if options.add_times and TIME not in names:
        raise InputError("--add-times needs a time; name its column with --time in the fit")


def _join_panel(
    sheets: list[Sheet],
    names: dict[str, str],
    options: ReadOptions,
    fitted: TimeFormat | None,
    is_guess: bool,
) -> Joined:
    _check_time_for_adding(names, options)
    keyed, roles = read_keys(sheets, names, options, is_guess, fitted), list(names)
    whole = [each for each in keyed if each.roles == roles]
    if not whole:
        raise InputError(
            f"{listing(sheet.label for sheet in sheets)}: no file has both the group and the time"
        )
    coarse = [each for each in keyed if _is_coarse(each, whole)]
    fine = [each for each in keyed if not any(each is other for other in coarse)]
    for each in fine:
        # A key that names each row may remain the sheet's ID.
        each.sheet.keys = {
            index: role
            for role, index in each.columns.items()
            if each.repeats([role]).any() or (role == GROUP and TIME in names)
        }
    joined = _join_on_keys(fine) if _need_keys(fine, roles, options) else _join_on_ids(fine, roles, options)
    keys = keys_of_samples(fine, joined, roles)
    if TIME in roles:
        _tell_repeats(fine)
    if whole[0].times_are_text:
        keys = with_times_spelled_alike(keys, fitted)
    if options.add_times:
        keys = with_absent_times(keys, whole[0], fitted)
    written = keys.index
    for each in coarse:
        keys = with_rows_for(each, keys)

    own = iter(joined.placements)
    placements = []
    for each in keyed:
        each.sheet.keys = {index: role for role, index in each.columns.items()}
        if any(each is other for other in coarse):
            placements.append(_spread(each, keys))
        else:
            samples = next(own).samples
            placements.append(Placement(samples, list(written.difference(samples, sort=False))))
    home = next(each for each in whole if not any(each is other for other in coarse))
    return Joined(
        list(keys.index),
        placements,
        joined.description,
        keys,
        next(position for position, each in enumerate(keyed) if each is home),
        home.times_are_text,
        list(keys.index[len(written) :]),
    )


def _is_coarse(table: KeyedSheet, whole: list[KeyedSheet]) -> bool:
    """Whether it has one row a group, or a time, where another sheet has several."""
    if len(table.roles) != 1:
        return False
    ids = own_id_column(replace(table.sheet, keys=dict.fromkeys(table.columns.values(), "")))
    others = [name for each in whole if each is not table for name in each.sheet.column_names()]
    if ids is not None and table.sheet.column_names()[ids] in others:
        return False  # its rows are samples, which join on their IDs
    if not table.repeats().any():
        return len(whole[0].roles) > 1 or any(each.repeats().any() for each in whole)
    if table.roles != whole[0].roles and table.sheet.height != whole[0].sheet.height and ids is None:
        raise _ambiguous(table, int(table.repeats().argmax()), whole[0])
    return False


def _ambiguous(table: KeyedSheet, row: int, other: KeyedSheet) -> InputError:
    name = sample_names(table.cells.iloc[[row]])[0]
    return InputError(
        f"{table.locate(row)}: repeats the {' and '.join(table.roles)} of an earlier row ({name}), so the join "
        f"with {other.sheet.label} is ambiguous; combine the rows, or give both files an ID for each row"
    )


def _need_keys(fine: list[KeyedSheet], roles: list[str], options: ReadOptions) -> bool:
    """Not where the rows have IDs that the files share, or are in one order anyway."""
    if len(fine) == 1 or TIME not in roles or options.no_ids or any(each.roles != roles for each in fine):
        return False
    if options.id_column:
        return False
    ids = []
    for sheet in (each.sheet for each in fine):
        column = own_id_column(sheet) if sheet.id_column is None else sheet.id_column
        cells = [] if column is None or column in sheet.keys else id_cells(sheet, column)
        ids.append(set() if counts_rows(cells) or len(set(cells)) < len(cells) else set(cells))
    if any(ids):
        return not set.intersection(*ids)
    return not _are_in_one_order(fine)


def _are_in_one_order(fine: list[KeyedSheet]) -> bool:
    return all(each.cells[each.roles].equals(fine[0].cells[each.roles]) for each in fine)


def _join_on_ids(fine: list[KeyedSheet], roles: list[str], options: ReadOptions) -> Joined:
    """Rows that have no IDs are named by their group and time."""
    joined = join_on_ids([each.sheet for each in fine], options)
    if TIME not in roles or options.no_ids or any(each.sheet.id_column is not None for each in fine):
        return joined
    named = next(each for each in fine if each.roles == roles)
    if len(named.cells) != len(joined.samples):
        return joined
    samples = sample_names(named.cells)
    description = (
        joined.description if len(fine) > 1 else f"samples: {len(samples)}, named by {_key_of(named)}"
    )
    return Joined(samples, [Placement(samples, []) for _ in fine], description)


def _join_on_keys(fine: list[KeyedSheet]) -> Joined:
    roles = fine[0].roles
    for table in [] if _are_in_one_order(fine) else fine:
        for other in (each for each in fine if each is not table):
            is_shared = _index(table.cells, roles).isin(_index(other.cells, roles))
            if (is_ambiguous := table.repeats() & is_shared).any():
                raise _ambiguous(table, int(is_ambiguous.argmax()), other)
    parts = [each.cells.assign(copy=each.cells.groupby(roles).cumcount()) for each in fine]
    rows = pd.concat(parts).drop_duplicates([*roles, "copy"])
    samples = pd.Series(sample_names(rows), _index(rows, [*roles, "copy"]))
    own = [samples.reindex(_index(part, [*roles, "copy"])).tolist() for part in parts]
    for each, names in zip(fine, own, strict=True):
        others = {name for other in own if other is not names for name in other}
        if not (n_shared := len(others.intersection(names))):
            raise InputError(
                f"{each.sheet.label}: shares no {' and '.join(roles)} with the other files "
                f"({listing(names[:2])} against {listing(sorted(others)[:2])})"
            )
        if n_shared < min(len(names), len(others)) / 2:
            each.sheet.warnings.append(
                f"shares only {n_shared} of its {len(names)} rows; are the times alike?"
            )
        _pass_ids_through(each)
    everywhere = set(own[0]).intersection(*own)
    description = (
        f"joined on {_key_of(fine[0])}: {len(everywhere)} of {len(samples)} samples are in every file"
    )
    return Joined(samples.tolist(), [Placement(names, []) for names in own], description)


def _pass_ids_through(table: KeyedSheet) -> None:
    sheet = table.sheet
    for index in [*spare_id_columns(sheet), own_id_column(sheet), sheet.id_column]:
        if index is not None and index not in table.columns.values():
            sheet.declared.setdefault(index, "text")
    sheet.id_column = None


def _tell_repeats(fine: list[KeyedSheet]) -> None:
    roles = max((each.roles for each in fine), key=len)
    for each in fine:
        if each.roles == roles and (repeats := each.repeats()).any():
            first = each.locate(int(repeats.argmax())).removeprefix(f"{each.sheet.label}, ")
            each.sheet.notices.append(
                f"{repeats.sum()} row(s) repeat the {' and '.join(roles)} of an earlier row, first at {first}; "
                "all are kept, as measurements at one time"
            )


def _spread(table: KeyedSheet, keys: pd.DataFrame) -> Placement:
    """Each row goes to all the samples of its group or time, and is filled from the first of them."""
    (role,) = table.roles
    firsts = keys[role].drop_duplicates()
    first_of = pd.Series(firsts.index, firsts.to_numpy())
    absent = firsts.index[~firsts.isin(table.cells[role])]
    table.sheet.notices.append(
        f"has one row a {role}, which joins each row of that {role}"
        + (f"; the {len(absent)} {role}(s) that it lacks will be predicted" if len(absent) else "")
    )
    _pass_ids_through(table)
    return Placement(first_of[table.cells[role]].tolist(), list(absent), first_of[keys[role]].tolist())


def _index(cells: pd.DataFrame, columns: list[str]) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(cells[columns])


def _key_of(table: KeyedSheet) -> str:
    return " and ".join(repr(table.sheet.column_name(index)) for index in table.columns.values())
