"""How large the noise is at each site, from the few degrees of freedom that there are."""

from __future__ import annotations

import numpy as np
from scipy.special import polygamma

from dfk_core.groups import Groups
from dfk_core.kriging.kernels import Array
from dfk_core.validation.sites import Sites

# The log-likelihood by which each of `variance_shapes` must beat a constant before it is believed.
# Noise in proportion to the response is common; noise that falls as the response rises is not.
_HANDICAPS = np.array([0.0, 2.0, 1.0, 2.5, 2.5, 2.5, 3.5, 3.5])
# Each step between neighbours is shared by two sites, so it counts for less than a degree of freedom. This is
# the efficiency of the mean square successive difference (von Neumann et al. 1941).
STEP_DOF = 2 / 3
# A step of more sds than this is a jump in the discrepancy. It is the usual limit for a robust z-score.
_JUMP = 3.5


def variance_shapes(level: Array, noise: float) -> Array:
    """Candidates (k, n) for the variance as a function of the response's level. The first is constant."""
    shapes = [np.ones(len(level))]
    size = np.abs(level)
    # A level that varies by little more than the noise says nothing about the noise.
    if np.ptp(size) > 2 * noise:
        size = np.maximum(size, size[size > 0].min()) / size.max()
        rise = (level - level.min()) / np.ptp(level)
        shapes += [size, size**2, (size + 0.03) ** 2, (1 + 2 * rise) ** 2, (1 + 8 * rise) ** 2]
        shapes += [(3 - 2 * rise) ** 2, (9 - 8 * rise) ** 2]
    return np.array(shapes)


def likeliest(log_likelihoods: Array) -> int:
    """Which of `variance_shapes` to believe, given the log-likelihood of each."""
    return int(np.argmax(log_likelihoods - _HANDICAPS[: len(log_likelihoods)]))


def fit_variance(shapes: Array, squares: Array, dof: Array) -> Array:
    """The likeliest shape, scaled, for sums of squares with `dof` degrees of freedom at each site."""
    scales = np.sum(squares / shapes, axis=1) / dof.sum()
    if not scales[0]:
        return np.zeros(shapes.shape[1])
    likelihood = -0.5 * (dof.sum() * np.log(scales) + np.log(shapes) @ dof)
    best = likeliest(likelihood)
    return scales[best] * shapes[best]


def moderated_variance(level: Array, groups: Groups) -> Array:
    """Each site's sample variance, shrunk towards the fitted shape as far as they agree (Smyth 2004)."""
    dof = groups.dof
    smooth = fit_variance(variance_shapes(level, 0.0), groups.squares, dof)
    known = dof > 0
    if known.sum() < 2:
        return smooth
    ratios = np.maximum(groups.squares[known] / (dof * smooth)[known], 1e-3)
    excess = np.var(np.log(ratios), ddof=1) - polygamma(1, dof[known].mean() / 2)
    prior_dof = 1 + 2 / max(excess, 0.01)
    return (prior_dof * smooth + groups.squares) / (prior_dof + dof)


def roughness(sites: Sites, values: Array, variance: Array, neighbour: int = 0) -> Array:
    """Squared steps to the nearest site, over what `variance` predicts. A smooth pattern adds little.

    With `neighbour` 1, the steps are to the second nearest.
    """
    nearest = sites.neighbours[:, neighbour]
    return (values - values[nearest]) ** 2 / (variance + variance[nearest])


def variance_from_steps(sites: Sites, shapes: Array, values: Array, share: Array, pure: Groups) -> Array:
    """The likeliest variance of one measurement, from steps between sites and scatter within them.

    A value's variance is `share` times that of one measurement.
    """
    nearest = sites.neighbours[:, 0]
    expected = shapes * share + (shapes * share)[:, nearest]
    steps = (values - values[nearest]) ** 2
    within = np.sum(pure.squares / shapes, axis=1)
    dof = pure.dof.sum() + STEP_DOF * len(steps)
    scales = (within + STEP_DOF * np.sum(steps / expected, axis=1)) / dof
    if not scales[0]:
        return np.zeros(len(steps))
    # The edges of a fault would choose a shape that is large just there, and so hides it. So each shape is
    # judged at its best scale when no step can count for more than a jump. The axes are scale and shape.
    tried = np.geomspace(0.05, 1, 16)[:, None] * scales
    misfit = STEP_DOF * np.minimum(steps / expected / tried[..., None], _JUMP**2).sum(axis=2) + within / tried
    misfit += dof * np.log(tried) + np.log(shapes) @ pure.dof + STEP_DOF * np.log(expected).sum(axis=1)
    best = likeliest(-0.5 * misfit.min(axis=0))
    return scales[best] * shapes[best]
