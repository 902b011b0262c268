"""The `simulator` block of a campaign file."""

import re
import shlex
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

KINDS = ("python", "builtin", "command", "dakota", "table", "manual")
_UNITS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def _seconds(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if match := re.fullmatch(r"(\d+\.?\d*)\s*(s|m|min|h|d|)", value.strip()):
        return float(match[1]) * _UNITS[match[2]]
    raise ValueError("give seconds, or a time such as 90s, 15m, 8h or 2d")


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Seconds = Annotated[float, Field(gt=0), BeforeValidator(_seconds, json_schema_input_type=float | str)]
Names = Annotated[list[str], BeforeValidator(_listed, json_schema_input_type=list[str] | str)]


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


class OutputSpec(Block):
    """Where a command leaves its responses."""

    file: str | None = None
    """A file in the run's folder. Without it, standard output is read."""
    format: Literal["last-line", "json", "csv"] | None = None
    """By default the file's suffix decides, and otherwise the last line is read."""
    patterns: dict[str, str] = {}
    """For each response, a regular expression whose first group is the number."""

    @field_validator("patterns")
    @classmethod
    def _compile(cls, patterns: dict[str, str]) -> dict[str, str]:
        for name, pattern in patterns.items():
            try:
                groups = re.compile(pattern).groups
            except re.error as error:
                raise ValueError(f"the pattern for '{name}' is not a regular expression: {error}") from None
            if not groups:
                raise ValueError(f"the pattern for '{name}' needs brackets around the number: 'y = (\\S+)'")
        return patterns


class SimulatorSpec(Block):
    python: str | None = None
    """FILE.py:FUNCTION or MODULE:FUNCTION."""
    builtin: str | None = None
    """The name of a model that ships with dfk."""
    command: list[str] | None = Field(None, min_length=1)
    """A program and its arguments, in which {factor} and {seed} are filled in."""
    dakota: list[str] | None = Field(None, min_length=1)
    """A Dakota analysis driver."""
    table: str | None = None
    """A table of responses that already exist."""
    manual: str | Literal[True] | None = None
    """The table through which runs are handed out and taken back."""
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
    constants: dict[str, bool | int | float | str] = {}
    """Inputs that are the same in every run."""
    env: dict[str, str] = {}
    files: Names = []
    """Other files, folders or wildcards that the simulator reads. A change to one invalidates runs."""
    templates: dict[str, str] = {}
    """Input files to write in each run's folder: name there -> template."""
    output: OutputSpec = OutputSpec()
    keep: Literal["all", "failed"] = "all"
    """Which runs keep their folder and logs."""
    read: ReadSpec = ReadSpec()

    @field_validator("command", "dakota", mode="before", json_schema_input_type=list[str] | str | None)
    @classmethod
    def _split(cls, value: Any) -> Any:
        return shlex.split(value) if isinstance(value, str) else value

    @field_validator("output", mode="before", json_schema_input_type=OutputSpec | str)
    @classmethod
    def _file_alone(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value

    @field_validator("templates", mode="before", json_schema_input_type=dict[str, str] | list[str] | str)
    @classmethod
    def _named_after_template(cls, value: Any) -> Any:
        if isinstance(value := _listed(value), list):
            return {re.sub(r"^.*/|\.(template|tmpl|tpl)$", "", str(path)): path for path in value}
        return value

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in KINDS) != 1:
            raise ValueError(f"give exactly one of {', '.join(KINDS)}")
        if self.templates and self.kind not in ("command", "dakota"):
            raise ValueError("'templates' goes with 'command' or 'dakota'")
        if self.output != OutputSpec() and self.kind != "command":
            raise ValueError("'output' goes with 'command'")
        for name in filter(None, [*self.templates, self.output.file]):
            if name.startswith("/") or ".." in name.split("/"):
                raise ValueError(f"'{name}' must lie inside the run's folder, or runs would share it")
        return self

    @property
    def kind(self) -> str:
        return next(kind for kind in KINDS if getattr(self, kind) is not None)
