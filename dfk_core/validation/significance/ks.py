"""Published measures that are reported beside the verdict: Barnes's K-S tests and the area metric."""

from __future__ import annotations

import warnings

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

from dfk_core.kriging.kernels import Array
from dfk_core.kriging.solver import IntrinsicSystem, SingularSystemError
from dfk_core.validation.differences import Differences
from dfk_core.validation.results import KSTest
from dfk_core.validation.runs import Runs

_MOST_PLOTTED = 200
_MOST_KRIGED = 5000


def thinned(values: Array) -> list[float]:
    ordered = np.sort(values)
    picks = np.linspace(0, len(ordered) - 1, min(len(ordered), _MOST_PLOTTED)).round().astype(int)
    return [float(value) for value in ordered[picks]]


def raw_ks(observed: Array, simulated: Array) -> KSTest:
    """All observations against all simulated responses, wherever they were taken."""
    with warnings.catch_warnings():
        # SciPy says so when it falls back from the exact p-value to the asymptotic one.
        warnings.simplefilter("ignore", RuntimeWarning)
        result = stats.ks_2samp(observed, simulated)
    p_value = float(np.nan_to_num(result.pvalue, nan=1.0))
    return KSTest(float(result.statistic), p_value, thinned(observed), thinned(simulated))


def augmented_ks(data: Differences, design: Runs) -> KSTest | None:
    """The same, with the observations kriged to each unobserved point (linear variogram, no nugget)."""
    cells, labels = data.sites.cells
    if not cells.varying:
        return None
    unobserved = np.setdiff1d(np.arange(len(design.points)), design.find(data.sites))
    if len(unobserved) > _MOST_KRIGED:
        unobserved = np.random.default_rng(0).choice(unobserved, _MOST_KRIGED, replace=False)
    means = np.bincount(labels, data.measured.mean) / np.bincount(labels)
    cross = -cdist(cells.points, cells.embed(design.points.unit[unobserved]))
    try:
        system = IntrinsicSystem(-cells.distances, np.ones((len(cells), 1)))
        kriged = system.mean(means, cross, np.ones((len(unobserved), 1)))
    except SingularSystemError:
        return None
    return raw_ks(np.concatenate([data.nearest, kriged]), design.values)


def area_metric(data: Differences) -> float:
    """The area between the two distributions at a site (Ferson et al. 2008), averaged over observations."""
    residuals = np.abs(data.nearest - data.level[data.site_of])
    areas = np.bincount(data.site_of, residuals)
    for site in np.flatnonzero(data.simulated.run_count > 1) if data.simulated.noisy else ():
        sample = data.nearest[data.site_of == site]
        runs = data.runs.replications(data.simulated.point[site])
        areas[site] = (
            np.abs(runs - sample).mean()
            if len(sample) == 1
            else len(sample) * stats.wasserstein_distance(sample, runs)
        )
    return float(areas.sum() / len(residuals))


def rank_area(ranks: Array) -> float:
    """The area between the ranks' distribution and the uniform one."""
    edges = np.arange(len(ranks) + 1) / len(ranks)
    below, above = edges[:-1] - np.sort(ranks), edges[1:] - np.sort(ranks)
    return float(np.sum(above * np.abs(above) - below * np.abs(below)) / 2)
