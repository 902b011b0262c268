"""The normal-theory test, for errors whose covariance is known up to the size of the noise."""

from __future__ import annotations

import numpy as np

from dfk_core.kriging.kernels import Array
from dfk_core.validation.significance.statistics import Outcome, combine, location_statistics
from dfk_core.validation.sites import Sites


def normal_test(
    sites: Sites,
    differences: Array,
    variance: Array,
    emulation: Array | None,
    dof: float,
    draws: int,
    rng: np.random.Generator,
) -> Outcome:
    """The null is normal noise whose `variance` is known to `dof` degrees of freedom, perhaps none,
    plus the emulator's joint error. Statistics are studentised, as in a t-test."""
    scores = rng.standard_normal((draws, len(differences)))
    if emulation is not None:
        covariance = np.diag(variance) + emulation
        variance = covariance.diagonal()
        correlation = covariance / np.sqrt(np.outer(variance, variance))
        scores = scores @ np.linalg.cholesky(correlation + 1e-8 * np.eye(len(variance))).T
    if dof:
        scores *= np.sqrt(dof / rng.chisquare(dof, (draws, 1)))
    scores[0] = differences / np.sqrt(variance)
    squares = np.einsum("ij,ij->i", scores, scores)
    scale = np.sqrt((dof + squares) / (dof + len(differences))) + 1e-150
    if emulation is not None:
        # A pattern that is smaller than the emulator's own error must not be magnified.
        scale[0] = max(scale[0], np.sqrt(np.mean(emulation.diagonal() / variance)))
    statistics = location_statistics(sites, scores / scale[:, None])
    if dof:
        statistics["spread"] = squares
    against = "noise" if emulation is None else "noise and the error of the simulated means"
    return combine(statistics, f"differences against simulated {against}")
