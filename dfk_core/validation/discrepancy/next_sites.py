"""The measurements that would settle an inconclusive verdict soonest."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtr

from dfk_core.validation.assessment import Assessment

_FEWEST, _MOST, _MOST_REPEATS = 4, 12, 4


def propose(assessment: Assessment) -> tuple[list[dict[str, Any]], bool]:
    """Sites in order of use, repeats included, and whether they are expected to be enough.

    Each is the one that removes most variance from the points where the band straddles the tolerance.
    """
    sites, band = assessment.evidence.sites, assessment.band
    if band is None:
        return [sites.at(0)] * _FEWEST, False
    if assessment.suspect is not None:
        return [sites.at(site) for site in assessment.suspects[: _MOST // 2] for _ in range(2)], True
    errors = band.draws - band.estimate[:, None]
    errors = np.clip(errors, -band.half_width[:, None], band.half_width[:, None])
    covariance = errors @ errors.T / errors.shape[1]
    if not covariance.any():
        return [], False
    start = covariance.diagonal() + 1e-300
    margin = assessment.limits - np.abs(band.estimate)
    chosen: list[dict[str, Any]] = []
    taken = np.zeros(len(start), dtype=int)
    # Among several factors only repeats can tell noise from a rough discrepancy.
    in_pairs = not assessment.evidence.band_noise.dof and len(sites.varying) > 1
    # A site that the simulator has been run at is worth a little more: it needs no new runs or kriging.
    preference = np.where(assessment.evidence.runs.find(assessment.points) >= 0, 1.3, 1.0)
    best = 0
    while True:
        variance = np.maximum(covariance.diagonal(), 1e-12 * start)
        clearance = margin / (band.half_width * np.sqrt(variance / start) + 1e-300)
        clearance[assessment.pinned] = 1e6
        least = clearance.min()
        if len(chosen) == _MOST or (abs(least) > 1 and len(chosen) >= _FEWEST):
            return chosen, bool(abs(least) > 1)
        if not (in_pairs and len(chosen) % 2):
            # "Valid" needs every point to clear the tolerance; "invalid" needs only the likeliest one.
            weight = 1.0 * (clearance == least) if least < 0 else ndtr(-2 * clearance / max(1, least))
            gain = (weight / variance) @ covariance**2 / (variance + band.noise)
            best = int(np.argmax(np.where(taken < _MOST_REPEATS, gain * preference, -1.0)))
        taken[best] += 1
        chosen.append(assessment.points.at(best))
        covariance = covariance - np.outer(covariance[best], covariance[best]) / (variance + band.noise)[best]
