"""A model's answer, in the types of any library, as JSON values.

A number becomes a float, an array becomes {$dtype, $bytes}, and a pandas Series with an index of its own
becomes {$index, $values}. What is none of these becomes a short description, for the run's reason.
"""

import base64
import datetime
import sys
from collections.abc import Mapping, Sequence
from typing import Any


def encode_answer(answer: Any, responses: Sequence[str], index: str | None) -> Any:
    named = _by_name(answer, responses, index)
    if named is None:
        return _encode(answer, index)
    # The other names are sent without their values, to be offered when a response is missing.
    encoded: dict[str, Any] = dict.fromkeys(named)
    for name in responses:
        if name in named:
            encoded[name] = _encode(named[name], index, has_stamps=index in named)
    if index in named:
        encoded[index] = _stamps(named[index])
    return encoded


def _by_name(answer: Any, responses: Sequence[str], index: str | None) -> dict[str, Any] | None:
    """The answer's parts by name, or None if it is a single number or curve."""
    if hasattr(answer, "_asdict"):
        answer = answer._asdict()
    if _is_pandas(answer, "DataFrame"):
        return _columns(answer, index)
    if _is_pandas(answer, "Series") and index and not any(name in answer.index for name in responses):
        return None
    if getattr(getattr(answer, "dtype", None), "names", None):
        return {name: answer[name] for name in answer.dtype.names}
    if not isinstance(answer, Mapping) and hasattr(answer, "to_dict"):
        answer = answer.to_dict()
    if not isinstance(answer, Mapping):
        return None
    named = {str(name): value for name, value in answer.items()}
    if index in answer:  # An xarray Dataset does not list its coordinates.
        named[str(index)] = answer[index]
    for table in answer.values():
        if _is_pandas(table, "DataFrame"):
            named = _columns(table, index) | named
    return named


def _columns(frame: Any, index: str | None) -> dict[str, Any]:
    """Each column as a Series along the frame's own stamps, if it has any."""
    if index in frame.columns:
        frame = frame.set_index(index)
    return {str(name): frame[name] for name in frame.columns}


def _encode(value: Any, index: str | None, has_stamps: bool = False) -> Any:
    if isinstance(value, str | bytes) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0:
        return _number(value)
    if index and _is_pandas(value, "Series") and _has_own_stamps(value, index, has_stamps):
        return {"$index": _stamps(value.index), "$values": _values(value)}
    if index:
        return _values(value)
    if isinstance(value, list | tuple) and len(value) == 1:
        return _number(value[0])
    is_curve = len(value) > 1 and not isinstance(value, Mapping)
    return [None] * len(value) if is_curve else _number(value)  # Without an index, only the length is told.


def _has_own_stamps(series: Any, index: str, has_others: bool) -> bool:
    """Row numbers, also those that are left after rows were dropped, are no stamps unless named so."""
    return series.index.name == index or (not has_others and series.index.dtype.kind in "fMm")


def _number(value: Any) -> Any:
    if isinstance(value, str):
        return value[:200]
    masked_arrays = sys.modules.get("numpy.ma")
    if masked_arrays and masked_arrays.is_masked(value):
        return "masked"
    if isinstance(value, bytes) or getattr(getattr(value, "dtype", None), "kind", "O") not in "biufO":
        return repr(value)[:200]
    try:
        return float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError, OverflowError):
        return None if value is None else repr(value)[:200]


def _values(value: Any) -> Any:
    import numpy as np

    try:
        array = np.ma.asarray(value)
        if array.dtype.kind not in "biufO" or array.size != max(array.shape, default=1):
            return f"an array of {array.dtype} with shape {array.shape}"
        return _pack(np.ma.filled(array.astype(float), np.nan).ravel())
    except (TypeError, ValueError):
        return repr(value)[:200]


def _stamps(value: Any) -> Any:
    import numpy as np

    if np.ma.is_masked(value):
        return _values(value)
    array = np.asarray(value).ravel()
    if array.dtype.kind in "Mm":
        return _pack(array)
    first = array[0] if array.size else None
    if isinstance(first, datetime.timedelta):
        return [stamp.total_seconds() for stamp in array]
    if _is_pandas(first, "Period"):
        return [stamp.start_time.isoformat() for stamp in array]
    if isinstance(first, str | datetime.date):
        return [str(stamp) for stamp in array]
    return _values(array)


def _pack(array: Any) -> dict[str, str]:
    return {"$dtype": array.dtype.str, "$bytes": base64.b64encode(array.tobytes()).decode()}


def _is_pandas(value: Any, kind: str) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, getattr(pandas, kind))
