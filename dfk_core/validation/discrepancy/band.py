"""Krige the discrepancy and put a simultaneous band on it.

A few observations cannot fix a length scale or a signal-to-noise ratio, and a band from one fitted
pair is far too narrow. So the band averages over a grid of both, weighted by restricted likelihood,
and over the noise's scale. One eigen-decomposition per kernel serves all ratios and all draws.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtri, fdtri

from dfk_core.kriging.kernels import Array, Matern52
from dfk_core.kriging.solver import cholesky, solve_lower
from dfk_core.validation.errors.estimate import CellErrors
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

    Attributes
    ----------
    estimate, lower, upper : (points,) arrays
        The band's centre and ends.
    draws : (points, draws) array
        Draws from the discrepancy's posterior.
    noise : (points,) array
        The variance of one more difference.
    scale, dof : float
        The noise's sd as a multiple of the one that was given, and its degrees of freedom.
    overshoots : array
        For the draws that leave the band, the factor by which it must grow to hold each, in rising order.
    """

    estimate: Array
    lower: Array
    upper: Array
    draws: Array
    noise: Array
    scale: float
    dof: float
    overshoots: Array

    @classmethod
    def between(cls, estimate: Array, half_width: Array) -> Band:
        """A band whose ends are certain."""
        draws = np.column_stack([estimate, estimate])
        return cls(
            estimate, estimate - half_width, estimate + half_width, draws, half_width**2, 1, 1, np.ones(1)
        )

    def reaching(self, lower: Array, upper: Array) -> Band:
        """The band, widened where it does not reach these ends."""
        return replace(self, lower=np.minimum(self.lower, lower), upper=np.maximum(self.upper, upper))

    def ends(self, stricter: float) -> tuple[Array, Array]:
        """The ends at a level that is so many times stricter."""
        stretch = self.overshoots[int(len(self.overshoots) * (1 - 1 / stricter))]
        if stretch == 1:
            return self.lower, self.upper
        below, above = self.estimate - self.lower, self.upper - self.estimate
        return self.estimate - stretch * below, self.estimate + stretch * above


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
    errors: CellErrors,
    alpha: float,
    responses: int,
    rough: bool,
    fitted: int = 0,
    least_scale: float = 0.0,
) -> Band:
    """The band that holds the discrepancy at all points at once, with probability 1 - alpha.

    Parameters
    ----------
    sites, errors
        The cells, and their differences with the errors in them.
    responses
        How many responses share alpha, which sets the number of draws.
    rough
        Whether to allow for a discrepancy that changes from each cell to the next.
    fitted
        How many parameters were tuned on these differences.
    least_scale
        The least share of its given sd to which small residuals may shrink the noise.
    """
    count = len(sites)
    dof = errors.dof + max(count - max(1, fitted), 0)
    # Kriging works in multiples of the local noise sd, so that precise sites in one part of the region do
    # not vouch for another part, where the response and its noise are far larger.
    unit = errors.sd * np.sqrt(np.max(errors.variance / errors.sd**2))
    values = errors.difference / unit
    mixture = _Mixture(_spectra(sites, errors, values, unit, rough), values, errors.dof, dof)
    if errors.correlated is not None:
        # Small residuals may shrink the noise, but not the part of the error that is known.
        known = errors.correlated.diagonal()
        least_scale = max(least_scale, np.sqrt(np.mean(known / (errors.variance + known))))
    total = int(np.clip(max(25, 10 * responses) / alpha, 500, 20_000))
    draws, scales = mixture.draw(len(sites.region[0]), total, least_scale)
    weights = sites.region[1]
    local = weights @ unit
    draws *= local[:, None]

    # The data cannot tell these errors from the discrepancy, so each is added at its full size.
    if common := errors.common.shape[1]:
        draws += weights @ errors.common @ np.random.default_rng(0xC033).standard_normal((common, total))
    estimate, half_width, overshoots = _envelope(draws, alpha)
    scale = float(np.median(scales))
    if fitted:
        half_width += scale * (weights @ _fitting_error(errors.variance, fitted, dof, alpha))
    lower, upper = estimate - half_width, estimate + half_width
    return Band(estimate, lower, upper, draws, (local * scale) ** 2, scale, dof, overshoots)


def _spectra(sites: Sites, errors: CellErrors, values: Array, unit: Array, rough: bool) -> list[_Spectrum]:
    noise = errors.variance / unit**2
    shapes = _shapes(sites, values, noise, rough)
    if errors.correlated is None:
        return [_spectrum(sites, shape, noise.astype(np.float32).astype(float).tobytes()) for shape in shapes]
    covariance = np.diag(noise) + errors.correlated / np.outer(unit, unit)
    whiten = solve_lower(cholesky(covariance + np.diag(1e-8 * covariance.diagonal())), np.eye(len(sites)))
    return [_Spectrum(sites, shape, whiten) for shape in shapes]


class _Mixture:
    """The posterior over kernels and ratios of signal to noise, with a flat prior on a constant mean.

    The noise's scale is known to `noise_dof` degrees of freedom beforehand, and to `dof` after the data.
    """

    def __init__(self, spectra: list[_Spectrum], values: Array, noise_dof: float, dof: float) -> None:
        self._spectra, self._dof, self._centre = spectra, dof, np.median(values)
        columns = np.column_stack([values - self._centre, np.ones(len(values))])
        rotated = np.array([spectrum.rotation @ columns for spectrum in spectra])
        self._data = data = rotated[..., 0]
        self._ones = ones = rotated[..., 1]
        self._ratios = 0.01 * max(1e6, 1e5 * np.var(values)) ** np.linspace(0, 1, _RATIOS)
        eigenvalues = np.array([spectrum.values for spectrum in spectra])
        # The axes are kernel, ratio and site.
        self._precision = precision = 1 / (1 + self._ratios[:, None] * eigenvalues[:, None, :])
        self._information = np.einsum("krn,kn->kr", precision, ones**2)
        means = np.einsum("krn,kn->kr", precision, ones * data) / self._information
        residuals = data[:, None] - means[..., None] * ones[:, None]
        self._squares = np.maximum(noise_dof + np.sum(precision * residuals**2, axis=2), 1e-18)
        twice_log = np.log(precision).sum(axis=2) - np.log(self._information)
        twice_log -= (noise_dof + len(values) - 1) * np.log(self._squares)
        self._posterior = np.exp(0.5 * (twice_log - twice_log.max())).ravel()

    def draw(self, size: int, total: int, least_scale: float) -> tuple[Array, Array]:
        """Draws (size, total) of the discrepancy at the region's points, and the noise's scale in each."""
        count = self._data.shape[1]
        normals = _variates(size + count, total)[0]
        quantiles = (np.arange(total) + 0.5) / total * self._posterior.sum()
        picks = np.searchsorted(np.cumsum(self._posterior), quantiles)
        kernel_of, ratio_of = np.divmod(picks, _RATIOS)
        scales = np.sqrt(self._squares.ravel()[picks] / _chi_squares(self._dof, size + count, total))
        scales = np.maximum(scales, least_scale)
        draws = np.empty((size, total))
        for k in np.unique(kernel_of):
            # Conditioning by kriging the residuals of an unconditional draw (Journel 1974).
            own = slice(*np.searchsorted(kernel_of, [k, k + 1]))
            ratio, weight, ones = (
                self._ratios[ratio_of[own]],
                self._precision[k, ratio_of[own]].T,
                self._ones[k],
            )
            root, root_at_sites, cross = self._spectra[k].factors
            field = normals[:size, own] * (np.sqrt(ratio) * scales[own])
            residual = (
                self._data[k, :, None] - root_at_sites @ field[:count] - scales[own] * normals[size:, own]
            )
            mean = ones @ (weight * residual) / self._information[k, ratio_of[own]]
            dual = weight * (residual - ones[:, None] * mean) * ratio
            draws[:, own] = root @ field + cross @ dual + (self._centre + mean)
        return draws, scales


def _fitting_error(variance: Array, fitted: int, dof: float, alpha: float) -> Array:
    """By cell, Scheffe's bound on the noise that a fit has absorbed, which no residual shows.

    The fit's own variance at a site is the noise's times the site's leverage. The model's form is unknown
    here, so every site is given the leverage at the end of a polynomial with as many coefficients.
    """
    parameters = min(fitted, len(variance))
    leverage = min(1.0, fitted**2 / len(variance))
    return np.sqrt(parameters * fdtri(parameters, dof, 1 - alpha) * leverage * variance)


def _envelope(draws: Array, alpha: float) -> tuple[Array, Array, Array]:
    """The centre, the half-width that holds 1 - alpha of the draws everywhere, and the overshoots."""
    total = draws.shape[1]
    # Quantiles, since the mixture's tails can be too heavy for a mean and an sd.
    ordered = np.sort(draws, axis=1)
    estimate = ordered[:, total // 4 : -(total // 4)].mean(axis=1)
    spread = ordered[:, -1 - total // 40] - ordered[:, total // 40] + 1e-14 * np.abs(estimate) + 1e-300
    worst = np.sort(np.max(np.abs(draws - estimate[:, None]) / spread[:, None], axis=0)) + 1e-12
    beyond = worst[min(total - 1, int(np.ceil((1 - alpha) * total))) :]
    return estimate, beyond[0] * spread, beyond / beyond[0]


def _shapes(sites: Sites, values: Array, noise: Array, rough: bool) -> list[Shape]:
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
    # Among sparse sites, a discrepancy that changes from each to the next can never be ruled out.
    if rough or (factors > 1 and sites.spacing > _LENGTHS[-1]):
        shapes.append((0.0, None))
    return shapes
