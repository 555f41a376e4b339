"""Which of a sheet's columns are modelled, and in which view."""

from tuner.errors import InputError, listing
from tuner.files.names import unique
from tuner.files.options import ReadOptions
from tuner.files.selection import select
from tuner.files.sheet import Sheet


def apply_selections(sheets: list[Sheet], options: ReadOptions) -> None:
    for selection in options.categorical:
        for sheet, columns in zip(sheets, select("--categorical", selection, sheets), strict=True):
            sheet.declared |= dict.fromkeys(columns, "categorical")
    for selection, _, kind in (item.rpartition("=") for item in options.kind):
        if not selection:
            raise InputError(f"--kind {kind}: write COLUMNS=KIND, as in visits=count")
        for sheet, columns in zip(sheets, select("--kind", selection, sheets), strict=True):
            sheet.declared |= dict.fromkeys(columns, "categorical" if kind == "categorical" else "numeric")
            sheet.kinds |= dict.fromkeys(columns, kind)
    for selection in options.ignore:
        for sheet, columns in zip(sheets, select("--ignore", selection, sheets), strict=True):
            sheet.declared |= dict.fromkeys(columns, "text")
    chosen = {name: select(f"--view {name}", selection, sheets) for name, selection in options.views.items()}
    for position, sheet in enumerate(sheets):
        if views := {name: columns[position] for name, columns in chosen.items() if columns[position]}:
            taken = [index for columns in views.values() for index in columns]
            if len(set(taken)) < len(taken):
                twice = next(index for index in taken if taken.count(index) > 1)
                raise InputError(
                    f"{sheet.label}: column {sheet.column_name(twice)!r} is in more than one --view"
                )
            rest = sorted(set(range(len(sheet.columns))).difference(taken))
            sheet.views = views | {unique([*views, "rest"])[-1]: rest}


def view_columns(sheet: Sheet, prefixed: bool, with_keys: bool) -> dict[str, list[int]]:
    """The columns to model, by view. IDs and declared text stay in the sheet alone."""
    keys = {sheet.id_column, *sheet.keys}
    text = {index for index, kind in sheet.declared.items() if kind == "text"} - keys
    left_out = text | (keys - set(sheet.keys) if with_keys else keys)
    if text:
        names = listing((repr(sheet.column_name(index)) for index in sorted(text)), limit=12)
        sheet.notices.append(f"passed through untouched: {names}")
    prefix = f"{sheet.name}-" if prefixed and sheet.views else ""
    views = {
        prefix + name: kept
        for name, columns in (sheet.views or {sheet.name: list(range(len(sheet.columns)))}).items()
        if (kept := [index for index in columns if index not in left_out])
    }
    if not views and not sheet.keys:
        raise InputError(f"{sheet.label}: has no column of data")
    return views
