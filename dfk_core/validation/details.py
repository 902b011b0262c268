"""Turn one response's assessment into the numbers that a result holds."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr

from dfk_core.validation import cautions, wording
from dfk_core.validation.analysis import Analysis
from dfk_core.validation.assessment import Assessment
from dfk_core.validation.criteria import criteria_warnings
from dfk_core.validation.discrepancy.next_sites import Need
from dfk_core.validation.discrepancy.region import find_region
from dfk_core.validation.inputs import name_row
from dfk_core.validation.metrics import compute_metrics
from dfk_core.validation.results import (
    Budget,
    Discrepancy,
    Gap,
    KSTest,
    NarrowestFault,
    Observations,
    Region,
    ResponseValidation,
)
from dfk_core.validation.runs import Runs
from dfk_core.validation.significance import ks
from dfk_core.validation.spread import wrong_spread


def describe(
    assessment: Assessment,
    need: Need,
    table: pd.DataFrame,
    design: Runs,
    deterministic: bool | None,
    unit: str,
) -> ResponseValidation:
    """The result for one response.

    Parameters
    ----------
    need
        What an inconclusive verdict lacks.
    table
        The observed table, for the names of its rows.
    design
        Runs over the whole region, for Barnes's tests.
    """
    analysis = assessment.analysis
    data, recorded = analysis.data, analysis.recorded

    def gap(row: int) -> Gap:
        place = int(recorded.readings.places[row])
        return Gap(float(recorded.gaps[row]), recorded.readings.rows.at(row), name_row(table, place))

    sizes = np.abs(recorded.gaps)
    largest = gap(int(sizes.argmax()))
    sizes[analysis.odd.outliers] = -1
    outliers = [gap(row) for row in analysis.odd.outliers]
    row = int(sizes.argmax())
    level = abs(recorded.level[recorded.site_of[row]])
    as_share = assessment.tolerance and assessment.tolerance.percent and level > 1e-3 * sizes[row]
    doubtful = [gap(row) for row in assessment.doubtful_rows]
    seen = wording.Seen(gap(row), outliers, doubtful, float(100 * sizes[row] / level) if as_share else None)
    region = _worst_region(assessment)
    observations, rank_ks = _observations(analysis)
    simulated, noise_sd = recorded.level[recorded.site_of], data.model.noise_sd
    scatter = analysis.errors.scatter
    warnings = [
        *cautions.about_verdict(assessment, seen, unit),
        *cautions.about_simulator(analysis, deterministic),
        *criteria_warnings(assessment.criteria),
    ]
    return ResponseValidation(
        verdict=assessment.verdict,
        p_value=analysis.p_value,
        reason=wording.reason(assessment, region, seen, need, unit),
        warnings=warnings,
        method=analysis.test.outcome.method if analysis.testable else "no test is possible",
        tolerance=assessment.tolerance.plain() if assessment.tolerance else None,
        bias=float(np.mean(recorded.gaps)),
        detectable_bias=analysis.detectable_bias,
        spread_ratio=wrong_spread(analysis) or (scatter and float(np.sqrt(scatter[0]))),
        area_metric=ks.area_metric(recorded),
        rank_area=ks.rank_area(np.array(observations.rank)),
        worst_region=region,
        rank_ks=rank_ks,
        raw_ks=ks.raw_ks(recorded.nearest, design.values),
        augmented_ks=ks.augmented_ks(recorded, design),
        observations=observations,
        discrepancy=_discrepancy(assessment),
        metrics=compute_metrics(
            recorded.nearest, simulated, noise_sd=None if noise_sd is None else noise_sd.at(simulated)
        ),
        criteria=assessment.criteria,
        assumptions=cautions.assumptions(analysis, unit),
        budget=_budget(analysis),
        largest_gap=largest,
        outliers=outliers,
        narrowest_fault=_narrowest_fault(assessment),
    )


def _worst_region(assessment: Assessment) -> Region | None:
    analysis, band = assessment.analysis, assessment.analysis.band
    if band is None or analysis.data.exact:
        return None
    count = len(analysis.cells)
    scale = np.ones(count)
    if assessment.tolerance is not None and assessment.tolerance.percent and assessment.limits[:count].any():
        # Where a percentage is narrower than the band, the ratio to it would point at mere noise.
        half_width = np.minimum(band.upper - band.estimate, band.estimate - band.lower)
        scale = np.maximum(assessment.limits, np.clip(half_width, 1e-300, 1e100))[:count]
    return find_region(analysis.cells, analysis.cell_errors.difference, band.estimate[:count], scale)[0]


def _observations(analysis: Analysis) -> tuple[Observations, KSTest]:
    """Every recorded row. One that was set aside is shown against the noise of the rows beside it."""
    data, recorded, errors = analysis.data, analysis.recorded, analysis.errors
    noise = errors.null_noise if errors.null_noise.dof else errors.band_noise
    variance = noise.difference + noise.single * (1 - 1 / data.measured.count) + errors.known_variance
    variance = variance + np.sum(errors.declared.shared**2, axis=1)
    site = recorded.site_of
    kept = np.setdiff1d(np.arange(len(site)), analysis.odd.outliers)
    sd = np.interp(np.arange(len(site)), kept, np.sqrt(variance)[data.site_of]) * (not data.exact)
    if data.exact:
        ranks = (np.arange(len(site)) + 0.5) / len(site)
    else:
        ranks = ndtr((recorded.observed - recorded.level[site]) / sd)
    if (ranked := analysis.test.ranked) is not None:
        ranks[kept[ranked.rows]] = ranked.ranks
        statistic, p_value = ranked.distance, ranked.outcome.parts["ranks"]
    else:
        statistic, p_value = stats.kstest(ranks, "uniform")
    observations = Observations(
        factors={name: values[site].tolist() for name, values in recorded.sites.values.items()},
        observed=recorded.readings.values.tolist(),
        simulated_mean=recorded.level[site].tolist(),
        simulated_sd=sd.tolist(),
        rank=ranks.tolist(),
        runs=recorded.simulated.run_count[site].astype(int).tolist(),
    )
    return observations, KSTest(float(statistic), float(p_value), ks.thinned(ranks), [])


def _discrepancy(assessment: Assessment) -> Discrepancy | None:
    analysis = assessment.analysis
    band, points = analysis.band, analysis.points
    if band is None:
        return None
    order = np.lexsort(points.unit.T[::-1]) if points.values else np.arange(1)
    return Discrepancy(
        factors={name: values[order].tolist() for name, values in points.values.items()},
        at_site=(order < len(analysis.cells)).tolist(),
        estimate=band.estimate[order].tolist(),
        lower=band.lower[order].tolist(),
        upper=band.upper[order].tolist(),
        tolerance=None if assessment.tolerance is None else assessment.limits[order].tolist(),
        confidence=1 - analysis.alpha,
    )


def _budget(analysis: Analysis) -> Budget | None:
    data, errors, model = analysis.data, analysis.errors, analysis.data.model
    if analysis.band is None and not (model.systematic_sd or model.numerical_sd or model.setting_sd):
        return None
    # Without a band nothing tells the noise, and the budget holds only what was declared.
    scale = 0.0 if analysis.band is None else 1.0 if errors.band_noise.dof else analysis.band.scale
    emulation = data.simulated.emulation_variance
    averaging = analysis.run_variance - emulation
    of_numerics = averaging * (scale if data.simulated.run_variance is None else 1.0) ** 2 + emulation
    of_data = scale**2 * np.maximum(errors.band_noise.difference - averaging, 0)
    of_data = of_data + errors.group_columns.power(2).sum(axis=1) + np.sum(errors.rounding_columns**2, axis=1)
    if model.numerical_sd is not None:
        of_numerics = of_numerics + model.numerical_sd.at(data.level) ** 2
    if model.systematic_sd is not None:
        of_data = of_data + model.systematic_sd.at(data.level) ** 2
    of_inputs = errors.declared.independent
    return Budget(
        factors={name: values.tolist() for name, values in data.sites.values.items()},
        comparison_error=(-np.bincount(data.site_of, data.gaps) / np.bincount(data.site_of)).tolist(),
        u_num=np.sqrt(of_numerics).tolist(),
        u_input=np.sqrt(of_inputs).tolist(),
        u_d=np.sqrt(of_data).tolist(),
        u_val=np.sqrt(of_numerics + of_inputs + of_data).tolist(),
    )


def _narrowest_fault(assessment: Assessment) -> NarrowestFault | None:
    if assessment.narrowest_fault is None:
        return None
    sites, single = assessment.narrowest_fault
    return NarrowestFault(
        sites, single, wording.narrowest(sites, len(assessment.analysis.data.sites), single)
    )
