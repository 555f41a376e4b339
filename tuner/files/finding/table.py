"""Rows of cells as a sheet: its header, its samples, and the margins around them."""

from dataclasses import replace
from pathlib import Path

from tuner.errors import InputError, listing
from tuner.files.cells.missing import Missing, any_missing
from tuner.files.finding.header import first_table_row, is_header, table_width
from tuner.files.finding.margins import count_footer, count_subheaders
from tuner.files.finding.rows import SAMPLE_ROWS, Row, is_comment, used_width
from tuner.files.finding.summaries import summary_rows
from tuner.files.options import ReadOptions
from tuner.files.sheet import Margin, Sheet, check_size, drop_rows, text_column


def find_table(
    path: Path, name: str, rows: dict[int, Row], options: ReadOptions, part: str | None = None
) -> Sheet:
    """`rows` maps line numbers to cells."""
    sheet, missing = Sheet(path, name, [], part=part), any_missing(options.na)
    given_line = given_header_line(sheet, options)
    filled = [
        line for line, row in rows.items() if used_width(row) and (line == given_line or not is_comment(row))
    ]
    if not filled:
        raise InputError(f"{sheet.label}: the file holds no table")
    if given_line is not None:
        if given_line not in filled:
            raise InputError(
                f"{sheet.label}: --header-line {given_line}: that line is blank, or past the end"
            )
        filled = filled[filled.index(given_line) :]
    width = table_width([rows[line] for line in filled], missing)
    check_size(sheet.label, len(filled), width)
    if given_line is None:
        filled = filled[first_table_row([rows[line] for line in filled], width, missing) :]
    if any(used_width(row) for line, row in rows.items() if line < filled[0]):
        sheet.notices.append(f"the table starts at line {filled[0]}; if it does not, pass --header-line")

    _take_header(
        sheet,
        [rows[line] for line in filled[:SAMPLE_ROWS]],
        width,
        bool(given_line) or options.header,
        missing,
    )
    if sheet.header:
        sheet.header_line, filled, width = filled[0], filled[1:], max(width, used_width(sheet.header))
    if not filled:
        raise InputError(f"{sheet.label}: the table has a header but no rows")
    lines = _sample_lines(sheet, rows, filled, width, missing)
    kept = _take_columns(sheet, {line: rows[line] for line in lines}, width)
    if summaries := summary_rows(sheet):
        sheet.notices.append(f"summary rows are no samples: line {listing(lines[row] for row in summaries)}")
        drop_rows(sheet, summaries)
    _drop_gap_above_footer(sheet, rows)
    sheet.margins = [_without_blank_columns(each, kept, width) for each in _margins(sheet, rows)]
    return sheet


def given_header_line(sheet: Sheet, options: ReadOptions) -> int | None:
    lines = {}
    for item in options.header_line:
        scope, _, line = item.rpartition("=")
        if not line.strip().isdecimal() or int(line) < 1:
            raise InputError(f"--header-line {item}: write a line's number, from 1, or FILE=NUMBER")
        lines[scope] = int(line)
    return next((line for scope, line in lines.items() if scope in sheet.names), lines.get(""))


def _take_header(sheet: Sheet, rows: list[Row], width: int, given: bool | None, missing: Missing) -> None:
    first, *body = rows
    sheet.short_header = (
        given is not False and len(first) == width - 1 and any(used_width(row) == width for row in body)
    )
    if sheet.short_header or (is_header(first, body, missing) if given is None else given):
        sheet.header = [""] * sheet.short_header + first
    elif given is None:
        sheet.notices.append("its first row was read as data; pass --header if it holds column names")


def _sample_lines(
    sheet: Sheet, rows: dict[int, Row], filled: list[int], width: int, missing: Missing
) -> list[int]:
    """`filled` are the lines under the header that hold anything."""
    above = sheet.header_line or filled[0] - 1
    if sheet.header and (count := count_subheaders([rows[line] for line in filled[:SAMPLE_ROWS]], missing)):
        sheet.notices.append(
            f"units or descriptions under the header are no samples: line {listing(filled[:count])}"
        )
        above, filled = filled[count - 1], filled[count:]
    lines = [line for line, row in rows.items() if line > above and not is_comment(row)]
    if count := count_footer([rows[line] for line in lines if line >= filled[0]], width, missing):
        sheet.notices.append(f"the notes from line {lines[-count]} on are no samples")
        lines = lines[:-count]
    # A row of bare separators may be a sample with nothing observed. The ID step decides.
    return [line for line in lines if used_width(rows[line]) or len(rows[line]) >= width or width == 1]


def _take_columns(sheet: Sheet, rows: dict[int, Row], width: int) -> list[int]:
    """Returns the columns that are not blank throughout."""
    needed = used_width(sheet.header) if sheet.header else width
    for line, row in rows.items():
        if len(row) != width and used_width(row) and (len(row) < needed or used_width(row) > width):
            raise InputError(
                f"{sheet.label}, line {line}: {len(row)} cells, where the table has {width} columns; "
                "correct the line, or pass --header-line if the table starts below it"
            )
    padded = (row if len(row) == width else (row + [""] * width)[:width] for row in rows.values())
    columns = [text_column(cells) for cells in zip(*padded, strict=True)]
    header = ((sheet.header or []) + [""] * width)[:width]
    kept = [index for index, name in enumerate(header) if name.strip() or any(map(str.strip, columns[index]))]
    if sheet.header:
        sheet.header = [header[index] for index in kept]
    else:
        kept = list(range(kept[-1] + 1))
    sheet.columns, sheet.lines = [columns[index] for index in kept], list(rows)
    return kept


def _drop_gap_above_footer(sheet: Sheet, rows: dict[int, Row]) -> None:
    lines = sheet.lines or []
    last = next((row for row in range(len(lines))[::-1] if used_width(rows[lines[row]])), 0)
    if any(used_width(row) for line, row in rows.items() if line > lines[last]):
        drop_rows(sheet, list(range(last + 1, len(lines))))


def _margins(sheet: Sheet, rows: dict[int, Row]) -> list[Margin]:
    """Every other line that holds anything, with the empty lines that set it apart."""
    taken = {sheet.header_line, *(sheet.lines or [])}
    others = {line: row for line, row in rows.items() if line not in taken}
    filled = [line for line, row in others.items() if used_width(row)]
    top, bottom = min(taken - {0}), max(taken)
    return [
        Margin(line, row)
        for line, row in others.items()
        if used_width(row) or (filled and (filled[0] < line < top or bottom < line < filled[-1]))
    ]


def _without_blank_columns(margin: Margin, kept: list[int], width: int) -> Margin:
    """So that units stay under their names."""
    cells = [margin.cells[index] for index in kept] if len(margin.cells) == width else margin.cells
    return replace(margin, cells=cells) if "".join(cells) == "".join(margin.cells) else margin
