"""The short cuts for many cells read and write just what the long ways do."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tuner.errors import InputError
from tuner.files.cells.missing import Missing
from tuner.files.cells.values import ValueReader
from tuner.files.dataset import read_dataset
from tuner.files.options import ReadOptions
from tuner.files.sheet import Dialect, Sheet, text_column
from tuner.files.writing import write_completed

BARE = ["", "NA", "nan", "0", "-0", "12", "-999", "1.50", "1,50", "1.234", "-2e-3", "1E5", "1e999"]
ODD = ["007", " 1", "1\n2", "1_0", "+1", ".5", "5.", "٣", "1%", "<1", "inf", "na", "-", "1 000", "true"]


class CellByCell(ValueReader):
    def _bare_numbers(self, column, missing):
        return None


@given(
    st.lists(st.sampled_from(BARE), min_size=1, max_size=5),
    st.lists(st.sampled_from(ODD), max_size=1),
    st.sampled_from(".,"),
    st.sampled_from([Missing(), Missing(["-999"]), Missing(["na", "1e5"]), Missing(kept=["NA"])]),
)
def test_a_column_at_once_reads_as_cell_by_cell(bare, odd, decimal, missing):
    def outcome(kind):
        sheet = Sheet("table.csv", "table", [text_column(bare + odd)], dialect=Dialect(decimal=decimal))
        reader = kind(sheet)
        try:
            values = reader.read(0, missing)
        except InputError as error:
            return str(error)
        reader.tell()
        return repr(values.tolist()), sheet.notices, sheet.warnings, sheet.styles, sheet.codes

    assert outcome(ValueReader) == outcome(CellByCell)


@pytest.mark.parametrize("transposed", [False, True])
def test_packed_text_is_written_as_any_other(tmp_path, monkeypatch, transposed):
    rows = [["id", "a", "b", "c", "kind"]]
    rows += [[f"s{k}", f"{k}.50", f"{k}%", repr(-k / 7), "=x" if k % 2 else "é"] for k in range(1, 9)]
    rows[2][1], rows[3][2], rows[4][3] = "NA", "", ""
    rows = zip(*(row[:4] for row in rows), strict=True) if transposed else rows
    first, second = tmp_path / "first.csv", tmp_path / "second.csv"
    first.write_text("".join(",".join(row) + "\n" for row in rows), encoding="utf-8")
    second.write_text("id,d\n" + "".join(f"s{k},{k}.25\n" for k in range(1, 10)))

    def written(is_packed):
        dataset = read_dataset([first, second], ReadOptions(transpose=["first"] * transposed))
        assert any(column.dtype.kind == "T" for column in dataset.sources[0].sheet.columns) == is_packed
        completed = {
            name: view.fillna(dict.fromkeys(view.select_dtypes(float), 1 / 3))
            for name, view in dataset.views.items()
        }
        paths = write_completed(dataset, completed, tmp_path / str(is_packed))
        return [path.read_text(encoding="utf-8") for path in paths]

    plain = written(False)
    assert "3.50" in plain[0] and "0.3333333" in plain[0] and "s9" in plain[0]
    monkeypatch.setattr("tuner.files.sheet.CELLS_WORTH_PACKING", 0)
    assert written(True) == plain


@pytest.mark.parametrize(
    ("fill", "text"),
    [(2.5, "2.50"), (1 / 3, "0.3333333"), (12345678.9, "12345680"), (1e-5 / 3, "3.333333e-06"), (3.0, "3")],
)
def test_a_fill_has_seven_digits_or_its_columns_own_spelling(tmp_path, fill, text):
    path = tmp_path / "table.csv"
    path.write_text("id,a\ns1,-1.5\ns2,2.50\ns3,\n")
    dataset = read_dataset([path])
    (written,) = write_completed(dataset, {"table": dataset.views["table"].fillna(fill)}, tmp_path / "out")
    assert pd.read_csv(written, dtype=str)["a"].tolist() == ["-1.5", "2.50", text]
    assert np.isnan(dataset.views["table"]["a"].iloc[2])
