"""The sentence that gives a verdict's reason, and the warnings that go with it."""

from __future__ import annotations

import numpy as np
from scipy.special import fdtr

from dfk_core.amounts import Amount
from dfk_core.kriging.kernels import Array
from dfk_core.validation.assessment import Assessment
from dfk_core.validation.results import Region
from dfk_core.words import amount, name_site

_NOTABLE_FAULT = 1.2  # Tolerances. The calibration study holds "valid" to faults of this size.


def the_tolerance(tolerance: Amount, unit: str) -> str:
    return f"the tolerance of {tolerance} {'' if tolerance.percent else unit}".rstrip()


def for_response(names: list[str], verdict: str, sentence: str) -> str:
    """The first response's reason, as the reason for several."""
    others = f" (also {verdict}: {', '.join(names[1:])})" if len(names) > 1 else ""
    return f"For {names[0]}, {sentence[0].lower()}{sentence[1:-1]}{others}."


def reason(assessment: Assessment, region: Region | None, p_value: float, enough: bool, unit: str) -> str:
    if assessment.evidence.exact and assessment.verdict != "inconclusive":
        return "The model matches every observation, to within rounding."
    if assessment.tolerance is None:
        return _without_tolerance(assessment, region, p_value, unit)
    band, tolerance = assessment.band, the_tolerance(assessment.tolerance, unit)
    if assessment.evidence.exact:
        return f"The model matches to the digits that were recorded, but those are too few for {tolerance}."
    if band is None or region is None:
        return "One observation cannot tell a discrepancy from noise: repeat it, or state the noise."
    if assessment.verdict == "invalid":
        return f"{_gap(region, unit)}, which is beyond {tolerance}."
    data, points = assessment.evidence, assessment.points
    if assessment.suspect is not None:
        site = assessment.suspect
        return (
            f"The observation at {name_site(data.sites.at(site))} differs from the model by "
            f"{amount(data.difference[site], unit)}, which may be noise or a fault beyond "
            f"{tolerance}; measure there again."
        )
    farthest = np.abs(assessment.edges).max(axis=0)
    reach = farthest / np.maximum(assessment.limits, 1e-9 * farthest + 1e-300)
    worst = int(np.where(assessment.pinned & assessment.tolerance.percent, 0, reach).argmax())
    bound = amount(farthest[worst], unit)
    if assessment.tolerance.percent and reach[worst] < 1e3:
        bound = f"{amount(reach[worst] * assessment.tolerance.value)}%"
    if assessment.verdict == "valid":
        real = assessment.outcome.p_value <= assessment.alpha and not assessment.mean_agrees
        ending = ", though it is not zero" if real else ""
        return f"The discrepancy is within {tolerance} over the observed region (at most {bound}){ending}."
    where = f" near {name_site(points.at(worst), region.drivers)}" if points.values else ""
    advice = "a few more measurements may settle it"
    if not enough and assessment.evidence.band_noise.dof:
        advice = "settling it is likely to take many more measurements"
    elif not enough:
        advice = "more measurements are needed, and repeats would show how much of it is noise"
    return f"The discrepancy may be within {tolerance} or as large as {bound}{where}; {advice}."


def _without_tolerance(assessment: Assessment, region: Region | None, p_value: float, unit: str) -> str:
    if assessment.verdict == "not-rejected":
        if (bias := assessment.detectable_bias) is None:
            return "One observation cannot test the model: repeat it, or state the noise."
        return (
            f"The observations are consistent with the model (p = {p_value:.2g}), "
            f"but a bias under about {amount(bias, unit)} could have been missed."
        )
    if (ratio := wrong_spread(assessment)) is not None:
        return f"The observations scatter {ratio:.2g} times as much as the model expects (p = {p_value:.2g})."
    if region is None or (assessment.mean_agrees and region.description.startswith(("throughout", "on "))):
        return f"The observations do not follow the distribution that the model gives (p = {p_value:.2g})."
    return f"{_gap(region, unit)}, more than noise explains (p = {p_value:.2g})."


def _gap(region: Region, unit: str) -> str:
    side = "below" if region.peak > 0 else "above"
    size, peak = amount(abs(region.size), unit), amount(abs(region.peak))
    worst = f" ({peak} at worst)" if abs(region.peak) > 1.15 * abs(region.size) else ""
    return f"The model is {side} the system by about {size}{worst} {region.description}"


def wrong_spread(assessment: Assessment) -> float | None:
    """The ratio of sds, if it is clearly not 1 while the mean agrees."""
    data = assessment.evidence
    if data.exact or data.expected is None or data.scatter is None or data.understated:
        return None
    ratio, dof = data.scatter
    if data.measured.dof.sum() < 3:
        # If the mean agrees, the differences themselves measure the spread, and better than their steps.
        variance = data.expected.difference + data.emulation_variance
        ratio, dof = float(np.mean(data.difference**2 / variance)), len(data.sites)
    if assessment.ranked is not None:
        parts = assessment.outcome.parts
        clear = min(parts["spread"], 10 * parts["ranks"]) <= assessment.alpha and not 0.7 < ratio < 1.4
    elif assessment.one_realisation:
        clear = assessment.outcome.parts["spread"] <= assessment.alpha and not 0.7 < ratio < 1.4
    else:
        low = fdtr(dof, data.expected.dof, ratio)
        clear = 1 - low <= assessment.alpha / 2 or (low <= assessment.alpha / 2 and data.emulation is None)
    return float(np.sqrt(ratio)) if clear and assessment.mean_agrees else None


def _narrow_faults(assessment: Assessment, limits: Array) -> list[str]:
    """What "valid" leaves open, where single observations are too noisy to speak for themselves."""
    data, said = assessment.evidence, []
    if beyond := np.sum(np.abs(data.difference) > limits):
        said.append(
            f"At {beyond} of {len(data.sites)} sites the measured difference is beyond the tolerance, "
            "which noise explains."
        )
    unseen = assessment.narrow.unseen(limits)
    times = 0.0 if unseen is None or not limits.any() else np.median(unseen[limits > 0] / limits[limits > 0])
    if times > _NOTABLE_FAULT:
        said.append(
            f"A fault of up to {times:.1f} times the tolerance could hide in the noise if it "
            "is confined to one site. Repeat the measurements where that matters."
        )
    return [" ".join(said)] if said else []


def cautions(assessment: Assessment, deterministic: bool | None) -> list[str]:
    data, notes = assessment.evidence, []
    if (ratio := wrong_spread(assessment)) is not None:
        source = "the simulator's runs" if data.run_variance is not None else "the stated noise"
        note = "The mean agrees but the spread does not: "
        note += f"the observations' sd is {ratio:.2g} times that of {source}."
        if data.stated is None:
            note += (
                " If the measurements have noise of their own, state it."
                if ratio > 1
                else " Are they averages?"
            )
        notes.append(note)
    if assessment.verdict == "valid" and assessment.tolerance:
        notes += _narrow_faults(assessment, assessment.tolerance.at(data.level))
    if assessment.verdict == "inconclusive" and data.run_variance is not None and not data.band_noise.dof:
        notes.append(
            "The differences vary from site to site far more than the simulator's runs do, which may be "
            "measurement noise or the model's fault. State the noise (0 if there is none) to tell them apart."
        )
    if data.understated:
        notes.append("Repeated measurements scatter more than the stated noise, so their scatter was used.")
    if deterministic and data.noisy:
        notes.append("The simulator was said to be deterministic, but its replications differ.")
    if data.stated is not None and data.run_variance is None and data.noisy is not False and not data.exact:
        notes.append(
            "The simulator was taken to be deterministic; if it is noisy, give replications."
            if data.expected is not None
            else "The stated noise was not used, since single runs may have noise of their own. "
            "Give replications, or say that the simulator is deterministic."
        )
    elif data.noisy is None and data.measured.dof.any() and data.matched.all():
        notes.append(
            "With one run a site, the simulator was allowed to be as noisy as the measurements. "
            "If it is deterministic, say so for a sharper verdict."
        )
    if data.linked is not None and not data.runs.whole:
        notes.append(
            "The replications at different sites rise and fall together, which the test allows for. If that "
            "comes from common seeds, give each run its own. If each replication is a whole field or "
            "history, number them in a 'realisation' column."
        )
    elif data.emulation is not None and np.mean(data.emulation_variance > data.band_noise.single) > 0.25:
        notes.append(
            "Kriging the simulator from runs elsewhere adds more uncertainty than the noise does. "
            "Runs at the observed sites would sharpen the verdict."
        )
    if assessment.verdict == "inconclusive" and assessment.tolerance and assessment.tolerance.percent:
        limits = assessment.limits
        if assessment.band is not None and np.any(
            (limits < 0.1 * np.median(limits)) & (assessment.band.half_width > limits)
        ):
            notes.append(
                f"The response comes near zero, where {assessment.tolerance} of it is less than the noise. "
                "A tolerance in the response's units may suit it better."
            )
    return notes
