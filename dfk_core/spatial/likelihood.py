"""The direction and strength of geometric anisotropy, by likelihood.

A rose is ruled by long lags, where one field strays far from its variogram; kriging depends on short
ones. Vecchia's (1988) likelihood, of each datum given its nearest forerunners, weighs them rightly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from dfk_core.kriging.kernels import Array
from dfk_core.spatial.local import LocalKriging
from dfk_core.spatial.search import Search, Tree
from dfk_core.variogram.anisotropy import NARROWEST
from dfk_core.variogram.models import Variogram, ellipse_axes
from dfk_core.variogram.samples import Samples

_MOST_TERMS = 1000


@dataclass(frozen=True)
class Anisotropy:
    """`gain` is twice the log likelihood ratio to isotropy: about chi-squared on 2 degrees, if that holds."""

    azimuth: float
    ratio: float
    gain: float


def likeliest_anisotropy(samples: Samples, model: Variogram) -> Anisotropy:
    """Deform an isotropic model, keeping its ellipse's area; its overall scale is profiled out."""
    order = np.random.default_rng(0).permutation(len(samples))
    points, values = samples.points[order] - samples.points[0], samples.values[order]
    own = np.arange(1, len(points), len(points) // _MOST_TERMS + 1, dtype=np.int32)
    near = Tree(points, Search(20)).neighbours(points[own], own, earlier=True)
    solver = LocalKriging(model, simple=False)

    def ellipse(vector: Array) -> tuple[float, float]:
        # The vector's length is -log(ratio) and its angle twice the azimuth, which is smooth at isotropy.
        azimuth = math.degrees(math.atan2(vector[1], vector[0]) / 2) % 180
        return azimuth, max(math.exp(-math.hypot(*vector)), NARROWEST)

    def deviance(vector: Array) -> float:
        azimuth, ratio = ellipse(vector)
        deformed = points @ ellipse_axes(azimuth, ratio**-0.5, ratio**0.5)
        weights, variance, _ = solver.solve(deformed, deformed[own], near)
        errors, variance = values[own] - (weights * values[near]).sum(axis=1), np.maximum(variance, 1e-150)
        return len(own) * math.log(np.mean(errors**2 / variance) + 1e-300) + float(np.log(variance).sum())

    options = {"initial_simplex": [[0, 0], [0.5, 0], [0, 0.5]], "xatol": 0.02, "fatol": 0.05, "maxfev": 80}
    best = minimize(deviance, np.zeros(2), method="Nelder-Mead", options=options)
    return Anisotropy(*ellipse(best.x), deviance(np.zeros(2)) - float(best.fun))
