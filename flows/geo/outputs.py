"""Where results go: the targets, files that are checked before the work, and warnings."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dfk_core.errors import InputError
from dfk_core.files import check_output
from dfk_core.kriging.kernels import Array
from dfk_core.plain import plain
from dfk_core.spatial import Grid, Search, write_esri, write_gslib
from dfk_core.spatial.gridfiles import ESRI_SUFFIXES, GSLIB_SUFFIXES, check_esri
from dfk_core.tables import check_table_path, write_table
from dfk_core.tables.options import MAX_ROWS
from dfk_core.variogram import Variogram
from flows.frames import give_warnings
from flows.geo.options import File
from flows.geo.result import Details, SpatialResult

REALISATION = "realisation"


@dataclass(frozen=True, eq=False)
class Sites:
    """The targets: a row each in `frame`, which has the columns `x` and `y`.

    `whole` is the user's table, with any rows that lack a coordinate.
    """

    frame: pd.DataFrame
    x: str
    y: str
    grid: Grid | None = None
    whole: pd.DataFrame | None = None

    @staticmethod
    def on(grid: Grid, x: str, y: str) -> "Sites":
        return Sites(pd.DataFrame(grid.points(), columns=[x, y], copy=False), x, y, grid)

    @cached_property
    def points(self) -> Array:
        return self.frame[[self.x, self.y]].to_numpy(dtype=float)

    @property
    def targets(self) -> Grid | Array:
        return self.grid or self.points

    def with_layers(self, layers: Mapping[str, Array]) -> pd.DataFrame:
        table = self.frame if self.whole is None else self.whole
        return table.assign(**{name: pd.Series(layer, self.frame.index) for name, layer in layers.items()})

    def with_realisations(self, name: str, values: Array) -> pd.DataFrame:
        """A row for each realisation at each site, which is how `dfk validate` reads runs."""
        x, y = np.tile(self.points, (len(values), 1)).T
        numbers = np.arange(1, len(values) + 1).repeat(values.shape[1])
        return pd.DataFrame({self.x: x, self.y: y, REALISATION: numbers, name: values.ravel()})

    def __str__(self) -> str:
        return f"a grid of {self.grid}" if self.grid else f"{len(self.frame):,} points"


class Outputs:
    """The files of one call, which may be none. `grids` says whether `out` may be a grid file."""

    def __init__(self, out: File, plot: File, inputs: Sequence[object], grids: bool) -> None:
        self._taken = [Path(given) for given in inputs if isinstance(given, str | Path)]
        self.out = Path(out) if out else None
        self.plot = Path(plot) if plot else None
        suffix = self.out.suffix.lower() if self.out else ""
        self.kind = "esri" if suffix in ESRI_SUFFIXES else "gslib" if suffix in GSLIB_SUFFIXES else "table"
        self.files: list[Path] = []
        self.warnings: list[str] = []
        if self.out:
            self.claim(self.out)
            if self.kind == "table" or not grids:
                try:
                    check_table_path(self.out)
                except InputError as error:
                    raise InputError(f"{error}{' For a grid, use .asc or .gslib.' * grids}") from None
        if self.plot:
            from flows.report.style import check_figure_path

            check_figure_path(self.claim(self.plot))

    def claim(self, path: Path) -> Path:
        check_output(path, *self._taken)
        self._taken.append(path)
        return path

    def check(self, sites: Sites, copies: int = 1) -> None:
        """Refuse, before the work, what could not be written after it."""
        if self.kind != "table" and sites.grid is None:
            raise InputError(f"{self.out} is a grid file, but the points form no grid. Write a table (.csv).")
        if self.kind == "esri" and sites.grid:
            check_esri(sites.grid)
        if self.kind == "table" and self.out:
            most = 1_048_575 if self.out.suffix.lower() == ".xlsx" else MAX_ROWS
            if (rows := len(sites.frame) * copies) > most:
                raise InputError(
                    f"{self.out} would have {rows:,} rows, over the limit of {most:,}. "
                    "Write a grid file (.asc or .gslib), or ask for less."
                )

    def warn(self, notes: Iterable[str]) -> None:
        for note in notes:
            if note not in self.warnings:
                self.warnings.append(note)
                give_warnings([note])

    def write_layers(self, sites: Sites, layers: Mapping[str, Array]) -> None:
        """An ESRI file holds one layer: the first goes to `out`, and the others beside it."""
        if self.kind == "table":
            if {sites.x, sites.y} & set(layers):
                raise InputError(f"The results are named {', '.join(layers)}. Rename the coordinate columns.")
            self.warn(
                f"The points' own column '{name}' was replaced." for name in layers if name in sites.frame
            )
        if not self.out:
            return
        if self.kind == "table":
            self.write_table(sites.with_layers(layers), self.out)
        elif self.kind == "gslib":
            self._write_gslib(sites, layers)
        else:
            self._write_esri(sites, [self.out, *map(self._beside, list(layers)[1:])], layers.values())

    def write_realisations(self, sites: Sites, name: str, values: Array) -> None:
        if not self.out:
            return
        if self.kind == "table":
            self.write_table(sites.with_realisations(name, values), self.out)
        elif self.kind == "gslib":
            self._write_gslib(sites, {name: values})
        else:
            digits = len(str(len(values)))
            paths = [self._beside(f"{k:0{digits}}") for k in range(1, len(values) + 1)]
            self._write_esri(sites, paths if len(values) > 1 else [self.out], values)

    def write_table(self, frame: pd.DataFrame, path: Path) -> None:
        write_table(frame, path)
        self.files.append(path)

    def _beside(self, name: str) -> Path:
        assert self.out
        path = self.out.with_stem(f"{self.out.stem}_{name}")
        check_output(path, *self._taken)
        return path

    def _write_gslib(self, sites: Sites, layers: Mapping[str, Array]) -> None:
        assert self.out and sites.grid
        write_gslib(sites.grid, layers, self.out)
        self.files.append(self.out)

    def _write_esri(self, sites: Sites, paths: list[Path], layers: Iterable[Array]) -> None:
        assert sites.grid
        for path, layer in zip(paths, layers, strict=True):
            write_esri(sites.grid, layer, path)
        self.files += paths

    def finish(self, result: SpatialResult[Details]) -> SpatialResult[Details]:
        """Write the picture, and tell the result of the files and the warnings."""
        if self.plot:
            from flows.report.style import save_figure

            self.files.append(save_figure(result.figure(), self.plot))
        result.files = self.files
        result.warnings = self.warnings
        return result


def model_record(model: Variogram, reason: str) -> dict[str, Any]:
    return {"model": str(model), "reason": reason, "convention": model.convention(), **plain(model)}


def model_lines(name: str, model: Variogram, reason: str) -> list[str]:
    return [
        f"Variogram of {name} ({reason}):",
        f"  {model}",
        *[f"  {model.convention()}"] * bool(model.structures),
    ]


def search_record(search: Search | None) -> dict[str, Any] | None:
    return {"description": str(search), **plain(search)} if search else None
