"""How a campaign or a check stands, from its folder alone. It may be running meanwhile."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from flows.store.folder import is_busy, read_json, read_result, stored_outcomes
from flows.store.journal import journal_files, records_in
from flows.store.parts import read_part
from flows.store.result import CampaignResult

HISTORY_STAMP = "%Y%m%dT%H%M%S"
"""How the name of each folder in history/ begins, in UTC."""


@dataclass(frozen=True)
class Status:
    """What `dfk status` tells.

    `record` is its JSON. `outcome` is the verdict, or the state of a campaign that has not come to its end.
    """

    record: dict[str, Any]
    summary: str
    outcome: str | None
    warnings: list[str]


def stored_result(folder: Path, found: dict[str, Any]) -> CampaignResult:
    """The result of the campaign whose result.json holds `found`. A killed one could not record its end."""
    result = CampaignResult.from_dict(found, folder.resolve())
    if result.state == "running" and not is_busy(folder):
        return replace(result, state="interrupted", message="`dfk run` resumes it.")
    return result


def campaign_status(folder: Path, found: dict[str, Any]) -> Status:
    """The status of the campaign whose result.json holds `found`."""
    result = stored_result(folder, found)
    stored = len(stored_outcomes(folder))
    summary = result.summary()
    if result.state != "finished":
        summary += f"\nThe store holds {stored:,} finished runs, counting those of the batch under way."
    outcome = result.verdict if result.state in ("finished", "running") else result.state
    return Status(result.to_dict() | {"stored_runs": stored}, summary, outcome, result.warnings)


def change_mark(folder: Path) -> tuple[object, ...]:
    """A value that changes whenever the campaign moves on. It is cheap to ask for."""
    watched = [folder / "result.json", folder / "report.html", folder / "history"]
    stamps = []
    for path in [*watched, *journal_files(folder / "journal")[-1:]]:
        with suppress(OSError):
            stamps.append(path.stat().st_mtime_ns)
    return is_busy(folder), *stamps


def run_table(folder: Path) -> pd.DataFrame:
    """The rows of runs/, without curves, and then the runs of the batch under way."""
    parts = map(read_part, sorted(folder.glob("runs/[0-9]*.parquet")))
    tables = [part.to_pandas() for part in parts if part is not None]
    if read_result(folder).get("state", "finished") != "finished":
        collected = {name for table in tables for name in table["run_id"]}
        latest = [run for path in journal_files(folder / "journal")[-1:] for run in records_in(path)]
        if rows := [_row(run) for run in latest if run["run_id"] not in collected]:
            tables.append(pd.DataFrame(rows))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _row(run: dict[str, Any]) -> dict[str, Any]:
    kept = {name: run[name] for name in ("run_id", "seed", "status", "seconds", "reason")}
    return {**run["factors"], **run["responses"], **kept}


def log_files(folder: Path, run_id: str) -> list[Path]:
    """What a run printed, and the logs that its program wrote."""
    return sorted(path for path in (folder / "work" / run_id).glob("*.log") if path.is_file())


def past_results(folder: Path) -> list[tuple[datetime, Path, dict[str, Any]]]:
    """Each result in history/, oldest first: when it was reached, its own folder, and the result."""
    found = []
    for entry in sorted(folder.glob("history/*")):
        try:
            moment = datetime.strptime(entry.name.partition("-")[0], HISTORY_STAMP).replace(tzinfo=UTC)
        except ValueError:
            continue
        if isinstance(result := read_json(entry / "result.json"), dict):
            found.append((moment, entry, result))
    return found
