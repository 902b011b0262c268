"""The runs table: one Parquet file for each step of a campaign."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from dfk_core.design.space import Factor, FactorSpace
from dfk_core.files import replacing
from dfk_core.run_columns import BOOKKEEPING
from flows.store.runs import Run
from simulators.protocol import Outcome

_RESPONSE = {b"role": b"response"}


def _column_type(factor: Factor) -> pa.DataType:
    # The same in every part, or pandas could not open the folder as one table.
    if factor.levels is not None:
        return pa.array(factor.levels).type
    return pa.int64() if factor.integer else pa.float64()


def build_part(
    runs: Sequence[Run], outcomes: Mapping[str, Outcome], space: FactorSpace, responses: Sequence[str]
) -> pa.Table:
    ended = [outcomes[run.run_id] for run in runs]
    columns = [
        (pa.field(f.name, _column_type(f)), [run.values[f.name] for run in runs]) for f in space.factors
    ]
    for name in responses:
        columns.append(
            (pa.field(name, pa.float64(), metadata=_RESPONSE), [o.responses.get(name) for o in ended])
        )
    types = {"batch": pa.int64(), "replication": pa.int64(), "seed": pa.int64(), "seconds": pa.float64()}
    for name in BOOKKEEPING:
        source = ended if name in ("status", "seconds", "reason") else runs
        columns.append((pa.field(name, types.get(name, pa.string())), [getattr(row, name) for row in source]))
    return pa.table([values for _, values in columns], schema=pa.schema([field for field, _ in columns]))


def write_part(part: pa.Table, path: Path) -> None:
    with replacing(path) as aside, aside.open("wb") as file:
        pq.write_table(part, file, write_page_checksum=True)


def read_part(path: Path) -> pa.Table | None:
    """The table, or None if the file is damaged."""
    try:
        with path.open("rb") as file:
            part = pq.ParquetFile(file, page_checksum_verification=True).read(use_threads=False)
    except (pa.ArrowException, OSError):
        return None
    return part if set(BOOKKEEPING) <= set(part.column_names) else None


def outcomes_in(part: pa.Table) -> Iterator[tuple[str, Outcome]]:
    responses = [field.name for field in part.schema if field.metadata == _RESPONSE]
    for row in part.select(["run_id", "status", "seconds", "reason", *responses]).to_pylist():
        values = {name: row[name] for name in responses if row["status"] == "ok"}
        yield row["run_id"], Outcome(row["status"], values, row["seconds"], row["reason"])
