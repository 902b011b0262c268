"""Results as plain JSON values, and users' text made safe for a terminal."""

import dataclasses
import math
import re
from collections.abc import Mapping
from datetime import date
from pathlib import PurePath
from typing import Any

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def plain(value: Any) -> Any:
    """Dataclasses, arrays, tables, dates and paths as JSON values. NaN and infinity become null."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, date):
        return None if str(value) == "NaT" else value.isoformat()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if hasattr(value, "columns"):
        return plain(value.to_dict("records"))
    return plain(value.tolist()) if hasattr(value, "tolist") else value


def printable(text: str) -> str:
    """Text without the control characters that would drive a terminal or break an XML file."""
    return _CONTROL.sub("?", text)
