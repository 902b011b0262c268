"""The test for fields and histories: rank the observations, as a whole, among the realisations."""

from __future__ import annotations

import numpy as np
from scipy import stats
from scipy.special import ndtri

from dfk_core.kriging.kernels import Array
from dfk_core.validation.significance.statistics import Outcome, combine, location_statistics
from dfk_core.validation.sites import Sites


def realisation_test(sites: Sites, table: Array) -> Outcome:
    """Rank the observed field, in row 0, among whole realisations. Exact however the sites are correlated."""
    scores = ndtri((stats.rankdata(table, axis=0) - 0.5) / len(table))
    statistics = location_statistics(sites, scores)
    # Steps between neighbours show a field that is too smooth or too rough.
    steps = scores - scores[:, sites.neighbours[:, 0]]
    for name, values in (("spread", scores), ("sites", steps)):
        size = np.cbrt(np.einsum("ij,ij->i", values, values))
        statistics[name] = np.abs(size - size.mean())
    return combine(statistics, "rank among whole realisations")
