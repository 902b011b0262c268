"""From the unit cube, where the prior is uniform, to the coordinates in which an emulator is smooth."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from dfk_core.design.space import Factor, FactorSpace
from dfk_core.kriging.kernels import Array

_EDGE = 1e-6
_NODES = np.linspace(0.0, 1.0, 4001)
# An unbounded prior's central 99% gets a width of 1, like a range.
_NORMAL_WIDTH = 5.15


class Coordinates:
    """Maps points (m, d) of the unit cube to (m, c): a column for a number, and one for each category."""

    def __init__(self, space: FactorSpace) -> None:
        self._maps = [_map(factor) for factor in space.factors]
        self._plain = not any(self._maps)

    def __call__(self, unit: Array) -> Array:
        if self._plain:
            return unit
        return np.column_stack([m(unit[:, i]) if m else unit[:, i] for i, m in enumerate(self._maps)])


def is_discrete(factor: Factor) -> bool:
    return factor.integer or factor.levels is not None


def _map(factor: Factor) -> Callable[[Array], Array] | None:
    if factor.categorical:
        count = int(factor.size)
        return lambda u: 0.5 * np.eye(count)[np.clip((u * count).astype(int), 0, count - 1)]
    low, high = factor.bounds()
    if factor.distribution is None:
        if not is_discrete(factor):
            return None
        return lambda u: np.where(np.abs(u - 0.5) > 0.5, u, factor.encode(factor.decode(u)))
    if factor.integer:
        return lambda u: (factor.decode(u - _EDGE) - low) / (high - low)
    if np.isfinite(factor.distribution.support()).all():
        values = (factor.decode(_NODES) - low) / (high - low)
        return lambda u: np.interp(u, _NODES, values)
    return lambda u: 0.5 + ndtri(np.clip(u, _EDGE, 1 - _EDGE)) / _NORMAL_WIDTH
