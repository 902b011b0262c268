"""`dfk predict`: predictions, what-ifs and break-even values from an emulator."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dfk_core.errors import InputError
from flows.cli.options import check_output
from flows.cli.output import JsonOption, finish, showing_warnings
from flows.cli.table_options import table_options

if TYPE_CHECKING:
    from dfk_core.tables import ReadOptions


def register(app: typer.Typer) -> None:
    app.command()(predict)


@table_options
def predict(
    model: Annotated[
        Path, typer.Argument(help="A file from `dfk fit` or `dfk calibrate`, or a campaign's folder.")
    ],
    points: Annotated[
        Path | None, typer.Argument(help="A table with a column for each factor. By default, mid-range.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The table to write: .csv, .tsv, .xlsx, .parquet.")
    ] = None,
    response: Annotated[
        str | None, typer.Option(metavar="NAME", help="One of a campaign's responses. By default, all.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="What if a factor had this value, or +10%? Repeatable."
        ),
    ] = None,
    break_even: Annotated[
        str | None, typer.Option(metavar="NAME", help="Find this factor's value that meets the target.")
    ] = None,
    target: Annotated[float | None, typer.Option(help="The response that breaks even. By default 0.")] = None,
    as_json: JsonOption = False,
    *,
    read: "ReadOptions",
) -> None:
    """Predict the mean response, ask what if, or find a break-even value.

    For a response Y, adds the columns Y_mean, Y_sd, and Y_lower and Y_upper (a 95% interval for the mean).
    --set adds Y_change, and --break-even X adds Y_break_even_X and its sd. For a calibrated model, the
    interval includes the parameters' uncertainty, and Y_corrected_mean and so on add the discrepancy.

    A curve is predicted at the points' column for its index, or at the value given with --set, or else whole.

    \b
    Examples:
      dfk predict stress.npz points.csv --out predictions.csv
      dfk predict npv.npz --set first_cost=-10% --break-even savings
      dfk predict temperature.npz --set power=80 --set time=600
    """
    from dfk_core.tables import check_table_path, write_table
    from flows.emulators.predict import parse_changes, predict

    if points and not out:
        raise InputError(f"Name a file for the predictions at {points} with --out.")
    if out:
        check_table_path(out)
        check_output(out, model, points)
    with showing_warnings():
        prediction = predict(
            model,
            points,
            response=response,
            changes=parse_changes(settings or []),
            break_even=break_even,
            target=target,
            read=read,
        )
    lines = [prediction.summary()]
    if out:
        write_table(prediction.table, out)
        lines.append(f"Wrote {out}.")
    finish({"out": out, **prediction.to_dict()}, (" " if points else "\n").join(lines), as_json)
