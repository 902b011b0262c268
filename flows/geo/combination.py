"""`dfk geo combine`."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array
from dfk_core.spatial import Combined, Grid, read_grids, summaries
from dfk_core.spatial.gridfiles import given_code, other_notes
from dfk_core.spatial.no_data import without_codes
from dfk_core.tables import ReadOptions, column_key
from dfk_core.variogram.threads import Progress
from flows.frames import TableLike, as_table, is_path
from flows.geo.options import File
from flows.geo.outputs import REALISATION, Outputs, Sites
from flows.geo.result import SpatialResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Names = tuple[str | None, str | None, str | None]


def combine(
    grids: Sequence[TableLike] | TableLike,
    x: str | None = None,
    y: str | None = None,
    value: str | None = None,
    *,
    out: File = None,
    plot: File = None,
    read: ReadOptions | None = None,
    progress: Progress = None,
) -> SpatialResult[Combined]:
    """Take the mean, sum and variance across grids or realisations, node by node.

    Parameters
    ----------
    grids : list of paths or DataFrames, or one of them
        ESRI grids, GSLIB grids or tables, on the same nodes. Each realisation counts as a grid.
    x, y : str, optional
        A table's coordinates. By default `x` and `y`, or its first two columns.
    value : str, optional
        The column to combine. By default `estimate`, a table's last, or a GSLIB file's first.
    out : path, optional
        A table (.csv, .tsv, .xlsx, .parquet), ESRI grid (.asc) or GSLIB grid (.gslib) to write.
    plot : path, optional
        A picture to write: .png, .svg or .pdf.
    read : ReadOptions, optional
        How to read files, where they leave something open.
    progress : callable, optional
        Called as `progress(done, total)`.

    Returns
    -------
    SpatialResult
        Its `table` has a row for each node, with `mean`, `sum` and `variance`, which are NaN where any
        grid is empty. Its `details` are a `Combined`.
    """
    given = [grids] if isinstance(grids, str | Path | pd.DataFrame | Mapping) else list(grids)
    if not given:
        raise InputError("There are no grids to combine.")
    titles = [str(each) if is_path(each) else f"table {number}" for number, each in enumerate(given, 1)]
    outputs = Outputs(out, plot, given, grids=True)
    names, options = (x, y, value), read or ReadOptions()
    sites, name, first = _read(given[0], titles[0], names, options, outputs)
    outputs.check(sites)

    def layers() -> Iterator[Array]:
        yield from first
        for done, (each, title) in enumerate(zip(given[1:], titles[1:], strict=True), 2):
            other, its_name, values = _read(each, title, names, options, outputs)
            if not _same(sites, other):
                raise InputError(f"{title} ({other}) is not on the same nodes as {titles[0]} ({sites}).")
            if name and its_name and column_key(name) != column_key(its_name):
                outputs.warn([f"Combined '{its_name}' of {title} with '{name}' of {titles[0]}."])
            if progress:
                progress(done, len(given))
            yield from values

    found = summaries.combine(layers())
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
    record = {
        "grids": found.count,
        "value": name,
        "targets": len(found.mean),
        "empty": empty,
        "grid": sites.grid,
        "columns": list(columns),
    }

    def draw() -> "Figure":
        from flows.geo.maps import layers_figure

        return layers_figure(
            sites, {f"{key.capitalize()} of {found.count} grids": v for key, v in columns.items()}
        )

    return outputs.finish(SpatialResult(found, record, lines, lambda: sites.with_layers(columns), draw))


def _read(
    data: TableLike, title: str, names: Names, read: ReadOptions, outputs: Outputs
) -> tuple[Sites, str | None, Array]:
    """The sites, the variable's name if the file has one, and its layers (r, sites)."""
    x, y, value = names
    if isinstance(data, str | Path) and (found := read_grids(data, value, read)):
        outputs.warn(found.notes)
        return Sites.on(found.grid, x or "x", y or "y"), found.name, found.layers
    table = as_table(data, numeric=[name for name in names if name], options=read)
    frame, columns = table.frame, list(table.frame)
    if len(columns) < 3:
        raise InputError(f"{title} is no grid file, nor a table with two coordinates and a value.")
    spelled = {column_key(name): name for name in columns}
    x, y = x or spelled.get("x", columns[0]), y or spelled.get("y", columns[1])
    value = value or spelled.get("estimate", columns[-1])
    if len({x, y, value}) < 3 or any(frame[name].dtype.kind not in "fiu" for name in (x, y, value)):
        raise InputError(
            f"{title}: '{x}', '{y}' and '{value}' must be three columns of numbers. "
            "Name them with --x, --y and --value."
        )
    table = table.complete([x, y])
    values, notes = without_codes(table.frame[value].to_numpy(float), given_code(read), title)
    outputs.warn([*other_notes(table, value), *notes])
    frame = table.frame.assign(**{value: values}).sort_values([y, x], kind="stable")
    parts = (
        [part for _, part in frame.groupby(spelled[REALISATION], dropna=False)]
        if REALISATION in spelled
        else [frame]
    )
    points = parts[0][[x, y]].to_numpy(float)
    if not all(np.array_equal(part[[x, y]].to_numpy(float), points) for part in parts):
        raise InputError(f"{title}: its realisations are not all on the same nodes. Is it cut short?")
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
