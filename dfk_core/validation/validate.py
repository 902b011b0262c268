"""`validate`: the one implementation behind the function, the command and a campaign's last step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr

from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError
from dfk_core.validation import inputs, wording
from dfk_core.validation.assessment import Assessment
from dfk_core.validation.decision import Verdict
from dfk_core.validation.discrepancy.next_sites import propose
from dfk_core.validation.discrepancy.region import find_region
from dfk_core.validation.evidence import Evidence
from dfk_core.validation.inputs import Amounts
from dfk_core.validation.results import (
    Discrepancy,
    KSTest,
    Observations,
    Region,
    ResponseValidation,
    Validation,
)
from dfk_core.validation.runs import Runs
from dfk_core.validation.significance import ks as reference
from dfk_core.validation.sites import Sites

_WORST_FIRST: tuple[Verdict, ...] = ("invalid", "inconclusive", "not-rejected", "valid")


def validate(
    observed: pd.DataFrame,
    simulated: pd.DataFrame,
    factors: Sequence[str] | None,
    response: str | Sequence[str],
    tolerance: Amounts = None,
    alpha: float = 0.05,
    seed: int = 0,
    *,
    noise_sd: Amounts = None,
    space: FactorSpace | None = None,
    deterministic: bool | None = None,
    design_runs: pd.DataFrame | None = None,
    units: Mapping[str, str] | None = None,
    index: str | None = None,
    group: str | None = None,
    correlation: float | None = None,
    systematic_sd: Amounts = None,
    numerical_sd: Amounts = None,
    setting_sd: Mapping[str, float | str] | None = None,
    fitted: int = 0,
    sequential: bool = False,
    criteria: str | Sequence[str] | Mapping[str, str | Sequence[str]] | None = None,
) -> Validation:
    """Does the simulator agree with the observations?

    Both tables have one row a measurement or run, with a column for each factor and response. Runs may be
    replicated or single, at the observed sites or elsewhere.

    tolerance: the largest discrepancy that does not matter, as a number, as "2%" of the simulated
        response, or as a dict of those by response. With it the verdict is "valid", "invalid" or
        "inconclusive"; without it, "invalid" or "not-rejected".
    alpha: the chance of calling a right model invalid, over all responses together.
    noise_sd: the sd of one measurement's error, in the same forms as the tolerance.
    space: the factors' ranges, scales and categories, if not those of the tables.
    deterministic: whether the simulator is free of noise, if known. Replications overrule it.
    design_runs: runs over the whole region, for Barnes's two K-S tests; by default `simulated`.
    units: each response's unit, for the sentences.
    """
    names, responses = inputs.checked_names(factors, response, alpha, seed)
    tolerances = inputs.by_response(tolerance, responses, "tolerance")
    stated = inputs.by_response(noise_sd, responses, "noise sd")
    categories = {name for name in names if inputs.is_category(name, [observed, simulated], space)}
    measured, notes = inputs.read_columns(observed, "observed", names, responses, categories)
    computed, more = inputs.read_columns(simulated, "simulated", names, responses, categories)
    notes += more
    design = computed
    if design_runs is not None and len(design_runs):
        design = inputs.read_columns(design_runs, "design", names, responses, categories)[0]
    present = [name for name in responses if not np.isnan(measured[name]).all()]
    if not present:
        raise InputError(
            f"The observed table has no value for '{responses[0]}', so there is nothing to compare."
        )
    notes += [
        f"'{name}' has no observations, so it was not judged." for name in responses if name not in present
    ]

    seeds, whole = inputs.seed_labels(simulated)
    details, proposed = {}, []
    for name in present:
        where, values, _ = inputs.rows_with(measured, name, names)
        run_at, results, rows = inputs.rows_with(computed, name, names)
        if not len(results):
            raise InputError(f"The simulated table has no successful run with a value for '{name}'.")
        wide = inputs.rows_with(design, name, names)[:2] if design is not computed else (run_at, results)
        notes += inputs.outside_ranges(where, run_at, space)
        working = inputs.working_space(names, [where, run_at, wide[0]], space)
        runs = Runs(Sites(working, run_at, len(results)), results, seeds[rows], whole)
        evidence = Evidence(Sites(working, where, len(values)), values, runs, stated[name], deterministic)
        assessment = Assessment(evidence, tolerances[name], alpha, len(present), int(seed))
        if (
            evidence.noisy is not False
            and evidence.run_variance is None
            and np.ptp(seeds) < len(seeds) / 2 - 1
        ):
            notes.append(
                "Many runs share a seed or a realisation. If the simulator is noisy they share its noise "
                "too, which can pass for a bias: give replications at the observed sites."
            )
        if design is not computed and len(wide[1]):
            runs = Runs(Sites(working, wide[0], len(wide[1])), wide[1])
        sites, enough = propose(assessment) if assessment.verdict == "inconclusive" else ([], True)
        details[name] = _detail(assessment, runs, enough, deterministic, (units or {}).get(name, ""))
        proposed.append(sites)
        notes += [f"{name}: {note}" if len(responses) > 1 else note for note in details[name].warnings]

    verdict = min((detail.verdict for detail in details.values()), key=_WORST_FIRST.index)
    return Validation(
        verdict=verdict,
        p_value=min(detail.p_value for detail in details.values()),
        reason=_overall_reason(verdict, details),
        warnings=list(dict.fromkeys(notes)),
        alpha=float(alpha),
        seed=int(seed),
        factors=names,
        responses=details,
        next_sites=_next_table(proposed if verdict == "inconclusive" else [], working, responses)[
            names + responses
        ],
    )


def _overall_reason(verdict: Verdict, details: dict[str, ResponseValidation]) -> str:
    deciding = [name for name, detail in details.items() if detail.verdict == verdict]
    deciding.sort(key=lambda name: details[name].p_value)
    reason = details[deciding[0]].reason
    if len(details) == 1:
        return reason
    if verdict == "valid":
        return f"All {len(details)} responses are within their tolerances over the observed region."
    if verdict == "not-rejected":
        return (
            f"None of the {len(details)} responses is at odds with the data, which is no proof of agreement."
        )
    return wording.for_response(deciding, verdict, reason)


def _next_table(
    proposed: list[list[dict[str, Any]]], space: FactorSpace, responses: list[str]
) -> pd.DataFrame:
    """One measurement gives all responses, so a site is listed as often as the neediest one wants it."""
    rows: list[dict[str, Any]] = []
    for sites in proposed:
        for site in sites:
            if rows.count(site) < sites.count(site):
                rows.append(site)
    table = pd.DataFrame(rows, columns=space.names, index=range(len(rows)))
    for factor in space.factors:
        if (
            factor.integer
            and (table[factor.name] % 1 == 0).all()
            and (table[factor.name].abs() < 2**53).all()
        ):
            table[factor.name] = table[factor.name].astype(np.int64)
    table[responses] = np.nan
    return table


def _detail(
    assessment: Assessment, design: Runs, enough: bool, deterministic: bool | None, unit: str
) -> ResponseValidation:
    data = assessment.evidence
    p_value = min(1.0, assessment.outcome.p_value * assessment.responses)
    region = _worst_region(assessment)
    observations, rank_ks = _observations(assessment)
    return ResponseValidation(
        verdict=assessment.verdict,
        p_value=p_value,
        reason=wording.reason(assessment, region, p_value, enough, unit),
        warnings=wording.cautions(assessment, deterministic),
        method=assessment.outcome.method,
        tolerance=assessment.tolerance.plain() if assessment.tolerance else None,
        bias=float(np.mean(data.observed - data.level[data.site_of])),
        detectable_bias=assessment.detectable_bias,
        spread_ratio=wording.wrong_spread(assessment) or (data.scatter and float(np.sqrt(data.scatter[0]))),
        area_metric=reference.area_metric(data),
        rank_area=reference.rank_area(np.array(observations.rank)),
        worst_region=region,
        rank_ks=rank_ks,
        raw_ks=reference.raw_ks(data.observed, design.values),
        augmented_ks=reference.augmented_ks(data, design),
        observations=observations,
        discrepancy=_discrepancy(assessment, 1 - assessment.overall_alpha),
    )


def _worst_region(assessment: Assessment) -> Region | None:
    if assessment.band is None or assessment.evidence.exact:
        return None
    count = len(assessment.cells)
    differences = assessment.interpolate(assessment.evidence.difference)[:count]
    scale = np.ones(count)
    if assessment.tolerance is not None and (limits := assessment.limits[:count]).any():
        # Where a percentage is narrower than the band, the ratio to it would point at mere noise.
        scale = (
            np.maximum(limits, assessment.band.half_width[:count]) if assessment.tolerance.percent else scale
        )
    return find_region(assessment.cells, differences, assessment.band.estimate[:count], scale)[0]


def _observations(assessment: Assessment) -> tuple[Observations, KSTest]:
    data, site = assessment.evidence, assessment.evidence.site_of
    noise = data.null_noise if data.null_noise.dof else data.band_noise
    variance = noise.difference + noise.single * (1 - 1 / data.measured.count) + data.emulation_variance
    sd = np.sqrt(variance)[site] * (not data.exact)
    if data.exact:
        ranks = (np.arange(len(site)) + 0.5) / len(site)
    else:
        ranks = ndtr((data.observed - data.level[site]) / sd)
    if (ranked := assessment.ranked) is not None:
        ranks[ranked.rows] = ranked.ranks
        statistic, p_value = ranked.distance, ranked.outcome.parts["ranks"]
    else:
        statistic, p_value = stats.kstest(ranks, "uniform")
    observations = Observations(
        factors={name: values[site].tolist() for name, values in data.sites.values.items()},
        observed=data.observed.tolist(),
        simulated_mean=data.level[site].tolist(),
        simulated_sd=sd.tolist(),
        rank=ranks.tolist(),
        runs=data.run_count[site].astype(int).tolist(),
    )
    return observations, KSTest(float(statistic), float(p_value), reference.thinned(ranks), [])


def _discrepancy(assessment: Assessment, confidence: float) -> Discrepancy | None:
    band, points = assessment.band, assessment.points
    if band is None:
        return None
    lower, upper = assessment.edges
    order = np.lexsort(points.unit.T[::-1]) if points.values else np.arange(1)
    return Discrepancy(
        factors={name: values[order].tolist() for name, values in points.values.items()},
        at_site=(order < len(assessment.cells)).tolist(),
        estimate=band.estimate[order].tolist(),
        lower=lower[order].tolist(),
        upper=upper[order].tolist(),
        tolerance=None if assessment.tolerance is None else assessment.limits[order].tolist(),
        confidence=confidence,
    )
