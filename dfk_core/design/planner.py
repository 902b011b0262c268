"""How many tests to run and where, before any data exist, under a budget (Barnes 2012, 5.2 and 6.2)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dfk_core.design.costs import Costs
from dfk_core.design.grid import LevelGrid
from dfk_core.design.pilot import EXACT_CANDIDATES, PilotOrder
from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array

__all__ = ["Costs", "Milestone", "Plan", "plan_tests"]

MAX_CANDIDATES = 1_000_000
MAX_TESTS = 5000
# Tests times candidates: 1.6 GB of Cholesky rows.
MAX_CELLS = 200_000_000
SMOOTH_SHARE, ROUGH_SHARE = 50.0, 66.0


@dataclass(frozen=True)
class Milestone:
    """A size of plan that is worth considering.

    Attributes
    ----------
    size : int
        The number of new tests.
    share : float
        The percentage of the variance that they remove.
    cost : float or None
        Their total cost.
    """

    size: int
    share: float
    cost: float | None


@dataclass(frozen=True)
class Plan:
    """Tests in the order in which they should be done.

    Attributes
    ----------
    points : DataFrame
        The factors' values in each test.
    steps : DataFrame
        A row of figures for each test.
    candidates : int
        How many points there were to choose from.
    corners : int
        How many of the tests are corners.
    within_budget : int or None
        How many of the tests the budget pays for.
    smooth, rough : Milestone
        Barnes's advice for a smooth response, and for a rough or noisy one.
    next_drop : Milestone or None
        The last test before the variance next falls sharply.
    variances, shares : ndarray
        Each test's kriging variance, and the percentage removed so far. They go on past the plan's end.
    exact : bool
        False on a large grid, where the shares rest on an estimate of the total variance.
    notes : tuple of str
        Warnings for the user.
    """

    points: pd.DataFrame
    steps: pd.DataFrame
    candidates: int
    corners: int
    within_budget: int | None
    smooth: Milestone
    rough: Milestone
    next_drop: Milestone | None
    variances: Array
    shares: Array
    exact: bool
    notes: tuple[str, ...]

    @property
    def size(self) -> int:
        return len(self.points)


def plan_tests(
    space: FactorSpace,
    levels: int | Sequence[int] | None = None,
    *,
    share: float | None = None,
    tests: int | None = None,
    budget: float | None = None,
    costs: Costs | None = None,
    past_budget: bool = False,
    done: pd.DataFrame | None = None,
    forbidden: Callable[[pd.DataFrame], ArrayLike] | None = None,
) -> Plan:
    """Order the grid's points, and cut at a `share` (percent), a number of `tests` or the `budget`.

    The first limit to be met applies; with none, the share is 50.

    Parameters
    ----------
    space : FactorSpace
        The factors. Points that break its constraints are left out.
    levels : int or list of int, optional
        How many levels every factor has, or each. Listed levels are kept as they are.
    share : float, optional
        The percentage of the variance to remove.
    tests : int, optional
        The most tests.
    budget : float, optional
        The most to spend, at `costs`.
    costs : Costs, optional
        What the tests cost.
    past_budget : bool
        Whether to list the tests beyond the budget too.
    done : DataFrame, optional
        Earlier tests, on the grid or off it, with a column for each factor.
    forbidden : callable, optional
        Takes a DataFrame of points, and returns True for each row that cannot be run.

    Returns
    -------
    Plan
    """
    _check(share, tests, budget, costs, past_budget)
    if not space:
        raise InputError("A plan needs at least one factor. With none, all tests are repeats of one point.")
    grid = LevelGrid.over(space, levels)
    if grid.size > MAX_CANDIDATES:
        raise InputError(
            f"The grid of {' x '.join(map(str, grid.shape))} levels has {grid.size:,} points, and the "
            f"limit is {MAX_CANDIDATES:,}. Use fewer levels or factors, or sFFLHD, which needs no grid."
        )
    nodes = grid.nodes()
    if forbidden:
        nodes = nodes[~np.asarray(forbidden(grid.table(nodes)), dtype=bool)]
    if space.constraints:
        nodes = nodes[space.allows(grid.table(nodes))]
    if not len(nodes):
        raise InputError(f"All {grid.size:,} points of the grid are forbidden.")
    earlier = grid.locate(grid.table(nodes[:0]) if done is None else done.drop_duplicates(space.names))
    capacity = min(len(nodes), min(MAX_TESTS, MAX_CELLS // (len(nodes) + len(earlier))) - len(earlier))
    if capacity < 1:
        raise _too_many(f"{len(earlier):,} tests are already done", capacity + len(earlier), len(nodes))

    affordable = costs.affordable(budget, len(nodes)) if costs and budget is not None else None
    if share is None and tests is None and budget is None:
        share = SMOOTH_SHARE
    paid_for = min((n for n in (tests, affordable) if n is not None), default=None)
    exact = len(nodes) <= min(EXACT_CANDIDATES, capacity)
    most = tests if past_budget else paid_for
    if affordable and most is None and share is None:
        most = len(nodes) if exact else max(min(2 * affordable, capacity), affordable)
    if share is None and most is not None and min(most, len(nodes)) > capacity:
        raise _too_many(f"The plan would have {most:,} tests", capacity, len(nodes))
    if paid_for is None and (corners := int(grid.is_corner(nodes).sum())) > capacity:
        raise _too_many(f"The corners alone are {corners:,} tests", capacity, len(nodes))

    order = PilotOrder(grid, nodes, earlier, paid_for, capacity)
    size, shares = _follow(order, share, most or len(nodes), len(nodes), capacity, exact)
    within_budget = None if affordable is None else min(affordable, size)
    variances = order.variances

    def milestone(count: int) -> Milestone:
        return Milestone(
            count, float(shares[count]), float(costs.running_total(count)[-1:].sum()) if costs else None
        )

    steps = pd.DataFrame(
        {
            "test": np.arange(1, size + 1),
            "variance": variances[:size],
            "mean_variance_left": order.mean_variances[:size],
            "share_removed": shares[1 : size + 1],
        }
    )
    if costs:
        steps = steps.assign(cost=costs.each(size), total_cost=costs.running_total(size))
    if budget is not None:
        left = budget - steps["total_cost"]
        steps["budget_left"] = left.mask(left.abs() < 1e-12 * budget, 0.0)
    last_corner = order.corners_wanted - 1 if order.corners_wanted < len(variances) else 0
    drop = _next_drop(
        variances, max(size if within_budget is None else within_budget, order.corners, last_corner)
    )
    return Plan(
        points=grid.table(order.nodes[:size]),
        steps=steps,
        candidates=len(nodes),
        corners=min(order.corners, size),
        within_budget=within_budget,
        smooth=milestone(_reaching(shares, SMOOTH_SHARE, order.corners)),
        rough=milestone(_reaching(shares, ROUGH_SHARE, order.corners)),
        next_drop=None if drop is None else milestone(drop),
        variances=variances,
        shares=shares[1 : len(variances) + 1],
        exact=len(shares) == len(variances) + 1,
        notes=tuple(
            _notes(
                order, size, shares, share, grid.size - len(nodes) if forbidden or space.constraints else None
            )
        ),
    )


def _check(
    share: float | None, tests: int | None, budget: float | None, costs: Costs | None, past_budget: bool
) -> None:
    if share is not None and not 0 < share <= 100:
        raise InputError(
            f"The share of variance to remove is a percentage above 0 and up to 100, not {share:g}."
        )
    if tests is not None and tests < 1:
        raise InputError(f"A plan needs at least 1 test, not {tests}.")
    if budget is not None and costs is None:
        raise InputError("A budget needs the cost of a test (--cost).")
    if budget is not None and not np.isfinite(budget):
        raise InputError(f"The budget must be a number, not {budget:g}.")
    if past_budget and budget is None:
        raise InputError("There is no budget to go past (--budget).")


def _follow(
    order: PilotOrder, share: float | None, most: int, candidates: int, capacity: int, exact: bool
) -> tuple[int, Array]:
    """Extend the order far enough; return the plan's size and the shares."""
    if exact:
        order.extend(candidates)
    elif share is None:
        order.extend(_look_ahead(most))
    else:
        order.extend(1)
    shares = order.shares()
    while True:
        size = min(most, len(shares) - 1 if share is None else _reaching(shares, share, order.corners))
        if size > capacity:
            raise _too_many(
                f"Removing {share:g}% of the variance takes about {size:,} tests", capacity, candidates
            )
        if size <= len(order):
            return size, shares
        order.extend(_look_ahead(size))
        shares = order.shares()


def _look_ahead(size: int) -> int:
    return size + max(size // 4, 32)


def _reaching(shares: Array, share: float, corners: int) -> int:
    return max(int(np.searchsorted(shares, share - 1e-9)), corners)


def _next_drop(variances: Array, size: int) -> int | None:
    """The size past `size` at which the variance first drops sharply, as the curve goes in that stretch."""
    ahead = variances[size : size + max(size, 16) + 1]
    drops = 1 - ahead[1:] / ahead[:-1]
    if not len(drops) or drops.max() < 0.02:
        return None
    return size + 1 + int((drops >= drops.max() / 2).argmax())


def _too_many(cause: str, capacity: int, candidates: int) -> InputError:
    return InputError(
        f"{cause}, and the limit among {candidates:,} candidates is {capacity:,}. "
        "Use fewer levels, or give a smaller budget (--budget and --cost) or number of tests (--tests)."
    )


def _notes(
    order: PilotOrder, size: int, shares: Array, share: float | None, forbidden: int | None
) -> list[str]:
    notes = []
    if order.corners_wanted:
        notes.append(
            f"The {order.corners_wanted:,} corners alone are more tests than the plan allows. It takes "
            f"{order.corners:,} of them, well spread, and spends anything left on the centre and on points "
            "between the corners. Predictions near the other corners will be extrapolations."
        )
    if not size:
        notes.append(f"The tests already done remove {shares[0]:.0f}% of the variance, so none is added.")
    elif share is not None and shares[size] < share - 1e-9:
        notes.append(
            f"The plan ends at {shares[size]:.3g}% of the variance, short of the {share:g}% asked for."
        )
    if share is not None and share < 1:
        notes.append(f"The share is a percentage: {share:g} means {share:g}%, not {100 * share:g}%.")
    if forbidden == 0:
        notes.append("No point of the grid is among the forbidden ones.")
    return notes
