"""A plan of tests as a table, in words, as JSON and as a picture."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from dfk_core.design.planner import Milestone, Plan
from dfk_core.notebook import summary_html
from dfk_core.plain import plain
from dfk_core.words import aligned, column_key, counted, number, numbers_apart

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_SHOWN = 100
_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "variance": ("variance", "{:.3f}".format),
    "share_removed": ("removed", "{:.1f}%".format),
    "cost": ("cost", lambda value: _money(value)),
    "budget_left": ("budget left", lambda value: _money(value)),
}


@dataclass(frozen=True, eq=False)
class PlanResult:
    """What `plan` returns. In Jupyter it shows its summary and its picture.

    Attributes
    ----------
    details : Plan
        The tests, the figures of each step, and the sizes that are advised.
    warnings : list of str
        The warnings that were given.
    """

    details: Plan = field(repr=False)
    warnings: list[str]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each test, in order, with its factors and its figures."""
        # A factor may itself be called "cost" or "test".
        taken = {column_key(name) for name in self.details.points}
        steps = self.details.steps.rename(
            columns=lambda name: f"{name}_in_plan" if column_key(name) in taken else name
        )
        return steps.iloc[:, :1].join(self.details.points).join(steps.iloc[:, 1:])

    def figure(self) -> "Figure":
        """What each further test is worth, as a new Matplotlib figure."""
        from flows.pilot.picture import draw_plan

        return draw_plan(self.details)

    def to_dict(self) -> dict[str, Any]:
        """What `dfk plan --json` prints."""
        found = plain(self.details)
        for key in ("variances", "shares", "notes"):
            del found[key]
        return {
            "factors": list(self.details.points),
            "size": self.details.size,
            **found,
            "warnings": self.warnings,
        }

    def summary(self) -> str:
        """What `dfk plan` prints."""
        return "\n".join(_in_words(self.details))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from flows.report.style import inline_png

        return summary_html("\n".join([self.summary(), *self.warnings])) + inline_png(self.figure())


def _money(value: float) -> str:
    return f"{value:,.2f}".removesuffix(".00") if 1 <= abs(value) < 1e15 else number(value, 6)


def _in_words(plan: Plan) -> list[str]:
    if not plan.size:
        return advice(plan)
    lines = aligned(rows_in_words(plan, _ROWS_SHOWN))
    if plan.size > _ROWS_SHOWN:
        lines.append(f"... and {plan.size - _ROWS_SHOWN:,} more; --out FILE lists them all.")
    return [*lines, "", *advice(plan)]


def rows_in_words(plan: Plan, most: int) -> list[list[str]]:
    """A header, and then the first `most` tests with their figures rounded for reading."""
    shown = [name for name in _COLUMNS if name in plan.steps]
    rows = [["test", *plan.points, *(_COLUMNS[name][0] for name in shown)]]
    columns = [numbers_apart(column.tolist(), 6) for _, column in plan.points.head(most).items()]
    for i, point in enumerate(zip(*columns, strict=True)):
        figures = [_COLUMNS[name][1](plan.steps[name][i]) for name in shown]
        rows.append([str(i + 1), *point, *figures])
    return rows


def advice(plan: Plan) -> list[str]:
    """What the plan achieves, and which other sizes are worth a thought."""
    about = "" if plan.exact else "about "

    def price(stage: Milestone) -> str:
        cost = "" if stage.cost is None else f", costing {_money(stage.cost)}"
        return counted(stage.size, "test") + cost

    lines = []
    if plan.size:
        last = plan.steps.iloc[-1]
        cost = f", for {_money(last['total_cost'])}" if "total_cost" in last else ""
        lines.append(
            f"Plan: {plan.size:,} of {plan.candidates:,} points{cost}. It removes {about}"
            f"{last['share_removed']:.3g}% of the variance that the corners leave."
        )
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
