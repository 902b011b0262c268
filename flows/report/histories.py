"""The part of a report that sets measured histories against simulated ones."""

from dfk_core.words import counted, name_site, number
from flows.report import accuracy, words
from flows.report import history_plots as plots
from flows.report.axes import Scales
from flows.report.page import Block, Picture, Result, Section

MOST_SITES = 4


def sections(result: Result, scales: Scales) -> list[Section]:
    """A section for each response that is a curve, worst verdict first."""
    curves = {name: detail for name, detail in result["responses"].items() if detail.get("history")}
    return [
        Section(f"The history of {name}", _blocks(name, curves[name], result["alpha"], scales))
        for name in words.worst_first(curves)
    ]


def changed_history(name: str, detail: Result, scales: Scales) -> Picture:
    """For a comparison of two versions, the run of one response whose curve changed most."""
    history = detail["history"]
    trace = history["trace"]
    bounds = detail["region"]["bounds"].get(history["index"]) if detail["region"] else None
    figure = plots.history(name, history["index"], trace, scales, bounds, "versions")
    site = f", at {name_site(trace['factors'])}" if trace["factors"] else ""
    return Picture(figure, f"Current and baseline {name}", f"This is the run that differs most{site}.")


def _blocks(name: str, detail: Result, alpha: float, scales: Scales) -> list[Block]:
    history = detail["history"]
    traces = history["traces"][:MOST_SITES]
    blocks: list[Block] = [_scope(history)]
    for place, trace in enumerate(traces):
        # The largest of many gaps that are all noise is no finding.
        region = detail["worst_region"] if place == 0 and _region_matters(detail) else None
        worst = region["bounds"][history["index"]] if region else None
        site = f" at {name_site(trace['factors'])}" if history["sites"] > 1 else ""
        figure = plots.history(name, history["index"], trace, scales, worst)
        caption = _caption(detail, alpha) if place == 0 else ""
        blocks.append(Picture(figure, f"Measured and simulated {name}{site}", caption))
    if history["sites"] > len(traces):
        blocks.append(f"The worst {len(traces)} of the {history['sites']} sites are drawn.")
    if detail["criteria"]:
        blocks.append(accuracy.criteria_listing(name, detail["criteria"], alpha))
    if detail["narrowest_fault"]:
        blocks.append(detail["narrowest_fault"]["description"])
    test = f"The test of no difference at all, by {detail['method']}, gives p {_equals(detail['p_value'])}."
    return [*blocks, " ".join([test, *detail["assumptions"]])]


def _region_matters(detail: Result) -> bool:
    by_criteria_alone = detail["criteria"] and detail["tolerance"] is None
    return detail["verdict"] in ("invalid", "inconclusive") and not by_criteria_alone


def _equals(p_value: float) -> str:
    text = words.p_value(p_value)
    return text if text.startswith("<") else f"= {text}"


def _scope(history: Result) -> str:
    records = f" in {counted(history['records'], 'record')}" if history["records"] > 1 else ""
    text = (
        f"The verdict covers {counted(history['points'], 'reading')}{records}, with {history['index']} "
        f"from {number(history['start'], 6)} to {number(history['end'], 6)}."
    )
    if history["left_out"]:
        text += f" The model does not cover the other {history['left_out']:,}, so they were not compared."
    return text


def _caption(detail: Result, alpha: float) -> str:
    caption = "Above: the measurements and the model. Below: the gap between them."
    if detail["tolerance"] is None:
        return caption
    window = detail["history"]["window"] or 1
    averaged = f", averaged over {window:,} readings," if window > 1 else ""
    return (
        f"{caption} The grey band holds the gap{averaged} with {words.percent(1 - alpha)} confidence. "
        "To pass, it must stay between the dashed lines. The model fails where it wholly leaves them."
    )
