"""A campaign given as a dict, brought into the form that a campaign file has."""

import hashlib
import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dfk_core.errors import InputError
from dfk_core.files import replacing
from flows.config.yaml_reader import MAX_DEPTH, Document, Key, key_name
from simulators.processes import temporary_folder

TABLE_KEYS = ("observations", "holdout", "table")


def read_mapping(campaign: Mapping[str, Any]) -> Document:
    """Copy the dict with plain values. A DataFrame becomes a file, so that it is checked as any table is."""
    tables: dict[str, str] = {}

    def convert(value: Any, key: Key) -> Any:
        if len(key) > MAX_DEPTH:
            raise InputError(f"The campaign is nested more than {MAX_DEPTH} levels deep.")
        if isinstance(value, pd.DataFrame) and key[-1] in TABLE_KEYS:
            label = f"the DataFrame {key_name(key)}"
            path = str(_save(value, label))
            tables[path] = label
            return path
        if isinstance(value, Mapping):
            return {name: convert(item, (*key, name)) for name, item in value.items()}
        if isinstance(value, list | tuple | range | pd.Index | pd.Series):
            return [convert(item, (*key, i)) for i, item in enumerate(value)]
        if isinstance(value, np.ndarray | np.generic):
            return convert(value.tolist(), key)
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return Document(None, convert(campaign, ()), {}, tables)


def _save(frame: pd.DataFrame, label: str) -> Path:
    # A named index, such as the time, counts as a column.
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = (frame.reset_index(named) if named else frame).rename(columns=str)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"Two columns of {label} are named '{twice}'. Keep one.")
    # A Parquet column has one type, so a column that mixes numbers and words is kept as text.
    frame = frame.astype({name: "string" for name in frame if frame[name].dtype == object})
    try:
        content = frame.to_parquet(index=False)
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"Only numbers, dates and text can be read from {label}: {error}") from None
    # Its name is always the same, since a `table` simulator's fingerprint holds it.
    path = _folder() / hashlib.sha256(content).hexdigest() / "table.parquet"
    if not path.exists():
        with replacing(path) as aside:
            aside.write_bytes(content)
    return path


@cache
def _folder() -> Path:
    return temporary_folder()
