import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

from tuner.errors import InputError
from tuner.files.cells.missing import Missing
from tuner.files.entries.ids import spelled_as
from tuner.files.entries.reading import open_entries, open_ids, read_entries, read_ids
from tuner.files.entries.side_tables import apply_flags, open_side_sheet, read_side_sheet
from tuner.files.entries.writing import write_extended
from tuner.files.options import ReadOptions
from tuner.files.schema import FileSchema

PLAIN = "user,item,rating\n007,NA,4.5\n7,é,1\n007,é,-2\n"
EXPECTED = [("007", "NA", 4.5), ("7", "é", 1), ("007", "é", -2)]
LONG = 45_000  # lines: several blocks


def file_of(folder, content, name="ratings.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def read(path, names="user,item,rating", **options):
    options = ReadOptions(**options)
    table = open_entries(path, names.split(","), options)
    entries = read_entries(table, Missing(options.na, options.not_na), options.decimal)
    told = " ".join(table.head.notices + table.head.warnings)
    return list(zip(entries.rows, entries.columns, entries.values, strict=True)), told


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.rstrip(),
        PLAIN.replace("\n", "\r\n") + "\r\n\x1a",
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "  "),
        PLAIN.replace(",", " , "),
        PLAIN.replace("\n", ",\n"),
        PLAIN.replace("\n", "\n,,\n\n"),
        PLAIN.replace("user", "User"),
        PLAIN.replace(",", ";").replace(".", ","),
        "sep=|\n" + PLAIN.replace(",", "|"),
        '# a 12" note\nRatings of 2024\n\n' + PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("cp1252"),
        gzip.compress(PLAIN.encode(), mtime=0),
        '"user","item","rating"\n"1","007","NA",4.5\n"2","7","é",1\n"3","007","é",-2\n',
        'note,rating,item,user\n"a,\n""b""","4,5",NA,007\n,1,é,7\n6" nail,-2,é,007\n',
    ],
)
def test_every_dialect_gives_the_same_entries(content, tmp_path):
    assert read(file_of(tmp_path, content))[0] == EXPECTED


def test_other_formats_give_the_same_entries(tmp_path):
    frame = pd.DataFrame(EXPECTED, columns=["user", "item", "rating"])
    frame.astype({"item": "category"}).assign(tags=[[1], [], [2]]).to_parquet(tmp_path / "a.parquet")
    frame.set_index("user").to_parquet(tmp_path / "b.parquet")
    frame.to_excel(tmp_path / "c.xlsx", index=False)
    with zipfile.ZipFile(tmp_path / "d.zip", "w") as archive:
        archive.writestr("items.csv", "item,year\nNA,1990\né,1991\n")
        archive.writestr("ratings.csv", PLAIN)
    for path in tmp_path.iterdir():
        assert read(path)[0] == EXPECTED


@pytest.mark.parametrize("header", ["", "u\ti\tr\tt\n"])
def test_columns_can_be_numbered_and_an_entry_is_not_taken_for_their_names(header, tmp_path):
    path = file_of(tmp_path, header + "1\t2\t3\t99\n4\t5\t1\t98\n")
    assert read(path, "1,2,3")[0] == [("1", "2", 3), ("4", "5", 1)]


@pytest.mark.parametrize("suffix", [".csv", ".csv.bz2", ".parquet"])
def test_a_long_file_is_read_exactly(suffix, tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"user": rng.integers(9000, size=LONG) + 2**60, "item": rng.integers(50, size=LONG)})
    frame["rating"] = rng.normal(size=LONG)
    frame["note"] = np.where(np.arange(LONG) < 15_000, 'two\n"lines", quoted', "plain")
    (frame.to_parquet if suffix == ".parquet" else frame.to_csv)(
        path := tmp_path / f"long{suffix}", index=False
    )
    assert read(path)[0] == list(
        zip(frame.user.astype(str), frame.item.astype(str), frame.rating, strict=True)
    )


@pytest.mark.parametrize("before", [2, LONG])
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("a,b,good", "column 'rating': text 'good' among the values"),
        ("a,b,-inf", "infinite value"),
        ("a,b,1e999", "infinite value"),
        ("a,b,<3", "text '<3'"),
        ("a,b,40%", "mixes units"),
        (" ,b,1", "column 'user': the ID is blank"),
        ("a,,1", "column 'item': the ID is blank"),
        ("a,b,3,5", "4 cells"),
        ("a,b", "2 cells"),
        ('a,"b,1', "quote left open"),
        ('a,b,"3,5"', "decimal mark"),
    ],
)
def test_a_bad_line_is_named(line, cause, before, tmp_path):
    content = 'user,item,rating\n\n"two\nlines",b,1.5\n' + "a,b,2.5\n" * before + line + "\na,b,1\n"
    with pytest.raises(InputError, match=f"line {before + 5}\\b.*{cause}"):
        read(file_of(tmp_path, content))


def test_a_bad_row_of_parquet_is_named(tmp_path):
    frame = pd.DataFrame({"user": pd.array([1] * 260_000 + [None]), "item": 1.0, "rating": True})
    frame.to_parquet(tmp_path / "a.parquet")
    with pytest.raises(InputError, match="row 260001, column 'user': the ID is blank"):
        read(tmp_path / "a.parquet")
    frame.head(1).to_parquet(tmp_path / "a.parquet")
    assert read(tmp_path / "a.parquet")[0] == [("1", "1", 1)]


@pytest.mark.parametrize(
    ("content", "names", "cause"),
    [
        ("", "user,item,rating", "holds no table"),
        ("user,item,rating\n", "user,item,rating", "holds no value"),
        (PLAIN, "user,item,ratings", "did you mean 'rating'"),
        (PLAIN, "user,user,rating", "one column twice"),
        (PLAIN, "1,2,4", "no column 4"),
        ("user,item,rating,rating\na,b,1,2\n", "user,item,rating", "several columns"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "user,item,rating", "damaged gzip"),
    ],
)
def test_a_bad_file_is_refused(content, names, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(file_of(tmp_path, content), names)


def test_a_mark_or_an_accent_far_down_is_read_rightly(tmp_path):
    top = "user;item;rating\n" + "a;b;2\n" * LONG
    assert read(file_of(tmp_path, (top + "José;b;1.25\n").encode("cp1252")))[0][-1] == ("José", "b", 1.25)
    assert read(file_of(tmp_path, top + "a;b;1,25\n"))[0][-1][2] == 1.25
    path = file_of(tmp_path, top + "a;b;1.250\n")
    with pytest.raises(InputError, match=f"line {LONG + 2}.*pass --decimal"):
        read(path)
    assert read(path, decimal=",")[0][-1][2] == 1250


def test_missing_values_and_codes_are_skipped_and_counted(tmp_path):
    path = file_of(
        tmp_path, "user,item,rating\n" + "a,b,1\na,c,2\n" * 2 + "x,b,\na,b,NA\na,b,-999\na,b,?\na,b,0\n"
    )
    entries, told = read(path, na=["0"])
    assert [value for *_, value in entries] == [1, 2, 1, 2]
    assert "5 of 9 entries" in told and "-999 looks like a code" in told
    assert -999 in [value for *_, value in read(path, not_na=["-999"])[0]]


def test_a_total_at_the_end_is_skipped_with_a_warning(tmp_path):
    entries, told = read(file_of(tmp_path, PLAIN + "Total,3,3.5\n"))
    assert entries == EXPECTED and "'Total' at the end" in told
    assert len(read(file_of(tmp_path, PLAIN + "Total,a,3\nTotal,b,3\n"))[0]) == 5


def test_integers_and_text_in_one_column_keep_their_ids(tmp_path):
    ids = ["7", "12"] * (LONG // 2) + ["007", "7", "+7", "9" * 30]
    entries, _ = read(file_of(tmp_path, "user,item,rating\n" + "".join(f"{each},a,1\n" for each in ids)))
    assert [each[0] for each in entries] == ids


def test_whole_numbers_match_their_floats_but_other_ids_stay_apart(tmp_path):
    entries, _ = read(file_of(tmp_path, "user,item,rating\n1,250,1\n1.0,250.0,1\n2,250.01,1\n"))
    assert [each[:2] for each in entries] == [("1", "250"), ("1", "250.0"), ("2", "250.01")]
    assert spelled_as(["1.0", "2", "007", "3"], [1, "2.0", "7"]) == ["1", "2.0", "007", "3"]


@pytest.mark.parametrize("header", ["", "user\n", "who\n"])
def test_a_list_of_ids_needs_no_header(header, tmp_path):
    path = file_of(tmp_path, header + "Rocky 2\nRocky 3\n")
    (ids,) = read_ids(open_ids(path, ["user"], ReadOptions(), [["Rocky 2"]]))
    assert list(ids) == ["Rocky 2", "Rocky 3"]


def test_a_table_is_written_back_with_more_columns(tmp_path):
    path = file_of(tmp_path, 'note;user;predicted\n"a;b";007;1,50\n\n=1+1;NA;\n')
    table = open_ids(path, ["user"], ReadOptions(), [[]])
    assert write_extended(tmp_path / "out.csv", table, {"predicted": np.array([0.5, 2])}, None) == [
        "predicted-2"
    ]
    written = 'note;user;predicted;predicted-2\n"a;b";007;1,50;0,5\n\'=1+1;NA;;2\n'
    assert (tmp_path / "out.csv").read_text() == written


def side(path, known=(), **options):
    options = ReadOptions(**options)
    sheet = open_side_sheet(path, ["item"], options)
    return read_side_sheet(sheet, *apply_flags(options, [], [sheet]), None, known, FileSchema())


def test_a_side_table_is_keyed_by_the_entries_name(tmp_path):
    path = file_of(tmp_path, "id,year,item,studio\nx,1990,3.0,5\ny,0,1.0,6\nz,1992,2.0,0\n")
    file = side(path, ["1", "2.0"], na=["year=0"], kind=["studio=categorical"])
    assert list(file.frame.index) == ["3", "1", "2.0"] and file.kinds == {"studio": "categorical"}
    assert file.frame.isna().sum().to_dict() == {"id": 0, "year": 1, "studio": 0}


def test_a_side_table_is_never_matched_by_position(tmp_path):
    path = file_of(tmp_path, ",film,year\n0,2,1990\n1,0,1991\n2,1,1990\n")
    with pytest.raises(InputError, match="--id-column"):
        side(path)
    assert list(side(path, id_column="film").frame.index) == ["2", "0", "1"]
