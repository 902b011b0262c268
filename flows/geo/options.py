"""The options that the spatial functions share, in groups. Each takes a value or the command line's text."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dfk_core.spatial import Grid
from dfk_core.tables import ReadOptions
from dfk_core.variogram import Variogram
from flows.frames import TableLike

Numbers = str | float | Sequence[float]
Models = str | Variogram | Sequence[str | Variogram] | None
File = str | Path | None


@dataclass(frozen=True)
class Source:
    data: TableLike
    x: str
    y: str
    value: str
    read: ReadOptions | None


@dataclass(frozen=True)
class TargetOptions:
    at: TableLike | None
    grid: Grid | Numbers | None
    cell: float | None


@dataclass(frozen=True)
class ModelOptions:
    models: Models
    nugget: float | None
    anisotropic: bool | None
    width: float | None
    cutoff: float | None


@dataclass(frozen=True)
class SearchOptions:
    neighbours: int | str | None
    sectors: int | None
    radius: Numbers | None
    minimum: int | None = None
