"""Plots of how two things differ: measurements and the model, or two versions of the model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flows.report.axes import (
    GUIDE,
    MOST_PANELS,
    Scales,
    dots,
    few_ticks,
    floats,
    is_categorical,
    label_rows,
    legend,
    parity,
    room,
    row_of,
    some,
    spans_decades,
)
from flows.report.page import Result
from flows.report.style import BLUE, GREEN, INK, MUTED, ORANGE, RED, label, plain_log_ticks

TESTS = {"rank_ks": "K-S on ranks", "raw_ks": "Raw K-S", "augmented_ks": "Augmented K-S"}


def along_one_factor(factors: Mapping[str, Sequence[Any]]) -> str | None:
    """The factor to draw curves along, if only one varies and it is a number."""
    varying = [name for name, values in factors.items() if len(set(values)) > 1]
    return varying[0] if len(varying) == 1 and not is_categorical(factors[varying[0]]) else None


def agreement(name: str, detail: Result, scales: Scales) -> Figure:
    seen = detail["observations"]
    observed, mean = floats(seen["observed"]), floats(seen["simulated_mean"])
    reach, shown = 2 * floats(seen["simulated_sd"], 0), some(np.abs(observed - mean))
    figure, (left, right) = row_of(2, 3.0)
    if np.ptp(mean) > 0:
        parity(left, mean, observed, INK)
        left.set_xlabel(scales.title(name, "simulated "))
    else:
        left.axhline(mean[0], label="perfect agreement", **GUIDE)
        dots(left, shown + 1, observed[shown], INK)
        left.set_xlabel("measurements, in order of size")
    left.set_ylabel(scales.title(name, "measured ", 24))
    if factor := along_one_factor(seen["factors"]):
        x = scales.place(right, factor, seen["factors"][factor], 36)
        order = shown[np.argsort(x[shown])]
        right.vlines(x[order], (mean - reach)[order], (mean + reach)[order], color=BLUE, alpha=0.3, lw=4)
        right.plot(x[order], mean[order], color=BLUE, lw=1.2, label="simulated")
        dots(right, x[order], observed[order], INK, ms=4, label="measured")
        right.set_ylabel(scales.title(name, most=24))
        if spans_decades(mean, observed):
            right.set(yscale="log", ylim=left.get_ylim())
            plain_log_ticks(right.yaxis)
    else:
        order = shown[np.argsort(mean[shown], kind="stable")]
        x = 1 + np.argsort(np.argsort(mean, kind="stable"))[order]
        style: dict[str, Any] = {"color": BLUE, "alpha": 0.2, "lw": 0, "label": "scatter expected (2 sd)"}
        right.stairs(
            reach[order], np.append(x, len(mean) + 1) - 0.5, baseline=-reach[order], fill=True, **style
        )
        right.axhline(0, **GUIDE)
        dots(right, x, (observed - mean)[order], INK, label="measured")
        right.xaxis.set_major_locator(few_ticks(x, 6))
        right.set(
            xlabel=f"measurements, in order of {'simulated value' if np.ptp(mean) else 'size'}",
            ylabel=gap_title(name, scales),
        )
        right.use_sticky_edges = False
        right.set_xlim(0.4, len(mean) + 0.6)
    legend(figure)
    return figure


def is_percentage(tolerance: float | str | None) -> bool:
    """Whether a tolerance is a percentage alone, with no floor and no width in time."""
    return isinstance(tolerance, str) and tolerance.endswith("%") and " or " not in tolerance


def gap_title(name: str, scales: Scales, what: str = "measured \u2212 simulated") -> str:
    return scales.title(name, f"{what},\n", 22)


def band(name: str, detail: Result, scales: Scales) -> Figure:
    """Every point of the band is drawn, so that the picture cannot tell another story than the verdict."""
    points, seen = detail["discrepancy"], detail["observations"]
    estimate = floats(points["estimate"])
    lower, upper = floats(points["lower"], -np.inf), floats(points["upper"], np.inf)
    limit = None if points["tolerance"] is None else floats(points["tolerance"])
    mean = floats(seen["simulated_mean"])
    gaps, title = floats(seen["observed"]) - mean, gap_title(name, scales, "system \u2212 model")
    if is_percentage(detail["tolerance"]) and limit is not None and limit.min() > 0 and np.all(mean != 0):
        percent = float(detail["tolerance"].rstrip("% "))
        estimate, lower, upper = (values * percent / limit for values in (estimate, lower, upper))
        gaps, limit = 100 * gaps / np.abs(mean), np.full(len(limit), percent)
        title = f"system \u2212 model\n(% of simulated {label(name, 18)})"
    figure, (axes,) = row_of(1, 2.9)
    if factor := along_one_factor(points["factors"]):
        x = scales.place(axes, factor, points["factors"][factor], 48)
        order, shown = np.argsort(x), some(np.abs(gaps))
        dots(axes, floats(seen["factors"][factor])[shown], gaps[shown], INK, label="measured")
        x = x[order]
    else:
        gaps = estimate
        order, x = _steps(axes, points["factors"], estimate, scales)
    low, high = _view(
        np.concatenate([gaps, estimate, [0], *([] if limit is None else [limit, -limit])]), lower, upper
    )
    lower, upper = (np.clip(edge, 2 * low - high, 2 * high - low)[order] for edge in (lower, upper))
    confidence = f"{100 * points['confidence']:.3g}% band"
    axes.fill_between(x, lower, upper, color=BLUE, alpha=0.2, lw=0, label=confidence)
    axes.plot(x, estimate[order], color=BLUE, label="estimate", snap=False)
    axes.axhline(0, **GUIDE)
    if limit is not None:
        axes.plot(x, limit[order], x, -limit[order], color=GREEN, ls="--", lw=1.2, label="tolerance")
        if detail["verdict"] != "valid":
            colour = RED if detail["verdict"] == "invalid" else ORANGE
            _shade_beyond(axes, x, lower, upper, limit[order], colour)
    axes.set(ylim=(low, high), ylabel=title)
    legend(figure)
    return figure


def _steps(
    axes: Axes, factors: Mapping[str, Sequence[Any]], estimate: np.ndarray, scales: Scales
) -> tuple[np.ndarray, np.ndarray]:
    """Points that are no neighbours get a step each, not a slope between them: their indices, and x."""
    order, edges = np.argsort(estimate), np.linspace(0, 100, len(estimate) + 1)
    varying = leading_factors(factors, None)
    axes.margins(x=0)
    if not varying:
        axes.set(xticks=[], xlabel="the one condition that was measured")
    elif len(varying) == 1 and len(order) <= 8:
        axes.set_xticks((edges[1:] + edges[:-1]) / 2, [label(factors[varying[0]][i], 14) for i in order])
        axes.set_xlabel(scales.title(varying[0]))
    else:
        axes.set_xlabel("points of the observed region, in order of estimated discrepancy (%)")
    return np.repeat(order, 2), np.repeat(edges, 2)[1:-1]


def _shade_beyond(
    axes: Axes, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, limit: np.ndarray, colour: str
) -> None:
    if np.all(np.diff(x) > 0):
        # A curve crosses the tolerance between its points.
        fine = np.union1d(x, np.linspace(x[0], x[-1], 300))
        x, lower, upper, limit = fine, *(np.interp(fine, x, y) for y in (lower, upper, limit))
    style: dict[str, Any] = {"color": colour, "alpha": 0.4, "lw": 0, "label": "band beyond it"}
    axes.fill_between(x, np.maximum(lower, limit), np.maximum(upper, limit), **style)
    axes.fill_between(x, np.minimum(lower, -limit), np.minimum(upper, -limit), **style)


def _view(essential: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[float, float]:
    """Limits that hold the essentials, and the band unless it would dwarf them."""
    span = np.ptp(essential) or 1.0
    low = min(essential.min(), max(lower.min(), essential.min() - 3 * span))
    high = max(essential.max(), min(upper.max(), essential.max() + 3 * span))
    margin = 0.1 * (high - low) or 1.0
    return low - margin, high + margin


def leading_factors(factors: Mapping[str, Sequence[Any]], region: Result | None) -> list[str]:
    first = [*region["bounds"], *region["drivers"]] if region else []
    names = dict.fromkeys([*first, *factors])
    return [name for name in names if len(set(factors.get(name, ()))) > 1][:MOST_PANELS]


def by_factor(
    factors: Mapping[str, Sequence[Any]], gaps: np.ndarray, region: Result | None, title: str, scales: Scales
) -> Figure:
    """The differences against each factor, with the points of the worst region picked out."""
    names, shown = leading_factors(factors, region), some(np.abs(gaps))
    # A curve's region also has bounds along its index, which is no factor.
    bounds = {name: span for name, span in region["bounds"].items() if name in factors} if region else {}
    inside = np.full(len(gaps), bool(bounds))
    for name, span in bounds.items():
        if is_categorical(factors[name]):
            inside &= np.isin([str(value) for value in factors[name]], [str(level) for level in span])
        else:
            inside &= (floats(factors[name]) >= min(span)) & (floats(factors[name]) <= max(span))
    figure, panels = row_of(len(names), 2.4 if len(names) <= 4 else 1.9, sharey=True)
    for panel, name in zip(panels, names, strict=True):
        x = scales.place(panel, name, factors[name], room(panels))
        panel.axhline(0, **GUIDE)
        rest, worst = shown[~inside[shown]], shown[inside[shown]]
        dots(panel, x[rest], gaps[rest], MUTED if len(worst) else INK)
        if len(worst):
            dots(panel, x[worst], gaps[worst], RED, marker="D", label="in the worst region")
    label_rows(figure, title)
    if inside.any():
        legend(figure)
    return figure


def distributions(name: str, detail: Result, scales: Scales) -> Figure:
    tests = [key for key in TESTS if detail[key]]
    figure, panels = row_of(len(tests), 2.6, sharey=True)
    for panel, key in zip(panels, tests, strict=True):
        observed, simulated = floats(detail[key]["observed"]), floats(detail[key]["simulated"])
        panel.set_title(TESTS[key])
        if key == "rank_ks":
            panel.plot([0, 1], [0, 1], color=BLUE, lw=1.2, ls="--", label="even ranks")
            panel.set_xlabel("rank among the model's values")
            _cumulative(panel, observed, 0, 1, color=INK, label="measured")
            continue
        ends = min(observed[0], simulated[0]), max(observed[-1], simulated[-1])
        _cumulative(panel, simulated, *ends, color=BLUE, label="simulated")
        if key == "raw_ks":
            _cumulative(panel, observed, *ends, color=INK)
        else:
            _cumulative(panel, observed, *ends, color=ORANGE, label="measured and kriged")
        panel.set_xlabel(scales.title(name, most=24))
        panel.xaxis.set_major_locator(few_ticks(observed + 0.5, 4))
    panels[0].set_ylabel("share at or below")
    legend(figure)
    return figure


def _cumulative(axes: Axes, sample: np.ndarray, low: float, high: float, **style: Any) -> None:
    shares = np.arange(len(sample) + 1) / len(sample)
    axes.step([low, *sample, high], [*shares, 1], where="post", lw=1.2, **style)


def versions(name: str, before: np.ndarray, after: np.ndarray, scales: Scales) -> Figure:
    figure, (left, right) = row_of(2, 3.0)
    parity(left, before, after)
    left.set(xlabel=scales.title(name, "baseline "), ylabel=scales.title(name, "current ", 24))
    gaps = after - before
    half = np.abs(gaps).max() or 1.0
    right.hist(gaps, bins=21, range=(-half, half), color=BLUE, rwidth=0.9)
    right.axvline(0, **GUIDE)
    right.xaxis.set_major_locator(few_ticks(gaps + 0.5, 5))
    right.yaxis.set_major_locator(few_ticks(np.zeros(1), 5))
    right.set(xlabel=scales.title(name, "change in "), ylabel="runs")
    return figure
