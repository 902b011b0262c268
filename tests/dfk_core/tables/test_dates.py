"""An index of dates or times reads the same in every spelling, and an ambiguous one is refused."""

import datetime as dt

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfk_core.errors import InputError
from dfk_core.tables import ReadOptions, read_table
from dfk_core.tables.dates import parse_dates
from dfk_core.tables.index import time_kind, with_excel_dates


@pytest.fixture
def read(tmp_path):
    def table(*cells, name="date", **options):
        path = tmp_path / "record.csv"
        path.write_text(f"{name},y\n" + "".join(f'"{cell}",1\n' for cell in cells), encoding="utf-8")
        return read_table(path, index=name, options=ReadOptions(**options))

    return table


def stamps(*texts):
    return [pd.Timestamp(text) for text in texts]


DAY = """\
2024-07-31|2024-07-31 00:00:00|2024-07-31T00:00:00.000|2024/7/31|2024.07.31|2024. 7. 31.|20240731|31.07.2024
31.7.24|31/07/2024|7/31/2024|7/31/24 12:00 AM|31-07-2024|31 July 2024|31-Jul-24|31JUL2024|Jul 31, 2024
Wednesday, July 31st, 2024|31. Juli 2024|31 juil. 2024|31 de julio de 2024|2024年7月31日|2024-07-30 24:00"""
MOMENT = """\
2024-07-31 14:30|2024-07-31T14:30:00Z|2024-07-31T16:30:00+02:00|2024-07-31 09:30:00 -0500
2024-07-31 16:30 CEST|2024-07-31 14:30:00 UTC|7/31/2024 2:30:00 PM|Wed Jul 31 14:30:00 2024
Wed, 31 Jul 2024 14:30:00 GMT|31JUL2024:14:30:00|2024-07-31 20:00 GMT+5:30|202407311430|31.07.2024 14:30:00,0
2024-07-31T16:30+02:00[Europe/Berlin]|2024-07-31_14:30:00|20240731T143000Z|31/07/2024, 2:30 p.m."""


@pytest.mark.parametrize(
    ("cell", "expected"),
    [(cell, "2024-07-31") for cell in DAY.replace("\n", "|").split("|")]
    + [(cell, "2024-07-31 14:30") for cell in MOMENT.replace("\n", "|").split("|")]
    + [(cell, "2024-03-01") for cell in ("2024-03", "Mar 2024", "Mar-24", "03/2024", "März 2024")],
)
def test_spellings(read, cell, expected):
    column = read(cell).frame["date"]
    assert (column.dtype, column.tolist()) == ("datetime64[ns]", stamps(expected))


@given(
    st.lists(st.datetimes(dt.datetime(1700, 1, 1), dt.datetime(2200, 1, 1)), min_size=1, max_size=5),
    st.sampled_from(["%d.%m.%Y %H:%M:%S.%f", "%a %b %d %Y %I:%M:%S.%f %p", "%Y/%m/%d %H:%M:%S,%f"]),
)
def test_what_strftime_writes_is_read_back(moments, form):
    found = parse_dates([moment.strftime(form) for moment in moments]).values
    assert found.astype("datetime64[us]").tolist() == moments


def test_the_column_settles_day_and_month_or_the_user_must(read):
    assert read("01/02/2024", "13/02/2024").frame["date"].iloc[0] == pd.Timestamp("2024-02-01")
    assert read("01/02/2024", "02/13/2024").frame["date"].iloc[0] == pd.Timestamp("2024-01-02")
    with pytest.raises(InputError, match=r"line 3: '01/02/2024'.*2024-02-01.*2024-01-02.*--date-order"):
        read("01/01/2024", "01/02/2024")
    assert read("01/02/2024", date_order="mdy").frame["date"].tolist() == stamps("2024-01-02")
    assert "only be read day first" in read("13/02/2024", date_order="mdy").notes[0]
    assert "swapped day and month" in read("2024-12-02", "13/02/2024").notes[0]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/02/2024", "02/14/2024"], "line 3.*another order"),
        (["24-01-15", "24-01-16"], "year first"),
        (["2024-02-28", "2024-02-29", "2024-02-30"], "line 4.*not a date"),
        (["2024-02-28 25:00"], "no valid time"),
        (["2024-02-28 10:00 IST"], "IST.*offset"),
        (["1500-01-01"], "between the years"),
        (["north", "south"], "not a date"),
        (["1", "2", "x"], "line 4.*not a number"),
        (["10:00", "11:00", "noon"], "line 4.*not a time"),
    ],
)
def test_refusals(read, cells, message):
    with pytest.raises(InputError, match=message):
        read(*cells)


def test_local_times_across_the_change_of_clocks(read):
    autumn = [f"2024-10-27 {clock}" for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")]
    table = read(*autumn, time_zone="Europe/Berlin")
    assert table.frame["date"].tolist() == list(pd.date_range("2024-10-26 23:30", periods=6, freq="30min"))
    with pytest.raises(InputError, match="clocks went forward"):
        read("2024-03-31 02:30", time_zone="Europe/Berlin")
    assert read("2024-03-31 02:30", time_zone="+01:00").frame["date"].tolist() == stamps("2024-03-31 01:30")
    assert "only some" in read("2024-03-31 02:30Z", "2024-03-31 02:40").notes[0]
    with pytest.raises(InputError, match="Did you mean 'Europe/Berlin'"):
        ReadOptions(time_zone="Europe/Berln")


def test_times_of_day_and_durations_are_seconds(read):
    table = read("00:00:01.5", "10:05.3", "1:30 PM", "26:10:05", "2 days 00:01:00", name="time")
    assert table.frame["time"].tolist() == [1.5, 605.3, 48600, 94205, 172860]
    assert "passes midnight" in read("23:59:00", "00:01:00", name="time").notes[1]


@pytest.mark.parametrize("index", ["date", "time"])
@pytest.mark.parametrize("columns", [None, ["y"]])
def test_a_date_and_a_time_in_two_columns(tmp_path, index, columns):
    (tmp_path / "log.txt").write_text("Date Time y\n31.07.2024 23:59:00 1\n01.08.2024 00:01:00 2\n")
    frame = read_table(tmp_path / "log.txt", columns, index=index).frame
    assert frame.to_dict("list") == {index: stamps("2024-07-31 23:59", "2024-08-01 00:01"), "y": [1, 2]}


def test_excels_count_of_days_is_a_date_only_under_such_a_name(read):
    table = read(45292, 45293.25)
    assert table.frame["date"].tolist() == stamps("2024-01-01", "2024-01-02 06:00")
    assert "Excel's dates" in table.notes[0]
    assert read(45292, name="time").frame["time"].tolist() == [45292]


def test_workbooks_parquet_and_excels_numbers(tmp_path, read):
    moments = stamps("2024-01-01", "2024-01-02 06:00", None)
    frame = pd.DataFrame({"date": moments, "y": [1, 2, 3]})
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    frame.to_parquet(tmp_path / "a.parquet")
    zoned = frame["date"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    frame.assign(date=zoned).to_parquet(tmp_path / "b.parquet")
    for name in ("a.xlsx", "a.parquet", "b.parquet"):
        assert read_table(tmp_path / name, index="date").frame["date"].tolist() == moments
    for numbers, expected in [([45292, 45293.25], moments[:2]), ([100, 200], [100, 200])]:
        table = with_excel_dates(read(*numbers, name="t"), "t", frame["date"], ReadOptions())
        assert table.frame["t"].tolist() == expected


@pytest.mark.parametrize(
    "cells", [["1.2.3"], ["10-20"], ["May"], ["A-12"], ["run 12"], [20240731.0], ["Mark 2"]]
)
def test_labels_are_not_dates(cells):
    assert time_kind(pd.Series(cells, name="lot")) is None
