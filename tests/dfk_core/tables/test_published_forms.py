"""Tables as laboratories and solvers publish them: other names, no header, Tecplot, limits, merged cells."""

import re
import zipfile

import openpyxl
import pytest

from dfk_core.errors import InputError
from dfk_core.tables import ReadOptions, read_table

VALUES = {"x": [1.5, 2.0, 3.0], "y": [0.5, -4.0, 6.0]}


@pytest.fixture
def read(tmp_path):
    def table(text, numeric=("x", "y"), censored=(), **options):
        (tmp_path / "data.txt").write_text(text, encoding="utf-8")
        return read_table(
            tmp_path / "data.txt", numeric=numeric, censored=censored, options=ReadOptions(**options)
        )

    return table


def workbook(path, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for area in merged:
        book.active.merge_cells(area)
    book.save(path)
    return path


def test_columns_are_renamed_where_they_are(read):
    table = read("Rig 2\nTime [s],Y\n1.5,0.5\n2,-4\n3,6\n", columns={"time [s]": "x", "other": "y"})
    assert (table.frame.to_dict("list"), table.renamed) == (VALUES, ("time [s]",))
    assert read("y,x\n1.5,0.5\n2,-4\n3,6\n", columns={"x": "y", "y": "x"}).frame.to_dict("list") == VALUES
    with pytest.raises(InputError, match="both named 'y'"):
        read("x,y,z\n1,2,3\n", columns={"z": "y"})


@pytest.mark.parametrize(
    "text",
    [
        "1.5,0.5\r\n2,-4\r\n3,6",
        "1,5;0,5\n2;-4\n3;6\n",
        "1,5\t0,5\n2\t-4\n3\t6\n",
        " 1.5  0.5\n 2 -4\n 3 6\n",
        "# from figure 3\n1.5 0.5\n2 -4\n3 6\n",
        "# digitised, roughly\n1.5,0.5\n2,-4\n3,6\n",
        "Ball drops\n\n1.5,0.5,\n2,-4,\n3,6,\n",
        "y,x\n0.5,1.5\n-4,2\n6,3\n",
        "# y x\n0.5 1.5\n-4 2\n6 3\n",
    ],
)
def test_names_apply_only_without_a_header(read, text):
    assert read(text, names="x,y").frame.to_dict("list") == VALUES


def test_names_for_text_skipped_columns_and_sheets(read, tmp_path):
    frame = read("a,9,1.5,0.5\nb,9,2,-4\nc,9,3,6\n", names=["site", "", "x", "y"]).frame
    assert frame.to_dict("list") == {"site": list("abc"), **VALUES}
    path = workbook(tmp_path / "a.xlsx", [[None, x, y] for x, y in zip(*VALUES.values(), strict=True)])
    assert read_table(path, options=ReadOptions(names=["x", "y"])).frame.to_dict("list") == VALUES
    with pytest.raises(InputError, match="3 columns, but 2 names"):
        read("1,2,3\n4,5,6\n", names="x,y")
    with pytest.raises(InputError, match="2 columns, but 3 names"):
        read("1,2\n4,5\n", names="x,y,z")
    with pytest.raises(InputError, match="no column 'x'"):
        read("a,b\n1,2\n", names="x,y")


@pytest.mark.parametrize(
    "text",
    [
        '# a run\nvariables="x","y"\n1.5 .5\n2. -4\n3 0.6E+01\n',
        'TITLE = "a, b"\nVARIABLES = "X"\n"Y"\nZONE T="a"\n I=3, J=1, ZONETYPE=Ordered\n DATAPACKING=POINT\n'
        " DT=(SINGLE SINGLE )\n1.5\n0.5\n2, -4 3 6\n",
        "VARIABLES = x, y\nZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n1.5 0.5\n2 -4\n3 6\n1 2 3\n",
    ],
)
def test_tecplot(read, text):
    assert read(text).frame.to_dict("list") == VALUES


def test_tecplot_zones_become_a_column(read):
    frame = read('variables="x, deg","y"\nzone, t="80 grit"\n1 2\n3 4\nzone\n2*5\n', numeric=["y"]).frame
    assert frame.to_dict("list") == {
        "x, deg": [1, 3, 5],
        "y": [2, 4, 5],
        "zone": ["80 grit", "80 grit", "zone 2"],
    }
    assert list(frame.index) == [3, 4, 6]


@pytest.mark.parametrize(
    ("zone", "message"),
    [
        ("ZONE I=2, F=BLOCK\n1 2\n3 4\n", "block format"),
        ("ZONE I=3\n1 2\n3 4\n", "3 points that it declares"),
        ("ZONE\n1 2\n3\n4 5\n6\n7 8\n", "line 4: 1 values"),
    ],
)
def test_tecplot_refusals(read, zone, message):
    with pytest.raises(InputError, match=message):
        read("VARIABLES = x y\n" + zone)


def test_limits_are_kept_only_where_they_are_expected(read):
    text = "x;y\n1;< 0,1\n2;\u22640,1\n3;2,5\n4;>=50\n"
    assert read(text, censored=["y"]).frame["y"].tolist() == ["<0.1", "<0.1", 2.5, ">50"]
    assert read("x,y\n1,2\n", censored=["y"]).frame["y"].dtype == float
    with pytest.raises(InputError, match=r"line 2.*not a number"):
        read(text)
    with pytest.raises(InputError, match="write its limit"):
        read("x,y\n1,2\n2,ND\n3,<1\n", censored=["y"])


def test_fortrans_short_exponents(read):
    table = read("x y\n1 0.5E-01\n2 0.4312000-104\n3 -.25000+101\n")
    assert (table.frame["y"].tolist(), table.notes) == ([0.05, 4.312e-105, -2.5e100], ())
    assert "as Fortran writes" in read("x y\n1 2\n2 0.5-100\n").notes[0]
    with pytest.raises(InputError, match="not a number"):
        read("x y\n1 2\n2 10-100\n")


def test_merged_cells(tmp_path):
    rows = [
        ["Rig 2"],
        ["x", "Readings"],
        [None, "y", "z"],
        [1, 5, 0],
        [None, 6, 0],
        [2, 7, 0],
        [],
        [None, 8, 0],
    ]
    path = workbook(tmp_path / "a.xlsx", rows, ["A1:C1", "A2:A3", "B2:C2", "A4:A5", "A6:A8", "B6:B7"])
    table = read_table(path, ["x", "y"])
    assert table.frame.to_dict("list") == {"x": [1, 1, 2, 2], "y": [5, 6, 7, 8]}
    assert "'x' takes the value of a merged cell above on rows 5 and 8" in table.notes[-1]


@pytest.mark.parametrize(("stored", "on_load"), [(0, True), (0, False), (7, True)])
def test_zeros_that_stand_in_for_formulas(tmp_path, stored, on_load):
    plain = workbook(tmp_path / "plain.xlsx", [["x", "y"], [1, "=A2*7"], [0, 3]])
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as target:
        for name in source.namelist():
            part = re.sub(r"</f><v ?/>|</f><v></v>", f"</f><v>{stored}</v>", source.read(name).decode())
            target.writestr(name, part if on_load else part.replace('fullCalcOnLoad="1"', ""))
    if (stored, on_load) != (0, True):
        assert read_table(tmp_path / "a.xlsx").frame["y"].tolist() == [stored, 3]
        return
    with pytest.raises(InputError, match=r"row 2.*Open and save the workbook"):
        read_table(tmp_path / "a.xlsx", numeric=["y"])
    assert "never been calculated" in read_table(tmp_path / "a.xlsx", numeric=["x"]).mixed["y"]
