"""`dfk fit` and `dfk predict`: an emulator from a table, and predictions from it."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dfk_core.errors import InputError, suggest
from flows.cli.output import JsonOption, finish, warn
from flows.cli.table_options import table_options

if TYPE_CHECKING:
    from dfk_core.design.space import FactorSpace
    from dfk_core.kriging import Emulator, Kriging
    from dfk_core.tables import ReadOptions, Table


def register(app: typer.Typer) -> None:
    app.command()(fit)
    app.command()(predict)


@table_options
def fit(
    data: Annotated[Path, typer.Argument(help="A table with one row a run. Repeated rows are replicates.")],
    response: Annotated[str, typer.Option(metavar="NAME", help="The column to emulate.")],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The model file to write.")],
    factors: Annotated[
        str, typer.Option(metavar="A,B", help="The factors' columns. By default, all the others.")
    ] = "",
    categorical: Annotated[str, typer.Option(metavar="A,B", help="Factors whose numbers are labels.")] = "",
    kernel: Annotated[
        str, typer.Option(metavar="NAME", help="gaussian, matern52, matern32 or exponential.")
    ] = "auto",
    trend: Annotated[str, typer.Option(metavar="NAME", help="constant, linear or quadratic.")] = "auto",
    transform: Annotated[str, typer.Option(metavar="NAME", help="none or log.")] = "auto",
    noise: Annotated[str, typer.Option(metavar="NAME", help="none (interpolate) or constant.")] = "auto",
    sensitivity: Annotated[bool, typer.Option("--sensitivity", help="Add Sobol indices.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the subsets that large tables are fitted on.")] = 0,
    as_json: JsonOption = False,
    *,
    read: "ReadOptions",
) -> None:
    """Fit an emulator to a table of runs.

    Columns of text are categorical factors. The kernel, trend, transform and noise are chosen from the data.

    \b
    Example:
      dfk fit runs.csv --response stress --out stress.npz
    """
    from dfk_core.design.space import FactorSpace
    from dfk_core.kriging import Emulator, Kriging

    _refuse_overwriting(out, data)
    table, names = _read_runs(data, response, _names(factors), _names(categorical), read)
    space = FactorSpace.spanning(table.frame[names])
    model = Kriging(
        kernel=kernel, trend=trend, transform=transform, noise=noise, categorical=space.categorical, seed=seed
    )
    y = table.frame[response].to_numpy(dtype=float)
    try:
        model.fit(space.encode(table.frame), y)
    except InputError as error:
        raise InputError(f"{data}: {error}") from error
    Emulator(space, response, model).save(out)

    summary, error_size = model.summary(), model.leave_one_out().rmse
    if summary["points"] < 3 * len(names):
        warn(f"{summary['points']} distinct points are few for {len(names)} factors. Aim for ten a factor.")
    result = {"model": out, "response": response, "factors": names, "cv_rmse": error_size, **summary}
    share = f" ({error_size / y.std():.1%} of the response's sd)" if y.std() else ""
    noise_size = f", sd {summary['noise_sd']:.3g}" if summary["noise_sd"] else ""
    lines = [
        f"Fitted {response} to {len(y):,} runs at {summary['points']:,} points of {', '.join(names)}.",
        "Kernel {kernel}; trend {trend}; transform {transform}; noise {noise}".format(**summary)
        + f"{noise_size}.",
        f"Leave-one-out RMSE: {error_size:.3g}{share}.",
    ]
    if sensitivity:
        result["sensitivity"], table_lines = _sensitivity(model, space, seed)
        lines += table_lines
    finish(result, "\n".join([*lines, f"Wrote {out}."]), as_json)


@table_options
def predict(
    model: Annotated[Path, typer.Argument(help="A file from `dfk fit`, or a campaign's folder.")],
    points: Annotated[Path, typer.Argument(help="A table with a column for each factor.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The table to write: .csv, .tsv, .xlsx, .parquet.")
    ],
    response: Annotated[
        str | None, typer.Option(metavar="NAME", help="One of a campaign's responses. By default, all.")
    ] = None,
    as_json: JsonOption = False,
    *,
    read: "ReadOptions",
) -> None:
    """Predict the mean response at new points.

    For a response Y, adds the columns Y_mean, Y_sd, and Y_lower and Y_upper (a 95% interval for the mean).

    \b
    Example:
      dfk predict stress.npz points.csv --out predictions.csv
    """
    import warnings

    import pandas as pd

    from dfk_core.tables import check_table_path, read_table, write_table

    check_table_path(out)
    _refuse_overwriting(out, model)
    emulators = _load(model, response)
    space = emulators[0].space
    text = [factor.name for factor in space.factors if factor.categorical]
    table = read_table(points, numeric=[n for n in space.names if n not in text], text=text, options=read)
    usable = table.complete(space.names)
    frame, notes = table.frame.copy(), list(usable.notes)
    for emulator in emulators:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                mean, sd = emulator.predict(usable.frame)
            except InputError as error:
                raise InputError(f"{points}: {error}") from error
        notes += [str(warning.message) for warning in caught]
        for name, values in {
            "mean": mean,
            "sd": sd,
            "lower": mean - 1.96 * sd,
            "upper": mean + 1.96 * sd,
        }.items():
            if (column := f"{emulator.response}_{name}") in frame:
                raise InputError(f"{points} already has a column '{column}'. Rename or remove it.")
            frame[column] = pd.Series(values, index=usable.frame.index)
    for note in notes:
        warn(note)
    write_table(frame, out)
    responses, count = [emulator.response for emulator in emulators], len(usable.frame)
    result = {"out": out, "responses": responses, "points": count, "warnings": notes}
    finish(result, f"Predicted {', '.join(responses)} at {count:,} points. Wrote {out}.", as_json)


def _names(option: str) -> list[str]:
    return list(dict.fromkeys(name.strip() for name in option.split(",") if name.strip()))


def _refuse_overwriting(out: Path, source: Path) -> None:
    if out.exists() and source.exists() and out.samefile(source):
        raise InputError(f"--out would overwrite {source}. Choose another name.")


def _read_runs(
    data: Path, response: str, factors: list[str], categorical: list[str], read: "ReadOptions"
) -> tuple["Table", list[str]]:
    """The complete rows, and the factors' names."""
    from dfk_core.design.space import MAX_FACTORS
    from dfk_core.tables import column_key, read_table

    if column_key(response) in map(column_key, [*factors, *categorical]):
        raise InputError(f"'{response}' is the response, so it cannot be a factor too.")
    factors = list(dict.fromkeys([*factors, *categorical])) if factors else []
    columns = [*factors, response] if factors else None
    table = read_table(data, columns, numeric=[response], text=categorical, options=read)
    names = factors or [str(name) for name in table.frame if name != response]
    if not 0 < len(names) <= MAX_FACTORS:
        raise InputError(
            f"{data} has {len(names)} factors beside '{response}'; 1 to {MAX_FACTORS} are needed."
        )
    for name in names:
        if name in table.mixed:
            raise InputError(table.mixed[name])
    table = table.complete([*names, response])
    for name in names:
        column = table.frame[name]
        if column.dtype.kind not in "fiub" and len(column) > 2 and column.is_unique:
            raise InputError(
                f"{data}: '{name}' has a different text in every row, so it cannot be a factor. "
                "Name the factors with --factors."
            )
    for note in table.notes:
        warn(note)
    return table, names


def _sensitivity(model: "Kriging", space: "FactorSpace", seed: int) -> tuple[dict[str, Any], list[str]]:
    from dfk_core.sensitivity import sobol_indices

    indices = vars(sobol_indices(model, seed=seed))
    rows = {name: {key: values[i] for key, values in indices.items()} for i, name in enumerate(space.names)}
    width = max(map(len, ["factor", *rows]))
    layout = (
        "{first:.3f} ({first_lower:.3f}-{first_upper:.3f})  {total:.3f} ({total_lower:.3f}-{total_upper:.3f})"
    )
    return rows, [
        "Share of the variance, with 95% intervals:",
        f"  {'factor':<{width}}  {'alone':<19}  with interactions",
        *(
            f"  {n:<{width}}  {layout.format(**rows[n])}"
            for n in sorted(rows, key=lambda n: -rows[n]["total"])
        ),
    ]


def _load(model: Path, response: str | None) -> list["Emulator"]:
    """The emulator in a model file, or those that a campaign's result lists."""
    from dfk_core.kriging import Emulator

    paths = [model]
    if model.is_dir():
        try:
            responses = json.loads((model / "result.json").read_text(encoding="utf-8"))["responses"]
            paths = [model / details["model"] for details in responses.values() if details.get("model")]
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(
                f"{model} has no readable result.json. Name a model file, or a folder that `dfk run` wrote."
            ) from error
        if not paths:
            raise InputError(f"The campaign in {model} has no emulator yet. Let `dfk run` finish a batch.")
    emulators = {emulator.response: emulator for emulator in map(Emulator.load, paths)}
    if response is not None and response not in emulators:
        raise InputError(f"{model} has no emulator of '{response}'. {suggest(response, emulators)}")
    return [emulator for name, emulator in emulators.items() if response in (None, name)]
