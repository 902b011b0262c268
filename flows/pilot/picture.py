"""The curve of a test plan: what each further test is worth."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dfk_core.design.planner import Plan
from flows.report.style import BLUE, GREEN, MUTED, ORANGE, RED, figure_style


@figure_style()
def draw_plan(plan: Plan) -> Figure:
    """Each test's variance above, and the share removed below, going on past the plan in grey."""
    shown = min(len(plan.variances), max(2 * plan.size, 25, min(plan.rough.size + 5, 4 * plan.size)))
    tests = np.arange(1, shown + 1)
    figure = Figure(figsize=(7, 5.2))
    top, bottom = figure.subplots(2, 1, sharex=True)
    marker = "o" if shown <= 130 else ""
    for axes, values in ((top, plan.variances[:shown]), (bottom, plan.shares[:shown])):
        axes.plot(
            tests, values, color=MUTED, marker=marker, markerfacecolor="white", lw=0.8, label="further tests"
        )
        axes.plot(
            tests[: plan.size], values[: plan.size], color=BLUE, marker=marker, label=f"plan ({plan.size:,})"
        )
        if plan.corners:
            axes.axvspan(0.5, plan.corners + 0.5, color=MUTED, alpha=0.1, linewidth=0, label="corners")
        if plan.within_budget is not None and (plan.steps["budget_left"].lt(0).any() or _spent(plan)):
            axes.axvline(plan.within_budget + 0.5, color=RED, linestyle="--", lw=1, label="end of the budget")
        if plan.next_drop and plan.next_drop.size <= shown:
            size = plan.next_drop.size
            axes.plot(
                size, values[size - 1], "D", color=ORANGE, ms=7, label=f"next worthwhile size ({size:,})"
            )
        axes.grid(axis="y")
    advice = {"smooth": plan.smooth, "rough": plan.rough}
    for name, stage in ({"smooth or rough": plan.rough} if plan.smooth == plan.rough else advice).items():
        if 0 < stage.size <= shown:
            place = stage.size, stage.share
            bottom.plot(*place, "s", color=GREEN, markerfacecolor="none", markersize=9)
            bottom.annotate(
                f"{name}: {stage.size:,}", place, (-8, 7), textcoords="offset points", ha="right", color=GREEN
            )
    top.set(title="Kriging variance at each test's point, just before it is run", ylabel="variance (sill 1)")
    top.set_ylim(bottom=0)
    top.legend(loc="upper right", ncols=2, frameon=True, edgecolor="none")
    estimated = "" if plan.exact else " (estimated)"
    bottom.set(title=f"Share of the variance removed{estimated}", xlabel="tests", ylabel="percent")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _spent(plan: Plan) -> bool:
    """Whether what is left would not pay for the last test again."""
    return plan.size > 0 and bool(plan.steps["budget_left"].iloc[-1] < plan.steps["cost"].iloc[-1])
