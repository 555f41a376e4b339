"""Delimited text in blocks of lines."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, islice, repeat
from pathlib import Path
from typing import TextIO

from tuner.errors import InputError, listing
from tuner.files.compression import PIECE_BYTES, packing_of, plain_name, unpacked
from tuner.files.entries.table import BlockTable, are_numbers, find_names, pick
from tuner.files.finding.rows import Row, filled_cells, is_comment, is_marked, used_width
from tuner.files.finding.table import given_header_line
from tuner.files.formats.delimited import choose_separator, dialect_of, split_lines, without_padding
from tuner.files.options import ReadOptions
from tuner.files.sheet import Sheet, text_column
from tuner.files.text import choose_encoding
from tuner.runtime.progress import tracked

IsData = Callable[[list[str]], bool]  # from the picked cells of a first row

_HEAD_LINES = 500
_BLOCK_LINES = 20_000  # whose cells stay in the processor's cache
_UNDECODED = re.compile("[\0\ud800-\udfff]")


@dataclass(frozen=True)
class _Layout:
    encoding: str
    first_line: int  # of the data
    n_lines: int  # of the file, at most
    width: int
    least_width: int  # a row may leave out the unnamed columns at the end


def open_delimited(path: Path, names: Sequence[str], options: ReadOptions, is_data: IsData) -> BlockTable:
    n_lines, sample = _survey(path)
    encoding, notices = choose_encoding(sample, options.encoding)
    with _opened(path, encoding) as file:
        content = "".join(lines := list(islice(file, _HEAD_LINES)))
    _check_decoded(path, lines, 1, encoding)
    content, separator = choose_separator(content.lstrip("\ufeff"), options.separator)
    if len(names) == 1 and separator == " " and not options.separator:  # a list of IDs such as "Rocky 2"
        separator = ","
    head = Sheet(path, plain_name(path.name).stem, [], guess_decimal=True, notices=notices)

    # Names settle the separator and the header's line, where a sniff can only guess.
    for candidate in [separator] if options.separator or are_numbers(names) else [separator, *",;\t|"]:
        rows = _head_rows(head, content, candidate, options)
        if named := _line_with_names(rows, names, options):
            separator = candidate
            break
    else:
        rows = _head_rows(head, content, separator, options)
    top = named or _first_table_line(head, rows, options)
    first, body = rows[top], [row for line, row in rows.items() if line > top]
    if not named and top != min(rows):
        head.notices.append(f"the table starts at line {top}; if it does not, pass --header-line")

    has_header = bool(named) or _is_header(head, first, names, options, is_data)
    if is_short := has_header and _lacks_first_name(first, body):
        head.notices.append("its header is one name short, so the first column is taken for row names")
    head.header = [""] * is_short + first if has_header else None
    head.columns = [text_column([])] * (len(first) + is_short)
    head.dialect = dialect_of(content, separator, encoding)
    picked = pick(head, names)
    first_line = top + has_header * (1 + sum(len(re.findall(r"\r\n?|\n", cell)) for cell in first))
    least_width = max(used_width(head.header or first), max(picked) + 1)
    layout = _Layout(encoding, first_line, n_lines, len(head.columns), least_width)
    return BlockTable(head, picked, n_lines, lambda columns: _blocks(head, layout, columns))


def _survey(path: Path) -> tuple[int, bytes]:
    """A bound on the number of lines, and bytes that show the encoding."""
    n_lines, sample = 1, b""
    with path.open("rb") as file:
        for index, piece in enumerate(unpacked(path, file)):
            n_lines += max(piece.count(b"\n"), piece.count(b"\r"))
            if index == 0 or (sample.isascii() and b"\0" not in sample):
                # A piece may end inside a character. One that follows ASCII cannot begin inside one.
                sample = piece if len(piece) < PIECE_BYTES else piece[: piece.rfind(b"\n") + 1] or piece
    return n_lines, sample


@contextmanager
def _opened(path: Path, encoding: str) -> Iterator[TextIO]:
    with path.open("rb") as file:
        packing = packing_of(file)
        source = packing.open(file, "rb") if packing else file
        try:
            with io.TextIOWrapper(source, encoding, "surrogateescape", newline="") as text:
                yield text
        except UnicodeError:
            raise InputError(f"{path}: not {encoding} text; name the encoding with --encoding") from None


def _check_decoded(path: Path, lines: list[str], first_line: int, encoding: str) -> None:
    for number, line in enumerate(lines, first_line):
        if fault := _UNDECODED.search(line):
            if fault[0] == "\0":
                raise InputError(f"{path}: not a text table (it holds NUL bytes)")
            raise InputError(f"{path}, line {number}: not {encoding} text; name the encoding with --encoding")


def _head_rows(head: Sheet, content: str, separator: str, options: ReadOptions) -> dict[int, Row]:
    """The first rows that hold anything, by line. A note's quotes follow no rules, so it is split alone."""
    lines, rows, start = io.StringIO(content, newline=""), {}, given_header_line(head, options) or 1
    number = 1
    while line := lines.readline():
        reader = split_lines([line] if is_marked([line]) else chain([line], lines), separator, strict=False)
        try:
            row: Row = next(reader, [])
        except csv.Error:  # the blocks' reader names the fault
            break
        if number >= start and used_width(row):
            rows[number] = row
        number += reader.line_num
    if not rows:
        raise InputError(f"{head.label}: the file holds no table")
    return rows


def _line_with_names(rows: dict[int, Row], names: Sequence[str], options: ReadOptions) -> int | None:
    """Numbers are not looked for, since an entry may consist of the same."""
    words = [name for name in names if not name.isdecimal()]
    if options.header is False or not words:
        return None
    return next((line for line, row in rows.items() if find_names(words, row)), None)


def _first_table_line(head: Sheet, rows: dict[int, Row], options: ReadOptions) -> int:
    """Titles fill one cell, above rows that fill more."""
    if given_header_line(head, options):
        return min(rows)
    least = min(2, filled_cells(rows[max(rows)]))
    return next(
        (k for k, row in rows.items() if filled_cells(row) >= least and not is_comment(row)), min(rows)
    )


def _is_header(head: Sheet, row: Row, names: Sequence[str], options: ReadOptions, is_data: IsData) -> bool:
    if options.header is not None:
        return options.header
    if given_header_line(head, options) or not are_numbers(names):
        return True
    is_numbered = len(row) > 2 and row == [str(index) for index in range(len(row))]  # as pandas names columns
    cells = [row[int(name) - 1] if int(name) <= len(row) else "" for name in names]
    if is_numbered or not is_data(cells):
        head.notices.append(
            f"its first row ({listing(row)}) was read as names; if it is data, pass --no-header"
        )
        return True
    head.notices.append("its first row was read as data; pass --header if it holds column names")
    return False


def _lacks_first_name(header: Row, body: list[Row]) -> bool:
    """R leaves out the name of its column of row names."""
    is_short = all(len(row) == len(header) + 1 for row in body) and any(row[-1].strip() for row in body)
    return is_short and len({row[0] for row in body}) == len(body)


def _blocks(head: Sheet, layout: _Layout, columns: Sequence[int]) -> Iterator[Sheet]:
    separator, header = head.dialect.separator, [head.column_name(index) for index in columns]
    steps = range(0, layout.n_lines, _BLOCK_LINES)
    with _opened(head.path, layout.encoding) as file:
        number = 1 + len(list(islice(file, layout.first_line - 1)))
        for _ in chain(tracked(steps, f"reading {head.path.name}"), repeat(0)):
            if not (lines := list(islice(file, _BLOCK_LINES))):
                return
            if number == 1:
                lines[0] = lines[0].lstrip("\ufeff")
            lines[-1] = lines[-1].rstrip("\x1a")
            text = "".join(lines)
            if not text.isascii() or "\0" in text:
                _check_decoded(head.path, lines, number, layout.encoding)
            numbers: Sequence[int]
            if _is_plain(text, lines, separator, layout.width):
                ends = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n")
                cells, numbers = (
                    ends.replace("\n", separator).split(separator),
                    range(number, number + len(lines)),
                )
                number += len(lines)
            else:
                cells, numbers, number = _split_carefully(head, layout, lines, file, number)
            own = [text_column(cells[index :: layout.width]) for index in columns]
            yield replace(head, columns=own, header=header, lines=numbers)


def _is_plain(text: str, lines: list[str], separator: str, width: int) -> bool:
    """Whether each line is a row, and each separator ends a cell."""
    if '"' in text or separator == " " or width == 1 or separator * (width - 1) in text:
        return False
    return set(map(str.count, lines, repeat(separator))) == {width - 1}


def _split_carefully(
    head: Sheet, layout: _Layout, lines: list[str], rest: TextIO, first: int
) -> tuple[list[str], list[int], int]:
    """The cells row after row, each row's line, and the next line. A quoted cell may run on into `rest`."""
    separator, width = head.dialect.separator, layout.width
    # Strict, so that an unclosed quote cannot swallow rows.
    reader = split_lines(map(without_padding, chain(lines, rest), repeat(separator)), separator, strict=True)
    cells, numbers, number = list[str](), list[int](), first
    try:
        for row in reader:
            if "".join(row).strip() and (len(row) == width or not is_comment(row)):
                cells += row if len(row) == width else _fitted(head, layout, row, number)
                numbers.append(number)
            number = first + reader.line_num
            if reader.line_num >= len(lines):
                break
    except csv.Error as error:
        raise InputError(f"{head.label}, line {number}: {error}; is a quote left open?") from None
    return cells, numbers, number


def _fitted(head: Sheet, layout: _Layout, row: Row, line: int) -> Row:
    if len(row) < layout.least_width or used_width(row) > layout.width:
        raise InputError(
            f"{head.label}, line {line}: {len(row)} cells, where the table has {layout.width} columns; "
            "correct or remove the line"
        )
    return (row + [""] * layout.width)[: layout.width]
