"""Parquet files, and folders of them such as a campaign's runs/."""

import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from dfk_core.errors import InputError
from dfk_core.tables.cells import digits
from dfk_core.tables.columns import EXACT_INTEGERS, Columns
from dfk_core.tables.names import Wanted
from dfk_core.tables.options import ReadOptions, check_size
from dfk_core.tables.table import Table


def parquet_table(path: Path, data: bytes | None, wanted: Wanted, options: ReadOptions) -> Table:
    """Read `data`, or with None the files of the folder `path`."""
    stored = _load(path, data)
    # pandas stores an unnamed index under such a name.
    header = ["" if name.startswith("__index_level_") else name.strip() for name in stored.column_names]
    located = wanted.locate(header, str(path))
    if not stored.num_rows:
        raise InputError(f"{path}: there are column names but no data below them.")
    columns = Columns(str(path), "row", list(range(1, stored.num_rows + 1)), wanted, options)
    for name, place in located.items():
        column = stored.column(place)
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if pa.types.is_float32(column.type) or pa.types.is_decimal(column.type):
            # By way of its digits, a single-precision 0.1 is the 0.1 that a CSV file would hold.
            column = column.cast(pa.string()).cast(pa.float64())
        if name not in wanted.text and (
            pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
        ):
            values = column.to_numpy()
            exact = values.dtype.kind in "iu" and np.abs(values.astype(float)).max() >= EXACT_INTEGERS
            columns.add_numbers(name, values if exact else values.astype(float))
        elif pa.types.is_duration(column.type) and name in wanted.index:
            columns.add_numbers(name, column.to_numpy() / np.timedelta64(1, "s"))
        else:
            if pa.types.is_timestamp(column.type) and name in wanted.index:
                column = column.cast(pa.string())
            cells = [_text(value) for value in column.to_pylist()]
            if name in wanted.numeric or pa.types.is_null(column.type):
                columns.add(name, cells)
            else:
                columns.add_text(name, cells, exact=True)
    return replace(columns.table(path), renamed=tuple(wanted.renamed(header).values()))


def _load(path: Path, data: bytes | None) -> pa.Table:
    sources: list[Path | io.BytesIO] = [io.BytesIO(data)] if data is not None else [*_parts(path)]
    tables, rows = [], 0
    for source in sources:
        try:
            with pq.ParquetFile(source) as file:
                rows += file.metadata.num_rows
                check_size(path, rows, file.metadata.num_columns)
                tables.append(file.read())
            tables[-1].validate(full=True)
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError) as error:
            name = source if isinstance(source, Path) else path
            raise InputError(f"{name} is damaged or is not a Parquet file ({error}).") from error
    try:
        return tables[0] if len(tables) == 1 else pa.concat_tables(tables, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"The Parquet files in {path} do not hold the same columns ({error}).") from error


def _parts(folder: Path) -> list[Path]:
    parts = sorted(part for part in folder.glob("*.parquet") if not part.name.startswith((".", "_")))
    if not parts:
        runs = f" For a campaign's runs, give {folder / 'runs'}." if (folder / "runs").is_dir() else ""
        raise InputError(f"{folder} is a folder with no Parquet files. Name a table.{runs}")
    return parts


def _text(value: object) -> str:
    if isinstance(value, float):
        return "" if pd.isna(value) else digits(value)
    return "" if value is None else str(value).strip()
