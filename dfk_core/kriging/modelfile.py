"""The model file: a NumPy .npz archive with a JSON header. Nothing in it is pickled or run."""

from __future__ import annotations

import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dfk_core.errors import InputError
from dfk_core.files import replacing

FORMAT, VERSION = "dfk-model", 2

# Nested dicts and lists of JSON values and numeric arrays.
State = dict[str, Any]


def write_model(path: str | Path, state: State) -> None:
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        name = f"array{len(arrays)}"
        arrays[name] = value
        return {"$array": name}

    header = json.dumps({"format": FORMAT, "version": VERSION, **state}, default=set_aside)
    arrays["header"] = np.frombuffer(header.encode(), dtype=np.uint8)
    # Written entry by entry, since np.savez would stamp the time into an otherwise reproducible file.
    with replacing(path) as aside, zipfile.ZipFile(aside, "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, array, allow_pickle=False)


@contextmanager
def read_model(path: str | Path) -> Iterator[State]:
    """Yield the state. Whatever goes wrong in building a model from it is reported as a damaged file."""
    try:
        with zipfile.ZipFile(path) as archive:

            def array(name: str) -> np.ndarray:
                with archive.open(f"{name}.npy") as entry:
                    return np.lib.format.read_array(entry, allow_pickle=False)

            state = json.loads(
                array("header").tobytes(), object_hook=lambda d: array(d["$array"]) if "$array" in d else d
            )
        if state["format"] != FORMAT:
            raise KeyError("format")
        if state["version"] > VERSION:
            raise InputError(
                f"{path} has model format {state['version']}; this dfk reads up to {VERSION}. Upgrade dfk."
            )
        yield state
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read the model {path}: {error.strerror or error}.") from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
    ) as error:
        raise InputError(f"{path} is not a dfk model, or it is damaged. Make one with `dfk fit`.") from error
