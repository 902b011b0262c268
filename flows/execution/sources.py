"""Where outcomes come from: a farm, a table that exists, or people."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from dfk_core.curves import Curve
from dfk_core.errors import InfrastructureError
from flows.config.audit_record import AuditRecord
from flows.config.inputs import Inputs
from flows.execution.dispatcher import Dispatcher, Farm, Source
from flows.execution.local import LocalFarm
from flows.store import Store
from flows.store.runs import Run, site
from simulators.protocol import Outcome
from simulators.worksheet import Worksheet

Warn = Callable[[str], None]


def open_source(inputs: Inputs, store: Store, fingerprint: str, retry_failed: bool, warn: Warn) -> Source:
    spec = inputs.campaign.spec
    if inputs.table is not None:
        return TableSource(store, inputs.table, inputs.campaign.space.names, spec.responses)
    if inputs.worksheet:
        return ManualSource(store, inputs.worksheet, fingerprint, retry_failed, warn)
    start = partial(_start_farm, inputs, warn)
    is_audited = spec.simulator.audit and inputs.simulator.is_audited
    at_once = spec.execution.at_once(spec.simulator.max_concurrent)
    audit = AuditRecord(inputs.folder, fingerprint, at_once) if is_audited else None
    if audit and audit.finding and audit.finding.state == "failed":
        raise InfrastructureError(audit.finding.message)
    return Dispatcher(
        store, fingerprint, start, limit=spec.simulator.max_concurrent, retry_failed=retry_failed, audit=audit
    )


def _start_farm(inputs: Inputs, warn: Warn) -> Farm:
    execution = inputs.campaign.spec.execution
    if execution.uses_dask:
        from flows.execution.dask import DaskFarm

        return DaskFarm(inputs.simulator, inputs.folder, execution, warn)
    return LocalFarm(inputs.simulator, inputs.folder / "work", execution.workers)


class TableSource(Source):
    """A site's nth replication is its nth row."""

    def __init__(self, store: Store, table: pd.DataFrame, factors: list[str], responses: list[str]) -> None:
        super().__init__(store)
        self._rows = defaultdict(list)
        for row in table.to_dict("records"):
            self._rows[site({name: row[name] for name in factors})].append(_outcome(row, responses))

    def complete(self, runs: Sequence[Run], on_progress: Callable[[int], None]) -> None:
        for run in runs:
            rows = self._rows[site(run.values)]
            self.outcomes[run.run_id] = (
                rows[run.replication]
                if run.replication < len(rows)
                else Outcome("failed", reason="The table has no such row.")
            )


def _outcome(row: dict[str, Any], responses: list[str]) -> Outcome:
    numbers = {name: row[name] for name in responses if not isinstance(row[name], Curve)}
    return Outcome("ok", numbers, curves={name: row[name] for name in responses if name not in numbers})


class ManualSource(Source):
    def __init__(self, store: Store, sheet: Worksheet, fingerprint: str, retry: bool, warn: Warn) -> None:
        super().__init__(store)
        self._store, self._sheet, self._fingerprint, self._warn = store, sheet, fingerprint, warn
        self._retry = retry

    def lacks(self, runs: Iterable[Run]) -> bool:
        return any(self._is_due(run) or self._news(run) for run in runs)

    def complete(self, runs: Sequence[Run], on_progress: Callable[[int], None]) -> None:
        sheet = self._sheet
        for run, outcome in [(run, self._news(run)) for run in runs]:
            if outcome:
                if run.run_id in self.outcomes and self.outcomes[run.run_id].status == "ok":
                    self._warn(f"Run {run.run_id} now has another result in {sheet.path}, which is taken.")
                self._store.journal.append(run, outcome, self._fingerprint)
                self.outcomes[run.run_id] = outcome
                self.finished += 1
        due = [run for run in runs if self._is_due(run)]
        # While the table still asks for all that is due it is left alone, with whatever people added.
        if not all(sheet.lists(run) and not sheet.outcome(run) for run in due):
            self._keep_a_copy()
            sheet.write(due)
        self.waiting = len(due)

    def _is_due(self, run: Run) -> bool:
        stored = self.outcomes.get(run.run_id)
        return stored is None or (self._retry and stored.status != "ok")

    def _news(self, run: Run) -> Outcome | None:
        outcome = self._sheet.outcome(run)
        return outcome if outcome != self.outcomes.get(run.run_id) else None

    def _keep_a_copy(self) -> None:
        path = self._sheet.path
        if path.exists():
            copy = self._store.keep_copy(path)
            if unused := [name for name in self._sheet.filled() if name not in self.outcomes]:
                self._warn(f"{len(unused)} rows of {path}, such as {unused[0]}, were not used. See {copy}.")
