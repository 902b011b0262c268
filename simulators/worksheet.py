"""Runs that people do: a table goes out with empty response columns, and comes back filled in."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from dfk_core.curves import Curve
from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError
from dfk_core.tables import Table, check_table_path, column_key, write_table
from dfk_core.tables.factors import read_points
from simulators.protocol import Job, Outcome
from simulators.run_table import read_history
from simulators.sources import digest
from simulators.spec import ReadSpec

_ROUNDING = 0.005  # A spreadsheet saves what it shows, which may be three digits of a factor's value.
_FILE = r".+\.[A-Za-z][A-Za-z]\w*\s*$"


class Row(NamedTuple):
    place: str
    cells: dict[str, Any]
    failed: bool


class Worksheet:
    """The table of a `manual` simulator.

    With an index, a curve is entered as rows that repeat the run's id, or as the name of a file that
    holds it.

    Attributes
    ----------
    notes : list of str
        What the reader has to tell the user.
    hashes : dict
        The SHA-256 of each file that the table names, by path.
    """

    def __init__(
        self,
        path: Path,
        space: FactorSpace,
        responses: Sequence[str],
        read: ReadSpec,
        index: str | None = None,
    ) -> None:
        check_table_path(path)
        self.path = path
        self.notes: list[str] = []
        self.hashes: dict[str, str] = {}
        self._space = space
        self._responses = list(responses)
        self._settings = read
        self._index = index
        self._rows: dict[str, list[Row]] = {}
        self._entered: dict[str, dict[str, float | Curve]] = {}
        if path.exists():
            self._read()

    def lists(self, job: Job) -> bool:
        return job.run_id in self._rows

    def filled(self) -> list[str]:
        """The ids of the runs for which somebody has entered a response."""
        return [name for name, entered in self._entered.items() if entered]

    def outcome(self, job: Job) -> Outcome | None:
        """What the table says of a run; None while it lacks a response."""
        rows = self._rows.get(job.run_id, [])
        if failed := [row for row in rows if row.failed]:
            return Outcome("failed", reason=f"Marked by hand: {failed[0].cells['status']}")
        entered = self._entered.get(job.run_id, {})
        if len(entered) < len(self._responses):
            return None
        for row in rows:
            self._check_factors(job, row)
        numbers = {name: value for name, value in entered.items() if not isinstance(value, Curve)}
        curves = {name: value for name, value in entered.items() if isinstance(value, Curve)}
        return Outcome("ok", numbers, curves=curves)

    def write(self, jobs: Sequence[Job]) -> None:
        """Hand out these runs, with whatever has been entered for them."""
        columns = [*filter(None, [self._index]), *self._responses]
        rows = []
        for job in jobs:
            for cells in [row.cells for row in self._rows.get(job.run_id, [])] or [{}]:
                entered = {name: cells.get(name, math.nan) for name in columns}
                rows.append({"run_id": job.run_id, **job.values, "seed": job.seed, **entered, "status": ""})
        write_table(pd.DataFrame(rows), self.path)

    def _read(self) -> None:
        for line, cells in (frame := self._read_cells()).to_dict("index").items():
            place = f"{self.path}, {frame.index.name} {line}"
            status = "" if pd.isna(cells.get("status")) else cells["status"].strip().lower()
            row = Row(place, cells, failed=status.startswith("fail"))
            if not row.failed and status not in ("", "ok", "done"):
                raise InputError(f"{place}: the status must be empty, 'ok' or 'failed', not '{status}'.")
            if pd.isna(cells["run_id"]):
                if any(pd.notna(cells[name]) for name in self._responses):
                    raise InputError(f"{place}: there is a response but no run_id to say which run gave it.")
                continue
            name = cells["run_id"].strip().lower()
            if name in self._rows and not self._index:
                raise InputError(f"{place}: run {name} is also in {self._rows[name][0].place}. Keep one row.")
            self._rows.setdefault(name, []).append(row)
        for name, rows in self._rows.items():
            values = {response: self._value(response, rows) for response in self._responses}
            self._entered[name] = {response: value for response, value in values.items() if value is not None}

    def _read_cells(self) -> pd.DataFrame:
        options = self._settings.options()
        optional = ["status", *self._space.names, *filter(None, [self._index])]

        def read(numeric: Sequence[str], text: Sequence[str]) -> Table:
            return read_points(
                self.path,
                self._space,
                options,
                numeric=numeric,
                text=["run_id", "status", *text],
                optional=optional,
                keep_others=False,
                index=self._index,
            )

        written = read([], self._responses).frame if self._index else {}
        files = [r for r in self._responses if r in written and written[r].astype(str).str.match(_FILE).any()]
        table = read([name for name in self._responses if name not in files], files)
        self.notes.extend(table.ignoring_gaps(["status"]).notes)
        return table.frame

    def _value(self, response: str, rows: Sequence[Row]) -> float | Curve | None:
        given = [row for row in rows if pd.notna(row.cells[response])]
        if not given:
            return None
        values = [row.cells[response] for row in given]
        if isinstance(values[0], str) and len(set(values)) == 1:
            return self._curve_in(self.path.parent / values[0].strip(), response, given[0].place)
        stamps = [row.cells.get(self._index or "") for row in given]
        if len(given) == 1 or (len(set(values)) == 1 and all(map(pd.isna, stamps))):
            return float(values[0])
        try:
            return Curve(pd.Series(stamps).to_numpy(), values)
        except InputError as error:
            raise InputError(
                f"{given[0].place} and the run's other rows, column '{response}': {error}"
            ) from None

    def _curve_in(self, file: Path, response: str, place: str) -> Curve:
        try:
            self.hashes[str(file)] = digest(file)
            columns, notes = read_history(file, [response], self._index, self._settings)
            self.notes.extend(notes)
            return Curve(columns[str(self._index)], columns[response])
        except InputError as error:
            raise InputError(f"{place}: {error}") from None

    def _check_factors(self, job: Job, row: Row) -> None:
        """Catches a test done at another setting, and a sort that moved only some of the columns."""
        for factor in self._space.factors:
            planned = job.values[factor.name]
            given = row.cells.get(factor.name)
            if given is None or pd.isna(given):
                continue
            if factor.categorical:
                same = column_key(str(planned)) == column_key(str(given))
            else:
                low, high = factor.bounds()
                slack = 0 if factor.log else _ROUNDING * (high - low)
                same = math.isclose(planned, given, rel_tol=_ROUNDING, abs_tol=slack)
            if not same:
                raise InputError(
                    f"{row.place}: run {job.run_id} is for {factor.name} = {planned}, not "
                    f"{given}. Put the planned value back, or set the row's status to 'failed'."
                )
