"""Numbers, sites, lists and names as people write them, for every message, summary and report."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

# From here on a number takes an exponent.
_LONGEST = 1e12
# A number of no more digits than this was set by somebody, and 293.15 is not 293.1.
_TYPED = 10


def number(value: Any, digits: int = 4, grouped: bool = False) -> str:
    """To `digits` significant ones, but never short of the decimal point. Text stays as it is.

    A value that is short anyway is not rounded. `grouped` sets thousands off by commas.
    """
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    comma = "," * grouped
    if isinstance(value, Integral):
        return f"{value:{comma}}"
    size = abs(float(value))
    if float(f"{size:.{_TYPED}g}") == size:
        digits = max(digits, _TYPED)
    return f"{value:{comma}.{max(digits, len(f'{size:.0f}')) if size < _LONGEST else digits}g}"


def numbers_apart(values: Iterable[Any], digits: int = 4) -> list[str]:
    """One factor's values, with as many more digits as it takes for different ones to read differently."""
    every = list(values)
    while digits < 17 and len({number(value, digits) for value in every}) < len(set(every)):
        digits += 1
    return [number(value, digits) for value in every]


def amount(value: float, unit: str = "", digits: int = 3) -> str:
    """An estimate, rounded even before the decimal point: 12,300 kN."""
    return f"{number(float(f'{value:.{digits}g}'), digits, grouped=True)} {unit}".rstrip()


def describe_site(site: Mapping[str, Any], digits: int = 4) -> str:
    return ", ".join(f"{name} = {number(value, digits)}" for name, value in site.items())


def name_site(site: Mapping[str, Any], first: Iterable[str] = ()) -> str:
    """Enough of a site to find it in a table: three factors at most, those in `first` before others."""
    names = list(dict.fromkeys([*first, *site]))
    return describe_site({name: site[name] for name in names[:3]}) + " (and so on)" * (len(names) > 3)


def column_key(name: str) -> str:
    """Two spellings name the same column, or the same category, when their keys are equal.

    Parameters
    ----------
    name : str

    Returns
    -------
    str
        The name without differences of case, spacing or Unicode form.
    """
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").casefold().split())


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(items: Iterable[str], last_by: str = "and") -> str:
    *first, last = items
    return f"{', '.join(first)} {last_by} {last}" if first else last


def aligned(rows: Sequence[Sequence[str]], left: int = 0) -> list[str]:
    """Rows as lines, with the first `left` columns flush left and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join((cell.ljust if i < left else cell.rjust)(widths[i]) for i, cell in enumerate(row)).rstrip()
        for row in rows
    ]
