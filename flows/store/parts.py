"""The runs table: one Parquet file for each step of a campaign, and one more for its curves."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from dfk_core.curves.tables import curve_cells
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.errors import InputError
from dfk_core.files import replacing
from dfk_core.run_columns import BOOKKEEPING
from flows.identity import content_key
from flows.store.curves import (
    RESPONSE,
    Curves,
    digest_of,
    read_curves,
    stored_curves,
    write_curves,
)
from flows.store.runs import Run
from simulators.protocol import Outcome

_CURVES = b"dfk.curves"
"""The key of the table's metadata that names the responses that are curves."""


def _column_type(factor: Factor) -> pa.DataType:
    # The same in every part, or pandas could not open the folder as one table.
    if factor.levels is not None:
        return pa.array(factor.levels).type
    return pa.int64() if factor.integer else pa.float64()


@dataclass(frozen=True)
class Part:
    """Runs, as they are stored. `table` has a row for each, and a column for each response that is a number.

    `curves` has each run's other responses, along `index`.
    """

    table: pa.Table
    curves: Sequence[Curves]
    index: str | None

    @property
    def key(self) -> str:
        """A hash of the content."""
        content = [self.table.column_names, str(self.table.schema.types), self.table.to_pydict()]
        if any(self.curves):
            content += [self.index, digest_of(self.curves)]
        return content_key(*content)

    def to_pandas(self) -> pd.DataFrame:
        """One row for each run. The cells of a curve response are Curve objects, or None after a failure."""
        rows = self.table.to_pandas()
        for name in _curve_names(self.table):
            rows[name] = curve_cells([run.get(name) for run in self.curves])
        return rows

    def is_at(self, path: Path) -> bool:
        return path.exists() and (not any(self.curves) or curves_path(path).exists())

    def write(self, path: Path) -> None:
        """Write the table at `path`, and before it the curves at `curves_path(path)`."""
        if self.index and any(self.curves):
            numbers = [field.name for field in self.table.schema if field.metadata == RESPONSE]
            factors = [name for name in self.table.column_names if name not in (*BOOKKEEPING, *numbers)]
            labels = self.table.select(["run_id", "purpose", "replication", *factors])
            write_curves(labels.replace_schema_metadata(), self.curves, self.index, curves_path(path))
        with replacing(path) as aside, aside.open("wb") as file:
            pq.write_table(self.table, file, write_page_checksum=True)


def curves_path(path: Path) -> Path:
    """Where the curves are of the part at `path`, in runs/ or archive/."""
    home = path.parent.parent if path.parent.name == "runs" else path.parent
    return home / "curves" / path.name


def build_part(
    runs: Sequence[Run],
    outcomes: Mapping[str, Outcome],
    space: FactorSpace,
    responses: Sequence[str],
    index: str | None = None,
) -> Part:
    ended = [outcomes[run.run_id] for run in runs]
    _check_same_form(ended)
    curves = [{name: o.curves[name] for name in responses if name in o.curves} for o in ended]
    curve_names = [name for name in responses if any(name in run for run in curves)]
    columns = [
        (pa.field(f.name, _column_type(f)), [run.values[f.name] for run in runs]) for f in space.factors
    ]
    for name in responses:
        if name not in curve_names:
            numbers = [outcome.responses.get(name) for outcome in ended]
            columns.append((pa.field(name, pa.float64(), metadata=RESPONSE), numbers))
    types = {"batch": pa.int64(), "replication": pa.int64(), "seed": pa.int64(), "seconds": pa.float64()}
    for name in BOOKKEEPING:
        source = ended if name in ("status", "seconds", "reason") else runs
        columns.append((pa.field(name, types.get(name, pa.string())), [getattr(row, name) for row in source]))
    metadata = {_CURVES: json.dumps(curve_names)} if curve_names else None
    schema = pa.schema([field for field, _ in columns], metadata=metadata)
    return Part(pa.table([values for _, values in columns], schema=schema), curves, index)


def _check_same_form(outcomes: Sequence[Outcome]) -> None:
    """Refuse a response that is a curve in some runs only, and an index that holds dates in some only."""
    numbers = {name for outcome in outcomes for name in outcome.responses}
    curves = {name for outcome in outcomes for name in outcome.curves}
    if both := sorted(numbers & curves):
        raise InputError(
            f"The simulator gave a number for '{both[0]}' in one run, and a curve in another. "
            "Have it give the same form in every run."
        )
    if len({curve.dated for outcome in outcomes for curve in outcome.curves.values()}) > 1:
        raise InputError("The simulator gave some curves along dates and some along numbers. Use one index.")


def read_part(path: Path) -> pa.Table | None:
    """The table, or None if the file is damaged."""
    try:
        with path.open("rb") as file:
            part = pq.ParquetFile(file, page_checksum_verification=True).read(use_threads=False)
    except (pa.ArrowException, OSError):
        return None
    return part if set(BOOKKEEPING) <= set(part.column_names) else None


def read_runs(path: Path) -> pd.DataFrame | None:
    """A part's runs with their curves, as `Part.to_pandas` gives them, or None if either file is damaged."""
    if (table := read_part(path)) is None:
        return None
    if not _curve_names(table):
        return table.to_pandas()
    curves = dict(read_curves(curves_path(path)))
    if len(curves) < table["status"].to_pylist().count("ok"):
        return None
    return Part(table, [curves.get(name, {}) for name in table["run_id"].to_pylist()], None).to_pandas()


def outcomes_in(path: Path) -> Iterator[tuple[str, Outcome]]:
    """The runs of the part at `path`, other than those that are damaged."""
    if (table := read_part(path)) is None:
        return
    has_curves = bool(_curve_names(table))
    # The part may be archived before its curves are wanted.
    places = [curves_path(path), curves_path(path.parent.with_name("archive") / path.name)]
    curves = stored_curves(places) if has_curves else {}
    numbers = [field.name for field in table.schema if field.metadata == RESPONSE]
    for row in table.select(["run_id", "status", "seconds", "reason", *numbers]).to_pylist():
        run = row["run_id"]
        ok = row["status"] == "ok"
        if ok and has_curves and run not in curves:
            continue
        values = {name: row[name] for name in numbers if ok}
        yield run, Outcome(row["status"], values, row["seconds"], row["reason"], curves.get(run, {}))


def _curve_names(table: pa.Table) -> list[str]:
    return list(json.loads((table.schema.metadata or {}).get(_CURVES, "[]")))
