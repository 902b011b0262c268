"""Narrow faults: those that the data show, and those that they rule out, without any help from smoothing.

The band assumes that the discrepancy is about as smooth as the data make it look, so a fault at one or two
sites can hide under it. Plain means assume nothing of the kind. If the mean difference over every stretch of
k neighbouring sites is inside the tolerance by a one-sided test, a fault beyond the tolerance over any such
stretch is ruled out. That needs no allowance for the number of stretches, since each must pass (Berger 1982).
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from dfk_core.kriging.kernels import Array
from dfk_core.validation.discrepancy.band import Band
from dfk_core.validation.errors.estimate import CellErrors
from dfk_core.validation.sites import Index, Sites

# A pass needs the plain mean over every stretch of one site in this many to be inside the tolerance. It is a
# share and not a number of sites, so that more data average more noise away.
_STRETCHES = 20


def stretch_beyond(cells: Sites, errors: CellErrors, band: Band, limits: Array, alpha: float) -> Index:
    """The neighbouring cells whose mean difference is farthest beyond the tolerance. Empty if none are.

    A stretch of several cells must also stand out from the noise, which would otherwise take some stretch
    beyond any tight tolerance. `limits` is the tolerance at each cell, or infinity where it is exempt.
    """
    size, judged = int(np.ceil(len(cells) / _STRETCHES)), np.isfinite(limits)
    weights = _stretches(cells, size, judged)
    allowed = weights @ np.where(judged, limits, 0.0)
    if size > 1:
        allowed = np.maximum(allowed, -ndtri(alpha / 2 / _STRETCHES) * _sd_of_means(weights, errors, band))
    excess = np.abs(weights @ errors.difference) - allowed
    if not np.any(excess > 0):
        return np.empty(0, dtype=np.intp)
    return np.flatnonzero(weights[excess.argmax()])


def narrowest_fault(
    cells: Sites, errors: CellErrors, band: Band, limits: Array, alpha: float
) -> tuple[int, float]:
    """The fewest neighbouring cells over which a fault is ruled out, and how large one at a cell may be.

    The second is in tolerances. `limits` is the tolerance at each cell, or infinity where it is exempt.
    """
    margin = -stdtrit(band.dof, alpha)
    judged = np.isfinite(limits)
    reaches = []
    for size in np.unique(np.rint(np.geomspace(1, len(cells), 24)).astype(int)):
        weights = _stretches(cells, size, judged)
        sd = _sd_of_means(weights, errors, band)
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


def _sd_of_means(weights: Array, errors: CellErrors, band: Band) -> Array:
    variance = weights**2 @ errors.variance * band.scale**2 + np.sum((weights @ errors.common) ** 2, axis=1)
    if errors.correlated is not None:
        variance += np.sum(weights @ errors.correlated * weights, axis=1)
    return np.sqrt(np.maximum(variance, 0))
