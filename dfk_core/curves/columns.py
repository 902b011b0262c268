"""Kriging across the runs at every grid position at once, with one kernel.

Each position is a column of values, which lacks the runs that do not reach it. With the runs ordered by
their reach, a column's runs are the first few, and their Cholesky factor is the corner of the whole one.
So one factorisation gives ordinary kriging, and its leave-one-out errors, for every column.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np

from dfk_core.curves.curve import Array
from dfk_core.curves.sampling import Places
from dfk_core.kriging.axes import AXES
from dfk_core.kriging.data import Scaling
from dfk_core.kriging.kernels import KERNELS, DampedPolynomial
from dfk_core.kriging.model import Kriging
from dfk_core.kriging.modelfile import State
from dfk_core.kriging.posterior import jitter
from dfk_core.kriging.solver import cholesky, solve_lower

_COLUMNS_AT_ONCE = 1024


class Estimate(NamedTuple):
    """Means and their errors' variances, (m, k). The variances are in units of each column's own."""

    mean: Array
    variance: Array


@dataclass(frozen=True)
class ColumnKernel:
    """A correlation between runs, as `Kriging` estimates it, with the share `nugget` that is left over.

    `doubt` is the share of the nugget that may be fine structure and not noise.
    """

    name: str
    theta: Array
    scaling: Scaling
    nugget: float
    doubt: float

    @classmethod
    def fitted_to(cls, points: Array, values: Array, categorical: Sequence[int], seed: int) -> ColumnKernel:
        model = Kriging(
            trend="constant", transform="none", categorical=categorical, seed=seed, structure="axes"
        )
        found = model.fit(points, values).fitted.parameters
        return cls(found.kernel, found.theta, found.scaling, found.nugget, found.doubt)

    def correlations(self, known: Array, wanted: Array) -> tuple[Array, Array]:
        """Among known points (n, n), with the nugget, and from them to the wanted ones (n, m)."""
        kernel = KERNELS[self.name]
        assert isinstance(kernel, DampedPolynomial)
        prior = AXES.covariance(kernel, self.theta, self.scaling.categorical)
        # Scaled together, so that a category that is new to the kernel is the same one in both.
        known, wanted = np.split(self.scaling(np.vstack([known, wanted])), [len(known)])
        diagonal = np.full(len(known), self.nugget + jitter(len(known)))
        return prior.within(known, diagonal), prior.between(known, wanted)

    def to_state(self) -> State:
        return asdict(self)

    @classmethod
    def from_state(cls, state: State) -> ColumnKernel:
        parts: State = {"scaling": Scaling.from_state(state["scaling"])}
        return cls(**state | parts)


def krige(kernel: ColumnKernel, points: Array, values: Array, columns: Places, wanted: Array) -> Estimate:
    """Estimate these columns of `values` (n, g) at the `wanted` points (m, d). The nugget is left out."""
    found = Estimate(*np.empty((2, len(wanted), len(columns))))
    for order, block in _nested_blocks(values, columns):
        system = _System(kernel, points[order], wanted)
        for part in _parts(block):
            means, residuals, counts = system.solve(values[np.ix_(order, columns[part])])
            found.mean[:, part] = means + system.cross.T @ residuals
            found.variance[:, part] = system.variances[counts - 1].T
    return found


def leave_one_out(
    kernel: ColumnKernel, points: Array, values: Array, columns: Places, rows: Places
) -> Estimate:
    """Estimate these rows and columns of `values`, each row from the others. The nugget is left out.

    Where no other run reaches a column, the mean is NaN.
    """
    found = Estimate(*np.empty((2, len(rows), len(columns))))
    for order, block in _nested_blocks(values, columns):
        system = _System(kernel, points[order], points[rows])
        # Dubrule's formula: a run's error is its dual weight over its precision.
        inverse = system.whiten(order[:, None] == rows)
        simple = np.cumsum(inverse**2, axis=0)
        precisions = simple - np.cumsum(inverse * system.ones, axis=0) ** 2 / system.weight
        precisions = np.where(precisions > 1e-13 * simple, precisions, np.nan)
        for part in _parts(block):
            means, residuals, counts = system.solve(values[np.ix_(order, columns[part])])
            own = values[np.ix_(rows, columns[part])]
            precision = precisions[counts - 1].T
            present = np.isfinite(own)
            left_out = own - inverse.T @ residuals / precision
            found.mean[:, part] = np.where(present, left_out, means + system.cross.T @ residuals)
            variance = np.maximum(1 / precision - kernel.nugget, jitter(len(points)))
            found.variance[:, part] = np.where(present, variance, system.variances[counts - 1].T)
    return found


class _System:
    """The kriging equations for the first c runs, for every c. Row c - 1 of a cumulative sum serves them."""

    def __init__(self, kernel: ColumnKernel, points: Array, wanted: Array) -> None:
        within, cross = kernel.correlations(points, wanted)
        self._factor = cholesky(within, clean=False)
        self.ones = self.whiten(np.ones((len(points), 1)))
        self.weight = np.cumsum(self.ones**2, axis=0)
        self.cross = self.whiten(cross)
        unknown_mean = (1 - np.cumsum(self.cross * self.ones, axis=0)) ** 2 / self.weight
        simple = 1 - np.cumsum(self.cross**2, axis=0)
        self.variances = np.maximum(simple + unknown_mean, jitter(len(points)))

    def whiten(self, columns: np.ndarray) -> Array:
        """By substitution. In order of reach, neighbouring runs are too alike for an explicit inverse."""
        return solve_lower(self._factor, np.asarray(columns, dtype=float))

    def solve(self, values: Array) -> tuple[Array, Array, Places]:
        """Each column's generalised least-squares mean, whitened residuals, and number of runs."""
        known = np.isfinite(values)
        counts = known.sum(axis=0)
        whitened = known * self.whiten(np.where(known, values - values[0], 0.0))
        offsets = self.ones[:, 0] @ whitened / self.weight[counts - 1, 0]
        return values[0] + offsets, known * (whitened - self.ones * offsets), counts


def _nested_blocks(values: Array, columns: Places) -> Iterator[tuple[Places, Places]]:
    """Stretches of `columns` over which runs only join or only leave, with the runs in order of reach."""
    known = np.isfinite(values)[:, columns]
    joining = np.asarray((known[:, 1:] & ~known[:, :-1]).any(axis=0))
    leaving = np.asarray((known[:, :-1] & ~known[:, 1:]).any(axis=0))
    starts = [0]
    joined = left = False
    for change in np.flatnonzero(joining | leaving).tolist():
        joined |= joining[change]
        left |= leaving[change]
        if joined and left:
            starts.append(change + 1)
            joined = left = False
    for block in np.split(np.arange(len(columns)), starts[1:]):
        yield np.argsort(-known[:, block].sum(axis=1), kind="stable"), block


def _parts(block: Places) -> list[slice]:
    end = block[-1] + 1
    return [slice(start, min(start + _COLUMNS_AT_ONCE, end)) for start in block[::_COLUMNS_AT_ONCE]]
