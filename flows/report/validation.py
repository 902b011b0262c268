"""The part of a report that sets the model against measurements, and the report of `dfk validate`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

from dfk_core.words import amount, counted, numbers_apart
from flows.report import difference_plots as plots
from flows.report import words
from flows.report.axes import MOST_PANELS, Scales, floats, thinning
from flows.report.page import Block, Listing, Page, Picture, Result, Section
from flows.report.record import tables_record
from flows.report.style import figure_style

_TEST_NOTES = {
    "rank_ks": "Each measurement's rank among the model's values at its own site",
    "raw_ks": "For reference: ignores where each value was taken",
    "augmented_ks": "For reference: counts kriged values as data, so rejects too often",
}


@figure_style()
def write_validation_report(
    result: Result, path: str | Path, *, sources: Mapping[str, Path] | None = None, notes: Sequence[str] = ()
) -> Path:
    """Write the report on `validate(...).to_dict()`. `sources` are the input files by role, to be hashed."""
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
            words.fact(len(result["factors"]), "factor"),
            *facts(result, scales),
        ],
        overview=overview(result, scales),
        cautions=[*dict.fromkeys([*notes, *result["warnings"]]), *words.undrawn(result["responses"])],
        sections=[
            *evidence(result, scales),
            what_next(result, scales),
            tables_record(settings, sources or {}),
        ],
    ).write(path)


def measurements_fact(result: Result) -> tuple[str, str]:
    count = max(len(detail["observations"]["observed"]) for detail in result["responses"].values())
    return words.fact(count, "measurement", " of the real system")


def facts(result: Result, scales: Scales) -> list[tuple[str, str]]:
    if len(result["responses"]) > 1:
        return [words.fact(len(result["responses"]), "response", " judged")]
    ((name, detail),) = result["responses"].items()
    gap = (scales.amount(name, words.signed(detail["bias"])), "mean gap, measured minus simulated")
    if detail["tolerance"] is not None:
        relative = ", as a share of the simulated value" * isinstance(detail["tolerance"], str)
        return [gap, (words.tolerance_text(name, detail["tolerance"], scales), "tolerance" + relative)]
    if detail["detectable_bias"] is not None:
        return [
            gap,
            (
                scales.amount(name, amount(detail["detectable_bias"])),
                "least bias that the test would likely find",
            ),
        ]
    return [gap]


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
    drawn = [(name, result["responses"][name], scales) for name in words.worst_first(result["responses"])]
    tests: list[Block] = [_tests_introduction(result)]
    return [
        Section(
            "Measured against simulated", [*_scope(result, scales), *(_agreement(*one) for one in drawn)]
        ),
        Section("The discrepancy", [block for response in drawn for block in _discrepancy(*response)]),
        Section("Statistical tests", tests + [block for response in drawn for block in _tests(*response)]),
    ]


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
    if any(detail["tolerance"] is None for detail in details):
        text += f" With no tolerance, the main test decides: invalid if p is {result['alpha']:g} or less."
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
    rows = [["Main test", method[:1].upper() + method[1:], "", words.p_value(detail["p_value"])]]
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
    factors = result["factors"]
    sites = Counter(tuple(site[name] for name in factors) for site in result["next_sites"])
    blocks: list[Block]
    if sites and factors:
        where = f" The table is in {saved_as}, ready to fill in." if saved_as else ""
        columns = [numbers_apart(values, 6) for values in zip(*sites, strict=True)]
        rows = [list(row) for row in zip(*columns, map(str, sites.values()), strict=True)]
        header = [*(scales.title(name, most=60) for name in factors), "Measurements"]
        blocks = [f"These measurements should settle the verdict soonest.{where}"]
        # A printed page holds some six columns, so more factors go on in further tables.
        for start in range(0, len(header), 6):
            part = [[str(i), *row[start : start + 6]] for i, row in enumerate(rows, 1)]
            blocks.append(Listing(["Site", *header[start : start + 6]], part, "tnnnnnn"))
    elif sites:
        blocks = [f"Take {counted(sites.total(), 'more measurement')} under the same conditions."]
    else:
        blocks = [
            {
                "valid": "Nothing, for the conditions measured so far. "
                "To use the model beyond them, measure there.",
                "invalid": "No more measurements are needed for this verdict. "
                "If the model is corrected to fit these, validate it against new ones.",
                "inconclusive": "More measurements are needed. "
                "Repeat some of those already taken, to show the noise.",
                "not-rejected": "That depends on how large a gap would matter. Set a tolerance: if these "
                "measurements cannot settle it, the report will list the ones to take.",
            }[result["verdict"]]
        ]
    return Section("What to measure next", blocks)
