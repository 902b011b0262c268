"""One response's judgement, as the result that `validate` returns."""

from __future__ import annotations

import numpy as np
from scipy.special import kolmogorov, ndtr

from dfk_core.curves.curve import Array
from dfk_core.validation.histories.correlation import whiten
from dfk_core.validation.histories.judgement import Judgement
from dfk_core.validation.histories.results import History
from dfk_core.validation.histories.tables import CurveTable
from dfk_core.validation.histories.traces import band_points, extremes, trace
from dfk_core.validation.histories.wording import METHOD, Wording, outlier_rows
from dfk_core.validation.results import (
    Discrepancy,
    Gap,
    KSTest,
    NarrowestFault,
    Observations,
    ResponseValidation,
)

MOST_TRACES = 12
MOST_QUANTILES = 200
MOST_RANKED = 20_000


def detail(found: Judgement, table: CurveTable, unit: str) -> ResponseValidation:
    """The result for one response. `table` is the observed one, whose rows the result names."""
    pairs = found.pairs
    words = Wording(found, unit, table.place)
    scaled = np.divide(pairs.gap, found.test.sd, out=np.zeros(len(pairs.gap)), where=found.test.sd > 0)
    step = len(scaled) // MOST_RANKED + 1
    ranks = np.sort(ndtr(whiten(scaled, found.test.correlation, pairs.starts)[::step]))
    uniform = (np.arange(len(ranks)) + 0.5) / len(ranks)
    distance = float(np.abs(ranks - uniform).max() + 0.5 / len(ranks))
    rows = np.concatenate([record.rows for record in pairs.records])
    return ResponseValidation(
        verdict=found.verdict,
        p_value=found.p_value,
        reason=words.reason(),
        warnings=words.warnings(),
        method=METHOD,
        tolerance=found.tolerance.plain() if found.tolerance else None,
        bias=float(pairs.gap.mean()),
        detectable_bias=found.test.detectable_bias,
        spread_ratio=found.test.spread_ratio,
        area_metric=float(np.abs(pairs.gap).mean()),
        rank_area=float(np.abs(ranks - uniform).mean()),
        worst_region=words.region(),
        rank_ks=KSTest(distance, float(kolmogorov(distance * np.sqrt(len(ranks)))), _quantiles(ranks), []),
        raw_ks=_raw_ks(np.sort(pairs.observed[::step]), np.sort(pairs.simulated[::step])),
        augmented_ks=None,
        observations=_observations(found, scaled),
        discrepancy=_discrepancy(found),
        metrics=found.metrics,
        criteria=found.criteria,
        assumptions=words.assumptions(),
        largest_gap=_gap(found, table, rows, int(np.abs(pairs.gap).argmax())),
        outliers=[_gap(found, table, rows, int(np.argmax(rows == row))) for row in outlier_rows(found)],
        narrowest_fault=_narrowest_fault(found, words),
        history=_history(found),
    )


def _history(found: Judgement) -> History:
    pairs = found.pairs
    bands = [site.band for site in found.sites if site.band]
    return History(
        index=pairs.axis.name,
        dated=pairs.axis.dated,
        start=pairs.axis.stamp(pairs.at.min()),
        end=pairs.axis.stamp(pairs.at.max()),
        points=len(pairs.at),
        left_out=pairs.left_out,
        records=len(pairs.records),
        sites=len(found.sites),
        correlation=found.test.correlation,
        correlation_stated=found.errors.correlation is not None,
        explained=found.explained,
        drift=found.drift,
        lag=found.lag,
        window=bands[0].windows.length if bands and found.tolerance else None,
        traces=[trace(site, found.tolerance, pairs.axis) for site in found.sites[:MOST_TRACES]],
    )


def _observations(found: Judgement, scaled: Array) -> Observations:
    pairs = found.pairs
    kept = extremes(pairs.gap)
    experiments = [pairs.experiment_of[number] for number in pairs.record_of[kept]]
    factors = {name: [each.factors[name] for each in experiments] for name in experiments[0].factors}
    return Observations(
        factors=factors | {pairs.axis.name: pairs.axis.stamps(pairs.at[kept])},
        observed=pairs.observed[kept].tolist(),
        simulated_mean=pairs.simulated[kept].tolist(),
        simulated_sd=found.test.sd[kept].tolist(),
        rank=ndtr(scaled[kept]).tolist(),
        runs=[each.reference.runs for each in experiments],
    )


def _discrepancy(found: Judgement) -> Discrepancy | None:
    """The band at the worst site."""
    site = found.sites[0]
    if site.band is None:
        return None
    axis = found.pairs.axis
    middles, estimate, margin = band_points(site)
    factors = {name: [value] * len(middles) for name, value in site.experiment.factors.items()}
    limits = np.where(estimate > 0, site.profile.high[middles], -site.profile.low[middles])
    return Discrepancy(
        factors=factors | {axis.name: axis.stamps(site.profile.at[middles])},
        at_site=[True] * len(middles),
        estimate=estimate.tolist(),
        lower=(estimate - margin).tolist(),
        upper=(estimate + margin).tolist(),
        tolerance=limits.tolist() if found.tolerance else None,
        confidence=1 - found.alpha,
    )


def _narrowest_fault(found: Judgement, words: Wording) -> NarrowestFault | None:
    if found.verdict != "valid" or found.tolerance is None:
        return None
    length = max(site.band.windows.length for site in found.sites if site.band)
    if length == 1:
        return NarrowestFault(1, 1.0, "Each reading was judged alone, so no fault at one was averaged away.")
    # One reading's fault has to stand out from the noise before it counts.
    margins = [
        np.median(site.margins.to_pass(0, found.alpha)) / np.median(site.profile.high)
        for site in found.sites
        if site.margins
    ]
    readings = -(-3 * length // 2)
    description = (
        f"A fault beyond the tolerance is ruled out if it lasts {readings:,} readings, which is about "
        f"{words.window_span()}. A shorter one could hide in the noise."
    )
    return NarrowestFault(readings, 1 + float(max(margins)), description)


def _gap(found: Judgement, table: CurveTable, rows: np.ndarray, place: int) -> Gap:
    pairs = found.pairs
    factors = pairs.experiment_of[pairs.record_of[place]].factors
    at = factors | {pairs.axis.name: pairs.axis.stamp(pairs.at[place])}
    return Gap(float(pairs.gap[place]), at, table.place([rows[place]]))


def _raw_ks(observed: Array, simulated: Array) -> KSTest:
    """Two sorted samples of one size, compared wherever their values were taken."""
    both = np.concatenate([observed, simulated])
    apart = np.searchsorted(observed, both, side="right") - np.searchsorted(simulated, both, side="right")
    distance = float(np.abs(apart).max() / len(observed))
    p_value = float(kolmogorov(distance * np.sqrt(len(observed) / 2)))
    return KSTest(distance, p_value, _quantiles(observed), _quantiles(simulated))


def _quantiles(ordered: Array) -> list[float]:
    picks = np.linspace(0, len(ordered) - 1, min(len(ordered), MOST_QUANTILES)).round().astype(int)
    return list(ordered[picks].tolist())
