"""Dates and times as people, loggers and spreadsheets write them. Nothing ambiguous is guessed."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dfk_core.tables.options import option

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# What nanoseconds in 64 bits can hold.
YEARS = range(1678, 2262)
# POSIX reads 69 as 1969 and 68 as 2068.
_CENTURY_PIVOT = 69
_NANOSECONDS = 10**9
_DAY = 86_400 * _NANOSECONDS
_EPOCH = date(1970, 1, 1).toordinal()

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    "january januar janvier enero gennaio janeiro januari janner",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
# Hours east of Greenwich. IST, BST and CST each name several zones, so they are not here.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2},
    **{"eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *")
_CLOCK = re.compile(
    r"(?:(?<=\d)[t_]|,? (?:at )?|(?<=\d{4}):|^)"
    r"(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?|(?= ?[ap]\.?m))"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    r"(?: ?(?P<zone>[a-z]{1,4}))?"
    r"(?: ?(?P<sign>[+-])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?"
    r"(?: ?\[[\w/+-]+\]| \([a-z ]+\))?(?P<year> \d{4})?$"
)
_DIGITS_ONLY = re.compile(r"([0-9./-]+) ([0-9]{1,2}:[0-9]{2}(?::[0-9]{2})?)")
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)[t_ ]?(\d\d)(\d\d)(\d\d)?")
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?(?: ?([ap])\.?m\.?)?")
_DAY_SHAPE = re.compile(r"\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}\.?|\d{4}[-/](?:0[1-9]|1[0-2])|\d\d?/\d{4}")


class DateError(ValueError):
    """The cell at `position` cannot be read. The message continues a sentence that quotes the cell."""

    def __init__(self, position: int, message: str) -> None:
        super().__init__(message)
        self.position = position


@dataclass(frozen=True)
class Stamps:
    """Dates as datetime64[ns]. Those that are `zoned` named a time zone, and are in UTC."""

    values: NDArray[np.datetime64]
    zoned: NDArray[np.bool_]
    note: str | None = None


def is_date(cell: str) -> bool:
    """Whether the text is a date in some order of day, month and year. A bare number is not."""
    day, _ = _split(cell)
    return not cell.isdecimal() and any(_day_number(day, order) is not None for order in ORDERS)


def seconds(cell: str) -> float | None:
    """A time of day or a duration, such as 1:30 PM, 26:10:05 or 10:05.3, in seconds; None for other text."""
    match = _DURATION.fullmatch(_plain(cell))
    if not match:
        return None
    days, first, second, third, fraction, half = match.groups()
    rest = float(fraction.replace(",", ".")) if fraction else 0.0
    if third is None and fraction:  # a stopwatch's minutes and seconds
        return 60 * int(first) + int(second) + rest
    hours = 24 * int(days or 0) + _hour(int(first), half)
    return 3600 * hours + 60 * int(second) + int(third or 0) + rest


def parse_dates(column: Iterable[str], order: str | None = None) -> Stamps:
    """Read a column of dates. `order`, one of ORDERS, settles a column that could be read in several."""
    texts = pa.array(column, pa.large_string())
    if (stamps := _iso_dates(texts)) is not None:
        return stamps
    # A long record has few different days and times of day, so each is read once.
    days, clocks = zip(*map(_split, texts.to_pylist()), strict=True)
    day_numbers, note = _day_numbers(days, order)
    times = {clock: _time_of_day(clock, clocks) for clock in dict.fromkeys(clocks)}
    nanoseconds, zoned = np.array([times[clock] for clock in clocks], dtype=np.int64).T
    values = np.array([day_numbers[day] for day in days], dtype=np.int64) * _DAY + nanoseconds
    return Stamps(values.view("datetime64[ns]"), zoned.astype(bool), note)


def _iso_dates(texts: pa.Array) -> Stamps | None:
    """The quick way, for ISO 8601 with a zone in every cell or in none."""
    for zone in (None, "UTC"):
        try:
            texts[:1].cast(pa.timestamp("ns", zone))  # Failing on a whole column is slow.
            values = texts.cast(pa.timestamp("ns", zone)).to_numpy()
        except pa.ArrowInvalid:
            continue
        # Older versions of Arrow wrap a year that is out of range round, without an error.
        if len(texts) and any(int(end[:4]) not in YEARS for end in pc.min_max(texts).as_py().values()):
            return None
        return Stamps(values, np.full(len(values), zone is not None))
    return None


def _plain(cell: str) -> str:
    """Lower case, single spaces and no accents."""
    if not cell.isascii():
        cell = re.sub("[\u5e74\u6708]", "-", cell).replace("\u65e5", " ")  # year, month and day in CJK
        cell = re.sub("[\u2010-\u2013\u2212]", "-", unicodedata.normalize("NFKD", cell))
        cell = "".join(letter for letter in cell if unicodedata.category(letter) not in ("Mn", "Cf"))
    return " ".join(cell.lower().split())


def _split(cell: str) -> tuple[str, str]:
    """The text that names the day, and that which gives the time of day, if any."""
    if plain := _DIGITS_ONLY.fullmatch(cell):
        return plain[1], plain[2]
    text = _plain(cell).lstrip("'")
    if compact := _COMPACT.match(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + text[compact.end() :]
    clock = _CLOCK.search(text)
    if clock is None:
        return text, ""
    # C's asctime puts the year after the time.
    return text[: clock.start()] + (clock["year"] or ""), text[clock.start("hour") :]


def _hour(hour: int, half: str | None) -> int:
    return hour % 12 + 12 * (half == "p") if half and hour <= 12 else hour


def _time_of_day(text: str, column: Sequence[str]) -> tuple[int, bool]:
    """Nanoseconds since midnight, and whether a zone is named, which makes them UTC. 24:00 ends the day."""
    clock = _CLOCK.match(text)
    if clock is None:
        return 0, False
    hour = _hour(int(clock["hour"]), clock["half"])
    minute = int(clock["minute"] or 0)
    second = int(clock["second"] or 0)
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):
        raise DateError(column.index(text), "has no valid time of day. Correct it.")
    if clock["sign"]:
        east = 60 * int(clock["zone_hours"]) + int(clock["zone_minutes"] or 0)
        minute -= east if clock["sign"] == "+" else -east
    elif clock["zone"] in _ZONES:
        hour -= _ZONES[clock["zone"]]
    elif clock["zone"]:
        raise DateError(
            column.index(text),
            f"has a time zone, {clock['zone'].upper()}, that is unknown or names several places. Write its "
            f"offset, such as +05:30, or remove it and give {option('time_zone', 'Asia/Kolkata')}.",
        )
    fraction = int((clock["fraction"] or "").ljust(9, "0")[:9])
    return (3600 * hour + 60 * minute + second) * _NANOSECONDS + fraction, bool(
        clock["zone"] or clock["sign"]
    )


def _day_numbers(days: Sequence[str], given: str | None) -> tuple[dict[str, int], str | None]:
    """Each text's days since 1970, in the one order that fits the whole column, and any doubt about it."""
    distinct = list(dict.fromkeys(days))
    readings = {order: [_day_number(day, order) for day in distinct] for order in ORDERS}
    for day, *numbers in zip(distinct, *readings.values(), strict=True):
        if all(number is None for number in numbers):
            raise DateError(
                days.index(day),
                f"is not a date between the years {YEARS[0]} and {YEARS[-1]}. Write it as in 2024-07-31.",
            )
    fitting = {order: np.array(numbers) for order, numbers in readings.items() if None not in numbers}
    if not fitting:
        day_first, month_first = (distinct[readings[order].index(None)] for order in ("mdy", "dmy"))
        raise DateError(
            days.index(month_first),
            f"has its day and month in another order than '{day_first}'. Write all the dates in one way.",
        )
    order = given if given in fitting else _evident_order(fitting, distinct, days)
    note = None
    if given and order != given:
        note = f"can only be read {ORDERS[order]}, so the date order that was given does not apply to it."
    elif _half_converted(distinct):
        note = (
            "has some dates with the year first, none of them after the 12th, and others with it last. A "
            "spreadsheet set to another country may have swapped day and month in the former. Check them."
        )
    return dict(zip(distinct, fitting[order].tolist(), strict=True)), note


def _evident_order(fitting: dict[str, NDArray[np.int64]], distinct: list[str], days: Sequence[str]) -> str:
    fitting = dict(fitting)
    # Points go with the day first everywhere.
    if "dmy" in fitting and all("." in day for day in distinct):
        fitting.pop("mdy", None)
    # A year of two digits stands last, unless putting it first makes a shorter record.
    year_last = [np.ptp(numbers) for order, numbers in fitting.items() if order != "ymd"]
    if "ymd" in fitting and year_last and np.ptp(fitting["ymd"]) >= min(year_last):
        del fitting["ymd"]
    first, *others = fitting
    for other in others:
        if (differing := np.flatnonzero(fitting[first] != fitting[other])).size:
            one, two = (np.datetime64(int(fitting[order][differing[0]]), "D") for order in (first, other))
            raise DateError(
                days.index(distinct[differing[0]]),
                f"is {one} with the {ORDERS[first]} and {two} with the {ORDERS[other]}, and the column does "
                f"not show which. Give --date-order {first} or {option('date_order', other)}.",
            )
    return first


def _half_converted(days: list[str]) -> bool:
    """Excel turns 01/02/2024 into a date by its own country's order, and leaves 13/02/2024 as text."""
    converted = [int(day[8:]) for day in days if re.fullmatch(r"\d{4}-\d\d-\d\d", day)]
    return 0 < max(converted, default=0) <= 12 and any(re.match(r"\d\d?[-/.]\d\d?[-/.]", day) for day in days)


def _day_number(text: str, order: str) -> int | None:
    """Days since 1970, or None if the text is no date in this order. A month alone is its first day."""
    parts = _day_parts(_WEEKDAY.sub("", text), order)
    if parts is None or len(parts["y"]) not in (2, 4):
        return None
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 1900 if year >= _CENTURY_PIVOT else 2000
    try:
        number = date(year, int(parts["m"]), int(parts.get("d", 1))).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return None
    return number if year in YEARS else None


def _day_parts(text: str, order: str) -> dict[str, str] | None:
    """The digits of the year, the month and any day, under the keys y, m and d."""
    if re.fullmatch(r"\d{8}", text):
        return {"y": text[:4], "m": text[4:6], "d": text[6:]}
    numbers = re.findall(r"\d+", text)
    words = [word for word in re.findall("[a-z]+", text) if word not in ("st", "nd", "rd", "th", "of", "de")]
    if not numbers or len(words) > 1:
        return None
    year_first = len(numbers[0]) == 4
    if words:
        month = _month(words[0])
        if month is None or len(numbers) > 2:
            return None
        keys = "y" if len(numbers) == 1 else "yd" if year_first else "dy"
        return {"m": str(month), **dict(zip(keys, numbers, strict=True))}
    if not _DAY_SHAPE.fullmatch(text):
        return None
    keys = ("ym" if year_first else "my") if len(numbers) == 2 else "ymd" if year_first else order
    parts = dict(zip(keys, numbers, strict=True))
    return parts if len(parts.get("d", "")) <= 2 else None


def _month(word: str) -> int | None:
    months = [
        month
        for month, names in enumerate(_MONTHS, 1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(months) == 1 else None
