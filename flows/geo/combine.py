"""`dfk geo combine`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array
from dfk_core.spatial import Grid, combine, read_grids
from dfk_core.tables import ReadOptions, column_key, read_table
from flows.cli.output import progress_bar
from flows.geo.options import OutputOptions
from flows.geo.outputs import REALISATION, Outputs, Sites

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Names = tuple[str | None, str | None, str | None]


def run(files: list[Path], names: Names, read: ReadOptions, output: OutputOptions) -> None:
    outputs = Outputs(output, files, "combined", table=True)
    sites, name, first = _read(files[0], names, read, outputs)
    outputs.check(sites)

    def layers() -> Iterator[Array]:
        yield from first
        with progress_bar("Reading grids") as progress:
            for done, path in enumerate(files[1:], 2):
                other, its_name, values = _read(path, names, read, outputs)
                if not _same(sites, other):
                    raise InputError(f"{path} ({other}) is not on the same nodes as {files[0]} ({sites}).")
                if name and its_name and column_key(name) != column_key(its_name):
                    outputs.warn([f"Combined '{its_name}' of {path} with '{name}' of {files[0]}."])
                progress(done, len(files))
                yield from values

    found = combine(layers())
    if empty := int(np.isnan(found.mean).sum()):
        outputs.warn(
            [f"{empty:,} of {len(found.mean):,} nodes are empty in some grid, and so in the result."]
        )
    columns = {"mean": found.mean, "sum": found.sum, "variance": found.variance}
    outputs.write_layers(sites, columns)
    of = f" of {name}" if name else ""
    lines = [
        f"Mean, sum and variance (divided by n - 1) across {found.count:,} grids{of}.",
        f"Nodes: {sites}.",
    ]
    result = {
        "grids": found.count,
        "value": name,
        "targets": len(found.mean),
        "empty": empty,
        "grid": sites.grid,
    }

    def draw() -> "Figure":
        from flows.geo.maps import layers_figure

        return layers_figure(
            sites, {f"{key.capitalize()} of {found.count} grids": v for key, v in columns.items()}
        )

    outputs.finish({**result, "columns": list(columns)}, lines, draw)


def _read(path: Path, names: Names, read: ReadOptions, outputs: Outputs) -> tuple[Sites, str | None, Array]:
    """The sites, the variable's name if the file has one, and its layers (r, sites)."""
    x, y, value = names
    if found := read_grids(path, value, read):
        return Sites.on(found.grid, x or "x", y or "y"), found.name, found.layers
    table = read_table(path, numeric=[name for name in names if name], options=read)
    frame, columns = table.frame, list(table.frame)
    if len(columns) < 3:
        raise InputError(f"{path} is no grid file, nor a table with two coordinates and a value.")
    spelled = {column_key(name): name for name in columns}
    x, y = x or spelled.get("x", columns[0]), y or spelled.get("y", columns[1])
    value = value or spelled.get("estimate", columns[-1])
    if len({x, y, value}) < 3 or any(frame[name].dtype.kind not in "fiu" for name in (x, y, value)):
        raise InputError(
            f"{path}: '{x}', '{y}' and '{value}' must be three columns of numbers. "
            "Name them with --x, --y and --value."
        )
    table = table.complete([x, y])
    outputs.warn(note for note in table.notes if f"'{value}'" not in note)
    frame = table.frame.sort_values([y, x], kind="stable")
    parts = (
        [part for _, part in frame.groupby(spelled[REALISATION], dropna=False)]
        if REALISATION in spelled
        else [frame]
    )
    points = parts[0][[x, y]].to_numpy(float)
    if not all(np.array_equal(part[[x, y]].to_numpy(float), points) for part in parts):
        raise InputError(f"{path}: its realisations are not all on the same nodes. Is it cut short?")
    sites = Sites(pd.DataFrame(points, columns=[x, y]), x, y, _grid_of(points))
    return sites, value, np.array([part[value].to_numpy(float) for part in parts])


def _grid_of(points: Array) -> Grid | None:
    xs, ys = np.unique(points[:, 0]), np.unique(points[:, 1])
    if len(xs) * len(ys) != len(points) or len(points) == 1:
        return None
    dx, dy = (float(f"{np.ptp(axis) / max(len(axis) - 1, 1):.9g}") for axis in (xs, ys))
    grid = Grid(len(xs), len(ys), xs[0], ys[0], dx or dy, dy or dx)
    return grid if np.allclose(grid.points(), points, rtol=0, atol=1e-4 * min(grid.dx, grid.dy)) else None


def _same(one: Sites, other: Sites) -> bool:
    slack = 1e-4 * min(one.grid.dx, one.grid.dy) if one.grid else 0.0
    return one.points.shape == other.points.shape and np.allclose(one.points, other.points, 1e-14, slack)
