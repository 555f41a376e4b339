"""CSV, TSV and their relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from tuner.errors import InputError
from tuner.files.cells.numbers import is_number
from tuner.files.finding.rows import Row, is_marked
from tuner.files.finding.table import find_table
from tuner.files.options import ReadOptions
from tuner.files.sheet import MAX_CELLS, Dialect, Sheet, as_text, packed
from tuner.files.text import read_text

_SEPARATORS = "\t;,|"  # on a tie the earlier wins, since commas also sit inside numbers
_SNIFFED_CHARACTERS = 4_000_000
_CHARACTERS_AT_ONCE = 1_000_000
_SNIFFED_ROWS = 2000
_FEWEST_NUMBERS = 6
_SNIFFED_CELLS = 20  # of a row


def read_delimited(path: Path, name: str, options: ReadOptions) -> list[Sheet]:
    text = read_text(path, options.encoding)
    content, separator = choose_separator(text.content, options.separator)
    if content.count(separator) > MAX_CELLS:
        raise InputError(f"{path}: its cells are past the limit of {MAX_CELLS:,}")

    rows = _rows(path, content, separator)
    sheet = find_table(path, name, rows, options)
    _keep_margins_as_written(sheet, rows, content)
    sheet.dialect = dialect_of(content, separator, text.encoding)
    sheet.guess_decimal = True
    sheet.notices[:0] = text.notices
    del rows, content, text
    if sheet.is_large:
        _make_anew_by_column(sheet)
    return [sheet]


def choose_separator(content: str, separator: str | None) -> tuple[str, str]:
    """The content without Excel's hint, and the separator: the given one, the hinted one or the likeliest."""
    if hint := re.match(r"sep=(.)[,;\t]*(?=[\r\n])", content):
        content, separator = content[hint.end() :], separator or hint[1]
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator or "", separator) or _sniff(content)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"the separator must be one character, 'tab' or 'space', not {separator!r}")
    return content, separator


def dialect_of(content: str, separator: str, encoding: str) -> Dialect:
    line_end = "\r\n" if "\r\n" in content[:1_000_000] else "\n"
    # Excel takes a file without a byte-order mark for the local code page.
    return Dialect(separator, ".", line_end, "utf-8" if encoding == "utf-8" else "utf-8-sig")


def _make_anew_by_column(sheet: Sheet) -> None:
    """Python frees strings only in whole blocks. As read, each block holds an ID, which would keep its numbers too."""
    lines, sheet.lines = np.array(sheet.lines), None
    for convert in (packed, as_text):
        for index, column in enumerate(sheet.columns):
            sheet.columns[index] = convert(column)
    sheet.lines = lines.tolist()


def _lines(content: str) -> Iterator[str]:
    """With their ends. A StringIO of the whole would take four bytes a character."""
    start = 0
    while start < len(content):
        end = content.find("\n", start + _CHARACTERS_AT_ONCE) + 1 or len(content)
        yield from io.StringIO(content[start:end], newline="")
        start = end


def _keep_margins_as_written(sheet: Sheet, rows: dict[int, Row], content: str) -> None:
    if sheet.margins:
        lines = list(_lines(content))
        ends = dict(pairwise([*rows, len(lines) + 1]))
        for margin in sheet.margins:
            if margin.cells == rows[margin.line]:
                margin.text = "".join(lines[margin.line - 1 : ends[margin.line] - 1]).rstrip("\r\n")


def _split_marked_lines(content: str) -> tuple[list[str], str]:
    """The leading lines of notes, whose quotes follow no rules, and the rest."""
    lines, notes = _lines(content), list[str]()
    while (line := next(lines, "")) and (is_marked([line]) or (notes and not line.strip())):
        notes.append(line)
    return notes, content[sum(map(len, notes)) :]


def split_lines(lines: Iterable[str], separator: str, strict: bool) -> "csv._reader":  # type: ignore[name-defined]
    source = (line.strip(" \r\n") + "\n" for line in lines) if separator == " " else lines
    return csv.reader(source, delimiter=separator, skipinitialspace=True, strict=strict)


def without_padding(text: str, separator: str) -> str:
    """Spaces after a closing quote are harmless, but a strict reader refuses them."""
    if '" ' not in text or separator == " ":
        return text
    return re.sub(rf'(?<!")" +(?=[{re.escape(separator)}\r\n]|\Z)', '"', text)


def _rows(path: Path, content: str, separator: str) -> dict[int, Row]:
    """Each row under the number of its first line."""
    notes, content = _split_marked_lines(content)
    rows, line = dict[int, Row](), len(notes) + 1
    for number, note in enumerate(notes, start=1):
        try:
            rows[number] = next(split_lines(_lines(note.rstrip("\r\n")), separator, strict=False), [])
        except csv.Error:  # longer than any cell may be
            rows[number] = [note.rstrip("\r\n")]
    # Strict, so that an unclosed quote cannot swallow rows.
    reader = split_lines(_lines(without_padding(content, separator)), separator, strict=True)
    try:
        for row in reader:
            rows[line], line = row, len(notes) + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}; is a quote left open?") from None
    return rows


def _sniff(content: str) -> str:
    """The separator that splits the most rows into the same number of cells."""
    body = _split_marked_lines(content)[1]
    sample = (body if body.strip() else content)[:_SNIFFED_CHARACTERS]

    @cache
    def split(separator: str) -> list[Row]:
        try:
            rows = filter(
                lambda row: "".join(row).strip(), split_lines(_lines(sample), separator, strict=False)
            )
            return list(islice((row for row in rows if not row[0].startswith("# ")), _SNIFFED_ROWS))
        except csv.Error:
            return []

    def agreement(separator: str) -> float:
        rows = split(separator)
        counts = Counter(len(row) for row in rows if len(row) > 1)
        return max(counts.values()) / len(rows) if counts else 0

    def numbers(separator: str) -> int:
        """The cells of numbers in rows of one width. Notes have few, however many lines they take."""
        counts: Counter[int] = Counter()
        for row in split(separator):
            counts[len(row)] += sum(map(is_number, row[:_SNIFFED_CELLS])) * (len(row) > 1)
        return max(counts.values(), default=0)

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    counts = {separator: numbers(separator) for separator in _SEPARATORS}
    best, most = max(scores.values()), max(counts.values())
    agreeing = next((each for each in _SEPARATORS if scores[each] >= 0.75 * best and best >= 0.3), None)
    if most >= _FEWEST_NUMBERS and (agreeing is None or counts[agreeing] < most / 10):
        return next(separator for separator, count in counts.items() if count >= most / 2)
    if agreeing:
        return agreeing
    cells = [cell for row in split(" ")[:100] for cell in row]
    return " " if agreement(" ") > 0.7 and sum(map(is_number, cells)) > len(cells) / 4 else ","
