"""Faults too narrow for the band: kriging smooths one or two sites away as noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from dfk_core.kriging.kernels import Array
from dfk_core.validation.errors.noise import roughness
from dfk_core.validation.evidence import Evidence

_MEDIAN_CHI_SQUARE = 0.4549
# A difference that is this share of the tolerance needs to stand out only a little.
_NEAR = 0.87
# How many sites of a right model may be expected to stand out clearly, on each side.
_CLEARLY = 0.01


@dataclass(frozen=True)
class _Scale:
    """The variance of each site's difference, known to `dof` degrees of freedom."""

    variance: Array
    dof: float


class Suspects:
    """Looks at each site alone, and together with its nearest neighbour."""

    def __init__(self, evidence: Evidence, alpha: float) -> None:
        self._data, self._margin = evidence, -ndtri(alpha)
        self._scales = [] if evidence.exact or len(evidence.sites) < 3 else _scales(evidence)

    def reach(self, limits: Array) -> Array:
        """For a site that stands out and may be beyond its limit, how far its discrepancy may go; else 0."""
        data, own = self._data, np.arange(len(limits))
        reach, shared = np.zeros(len(own)), np.sqrt(data.emulation_variance)
        offsets = data.difference - np.median(data.difference)
        for scale in self._scales:
            nearest, (little, clearly) = data.sites.neighbours[:, 0], self._thresholds(scale)
            # Kriging from runs elsewhere errs alike at neighbours.
            of_pair = (scale.variance + scale.variance[nearest] + 2 * shared * shared[nearest]) / 4
            for other, sd in ((own, np.sqrt(scale.variance)), (nearest, np.sqrt(of_pair))):
                mean, limit = (data.difference + data.difference[other]) / 2, (limits + limits[other]) / 2
                score, bound = np.abs(offsets + offsets[other]) / (2 * sd), np.abs(mean) + self._margin * sd
                near = (score > little) & (np.abs(mean) > _NEAR * limit)
                # The band follows a pair part of the way, so only a lone site needs the second test.
                found = np.flatnonzero((near | ((score > clearly) & (other is own))) & (bound > limit))
                for members in (found, other[found]):
                    # The pair's excess is laid on each member's own limit, which a percentage varies.
                    size = limits[members] + (bound - limit)[found]
                    wider = size > np.abs(reach[members])
                    reach[members[wider]] = np.copysign(size, mean[found])[wider]
        return reach

    def unseen(self, limits: Array) -> Array | None:
        """At each site, the size that a fault there alone must have to be noticed at the level alpha."""
        sizes = []
        for scale in self._scales:
            sd, (little, clearly) = np.sqrt(scale.variance), self._thresholds(scale)
            least = np.minimum(np.maximum(little * sd, _NEAR * limits), clearly * sd)
            sizes.append(np.maximum(least + self._margin * sd, limits))
        return np.min(sizes, axis=0) if sizes else None

    def _thresholds(self, scale: _Scale) -> tuple[float, float]:
        count = len(scale.variance)
        # One of a few sites stands for much of the region, and is worth more false suspicion.
        little = float(np.clip(20 / count, _CLEARLY, 1.0))
        return -stdtrit(scale.dof, little / count), -stdtrit(scale.dof, _CLEARLY / count)


def _scales(data: Evidence) -> list[_Scale]:
    """What the noise may be. Unless it is known, its size is taken from the sites that do not stand out."""
    known = data.expected is not None and not data.understated
    noise = data.expected if data.expected is not None and known else data.band_noise
    if noise.dof >= len(data.sites) / 2:
        return [_Scale(noise.difference + data.emulation_variance, noise.dof)]
    shapes = [noise.difference]
    if not known:
        # A fault at an end of the response's range can pass for noise that grows there.
        shapes.append(noise.difference * np.median(noise.single) / noise.single)
    return [_rescaled(data, shape + data.emulation_variance) for shape in shapes]


def _rescaled(data: Evidence, variance: Array) -> _Scale:
    offsets = (data.difference - np.median(data.difference)) ** 2 / variance
    steps = roughness(data.sites, data.difference, variance)
    robust = min(np.median(steps), np.median(offsets)) / _MEDIAN_CHI_SQUARE
    ordinary = offsets[offsets <= 12 * robust]
    ratio = max(ordinary.mean() if len(ordinary) >= len(offsets) / 2 else robust, 1e-12)
    return _Scale(variance * ratio, len(offsets) - 1)
