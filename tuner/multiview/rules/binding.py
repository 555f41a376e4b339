"""Turns a rule's names into places among the encoding's columns, and its labels into levels or numbers."""

from numbers import Real

import numpy as np
import pandas as pd

from tuner.errors import InputError, listing, unknown
from tuner.multiview.columns.column import Column
from tuner.multiview.columns.encoding import Encoding
from tuner.multiview.columns.labels import Labels, loosely
from tuner.multiview.columns.numeric import Numeric
from tuner.multiview.rules.syntax import Node, name_in_rule
from tuner.views.times import read_times


def find_column(encoding: Encoding, name: str) -> int:
    """By its name, or as view.name."""
    columns = encoding.columns
    found = [k for k, column in enumerate(columns) if column.name == name]
    found = found or [k for k, column in enumerate(columns) if f"{column.view}.{column.name}" == name]
    if not found:
        raise unknown("column", name, [column.name for column in columns])
    if len(found) > 1:
        raise InputError(f"several views have a column {name!r}; write {column_in_rule(encoding, found[0])}")
    return found[0]


def column_in_rule(encoding: Encoding, index: int) -> str:
    column = encoding.columns[index]
    is_shared = sum(other.name == column.name for other in encoding.columns) > 1
    return name_in_rule(f"{column.view}.{column.name}" if is_shared else column.name)


def is_filled_label(column: Column) -> bool:
    return isinstance(column, Labels) and column.width > 0


def bound(node: Node, encoding: Encoding) -> Node:
    """A comparison with labels becomes "among", whose value is the set of their loose spellings."""
    if node.operator == "column":
        index = find_column(encoding, node.value)
        column = encoding.columns[index]
        if is_filled_label(column) and not all(isinstance(level, Real) for level in column.levels):
            raise InputError(
                f"{column.label} holds labels; compare it with one, as in == {column.levels[0]!r}"
            )
        return Node("column", value=index)
    if node.operator in ("blank", "given"):
        return Node(node.operator, (Node("column", value=find_column(encoding, node.operands[0].value)),))
    if node.operator == "constant" and isinstance(node.value, str):
        raise InputError(f"the text {node.value!r} can only be compared with a column")
    if node.is_condition and sorted(each.operator for each in node.operands) == ["column", "constant"]:
        return _against_constant(node, encoding)
    operands = tuple(bound(each, encoding) for each in node.operands)
    # One column's alternatives are one set, so that a filled label may be any of them.
    merged = {"or": "among", "and": "not among"}.get(node.operator)
    if merged and {(each.operator, each.operands) for each in operands} == {(merged, operands[0].operands)}:
        return Node(merged, operands[0].operands, frozenset().union(*(each.value for each in operands)))
    return Node(node.operator, operands, node.value)


def _against_constant(node: Node, encoding: Encoding) -> Node:
    subject, constant = sorted(node.operands, key=lambda each: each.operator)
    index, value = find_column(encoding, subject.value), constant.value
    column, is_text = encoding.columns[index], isinstance(value, str)
    if node.operator in ("==", "!=") and (is_filled_label(column) or (is_text and not column.width)):
        if is_filled_label(column) and loosely(value) not in map(loosely, column.levels):
            raise InputError(f"{column.label} has no label {value!r}; it has {listing(column.levels)}")
        operator = "among" if node.operator == "==" else "not among"
        return Node(operator, (Node("column", value=index),), frozenset([loosely(value)]))
    if is_text:  # an ordered label, or a date
        cells = pd.Series([value], dtype=object)
        value = column.encode(cells).item() if isinstance(column, Numeric) else read_times(cells)[0].item()
        if np.isnan(value):
            raise InputError(f"{column.label} cannot be compared with {constant.value!r} in this way")
    sides = bound(subject, encoding), Node("constant", value=float(value))
    return Node(node.operator, sides if subject is node.operands[0] else sides[::-1])
