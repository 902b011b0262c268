"""The emulator's parameter vector: its layout, its bounds and a weak prior.

The vector holds d log length scales, d logit shares and d warps, then the log nugget and the Box-Cox power.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dfk_core.kriging.kernels import Array

NUGGET, POWER = -2, -1
NO_NUGGET = -40.0

# By kind:  length scale, share, warp, nugget, power
LOWER = [-6.0, -18.0, -8.0, NO_NUGGET, -1.0]
UPPER = [5.0, 8.0, 8.0, 8.0, 2.0]
USUAL_STEP = [0.7, 2.0, 1.0, 3.0, 0.4]
_CENTRE = [-0.5, 0.0, 0.0, 0.0, 1.0]
_SCALE = [1.5, 4.0, 0.5, 1e3, 0.7]
# How far one factor's length scale and share usually lie from the average of all the factors'.
_SPREAD = [0.7, 3.0]
_FREEDOM = 4.0


def spread_out(kinds: list[float], dimensions: int) -> Array:
    """A parameter vector from one value for each kind of parameter."""
    return np.repeat(kinds, [dimensions] * 3 + [1, 1])


@lru_cache(maxsize=16)
def prior_on(free: tuple[bool, ...]) -> Prior:
    return Prior(np.array(free))


class Prior:
    """Independent Student distributions on contrasts of the free parameters.

    With few or noisy runs they keep the factors alike and unwarped. Their tails let clear data overrule them.
    """

    def __init__(self, free: NDArray[np.bool_]) -> None:
        d, unit = len(free) // 3, np.eye(len(free))
        kinds = spread_out(list(range(5)), d)
        rows, centres, scales = [], [], []
        for kind in np.unique(kinds[free]):
            members = unit[free & (kinds == kind)]
            if kind < len(_SPREAD):
                average = members.mean(axis=0, keepdims=True)
                rows += [members - average]
                centres += [0.0] * len(members)
                scales += [_SPREAD[kind]] * len(members)
                members = average
            rows += [members]
            centres += [_CENTRE[kind]] * len(members)
            scales += [_SCALE[kind]] * len(members)
        self._contrasts = np.vstack([unit[:0], *rows])
        self._centres, self._widths = np.array(centres), _FREEDOM * np.array(scales) ** 2

    def loss(self, theta: Array) -> float:
        offsets = self._contrasts @ theta - self._centres
        return 0.5 * (_FREEDOM + 1) * float(np.log1p(offsets**2 / self._widths).sum())

    def slopes(self, theta: Array) -> tuple[Array, Array]:
        """The gradient, and a positive stand-in for the Hessian (that of iterated reweighting)."""
        offsets = self._contrasts @ theta - self._centres
        weighted = self._contrasts.T * ((_FREEDOM + 1) / (self._widths + offsets**2))
        return weighted @ offsets, weighted @ self._contrasts
