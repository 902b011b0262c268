"""What would settle an inconclusive verdict soonest: measurements, runs, or neither."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from dfk_core.design.space import FactorSpace
from dfk_core.validation.assessment import CLEAN_REPEATS, Assessment

Need = Literal[
    "a few measurements", "many measurements", "runs", "smaller errors", "a lower limit", "nothing"
]

# A laboratory is asked for this many rows at a time, with at most so many at one site.
_FEWEST, _MOST, _MOST_REPEATS = 4, 12, 4
# A site that the simulator has been run at is worth a little more: it needs no new runs or kriging.
_ALREADY_RUN = 1.3
_HALF = 0.5 + 1e-9


@dataclass(frozen=True)
class Proposal:
    """What is lacking, and the `sites` to measure at (repeats included) or the `runs` to make, best first."""

    need: Need = "nothing"
    sites: list[dict[str, Any]] = field(default_factory=list)
    runs: list[dict[str, Any]] = field(default_factory=list)


def propose(assessment: Assessment, space: FactorSpace | None) -> Proposal:
    """The next step, if the verdict is inconclusive. New sites keep to the constraints of `space`."""
    analysis = assessment.analysis
    data, recorded = analysis.data, analysis.recorded
    if assessment.verdict != "inconclusive":
        return Proposal()
    variance = analysis.errors.band_noise.difference + analysis.errors.known_variance
    from_runs = analysis.run_variance / variance
    order = np.argsort(-analysis.run_variance, kind="stable")
    # With one run and one measurement a site the share is a half, and only measurements can show the noise.
    short_of_runs = [data.sites.at(site) for site in order if from_runs[site] > _HALF]
    if unreached := assessment.unanswered.unreached:
        distinct = {tuple(site.values()): site for site in unreached}
        return Proposal("runs", runs=[*distinct.values(), *short_of_runs])
    if assessment.doubt == "untestable":
        return Proposal("many measurements", [data.sites.at(i % len(data.sites)) for i in range(_FEWEST)])
    if assessment.doubt == "odd rows":
        odd_sites = dict.fromkeys(recorded.site_of[assessment.doubtful_rows].tolist())
        kriged = [recorded.sites.at(site) for site in odd_sites if not recorded.simulated.matched[site]]
        if kriged and from_runs.mean() > _HALF:
            return Proposal("runs", runs=kriged)
        repeats = [recorded.sites.at(site) for site in odd_sites for _ in range(CLEAN_REPEATS)]
        return Proposal("a few measurements", repeats[:_MOST])
    if assessment.doubt == "local gap":
        cells = assessment.local_gap
        sites = [analysis.cells.at(cell) for cell in cells]
        if analysis.interpolate(from_runs)[cells].mean() > _HALF:
            return Proposal("runs", runs=sites)
        return Proposal("a few measurements", (sites * CLEAN_REPEATS)[:_MOST])
    if assessment.position != "across" or data.exact:
        return Proposal()

    worst = assessment.widest_point
    weights, limit = analysis.cells.region[1][worst], assessment.limits[worst]
    common_sd = np.linalg.norm(weights @ analysis.cell_errors.common)
    if common_sd and -ndtri(analysis.band_level / 2) * common_sd >= limit:
        return Proposal("smaller errors")
    if worst < len(analysis.cells) and analysis.censoring_reach[worst] > limit:
        return Proposal("a lower limit")
    if analysis.interpolate(from_runs)[worst] > _HALF:
        return Proposal("runs", runs=short_of_runs)
    return _measurements(assessment, space)


def _measurements(assessment: Assessment, space: FactorSpace | None) -> Proposal:
    """Each site is the one that removes most variance from where the band crosses the tolerance."""
    analysis, band = assessment.analysis, assessment.analysis.band
    assert band is not None
    half_width = np.minimum(band.upper - band.lower, 1e100) / 2
    errors = np.clip(band.draws - band.estimate[:, None], -half_width[:, None], half_width[:, None])
    covariance = errors @ errors.T / errors.shape[1]
    if not covariance.any():
        return Proposal()
    start = covariance.diagonal() + 1e-300
    margin = assessment.limits - np.abs(band.estimate)
    chosen: list[dict[str, Any]] = []
    taken = np.zeros(len(start), dtype=int)
    # Among several factors only repeats can tell noise from a rough discrepancy.
    in_pairs = not analysis.errors.band_noise.dof and len(analysis.data.sites.varying) > 1
    preference = np.where(analysis.data.runs.find(analysis.points) >= 0, _ALREADY_RUN, 1.0)
    if space is not None and space.constraints and set(space.names) <= set(analysis.points.values):
        preference *= space.allows(pd.DataFrame(analysis.points.values))
    best = 0
    while True:
        variance = np.maximum(covariance.diagonal(), 1e-12 * start)
        clearance = margin / (half_width * np.sqrt(variance / start) + 1e-300)
        clearance[assessment.exempt] = 1e6
        least = clearance.min()
        if len(chosen) == _MOST or (abs(least) > 1 and len(chosen) >= _FEWEST):
            return Proposal("a few measurements" if abs(least) > 1 else "many measurements", chosen)
        if not (in_pairs and len(chosen) % 2):
            # "Valid" needs every point to clear the tolerance; "invalid" needs only the likeliest one.
            weight = 1.0 * (clearance == least) if least < 0 else ndtr(-2 * clearance / max(1, least))
            gain = (weight / variance) @ covariance**2 / (variance + band.noise)
            best = int(np.argmax(np.where(taken < _MOST_REPEATS, gain * preference, -1.0)))
        taken[best] += 1
        chosen.append(analysis.points.at(best))
        covariance = covariance - np.outer(covariance[best], covariance[best]) / (variance + band.noise)[best]
