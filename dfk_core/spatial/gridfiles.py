"""Grid files: ESRI ASCII, which any GIS opens, and GSLIB. Values are in the order of `Grid.points`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from dfk_core.arrays import as_floats
from dfk_core.errors import InputError
from dfk_core.files import replacing
from dfk_core.kriging.kernels import Array
from dfk_core.plain import printable
from dfk_core.spatial.grid import Grid
from dfk_core.spatial.no_data import without_codes
from dfk_core.tables import ReadOptions, Table, read_table, read_text
from dfk_core.tables.cells import to_number
from dfk_core.tables.options import MAX_BYTES
from dfk_core.variogram.threads import pieces

ESRI_SUFFIXES = (".asc",)
GSLIB_SUFFIXES = (".gslib", ".out", ".dat")
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_EMPTY_CODE = re.compile(rf"empty nodes are ({_NUMBER})")
_NOT_A_NUMBER = re.compile(r"-?1\.#(?:qnan|ind|inf)\d*|-?nan\(ind\)|\bna\b")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])d(?=[-+]?\d)")
_GSLIB_HEADER = re.compile(
    r"(?P<title>.*)\n *\d+ +(?P<nx>\d{1,9}) +(?P<ny>\d{1,9}) +1\b"
    rf"(?P<frame>(?: +{_NUMBER}){{5}})?.*\n *(?P<first>[^-+.\d\s].*)\n"
)


@dataclass(frozen=True, eq=False)
class GridFile:
    """The content of a grid file.

    Attributes
    ----------
    grid : Grid
    layers : ndarray of shape (realisations, nodes)
        Empty nodes are NaN.
    name : str or None
        The variable's name. An ESRI file has none.
    notes : tuple of str
        Warnings for the user, such as which no-data code was assumed.
    """

    grid: Grid
    layers: Array
    name: str | None = None
    notes: tuple[str, ...] = ()


def check_esri(grid: Grid) -> None:
    if not math.isclose(grid.dx, grid.dy, rel_tol=1e-9):
        raise InputError(
            f"An ESRI grid has square cells, not {grid.dx:g} by {grid.dy:g}. Make them equal, or write "
            "a GSLIB grid or a table."
        )


def write_esri(grid: Grid, values: ArrayLike, path: str | Path) -> None:
    """Write one layer as an ESRI ASCII grid.

    Parameters
    ----------
    grid : Grid
        Its cells must be square.
    values : array of shape (nodes,)
        NaN and masked values become no-data.
    path : path
    """
    check_esri(grid)
    layer = as_floats(values).reshape(grid.shape)
    code, (west, _, south, _) = _empty_code([layer]), grid.extent
    with replacing(path) as aside, aside.open("w", encoding="ascii", newline="\n") as file:
        file.write(f"ncols {grid.nx}\nnrows {grid.ny}\nxllcorner {west!r}\nyllcorner {south!r}\n")
        file.write(f"cellsize {grid.dx!r}\nNODATA_value {code!r}\n")
        file.writelines(_lines(layer[::-1], code))


def write_gslib(grid: Grid, columns: Mapping[str, ArrayLike], path: str | Path) -> None:
    """Write a GSLIB grid file.

    Parameters
    ----------
    grid : Grid
    columns : dict of arrays of shape (nodes,) or (realisations, nodes)
        The values of each variable, by name. Realisations follow one another, as GSLIB's own do.
    path : path
    """
    table = np.column_stack([as_floats(values).ravel() for values in columns.values()])
    count, left = divmod(len(table), len(grid))
    if left or not count:
        raise InputError(f"{len(table):,} values do not fill a grid of {grid}.")
    code = _empty_code([table])
    with replacing(path) as aside, aside.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f"Grid written by dfk; empty nodes are {code!r}\n")
        file.write(f"{len(columns)} {grid.nx} {grid.ny} 1 {grid.x0!r} {grid.y0!r} 0.5 ")
        file.write(f"{grid.dx!r} {grid.dy!r} 1.0 {count}\n")
        file.writelines(" ".join(printable(name).split()) + "\n" for name in columns)
        file.writelines(_lines(table, code))


def _empty_code(layers: Iterable[Array]) -> float:
    """GSLIB trims what is below a limit, so the code must lie below every value."""
    least = min(np.min(layer, initial=0.0, where=~np.isnan(layer)) for layer in layers)
    return -9999.0 if least > -9000 else min(-1e30, 10 * float(least))


def _lines(table: Array, code: float) -> Iterable[str]:
    for rows in pieces(0, len(table), 65_536 // table.shape[1] + 1):
        filled = np.where(np.isnan(table[rows]), code, table[rows])
        yield "".join(" ".join(map(repr, row)) + "\n" for row in filled.tolist())


def read_grids(
    path: str | Path, value: str | None = None, options: ReadOptions | None = None
) -> GridFile | None:
    """Read an ESRI or GSLIB grid file.

    Parameters
    ----------
    path : path
    value : str, optional
        The column to take from a GSLIB file.
    options : ReadOptions, optional
        How to read the file, where it leaves something open.

    Returns
    -------
    GridFile or None
        None for any other kind of table.
    """
    path, options = Path(path), options or ReadOptions()
    if path.is_dir() or path.suffix.lower() in (".xlsx", ".parquet"):
        return None
    text = read_text(path, MAX_BYTES, options.encoding)
    if re.match(r"\s*n(cols|rows)\s+\d", text, re.IGNORECASE):
        return _read_esri(text, path, options)
    header = _GSLIB_HEADER.match(text)
    if not header:
        return None
    # Without an origin and a spacing, GSLIB's own defaults hold.
    x0, y0, _, dx, dy = map(float, (header["frame"] or "0.5 0.5 0.5 1 1").split())
    grid = Grid(int(header["nx"]), int(header["ny"]), x0, y0, dx, dy)
    name = value or header["first"].strip()
    table = read_table(path, [name], numeric=[name], options=options)
    values = table.frame[name].to_numpy(dtype=float)
    if len(values) % len(grid):
        raise InputError(
            f"{path} has {len(values):,} rows, which do not fill its grid of {grid}. Is it cut short?"
        )
    declared = [*map(float, _EMPTY_CODE.findall(header["title"])), *given_code(options)]
    values, notes = without_codes(values, declared, path)
    return GridFile(grid, values.reshape(-1, len(grid)), name, (*other_notes(table, name), *notes))


def given_code(options: ReadOptions) -> list[float]:
    """The user's own no-data code, if it is a number."""
    code = to_number(str(options.missing).replace(",", "."), ".")
    return [] if code is None else [code]


def other_notes(table: Table, name: str) -> list[str]:
    """The reader's notes, but for those on the gaps and codes of a grid's values, which are judged here."""
    return [
        note
        for note in table.ignoring_gaps([name]).notes
        if not (f"'{name}' is " in note and "taken as a value" in note)
    ]


def _read_esri(text: str, path: Path, options: ReadOptions) -> GridFile:
    text = _NOT_A_NUMBER.sub("nan", text.lower().replace(",", "."))
    words, header = _FORTRAN_EXPONENT.sub("e", text).split(), {}
    while len(words) > 1 and words[0][0].isalpha() and words[0] not in ("nan", "inf"):
        header[words[0]] = words[1]
        del words[:2]
    try:
        numbers = {key: float(word) for key, word in header.items()}
        dx, dy = (numbers.get(key) or numbers["cellsize"] for key in ("dx", "dy"))
        x0 = numbers["xllcenter"] if "xllcenter" in numbers else numbers["xllcorner"] + dx / 2
        y0 = numbers["yllcenter"] if "yllcenter" in numbers else numbers["yllcorner"] + dy / 2
        nx, ny = int(header["ncols"]), int(header["nrows"])
        values = np.array(words, dtype=float)
    except KeyError as error:
        raise InputError(f"{path}: the ESRI grid's header lacks {error.args[0]}.") from None
    except ValueError as error:
        raise InputError(f"{path}: an ESRI grid holds only numbers, but {error}.") from None
    grid = Grid(nx, ny, x0, y0, dx, dy)
    if len(values) != len(grid):
        raise InputError(f"{path} has {len(values):,} values for {nx} by {ny} cells. Is it cut short?")
    declared = [number for key, number in numbers.items() if key.startswith("nodata")]
    # Without a declared code, the format's own is -9999.
    values, notes = without_codes(
        values if declared else np.where(values == -9999, np.nan, values),
        [*declared, *given_code(options)],
        path,
    )
    return GridFile(grid, values.reshape(grid.shape)[::-1].reshape(1, -1), notes=notes)
