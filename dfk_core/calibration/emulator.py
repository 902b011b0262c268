"""The emulator of one response at the observed rows, as a function of the parameters.

Where each set of parameter values was run at every site, the process has the parameters as its inputs and
all rows as its outputs. Otherwise its inputs are the factors too, and its outputs a run's number or curve.
Either way the rest of the package sees

    model(parameters) = offset + basis @ scores(parameters) + sqrt(scale(parameters)) * error_root @ z,

with z standard normal. The error's size comes from how well the runs near the posterior predict each other.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dfk_core.calibration.problem import Mask, Places, Problem, Runs
from dfk_core.calibration.process import Design, Process, estimate
from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array
from dfk_core.words import counted

# Limits that bound the cost. Runs beyond them are those farthest from the posterior.
_MOST_RUNS = 500
_MOST_RUNS_TO_ESTIMATE = 160
_MOST_COMPONENTS = 40
_MOST_OUTPUTS_IN_LOGS = 400
_PROBE_SITES = 3
# The kernel and the transform are chosen again whenever the runs have grown by this factor.
_GROWTH = 1.5


@dataclass(frozen=True)
class Settings:
    """What was estimated from `runs` runs. The next fit starts from it."""

    kernel: str
    in_logs: bool
    logs: list[float]
    runs: int


@dataclass(frozen=True)
class Training:
    """Runs as a process takes them. Row i of the response is output `column[i]` at `sites[site[i]]`.

    `usable` marks the problem's runs that gave all that is needed, and `order` sorts the process's runs from
    the nearest to the posterior to the farthest.
    """

    design: Design
    unit: Array
    outputs: Array
    sites: Array
    site: Places
    column: Places
    order: Places
    usable: Mask

    @classmethod
    def of(cls, problem: Problem, runs: Runs, response: str, focus: Array | None) -> Training:
        rows = problem.rows[response]
        stamps, column = None, np.zeros(len(rows), dtype=np.intp)
        if rows.stamps is not None:
            stamps, column = np.unique(rows.stamps, return_inverse=True)
        outputs = runs.outputs(response, stamps)
        return _in_sets(problem, runs, response, outputs, column) or _scattered(
            problem, runs, response, outputs, column, focus
        )

    def nearest(self, count: int) -> Places:
        return self.order[:count]


def _in_sets(problem: Problem, runs: Runs, response: str, outputs: Array, column: Places) -> Training | None:
    """The sets of parameter values that were run at every site, if most runs at those sites are in one."""
    rows = problem.rows[response]
    cells, cell_of = np.unique(np.c_[rows.site, column], axis=0, return_inverse=True)
    there = np.flatnonzero(np.isin(runs.site, rows.site))
    labels = pd.DataFrame({"set": np.unique(runs.unit[there], axis=0, return_inverse=True)[1].ravel()})
    labels["replication"] = labels.assign(site=runs.site[there]).groupby(["set", "site"]).cumcount()
    set_of = labels.groupby(["set", "replication"], sort=False).ngroup().to_numpy()
    sites = np.unique(rows.site)
    if 2 * len(there) < (set_of.max(initial=-1) + 1) * len(sites):
        return None
    gathered = np.full((set_of.max(initial=-1) + 1, len(cells)), np.nan)
    usable = runs.ok.copy()
    for site in sites:
        here = runs.site[there] == site
        wanted = np.flatnonzero(cells[:, 0] == site)
        given = outputs[there[here]][:, cells[wanted, 1]]
        gathered[set_of[here][:, None], wanted] = given
        usable[there[here]] = np.isfinite(given).all(axis=1)
    whole = np.isfinite(gathered).all(axis=1)
    # With few sets, runs at other sites are worth more than the sets' simplicity.
    enough = len(problem.parameters) + 2 if len(there) == len(runs) else 4 * len(problem.parameters) + 4
    if whole.sum() < enough or 2 * whole.sum() * len(sites) < usable[there].sum():
        return None
    unit = runs.unit[there[np.unique(set_of, return_index=True)[1]]][whole]
    gathered = gathered[whole]
    fitted = problem.fitted[rows.places]
    misfit = np.sum((gathered[:, cell_of.ravel()[fitted]] - rows.values[fitted]) ** 2, axis=1)
    order = np.argsort(misfit, kind="stable")
    far = misfit - misfit.min() if fitted.any() else np.zeros(len(unit))
    design = Design(np.empty((len(unit), 0)), problem.coordinates(unit), far / (far.max() or 1.0))
    everywhere = np.zeros(len(rows), dtype=np.intp)
    return Training(design, unit, gathered, np.empty((1, 0)), everywhere, cell_of.ravel(), order, usable)


def _scattered(
    problem: Problem, runs: Runs, response: str, outputs: Array, column: Places, focus: Array | None
) -> Training:
    usable = np.asarray(np.isfinite(outputs).all(axis=1))
    least = len(problem.space) + 2
    if usable.sum() < least:
        short = runs.ok.sum() >= least and outputs.shape[1] > 1
        raise InputError(
            f"Only {usable.sum()} of {counted(len(runs), 'run')} give '{response}'"
            + (f" over all the observed values of '{problem.index}'" if short else "")
            + f", and an emulator of {counted(len(problem.space), 'input')} needs at least {least}. "
            + ("Simulate the whole observed span, or shorten the record." if short else "Give it more runs.")
        )
    unit = runs.unit[usable]
    parameters = problem.coordinates(unit)
    far = np.zeros(len(unit))
    if focus is not None:
        # The error of a local fit grows with the square of the distance, and its variance with the fourth.
        far = np.sum((parameters - problem.coordinates(focus[None])) ** 2, axis=1) ** 2
    shuffled = np.random.default_rng(0).permutation(len(unit))
    order = shuffled[np.argsort(far[shuffled], kind="stable")]
    design = Design(runs.sites[usable], parameters, far / (far.max() or 1.0))
    sites, site = np.unique(problem.rows[response].site, return_inverse=True)
    return Training(
        design, unit, outputs[usable], problem.site_coordinates[sites], site, column, order, usable
    )


class ResponseEmulator:
    """See the module's description. `focus` (p,) is the best guess at the parameters, if there is one.

    Attributes
    ----------
    offset : (n,) array
    basis : (n, k) array
    run_variance : (n,) array
        The variance of a noisy simulator's runs about their mean; zeros for a deterministic one.
    """

    def __init__(
        self,
        problem: Problem,
        runs: Runs,
        response: str,
        focus: Array | None = None,
        previous: Settings | None = None,
    ) -> None:
        self._problem = problem
        self.training = data = Training.of(problem, runs, response, focus)
        self._near = min(len(data.order), _MOST_RUNS, max(len(data.order) // 2, 2 * len(problem.space) + 6))
        self.settings = self._choose(previous)
        self.process, self._centre = self._fit(self.settings)
        near = data.outputs[data.nearest(_MOST_RUNS)]
        self._typical = np.median(near[: self._near], axis=0)
        self._components = _principal_components(near - self._typical)
        self._weights = self.process.weights
        if not self.settings.in_logs:
            self._weights = self._weights @ self._components
        self._by_sites = self.process.by_sites(data.sites)
        stacked = self._by_sites.T[:, :, None] * self._weights[:, None, :]
        self._site_weights = stacked.reshape(len(stacked), -1)
        self._probes = np.unique(np.linspace(0, len(data.sites) - 1, _PROBE_SITES).astype(int))

        errors, variance = (part[: self._near] for part in self.process.leave_one_out())
        standardised = errors / np.sqrt(variance * self._near)[:, None]
        _, sizes, directions = np.linalg.svd(standardised, full_matrices=False)
        self._output_root = (directions.T * sizes)[:, :_MOST_COMPONENTS]
        self._output_variance = np.sum(standardised**2, axis=0)

        self.offset = self._typical[data.column]
        width = self._components.shape[1]
        self.basis = np.zeros((len(data.site), len(data.sites) * width))
        columns = data.site[:, None] * width + np.arange(width)
        np.put_along_axis(self.basis, columns, self._components[data.column], axis=1)

    def scores(self, unit: Array) -> Array:
        """The model's coordinates (m, k) in `basis`, at parameter values (m, p)."""
        parameters = self._problem.coordinates(unit)
        return self._scores(parameters, self.process.by_parameters(parameters))

    def scores_and_scale(self, unit: Array, rough: bool = False) -> tuple[Array, Array]:
        """The scores, and the variance (m,) of the error in units of `error_root`.

        That variance is the mean over a few sites, or if `rough` is taken at one of them.
        """
        probes = self._probes[[len(self._probes) // 2]] if rough else self._probes
        process, sites = self.process, self.training.sites
        parameters = self._problem.coordinates(unit)
        correlation = process.by_parameters(parameters)
        by_site, by_parameters = process.linear(sites[probes], parameters)
        variance = np.zeros(len(unit))
        for probe, linear in zip(probes, by_site, strict=True):
            known = process.whiten(correlation * self._by_sites[probe] + by_parameters + linear)
            variance += process.prior_variance(sites[probe], parameters) - np.einsum("ij,ij->i", known, known)
        scale = np.maximum(variance / len(probes), 1e-14) + self._unexplained
        return self._scores(parameters, correlation), scale

    def mean(self, unit: Array) -> Array:
        """The model (m, n) at the response's rows."""
        return self.offset + self.scores(unit) @ self.basis.T

    def error_root(self, unit: Array) -> Array:
        """The pattern (n, q) of the error over the rows, averaged over parameter values (m, p)."""
        data = self.training
        count = len(data.sites)
        by_site = np.ones((1, 1))
        if count > 1:
            each = [np.tile(point, (count, 1)) for point in self._problem.coordinates(unit)]
            covariance = np.mean([self.process.covariance(data.sites, point) for point in each], axis=0)
            covariance += self._unexplained * np.eye(count)
            variances, directions = np.linalg.eigh(covariance / self.scores_and_scale(unit)[1].mean())
            kept = variances >= 1e-6 * variances[-1]
            by_site = directions[:, kept] * np.sqrt(np.maximum(variances[kept], 0))
        root = by_site[data.site][:, :, None] * self._output_root[data.column][:, None, :]
        root = root.reshape(len(root), -1) * self._slope(unit)[:, None]
        if root.shape[1] > min(len(root), _MOST_COMPONENTS):
            directions, sizes, _ = np.linalg.svd(root, full_matrices=False)
            root = (directions * sizes)[:, : max(count, _MOST_COMPONENTS)]
        return root

    def run_variance(self, unit: Array) -> Array:
        """The variance (n,) of a noisy simulator's runs about their mean, near parameter values (m, p)."""
        nugget = self.process.nugget if self._problem.noisy else 0.0
        return nugget * self._output_variance[self.training.column] * self._slope(unit) ** 2

    @property
    def _unexplained(self) -> float:
        """A deterministic simulator's nugget stands for ripples, which the emulator misses."""
        return 0.0 if self._problem.noisy else float(self.process.nugget)

    def _slope(self, unit: Array) -> Array:
        return np.abs(self.mean(unit).mean(axis=0)) if self.settings.in_logs else np.ones(len(self.offset))

    def _scores(self, parameters: Array, correlation: Array) -> Array:
        weights, count = self._weights, len(self._by_sites)
        by_site, by_parameters = self.process.linear(self.training.sites, parameters)
        outputs = (correlation @ self._site_weights).reshape(len(parameters), count, -1)
        outputs += (by_parameters @ weights)[:, None, :] + by_site @ weights
        if self.settings.in_logs:
            outputs = (np.exp(np.minimum(outputs + self._centre, 300)) - self._typical) @ self._components
        else:
            outputs += (self._centre - self._typical) @ self._components
        return outputs.reshape(len(parameters), -1)

    def _choose(self, previous: Settings | None) -> Settings:
        data = self.training
        count = len(data.outputs)
        can_log = data.outputs.min() > 0 and data.outputs.shape[1] <= _MOST_OUTPUTS_IN_LOGS
        fits_still = previous and len(previous.logs) == data.design.points.shape[1] + 3
        if previous and fits_still and count < _GROWTH * previous.runs and (can_log or not previous.in_logs):
            return self._estimate(previous.kernel, previous.in_logs, previous.runs, previous.logs)
        # Under noise the mean of the logs is not the log of the mean, so only deterministic runs take logs.
        try_logs = can_log and not self._problem.noisy and data.outputs.max() > 3 * data.outputs.min()
        smooth = [self._estimate("gaussian", in_logs, count) for in_logs in [False, True][: 1 + try_logs]]
        best = min(smooth, key=self._error_near_posterior)
        rough = self._estimate("matern52", best.in_logs, count, best.logs)
        return min(best, rough, key=self._error_near_posterior)

    def _estimate(self, kernel: str, in_logs: bool, runs: int, start: list[float] | None = None) -> Settings:
        data = self.training
        rows = data.order
        if len(rows) > _MOST_RUNS_TO_ESTIMATE:
            rows = rows[:_MOST_RUNS]
            rows = rows[np.linspace(0, len(rows) - 1, _MOST_RUNS_TO_ESTIMATE).astype(int)]
        outputs = self._centred(rows, in_logs)[0]
        if outputs.shape[1] > len(outputs):
            outputs = np.asarray(np.linalg.qr(outputs.T, mode="r")).T
        first = None if start is None else np.array(start)
        logs = estimate(data.design.take(rows), outputs, kernel, self._problem.noisy, first)
        return Settings(kernel, in_logs, logs.tolist(), runs)

    def _centred(self, rows: Places, in_logs: bool) -> tuple[Array, Array]:
        outputs = self.training.outputs[rows]
        outputs = np.log(outputs) if in_logs else outputs
        centre = np.median(outputs, axis=0)
        return outputs - centre, centre

    def _fit(self, settings: Settings) -> tuple[Process, Array]:
        rows = self.training.nearest(_MOST_RUNS)
        outputs, centre = self._centred(rows, settings.in_logs)
        return Process(
            self.training.design.take(rows), outputs, settings.kernel, np.array(settings.logs)
        ), centre

    def _error_near_posterior(self, settings: Settings) -> float:
        errors = self._fit(settings)[0].leave_one_out()[0][: self._near]
        if settings.in_logs:
            errors = self.training.outputs[self.training.nearest(self._near)] * np.expm1(
                np.minimum(-errors, 50)
            )
        return float(np.mean(np.log(np.sum(errors**2, axis=1) + 1e-300)))


def _principal_components(outputs: Array) -> Array:
    """Orthonormal directions (k, c) that hold the outputs (N, k), and most closely those of the near runs."""
    if outputs.shape[1] <= _MOST_COMPONENTS:
        return np.eye(outputs.shape[1])
    sizes = np.linalg.norm(outputs, axis=1)
    weights = 1 / (sizes + np.quantile(sizes, 0.25) + 1e-300)
    _, strengths, directions = np.linalg.svd(outputs * weights[:, None], full_matrices=False)
    return directions[: np.clip(np.sum(strengths > 1e-7 * strengths[0]), 1, _MOST_COMPONENTS)].T
