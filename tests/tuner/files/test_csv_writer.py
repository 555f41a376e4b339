"""The quick writer, against the csv module."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tuner.files.cells.spreadsheet import escape
from tuner.files.csv_writer import CsvWriter
from tuner.files.sheet import Dialect, text_column

TEXTS = st.text(' \t\r\n",;.=+-@e019a[]', max_size=6)
ROWS = st.lists(st.tuples(TEXTS, st.floats(), st.floats(allow_infinity=False), TEXTS), min_size=1, max_size=4)


def written(columns, dialect):
    file = io.BytesIO()
    CsvWriter(file, dialect).write_columns(columns)
    return file.getvalue().decode()


@pytest.mark.parametrize(
    ("separator", "decimal"), [(",", "."), (";", ","), (",", ","), ("\t", "."), ("-", ".")]
)
@given(rows=ROWS)
def test_texts_and_numbers_read_back_exactly(separator, decimal, rows):
    first, *numbers, last = zip(*rows, strict=True)
    text = written([text_column(first), *np.array(numbers), text_column(last)], Dialect(separator, decimal))
    found = list(csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=True))
    assert [[row[0], row[3]] for row in found] == [[escape(row[0]), escape(row[3])] for row in rows]
    parsed = [[float(cell.replace(decimal, ".") or "nan") for cell in row[1:3]] for row in found]
    np.testing.assert_array_equal(parsed, np.transpose(numbers))


def test_whole_numbers_have_no_point_and_a_lone_hole_is_still_a_row():
    assert (
        written([np.array([10.0, np.nan, -0.5, 100.05])], Dialect(line_end="\r\n"))
        == '10\r\n""\r\n-0.5\r\n100.05\r\n'
    )
