"""Rows that summarise the others, such as their mean or total."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from tuner.files.cells.numbers import rough_value
from tuner.files.names import is_id_name, shape
from tuner.files.sheet import Column, Sheet

_EVIDENT = re.compile(
    r"(grand |sub|overall |column )?(totals?|sums?|means?|averages?|avg|median|minimum|maximum|variance)"
    r"|(st|std|standard)[ ._]*(dev|deviation|err|error)"
    r"|summe|gesamt|mittelwert|moyenne|promedio|[合总總][计計]|平均值?",
    re.IGNORECASE,
)
# These are also genes, states and people.
_AMBIGUOUS = re.compile(
    r"s\.?d|s\.?e|s\.?e\.?m|std|min|max|n|count|cv ?%?|%cv|var|range|iqr|all|[257][05]%", re.IGNORECASE
)
_STATISTICS: list[Callable[[Column], Any]] = [
    np.mean,
    np.sum,
    np.median,
    np.min,
    np.max,
    np.std,
    len,
    lambda values: np.std(values, ddof=1),
    lambda values: np.var(values, ddof=1),
    lambda values: np.std(values, ddof=1) / len(values) ** 0.5,
]
_COLUMNS_SEARCHED = 3  # for the rows' labels
_COLUMNS_CHECKED = 8
_MOST_CHECKS = 50  # more rows than this are a category, not summaries
_SHARP = 0.05  # deviations; a match that rounding blurs more than this may be chance


def summary_rows(sheet: Sheet) -> list[int]:
    """Those whose label says so, where that is clear, and else those whose values do."""
    named = [index for index, name in enumerate(sheet.header or []) if is_id_name(name)]
    rows: set[int] = set()
    for index in {*range(min(_COLUMNS_SEARCHED, len(sheet.columns))), *named[:1]}:
        rows |= _labelled(sheet, sheet.columns[index], is_first=index == 0)
    filled = (
        row for row in range(sheet.height)[::-1] if any(column[row].strip() for column in sheet.columns)
    )
    last = next((row for row in filled if row not in rows), 0)
    if _is_unlabelled_summary(sheet, last):
        rows.add(last)
    return sorted(rows) if len(rows) < sheet.height else []


def _labelled(sheet: Sheet, labels: Column, is_first: bool) -> set[int]:
    distinct = set(labels)
    found = {label: word for label in distinct if (word := _statistic_word(label))}
    rows = [row for row, label in enumerate(labels) if label in found] if found else []
    if not rows or len(rows) > _MOST_CHECKS:
        return set()
    others = [label for label in distinct - found.keys() if label.strip()][:200]
    are_numbers = bool(others) and all(rough_value(label) is not None for label in others)
    if are_numbers and not is_first:
        return set()
    # In a column whose labels repeat, "Average" may be a rating.
    names_rows = are_numbers or len(distinct) - len(found) > (len(labels) - len(rows)) / 2
    shapes = set(map(shape, others))
    summaries: set[int] = set()
    for row in rows:
        exact = _bare(labels[row]) == found[labels[row]]
        evident = exact and bool(_EVIDENT.fullmatch(found[labels[row]]))
        at_an_end = not len(rows) <= row < sheet.height - len(rows) - 1
        stands_out = shape(labels[row]) not in shapes
        n_signs = evident + at_an_end + stands_out  # Total is also a company
        if (names_rows and exact and n_signs > 1) or (n_signs and _adds_up(sheet, row, rows)):
            summaries.add(row)
    if names_rows:  # SD under Mean
        for row in [*rows, *rows[::-1]]:
            if {row - 1, row + 1} & summaries and _bare(labels[row]) == found[labels[row]]:
                summaries.add(row)
    return summaries


def names_a_statistic(label: str) -> bool:
    return bool(_EVIDENT.fullmatch(_bare(label)))


def _bare(label: str) -> str:
    return label.strip().rstrip(":.")


def _statistic_word(label: str) -> str | None:
    """The whole label, or its first or last word, as in "Mean (control)"."""
    bare = _bare(label)
    if _EVIDENT.fullmatch(bare) or _AMBIGUOUS.fullmatch(bare):
        return bare
    words = bare.split()
    return (
        next((word for word in words[:1] + words[-1:] if _EVIDENT.fullmatch(word)), None)
        if words[1:]
        else None
    )


def _is_unlabelled_summary(sheet: Sheet, row: int) -> bool:
    """A last row with no label, or one in a language that we do not know."""
    labels = sheet.columns[0]
    if row < 4 or (
        rough_value(labels[row]) is None and shape(labels[row]) in map(shape, labels[max(row - 200, 0) : row])
    ):
        return False
    return _agrees(
        sheet, row, list(range(row)), _STATISTICS[:2], sharp_columns=2 + bool(rough_value(labels[row]))
    )


def _adds_up(sheet: Sheet, row: int, suspects: list[int]) -> bool:
    """Whether the row is a statistic of all the others, or of the block above it."""
    others = np.setdiff1d(range(sheet.height), suspects).tolist()
    end = max((other for other in others if other < row), default=-1)
    start = max((suspect for suspect in suspects if suspect < end), default=-1)
    blocks = [others, list(range(start + 1, end + 1))]
    return any(_agrees(sheet, row, block, _STATISTICS, sharp_columns=2) for block in blocks)


def _agrees(
    sheet: Sheet, row: int, others: list[int], statistics: list[Callable[[Column], Any]], sharp_columns: int
) -> bool:
    stated = (column for column in sheet.columns if rough_value(column[row]) is not None)
    n_sharp = 0
    for _, column in zip(range(_COLUMNS_CHECKED), stated, strict=False):
        values = np.array([rough_value(cell) for cell in column[others]], dtype=float)
        if len(values := values[np.isfinite(values)]) < 2:
            continue
        decimals = re.search(r"[.,]([0-9]+)\D*$", column[row])
        value, rounding = rough_value(column[row]) or 0, 0.51 * 10.0 ** -len(decimals[1] if decimals else "")
        statistics = [
            each for each in statistics if abs(each(values) - value) <= rounding + 1e-9 * abs(value)
        ]
        if not statistics:
            return False
        n_sharp += rounding < _SHARP * values.std() or value > values.max()
    return n_sharp >= sharp_columns
