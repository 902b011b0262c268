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
    known: Array | None,
    dof: float,
    draws: int,
    rng: np.random.Generator,
    shared: Array | None = None,
) -> Outcome:
    """Compare the differences with normal draws. The statistics are studentised, as in a t-test.

    Parameters
    ----------
    variance, dof
        The noise's variance at each site, and its degrees of freedom, which may be 0.
    known : (sites, sites) array or None
        A covariance that adds to the noise, such as the error of kriging the runs.
    shared : (sites, k) array, optional
        One sd of each error that sites share.
    """
    scores = rng.standard_normal((draws, len(differences)))
    if known is not None:
        covariance = np.diag(variance) + known
        variance = covariance.diagonal()
        correlation = covariance / np.sqrt(np.outer(variance, variance))
        scores = scores @ np.linalg.cholesky(correlation + 1e-8 * np.eye(len(variance))).T
    scores[0] = differences / np.sqrt(variance)
    against = "noise" if known is None else "noise and the error of the simulated means"
    if shared is not None and shared.shape[1]:
        # Each shared error is shrunk to the size of the noise, so that it cannot drown other patterns.
        directions, sizes, _ = np.linalg.svd(shared / np.sqrt(variance)[:, None], full_matrices=False)
        scores[1:] += rng.standard_normal((draws - 1, len(sizes))) * sizes @ directions.T
        scores -= scores @ directions * (1 - 1 / np.hypot(1, sizes)) @ directions.T
        against = "noise and shared errors"
    if dof:
        scores[1:] *= np.sqrt(dof / rng.chisquare(dof, (draws, 1)))[1:]
    squares = np.einsum("ij,ij->i", scores, scores)
    scale = np.sqrt((dof + squares) / (dof + len(differences))) + 1e-150
    if known is not None:
        # A pattern that is smaller than the known error must not be magnified.
        scale[0] = max(scale[0], np.sqrt(np.mean(known.diagonal() / variance)))
    if shared is not None and shared.shape[1]:
        scale[0] = max(scale[0], 1.0)
    statistics = location_statistics(sites, scores / scale[:, None])
    if dof:
        statistics["spread"] = squares
    return combine(statistics, f"differences against simulated {against}")
