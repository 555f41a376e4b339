import datetime
import sys

import anndata
import mudata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency

from tests.helpers import hide, make_frames, run
from tuner import InputError, MultiViewImputer

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")

N = 40
GENES, PROTEINS, LABELS = hide(make_frames(N)).values()
IDS = list(GENES.index)
MIXED = pd.concat([GENES.iloc[:, :3], LABELS], axis=1).reset_index(drop=True)
MIXED = MIXED.assign(
    count=PROTEINS["p0"].round().astype("Int64").array,
    flag=(MIXED["g0"] > 0).astype("Int8").mask(MIXED["g1"].isna()),
    yes=(MIXED["g2"] > 0).astype("boolean").mask(MIXED["g1"].isna()),
    g2=MIXED["g2"].astype("float32"),
    stage=pd.Categorical(MIXED["stage"], ["late", "middle", "early", "unused"], ordered=True),
    day=[None, *(datetime.date(2024, 1, 1 + k % 3) for k in range(1, N))],
    tags=[None, *([k, 1] for k in range(1, N))],
)
MODELLED = list(MIXED.columns[:-2])


def quick(**options):
    return MultiViewImputer("J00", n_trials=2, optimizer="random", folds=2, random_state=0, **options)


def reloaded(imputer, folder):
    imputer.save(folder / "model.npz")
    return MultiViewImputer.load(folder / "model.npz")


def assert_same_values(found, expected):
    for name in MODELLED:
        values = expected[name].tolist()
        assert found[name].tolist() == (pytest.approx(values) if isinstance(values[0], float) else values)


@pytest.fixture(scope="module")
def oracle():
    return quick(views={"genes": ["g2", "g0"]}).fit(MIXED)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas, pa.RecordBatch.from_pandas])
def test_columnar_tables_go_by_name_and_keep_their_types(convert, oracle, tmp_path):
    imputer = reloaded(quick(views={"genes": ["g2", "g0"]}).fit(convert(MIXED)), tmp_path)
    given = convert(MIXED.iloc[:, ::-1])
    filled = imputer.transform(given)
    assert type(filled) is type(given)
    if isinstance(given, pl.DataFrame):  # which has no ordered categories
        oracle = clone(oracle).fit(MIXED.assign(stage=MIXED["stage"].cat.as_unordered()))
    assert_same_values(filled.to_pandas(), oracle.transform(MIXED))
    assert filled.schema == given.schema
    assert list(filled.to_pandas()) == list(MIXED)[::-1]
    assert filled.select(["day", "tags"]).equals(given.select(["day", "tags"]))
    pd.testing.assert_frame_equal(imputer.intervals(given), oracle.intervals(MIXED))
    pd.testing.assert_frame_equal(imputer.probabilities(given), oracle.probabilities(MIXED))


def test_polars_views_enums_nan_and_absent_views():
    genes = pl.from_pandas(GENES, nan_to_null=False)
    stage = pl.from_pandas(LABELS)["stage"].cast(pl.Enum(["late", "middle", "early"]))
    imputer, expected = quick().fit([genes, stage]), quick().fit([GENES, LABELS["stage"]])
    filled = imputer.transform([genes, stage])
    assert_frame_equal(filled[0], pl.from_pandas(expected.transform([GENES, LABELS["stage"]])[0]))
    assert filled[1].dtype == stage.dtype and not filled[1].has_nulls()
    predicted = expected.transform([GENES, None])[1]["stage"].tolist()
    assert imputer.transform([genes, None])[1]["stage"].to_list() == predicted
    for dtype in (pl.Null, pl.Float64, pl.String, pl.Categorical, pl.Enum(["late"])):
        assert imputer.transform([genes, pl.Series([None] * N, dtype=dtype)])[1].to_list() == predicted


def test_polars_needs_no_other_library():
    script = """
import sys
sys.modules["pyarrow"] = None
import polars as pl, tuner
table = pl.DataFrame({"a": [None, *range(19)], "b": [k / 3 for k in range(20)], "c": ["u", "v", "u", None] * 5})
imputer = tuner.MultiViewImputer("J00", n_trials=2, optimizer="random", folds=2)
assert not imputer.fit_transform(table.cast({"c": pl.Categorical}))["c"].has_nulls()
assert not {"anndata", "mudata"} & set(sys.modules)
"""
    run([sys.executable, "-c", script])


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_set_output_never_misnames_columns(library, convert, oracle):
    imputer = quick(views={"genes": ["g2", "g0"]}).set_output(transform=library).fit(MIXED)
    filled = imputer.transform(convert(MIXED.iloc[:, ::-1]))
    assert type(filled).__module__.startswith(library) and list(filled.columns) == list(MIXED)
    assert_same_values(filled if library == "pandas" else filled.to_pandas(), oracle.transform(MIXED))
    with pytest.raises(InputError, match="every fitted column"):
        imputer.transform(convert(MIXED[MODELLED]))


def test_one_pandas_table_is_never_matched_by_position():
    check_dataframe_column_names_consistency("MultiViewImputer", quick())
    levels = pd.MultiIndex.from_product([["a", "b"], range(4)])
    for names, views in [(range(8), None), (levels, {"a": "a"}), ([*"abcd", 1, 2, 3, 4], None)]:
        table = GENES.set_axis(names, axis=1)
        imputer = quick(views=views).fit(table)
        expected = imputer.transform(table).iloc[:, ::-1]
        pd.testing.assert_frame_equal(imputer.transform(table.iloc[:, ::-1]), expected)


@pytest.mark.parametrize("wrap", [lambda table: table, lambda table: [table]])
def test_masks_mark_holes(wrap):
    def fill(table):
        filled = quick().fit_transform(wrap(table))
        return filled[0] if isinstance(filled, list) else filled

    counts = PROTEINS.round()
    filled = fill(np.ma.masked_equal(counts.fillna(-999).to_numpy(int), -999))
    assert np.ma.isMaskedArray(filled) and not filled.mask.any()
    assert filled.dtype == int and (filled == fill(counts).round().to_numpy()).all()
    flags = np.ma.array((GENES > 0).to_numpy("int8"), mask=GENES.isna())
    flags[:, 0] = np.ma.masked
    filled = fill(flags)
    assert filled.dtype == "int8" and filled.mask.sum() == N and flags.mask.sum() > N


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_other_arrays():
    matrix = quick().fit_transform(np.matrix(GENES))
    assert isinstance(matrix, np.matrix) and np.allclose(matrix, quick().fit_transform(GENES))
    records = quick().fit_transform(GENES.to_records(index=False))
    np.testing.assert_allclose(pd.DataFrame(records), matrix)
    table = pd.concat([GENES, LABELS], axis=1)
    assert (quick().fit_transform(table.to_numpy()) == quick().fit_transform(table).to_numpy()).all()


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_extension_dtypes_are_kept(backend, oracle):
    given = MIXED.convert_dtypes(dtype_backend=backend)
    if backend == "pyarrow":
        given = pa.Table.from_pandas(MIXED).to_pandas(types_mapper=pd.ArrowDtype)
    filled = quick(views={"genes": ["g2", "g0"]}).fit_transform(given)
    assert_same_values(filled, oracle.transform(MIXED))
    assert filled.dtypes.equals(given.dtypes)
    assert filled["tags"].equals(given["tags"])


@pytest.mark.parametrize(
    "categories", [pd.interval_range(0, 3), pd.date_range("2024", periods=3), pd.Index([(1,), (2, 3), "x"])]
)
def test_any_categories_are_labels(categories, tmp_path):
    plain = MIXED["stage"].cat.remove_unused_categories()
    given = MIXED[["g0", "g1", "g2"]].assign(stage=plain.cat.rename_categories(categories))
    filled = reloaded(quick().fit(given), tmp_path).transform(given)["stage"]
    assert filled.dtype == given["stage"].dtype
    expected = quick().fit_transform(given.assign(stage=plain.cat.rename_categories([*"abc"])))["stage"]
    assert filled.cat.codes.equals(expected.cat.codes)


@pytest.mark.parametrize("ids", [IDS, range(100, 100 + N), [k // 2 for k in range(N)]])
def test_an_id_column_in_another_order_is_refused(ids):
    first, second = (frame.reset_index(drop=True).assign(id=ids) for frame in (GENES, PROTEINS))
    imputer = quick().fit([first, second])
    backwards = second[::-1].reset_index(drop=True)
    with pytest.raises(InputError, match=r"'id'.*set_index"):
        quick().fit([first, backwards])
    with pytest.raises(InputError, match="sort both"):
        imputer.transform([pl.from_pandas(first), pa.Table.from_pandas(backwards)])
    aligned = imputer.transform([first, second[::-1]])[1]
    pd.testing.assert_frame_equal(aligned.sort_index(), imputer.transform([first, second])[1])


def test_an_index_is_held_against_an_id_column():
    with pytest.raises(InputError, match="set_index"):
        quick().fit([GENES, PROTEINS[::-1].reset_index(names="patient")])
    genes, proteins = quick().fit_transform([GENES, PROTEINS.reset_index(names="patient")])
    assert list(genes.index) == list(proteins["patient"]) == IDS
    by_index = quick().fit_transform([GENES, PROTEINS])[1]
    np.testing.assert_allclose(proteins[PROTEINS.columns], by_index)


@pytest.mark.parametrize("measured", [GENES.round(), GENES.fillna(0).rank(method="first")])
def test_measurements_of_the_same_name_are_no_ids(measured):
    views = [measured.reset_index(drop=True), measured[::-1].reset_index(drop=True)]
    swapped = [views[0][:2], views[0][1::-1].reset_index(drop=True)]
    imputer = quick().fit(views)
    # Views that share no name can only go by position.
    apart = quick().fit([views[0], views[1].add_prefix("other_")])
    for first, second in (views, swapped):
        found = imputer.transform([first, second])
        expected = apart.transform([first, second.add_prefix("other_")])
        for given, filled, by_position in zip((first, second), found, expected, strict=True):
            pd.testing.assert_frame_equal(filled.where(given.notna()), given)
            np.testing.assert_allclose(filled, by_position, equal_nan=False)


def test_columns_that_pass_through_may_be_left_out(oracle):
    pd.testing.assert_frame_equal(oracle.transform(MIXED[MODELLED]), oracle.transform(MIXED)[MODELLED])
    imputer = quick().fit({"v": MIXED})
    expected = imputer.transform({"v": MIXED})["v"][MODELLED[::-1]]
    pd.testing.assert_frame_equal(imputer.transform({"v": MIXED[MODELLED[::-1]]})["v"], expected)
    with pytest.raises(InputError, match=r"lacks columns.*g0"):
        imputer.transform({"v": MIXED.drop(columns="g0")})
    with pytest.raises(InputError, match="holds dates"):
        imputer.transform({"v": MIXED.assign(g0=pd.Timestamp("2024"))})


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix, sparse.csc_array])
def test_anndata(store):
    table = GENES.clip(lower=0).astype("float32")
    given = anndata.AnnData(table, obs=LABELS, uns={"note": 1}, layers={"raw": table.to_numpy(copy=True)})
    given.X = store(table.to_numpy())
    imputer = quick().fit(given)
    filled = imputer.transform(given[:, ::-1])
    assert type(filled.X) is type(given.X) and filled.uns == {"note": 1} and filled.obs.equals(given.obs)
    pd.testing.assert_frame_equal(filled.to_df(), quick().fit_transform(table).iloc[:, ::-1])
    assert given.to_df().equals(table) and np.isnan(filled.layers["raw"]).any()


def test_integers_without_holes_stay_integers_through_a_join():
    counts = anndata.AnnData(PROTEINS.fillna(0).astype("int32")[5:])
    filled = quick().fit_transform([GENES, counts])[1]
    assert filled.X.dtype == "int32" and (filled.X == counts.X).all()


def test_mudata(tmp_path):
    frames = {"genes": GENES, "proteins": PROTEINS[:4:-1]}
    given = mudata.MuData({name: anndata.AnnData(frame.copy()) for name, frame in frames.items()})
    given.obs["age"] = range(N)
    imputer = reloaded(quick().fit(given), tmp_path)
    filled = imputer.transform(given)
    for name, expected in quick().fit_transform(frames).items():
        pd.testing.assert_frame_equal(filled[name].to_df(), expected)
        assert given[name].to_df().equals(frames[name])
    assert filled.obs.equals(given.obs)
    assert list(imputer.transform(mudata.MuData({"genes": given["genes"]})).mod) == ["genes"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (GENES.set_axis([*"aabcdefg"], axis=1), "share a name: a"),
        ([pa.table([[1.0], [2.0]], names=["a", "a"])], "share a name: a"),
        (pl.LazyFrame({"a": [1.0]}), "collect"),
        ([pl.LazyFrame({"a": [1.0]})], "collect"),
        (pl.DataFrame(), "non-empty"),
        (np.array([["a", "1"], ["b", "2"]]), "DataFrame"),
        ({"v": [[1, 2], [3]]}, "different lengths"),
        (anndata.AnnData(obs=LABELS), "no X"),
        (pd.DataFrame({"a": [*range(9), datetime.date.min]}), "column 'a'"),
    ],
)
def test_what_cannot_be_read_gets_our_own_error(given, message):
    with pytest.raises(InputError, match=message):
        quick().fit(given)
