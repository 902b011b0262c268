"""Krige the discrepancy and put a simultaneous band on it.

A few observations cannot fix a length scale or a signal-to-noise ratio, and a band from one fitted
pair is far too narrow. So the band averages over a grid of both, weighted by restricted likelihood,
and over the noise's scale. One eigen-decomposition per kernel serves all ratios and all draws.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from dfk_core.kriging.kernels import Array, Matern52
from dfk_core.kriging.solver import cholesky, solve_lower
from dfk_core.validation.sites import Sites

_LENGTHS = (1.0, 0.35, 0.12)
_SHORTEST = 0.04
_AXIS_LENGTHS = (0.5, 0.15)
_RATIOS = 32


@dataclass(frozen=True)
class Band:
    """The discrepancy at the points of `sites.region`, in the response's units.

    `draws` (points, draws) are from its posterior; `noise` is the variance of one more difference.
    """

    estimate: Array
    half_width: Array
    draws: Array
    noise: Array


def krige_band(
    sites: Sites,
    differences: Array,
    variance: Array,
    unit: Array,
    emulation: Array | None,
    dof: float,
    alpha: float,
    rng: np.random.Generator,
) -> Band | None:
    """The band, or None if nothing tells how large the noise is.

    The differences have `variance`, known to `dof` degrees of freedom, plus the covariance `emulation`.
    Kriging works in multiples of `unit`, the local noise sd, so that precise sites in one part of the
    region do not vouch for another part where the response and its noise are far larger.
    """
    count = len(differences)
    if dof + count - 1 < 1:
        return None
    unit = unit * np.sqrt(np.median(variance / unit**2))
    values, noise = differences / unit, variance / unit**2
    if emulation is None:
        whiten = np.diag(noise**-0.5)
    else:
        whiten = solve_lower(cholesky(np.diag(noise) + emulation / np.outer(unit, unit)), np.eye(count))
    kernels = _kernels(sites, values, noise, dof)
    spectra, vectors = np.linalg.eigh(whiten @ kernels[:, :count, :count] @ whiten.T)
    rotations = vectors.transpose(0, 2, 1) @ whiten
    centre = np.median(values)
    data, ones = rotations @ (values - centre), rotations.sum(axis=2)

    ratios = np.geomspace(0.01, max(1e4, 1e3 * np.var(values)), _RATIOS)
    precision = 1 / (1 + ratios[:, None] * np.maximum(spectra, 0)[:, None, :])
    information = np.einsum("krn,kn->kr", precision, ones**2)
    means = np.einsum("krn,kn->kr", precision, ones * data) / information
    squares = dof + np.sum(precision * (data[:, None] - means[..., None] * ones[:, None]) ** 2, axis=2)
    squares = np.maximum(squares, 1e-18)
    likelihood = np.log(precision).sum(axis=2) - np.log(information) - (dof + count - 1) * np.log(squares)
    posterior = np.exp(0.5 * (likelihood - likelihood.max())).ravel()

    total = int(np.clip(20 / alpha, 500, 20_000))
    picks = np.searchsorted(np.cumsum(posterior), (np.arange(total) + 0.5) / total * posterior.sum())
    kernel_of, ratio_of = np.divmod(picks, _RATIOS)
    scales = np.sqrt(squares.ravel()[picks] / rng.chisquare(dof + count - 1, total))
    if emulation is not None:
        # Small residuals may shrink the noise, but not the emulator's part of the error.
        scales = np.maximum(scales, np.sqrt(np.mean(1 - variance / (variance + emulation.diagonal()))))
    draws = np.empty((kernels.shape[1], total))
    for k in np.unique(kernel_of):
        # Conditioning by kriging the residuals of an unconditional draw (Journel 1974).
        own = slice(*np.searchsorted(kernel_of, [k, k + 1]))
        ratio, weight, scale = ratios[ratio_of[own]], precision[k, ratio_of[own]].T, scales[own]
        field = cholesky(kernels[k]) @ rng.standard_normal((len(draws), len(ratio))) * np.sqrt(ratio) * scale
        residual = data[k, :, None] - rotations[k] @ field[:count] - scale * rng.standard_normal(weight.shape)
        mean = ones[k] @ (weight * residual) / information[k, ratio_of[own]]
        dual = rotations[k].T @ (weight * (residual - ones[k, :, None] * mean))
        draws[:, own] = centre + mean + field + kernels[k, :, :count] @ dual * ratio

    # Quantiles, since the mixture's tails can be too heavy for a mean and an sd.
    ordered = np.sort(draws, axis=1)
    estimate = ordered[:, total // 4 : -(total // 4)].mean(axis=1)
    spread = ordered[:, -1 - total // 40] - ordered[:, total // 40]
    worst = np.sort(np.max(np.abs(draws - estimate[:, None]) / spread[:, None], axis=0))
    multiple = worst[min(total - 1, int(np.ceil((1 - alpha) * total)))]
    local = sites.region[1] @ unit
    one_more = local**2 * np.median(scales) ** 2 * noise.max()
    return Band(estimate * local, multiple * spread * local, draws * local[:, None], one_more)


def _kernels(sites: Sites, values: Array, noise: Array, dof: float) -> Array:
    """Correlation matrices (k, points, points) for the shapes that the discrepancy might have."""
    region = sites.region[0]
    factors = len(sites.varying)
    identity = np.eye(len(region))
    if not factors:
        return np.ones((1, len(region), len(region))) + 1e-8 * identity
    axes = sites.axes(region.unit)
    points = np.hstack(axes)
    distances = cdist(points, points) / np.sqrt(factors)
    lengths = [*_LENGTHS, _SHORTEST] if 3 * sites.spacing < _SHORTEST * np.sqrt(factors) else _LENGTHS
    scaled = [distances / length for length in lengths]
    if factors > 1:
        # Distance in many factors hides a pattern along one of them. Only the likeliest one is tried.
        centred = (values - np.average(values, weights=1 / noise)) / noise
        axis = axes[sites.varying[np.argmax([np.sum((centred @ block) ** 2) for block in sites.waves])]]
        along = cdist(axis, axis)
        scaled += [along / length for length in _AXIS_LENGTHS]
    kernels = [Matern52().correlation(r) + 1e-8 * identity for r in scaled]
    # A discrepancy that changes from site to site can be told from noise of known size. Among sparse
    # sites it cannot be ruled out, so there the band allows for it even when the noise is unknown.
    if dof or (factors > 1 and sites.spacing > _LENGTHS[-1]):
        kernels.append(identity)
    return np.array(kernels)
