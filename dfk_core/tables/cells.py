"""What one cell's text can mean: a number under either decimal mark, a gap, or guarded text."""

import re
import unicodedata

GAPS = frozenset({"", "na", "n/a", "nan", "null", "#n/a", "<na>"})
# These could be categories, so they count as gaps only among numbers.
NUMBER_GAPS = GAPS | {
    *("-", "--", "\u2013", "\u2014", ".", "?", "none", "n.a.", "-nan", "missing"),
    *("#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!", "#nv"),
}
_INFINITIES = frozenset({"inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"})
_FORMULA = re.compile(r"'*\s*[=+\-@\uff1d\uff0b\uff0d\uff20].", re.DOTALL)
# Fortran drops the E to make room for an exponent of three digits.
SHORT_EXPONENT = re.compile(r"([+-]?\d?\.\d+)([+-][1-3]\d\d)")
_LIMIT = re.compile(r"([<>\u2264\u2265\uff1c\uff1e])=?\s*(.+)")
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u066b": ".", "\u066c": "'", "D": "e", "d": "e", "E": "e"}
)


class Stored(str):
    """The digits of a number that a workbook stores as a number, where no decimal mark is in doubt."""

    __slots__ = ()


class Uncalculated(str):
    """A workbook's formula whose value no spreadsheet has worked out."""

    __slots__ = ()


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    # Thousands come in threes, or as Indian lakhs (12,34,567), and never lead with a zero.
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{group} '])\d{{3}}(?:(?P=mark)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    return re.compile(
        rf"[+-]?(?:(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?|(?:{grouped}{lakhs})(?:[{decimal}]\d+)?)"
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def to_number(cell: str, decimal: str) -> float | None:
    """The cell's value if `decimal` is the decimal mark, or None if it is then no number."""
    if isinstance(cell, Stored) or cell.lower() in _INFINITIES:
        return float(cell)
    if not cell.isascii():
        # NFKC would turn 10 with a superscript 3 into 103.
        if any(unicodedata.category(character) == "No" for character in cell):
            return None
        cell = unicodedata.normalize("NFKC", cell)
    cell = cell.translate(_LOOKALIKES)
    if decimal == "." and (short := SHORT_EXPONENT.fullmatch(cell)):
        return float(f"{short[1]}e{short[2]}")
    if cell.endswith(",") or not _NUMBER[decimal].fullmatch(cell):
        return None
    return float(cell.translate(_TO_PLAIN[decimal]))


def is_number(cell: str) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def split_limit(cell: str) -> tuple[str, str] | None:
    """The side ("<" or ">") and the number's text of a censored value such as "<0.1"; else None."""
    match = _LIMIT.fullmatch(cell)
    if not match or not is_number(match[2]):
        return None
    return "<" if match[1] in "<\u2264\uff1c" else ">", match[2]


def is_label(cell: str) -> bool:
    return cell.lower() not in NUMBER_GAPS and not is_number(cell) and not split_limit(cell)


def digits(value: float) -> str:
    """The shortest text that reads back as exactly this number."""
    return repr(value).removesuffix(".0")


def guard(text: str) -> str:
    """Text for a CSV cell: an apostrophe stops a spreadsheet from taking it for a formula."""
    return f"'{text}" if _FORMULA.match(text) and not re.fullmatch(r"[+-][0-9.]+", text) else text


def unguard(cell: str) -> str:
    return cell[1:].strip() if cell.startswith("'") and _FORMULA.match(cell) else cell
