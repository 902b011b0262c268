"""`dfk convergence`: the solver's error, from one case solved on several grids."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dfk_core.errors import InputError
from flows.cli.options import option
from flows.cli.output import JsonOption, finish, warn
from flows.cli.table_options import table_options

if TYPE_CHECKING:
    from dfk_core.tables import ReadOptions


def register(app: typer.Typer) -> None:
    app.command("convergence")(table_options(convergence))


def convergence(
    runs: Annotated[Path, typer.Argument(metavar="RUNS", help="A table with one row for each grid.")],
    response: Annotated[str, option("--response", "NAME", "The column of results.")],
    size: Annotated[str | None, option("--size", "NAME", "The column of cell sizes or time steps.")] = None,
    cells: Annotated[str | None, option("--cells", "NAME", "The column of cell counts.")] = None,
    dimensions: Annotated[int | None, option("--dimensions", "D", "With --cells: 1, 2 or 3.")] = None,
    formal_order: Annotated[
        float | None, option("--formal-order", "P", "The scheme's order in theory. With it, two grids do.")
    ] = None,
    as_json: JsonOption = False,
    *,
    read: "ReadOptions",
) -> None:
    """Estimate the solver's error from runs on several grids.

    Gives the observed order, the extrapolated value, the grid convergence index (GCI) and the sd to pass
    to `dfk validate --numerical-sd`. Exit status: 0 estimated, 2 bad input, 3 the grids give no estimate.

    \b
    Example:
      dfk convergence grids.csv --response drag --cells cells --dimensions 2
    """
    from dfk_core.tables import read_table
    from dfk_core.validation.convergence import cell_sizes, grid_convergence

    grid = size or cells
    if not grid or (size and cells):
        raise InputError("Give either --size, for a column of cell sizes, or --cells, for one of counts.")
    if bool(cells) != (dimensions is not None):
        raise InputError("--cells needs --dimensions, and --size does not take it.")
    if grid == response:
        raise InputError(f"'{grid}' cannot be both the grid's column and the response.")
    named = [grid, response]
    table = read_table(runs, named, numeric=named, optional=["status"], options=read)
    table = table.succeeded().complete(named).ignoring_gaps(["status"])
    for message in table.notes:
        warn(message)
    try:
        sizes = table.frame[grid] if dimensions is None else cell_sizes(table.frame[grid], dimensions)
        result = grid_convergence(sizes, table.frame[response], formal_order)
    except InputError as error:
        raise InputError(f"{runs}: {error}") from None
    for message in result.warnings:
        warn(message)
    result = replace(result, warnings=[*table.notes, *result.warnings])
    verdict = "inconclusive" if result.numerical_sd is None else None
    finish({"response": response, **result.to_dict()}, result.summary(), as_json, verdict)
