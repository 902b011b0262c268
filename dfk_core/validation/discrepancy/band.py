"""Krige the discrepancy and put a simultaneous band on it.

A few observations cannot fix a length scale or a signal-to-noise ratio, and a band from one fitted
pair is far too narrow. So the band averages over a grid of both, weighted by restricted likelihood,
and over the noise's scale. One eigen-decomposition per kernel serves all ratios and all draws.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtri

from dfk_core.kriging.kernels import Array, Matern52
from dfk_core.kriging.solver import cholesky, solve_lower
from dfk_core.validation.sites import Sites

# Length scales, as shares of the observed region's diagonal or of one factor's range.
_LENGTHS = (1.0, 0.35, 0.12)
_SHORTEST = 0.04
_AXIS_LENGTHS = (0.5, 0.15)
_RATIOS = 32

Shape = tuple[float, int | None]  # A length scale (0 for none at all), and the only factor that counts.


@dataclass(frozen=True)
class Band:
    """The discrepancy at the points of `sites.region`, in the response's units.

    `draws` (points, draws) are from its posterior; `noise` is the variance of one more difference.
    `stretch` widens the band to the level that is left for one response among several.
    """

    estimate: Array
    half_width: Array
    stretch: float
    draws: Array
    noise: Array


class _Spectrum:
    """A kernel in the basis where it is diagonal at the sites and the noise is white."""

    def __init__(self, sites: Sites, shape: Shape, whiten: Array) -> None:
        length, factor = shape
        region = sites.region[0]
        self._kernel = np.eye(len(region))
        if length:
            axes = sites.axes(region.unit)
            points = axes[factor] if factor is not None else np.hstack(axes) / np.sqrt(len(sites.varying))
            self._kernel = Matern52().correlation(cdist(points, points) / length) + 1e-8 * self._kernel
        values, vectors = np.linalg.eigh(whiten @ self._kernel[: len(sites), : len(sites)] @ whiten.T)
        self.values, self.rotation = np.maximum(values, 0), vectors.T @ whiten

    @cached_property
    def factors(self) -> tuple[Array, Array, Array]:
        """The kernel's root, its rows at the sites in this basis, and the cross-covariance in it."""
        count, root = len(self.values), cholesky(self._kernel)
        return root, self.rotation @ root[:count, :count], self._kernel[:, :count] @ self.rotation.T


@lru_cache(maxsize=16)
def _spectrum(sites: Sites, shape: Shape, noise: bytes) -> _Spectrum:
    """Responses that were measured at the same sites share these."""
    return _Spectrum(sites, shape, np.diag(np.frombuffer(noise) ** -0.5))


@lru_cache(maxsize=2)
def _variates(rows: int, total: int) -> tuple[Array, Array]:
    """The same normal and uniform numbers every time, so that no seed can tip a verdict on the band."""
    rng = np.random.default_rng(0xBA2D)
    return rng.standard_normal((total, rows)).T, (rng.permutation(total) + 0.5) / total


@lru_cache(maxsize=2)
def _chi_squares(dof: float, rows: int, total: int) -> Array:
    return chdtri(dof, _variates(rows, total)[1])


def krige_band(
    sites: Sites,
    differences: Array,
    variance: Array,
    unit: Array,
    emulation: Array | None,
    dof: float,
    alpha: float,
    responses: int,
) -> Band | None:
    """The band, or None if nothing tells how large the noise is.

    The differences have `variance`, known to `dof` degrees of freedom, plus the covariance `emulation`.
    Kriging works in multiples of `unit`, the local noise sd, so that precise sites in one part of the
    region do not vouch for another part where the response and its noise are far larger.
    """
    count, size = len(sites), len(sites.region[0])
    if dof + count - 1 < 1:
        return None
    unit = unit * np.sqrt(np.max(variance / unit**2))
    values, noise = differences / unit, variance / unit**2
    shapes = _shapes(sites, values, noise, dof)
    if emulation is None:
        spectra = [
            _spectrum(sites, shape, noise.astype(np.float32).astype(float).tobytes()) for shape in shapes
        ]
    else:
        covariance = np.diag(noise) + emulation / np.outer(unit, unit)
        whiten = solve_lower(cholesky(covariance + np.diag(1e-8 * covariance.diagonal())), np.eye(count))
        spectra = [_Spectrum(sites, shape, whiten) for shape in shapes]
    centre = np.median(values)
    both = np.array(
        [spectrum.rotation @ np.column_stack([values - centre, np.ones(count)]) for spectrum in spectra]
    )
    data, ones = both[..., 0], both[..., 1]

    ratios = 0.01 * max(1e6, 1e5 * np.var(values)) ** np.linspace(0, 1, _RATIOS)
    precision = 1 / (1 + ratios[:, None] * np.array([spectrum.values for spectrum in spectra])[:, None, :])
    information = np.einsum("krn,kn->kr", precision, ones**2)
    means = np.einsum("krn,kn->kr", precision, ones * data) / information
    squares = dof + np.sum(precision * (data[:, None] - means[..., None] * ones[:, None]) ** 2, axis=2)
    squares = np.maximum(squares, 1e-18)
    likelihood = np.log(precision).sum(axis=2) - np.log(information) - (dof + count - 1) * np.log(squares)
    posterior = np.exp(0.5 * (likelihood - likelihood.max())).ravel()

    total = int(np.clip(max(25, 10 * responses) / alpha, 500, 20_000))
    normals = _variates(size + count, total)[0]
    picks = np.searchsorted(np.cumsum(posterior), (np.arange(total) + 0.5) / total * posterior.sum())
    shape_of, ratio_of = np.divmod(picks, _RATIOS)
    scales = np.sqrt(squares.ravel()[picks] / _chi_squares(dof + count - 1, size + count, total))
    if emulation is not None:
        # Small residuals may shrink the noise, but not the emulator's part of the error.
        scales = np.maximum(scales, np.sqrt(np.mean(1 - variance / (variance + emulation.diagonal()))))
    draws = np.empty((size, total))
    for k in np.unique(shape_of):
        # Conditioning by kriging the residuals of an unconditional draw (Journel 1974).
        own = slice(*np.searchsorted(shape_of, [k, k + 1]))
        ratio, weight, scale = ratios[ratio_of[own]], precision[k, ratio_of[own]].T, scales[own]
        root, root_at_sites, cross = spectra[k].factors
        field = normals[:size, own] * (np.sqrt(ratio) * scale)
        residual = data[k, :, None] - root_at_sites @ field[:count] - scale * normals[size:, own]
        mean = ones[k] @ (weight * residual) / information[k, ratio_of[own]]
        dual = weight * (residual - ones[k, :, None] * mean) * ratio
        draws[:, own] = root @ field + cross @ dual + (centre + mean)

    local = sites.region[1] @ unit
    draws *= local[:, None]
    return Band(*_envelope(draws, alpha, responses), draws, (local * np.median(scales)) ** 2)


def _envelope(draws: Array, alpha: float, responses: int) -> tuple[Array, Array, float]:
    """The centre, the half-width that holds 1 - alpha of the draws everywhere, and the stretch."""
    total = draws.shape[1]
    # Quantiles, since the mixture's tails can be too heavy for a mean and an sd.
    ordered = np.sort(draws, axis=1)
    estimate = ordered[:, total // 4 : -(total // 4)].mean(axis=1)
    spread = ordered[:, -1 - total // 40] - ordered[:, total // 40] + 1e-14 * np.abs(estimate) + 1e-300
    worst = np.sort(np.max(np.abs(draws - estimate[:, None]) / spread[:, None], axis=0)) + 1e-12
    own, shared = (worst[min(total - 1, int(np.ceil((1 - a) * total)))] for a in (alpha, alpha / responses))
    return estimate, own * spread, float(shared / own)


def _shapes(sites: Sites, values: Array, noise: Array, dof: float) -> list[Shape]:
    """The kernels that the discrepancy might follow."""
    factors = len(sites.varying)
    if not factors:
        return [(0.0, None)]
    shapes: list[Shape] = [(length, None) for length in _LENGTHS]
    if 3 * sites.spacing < _SHORTEST * np.sqrt(factors):
        shapes.append((_SHORTEST, None))
    if factors > 1:
        # Distance in many factors hides a pattern along one of them. Only the likeliest one is tried.
        centred = (values - np.average(values, weights=1 / noise)) / noise
        factor = sites.varying[np.argmax([np.sum((centred @ block) ** 2) for block in sites.waves])]
        shapes += [(length, factor) for length in _AXIS_LENGTHS]
    # A discrepancy that changes from site to site can be told from noise of known size. Among sparse
    # sites it cannot be ruled out, so there the band allows for it even when the noise is unknown.
    if dof or (factors > 1 and sites.spacing > _LENGTHS[-1]):
        shapes.append((0.0, None))
    return shapes
