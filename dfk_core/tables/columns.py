"""From columns of text to numbers and categories, with a count of every gap."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dfk_core.errors import InputError
from dfk_core.tables.cells import (
    GAPS,
    NUMBER_GAPS,
    SHORT_EXPONENT,
    Uncalculated,
    digits,
    is_number,
    split_limit,
    to_number,
)
from dfk_core.tables.dates import is_date
from dfk_core.tables.names import Wanted
from dfk_core.tables.options import ReadOptions, option
from dfk_core.tables.table import Table, places, quoted
from dfk_core.words import column_key

EXACT_INTEGERS = 2**53
_NOT_PLAIN = re.compile(r"[^0-9eE+.\-]")
_COMMON_CODES = (-999.0, -9999.0, -99999.0, -999.25, -1e21, 1e31)
_NON_DETECT = re.compile(r"n\.?d\.?|bdl|bql|<\s*(lo[dq]|m?dl|rl)|not detected", re.IGNORECASE)
_SAMPLE = 1000
_MARK_NAMES = {".": "point", ",": "comma"}


@dataclass
class Columns:
    """Builds a table one column at a time. `everything` yields the file's columns, read or not."""

    source: str
    unit: str
    lines: Sequence[int]
    wanted: Wanted
    options: ReadOptions
    delimiter: str | None = None
    everything: Callable[[], Iterable[Sequence[str]]] = tuple
    notes: list[str] = field(default_factory=list)
    _values: dict[str, object] = field(default_factory=dict)
    mixed: dict[str, str] = field(default_factory=dict)

    def table(self, path: Path) -> Table:
        frame = pd.DataFrame(self._values, index=pd.Index(self.lines, name=self.unit))
        notes = [f"{self.source}: {note}" for note in dict.fromkeys(self.notes)]
        return Table(frame, (*notes, *self.mixed.values()), path, self.mixed)

    def add(self, name: str, cells: Sequence[str]) -> None:
        if self.unit == "row" and any(isinstance(cell, Uncalculated) for cell in cells):
            return self._add_uncalculated(name, cells)
        if name in self.wanted.text:
            return self.add_text(name, cells, exact=True)
        filled, values = cells, self._plain_numbers(cells)
        if values is None and name in self.wanted.censored and any(map(split_limit, cells)):
            return self._add_censored(name, cells)
        if values is None:
            filled = [cell for cell in cells if cell.lower() not in NUMBER_GAPS and cell != self._code]
            values = self._plain_numbers(filled)
        if values is None:
            words = {cell for cell in set(filled) if not is_number(cell)}
            if words:
                return self._add_words(name, cells, filled, words)
            decimal = self._decimal(name, cells, filled)
            # 0.5-100 could as well be a range.
            if short := [cell for cell in filled if len(cell) < 9 and SHORT_EXPONENT.fullmatch(cell)]:
                value = to_number(short[0], ".")
                self.notes.append(f"read {quoted(short[0])} in column '{name}' as Fortran writes {value:g}.")
            values = np.array([to_number(cell, decimal) for cell in filled], dtype=float)
        if not filled and name not in self.wanted.numeric and any(cell.lower() not in GAPS for cell in cells):
            return self.add_text(name, cells)
        if len(filled) < len(cells):
            known = dict(zip(filled, values.tolist(), strict=True))
            values = np.array([known.get(cell, np.nan) for cell in cells])
        elif np.abs(values).max() >= EXACT_INTEGERS and all(
            re.fullmatch(r"-?\d{1,20}", cell) for cell in cells
        ):
            # Seeds and serial numbers would lose their last digits as floats.
            whole = [int(cell) for cell in cells]
            for kind in (np.uint64, np.int64):
                if np.iinfo(kind).min <= min(whole) and max(whole) <= np.iinfo(kind).max:
                    values = np.array(whole, dtype=kind)
        return self.add_numbers(name, values, cells)

    def add_bulk(self, name: str, cells: pa.Array) -> None:
        """As `add`, for a long column in ASCII. Plain numbers and dates are not looked at one by one."""
        sample = [cell for cell in cells[:_SAMPLE].to_pylist() if cell.lower() not in NUMBER_GAPS]
        if not sample or name in self.wanted.text:
            return self.add(name, cells.to_pylist())
        gaps = _bulk_gaps(cells)
        if all(map(is_number, sample)):
            values = self._bulk_numbers(pc.if_else(gaps, None, cells) if gaps.any() else cells, sample)
            if values is not None:
                return self.add_numbers(name, values, cells.to_pylist() if gaps.any() else None)
        elif not gaps.any() and self._code is None and name not in self.wanted.numeric and is_date(sample[0]):
            self._values[name] = cells.to_pandas().array
            return None
        return self.add(name, cells.to_pylist())

    def _bulk_numbers(self, cells: pa.Array, sample: list[str]) -> np.ndarray | None:
        """The values, if all are plain numbers and the `sample` leaves the decimal mark in no doubt."""
        characters = cells.buffers()[-1].to_pybytes()
        marks = [mark for mark in ".," if mark.encode() in characters]
        if marks:
            other = "," if marks[0] == "." else "."
            if marks[1:] or self.options.decimal == other:
                return None
            if all(to_number(cell, other) is not None for cell in sample):
                return None
        try:
            texts = pc.replace_substring(cells, ",", ".") if marks == [","] else cells
            values = texts.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
        except pa.ArrowInvalid:
            return None
        odd = np.isnan(values).sum() > cells.null_count or np.nanmax(np.abs(values)) >= EXACT_INTEGERS
        return None if odd else values

    def add_numbers(self, name: str, values: np.ndarray, cells: Sequence[str] | None = None) -> None:
        if self._code is None:
            for code in _COMMON_CODES:
                if (hit := values == code).any() and code in (np.nanmin(values), np.nanmax(values)):
                    self.notes.append(
                        f"'{name}' is {code:g} on {self._places(hit)}, taken as a value. "
                        f"If it means 'missing', give {option('missing', f'{code:g}')}."
                    )
        elif (hit := values == self._code_value).any():
            values = np.where(hit, np.nan, values)
        if (infinite := np.isinf(values)).any():
            if name in self.wanted.numeric:
                raise InputError(
                    f"{self.source}, {self._places(infinite)}: '{name}' is infinite. "
                    "Correct it, or leave the cell empty."
                )
            self.notes.append(f"'{name}' is infinite on {self._places(infinite)}.")
        self._count_gaps(name, np.isnan(values), cells)
        self._values[name] = values

    def add_text(self, name: str, cells: Sequence[str], exact: bool = False) -> None:
        """With `exact`, the column is known to be text, in which "NA" may be a category."""
        gaps = {
            cell for cell in set(cells) if cell == self._code or cell.lower() in ({""} if exact else GAPS)
        }
        self._count_gaps(name, np.array([cell in gaps for cell in cells]), cells)
        if (kept := np.array([cell == "NA" and cell not in gaps for cell in cells])).any():
            self.notes.append(
                f"'{name}' is 'NA' on {self._places(kept)}, kept as text. "
                f"If it means 'missing', give {option('missing', 'NA')}."
            )
        spellings: dict[str, str] = {}
        composed = {cell: unicodedata.normalize("NFC", str(cell)) for cell in dict.fromkeys(cells)}
        for cell in dict.fromkeys(text for cell, text in composed.items() if cell not in gaps):
            if (first := spellings.setdefault(column_key(cell).removesuffix("."), cell)) != cell:
                self.notes.append(
                    f"'{name}' has both {quoted(first)} and {quoted(cell)}, taken as different."
                )
                break
        texts = [np.nan if cell in gaps else composed[cell] for cell in cells]
        self._values[name] = np.array(texts, dtype=object)

    def _add_censored(self, name: str, cells: Sequence[str]) -> None:
        """Numbers, among which a limit stays text in one spelling, such as "<0.1"."""
        limits = {row: limit for row, cell in enumerate(cells) if (limit := split_limit(cell))}
        self.add(name, [limits[row][1] if row in limits else cell for row, cell in enumerate(cells)])
        values = np.array(self._values[name], dtype=object)
        for row, (side, _) in limits.items():
            if isinstance(values[row], str):
                values[row] = cells[row]
            elif not np.isnan(values[row]):
                values[row] = side + digits(values[row])
        self._values[name] = values

    def _add_uncalculated(self, name: str, cells: Sequence[str]) -> None:
        first = next(row for row, cell in enumerate(cells) if isinstance(cell, Uncalculated))
        self.mixed[name] = (
            f"{self._at(first)}: {quoted(cells[first])} in column '{name}' has never been "
            "calculated. Open and save the workbook, so that its formulas are calculated (in LibreOffice, "
            "press Ctrl+Shift+F9 before saving)."
        )
        if name in self.wanted.names:
            raise InputError(self.mixed[name])
        self.add_text(name, cells)

    def _add_words(self, name: str, cells: Sequence[str], filled: Sequence[str], words: set[str]) -> None:
        first = next(i for i, cell in enumerate(cells) if cell in words)
        count = sum(cell in words for cell in filled)
        problem = f"{self._at(first)}: {quoted(cells[first])} in column '{name}' is not a number"
        problem += f" (nor are {count - 1} more below it)" if count > 1 else ""
        if name in self.wanted.numeric:
            if name in self.wanted.censored and _NON_DETECT.fullmatch(cells[first]):
                raise InputError(f"{problem}. For a non-detect, write its limit, as in <0.1.")
            raise InputError(
                f"{problem}. Correct it, or if it means 'missing', give {option('missing', 'TEXT')}."
            )
        if 2 * count <= len(filled):
            self.mixed[name] = f"{problem}, so the whole column is text."
        self.add_text(name, cells)

    def _plain_numbers(self, filled: Sequence[str]) -> np.ndarray | None:
        """The quick way, for digits with decimal points that nothing in the file puts in doubt."""
        joined = "".join(filled)
        if _NOT_PLAIN.search(joined):
            return None
        if "." in joined and (self.options.decimal == "," or not any(map(_needs_point, filled))):
            return None
        try:
            return np.fromiter(map(float, filled), float, len(filled))
        except ValueError:
            return None

    def _decimal(self, name: str, cells: Sequence[str], filled: Sequence[str]) -> str:
        """The decimal mark: as given, as the column shows, as the other columns show, or by custom."""
        readings = {cell: (to_number(cell, "."), to_number(cell, ",")) for cell in filled}
        against = {
            mark: next((cell for cell, values in readings.items() if values[i] is None), None)
            for i, mark in enumerate(".,")
        }
        if given := self.options.decimal:
            if (cell := against[given]) is not None:
                raise InputError(
                    f"{self._at(cells.index(cell))}: {quoted(cell)} in column '{name}' is not a number "
                    f"with the decimal {_MARK_NAMES[given]} that was asked for."
                )
            return given
        if against["."] is not None and against[","] is not None:
            point, comma = against[","], against["."]
            raise InputError(
                f"{self._at(cells.index(comma))}: column '{name}' has a decimal comma in {quoted(comma)}, "
                f"but a point in {quoted(point)} on {self.unit} {self.lines[cells.index(point)]}. "
                "Use one of the two."
            )
        if against["."] is not None or against[","] is not None:
            return "," if against["."] is not None else "."
        # Every cell reads either way. If none changes its value, as 1,234 would, there is no doubt.
        doubtful = next((cell for cell, (point, comma) in readings.items() if point != comma), None)
        return "." if doubtful is None else self._settle(name, cells.index(doubtful), doubtful, filled)

    def _settle(self, name: str, index: int, cell: str, filled: Sequence[str]) -> str:
        shown, has_point = self._marks_shown, "." in unicodedata.normalize("NFKC", cell)
        if has_point and "," not in shown and (self.delimiter != ";" or shown):
            if not shown and self.delimiter != "," and any("." not in other for other in filled):
                self._note_guess(name, cell, ".")
            return "."
        if len(shown) == 1 and not (has_point and self.delimiter == ","):
            mark = next(iter(shown))
            if mark not in cell:
                self._note_guess(name, cell, mark)
            return mark
        if not shown and not has_point and self.delimiter == ";":
            self._note_guess(name, cell, ",")
            return ","
        raise InputError(
            f"{self._at(index)}: {quoted(cell)} in column '{name}' is {to_number(cell, '.'):g} with a "
            f"decimal point and {to_number(cell, ','):g} with a decimal comma, and the file does not show "
            f"which. Give --decimal point or {option('decimal', 'comma')}."
        )

    def _note_guess(self, name: str, cell: str, mark: str) -> None:
        other = "comma" if mark == "." else "point"
        self.notes.append(
            f"read {quoted(cell)} in column '{name}' as {to_number(cell, mark):g}. "
            f"If that is wrong, give {option('decimal', other)}."
        )

    @cached_property
    def _marks_shown(self) -> set[str]:
        """The decimal marks that some column of numbers in the file cannot do without."""
        shown = set()
        for cells in self.everything():
            filled = [cell for cell in cells[:1000] if cell.lower() not in NUMBER_GAPS]
            fits = [mark for mark in ".," if all(to_number(cell, mark) is not None for cell in filled)]
            if len(fits) == 1:
                shown.add(fits[0])
        return shown

    @cached_property
    def _code(self) -> str | None:
        return None if self.options.missing is None else str(self.options.missing).strip()

    @cached_property
    def _code_value(self) -> float:
        values = (to_number(self._code or "", mark) for mark in (self.options.decimal or ".", ",", "."))
        return next((value for value in values if value is not None), np.nan)

    def _count_gaps(self, name: str, gaps: np.ndarray, cells: Sequence[str] | None) -> None:
        if gaps.any():
            kinds = Counter(cells[i] if cells else "" for i in np.flatnonzero(gaps).tolist())
            counts = ", ".join(f"{n} {quoted(kind) if kind else 'empty'}" for kind, n in kinds.most_common(5))
            detail = f" ({counts})" if cells else ""
            self.notes.append(
                f"'{name}' has no value in {gaps.sum()} of {len(gaps)} rows{detail}: {self._places(gaps)}."
            )

    def _places(self, chosen: np.ndarray) -> str:
        return places(self.unit, [self.lines[i] for i in np.flatnonzero(chosen).tolist()])

    def _at(self, index: int) -> str:
        return f"{self.source}, {self.unit} {self.lines[index]}"


def _needs_point(cell: str) -> bool:
    return to_number(cell, ",") is None


def _bulk_gaps(cells: pa.Array) -> np.ndarray:
    gaps = pc.binary_length(cells).to_numpy() <= max(map(len, NUMBER_GAPS))
    short = pc.ascii_lower(cells.filter(pa.array(gaps)))
    gaps[gaps] = pc.is_in(short, pa.array(NUMBER_GAPS)).to_numpy(zero_copy_only=False)
    return gaps
