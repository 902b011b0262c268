"""Each way that people save a table gives the same values as the clean file."""

import codecs

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dfk_core.tables import ReadOptions, read_table

VALUES = {"site": ["Zoë", "south", "east"], "load": [1250.5, 13000.0, -0.25], "y": [0.1, 2.0, 1e-3]}
CLEAN = "site,load,y\nZoë,1250.5,0.1\nsouth,13000,2\neast,-0.25,1e-3\n"
GERMAN = "site;load;y\nZoë;1.250,5;0,1\nsouth;13.000;2\neast;-0,25;1,0E-03\n"
TABS = CLEAN.replace(",", "\t")

FORMS = {
    "clean": CLEAN,
    "tabs": TABS,
    "pipes": CLEAN.replace(",", "|"),
    "whitespace": "  site   load  y\n Zoë 1250.5\t0.1\nsouth 13000   2 \neast -0.25 1.0D-03\n",
    "whitespace with decimal commas": "site load y\nZoë 1250,5 0,1\nsouth 13000 2\neast -0,25 0,001\n",
    "tabs to align": "site\t\tload\ty\nZoë\t\t1250.5\t0.1\nsouth\t13000\t2\neast\t-0.25\t\t1e-3\n",
    "numpy header": "# site load y\n" + TABS.partition("\n")[2].replace("\t", " "),
    "R row names": '"site" "load" "y"\n"1" "Zoë" 1250.5 0.1\n"2" "south" 13000 2\n"3" "east" -0.25 0.001\n',
    "pandas index": ",site,load,y\n0,Zoë,1250.5,0.1\n1,south,13000,2\n2,east,-0.25,1e-3\n",
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": TABS.encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "cp1252": GERMAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ë", "e\u0308"),
    "semicolons": CLEAN.replace(",", ";"),
    "semicolons, decimal commas and thousands points": GERMAN,
    "thousands commas": CLEAN.replace("1250.5", '"1,250.5"').replace("13000", '"13,000"'),
    "thousands no-break spaces": GERMAN.replace(".", "\u202f"),
    "thousands apostrophes": CLEAN.replace("1250", "1'250").replace("13000", "13'000"),
    "typographic minus": CLEAN.replace("-0", "\u22120"),
    "sep line": "sep=;\n" + GERMAN,
    "title rows": "Pump test, March; rig 2\nOperator,JS\nTemperature,20.5\n\n" + CLEAN,
    "title that repeats a name": "y,measured at the flange\n" + CLEAN,
    "comments": "# exported\n# by the rig\n" + CLEAN + "# end\n",
    "group names": "Where,Values,\n" + CLEAN,
    "units row": CLEAN.replace("y\n", "y\n,kN,[mm]\n"),
    "units row of one dash": CLEAN.replace("y\n", "y\n,-,\n"),
    "total row": CLEAN + "Total,14250.25,2.101\n",
    "two files joined": CLEAN.replace("east", "site,load,y\neast"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n") + ",,\n  \n",
    "trailing empty columns": CLEAN.replace("\n", ",,\n"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "all quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "fenced": f"```csv\n{CLEAN}```\n",
}


def saved(tmp_path, content, name="data.csv"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "asked", [{}, {"numeric": ["y"]}, {"columns": list(VALUES)}], ids=["all", "y", "named"]
)
def test_text_forms(tmp_path, form, asked):
    assert read_table(saved(tmp_path, FORMS[form]), **asked).frame.to_dict("list") == VALUES


def test_a_clean_file_has_no_notes_and_rows_keep_their_lines(tmp_path):
    assert read_table(saved(tmp_path, CLEAN)).notes == ()
    table = read_table(saved(tmp_path, 'Title\n\nx,note\n1,"two\nlines"\n\n2,b\n'))
    assert table.frame.index.tolist() == [4, 7]
    assert "skipped line 1" in table.notes[0]


def test_case_spaces_order_and_extra_columns(tmp_path):
    path = saved(tmp_path, " Y ,remark,LOAD\u00a0,remark\n2,fine,1,\n")
    frame = read_table(path, ["load", "y"], optional=["sd"]).frame
    assert list(frame.to_dict("list").items()) == [("load", [1.0]), ("y", [2.0])]


def test_names_that_differ_only_in_case_stay_apart(tmp_path):
    assert read_table(saved(tmp_path, "t,T\n1,300\n"), ["T", "t"]).frame.values.tolist() == [[300, 1]]


def test_one_column_with_decimal_commas(tmp_path):
    assert read_table(saved(tmp_path, "y\n1,5\n2\n1 200,25\n")).frame["y"].tolist() == [1.5, 2, 1200.25]


def test_wanted_names_tell_the_code_page(tmp_path):
    path = saved(tmp_path, "Нагрузка;Город\n1,5;Москва\n".encode("cp1251"))
    assert read_table(path, ["нагрузка", "Город"]).frame.values.tolist() == [[1.5, "Москва"]]


def test_categories_stay_text(tmp_path):
    table = read_table(saved(tmp_path, "id,y\n01,1\nNA,2\n1.0,3\n#4,4\n,5\n"), text=["id"])
    assert table.frame["id"].tolist()[:4] == ["01", "NA", "1.0", "#4"]
    assert table.frame["id"].isna().tolist() == [False] * 4 + [True]


def test_a_category_called_total_is_kept(tmp_path):
    assert len(read_table(saved(tmp_path, "kind,y\npartial,1\nnone,2\ntotal,7\n")).frame) == 3


def test_gaps_are_counted_and_dropped_only_with_a_note(tmp_path):
    table = read_table(saved(tmp_path, "x,y\n1,\n2,NA\n3,4\n4,#DIV/0!\n5,NA\n"), numeric=["y"])
    assert len(table.frame) == 5
    assert "4 of 5 rows (2 'NA', 1 empty, 1 '#DIV/0!'): lines 2, 3, 5 and 6" in table.notes[0]
    kept = table.complete(["x", "y"])
    assert kept.frame.index.tolist() == [4]
    assert "left out 4 of 5 rows with no value for 'y' (lines 2, 3, 5 and 6)" in kept.notes[-1]
    assert table.complete(["x"]) is table


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("x,y\n1,2\n2,about 3\n3,4\n", "line 3: 'about 3' in column 'y' is not a number"),
        ("x;y\n1;1,250\n", "read '1,250' in column 'y' as 1.25"),
        ("x\ty\n1\t1.250\n2\t900\n", "read '1.250' in column 'y' as 1.25"),
        ("x,y\n1,-999\n2,3\n", "--missing -999"),
        ("x,z,y\n1,2,3\n1,2\n", "too few cells on line 3"),
        ("site,y\nnorth,1\nNorth,2\n", "both 'north' and 'North'"),
        ('x,note\n1,"a\n2,b\n3,c"\n', "runs over lines that look like rows"),
        ("site,y\nZoë,1\n".encode("cp1252"), "--encoding"),
    ],
)
def test_guesses_and_oddities_are_told(tmp_path, content, said):
    assert said in " ".join(read_table(saved(tmp_path, content)).notes)


def test_columns_unfit_to_be_factors_are_marked(tmp_path):
    path = saved(
        tmp_path, "x,town,steel,y\n1,Москва,mild,1\n2?,Тверь,304,2\n3,Тверь,hard,3\n".encode("cp1251")
    )
    mixed = read_table(path, numeric=["y"]).mixed
    assert list(mixed) == ["x", "town"]
    assert "line 3" in mixed["x"]
    assert "--encoding" in mixed["town"]


GSLIB = "Survey, 1998\n3\nXlocation\nYlocation   m\nPrimary: grade\n 39.5 18.5 .06\n 5.5 1.5 -999.0\n\n"


@pytest.mark.parametrize("count", ["3", "3  2 1 1", " 3 "])
def test_gslib(tmp_path, count):
    path = saved(tmp_path, GSLIB.replace("\n3\n", f"\n{count}\n"), "survey.dat")
    frame = read_table(path, ["xlocation", "Ylocation", "primary"], options=ReadOptions(missing="-999")).frame
    np.testing.assert_array_equal(frame, [[39.5, 18.5, 0.06], [5.5, 1.5, np.nan]])
    assert frame.index.tolist() == [6, 7]
    assert list(read_table(path).frame) == ["Xlocation", "Ylocation", "Primary: grade"]


def test_workbook_with_a_cover_sheet_title_offset_and_numbers_as_text(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Rig 2")
    for row in [["Pump test"], [], [None, "SITE ", "load", "y"], [None, "Zoë", "1250,5", 0.1]]:
        sheet.append(row)
    for row in [[], [None, "south", 13000, 2], [None, "east", -0.25, 0.001]]:
        sheet.append(row)
    book.save(tmp_path / "data.xlsx")
    table = read_table(tmp_path / "data.xlsx", list(VALUES))
    assert table.frame.to_dict("list") == VALUES
    assert table.frame.index.tolist() == [4, 6, 7]
    assert "sheet 'Rig 2'" in table.notes[0]


def test_stored_numbers_ignore_the_decimal_option(tmp_path):
    pd.DataFrame({"y": [1.125, "2,5"]}).to_excel(tmp_path / "data.xlsx", index=False)
    frame = read_table(tmp_path / "data.xlsx", options=ReadOptions(decimal="comma")).frame
    assert frame["y"].tolist() == [1.125, 2.5]


def test_parquet_file_and_folder(tmp_path):
    frame = pd.DataFrame(VALUES, index=[7, 8, 11]).astype({"site": "category", "y": "float32"})
    frame.to_parquet(tmp_path / "one.parquet")
    assert read_table(tmp_path / "one.parquet").frame.to_dict("list") == VALUES
    (tmp_path / "runs").mkdir()
    frame[:2].to_parquet(tmp_path / "runs/a.parquet", index=False)
    frame[2:].to_parquet(tmp_path / "runs/b.parquet", index=False)
    (tmp_path / "runs/.half.partial.parquet").write_text("PAR1")
    assert read_table(tmp_path / "runs").frame.to_dict("list") == VALUES
