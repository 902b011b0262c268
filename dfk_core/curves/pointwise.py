"""`PointwiseKriging`: kriging across the runs at each position, with kernels that change along the index.

Early in a run other factors matter than late in it, and the response is smoother in them. So a few kernels
are estimated in each of several windows, and each position blends those that predict it best.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dfk_core.curves.blending import blend_weights
from dfk_core.curves.columns import ColumnKernel, Estimate, krige, leave_one_out
from dfk_core.curves.curve import Array
from dfk_core.curves.family import evenly
from dfk_core.curves.sampling import Places, read_rows

# Kernels, weights and variances are estimated from at most this many runs and positions.
MOST_RUNS = 256
_MOST_POSITIONS = 256
# With fewer runs than this at a position, its variance is taken from the nearest position that has more.
_FEWEST_RUNS = 6


class Prediction(NamedTuple):
    """A mean, the variance of its error, and the variance of the noise about it. Each is (m, k)."""

    mean: Array
    variance: Array
    noise: Array


@dataclass(frozen=True)
class PointwiseKriging:
    """`values` (n, g) at `points` (n, d), each column of which has at least one run.

    Attributes
    ----------
    weights : ndarray, shape (kernels, g)
        Each kernel's share of the estimate at each position.
    variances : ndarray, shape (kernels, g)
        Each kernel's process variance at each position.
    noisy : bool or None
        Whether nuggets are noise. If None, each kernel's own estimate stands.
    """

    points: Array
    values: Array
    kernels: Sequence[ColumnKernel]
    weights: Array
    variances: Array
    noisy: bool | None

    @classmethod
    def blending(
        cls, points: Array, values: Array, kernels: Sequence[ColumnKernel], noisy: bool | None
    ) -> PointwiseKriging:
        """Weigh the kernels by their leave-one-out errors."""
        rows = evenly(len(points), MOST_RUNS)
        columns = evenly(values.shape[1], _MOST_POSITIONS)
        left_out = [leave_one_out(kernel, points, values, columns, rows) for kernel in kernels]
        errors = np.array([estimate.mean for estimate in left_out]) - values[np.ix_(rows, columns)]
        everywhere = np.arange(values.shape[1], dtype=float)[None]
        weights = read_rows(blend_weights(errors), columns.astype(float), everywhere)
        variances = np.zeros(weights.shape)
        for number, kernel in enumerate(kernels):
            if len(used := np.flatnonzero(weights[number])):
                variances[number, used] = _process_variance(kernel, points, values, used, rows)
        return cls(points, values, kernels, weights, variances, noisy)

    def predict(self, wanted: Array, columns: Places) -> Prediction:
        """At points (m, d) and these columns."""

        def estimate(kernel: ColumnKernel, used: Places) -> Estimate:
            return krige(kernel, self.points, self.values, used, wanted)

        return self._blend(estimate, len(wanted), columns)

    def leave_one_out(self, rows: Places, columns: Places) -> Prediction:
        """These rows, each from the others. It is NaN where no other run reaches."""

        def estimate(kernel: ColumnKernel, used: Places) -> Estimate:
            return leave_one_out(kernel, self.points, self.values, used, rows)

        return self._blend(estimate, len(rows), columns)

    def _blend(
        self, estimate: Callable[[ColumnKernel, Places], Estimate], count: int, columns: Places
    ) -> Prediction:
        total = Prediction(*np.zeros((3, count, len(columns))))
        estimates = []
        for kernel, weights, variances in zip(self.kernels, self.weights, self.variances, strict=True):
            used = np.flatnonzero(weights[columns])
            if not len(used):
                continue
            found = estimate(kernel, columns[used])
            weight = weights[columns[used]]
            scale = weight * variances[columns[used]]
            noise = kernel.nugget * (1 - kernel.doubt if self.noisy is None else self.noisy)
            total.mean[:, used] += weight * found.mean
            total.variance[:, used] += scale * (found.variance + kernel.nugget - noise)
            total.noise[:, used] += scale * noise
            estimates.append((used, weight, found.mean))
        # Where the kernels disagree, the choice among them is part of the error.
        for used, weight, mean in estimates:
            total.variance[:, used] += weight * (mean - total.mean[:, used]) ** 2
        return total


def _process_variance(
    kernel: ColumnKernel, points: Array, values: Array, columns: Places, rows: Places
) -> Array:
    """The mean square of the standardised leave-one-out errors in each column."""
    left_out = leave_one_out(kernel, points, values, columns, rows)
    squares = (left_out.mean - values[np.ix_(rows, columns)]) ** 2 / (left_out.variance + kernel.nugget)
    counts = np.isfinite(squares).sum(axis=0)
    enough = counts >= min(_FEWEST_RUNS, counts.max())
    variances = np.nansum(squares, axis=0) / np.maximum(counts, 1)
    return np.interp(columns, columns[enough], variances[enough])


def window_scores(values: Array, windows: int, components: int) -> Iterator[tuple[Places, Array]]:
    """What kernels are estimated from: the leading principal components of each window along the index.

    Yields
    ------
    rows : ndarray of int
        The runs that span the window.
    scores : ndarray
        Their scores on one component, of unit length.
    """
    runs = evenly(len(values), MOST_RUNS)
    sample = values[np.ix_(runs, evenly(values.shape[1], _MOST_POSITIONS * 2))]
    reach = np.isfinite(sample).mean(axis=0)
    ends = np.searchsorted(np.cumsum(reach) / reach.sum(), np.linspace(0, 1, windows + 1)[1:-1])
    for window in filter(len, np.split(np.arange(len(reach)), ends)):
        # A window's thinly covered end would leave too few runs.
        block = sample[:, window[reach[window] >= min(0.5, reach[window].max())]]
        rows = np.flatnonzero(np.isfinite(block).all(axis=1))
        if len(rows) < min(_FEWEST_RUNS, len(runs)):
            continue
        block = block[rows]
        scores, sizes, _ = np.linalg.svd(block - block.mean(axis=0), full_matrices=False)
        rounding = 1e-10 * np.linalg.norm(block)
        for number in np.flatnonzero(sizes[:components] > max(1e-5 * sizes[0], rounding)):
            yield runs[rows], scores[:, number]
