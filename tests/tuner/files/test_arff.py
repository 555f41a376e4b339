import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import arff

from tuner import InputError
from tuner.files.dataset import read_dataset

HEADER = """% a comment
@RELATION test
@attribute 'mean size'\tNUMERIC
@attribute colour {red, 'light, blue'}
@attribute note string
@attribute sick {0,1}
@data
"""


def read(folder, content, labels=None):
    (folder / "a.arff").write_text(content)
    if labels:
        (folder / "a.xml").write_text(f'<labels xmlns="urn:labels"><label name="{labels}"/></labels>')
    return read_dataset([folder / "a.arff"]).views


def test_dense_and_sparse_rows_agree(tmp_path):
    dense = read(tmp_path, HEADER + "0,red,'50% off',1 % why\n?,'light, blue',x,0\n2.5,?,y,0,{3}\n", "sick")
    sparse = read(tmp_path, HEADER + "{2 '50% off',3 1}\n{0 ?, 1 'light, blue'}\n{0 2.5,1 ?}\n", "sick")
    for view in ("features", "labels"):
        pd.testing.assert_frame_equal(dense[view], sparse[view])
    np.testing.assert_array_equal(dense["features"]["mean size"], [0, np.nan, 2.5])
    assert dense["features"]["colour"].tolist()[:2] == ["red", "light, blue"]
    assert dense["labels"]["sick"].tolist() == ["1", "0", "0"]


def test_without_a_label_file_all_columns_are_one_view(tmp_path):
    assert list(read(tmp_path, HEADER + "1,red,x,1\n")["a"]) == ["mean size", "colour", "sick"]


@pytest.mark.parametrize(
    ("rows", "labels", "message"),
    [
        ("1,red,x\n", None, "line 8: 3 values, but 4"),
        ("1,green,x,1\n", None, "line 8: 'green' is not a value of 'colour'"),
        ("{9 1}\n", None, "line 8: .* below 4"),
        ("big,red,x,1\n", None, "line 8, column 'mean size': text 'big'"),
        ("1,red,x,1\n", "healthy", "names labels that a.arff lacks: healthy"),
    ],
)
def test_faults_are_named_by_line(rows, labels, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, HEADER + rows, labels)


def test_a_sparse_file_with_a_huge_shape_is_refused(tmp_path):
    content = "".join(f"@attribute a{j} real\n" for j in range(20_000)) + "@data\n" + "{}\n" * 100_000
    with pytest.raises(InputError, match="100,000 × 20,000 cells are past the limit"):
        read(tmp_path, content)


@given(st.text("ab ,%'\"\\{}", max_size=8), st.floats(-1e9, 1e9), st.booleans())
def test_quoted_values_read_back(tmp_path_factory, middle, number, sparse):
    label = f"x{middle}x"
    quoted = "'" + label.replace("\\", "\\\\").replace("'", "\\'") + "'"
    row = f"{{0 {number},1 {quoted}}}" if sparse else f"{number},{quoted}"
    content = f"@attribute n real\n@attribute {quoted} {{other,{quoted}}}\n@data\n{row}\n"
    assert read(tmp_path_factory.mktemp("arff"), content)["a"].iloc[0].to_dict() == {
        "n": number,
        label: label,
    }


def test_real_files_match_scipy(real_data):
    path = real_data / "mulan/emotions.arff"
    ours = pd.concat(read_dataset([path]).views.values(), axis=1).astype(float)
    np.testing.assert_array_equal(ours, pd.DataFrame(arff.loadarff(path)[0]).astype(float))
