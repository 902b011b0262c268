"""`dfk plan`: how many tests to run and where, before any data exist."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dfk_core.errors import InputError
from dfk_core.words import aligned, counted, number, numbers_apart
from flows.cli.options import check_output, option
from flows.cli.output import JsonOption, finish, warn
from flows.cli.table_options import table_options

if TYPE_CHECKING:
    import pandas as pd

    from dfk_core.design.planner import Milestone, Plan
    from dfk_core.design.space import Factor, FactorSpace
    from dfk_core.tables import ReadOptions

_ROWS_SHOWN = 100
_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "variance": ("variance", "{:.3f}".format),
    "share_removed": ("removed", "{:.1f}%".format),
    "cost": ("cost", lambda value: _money(value)),
    "budget_left": ("budget left", lambda value: _money(value)),
}


def register(app: typer.Typer) -> None:
    app.command()(plan)


@table_options
def plan(
    campaign: Annotated[Path | None, typer.Argument(help="A campaign file, for its factors.")] = None,
    levels: Annotated[
        str | None, option("--levels", "5,5", "How many levels each factor has. Alone, it makes x1, x2...")
    ] = None,
    factor: Annotated[
        list[str] | None, option("--factor", "SPEC", "NAME=LOW:HIGH:LEVELS or NAME=A,B,C. Repeatable.")
    ] = None,
    variance: Annotated[
        str | None, option("--variance", "PERCENT", "Stop at this share of the variance; 50 by default.")
    ] = None,
    tests: Annotated[int | None, option("--tests", "N", "Stop at this many tests.")] = None,
    budget: Annotated[float | None, option("--budget", "AMOUNT", "Stop when this is spent.")] = None,
    cost: Annotated[float | None, option("--cost", "AMOUNT", "The cost of the first test.")] = None,
    cost_step: Annotated[float, option("--cost-step", "AMOUNT", "Each test costs this much more.")] = 0.0,
    cost_ratio: Annotated[float, option("--cost-ratio", "R", "Each test costs R times the last.")] = 1.0,
    past_budget: Annotated[bool, typer.Option("--past-budget", help="Go on past it, as a what-if.")] = False,
    done: Annotated[Path | None, option("--done", "FILE", "A table of tests that are already done.")] = None,
    forbid: Annotated[Path | None, option("--forbid", "FILE", "A table of points to leave out.")] = None,
    forbid_if: Annotated[
        list[str] | None, option("--forbid-if", "RULE", 'Leave out points where, say, "x1 + x2 > 8".')
    ] = None,
    out: Annotated[Path | None, option("--out", "FILE", "Write the tests: .csv, .xlsx...")] = None,
    plot: Annotated[Path | None, option("--plot", "FILE", "Draw the curve: .png, .svg or .pdf.")] = None,
    as_json: JsonOption = False,
    *,
    read: "ReadOptions",
) -> None:
    """Plan costly tests before any data exist.

    Lists the corners, then always the point that kriging would know least about, up to the first limit.

    \b
    Examples:
      dfk plan --levels 5,5 --variance 66
      dfk plan --factor speed=10:50:9 --factor load=0:2:5 --budget 20000 --cost 1200
    """
    from dfk_core.design.planner import Costs, plan_tests
    from dfk_core.tables import check_table_path, column_key, write_table

    if out:
        check_table_path(out)
        check_output(out, done, forbid)
    if plot:
        from flows.report.style import check_figure_path

        check_figure_path(plot)
        check_output(plot)
    if cost is None and (cost_step or cost_ratio != 1):
        raise InputError("A changing cost needs the cost of the first test (--cost).")
    space, counts = _factors(campaign, factor or [], levels)
    notes: list[str] = []
    found = plan_tests(
        space,
        counts,
        share=None if variance is None else _number(variance.removesuffix("%"), f"--variance {variance}"),
        tests=tests,
        budget=budget,
        costs=None if cost is None else Costs(cost, cost_step, cost_ratio),
        past_budget=past_budget,
        done=_done(done, space, read, notes) if done else None,
        forbidden=_forbidden(forbid, forbid_if or [], space, read, notes) if forbid or forbid_if else None,
    )
    notes += found.notes
    for note in notes:
        warn(note)
    lines = _in_words(found)
    if out:
        # A factor may itself be called "cost" or "test".
        taken = {column_key(name) for name in space.names}
        steps = found.steps.rename(
            columns=lambda name: f"{name}_in_plan" if column_key(name) in taken else name
        )
        write_table(steps.iloc[:, :1].join(found.points).join(steps.iloc[:, 1:]), out)
    if plot:
        from flows.plan_picture import draw_plan
        from flows.report.style import save_figure

        save_figure(draw_plan(found), plot)
    lines += [f"Wrote {path}." for path in (out, plot) if path]
    keys = (
        "size",
        "points",
        "steps",
        "candidates",
        "corners",
        "within_budget",
        "smooth",
        "rough",
        "next_drop",
    )
    result = {key: getattr(found, key) for key in (*keys, "exact")}
    finish({"factors": space.names, **result, "warnings": notes}, "\n".join(lines), as_json)


def _factors(
    campaign: Path | None, specs: list[str], levels: str | None
) -> tuple["FactorSpace", int | list[int] | None]:
    from dfk_core.design.space import MAX_FACTORS, Factor, FactorSpace

    counts = None if levels is None else [_count(part, f"--levels {levels}") for part in levels.split(",")]
    if specs and (campaign or counts):
        raise InputError(
            "--factor gives a factor with its levels, so it cannot go with a campaign or --levels."
        )
    if campaign:
        from flows.config.campaign_file import load_campaign

        return load_campaign(campaign).space, counts[0] if counts and len(counts) == 1 else counts
    if specs:
        factors, counts = map(list, zip(*map(_factor, specs), strict=True))
    elif counts:
        factors = [Factor(f"x{i}", 1, count, integer=True) for i, count in enumerate(counts, 1)]
    else:
        raise InputError("Give a campaign file, --levels (such as 5,5) or --factor (such as speed=10:50:5).")
    space = FactorSpace(tuple(factors))
    if len(space) > MAX_FACTORS:
        raise InputError(f"There are {len(space)} factors, and the limit is {MAX_FACTORS}.")
    if twice := [name for name in space.names if space.names.count(name) > 1]:
        raise InputError(f"--factor names '{twice[0]}' twice.")
    return space, counts


def _factor(spec: str) -> tuple["Factor", int]:
    from dfk_core.design.space import Factor
    from dfk_core.tables.cells import is_number

    name, _, text = (part.strip() for part in spec.partition("="))
    where, parts = f"--factor {spec}", [part.strip() for part in text.split("," if "," in text else ":")]
    if name and "," in text:
        values: list[Any] = parts
        try:
            values = [_number(part, where) for part in parts]
        except InputError:
            if any(part.count(":") for part in parts) and text.count(":") == 2:
                raise InputError(f"{where}: write a range's decimals with a point.") from None
            if any(map(is_number, parts)):
                warn(f"{where}: not every level is a number, so all are categories, with no order.")
        if len(set(values)) < len(values) or "" in values:
            raise InputError(f"{where}: a level is empty or is listed twice.")
        return Factor(name, levels=tuple(values)), len(values)
    if not name or len(parts) != 3:
        raise InputError(f"{where}: write NAME=LOW:HIGH:LEVELS, such as speed=10:50:5, or NAME=A,B,C.")
    low, high = _number(parts[0], where), _number(parts[1], where)
    if low >= high:
        raise InputError(f"{where}: the low end must be below the high end.")
    return Factor(name, low, high), _count(parts[2], where)


def _number(text: str, where: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{where}: '{text}' is not a number.")


def _count(text: str, where: str) -> int:
    if (count := _number(text, where)) % 1:
        raise InputError(f"{where}: a count of levels is a whole number, not {text}.")
    return int(count)


def _done(path: Path, space: "FactorSpace", read: "ReadOptions", notes: list[str]) -> "pd.DataFrame":
    from dfk_core.tables.factors import read_points

    table = read_points(path, space, read).complete(space.names)
    notes += table.notes
    try:
        unit = space.encode(table.frame)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    for name, outside in zip(space.names, (abs(unit - 0.5) > 0.5 + 1e-6).sum(axis=0), strict=True):
        if outside:
            notes.append(
                f"{path}: '{name}' is outside its range in {outside} of {len(unit)} rows. Check its unit."
            )
    return table.frame


def _forbidden(
    path: Path | None, rules: list[str], space: "FactorSpace", read: "ReadOptions", notes: list[str]
) -> Callable[["pd.DataFrame"], Any]:
    from dfk_core.design.forbidden import listed, meeting
    from dfk_core.tables.factors import read_points
    from dfk_core.tables.table import places

    def among(grid: "pd.DataFrame") -> Any:
        hits = [meeting(grid, rule) for rule in rules]
        if path:
            table = read_points(path, space, read, optional=space.names)
            # Here an empty cell is no fault: it stands for every level.
            notes.extend(table.ignoring_gaps(space.names).notes)
            named = [name for name in space.names if name in table.frame]
            if not named:
                raise InputError(f"{path} has no column for any of the factors {', '.join(space.names)}.")
            if len(named) < len(space):
                absent = ", ".join(name for name in space.names if name not in named)
                notes.append(f"{path} has no column for {absent}, so its rows hold at every level there.")
            hit, off_grid = listed(grid, table.frame[named])
            if off_grid:
                where = places(str(table.frame.index.name), off_grid)
                notes.append(f"{path}, {where}: not on the grid, so nothing is left out for that.")
            hits.append(hit)
        return sum(hits) > 0

    return among


def _money(value: float) -> str:
    return f"{value:,.2f}".removesuffix(".00") if 1 <= abs(value) < 1e15 else number(value, 6)


def _in_words(plan: "Plan") -> list[str]:
    about = "" if plan.exact else "about "

    def price(stage: "Milestone") -> str:
        cost = "" if stage.cost is None else f", costing {_money(stage.cost)}"
        return counted(stage.size, "test") + cost

    lines = []
    if plan.size:
        shown = [name for name in _COLUMNS if name in plan.steps]
        rows = [["test", *plan.points, *(_COLUMNS[name][0] for name in shown)]]
        columns = [numbers_apart(column.tolist(), 6) for _, column in plan.points.head(_ROWS_SHOWN).items()]
        for i, point in enumerate(zip(*columns, strict=True)):
            figures = [_COLUMNS[name][1](plan.steps[name][i]) for name in shown]
            rows.append([str(i + 1), *point, *figures])
        lines = aligned(rows)
        if plan.size > _ROWS_SHOWN:
            lines.append(f"... and {plan.size - _ROWS_SHOWN:,} more; --out FILE lists them all.")
        last = plan.steps.iloc[-1]
        cost = f", for {_money(last['total_cost'])}" if "total_cost" in last else ""
        lines += [
            "",
            f"Plan: {plan.size:,} of {plan.candidates:,} points{cost}. It removes {about}"
            f"{last['share_removed']:.3g}% of the variance that the corners leave.",
        ]
    if plan.within_budget is not None and plan.within_budget < plan.size:
        lines.append(f"The budget pays for the first {plan.within_budget:,}; the rest are a what-if.")
    lines.append(f"For a smooth response (50%): {about}{price(plan.smooth)}.")
    lines.append(f"For a rough or noisy one (66%): {about}{price(plan.rough)}.")
    if plan.smooth.size > 30 * plan.points.shape[1]:
        lines.append("Those sizes grow with the grid. A smooth response often needs only ten tests a factor.")
    if drop := plan.next_drop:
        lines.append(f"Next worthwhile size: {price(drop)} ({drop.share:.3g}%). After it the variance drops.")
    elif plan.size < len(plan.variances):
        lines.append(
            "The variance takes no sharp drop soon after this: each further test is worth about the same."
        )
    return lines
