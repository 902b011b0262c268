"""`dfk plan`: how many tests to run and where, before any data exist."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dfk_core.files import check_output
from flows.cli.options import option
from flows.cli.output import JsonOption, finish, showing_warnings
from flows.cli.table_options import table_options

if TYPE_CHECKING:
    from dfk_core.tables import ReadOptions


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
    constraints: Annotated[
        list[str] | None, option("--constraint", "CONDITION", 'Keep to points where, say, "x1 + x2 <= 8".')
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
    from dfk_core.tables import check_table_path, write_table
    from flows.pilot.factors import parse_factors
    from flows.pilot.plan import plan

    if out:
        check_table_path(out)
        check_output(out, done, forbid)
    if plot:
        from flows.report.style import check_figure_path, save_figure

        check_figure_path(plot)
        check_output(plot)
    with showing_warnings():
        result = plan(
            campaign,
            factors=parse_factors(factor or []),
            levels=levels,
            constraints=constraints or [],
            variance=variance,
            tests=tests,
            budget=budget,
            cost=cost,
            cost_step=cost_step,
            cost_ratio=cost_ratio,
            past_budget=past_budget,
            done=done,
            forbid=forbid,
            forbid_if=forbid_if or [],
            read=read,
        )
    if out:
        write_table(result.table, out)
    if plot:
        save_figure(result.figure(), plot)
    lines = [result.summary(), *(f"Wrote {path}." for path in (out, plot) if path)]
    finish(result.to_dict(), "\n".join(lines), as_json)
