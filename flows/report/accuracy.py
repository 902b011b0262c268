"""The parts of a report that put numbers on the agreement: metrics, criteria and the uncertainty budget."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from dfk_core.validation.metrics import METRICS
from dfk_core.words import amount, counted, name_site
from flows.report import words
from flows.report.axes import GUIDE, Scales, few_ticks, floats, legend, row_of, some
from flows.report.difference_plots import along_one_factor, gap_title
from flows.report.page import Block, Listing, Picture, Result, Section
from flows.report.style import INK, RED

MOST_SITES = 10
# A printed page holds the metrics' names, their perfect values and this many responses.
_RESPONSES_A_TABLE = 4
# The coverage factor that turns V&V 20's standard uncertainty into an interval of about 95%.
_COVERAGE = 2
_OUTCOMES = {True: "met", False: "not met", None: "cannot be judged"}
_SOURCES = {"u_num": "the simulated value", "u_input": "the settings", "u_d": "the measurements"}


def metrics_section(result: Result, scales: Scales) -> Section | None:
    """Every response's metrics, after the criteria of those that are not curves."""
    details = {name: detail for name, detail in result["responses"].items() if detail.get("metrics")}
    if not details:
        return None
    blocks: list[Block] = [
        criteria_listing(name, detail["criteria"], result["alpha"])
        for name, detail in details.items()
        if detail["criteria"] and not detail.get("history")
    ]
    blocks.append(
        "These describe the measurements as they are, noise included. They bear on the verdict only where a "
        "criterion names one. The NMBE is negative, and the bias factor above 1, when the model is too high."
    )
    names = list(details)
    for start in range(0, len(names), _RESPONSES_A_TABLE):
        part = {name: details[name]["metrics"] for name in names[start : start + _RESPONSES_A_TABLE]}
        rows = [
            [
                words.capitalised(metric.label),
                *(_metric_text(key, values.get(key), name, scales) for name, values in part.items()),
                metric.format(metric.best),
            ]
            for key, metric in METRICS.items()
            if any(values.get(key) is not None for values in part.values())
        ]
        blocks.append(Listing(["Metric", *part, "Perfect model"], rows, "t" + "n" * (len(part) + 1)))
    return Section("Measures of agreement", blocks)


def _metric_text(key: str, value: float | None, response: str, scales: Scales) -> str:
    if value is None:
        return ""
    text = METRICS[key].format(value).replace("-", "\u2212")
    return scales.amount(response, text) if METRICS[key].scale == "response" else text


def criteria_listing(name: str, results: Sequence[Result], alpha: float) -> Listing:
    """Each criterion on the response `name`, with its metric's value and interval."""
    rows = []
    for result in results:
        metric = METRICS[result["metric"]]
        value = "" if result["value"] is None else metric.format(result["value"])
        ends = [metric.format(result[end]) for end in ("lower", "upper") if result[end] is not None]
        outcome = _OUTCOMES[result["met"]] + ", but the interval crosses the limit" * result["borderline"]
        rows.append([result["criterion"], value, " to ".join(ends), outcome])
    header = ["Criterion", "Value", f"{words.percent(1 - alpha)} interval", "Outcome"]
    return Listing(header, rows, "cnnt", f"Criteria on {name}")


def budget_section(result: Result, scales: Scales) -> Section | None:
    """The budget of ASME V&V 20, for the responses that have one."""
    details = {name: detail for name, detail in result["responses"].items() if detail.get("budget")}
    if not details:
        return None
    blocks: list[Block] = [
        "The comparison error E is simulated minus measured, which is the opposite sign to the discrepancy. "
        "The validation uncertainty u_val joins three standard uncertainties: of the simulated value "
        "(u_num), from errors in the settings (u_input) and of the measurements (u_D). At each site the "
        "model's own error lies within E \u00b1 2 u_val. An error that was neither declared nor visible in "
        "the data counts as zero."
    ]
    for name in words.worst_first(details):
        blocks += _budget_blocks(name, details[name]["budget"], scales)
    return Section("Uncertainty budget (ASME V&V 20)", blocks)


def _budget_blocks(name: str, budget: Result, scales: Scales) -> list[Block]:
    errors = floats(budget["comparison_error"])
    reach = _COVERAGE * floats(budget["u_val"], np.inf)
    shown = np.sort(np.argsort(-np.abs(errors), kind="stable")[:MOST_SITES])
    rows = []
    for site in shown:
        where = name_site({factor: values[site] for factor, values in budget["factors"].items()})
        sds = [budget[key][site] for key in (*_SOURCES, "u_val")]
        ends = [words.signed(errors[site] + side * reach[site]) for side in (-1, 1) if sds[-1] is not None]
        cells = ["unknown" if sd is None else amount(sd) for sd in sds]
        rows.append([where or "all", words.signed(errors[site]), *cells, " to ".join(ends)])
    title = f"Budget of {scales.title(name, most=60)}"
    if len(errors) > MOST_SITES:
        title += f", at the {MOST_SITES} sites of {len(errors):,} where E is largest"
    header = ["Site", "E", "u_num", "u_input", "u_D", "u_val", "Model's error"]
    blocks: list[Block] = [Listing(header, rows, "tnnnnnn", title)]
    if len(errors) > 1 and np.isfinite(reach).all():
        figure = _budget_figure(name, budget, errors, reach, scales)
        blocks.append(Picture(figure, f"Comparison error in {name}", _budget_caption(budget, errors, reach)))
    return blocks


def _budget_caption(budget: Result, errors: np.ndarray, reach: np.ndarray) -> str:
    caption = (
        f"Each bar is E \u00b1 2 u_val. It misses zero at {np.sum(np.abs(errors) > reach):,} of "
        f"{counted(len(errors), 'site')}; for a right model it would at about one in twenty."
    )
    variances = {key: np.sum(floats(budget[key], 0) ** 2) for key in _SOURCES}
    largest = max(variances, key=variances.__getitem__)
    if variances[largest]:
        caption += f" The largest part of the uncertainty is that of {_SOURCES[largest]}."
    return caption


def _budget_figure(
    name: str, budget: Result, errors: np.ndarray, reach: np.ndarray, scales: Scales
) -> Figure:
    figure, (axes,) = row_of(1, 2.4)
    if factor := along_one_factor(budget["factors"]):
        x = scales.place(axes, factor, budget["factors"][factor], 48)
    else:
        x = 1 + np.argsort(np.argsort(errors, kind="stable"))
        axes.set_xlabel("sites, in order of E")
        axes.xaxis.set_major_locator(few_ticks(x, 6))
    axes.axhline(0, **GUIDE)
    shown = some(np.abs(errors))
    misses = np.abs(errors[shown]) > reach[shown]
    kinds = [(shown[~misses], INK, "o", "holds zero"), (shown[misses], RED, "D", "misses zero")]
    for sites, colour, marker, label in kinds:
        if len(sites):
            axes.vlines(x[sites], (errors - reach)[sites], (errors + reach)[sites], color=colour, lw=0.8)
            axes.plot(x[sites], errors[sites], marker, color=colour, ms=3, label=label)
    axes.set_ylabel(gap_title(name, scales, "simulated \u2212 measured"))
    legend(figure)
    return figure
