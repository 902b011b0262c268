"""The part of a report that sets the model against measurements, and the report of `dfk validate`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from dfk_core.validation import error_rates
from dfk_core.words import amount, counted, name_site, numbers_apart
from flows.report import accuracy, histories, words
from flows.report import difference_plots as plots
from flows.report.axes import MOST_PANELS, Scales, floats, thinning
from flows.report.page import Block, Listing, Page, Picture, Result, Section
from flows.report.record import tables_record
from flows.report.style import figure_style

_TEST_NOTES = {
    "rank_ks": "Each measurement's rank among the model's values at its own site",
    "raw_ks": "For reference: ignores where each value was taken",
    "augmented_ks": "For reference: counts kriged values as data, so rejects too often",
}
_NOTHING_LISTED = {
    "valid": "Nothing, for the conditions measured so far. To use the model beyond them, measure there.",
    "invalid": "No more measurements are needed for this verdict. "
    "If the model is corrected to fit these, validate it against new ones.",
    "inconclusive": "The verdict's reason says what is lacking. "
    "Repeating some measurements would show the noise, and check any that are in doubt.",
    "not-rejected": "That depends on how large a gap would matter. Set a tolerance: if these "
    "measurements cannot settle it, the report will list the ones to take.",
}
_ANOTHER_RECORD = "Repeat the experiment for an independent record, or state the instrument's errors."


def write_validation_report(
    result: Result, path: str | Path, *, sources: Mapping[str, Path] | None = None, notes: Sequence[str] = ()
) -> Path:
    """Write the HTML report on a verdict.

    Parameters
    ----------
    result : dict
        The `to_dict()` of what `dfk_core.validate` returned.
    path : path
        Where to write.
    sources : dict of Path, optional
        The input files by role, whose hashes are recorded.
    notes : list of str
        Further warnings to show.

    Returns
    -------
    Path
        The file that was written.
    """
    return validation_page(result, sources or {}, notes).write(path)


@figure_style()
def validation_page(result: Result, sources: Mapping[str, Path], notes: Sequence[str] = ()) -> Page:
    scales = Scales()
    settings = {
        "Seed": result["seed"],
        "Alpha": result["alpha"],
        "Factors": ", ".join(result["factors"]) or "none",
    }
    return Page(
        kind="Model validation report",
        name=words.subject(list(result["responses"])),
        date=words.day(),
        finding=words.verdict_finding(result),
        facts=[
            measurements_fact(result),
            *([words.fact(len(result["factors"]), "factor")] if result["factors"] else []),
            *facts(result, scales),
        ],
        overview=overview(result, scales),
        cautions=[*dict.fromkeys([*notes, *result["warnings"]]), *words.undrawn(result["responses"])],
        sections=[
            *evidence(result, scales),
            what_next(result, scales),
            tables_record(settings, sources),
        ],
    )


def measurements_fact(result: Result) -> tuple[str, str]:
    counts = [
        detail["history"]["points"] if detail.get("history") else len(detail["observations"]["observed"])
        for detail in result["responses"].values()
    ]
    return words.fact(max(counts), "measurement", " of the real system")


def facts(result: Result, scales: Scales) -> list[tuple[str, str]]:
    if len(result["responses"]) > 1:
        return [words.fact(len(result["responses"]), "response", " judged")]
    ((name, detail),) = result["responses"].items()
    found = [(scales.amount(name, words.signed(detail["bias"])), "mean gap, measured minus simulated")]
    if largest := detail.get("largest_gap"):
        found.append((scales.amount(name, words.signed(largest["size"])), "largest gap that was seen"))
    if detail["tolerance"] is not None:
        relative = ", as a share of the simulated value" * plots.is_percentage(detail["tolerance"])
        found.append((words.tolerance_text(name, detail["tolerance"], scales), "tolerance" + relative))
    elif detail["detectable_bias"] is not None and not detail.get("criteria"):
        size = scales.amount(name, amount(detail["detectable_bias"]))
        found.append((size, "least bias that the test would likely find"))
    return found


def overview(result: Result, scales: Scales) -> Listing | None:
    rows = [
        [
            name,
            detail["verdict"].replace("-", " "),
            words.tolerance_text(name, detail["tolerance"], scales),
            scales.amount(name, words.signed(detail["bias"])),
            detail["reason"],
        ]
        for name, detail in result["responses"].items()
    ]
    return (
        Listing(["Response", "Verdict", "Tolerance", "Mean gap", "Why"], rows, "tvnnt") if rows[1:] else None
    )


def evidence(result: Result, scales: Scales) -> list[Section]:
    """The sections behind the verdict. Results stored by earlier versions lack the parts of some."""
    numbers = {name: detail for name, detail in result["responses"].items() if not detail.get("history")}
    sections: list[Section | None] = [*histories.sections(result, scales)]
    if not numbers:
        sections.append(accuracy.metrics_section(result, scales))
        return [*filter(None, sections)]
    scalar = {**result, "responses": numbers}
    drawn = [(name, numbers[name], scales) for name in words.worst_first(numbers)]
    tests = [block for response in drawn for block in _tests(*response)]
    sections += [
        Section(
            "Measured against simulated", [*_scope(scalar, scales), *(_agreement(*one) for one in drawn)]
        ),
        Section("The discrepancy", [block for response in drawn for block in _discrepancy(*response)]),
        accuracy.metrics_section(result, scales),
        accuracy.budget_section(result, scales),
        Section("Statistical tests", [_tests_introduction(scalar), *tests]),
        _reliability(scalar, scales),
    ]
    return [*filter(None, sections)]


def _reliability(result: Result, scales: Scales) -> Section | None:
    """What was assumed of the errors, what was set aside, and how often the method is wrong."""
    details = {name: detail for name, detail in result["responses"].items() if detail.get("assumptions")}
    if not details:
        return None
    blocks: list[Block] = []
    for name in words.worst_first(details):
        detail = details[name]
        sentences = [f"For {name}:"] * (len(details) > 1) + detail["assumptions"]
        if detail["narrowest_fault"]:
            sentences.append(detail["narrowest_fault"]["description"])
        blocks.append(" ".join(sentences))
        rows = [
            [outlier["row"], name_site(outlier["at"]), scales.amount(name, words.signed(outlier["size"]))]
            for outlier in detail["outliers"][: accuracy.MOST_SITES]
        ]
        if rows:
            title = f"Outliers in {name} that were set aside: {len(detail['outliers']):,}"
            blocks.append(Listing(["Where", "Site", "Measured minus simulated"], rows, "ttn", title))
    return Section("How far to trust this verdict", [*blocks, error_rates.SENTENCE])


def _scope(result: Result, scales: Scales) -> list[Block]:
    seen = [detail["observations"]["factors"] for detail in result["responses"].values()]
    spans = {
        name: " ".join(
            [words.span([x for sites in seen for x in sites[name]]), scales.units.get(name, "")]
        ).strip()
        for name in result["factors"]
    }
    if len(spans) > 3:
        cells = [cell for pair in spans.items() for cell in pair] + ["", ""] * (len(spans) % 2)
        rows = [cells[i : i + 4] for i in range(0, len(cells), 4)]
        return [Listing([], rows, "tttt", "What the measurements, and so the verdict, cover")]
    covered = "; ".join(f"{name} {span}" for name, span in spans.items())
    return [f"The measurements, and so the verdict, cover {covered}."] if spans else []


def _tests_introduction(result: Result) -> str:
    details = result["responses"].values()
    text = "A small p-value says that some difference is real, not that it is large enough to matter."
    if any(detail["tolerance"] is not None for detail in details):
        text += " With a tolerance, the band in the section above gives the verdict."
    if any(detail["tolerance"] is None and not detail.get("criteria") for detail in details):
        text += " With no tolerance or criterion, the main test decides: "
        text += f"invalid if p is {result['alpha']:g} or less."
    if len(details) > 1:
        text += " The main test's p-value allows for there being several responses."
    return text


def _agreement(name: str, detail: Result, scales: Scales) -> Picture:
    seen = detail["observations"]
    caption = "Left: each dot is a measurement, and a perfect model with no noise puts them all on the line. "
    if factor := plots.along_one_factor(seen["factors"]):
        caption += (
            f"Right: both against {factor}, with bars of two standard deviations of the expected scatter."
        )
    else:
        caption += "Right: if the model is right, about 19 in 20 of the differences lie in the shaded range."
    if kriged := seen["runs"].count(0):
        caption += f" For {counted(kriged, 'measurement')} the simulated value is kriged from runs elsewhere."
    title = f"Measured and simulated {name}"
    return Picture(plots.agreement(name, detail, scales), title, caption + thinning(len(seen["observed"])))


def _discrepancy(name: str, detail: Result, scales: Scales) -> list[Block]:
    band, region, seen = detail["discrepancy"], detail["worst_region"], detail["observations"]
    if band is None:
        return [f"There are too few measurements of {name} to tell a discrepancy from noise."]
    blocks: list[Block] = []
    # The largest of many gaps that are all noise is no finding.
    region = region if detail["verdict"] == "invalid" else None
    if region:
        blocks.append(words.region_sentence(name, region, "gap (system minus model)", scales))
    caption = (
        "The discrepancy is the real system minus the model, with the noise averaged out. The band holds it "
        f"everywhere at once, with {words.percent(band['confidence'])} confidence. "
    )
    if band["tolerance"] is not None:
        caption += (
            "The model is valid if the band stays between the dashed lines, "
            "and invalid if it wholly leaves them anywhere."
        )
    else:
        caption += "No tolerance was set. A gap of any size within the band cannot be ruled out."
    blocks.append(Picture(plots.band(name, detail, scales), f"Discrepancy in {name}", caption))
    if not plots.along_one_factor(seen["factors"]) and plots.leading_factors(seen["factors"], region):
        gaps = floats(seen["observed"]) - floats(seen["simulated_mean"])
        figure = plots.by_factor(seen["factors"], gaps, region, plots.gap_title(name, scales), scales)
        caption = (
            "Each dot is a measurement. A slope or a bend points to a factor that the model treats wrongly."
        )
        if len(seen["factors"]) > MOST_PANELS:
            caption += f" {MOST_PANELS} of the {len(seen['factors'])} factors are shown."
        blocks.append(Picture(figure, f"Differences in {name}, by factor", caption + thinning(len(gaps))))
    return blocks


def _tests(name: str, detail: Result, scales: Scales) -> list[Block]:
    method = detail["method"]
    rows = [["Main test", words.capitalised(method), "", words.p_value(detail["p_value"])]]
    rows += [
        [title, _TEST_NOTES[key], f"{detail[key]['statistic']:.3f}", words.p_value(detail[key]["p_value"])]
        for key, title in plots.TESTS.items()
        if detail[key]
    ]
    caption = (
        "The Kolmogorov-Smirnov (K-S) statistic D is the widest vertical gap between two curves. "
        f"The area between the measured and simulated distributions at a site averages "
        f"{scales.amount(name, amount(detail['area_metric']))}."
    )
    return [
        Listing(["Test", "What it compares", "D", "p-value"], rows, "ttnn", f"Tests on {name}"),
        Picture(plots.distributions(name, detail, scales), f"Distributions of {name}", caption),
    ]


def what_next(result: Result, scales: Scales, saved_as: str = "") -> Section:
    """`saved_as` names the file that holds the table of measurements to take."""
    factors = result["factors"]
    measurements = result["next_sites"]
    runs = result.get("next_runs")
    blocks: list[Block] = []
    if runs:
        blocks.append("The simulator's runs are too few where the measurements were taken. Make these runs.")
        blocks += _site_listings(runs, factors, "Runs", scales)
    if measurements and factors:
        where = f" The table is in {saved_as}, ready to fill in." if saved_as else ""
        blocks.append(f"These measurements should settle the verdict soonest.{where}")
        blocks += _site_listings(measurements, factors, "Measurements", scales)
    elif measurements:
        blocks.append(f"Take {counted(len(measurements), 'more measurement')} under the same conditions.")
    elif not runs:
        of_curves = any(detail.get("history") for detail in result["responses"].values())
        unsettled = of_curves and result["verdict"] == "inconclusive"
        blocks.append(_ANOTHER_RECORD if unsettled else _NOTHING_LISTED[result["verdict"]])
    return Section("What to run next" if runs and not measurements else "What to measure next", blocks)


def _site_listings(sites: Sequence[Result], factors: list[str], what: str, scales: Scales) -> list[Block]:
    """Each different site, and under the heading `what` how often it is listed."""
    counts = Counter(tuple(site[name] for name in factors) for site in sites)
    columns = [numbers_apart(values, 6) for values in zip(*counts, strict=True)]
    rows = [list(row) for row in zip(*columns, map(str, counts.values()), strict=True)]
    header = [*(scales.title(name, most=60) for name in factors), what]
    listings: list[Block] = []
    # A printed page holds some six columns, so more factors go on in further tables.
    for start in range(0, len(header), 6):
        part = [[str(i), *row[start : start + 6]] for i, row in enumerate(rows, 1)]
        listings.append(Listing(["Site", *header[start : start + 6]], part, "tnnnnnn"))
    return listings
