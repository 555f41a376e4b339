"""A table and its side tables, stacked into one sparse matrix.

┌──────────────┬────────────┐
│ table        │ row tables │     Each of these is a view. The shared block spans the whole,
├──────────────┼────────────┘     and a view's own block spans its rectangle.
│ column tables│
└──────────────┘
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from solvers.arrays import Array
from solvers.factored.entries import Entries
from solvers.factored.lines import Lines

_MOST_VIEWS = 127  # an entry's view is kept in one byte


@dataclass(frozen=True)
class Axis:
    """The rows of the stacked matrix, or its columns."""

    lines: Lines
    spans: list[slice]  # of each view
    line_views: (
        Array  # (n_lines,): 0 for the table's own lines, and else the side table that a line is a feature of
    )
    counts: Array  # of the table's own lines: their entries in the table

    def weights(self, count_power: float) -> Array:
        """Of each line in the trace norm (Salakhutdinov and Srebro, 2010). A feature of a side table has 1."""
        weights, counts = np.ones(len(self.lines), np.float32), self.counts + 1.0
        weights[self.spans[0]] = (counts / counts.mean()) ** count_power
        return weights


@dataclass(frozen=True)
class Problem:
    rows: Axis
    columns: Axis
    losses: list[str]  # of each view
    weights: list[float]
    offsets: list[float]

    @classmethod
    def of(
        cls, table: Entries, row_tables: Sequence[Entries] = (), column_tables: Sequence[Entries] = ()
    ) -> Self:
        """A side table has a row for each row, or each column, of the table."""
        views, (height, width) = [table, *row_tables, *column_tables], table.shape
        if not len(table.values):
            raise ValueError("the table has no entries")
        if len(views) > _MOST_VIEWS:
            raise ValueError(f"at most {_MOST_VIEWS - 1} side tables can be given")
        for name, tables, length in [("row", row_tables, height), ("column", column_tables, width)]:
            if wrong := [each.shape[0] for each in tables if each.shape[0] != length]:
                raise ValueError(f"a {name} table has {wrong[0]} rows, but the table has {length} {name}s")
        row_spans, column_spans, cells = [slice(0, height)], [slice(0, width)], [(table.rows, table.columns)]
        for each in row_tables:
            row_spans.append(row_spans[0])
            column_spans.append(slice(width, width + each.shape[1]))
            cells.append((each.rows, each.columns + np.int32(width)))
            width += each.shape[1]
        for each in column_tables:
            row_spans.append(slice(height, height + each.shape[1]))
            column_spans.append(column_spans[0])
            cells.append((each.columns + np.int32(height), each.rows))
            height += each.shape[1]
        by_row = [(rows, columns, view.values) for (rows, columns), view in zip(cells, views, strict=True)]
        by_column = [(columns, rows, values) for rows, columns, values in by_row]
        return cls(
            _axis(height, by_row, row_spans),
            _axis(width, by_column, column_spans),
            [view.loss for view in views],
            [view.weight for view in views],
            [view.offset for view in views],
        )


def _axis(length: int, parts: list[tuple[Array, Array, Array]], spans: list[slice]) -> Axis:
    line_views = np.zeros(length, np.int8)
    for view, span in reversed(list(enumerate(spans))):
        line_views[span] = view
    return Axis(Lines.of(length, parts), spans, line_views, np.bincount(parts[0][0], minlength=spans[0].stop))
