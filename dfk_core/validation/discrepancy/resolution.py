"""Narrow faults: those that the data show, and those that they rule out, without any help from smoothing.

The band assumes that the discrepancy is about as smooth as the data make it look, so a fault at one or two
sites can hide under it. Plain means assume nothing of the kind. If the mean difference over every stretch of
k neighbouring sites is inside the tolerance by a one-sided test, a fault beyond the tolerance over any such
stretch is ruled out. That needs no allowance for the number of stretches, since each must pass (Berger 1982).
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from dfk_core.kriging.kernels import Array
from dfk_core.validation.discrepancy.band import Band
from dfk_core.validation.errors.estimate import CellErrors
from dfk_core.validation.sites import Index, Sites

# A pass needs the plain mean over every stretch of this share of the sites to be inside the tolerance. A share
# and not a number, so that more data average more noise away; up to 20 sites, each counts by itself.
_STRETCH_SHARE = 1 / 20


def stretch_beyond(cells: Sites, difference: Array, limits: Array) -> Index:
    """The neighbouring cells whose mean `difference` is farthest beyond the tolerance. Empty if none are.

    `limits` is the tolerance at each cell, or infinity where it is exempt.
    """
    judged = np.isfinite(limits)
    weights = _stretches(cells, int(np.ceil(_STRETCH_SHARE * len(cells))), judged)
    excess = np.abs(weights @ difference) - weights @ np.where(judged, limits, 0.0)
    if not np.any(excess > 0):
        return np.empty(0, dtype=np.intp)
    return np.flatnonzero(weights[excess.argmax()])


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
    judged = np.isfinite(limits)
    reaches = []
    for size in np.unique(np.rint(np.geomspace(1, len(cells), 24)).astype(int)):
        weights = _stretches(cells, size, judged)
        sd = np.sqrt(np.maximum(np.sum(weights @ covariance * weights, axis=1), 0))
        allowed = weights @ np.where(judged, limits, 0.0) + 1e-300
        reaches.append(
            float(np.max((np.abs(weights @ errors.difference) + margin * sd) / allowed, initial=0))
        )
        if reaches[-1] <= 1:
            break
    return int(size), max(1.0, reaches[0])


def _stretches(cells: Sites, size: int, judged: NDArray[np.bool_]) -> Array:
    """(judged cells, cells): weights that average over each judged cell's `size` nearest, itself included."""
    members = ((cells.nearness_rank < size) & judged)[judged]
    return members / np.maximum(members.sum(axis=1, keepdims=True), 1)
