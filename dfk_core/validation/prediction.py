"""What the simulator predicts at each observed site, and how well that is known."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from dfk_core.groups import Groups
from dfk_core.kriging.kernels import Array
from dfk_core.validation.errors.noise import moderated_variance
from dfk_core.validation.runs import Runs
from dfk_core.validation.sites import Sites

# Kriging through exact runs has errors that are systematic and have heavy tails. Its variances, though
# right for 95% intervals at single points, are then too small for a test on all points at once. The factor
# keeps the false alarms near alpha in the study's "exact measurements, runs only elsewhere".
_INTERPOLATING_MARGIN = 9.0
# Kriging estimates the noise together with the surface, so its estimate is worth no more than this.
_MOST_KRIGED_DOF = 20.0


class Prediction:
    """The simulator at the sites: the mean of its runs there, or else kriged from runs elsewhere.

    Parameters
    ----------
    deterministic
        What the caller believes. Replications overrule it.
    noise_stated
        Whether the caller has stated the measurements' noise.
    whole
        Whether runs and observations are all whole numbers.

    Attributes
    ----------
    level : (sites,) array
        The simulator's mean.
    point, matched, run_count : (sites,) arrays
        The site's place among the runs' points, whether it has runs, and how many.
    noisy : bool or None
        Whether the simulator has noise of its own. None if nothing tells.
    run_variance : (sites,) array or None
        The variance of one run, known to `run_dof` degrees of freedom.
    emulation : (sites, sites) sparse array or None
        The covariance of the error in `level` where that is kriged.
    linked : (sites, replications) array or None
        The replications, if they depend on each other from site to site.
    """

    def __init__(
        self, sites: Sites, runs: Runs, deterministic: bool | None, noise_stated: bool, whole: bool
    ) -> None:
        self.point = runs.find(sites)
        self.matched = self.point >= 0
        self.run_count = runs.groups.count[self.point] * self.matched
        self.level = runs.groups.mean[self.point]
        self.emulation: sparse.csr_array | None = None
        self.run_variance: Array | None = None
        self.run_dof = 0.0
        self.linked: Array | None = None
        own_points = self.point[self.matched]
        self.noisy = runs.noisy(own_points if self.matched.all() else np.arange(len(runs.points)))
        if self.noisy is None and deterministic is not None:
            self.noisy = not deterministic
        if not self.matched.all():
            self._krige(sites, runs, noise_stated)
        if self.noisy and runs.noisy(own_points):
            self._read_replications(runs, whole)

    @property
    def emulation_variance(self) -> Array:
        return np.zeros(len(self.level)) if self.emulation is None else self.emulation.diagonal()

    @property
    def per_run(self) -> Array:
        """The share of one run's variance that remains in `level`, where that is a mean of runs."""
        return self.matched / np.maximum(self.run_count, 1)

    def _krige(self, sites: Sites, runs: Runs, noise_stated: bool) -> None:
        absent = np.flatnonzero(~self.matched)
        kriged = runs.krige(sites.take(absent), bool(self.noisy))
        self.level[absent] = kriged.mean
        smoothing = kriged.noise.mean() > kriged.covariance.diagonal().mean()
        covariance = kriged.covariance * (1.0 if smoothing else _INTERPOLATING_MARGIN)
        if self.noisy is False or (self.noisy is None and noise_stated):
            # What kriging took for noise is then detail that it cannot resolve.
            covariance = covariance + sparse.diags_array(kriged.noise)
        place = sparse.eye_array(len(sites), format="csr")[absent]
        self.emulation = place.T @ covariance @ place
        if self.noisy and kriged.noise.any():
            self.run_variance = np.full(len(sites), kriged.noise.mean())
            self.run_variance[absent] = kriged.noise
            self.run_dof = min(len(runs.values) / 2, _MOST_KRIGED_DOF)

    def _read_replications(self, runs: Runs, whole: bool) -> None:
        # A count that never moved in a site's runs still can: allow it half an event.
        squares = np.maximum(runs.groups.squares[self.point], 0.5 * whole) * (self.run_count > 1)
        replicated = Groups(self.run_count, self.level, squares)
        if replicated.dof.sum() >= self.run_dof:
            self.run_variance = moderated_variance(self.level, replicated)
            self.run_dof = float(replicated.dof.sum())
        self.linked = runs.linked(self.point) if self.matched.all() else None
        if self.linked is not None:
            # Every site then tells the same story about the noise.
            self.run_dof = self.linked.shape[1] - 1.0
