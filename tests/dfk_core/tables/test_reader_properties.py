"""Seeded searches for a crash or a silent misread."""

import contextlib
import os
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dfk_core.errors import InputError
from dfk_core.tables import ReadOptions, read_table, write_table

EFFORT = int(os.environ.get("DFK_TEST_EFFORT", "1"))
NAMES = ["x", "y", "load", "Größe", "t_max", "on"]
WORDS = ["north", "Zoë", "B-2", "mild steel", "a;b", "a,b", 'say "hi"', "#3"]
# Delimiter, decimal mark and thousands mark.
LOCALES = [
    *[(delimiter, ".", group) for delimiter in ",;\t| " for group in ("", ",", "'")],
    *[(delimiter, ",", group) for delimiter in ",;\t " for group in ("", ".", "\u00a0", " ")],
]
numbers = st.builds(
    lambda n, places: Decimal(n).scaleb(-places), st.integers(-(10**8), 10**8), st.integers(0, 4)
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


@st.composite
def saved_tables(draw):
    """A table's true values, its bytes as someone saved it, and the decimal mark that they used."""
    size = draw(st.integers(1, 6))
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4, unique=True))
    truth = {name: draw(st.lists(numbers, min_size=size, max_size=size)) for name in names}
    if draw(st.booleans()):
        truth["site"] = draw(st.lists(st.sampled_from(WORDS), min_size=size, max_size=size))
    if size > 1 and len(truth) > 1 and draw(st.booleans()):
        truth[names[0]][draw(st.integers(0, size - 1))] = None
    delimiter, decimal, group = draw(st.sampled_from(LOCALES))
    gap = "NA" if delimiter == " " else draw(st.sampled_from(["", "NA", "n/a"]))

    def cell(value):
        if isinstance(value, Decimal):
            value = f"{value:,f}".translate({ord(","): group, ord("."): decimal})
        value = gap if value is None else value
        return '"' + value.replace('"', '""') + '"' if delimiter in value or '"' in value else value

    order = draw(st.permutations(list(truth)))
    spell = draw(st.sampled_from([str, str.upper, str.title, lambda name: f"{name} "]))
    rows = [[spell(name) for name in order], *([cell(truth[name][i]) for name in order] for i in range(size))]
    tail = delimiter * draw(st.integers(0, 2))
    lines = [delimiter.join(row) + tail for row in rows]
    lines.insert(draw(st.integers(0, len(lines))), draw(st.sampled_from(["", tail, "  "])))
    title = draw(
        st.sampled_from([[], ["Pump test 2", ""], ["# rig 4; day 2, hot"], ["Report, 2024", "", ""]])
    )
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(title + lines)
    return truth, text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))), decimal


@settings(max_examples=400 * EFFORT)
@given(saved_tables(), st.booleans())
def test_no_silent_misread(folder, saved, all_named):
    truth, content, decimal = saved
    (path := folder / "saved.csv").write_bytes(content)
    numeric = [name for name in truth if name != "site"]
    asked = {"columns": list(truth), "numeric": numeric} if all_named else {"numeric": numeric[:1]}
    expected = {
        name: values if name == "site" else [np.nan if value is None else float(value) for value in values]
        for name, values in truth.items()
    }

    def same(table):
        found = {name.casefold(): values for name, values in table.frame.to_dict("list").items()}
        return {name: repr(found.get(name.casefold())) for name in truth} == {
            name: repr(values) for name, values in expected.items()
        }

    assert same(read_table(path, **asked, options=ReadOptions(decimal=decimal)))
    try:
        table = read_table(path, **asked)
    except InputError as error:
        assert "--decimal" in str(error)
    else:
        # The one guess made without a word: 1.250 is no thousand where nothing else in the file says so.
        pointed = decimal == "," and b"." in content
        assert same(table) or "--decimal" in " ".join(table.notes) or (pointed and _all_look_decimal(table))


def _all_look_decimal(table):
    return (table.frame.select_dtypes("number").fillna(0).abs() < 1000).all(axis=None)


PIECES = [
    *"xy19,;.\t\n\r\"'# -=e",
    "NA",
    "sep=",
    "x,y\n",
    "1,2\n",
    "\n2\n",
    "Total",
    "\0",
    "é",
    "٣",
    "²",
    "```",
]


@settings(max_examples=400 * EFFORT)
@given(
    st.binary(max_size=40)
    | st.lists(st.sampled_from(PIECES), max_size=30).map(lambda p: "".join(p).encode()),
    st.sampled_from([{}, {"numeric": ["y"]}, {"columns": ["x"], "text": ["x"]}]),
    st.sampled_from([{}, {}, {"header_row": 2}, {"delimiter": "space"}, {"decimal": ","}, {"missing": "9"}]),
)
def test_any_bytes_give_a_table_or_a_message(folder, content, asked, options):
    (path := folder / "noise.csv").write_bytes(content)
    try:
        assert len(read_table(path, **asked, options=ReadOptions(**options)).frame)
    except InputError as error:
        assert str(path) in str(error)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_a_damaged_binary_file_gives_no_crash(folder, suffix):
    write_table(pd.DataFrame({"x": [1.5, 2], "site": ["a", "b"]}), path := folder / f"damaged.{suffix}")
    whole, random, read = path.read_bytes(), np.random.default_rng(0), 0
    for place in random.integers(len(whole), size=40 * EFFORT):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        with contextlib.suppress(InputError):
            read_table(path)
            read += 1
    assert read < 40 * EFFORT


texts = st.text("ab Z=+-@'\",;|\t\n#.01é", min_size=1, max_size=6).map(str.strip).filter(bool)


@settings(max_examples=40 * EFFORT)
@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet"])
@given(st.lists(st.tuples(texts, st.floats(allow_infinity=False), st.floats(0, 9)), min_size=1, max_size=5))
def test_what_is_written_reads_back_exactly(folder, suffix, rows):
    frame = pd.DataFrame(rows, columns=["name", "y", "load (kN), max"])
    write_table(frame, path := folder / f"out.{suffix}")
    back = read_table(path, text=["name"]).frame.reset_index(drop=True)
    pd.testing.assert_frame_equal(back, frame, check_exact=True)
