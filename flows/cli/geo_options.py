"""The options that the `dfk geo` commands share. Nothing heavy is imported here, for the sake of `--help`."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import option

Data = Annotated[Path, typer.Argument(metavar="DATA", help="A table of measurements, one a row.")]
X = Annotated[str, option("--x", "NAME", "The column of eastings.")]
Y = Annotated[str, option("--y", "NAME", "The column of northings.")]
Value = Annotated[str, option("--value", "NAME", "The column of measurements.")]
Out = Annotated[
    Path | None,
    option(
        "--out", "FILE", "A table (.csv, .tsv, .xlsx, .parquet), ESRI grid (.asc) or GSLIB grid (.gslib)."
    ),
]
Plot = Annotated[Path | None, option("--plot", "FILE", "The picture (.png, .svg, .pdf), if not the default.")]
NoPlot = Annotated[bool, typer.Option("--no-plot", help="Draw no picture.")]

At = Annotated[Path | None, option("--at", "FILE", "A table of points, with the same coordinate columns.")]
GridText = Annotated[
    str | None, option("--grid", "GRID", "Nodes over the data, as 200x150, or X0:X1:STEP,Y0:Y1:STEP.")
]
Cell = Annotated[float | None, option("--cell", "SIZE", "A grid over the data, with cells of this size.")]

Models = Annotated[
    list[str] | None,
    option(
        "--model",
        "MODEL",
        "One to fit (spherical, exponential, gaussian, linear, power, logarithmic, polynomial; nested as "
        "spherical+exponential), or one to use, as 'nugget(0.05) + spherical(0.59, 900)' with partial sill "
        "and practical range. Default: chosen from the data.",
    ),
]
Nugget = Annotated[float | None, option("--nugget", "SIZE", "Hold the nugget at this while fitting.")]
Anisotropic = Annotated[
    bool | None,
    typer.Option("--anisotropic/--isotropic", help="Default: anisotropic if the data show it."),
]
Width = Annotated[float | None, option("--width", "DISTANCE", "The width of the variogram's bins.")]
Cutoff = Annotated[float | None, option("--cutoff", "DISTANCE", "The longest distance in the variogram.")]
Thresholds = Annotated[
    list[float] | None, option("--threshold", "VALUE", "Work on the indicator of exceeding this value.")
]
DriftName = Annotated[str | None, option("--drift", "linear|quadratic", "A trend in the coordinates.")]

Neighbours = Annotated[str | None, option("--neighbours", "N|all", "How many of the nearest data to use.")]
Sectors = Annotated[int | None, option("--sectors", "N", "Share the neighbours (3 each) among N sectors.")]
Radius = Annotated[
    str | None,
    option("--radius", "R", "The search's reach: R, or MAJOR,MINOR,AZIMUTH, or auto for the rose's ellipse."),
]
