"""The narrowest fault that the data rule out, without any help from smoothing.

The band assumes that the discrepancy is about as smooth as the data make it look, so a fault at one or two
sites can hide under it. Plain means assume nothing of the kind. If the mean difference over every stretch of
k neighbouring sites is inside the tolerance by a one-sided test, a fault beyond the tolerance over any such
stretch is ruled out. That needs no allowance for the number of stretches, since each must pass (Berger 1982).
"""

from __future__ import annotations

import numpy as np
from scipy.special import stdtrit

from dfk_core.kriging.kernels import Array
from dfk_core.validation.discrepancy.band import Band
from dfk_core.validation.errors.estimate import CellErrors
from dfk_core.validation.sites import Sites


def narrowest_fault(
    cells: Sites, errors: CellErrors, band: Band, limits: Array, alpha: float
) -> tuple[int, float]:
    """The fewest neighbouring cells over which a fault is ruled out, and how large one at a cell may be.

    The second is in tolerances. `limits` is the tolerance at each cell, or infinity where it is exempt.
    """
    covariance = np.diag(errors.variance * band.scale**2) + errors.common @ errors.common.T
    if errors.correlated is not None:
        covariance += errors.correlated
    margin = -stdtrit(band.dof, alpha)
    nearness = np.argsort(np.argsort(cells.distances, axis=1, kind="stable"), axis=1)
    judged = np.isfinite(limits)
    reaches = []
    for size in np.unique(np.rint(np.geomspace(1, len(cells), 24)).astype(int)):
        weights = ((nearness < size) & judged)[judged]
        weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)
        sd = np.sqrt(np.maximum(np.sum(weights @ covariance * weights, axis=1), 0))
        allowed = weights @ np.where(judged, limits, 0.0) + 1e-300
        reaches.append(
            float(np.max((np.abs(weights @ errors.difference) + margin * sd) / allowed, initial=0))
        )
        if reaches[-1] <= 1:
            break
    return int(size), max(1.0, reaches[0])
