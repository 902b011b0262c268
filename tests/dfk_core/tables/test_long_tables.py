"""A long table read by the quick way gives what the ordinary way gives: values, notes and errors."""

import pandas as pd
import pytest

from dfk_core.errors import InputError
from dfk_core.tables import read_table, reader

ROWS = [f"2024-01-01 {i // 60:02}:{i % 60:02},{i / 8},{i % 7},site{i % 3}" for i in range(1300)]
ODD_ROWS = [
    "2024-01-02,1.5,2,a",
    "2024-01-02 , NA ,,",
    "2024-01-02,-999,+3,Site1",
    "2024-01-02,inf,1e3,a",
    "2024-01-02,+nan,0x10,a",
    "2024-01-02,1.0D+02,12345678901234567,a",
    "2024-01-02,<0.5,1.250,a",
    "2024-01-02,oops,1,a",
    '2024-01-02,"1.5",1,"a,b"',
    "2024-01-02,1.5",
    "2024-01-02,1.5,1,a,extra",
    "31.01.2024,1,1,a",
    ",1,1,a",
    "# a remark",
    "date,y,n,site",
    ",,,",
    "",
    "Total,105543.75,3895,",
]
FORMS = {
    "commas": str,
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "spaces": lambda text: text.replace(" ", "T").replace(",", "  "),
}


def outcome(path):
    try:
        table = read_table(path, numeric=["y"], censored=["y"], index="date")
    except InputError as error:
        return pd.DataFrame(), str(error)
    return table.frame, table.notes


@pytest.mark.parametrize("form", FORMS)
def test_both_ways_agree(tmp_path, monkeypatch, form):
    path = tmp_path / "long.csv"
    quick = []
    add_bulk = reader.Columns.add_bulk
    monkeypatch.setattr(reader.Columns, "add_bulk", lambda *given: (quick.append(1), add_bulk(*given)))
    for row in ODD_ROWS:
        path.write_text(FORMS[form]("\n".join(["Rig", "", "date,y,n,site", *ROWS, row, ""])))
        monkeypatch.setattr(reader, "HEAD_LINES", 10**6)
        frame, said = outcome(path)
        monkeypatch.setattr(reader, "HEAD_LINES", 300)
        quick_frame, quick_said = outcome(path)
        assert quick_said == said, row
        pd.testing.assert_frame_equal(quick_frame, frame, obj=row)
    assert len(quick) > 20
