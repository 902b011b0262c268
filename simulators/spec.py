"""The parts of a campaign file's `simulator` block that every kind of simulator has."""

import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

if TYPE_CHECKING:
    from dfk_core.tables import ReadOptions

_UNITS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def _seconds(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if match := re.fullmatch(r"(\d+\.?\d*)\s*(s|m|min|h|d|)", value.strip()):
        return float(match[1]) * _UNITS[match[2]]
    raise ValueError("give seconds, or a time such as 90s, 15m, 8h or 2d")


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _constant(value: Any) -> Any:
    """The value in Python's own types, with lists for arrays and tuples."""
    if hasattr(value, "tolist"):
        return _constant(value.tolist())
    if isinstance(value, list | tuple):
        return [_constant(item) for item in value]
    if isinstance(value, Mapping) and all(isinstance(key, str | int | float) for key in value):
        return {key: _constant(item) for key, item in value.items()}
    if isinstance(value, bool | int | str) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise ValueError(f"must be a finite number, text, or a list or mapping of those, not {value!r:.60}")


Constant = Annotated[
    Any, BeforeValidator(_constant, json_schema_input_type=bool | float | str | list[Any] | dict[str, Any])
]
Seconds = Annotated[float, Field(gt=0), BeforeValidator(_seconds, json_schema_input_type=float | str)]
Names = Annotated[list[str], BeforeValidator(as_list, json_schema_input_type=list[str] | str)]


class Block(BaseModel):
    """A part of a campaign file. Unknown keys are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class ReadSpec(Block):
    """Settles what is ambiguous about a table."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ",", "point", "comma"] | None = None
    header_row: int | None = Field(None, ge=1)
    sheet: str | None = None
    missing: str | None = None
    columns: dict[str, str] | None = None
    """New names for columns: the name in the file -> the name in the campaign."""
    names: Names | None = None
    """The names of the columns, for a table that has no header."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in dates that could be read in several."""
    time_zone: str | None = None
    """The zone of times that name none, such as Europe/Berlin or +01:00."""

    def options(self) -> "ReadOptions":
        from dfk_core.tables import ReadOptions

        return ReadOptions(**self.model_dump(exclude_none=True))


class CommonKeys(Block):
    replications: Annotated[int, Field(ge=1, le=100_000)] | Literal["adaptive"] = 1
    deterministic: bool | None = None
    """Whether equal factor values always give equal responses. Found out by default."""
    timeout: Seconds | None = None
    """The longest that one run may take."""
    retries: int = Field(2, ge=0, le=100)
    cost: float = Field(1.0, gt=0)
    """The cost of one run, for stop.max_cost."""
    max_concurrent: int | None = Field(None, ge=1)
    """The most runs at one time, as when licences are few."""
    audit: bool = True
    """Whether a few runs are repeated alone, to show that the runs did not disturb each other."""
    constants: dict[str, Constant] = {}
    """Inputs that are the same in every run."""
    env: dict[str, str] = {}
    files: Names = []
    """Other files, folders or wildcards that the simulator reads. A change to one invalidates runs."""
    keep: Literal["all", "failed"] = "all"
    """Which runs keep their folder and logs."""
    read: ReadSpec = ReadSpec()
