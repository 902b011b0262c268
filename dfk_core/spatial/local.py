"""Kriging weights in moving neighbourhoods: many small systems, solved side by side.

The last axis of each work array runs over targets, so that every inner loop is a vector operation.
Where the mean is unknown, the system is that of increments from the nearest datum, whose covariance
gamma(i, 0) + gamma(j, 0) - gamma(i, j) is positive definite with or without a sill.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfk_core.kriging.kernels import Array
from dfk_core.kriging.trend import polynomial_terms
from dfk_core.spatial.search import Indices
from dfk_core.spatial.tabulated import Tabulated, look_up, tabulate
from dfk_core.variogram.models import Variogram
from dfk_core.variogram.threads import compiled, internal

# A datum that the nearer ones predict to this share of its variance adds only rounding, and is dropped.
_REDUNDANT = 1e-8
POINT = np.zeros((1, 2))


class Weights(NamedTuple):
    """`variance` is NaN where the neighbours cannot determine the drift."""

    weights: Array  # (m, k)
    variance: Array
    smoothing: Array


class LocalKriging:
    """Simple kriging, or else with a polynomial drift; of points, or of blocks of `offsets` (k, 2)."""

    def __init__(self, model: Variogram, simple: bool, drift: int = 0, offsets: Array = POINT) -> None:
        self._model, self._offsets, self._within = tabulate(model), offsets, model.within(offsets)
        self._sill = float(model.sill) if simple else 0.0
        terms = polynomial_terms(2, drift)[1:]
        self._powers = np.array([(t.count(0), t.count(1)) for t in terms], np.int64).reshape(-1, 2)

    def solve(self, points: Array, targets: Array, near: Indices) -> Weights:
        (m, k), p = near.shape, len(self._powers)
        out = Weights(np.zeros((m, k)), np.empty(m), np.empty(m))
        lanes = min(32, m)
        x, y, present, cross = np.empty((4, k, lanes))
        matrix, solution = np.empty((k + p + 1, k + p + 1, lanes)), np.empty((k + p + 1, lanes))
        work = (x, y, present, cross, matrix, solution)
        settings = (self._model, self._offsets, self._within, self._sill, self._powers)
        _solve(points, targets, near, *settings, *work, *out)
        return out


@compiled
def _solve(
    points: Array,
    targets: Array,
    near: Indices,
    model: Tabulated,
    offsets: Array,
    within: float,
    sill: float,
    powers: NDArray[np.int64],
    x: Array,
    y: Array,
    present: Array,
    cross: Array,
    matrix: Array,
    solution: Array,
    weights: Array,
    variance: Array,
    smoothing: Array,
) -> None:
    (m, k), lanes = near.shape, x.shape[1]
    for first in range(0, m, lanes):
        for lane in range(lanes):
            t = min(first + lane, m - 1)
            for i in range(k):
                datum = max(near[t, i], 0)
                x[i, lane], y[i, lane] = points[datum, 0] - targets[t, 0], points[datum, 1] - targets[t, 1]
                present[i, lane] = near[t, i] >= 0
        _semivariances(x, y, model, offsets, matrix, cross)
        _covariances(present, cross, within, sill, matrix, solution)
        _drift(x, y, present, offsets, powers, matrix)
        _eliminate(matrix, k, solution)
        for lane in range(min(lanes, m - first)):
            t, total, mean_gap = first + lane, 0.0, 0.0
            on_datum = present[0, lane] > 0 and cross[0, lane] == 0
            for i in range(k):
                weights[t, i] = (1.0 if i == 0 else 0.0) if on_datum else solution[i, lane]
                total += weights[t, i]
            if not sill:
                weights[t, 0] += 1.0 - total
            for i in range(k):
                mean_gap += weights[t, i] * cross[i, lane]
            left = 0.0 if on_datum else matrix[-1, -1, lane]
            variance[t] = 0.0 if left < 0 else left
            smoothing[t] = within + left if sill else 2 * mean_gap - within - left


@internal
def _semivariances(x: Array, y: Array, model: Tabulated, offsets: Array, matrix: Array, cross: Array) -> None:
    """Between the data, below the diagonal of `matrix`, and from each to the target, in `cross`."""
    (k, lanes), tables = x.shape, model.tables
    u, v = np.empty((k, lanes)), np.empty((k, lanes))
    for i in range(k):
        for j in range(i + 1):
            for lane in range(lanes):
                matrix[i, j, lane] = model.nugget if j < i else 0.0
        for lane in range(lanes):
            cross[i, lane] = model.nugget
    for s in range(len(tables)):
        sill = model.sills[s]
        a, b, c, d = model.axes[s, 0, 0], model.axes[s, 0, 1], model.axes[s, 1, 0], model.axes[s, 1, 1]
        for i in range(k):
            for lane in range(lanes):
                u[i, lane], v[i, lane] = x[i, lane] * a + y[i, lane] * c, x[i, lane] * b + y[i, lane] * d
            for j in range(i):
                for lane in range(lanes):
                    square = (u[i, lane] - u[j, lane]) ** 2 + (v[i, lane] - v[j, lane]) ** 2
                    matrix[i, j, lane] += sill * look_up(tables, s, square)
            for o in range(len(offsets)):
                du, dv = offsets[o, 0] * a + offsets[o, 1] * c, offsets[o, 0] * b + offsets[o, 1] * d
                for lane in range(lanes):
                    square = (u[i, lane] - du) ** 2 + (v[i, lane] - dv) ** 2
                    cross[i, lane] += sill / len(offsets) * look_up(tables, s, square)
    for lane in range(lanes):
        if len(offsets) == 1 and x[0, lane] == offsets[0, 0] and y[0, lane] == offsets[0, 1]:
            cross[0, lane] = 0.0


@internal
def _covariances(
    present: Array, cross: Array, within: float, sill: float, matrix: Array, half: Array
) -> None:
    """Turn semivariances into covariances. `half` is half of each variance; the target's row is last."""
    (k, lanes), last = present.shape, len(matrix) - 1
    for lane in range(lanes):
        half[last, lane] = sill / 2 if sill else cross[0, lane]
        matrix[last, last, lane] = 2 * half[last, lane] - within
    for i in range(k):
        for lane in range(lanes):
            half[i, lane] = sill / 2 if sill else matrix[i, 0, lane]
            matrix[last, i, lane] = (half[i, lane] + half[last, lane] - cross[i, lane]) * present[i, lane]
        for j in range(i + 1):
            for lane in range(lanes):
                matrix[i, j, lane] = (half[i, lane] + half[j, lane] - matrix[i, j, lane]) * present[i, lane]


@internal
def _monomial(x: float, a: int, y: float, b: int) -> float:
    """x^a y^b, for powers up to 2."""
    return (x if a else 1.0) * (x if a > 1 else 1.0) * (y if b else 1.0) * (y if b > 1 else 1.0)


@internal
def _drift(
    x: Array, y: Array, present: Array, offsets: Array, powers: NDArray[np.int64], matrix: Array
) -> None:
    """Border the matrix with the increments of each drift term."""
    k, lanes = x.shape
    for term in range(len(powers)):
        a, b, row, at_target = powers[term, 0], powers[term, 1], k + term, 0.0
        for o in range(len(offsets)):
            at_target += _monomial(offsets[o, 0], a, offsets[o, 1], b) / len(offsets)
        for lane in range(lanes):
            base = _monomial(x[0, lane], a, y[0, lane], b)
            for i in range(k):
                matrix[row, i, lane] = (_monomial(x[i, lane], a, y[i, lane], b) - base) * present[i, lane]
            for i in range(k, row + 1):
                matrix[row, i, lane] = 0.0
            matrix[-1, row, lane] = at_target - base


@internal
def _eliminate(matrix: Array, data: int, solution: Array) -> None:
    """L D L' in place. The last pivot is then the kriging variance, and the last row gives the weights."""
    size, lanes = solution.shape
    inverse, scaled, scale = np.empty((size, lanes)), np.empty((size, lanes)), np.empty(lanes)
    for i in range(size):
        for lane in range(lanes):
            scale[lane] = abs(matrix[i, i, lane])
        for j in range(i):
            for lane in range(lanes):
                scaled[j, lane] = matrix[i, j, lane]
            for q in range(0, j - 3, 4):
                for lane in range(lanes):
                    scaled[j, lane] -= (
                        scaled[q, lane] * matrix[j, q, lane]
                        + scaled[q + 1, lane] * matrix[j, q + 1, lane]
                        + scaled[q + 2, lane] * matrix[j, q + 2, lane]
                        + scaled[q + 3, lane] * matrix[j, q + 3, lane]
                    )
            for q in range(j - j % 4, j):
                for lane in range(lanes):
                    scaled[j, lane] -= scaled[q, lane] * matrix[j, q, lane]
            for lane in range(lanes):
                factor = scaled[j, lane] * inverse[j, lane]
                matrix[i, j, lane] = factor
                matrix[i, i, lane] -= factor * scaled[j, lane]
                scale[lane] += abs(factor * scaled[j, lane])
        for lane in range(lanes):
            # A drift's pivots are negative. A datum can be done without; a drift term cannot.
            pivot = matrix[i, i, lane]
            sound = (pivot if i < data else -pivot) > _REDUNDANT * scale[lane]
            inverse[i, lane] = 1.0 / pivot if sound else 0.0 if i < data else np.nan
    for i in range(size - 2, -1, -1):
        for lane in range(lanes):
            solution[i, lane] = matrix[size - 1, i, lane]
        for j in range(i + 1, size - 1):
            for lane in range(lanes):
                solution[i, lane] -= matrix[j, i, lane] * solution[j, lane]
