import csv

import openpyxl
import pandas as pd
import pytest

from dfk_core.errors import InputError
from dfk_core.tables import read_table, write_table

FORMULAS = ["=1+1", "+A1", "-A1*2", "@SUM(A1)", "\t=1+1", "'=kept", '=HYPERLINK("x","y")']


@pytest.mark.parametrize("suffix", ["csv", "tsv"])
def test_no_text_cell_starts_a_formula(tmp_path, suffix):
    write_table(pd.DataFrame({"=name": FORMULAS, "y": -1.5}), path := tmp_path / f"out.{suffix}")
    with path.open(newline="") as file:
        rows = list(csv.reader(file, delimiter="," if suffix == "csv" else "\t"))
    assert all(row[0].startswith("'") for row in rows)
    assert rows[1][1] == "-1.5"
    assert read_table(path).frame["=name"].tolist() == [text.strip() for text in FORMULAS]


def test_a_workbook_holds_text_as_text_and_numbers_as_numbers(tmp_path):
    write_table(pd.DataFrame({"=name": [*FORMULAS, "#N/A"], "y": 0.1 + 0.2}), tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert {cell.data_type for cell in sheet["A"]} == {"s"}
    assert sheet["B2"].value == 0.30000000000000004


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet"])
def test_long_seeds_keep_every_digit(tmp_path, suffix):
    write_table(pd.DataFrame({"seed": [2**64 - 1, 3]}), tmp_path / f"out.{suffix}")
    assert read_table(tmp_path / f"out.{suffix}").frame["seed"].tolist() == [2**64 - 1, 3]


def test_an_unknown_suffix_writes_nothing(tmp_path):
    with pytest.raises(InputError, match=r"\.csv"):
        write_table(pd.DataFrame({"y": [1]}), tmp_path / "out.xls")
    assert not list(tmp_path.iterdir())
