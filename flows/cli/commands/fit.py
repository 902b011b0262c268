"""`dfk fit`: an emulator from a table of runs."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dfk_core.errors import InputError, suggest
from dfk_core.words import amount
from flows.cli.factor_tables import aligned, bookkeeping, load_emulators
from flows.cli.options import check_output
from flows.cli.output import JsonOption, finish, warn
from flows.cli.table_options import table_options

if TYPE_CHECKING:
    import pandas as pd

    from dfk_core.design.space import FactorSpace
    from dfk_core.kriging import Emulator, Kriging
    from dfk_core.kriging.polynomial import PolynomialModel
    from dfk_core.tables import ReadOptions, Table

# The options that each method takes, besides those that all do.
_METHODS = {
    "kriging": ("kernel", "trend", "transform", "noise", "sensitivity"),
    "dual": ("trend", "covariance", "distance"),
    "regression": (),
}
_EFFECTS_SHOWN = {"main": 50, "quadratic": 5, "interaction": 10, "cubic": 5}


def register(app: typer.Typer) -> None:
    app.command()(fit)


@table_options
def fit(
    data: Annotated[Path, typer.Argument(help="A table with one row a run, or a campaign's folder.")],
    response: Annotated[str, typer.Option(metavar="NAME", help="The column to emulate.")],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The model file to write.")],
    factors: Annotated[
        str, typer.Option(metavar="A,B", help="The factors' columns. By default, all the others.")
    ] = "",
    categorical: Annotated[str, typer.Option(metavar="A,B", help="Factors whose numbers are labels.")] = "",
    method: Annotated[
        str, typer.Option(metavar="NAME", help="kriging, dual (dual kriging) or regression (stepwise).")
    ] = "kriging",
    kernel: Annotated[
        str, typer.Option(metavar="NAME", help="gaussian, matern52, matern32 or exponential.")
    ] = "auto",
    trend: Annotated[
        str,
        typer.Option(
            "--trend", "--drift", metavar="NAME", help="constant, linear, quadratic or (dual) cubic."
        ),
    ] = "auto",
    transform: Annotated[str, typer.Option(metavar="NAME", help="none or log.")] = "auto",
    noise: Annotated[str, typer.Option(metavar="NAME", help="none (interpolate) or constant.")] = "auto",
    covariance: Annotated[str, typer.Option(metavar="NAME", help="Dual: nugget, linear or cubic.")] = "auto",
    distance: Annotated[
        float | None, typer.Option(help="Dual: the distance of influence, with factors scaled to [-1, 1].")
    ] = None,
    effects: Annotated[
        bool, typer.Option("--effects", help="Rank main, quadratic and interaction effects.")
    ] = False,
    sensitivity: Annotated[bool, typer.Option("--sensitivity", help="Add Sobol indices.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the subsets that large tables are fitted on.")] = 0,
    as_json: JsonOption = False,
    *,
    read: "ReadOptions",
) -> None:
    """Fit an emulator to a table of runs.

    Columns of text are categorical factors, and repeated rows are replicates. Whatever is "auto" is chosen
    from the data.

    \b
    Examples:
      dfk fit runs.csv --response stress --out stress.npz
      dfk fit results --response npv --method dual --effects --out npv.npz
    """
    from dfk_core.design.space import FactorSpace
    from dfk_core.kriging import Emulator, Kriging
    from dfk_core.tables.writer import SUFFIXES

    check_output(out, data)
    if out.suffix.lower() in SUFFIXES:
        raise InputError(f"--out {out} names a table, but a model is written there. End it in .npz.")
    options = {"kernel": kernel, "trend": trend, "transform": transform, "noise": noise}
    given = _given(method, **options, covariance=covariance, distance=distance, sensitivity=sensitivity)
    if any((data / name).is_file() for name in ("result.json", "campaign.yaml")):
        frame, space = _campaign_runs(data, response, _names(factors), _names(categorical))
    else:
        table, names = _read_runs(data, response, _names(factors), _names(categorical), read)
        frame, space = table.frame, FactorSpace.spanning(table.frame[names])
    model: Kriging | PolynomialModel
    if method == "kriging":
        model = Kriging(**options, categorical=space.categorical, seed=seed)
    else:
        model = _polynomial_model(method, given, space)
    y = frame[response].to_numpy(dtype=float)
    try:
        model.fit(space.encode(frame), y)
    except InputError as error:
        raise InputError(f"{data}: {error}") from error
    emulator = Emulator(space, response, model)
    emulator.save(out)

    summary, names = model.summary(), space.names
    error_size = model.leave_one_out().rmse if isinstance(model, Kriging) else model.cv_rmse
    for note in [] if isinstance(model, Kriging) else model.notes:
        warn(note)
    if summary.get("grid"):
        warn("The runs lie on a grid, where the leave-one-out error is far below that between the levels.")
    if summary["points"] < 3 * len(names):
        warn(f"{summary['points']} distinct points are few for {len(names)} factors. Aim for ten a factor.")
    result = {"model": out, "method": method, "response": response, "factors": names, "cv_rmse": error_size}
    result |= summary
    share = f" ({amount(100 * error_size / y.std(), digits=2)}% of the response's sd)" if y.std() else ""
    lines = [
        f"Fitted {response} to {len(y):,} runs at {summary['points']:,} points of {', '.join(names)}.",
        _choices(method, summary),
        f"Leave-one-out RMSE: {error_size:.3g}{share}.",
    ]
    if sensitivity and isinstance(model, Kriging):
        result["sensitivity"], table_lines = _sensitivity(model, space, seed)
        lines += table_lines
    if effects:
        result["effects"], table_lines = _effects(emulator)
        lines += table_lines
    finish(result, "\n".join([*lines, f"Wrote {out}."]), as_json)


def _given(method: str, **options: Any) -> dict[str, Any]:
    """The options that were set, once it is sure that the method has them."""
    if method not in _METHODS:
        raise InputError(f"There is no method '{method}'. {suggest(method, _METHODS)}")
    given = {k: v for k, v in options.items() if v != "auto" and v is not None and v is not False}
    for name in given:
        if name not in _METHODS[method]:
            owners = " or ".join(other for other, names in _METHODS.items() if name in names)
            raise InputError(f"--{name} goes with --method {owners}, not {method}.")
    return given


def _polynomial_model(method: str, given: dict[str, Any], space: "FactorSpace") -> "PolynomialModel":
    from dfk_core.kriging.dual import DualKriging
    from dfk_core.kriging.regression import StepwiseRegression

    if method == "regression":
        return StepwiseRegression(categorical=space.categorical)
    return DualKriging(drift=given.pop("trend", "quadratic"), **given, categorical=space.categorical)


def _choices(method: str, summary: dict[str, Any]) -> str:
    if method == "regression":
        return f"Stepwise quadratic regression; terms kept: {summary['terms']}, with the constant."
    if method == "dual":
        reach = f"; distance of influence {summary['distance']:.3g}" if summary["distance"] else ""
        return "Dual kriging; drift {drift}; covariance {covariance}".format(**summary) + f"{reach}."
    size = f", sd {summary['noise_sd']:.3g}" if summary["noise_sd"] else ""
    return (
        "Kernel {kernel}; trend {trend}; transform {transform}; noise {noise}".format(**summary) + f"{size}."
    )


def _effects(emulator: "Emulator") -> tuple[list[Any], list[str]]:
    from dfk_core.kriging.effects import ranked_effects

    effects = ranked_effects(emulator)
    rows = [["kind", "term", "standardised", "coefficient"]]
    for kind, most in _EFFECTS_SHOWN.items():
        shown = [e for e in effects if e.kind == kind and (kind == "main" or abs(e.standardised) >= 5e-4)]
        for e in shown[:most]:
            size = amount(e.coefficient, digits=4)
            rows.append([kind, " x ".join(e.factors), f"{e.standardised:+.3f}", size])
    lines = ["Effects, with factors coded from -1 to 1:", *(f"  {line}" for line in aligned(rows, left=2))]
    if hidden := len(effects) - len(rows) + 1:
        lines.append(f"  --json also lists {hidden:,} smaller ones.")
    return effects, lines


def _campaign_runs(
    folder: Path, response: str, factors: list[str], categorical: list[str]
) -> tuple["pd.DataFrame", "FactorSpace"]:
    """A campaign's good design runs, and its factors."""
    import pandas as pd

    from dfk_core.design.space import FactorSpace
    from dfk_core.kriging.what_if import factor_named

    if categorical:
        raise InputError("A campaign's file says which factors are categories, so leave out --categorical.")
    space = load_emulators(folder, response)[0].space
    space = FactorSpace(tuple(factor_named(space, name) for name in factors or space.names))
    try:
        runs = pd.read_parquet(folder / "runs", columns=[*space.names, response, "purpose", "status"])
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {folder / 'runs'}. Run the campaign again to restore it.") from error
    return runs[(runs["purpose"] == "design") & (runs["status"] == "ok")], space


def _names(option: str) -> list[str]:
    return list(dict.fromkeys(name.strip() for name in option.split(",") if name.strip()))


def _read_runs(
    data: Path, response: str, factors: list[str], categorical: list[str], read: "ReadOptions"
) -> tuple["Table", list[str]]:
    """The complete rows, and the factors' names."""
    from dfk_core.design.space import MAX_FACTORS
    from dfk_core.tables import column_key, read_table
    from dfk_core.tables.table import places

    if column_key(response) in map(column_key, [*factors, *categorical]):
        raise InputError(f"'{response}' is the response, so it cannot be a factor too.")
    factors = list(dict.fromkeys([*factors, *categorical])) if factors else []
    status = [] if "status" in map(column_key, [*factors, *categorical, response]) else ["status"]
    columns = [*factors, response, *status] if factors else None
    table = read_table(data, columns, numeric=[response], text=categorical, optional=status, options=read)
    if status and (good := table.succeeded()) is not table:
        table = replace(good, frame=good.frame.drop(columns=status))
    names = factors or [str(name) for name in table.frame if name != response]
    if records := [] if factors else [n for n in bookkeeping(names) if n not in categorical]:
        warn(f"{data}: left out {', '.join(map(repr, records))}. To use one, name it in --factors.")
        names = [name for name in names if name not in records]
    if not 0 < len(names) <= MAX_FACTORS:
        raise InputError(
            f"{data} has {len(names)} factors beside '{response}'; 1 to {MAX_FACTORS} are needed."
        )
    for name in names:
        if name in table.mixed:
            raise InputError(table.mixed[name])
    # A remark that is the same in every row explains nothing, and `dfk predict` would ask for it.
    idle = [] if factors else [name for name in names if table.frame[name].nunique() < 2]
    if idle and len(idle) < len(names):
        warn(f"{data}: left out {', '.join(map(repr, idle))}, with no two values that differ.")
        names = [name for name in names if name not in idle]
    table = table.ignoring_gaps(set(table.frame) - {*names, response}).complete([*names, response])
    for name in names:
        column = table.frame[name]
        if column.dtype.kind == "f" and (lines := column.index[column.abs() == math.inf].tolist()):
            where = places(str(column.index.name), lines)
            raise InputError(f"{data}, {where}: '{name}' is infinite. Correct it, or leave the cell empty.")
        if column.dtype.kind not in "fiub" and len(column) > 2 and column.is_unique:
            raise InputError(
                f"{data}: '{name}' has a different text in every row, so it cannot be a factor. "
                "Name the factors with --factors."
            )
        if not factors and len(names) > 1 and len(column) > 4 and _numbers_the_rows(column):
            warn(f"{data}: '{name}' counts the rows. If it is no factor, name the factors with --factors.")
    for note in table.notes:
        warn(note)
    return table, names


def _numbers_the_rows(column: "pd.Series") -> bool:
    return column.dtype.kind == "f" and column.iloc[0] in (0, 1) and bool(column.diff().iloc[1:].eq(1).all())


def _sensitivity(model: "Kriging", space: "FactorSpace", seed: int) -> tuple[dict[str, Any], list[str]]:
    from dfk_core.sensitivity import sobol_indices

    indices = vars(sobol_indices(model, snap=space.snap, seed=seed))
    rows = {name: {key: values[i] for key, values in indices.items()} for i, name in enumerate(space.names)}
    table = [["factor", "alone", "with interactions"]]
    for name in sorted(rows, key=lambda name: -rows[name]["total"]):
        cells = [[rows[name][kind + end] for end in ("", "_lower", "_upper")] for kind in ("first", "total")]
        table.append([name, *("{:.3f} ({:.3f}-{:.3f})".format(*cell) for cell in cells)])
    return rows, ["Share of the variance, with 95% intervals:", *(f"  {line}" for line in aligned(table, 3))]
