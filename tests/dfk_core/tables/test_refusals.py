"""What cannot be read is refused with its place, its cause and the option that settles it."""

import zipfile

import pandas as pd
import pytest

from dfk_core.errors import InputError
from dfk_core.tables import ReadOptions, read_table, read_text
from dfk_core.tables.options import MAX_BYTES, MAX_COLUMNS, MAX_ROWS


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.csv"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"x,y\n", "line 1: there are column names but no data"),
        (b"1,2\n3,4\n", "no row of column names"),
        (b"1 2\n3 4\n", "no row of column names"),
        (b"x,yy\n1,2\n", "no column 'y'. Did you mean 'yy'"),
        (b"x,y,y\n1,2,3\n", "columns 2 and 3 are both named 'y'"),
        (b"x,y\n1,2\n\n2,high\n", "line 4: 'high' in column 'y' is not a number"),
        (b"y\n1\nhigh\n3\n", "line 3: 'high'"),
        (b"x,y\n1,1_000\n", "'1_000' in column 'y' is not a number"),
        ("x,y\n1,10³\n".encode(), "is not a number"),
        (b"x,y\n1,5%\n", "is not a number"),
        (b"x,y\n1,1e999\n", "line 2: 'y' is infinite"),
        (b"x;y\n1;1.5\n2;2,5\n", "line 3: column 'y' has a decimal comma in '2,5', but a point in '1.5'"),
        (b"x,y\n1,2\n2,3,5\n", "line 3: 3 cells under 2 column names"),
        (b"x z y\n1 2 3\n2 3\n", "line 3: 2 cells under 3 column names"),
        (b'x,y\n1,2\n2,"3\n4,5\n', "line 3: a quote opens and never closes"),
        (b"x,y\n1,2\n2,3\x00\n", "line 3: a zero byte"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old Excel"),
        (b"PK\x03\x04 cut short", "damaged or is not an xlsx"),
        (b"PAR1\x15 cut short", "damaged or is not a Parquet"),
    ],
)
def test_bad_files(path, content, message):
    path.write_bytes(content)
    with pytest.raises(InputError, match=message) as caught:
        read_table(path, numeric=["y"])
    assert str(path) in str(caught.value)


@pytest.mark.parametrize(
    ("content", "asked", "name", "value", "expected"),
    [
        (b'x,y\n1,"1,250"\n', None, "decimal", ".", 1250),
        (b"x\ty\n1\t1,250\n", None, "decimal", "comma", 1.25),
        (b"x;y\n1;1.250\n", None, "decimal", ",", 1250),
        (b"rig,two\nx,y\n1,2\n", None, "header_row", 2, 2),
        ("x,y\n1,Москва\n".encode("cp1251"), ["y"], "encoding", "cp1251", "Москва"),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(path, content, asked, name, value, expected):
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"--{name.replace('_', '-')} .*read: {{{name}: "):
        read_table(path, asked)
    assert read_table(path, asked, options=ReadOptions(**{name: value})).frame["y"].tolist() == [expected]


def test_two_sheets_that_fit_need_a_choice(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "data.xlsx") as book:
        pd.DataFrame({"y": [1]}).to_excel(book, sheet_name="March")
        pd.DataFrame({"y": [2]}).to_excel(book, sheet_name="April")
    with pytest.raises(InputError, match=r"'March', 'April'.*--sheet"):
        read_table(path, ["y"])
    for sheet in ("april", 2):
        assert read_table(path, ["y"], options=ReadOptions(sheet=sheet)).frame["y"].tolist() == [2]
    with pytest.raises(InputError, match="Did you mean 'April'"):
        read_table(path, options=ReadOptions(sheet="Apryl"))


def test_an_uncalculated_formula_is_not_a_gap(tmp_path):
    pd.DataFrame({"x": [1, 2], "y": [3, "=A3*2"]}).to_excel(tmp_path / "data.xlsx", index=False)
    with pytest.raises(InputError, match=r"row 3: '=A3\*2'.*formulas are calculated"):
        read_table(tmp_path / "data.xlsx", numeric=["y"])


def test_nothing_left_after_gaps(path):
    path.write_text("x,y\n1,\n2,NA\n")
    with pytest.raises(InputError, match="every row lacks a value for 'y'"):
        read_table(path).complete()


def test_a_missing_file_or_a_folder(path):
    path.write_text("x\n1\n")
    with pytest.raises(InputError, match=r"does not exist. Did you mean 'data.csv'"):
        read_table(path.with_name("dta.csv"))
    with pytest.raises(InputError, match="no Parquet files"):
        read_table(path.parent)


@pytest.mark.parametrize(
    "bad", [{"encoding": "klingon"}, {"delimiter": "ab"}, {"decimal": ";"}, {"header_row": 0}]
)
def test_bad_options(bad):
    with pytest.raises(InputError):
        ReadOptions(**bad)


def test_limits(path):
    with path.open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than 256 MB"):
        read_table(path)
    path.write_text("x\n" + "1\n" * (MAX_ROWS + 1))
    with pytest.raises(InputError, match="more than 5,000,000 rows"):
        read_table(path)
    path.write_text("x," * MAX_COLUMNS + "y\n1\n")
    with pytest.raises(InputError, match="more than 16,384 columns"):
        read_table(path)


def test_limit_on_an_unpacked_workbook(path, monkeypatch):
    monkeypatch.setattr("dfk_core.tables.workbook.MAX_BYTES", 2**20)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 2**21)
    with pytest.raises(InputError, match="unpacks to more than 1 MB"):
        read_table(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_read_text(path, encoding):
    path.write_bytes("name: Größe €\r\nseed: 1\r".encode(encoding))
    assert read_text(path, 1000) == "name: Größe €\nseed: 1\n"
    with pytest.raises(InputError, match="larger than 10 bytes"):
        read_text(path, 10)


def test_read_text_warns_of_a_doubtful_code_page(path):
    path.write_bytes("name: Нагрузка".encode("cp1251"))
    with pytest.warns(UserWarning, match="not UTF-8"):
        read_text(path, 1000)
    assert read_text(path, 1000, "cp1251") == "name: Нагрузка"
