"""`dfk predict`: predictions, what-ifs and break-even values from an emulator."""

import math
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dfk_core.errors import InputError
from dfk_core.words import amount, describe_site, number
from flows.cli.factor_tables import load_emulators
from flows.cli.options import check_output
from flows.cli.output import JsonOption, finish, warn
from flows.cli.table_options import table_options

if TYPE_CHECKING:
    import pandas as pd

    from dfk_core.design.space import Factor, FactorSpace
    from dfk_core.kriging import Emulator
    from dfk_core.tables import ReadOptions


def register(app: typer.Typer) -> None:
    app.command()(predict)


@table_options
def predict(
    model: Annotated[Path, typer.Argument(help="A file from `dfk fit`, or a campaign's folder.")],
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
    --set adds Y_change, and --break-even X adds Y_break_even_X and its sd.

    \b
    Examples:
      dfk predict stress.npz points.csv --out predictions.csv
      dfk predict npv.npz --set first_cost=-10% --break-even savings
    """
    import pandas as pd

    from dfk_core.kriging.what_if import factor_named, mid_range
    from dfk_core.tables import check_table_path, write_table
    from dfk_core.tables.factors import read_points

    if points and not out:
        raise InputError(f"Name a file for the predictions at {points} with --out.")
    if target is not None and not break_even:
        raise InputError("--target goes with --break-even NAME.")
    if out:
        check_table_path(out)
        check_output(out, model, points)
    emulators = load_emulators(model, response)
    space = emulators[0].space
    changes = _changes(settings or [], space)
    free = [*changes, *([factor_named(space, break_even).name] if break_even else [])]
    frame = base = mid_range(space)
    notes: list[str] = []
    if points:
        table = read_points(points, space, read, optional=free)
        absent = {name: base[name][0] for name in free if name not in table.frame}
        usable = table.complete(name for name in space.names if name not in absent)
        frame, base, notes = table.frame.assign(**absent), usable.frame.assign(**absent), list(usable.notes)
    frame = frame.assign(**{n: _changed(factor_named(space, n), frame[n], v) for n, v in changes.items()})

    answers = {}
    for emulator in emulators:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                answers[emulator.response] = _answer(
                    emulator, frame.loc[base.index], base if changes else None, break_even, target or 0.0
                )
            except InputError as error:
                raise InputError(f"{points}: {error}" if points else str(error)) from error
        notes += dict.fromkeys(str(warning.message) for warning in caught)
        for name, values in answers[emulator.response].items():
            if (column := f"{emulator.response}_{name}") in frame:
                raise InputError(f"{points or model} already has a column '{column}'. Rename or remove it.")
            frame[column] = pd.Series(values, index=base.index)
    for note in notes:
        warn(note)

    result: dict[str, Any] = {"out": out, "responses": list(answers), "points": len(base), "warnings": notes}
    if points:
        lines = [f"Predicted {', '.join(answers)} at {len(base):,} points."]
    else:
        (row,) = frame.to_dict("records")
        result["prediction"] = row
        lines = _in_words(row, space.names, list(answers), break_even, target or 0.0)
    if out:
        write_table(frame, out)
        lines.append(f"Wrote {out}.")
    finish(result, (" " if points else "\n").join(lines), as_json)


def _changes(settings: list[str], space: "FactorSpace") -> dict[str, str]:
    from dfk_core.kriging.what_if import factor_named

    changes: dict[str, str] = {}
    for setting in settings:
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not equals or not value:
            raise InputError(f"--set {setting}: write NAME=VALUE, or a change such as NAME=+10%.")
        name = factor_named(space, name).name
        if name in changes:
            raise InputError(
                f"--set names '{name}' twice. To compare values, list them in a table of points."
            )
        changes[name] = value
    return changes


def _changed(factor: "Factor", values: "pd.Series", text: str) -> Any:
    if factor.categorical:
        level = factor.spelling(text)
        factor.encode([level])
        return level
    relative = text.endswith("%") and text.startswith(("+", "-"))
    try:
        size = float(text[:-1] if relative else text)
    except ValueError:
        size = math.nan
    if not math.isfinite(size):
        raise InputError(
            f"--set {factor.name}={text}: give a number such as 0.05, or a signed change such as +10%."
        )
    return values * (100 + size) / 100 if relative else size


def _answer(
    emulator: "Emulator", rows: "pd.DataFrame", base: "pd.DataFrame | None", factor: str | None, target: float
) -> dict[str, Any]:
    from dfk_core.kriging.what_if import break_even, factor_named

    mean, sd = emulator.predict(rows)
    columns = {"mean": mean, "sd": sd, "lower": mean - 1.96 * sd, "upper": mean + 1.96 * sd}
    if base is not None:
        columns["change"] = mean - emulator.predict(base)[0]
    if factor:
        found = break_even(emulator, rows, factor, target)
        columns |= {f"break_even_{factor}": found.value, f"break_even_{factor}_sd": found.sd}
        low, high = map(_figure, factor_named(emulator.space, factor).bounds())
        for count, what in (
            ((found.crossings == 0).sum(), "does not reach {} for {}"),
            ((found.crossings > 1).sum(), "crosses {} more than once for {}; the nearest crossing is given"),
        ):
            if count:
                where = f"In {count:,} of {len(rows):,} rows, " if len(rows) > 1 else ""
                how = what.format(_figure(target), f"{factor} from {low} to {high}")
                warnings.warn(f"{where}{emulator.response} {how}.", stacklevel=1)
    return columns


def _figure(value: float) -> str:
    return number(value, 6, grouped=True)


def _in_words(
    row: dict[str, Any], factors: list[str], responses: list[str], factor: str | None, target: float
) -> list[str]:
    lines = [f"At {describe_site({name: row[name] for name in factors}, 6)}:"]
    for name in responses:
        mean, lower, upper = (_figure(row[f"{name}_{part}"]) for part in ("mean", "lower", "upper"))
        change = (
            f", a change of {row[f'{name}_change']:+,.6g} from mid-range" if f"{name}_change" in row else ""
        )
        lines.append(f"  {name} = {mean} (95% interval {lower} to {upper}){change}.")
        if factor and math.isfinite(value := row[f"{name}_break_even_{factor}"]):
            sd = amount(row[f"{name}_break_even_{factor}_sd"], digits=2)
            lines.append(f"  {name} reaches {_figure(target)} at {factor} = {_figure(value)} (sd {sd}).")
        elif factor:
            lines.append(f"  {name} has no break-even within the range of {factor}.")
    return lines
