"""`plan`: what `dfk plan` does."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from dfk_core.design.forbidden import listed, meeting
from dfk_core.design.planner import Costs, plan_tests
from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError
from dfk_core.tables import ReadOptions
from dfk_core.tables.table import places
from flows.config.paths import CampaignSource
from flows.frames import TableLike, as_points_table, give_warnings, names_in
from flows.pilot.factors import as_number, read_factors
from flows.pilot.result import PlanResult


def plan(
    campaign: CampaignSource | FactorSpace | None = None,
    *,
    factors: Mapping[str, str | Iterable[Any]] | None = None,
    levels: int | Sequence[int] | str | None = None,
    constraints: Sequence[str] = (),
    variance: float | str | None = None,
    tests: int | None = None,
    budget: float | None = None,
    cost: float | None = None,
    cost_step: float = 0.0,
    cost_ratio: float = 1.0,
    past_budget: bool = False,
    done: TableLike | None = None,
    forbid: TableLike | None = None,
    forbid_if: Sequence[str] = (),
    read: ReadOptions | None = None,
) -> PlanResult:
    """Plan costly tests before any data exist.

    The plan lists the corners, then always the point that kriging would know least about, up to the first
    limit that is met: `variance`, `tests` or `budget`.

    Parameters
    ----------
    campaign : path, dict or FactorSpace, optional
        Gives the factors and their constraints.
    factors : dict, optional
        In place of a campaign: for each name, a list of levels or the text "LOW:HIGH:LEVELS".
    levels : int or list of int, optional
        How many levels a campaign's factors have. Alone, it makes the factors x1, x2 and so on.
    constraints : list of str
        Conditions that every test must meet, such as "sand + clay <= 1".
    variance : float, optional
        The percentage of the variance to remove. With no other limit it is 50.
    tests : int, optional
        The most tests.
    budget : float, optional
        The most to spend.
    cost, cost_step, cost_ratio : float
        The cost of the first test, and by how much or by what ratio each test costs more than the last.
    past_budget : bool
        Whether to go on past the budget, as a what-if.
    done : DataFrame, dict of columns, or path, optional
        Tests that are already done, on the grid or off it.
    forbid : DataFrame, dict of columns, or path, optional
        Points to leave out. An empty cell or a missing column stands for every level.
    forbid_if : list of str
        Leaves out the points that meet any of these conditions, in the syntax of `DataFrame.query`.
    read : ReadOptions, optional
        How to read files, where they leave something open.

    Returns
    -------
    PlanResult
        Its `table` has the tests in order, and `figure()` draws what each is worth.

    Examples
    --------
    >>> len(plan(factors={"speed": "10:50:9", "load": [0, 1, 2]}, budget=9000, cost=1200).table)
    7
    """
    if cost is None and (cost_step or cost_ratio != 1):
        raise InputError("A changing cost needs the cost of the first test (--cost).")
    notes: list[str] = []
    space, counts = read_factors(campaign, factors or {}, levels, notes)
    space = space.subject_to(constraints)
    rules = names_in(forbid_if)
    found = plan_tests(
        space,
        counts,
        share=None
        if variance is None
        else as_number(str(variance).removesuffix("%"), f"--variance {variance}"),
        tests=tests,
        budget=budget,
        costs=None if cost is None else Costs(cost, cost_step, cost_ratio),
        past_budget=past_budget,
        done=None if done is None else _done(done, space, read, notes),
        forbidden=_forbidden(forbid, rules, space, read, notes) if forbid is not None or rules else None,
    )
    notes += found.notes
    give_warnings(notes)
    return PlanResult(found, notes)


def _done(data: TableLike, space: FactorSpace, read: ReadOptions | None, notes: list[str]) -> pd.DataFrame:
    table = as_points_table(data, space, read).complete(space.names)
    path = table.path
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
    data: TableLike | None, rules: list[str], space: FactorSpace, read: ReadOptions | None, notes: list[str]
) -> Callable[[pd.DataFrame], Any]:
    def among(grid: pd.DataFrame) -> Any:
        hits = [meeting(grid, rule) for rule in rules]
        if data is not None:
            table = as_points_table(data, space, read, optional=space.names)
            path = table.path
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
