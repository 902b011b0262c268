"""Runs that people do: a table goes out with empty response columns, and comes back filled in."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError
from dfk_core.tables import ReadOptions, check_table_path, column_key, write_table
from dfk_core.tables.factors import read_points
from simulators.protocol import Job, Outcome
from simulators.spec import ReadSpec

_ROUNDING = 0.005  # A spreadsheet saves what it shows, which may be three digits of a factor's value.


class Worksheet:
    def __init__(self, path: Path, space: FactorSpace, responses: Sequence[str], read: ReadSpec) -> None:
        check_table_path(path)
        self.path, self._space, self._responses = path, space, list(responses)
        self._rows: dict[str, dict[str, Any]] = {}
        self._places: dict[str, str] = {}
        if path.exists():
            self._read(read.options())

    def lists(self, job: Job) -> bool:
        return job.run_id in self._rows

    def filled(self) -> list[str]:
        """The ids of the rows in which somebody has entered a response."""
        return [name for name, row in self._rows.items() if any(pd.notna(row[r]) for r in self._responses)]

    def outcome(self, job: Job) -> Outcome | None:
        """What the table says of a run; None while it lacks a response."""
        row = self._rows.get(job.run_id)
        if row is None:
            return None
        if row["failed"]:
            return Outcome("failed", reason=f"Marked by hand: {row['status']}")
        if any(pd.isna(row[name]) for name in self._responses):
            return None
        self._check_factors(job, row)
        return Outcome("ok", {name: float(row[name]) for name in self._responses})

    def write(self, jobs: Sequence[Job]) -> None:
        rows = []
        for job in jobs:
            entered = {name: self._rows.get(job.run_id, {}).get(name, math.nan) for name in self._responses}
            rows.append({"run_id": job.run_id, **job.values, "seed": job.seed, **entered, "status": ""})
        write_table(pd.DataFrame(rows), self.path)

    def _read(self, options: ReadOptions) -> None:
        frame = read_points(
            self.path,
            self._space,
            options,
            numeric=self._responses,
            text=["run_id", "status"],
            optional=["status", *self._space.names],
            keep_others=False,
        ).frame
        for line, row in zip(frame.index, frame.to_dict("records"), strict=True):
            place = f"{self.path}, {frame.index.name} {line}"
            status = "" if pd.isna(row.get("status")) else row["status"].strip().lower()
            row["failed"] = status.startswith("fail")
            if not row["failed"] and status not in ("", "ok", "done"):
                raise InputError(f"{place}: the status must be empty, 'ok' or 'failed', not '{status}'.")
            if pd.isna(row["run_id"]):
                if any(pd.notna(row[name]) for name in self._responses):
                    raise InputError(f"{place}: there is a response but no run_id to say which run gave it.")
                continue
            name = row["run_id"].strip().lower()
            if name in self._rows:
                raise InputError(f"{place}: run {name} is also in {self._places[name]}. Keep one row.")
            self._rows[name], self._places[name] = row, place

    def _check_factors(self, job: Job, row: dict[str, Any]) -> None:
        """Catches a test done at another setting, and a sort that moved only some of the columns."""
        for factor in self._space.factors:
            planned, given = job.values[factor.name], row.get(factor.name)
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
                    f"{self._places[job.run_id]}: run {job.run_id} is for {factor.name} = {planned}, not "
                    f"{given}. Put the planned value back, or set the row's status to 'failed'."
                )
