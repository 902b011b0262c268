"""Runs' curves on disk: raw arrays beside the journal as each run ends, and a long Parquet table per step."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dfk_core.curves.curve import Curve, sharing_stamps
from dfk_core.curves.tables import stacked
from dfk_core.errors import InfrastructureError
from dfk_core.files import replacing

Curves = Mapping[str, Curve]

INDEX = {b"role": b"index"}
RESPONSE = {b"role": b"response"}
"""The metadata by which these columns of a Parquet file are known."""


class StoredCurves(Mapping[str, Curve]):
    """A stored run's curves. They stay on disk until used, as many belong to earlier campaigns."""

    def __init__(self, load: Callable[[], Curves | None]) -> None:
        self._load = load

    @cached_property
    def _curves(self) -> Curves:
        if (curves := self._load()) is None:
            raise InfrastructureError("A stored curve was changed during the campaign. Run it again.")
        return {name: sharing_stamps(curve) for name, curve in curves.items()}

    def __getitem__(self, name: str) -> Curve:
        return self._curves[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._curves)

    def __len__(self) -> int:
        return len(self._curves)


def pack(curves: Curves) -> tuple[bytes, dict[str, Any]]:
    """Curves as bytes, each one's stamps and then its values, with what `unpack` needs to read them."""
    arrays = [array for curve in curves.values() for array in (curve.index, curve.values)]
    data = b"".join(array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes() for array in arrays)
    layout = {
        "points": {name: len(curve) for name, curve in curves.items()},
        "dated": [name for name, curve in curves.items() if curve.dated],
        "crc32": zlib.crc32(data),
    }
    return data, layout


def unpack(path: Path, offset: int, layout: Mapping[str, Any]) -> Curves | None:
    """The curves that were packed at this place in a file, or None if they are missing or damaged."""
    try:
        with path.open("rb") as file:
            file.seek(offset)
            data = file.read(16 * sum(layout["points"].values()))
    except OSError:
        return None
    if zlib.crc32(data) != layout["crc32"]:
        return None
    curves = {}
    start = 0
    for name, points in layout["points"].items():
        index = np.frombuffer(data, "<M8[ns]" if name in layout["dated"] else "<f8", points, start)
        curves[name] = Curve(index, np.frombuffer(data, "<f8", points, start + 8 * points))
        start += 16 * points
    return curves


def digest_of(curves: Iterable[Curves]) -> list[Any]:
    """A short stand-in for runs' curves in a cache key."""
    return [pack(run)[1] for run in curves]


def write_curves(labels: pa.Table, curves: Sequence[Curves], index: str, path: Path) -> None:
    """Write a long table, with one row group for each run that has curves.

    `labels` has a row for each run: its `run_id`, and the other columns to repeat along its stamps.
    """
    names = list(dict.fromkeys(name for run in curves for name in run))
    dated = any(curve.dated for run in curves for curve in run.values())
    schema = labels.schema.append(
        pa.field(index, pa.timestamp("ns") if dated else pa.float64(), metadata=INDEX)
    )
    for name in names:
        schema = schema.append(pa.field(name, pa.float64(), metadata=RESPONSE))
    options = {"use_dictionary": labels.column_names, "write_page_checksum": True}
    with replacing(path) as aside, aside.open("wb") as file, pq.ParquetWriter(file, schema, **options) as out:
        for row, run in enumerate(curves):
            if run:
                stamps, columns = stacked(run)
                repeated = [pa.repeat(column[row], len(stamps)) for column in labels.columns]
                values = [pa.array(columns[name], from_pandas=True) for name in names]
                out.write_table(pa.table([*repeated, stamps, *values], schema=schema), len(stamps))


def read_curves(path: Path) -> Iterator[tuple[str, Curves]]:
    """Each run's id and curves. What is damaged is left out."""
    try:
        with path.open("rb") as file:
            parquet = pq.ParquetFile(file, page_checksum_verification=True)
            for group in range(parquet.num_row_groups):
                yield _read_group(parquet, group)
    except (pa.ArrowException, OSError, LookupError):
        return


def stored_curves(places: Sequence[Path]) -> dict[str, StoredCurves]:
    """The curves of each whole run in the file `places[0]`, which may since have moved to another place."""
    whole = (name for name, _ in read_curves(places[0]))
    return {name: StoredCurves(partial(_load, places, group)) for group, name in enumerate(whole)}


def _load(places: Sequence[Path], group: int) -> Curves | None:
    try:
        with next(filter(Path.exists, places), places[0]).open("rb") as file:
            return _read_group(pq.ParquetFile(file, page_checksum_verification=True), group)[1]
    except (pa.ArrowException, OSError, LookupError):
        return None


def _read_group(parquet: pq.ParquetFile, group: int) -> tuple[str, Curves]:
    fields = parquet.schema_arrow
    index = next((field.name for field in fields if field.metadata == INDEX), "")
    names = [field.name for field in fields if field.metadata == RESPONSE]
    rows = parquet.read_row_group(group, ["run_id", index, *names], use_threads=False)
    stamps = rows[index].to_numpy()
    curves = {}
    for name in names:
        values = rows[name].to_numpy()
        given = ~np.isnan(values)
        curves[name] = Curve(stamps[given], values[given])
    return rows["run_id"][0].as_py(), curves
