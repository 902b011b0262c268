"""Matheron's estimate of the variogram: half the mean squared difference, in bins of distance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dfk_core.arrays import as_floats
from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array
from dfk_core.variogram.samples import Samples
from dfk_core.variogram.threads import Progress, compiled, in_threads, pieces

BINS = 15
MAX_BINS = 10_000
# A pair that lies on an edge must not fall over it by rounding.
_SLACK = 1e-12


@dataclass(frozen=True, eq=False)
class EmpiricalVariogram:
    """The semivariance of the data in each bin of distance that has pairs.

    Attributes
    ----------
    lag, gamma, pairs : ndarray of shape (bins,)
        The pairs' mean distance, their semivariance and their number.
    width, cutoff : float
        The width of a bin, and the greatest distance.
    dimensions : int
        The number of coordinates.
    azimuth : float or None
        The direction in degrees clockwise from north; None for all directions.
    """

    lag: Array
    gamma: Array
    pairs: NDArray[np.int64]
    width: float
    cutoff: float
    dimensions: int
    azimuth: float | None = None


def empirical_variogram(
    samples: Samples, width: float | None = None, cutoff: float | None = None, *, progress: Progress = None
) -> EmpiricalVariogram:
    """The empirical variogram over all directions, in any number of dimensions.

    Parameters
    ----------
    samples : Samples
        The measurements.
    width : float, optional
        The width of a bin, which includes its upper edge. By default there are 15 bins.
    cutoff : float, optional
        The greatest distance. By default it is a third of the bounding box's diagonal, as in gstat; with
        under 50 data half of it, and with under 20 all of it.
    progress : callable, optional
        Called with the work done and the work in all.

    Returns
    -------
    EmpiricalVariogram
    """
    return _estimate(samples, width, cutoff, (), 0.0, progress)[0]


def directional_variograms(
    samples: Samples,
    azimuths: Sequence[float] = (0, 45, 90, 135),
    tolerance: float = 22.5,
    width: float | None = None,
    cutoff: float | None = None,
    *,
    progress: Progress = None,
) -> list[EmpiricalVariogram]:
    """The empirical variogram along each of several directions in a plane.

    Parameters
    ----------
    samples : Samples
        Measurements with two coordinates.
    azimuths : list of float
        The directions, in degrees clockwise from north.
    tolerance : float
        A pair counts if it lies within this many degrees of the direction.
    width, cutoff, progress
        As for `empirical_variogram`.

    Returns
    -------
    list of EmpiricalVariogram
        One for each azimuth.
    """
    if samples.points.shape[1] != 2:
        raise InputError(f"Directions need two coordinates, not {samples.points.shape[1]}.")
    if not 0 < tolerance <= 90:
        raise InputError(f"The angular tolerance must be above 0 and at most 90 degrees, not {tolerance:g}.")
    if not 0 < len(azimuths) <= 360 or not np.isfinite(azimuths).all():
        raise InputError("Give from 1 to 360 azimuths, as numbers of degrees.")
    return _estimate(samples, width, cutoff, azimuths, tolerance, progress)


def _bins(samples: Samples, width: float | None, cutoff: float | None) -> tuple[float, float, int]:
    for name, value in (("bin width", width), ("cutoff", cutoff)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"The {name} must be a positive distance, not {value:g}.")
    if len(samples) == 1:
        samples.require_variation()
    cutoff = cutoff or samples.diagonal / (3 if len(samples) >= 50 else 2 if len(samples) >= 20 else 1)
    width = width or cutoff / BINS
    if cutoff / width > MAX_BINS:
        raise InputError(f"A width of {width:g} up to {cutoff:g} makes over {MAX_BINS:,} bins. Widen them.")
    return float(width), float(cutoff), math.ceil(cutoff / width * (1 - _SLACK))


def _estimate(
    samples: Samples,
    width: float | None,
    cutoff: float | None,
    azimuths: Sequence[float],
    tolerance: float,
    progress: Progress,
) -> list[EmpiricalVariogram]:
    width, cutoff, bins = _bins(samples, width, cutoff)
    reach, (n, d) = cutoff * (1 + _SLACK), samples.points.shape
    # Sorted along the longest side, each point's partners are a run of those after it.
    along = samples.points[:, np.ptp(samples.points, axis=0).argmax()]
    order = np.argsort(along, kind="stable")
    ends = np.searchsorted(along[order], along[order] + reach, side="right")
    x, z = np.ascontiguousarray(samples.points[order].T), samples.values[order]
    angles = np.radians(as_floats(azimuths))
    directions = np.column_stack([np.sin(angles), np.cos(angles)])
    cosine = math.cos(math.radians(tolerance)) - _SLACK

    def work(rows: slice) -> Array:
        sums = np.zeros((max(len(azimuths), 1), bins + 1, 3))
        _add_pairs(x, z, rows.start, ends[rows], (1 - _SLACK) / width, reach, directions, cosine, sums)
        return sums[:, :bins]

    totals, parts = np.zeros((max(len(azimuths), 1), bins, 3)), pieces(0, n, 256)
    for done, sums in enumerate(in_threads(work, parts), 1):
        totals += sums
        if progress:
            progress(done, len(parts))
    variograms = []
    labels: list[float | None] = [*map(float, azimuths)]
    for azimuth, total in zip(labels or [None], totals, strict=True):
        pairs, distance, squares = total[total[:, 0] > 0].T
        lag, gamma = distance / pairs, squares / (2 * pairs)
        variograms.append(EmpiricalVariogram(lag, gamma, pairs.astype(np.int64), width, cutoff, d, azimuth))
    return variograms


@compiled
def _add_pairs(
    x: Array,
    z: Array,
    first: int,
    ends: NDArray[np.int64],
    per_width: float,
    reach: float,
    directions: Array,
    cosine: float,
    sums: Array,
) -> None:
    """Add count, distance and squared difference to `sums`, whose last bin takes what is out of reach."""
    spare = sums.shape[1] - 1
    distance, slot, kept = np.empty(len(z)), np.empty(len(z), np.uint32), np.empty(len(z), np.uint32)
    for row in range(len(ends)):
        i = first + row
        count, others = ends[row] - i - 1, z[i + 1 :]
        for j in range(count):
            distance[j] = 0.0
        for axis in range(len(x)):
            here, there = x[axis, i], x[axis, i + 1 :]
            for j in range(count):
                distance[j] += (there[j] - here) ** 2
        for j in range(count):
            distance[j] = math.sqrt(distance[j])
            slot[j] = min(distance[j] * per_width, spare - 1) if distance[j] <= reach else spare
        for k in range(len(sums)):
            # Listing the pairs that count without a branch is quicker than testing each as it is added.
            found = 0
            if len(directions):
                east, north, xs, ys = directions[k, 0], directions[k, 1], x[0, i + 1 :], x[1, i + 1 :]
                for j in range(count):
                    along = abs((xs[j] - x[0, i]) * east + (ys[j] - x[1, i]) * north)
                    kept[found] = j
                    found += (along >= cosine * distance[j]) & (slot[j] < spare)
            else:
                for j in range(count):
                    kept[found] = j
                    found += slot[j] < spare
            for place in range(found):
                j = kept[place]
                sums[k, slot[j], 0] += 1.0
                sums[k, slot[j], 1] += distance[j]
                sums[k, slot[j], 2] += (others[j] - z[i]) ** 2
