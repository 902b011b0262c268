"""The sentence that gives a verdict's reason."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dfk_core.amounts import Amount
from dfk_core.validation.assessment import Assessment
from dfk_core.validation.criteria import criteria_reason
from dfk_core.validation.discrepancy.next_sites import Need
from dfk_core.validation.results import Gap, Region
from dfk_core.validation.spread import only_spread_differs, wrong_spread
from dfk_core.words import amount, counted, listed, name_site

# A region is said to be beyond the tolerance only if this share of its sites was seen to be.
_MOST_SITES = 0.75
_ADVICE: dict[Need, str] = {
    "a few measurements": "a few more measurements may settle it",
    "many measurements": "settling it is likely to take many more measurements",
    "runs": "what is short is runs, so run the simulator at the observed sites",
    "smaller errors": "the declared errors alone fill the tolerance, and more readings will not shrink them",
    "a lower limit": "the readings there are censored, so it takes a gauge that reads beyond their limit",
    "nothing": "the data allow either",
}


@dataclass(frozen=True)
class Seen:
    """The `largest` gap among the rows that were kept, the `outliers`, and the rows that leave a doubt.

    `percent` is the largest gap as a percentage of the simulated value, if the tolerance is one.
    """

    largest: Gap
    outliers: list[Gap]
    doubtful: list[Gap]
    percent: float | None


def the_tolerance(tolerance: Amount, unit: str) -> str:
    return f"the tolerance of {tolerance} {'' if str(tolerance).endswith('%') else unit}".rstrip()


def for_response(names: list[str], verdict: str, sentence: str) -> str:
    """The first response's reason, as the reason for several."""
    others = f" (also {verdict}: {', '.join(names[1:])})" if len(names) > 1 else ""
    return f"For {names[0]}, {sentence[0].lower()}{sentence[1:-1]}{others}."


def name_gap(gap: Gap) -> str:
    return f"{gap.row} ({name_site(gap.at)})" if gap.at else gap.row


def reason(assessment: Assessment, region: Region | None, seen: Seen, need: Need, unit: str) -> str:
    """One sentence. It follows the order of the decision rule."""
    verdict = assessment.verdict
    if assessment.position == "outside":
        assert region is not None
        return f"{_beyond(assessment, region, seen, unit)}; {_largest(seen, unit)}."
    if verdict == "inconclusive" and assessment.doubt is not None:
        return _doubt(assessment, seen, need, unit)
    if assessment.criteria and (assessment.tolerance is None or verdict == "invalid"):
        return f"{criteria_reason(assessment.criteria)[:-1]}; {_largest(seen, unit)}."
    if assessment.analysis.data.exact and not seen.outliers:
        if verdict != "inconclusive":
            return "The model matches every observation, to within rounding."
        assert assessment.tolerance is not None
        tolerance = the_tolerance(assessment.tolerance, unit)
        return f"The model matches to the digits that were recorded, but those are too few for {tolerance}."
    if assessment.tolerance is None:
        return _by_test(assessment, region, seen, unit)
    return (
        _within(assessment, seen, unit) if verdict == "valid" else _open(assessment, region, seen, need, unit)
    )


def narrowest(sites: int, total: int, single: float) -> str:
    """How fine a fault "valid" rules out."""
    if sites == 1:
        where = "at each observed site by itself" if total > 1 else "at the observed site"
        return f"A fault beyond the tolerance is ruled out {where}."
    return (
        f"A fault beyond the tolerance is ruled out if it spans {sites} neighbouring sites of the {total}; "
        f"at a single site, only one of over {_rounded_up(single, 2):g} times the tolerance is."
    )


def _largest(seen: Seen, unit: str) -> str:
    gap = seen.largest
    aside = f"apart from {listed(outlier.row for outlier in seen.outliers)}, " if seen.outliers else ""
    share = "" if seen.percent is None else f" ({amount(seen.percent)}%)"
    where = f", at {name_site(gap.at)}" if gap.at else ""
    return f"{aside}the largest gap seen is {amount(abs(gap.size), unit)}{share}{where}"


def _doubt(assessment: Assessment, seen: Seen, need: Need, unit: str) -> str:
    data = assessment.analysis.data
    if assessment.doubt == "unanswered":
        failed, unreached = assessment.unanswered.failed, len(assessment.unanswered.unreached)
        cause = "The simulator failed at" if failed else "The runs do not reach"
        advice = "" if failed else ", so run it at the observed sites"
        return (
            f"{cause} the sites of {counted(failed or unreached, 'observation')}, and a model cannot pass "
            f"where it gives no answer{advice}; among the others, {_largest(seen, unit)}."
        )
    if assessment.doubt == "undefined criterion":
        return criteria_reason([result for result in assessment.criteria if result.met is None])
    if assessment.doubt == "local gap":
        return _local_gap(assessment, seen, need, unit)
    if assessment.doubt == "odd rows":
        first, *others = seen.doubtful
        advice = "that may be a slip or a narrow fault, so check it and measure there again"
        if need == "runs":
            advice = "the model's value there is kriged, so run the simulator there"
        also = (
            f", as {'does' if len(others) == 1 else 'do'} {listed(gap.row for gap in others)}"
            if others
            else ""
        )
        return (
            f"The observation in {name_gap(first)} differs from the model by {amount(abs(first.size), unit)} "
            f"and stands out from the rest{also}; {advice}."
        )
    if data.units.group_of is not None and data.units.group_count < 2:
        return (
            f"All observations share one {data.model.group}, whose own error cannot be told from the model's."
        )
    if data.model.fitted >= len(data.sites) > 1:
        return (
            f"With {counted(data.model.fitted, 'parameter')} fitted to {counted(len(data.sites), 'site')}, "
            "nothing is left to test the model: measure elsewhere, or state the noise."
        )
    return (
        f"One observation, {amount(abs(seen.largest.size), unit)} from the model, cannot tell a discrepancy "
        "from noise: repeat it, or state the noise."
    )


def _local_gap(assessment: Assessment, seen: Seen, need: Need, unit: str) -> str:
    assert assessment.tolerance is not None
    analysis, cells = assessment.analysis, assessment.local_gap
    differences = analysis.cell_errors.difference[cells]
    site = name_site(analysis.cells.at(int(cells[np.abs(differences).argmax()])))
    where = f"at {site}" if len(cells) == 1 else f"around {site}"
    advice = "add runs there" if need == "runs" else "measure there again"
    return (
        f"The smoothed discrepancy is within {the_tolerance(assessment.tolerance, unit)}, but the mean gap "
        f"{where} is {amount(abs(differences.mean()), unit)}, which may be noise or a narrow fault, so "
        f"{advice}; {_largest(seen, unit)}."
    )


def _beyond(assessment: Assessment, region: Region, seen: Seen, unit: str) -> str:
    """Where the band is outside the tolerance, and by how much."""
    analysis, band, tolerance = assessment.analysis, assessment.analysis.band, assessment.tolerance
    assert band is not None and tolerance is not None
    cells, outside = analysis.cells, assessment.excess() > 0
    members = np.ones(len(cells), dtype=bool)
    for name, bounds in region.bounds.items():
        values = cells.values[name]
        members &= (
            np.isin(values, bounds)
            if values.dtype == object
            else (values >= bounds[0]) & (values <= bounds[1])
        )
    limits, level = assessment.limits[: len(cells)], analysis.interpolate(analysis.data.level)[: len(cells)]
    size, where = region.size, region.description
    throughout = np.mean(np.abs(analysis.cell_errors.difference[members]) > limits[members]) >= _MOST_SITES
    if not (throughout and (outside & members).any()) or abs(size) <= 1.01 * limits[members].mean():
        # The region as a whole is not what decided, so the sentence names the site that did.
        worst = int(assessment.excess().argmax())
        members = np.arange(len(cells)) == worst
        size = float(band.estimate[worst])
        where = f"near {name_site(cells.at(worst), region.drivers)}" if cells.values else "on average"
    shown = min(abs(size), abs(seen.largest.size))
    typical = np.abs(level[members]).mean()
    share = f" ({amount(100 * shown / typical)}%)" if tolerance.percent and typical > 1e-3 * shown else ""
    side = "below" if size > 0 else "above"
    return (
        f"The model is {side} the system by about {amount(shown, unit)}{share} {where}, "
        f"which is beyond {the_tolerance(tolerance, unit)}"
    )


def _within(assessment: Assessment, seen: Seen, unit: str) -> str:
    analysis, band = assessment.analysis, assessment.analysis.band
    assert band is not None and assessment.tolerance is not None
    real = analysis.rejected and bool(np.any((band.lower > 0) | (band.upper < 0)))
    ending = ", though it is not zero" if real else ""
    if assessment.criteria:
        ending += ", and the criteria are met"
    noise = (
        ", which includes noise" if abs(seen.largest.size) > np.maximum(-band.lower, band.upper).max() else ""
    )
    return (
        f"The discrepancy is within {the_tolerance(assessment.tolerance, unit)} over the observed region "
        f"(at most {_bound(assessment, unit)}){ending}; {_largest(seen, unit)}{noise}."
    )


def _open(assessment: Assessment, region: Region | None, seen: Seen, need: Need, unit: str) -> str:
    assert assessment.tolerance is not None
    tolerance, points = the_tolerance(assessment.tolerance, unit), assessment.analysis.points
    site = name_site(points.at(assessment.widest_point), region.drivers if region else ())
    where = f" near {site}" if points.values else ""
    bound = "of any size" if assessment.reach.max() >= 1e9 and need == "a lower limit" else None
    extent = f"may be within {tolerance} or {bound or 'as large as ' + _bound(assessment, unit)}{where}"
    if np.any(assessment.excess() > 0):
        extent = f"looks larger than {tolerance}, but the simulator's own replications stray as far"
    advice = _ADVICE[need]
    analysis = assessment.analysis
    if need == "runs" and analysis.data.simulated.matched.all():
        advice = "what is short is runs, so add replications at the observed sites"
    elif need.endswith("measurements") and analysis.data.units.group_of is not None:
        advice += f", each with a new {analysis.data.model.group}"
    elif need == "many measurements" and not analysis.errors.band_noise.dof:
        advice = "more measurements are needed, and repeats would show how much of it is noise"
    return f"The discrepancy {extent}, and {_largest(seen, unit)}; {advice}."


def _bound(assessment: Assessment, unit: str) -> str:
    """The band's farthest reach, rounded so that it stays on its own side of the tolerance."""
    assert assessment.tolerance is not None
    band, worst = assessment.analysis.band, assessment.widest_point
    assert band is not None
    reach, limit = float(assessment.reach[worst]), float(assessment.limits[worst])
    size = max(-band.lower[worst], band.upper[worst])
    as_share = assessment.tolerance.percent and reach < 1e3
    if as_share:
        level = abs(assessment.analysis.interpolate(assessment.analysis.data.level)[worst])
        as_share = math.isclose(limit, level * assessment.tolerance.value / 100)
    if as_share:
        size, limit = reach * assessment.tolerance.value, assessment.tolerance.value
    shown = _rounded_up(size, 3)
    text = amount(size, digits=6) if reach <= 1 and shown > limit else amount(shown)
    return f"{text}%" if as_share else f"{text} {unit}".rstrip()


def _rounded_up(value: float, digits: int) -> float:
    if not 0 < value < math.inf:
        return value
    last_digit = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    return math.ceil(value / last_digit - 1e-9) * last_digit


def _by_test(assessment: Assessment, region: Region | None, seen: Seen, unit: str) -> str:
    analysis = assessment.analysis
    p_value, largest = f"p = {analysis.p_value:.2g}", _largest(seen, unit)
    if assessment.verdict == "not-rejected":
        assert analysis.detectable_bias is not None
        return (
            f"The observations are consistent with the model ({p_value}), but a bias under about "
            f"{amount(analysis.detectable_bias, unit)} could have been missed; {largest}."
        )
    if only_spread_differs(analysis) or region is None:
        if (ratio := wrong_spread(analysis)) is not None:
            scatter = f"scatter {ratio:.2g} times as much as the model expects"
            return f"The observations {scatter} ({p_value}); {largest}."
        return f"The observations do not follow the distribution that the model gives ({p_value}); {largest}."
    side = "below" if region.size > 0 else "above"
    size = amount(min(abs(region.size), abs(seen.largest.size)), unit)
    return (
        f"The model is {side} the system by about {size} {region.description}, more than noise explains "
        f"({p_value}); {largest}."
    )
