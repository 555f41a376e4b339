"""A sheet's own column of IDs, as far as the sheet alone shows it, and the checks on it."""

import re
from collections import Counter

from tuner.errors import InputError, listing
from tuner.files.cells.labels import has_leading_zeros
from tuner.files.cells.missing import Missing
from tuner.files.cells.numbers import is_number
from tuner.files.names import is_id_name, normal, suggests_ids
from tuner.files.sheet import Sheet, as_text, blank_rows, drop_rows

# What R and pandas call the row numbers that they wrote, when they read them again.
_ROW_NUMBERS = re.compile(
    r"|Unnamed: 0(\.[0-9])?|X(\.[0-9])?|\.\.\.1|level_0|index|row[._ ]?names", re.IGNORECASE
)
_DATE = re.compile(r"[0-9]{1,4}([-/.])\w{1,3}\1[0-9]{2,4}\b.*")


def id_cells(sheet: Sheet, column: int) -> list[str]:
    """A column as IDs. Where all end in .0, a program took them for floats."""
    cells = list(map(normal, as_text(sheet.columns[column])))
    if all(cell.endswith(".0") and cell[:-2].isdecimal() for cell in cells if cell):
        return [cell[:-2] for cell in cells]
    return cells


def sample_ids(sheet: Sheet) -> list[str] | None:
    return None if sheet.id_column is None else id_cells(sheet, sheet.id_column)


def counts_rows(cells: list[str]) -> bool:
    """0, 1, 2, … or 1, 2, 3, …"""
    cells = [cell for cell in cells if cell]
    return cells[:1] in (["0"], ["1"]) and all(cell == str(k) for k, cell in enumerate(cells, int(cells[0])))


def are_dates(cells: list[str]) -> bool:
    return sum(bool(_DATE.fullmatch(cell)) for cell in cells[:20]) > len(cells[:20]) / 2


def row_number_columns(sheet: Sheet) -> list[int]:
    """The leading columns that a program numbered the rows in. They may have been filtered or sorted since."""
    columns: list[int] = []
    for index, name in enumerate((sheet.header or [])[: len(sheet.columns) - 1]):
        if not _ROW_NUMBERS.fullmatch(name.strip()) or name == "x":
            break
        cells = [cell for cell in id_cells(sheet, index) if cell]
        whole = bool(cells) and all(cell.isdecimal() and not has_leading_zeros(cell) for cell in cells)
        if (
            not whole
            or (name.strip() == "X" and not counts_rows(cells))
            or (index and len(set(cells)) < len(cells))
        ):
            break
        columns.append(index)
    return columns


def own_id_column(sheet: Sheet) -> int | None:
    """By its name, or by its place and its values. Beside row numbers, it must have no blank or repeat."""
    column = _likeliest_id_column(sheet)
    if column is None or not row_number_columns(sheet):
        return column
    cells = id_cells(sheet, column)
    return column if len(set(cells) - {""}) == len(cells) - len(blank_rows(sheet)) else None


def _likeliest_id_column(sheet: Sheet) -> int | None:
    start, header = len(row_number_columns(sheet)), [normal(name) for name in sheet.header or []]
    if len(sheet.columns) - start < 2:
        return None
    free = [k for k in range(start, len(header)) if sheet.may_hold_ids(k)]
    named = (k for k in free if is_id_name(header[k]) and _could_be_ids(sheet, k, repeats=k == start))
    if (found := next(named, None)) is not None and not (
        found > start and _numbers_named_rows(sheet, found, start)
    ):
        return found
    leading = _leads_with_ids(sheet, start)
    if leading and not are_dates(_present(sheet, start)):
        return start
    suggested = (
        k for k in free if suggests_ids(header[k]) and _is_whole_and_distinct(sheet, k, or_text=True)
    )
    return next(suggested, start if leading else found)


def spare_id_columns(sheet: Sheet) -> list[int]:
    """Further numbers that name the rows, such as a second ID. They measure nothing."""
    named = (index for index, name in enumerate(sheet.header or []) if suggests_ids(name))
    return [
        *row_number_columns(sheet),
        *(k for k in named if _is_whole_and_distinct(sheet, k, or_text=False)),
    ]


def _numbers_named_rows(sheet: Sheet, column: int, first: int) -> bool:
    return counts_rows(id_cells(sheet, column)) and _leads_with_ids(sheet, first)


def _leads_with_ids(sheet: Sheet, column: int) -> bool:
    is_free = sheet.may_hold_ids(column) and sheet.declared.get(column) != "categorical"
    if not is_free or not _could_be_ids(sheet, column, repeats=False):
        return False
    cells = _present(sheet, column)
    if sum(map(is_number, cells)) <= len(cells) / 2:
        sentences = sum(cell.count(" ") > 3 for cell in cells) > len(cells) / 2
        return not sentences and len(set(cells)) >= 0.9 * len(cells) - 1
    name = sheet.header[column].strip() if sheet.header else None
    return (name is not None and (not name or suggests_ids(name))) or any(map(has_leading_zeros, cells))


def _present(sheet: Sheet, column: int) -> list[str]:
    missing = Missing()
    return [cell.strip() for cell in as_text(sheet.columns[column]) if cell not in missing]


def _could_be_ids(sheet: Sheet, column: int, repeats: bool) -> bool:
    """Mostly distinct, and not measurements. Some repeats always pass, to be reported as duplicates."""
    cells = _present(sheet, column)
    if suggests_ids(sheet.column_name(column)) and cells and len(set(cells)) == len(cells) == sheet.height:
        return sheet.column_name(column).lower() != "index" or not any("." in cell for cell in cells)
    fractions = sum(is_number(cell) and not re.fullmatch(r"[0-9]+(\.0)?", cell) for cell in cells)
    return (repeats or len(set(cells)) > len(cells) / 2) and fractions <= len(cells) / 2 and bool(cells)


def _is_whole_and_distinct(sheet: Sheet, column: int, or_text: bool) -> bool:
    cells = [cell.removesuffix(".0") for cell in _present(sheet, column)]
    if or_text:
        is_complete = len(set(cells)) == sheet.height - len(blank_rows(sheet))
        return is_complete and not any(is_number(cell) and not cell.isdecimal() for cell in cells)
    return len(set(cells)) > max(len(cells) / 2, 2) and all(map(str.isdecimal, cells))


def check_ids(sheet: Sheet) -> None:
    drop_rows(sheet, blank_rows(sheet))
    ids, column = sample_ids(sheet) or [], sheet.id_column or 0
    advice = "if the column does not name samples, pass --id-column or --no-ids"
    if "" in ids:
        raise InputError(f"{sheet.locate(ids.index(''), column)}: the sample ID is blank; {advice}")
    if repeated := [name for name, count in Counter(ids).items() if count > 1]:
        raise InputError(
            f"{sheet.label}: duplicate sample IDs in {sheet.column_name(column)!r}: {listing(repeated)}; "
            f"{advice}; if rows with one ID are related, pass --group, and --time if they have one; "
            "if each row holds one value, pass --long, or --entries for sparse data"
        )
