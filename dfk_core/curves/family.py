"""`Family`: the curves of many runs on one grid, with replicates folded into their mean."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dfk_core.curves.curve import Array
from dfk_core.curves.sampling import common_grid, on_grid, read_rows, thinned
from dfk_core.kriging.data import distinct_rows


@dataclass(frozen=True)
class Family:
    """A curve for each distinct point of the factors.

    Attributes
    ----------
    points : ndarray, shape (n, d)
    grid : ndarray, shape (g,)
        Sorted positions along the index. A position appears twice at an event.
    values : ndarray, shape (n, g)
        The mean of each point's runs, and NaN before they start and after they end.
    noise_variance : ndarray, shape (g,)
        The pooled variance of replicates about their mean; zero if there are none.
    """

    points: Array
    grid: Array
    values: Array
    noise_variance: Array

    @classmethod
    def folding(cls, points: Array, stamps: Sequence[Array], values: Sequence[Array]) -> Family:
        """From each run's point, and the positions and values of its curve."""
        grid = thinned(common_grid(stamps), stamps, values)
        first, site = distinct_rows(points)
        means = np.empty((len(first), len(grid)))
        squares = np.zeros(len(grid))
        freedom = np.zeros(len(grid))
        for number in range(len(first)):
            runs = np.array(
                [on_grid(stamps[run], values[run], grid) for run in np.flatnonzero(site == number).tolist()]
            )
            counts = np.isfinite(runs).sum(axis=0)
            means[number] = np.nansum(runs, axis=0) / np.where(counts, counts, np.nan)
            squares += np.nansum((runs - means[number]) ** 2, axis=0)
            freedom += np.maximum(counts - 1, 0)
        noise_variance = squares / np.maximum(freedom, 1)
        # The mean of equal replicates can differ from them by rounding.
        noise_variance[noise_variance < 1e-24 * np.nanmax(np.abs(means[0]), initial=0.0) ** 2] = 0.0
        reached = np.isfinite(means).any(axis=1)
        return cls(points[first][reached], grid, means if reached.all() else means[reached], noise_variance)

    def __len__(self) -> int:
        return len(self.points)

    def curves(self) -> Iterator[tuple[Array, Array]]:
        """Each point's positions and values, over the stretch that it reaches."""
        for row in self.values:
            known = np.flatnonzero(np.isfinite(row))
            stretch = slice(known[0], known[-1] + 1)
            values = row[stretch]
            if len(known) < len(values):  # Replicates that do not overlap leave a gap.
                values = np.interp(self.grid[stretch], self.grid[known], row[known])
            yield self.grid[stretch], values

    def take(self, rows: NDArray[np.intp]) -> Family:
        return replace(self, points=self.points[rows], values=self.values[rows])

    def noise_at(self, positions: Array) -> Array:
        """The variance of replicates at these positions (k,)."""
        return read_rows(self.noise_variance[None], self.grid, positions[None])[0]


def evenly(count: int, most: int) -> NDArray[np.intp]:
    """At most `most` of `count` places, evenly spread, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)
