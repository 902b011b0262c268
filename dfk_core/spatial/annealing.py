"""Simulated annealing: swap the values of two nodes until the grid's variogram is the model's.

The objective is a weighted sum of (grid's semivariance / model's - 1)^2 over a set of lags. A swap
changes only the pairs that hold one of its two nodes, so its effect is found from those alone.
Two more sums for each lag stop the known ways of cheating. Pairs that hold a datum must match the model
on their own, or data would stand out as spikes. Nodes whose partner is off the grid must have the
field's variance, or extreme values would hide along the edges.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array
from dfk_core.spatial.grid import Grid
from dfk_core.spatial.path import crowded_out
from dfk_core.spatial.realisations import Simulation, generators, model_to_simulate, transformed
from dfk_core.spatial.selection import Model
from dfk_core.variogram.models import Variogram
from dfk_core.variogram.samples import Samples
from dfk_core.variogram.threads import Progress, compiled, in_threads

Integers = NDArray[np.int64]

_FREE, _DATUM, _OUTSIDE = 0, 1, 2
_GOAL = 1e-4
# The first temperature is one node's share of the objective; each sweep cools it by this factor.
_COOLING = 0.8


def anneal(
    samples: Samples,
    grid: Grid,
    variogram: Model = None,
    *,
    realisations: int = 1,
    seed: int = 0,
    transform: str = "none",
    sweeps: int = 200,
    progress: Progress = None,
) -> Simulation:
    """Simulated annealing: realisations with the data's histogram, each datum fixed at its nearest node.

    Parameters
    ----------
    samples : Samples
        The measurements.
    grid : Grid
    variogram : Variogram, Fitting or str, optional
        That of the transformed values. By default it is chosen from the data.
    realisations : int
        How many fields to make.
    seed : int
    transform : {"none", "log", "normal-score"}
    sweeps : int
        The most sweeps, each of which tries one swap for each free node. They end sooner when the objective
        has fallen ten-thousandfold, or falls no more.
    progress : callable, optional
        Called with the work done and the work in all.

    Returns
    -------
    Simulation
    """
    if not isinstance(grid, Grid) or max(grid.shape) < 4:
        raise InputError("Annealing needs a grid, with at least 4 nodes along one side.")
    if sweeps < 1:
        raise InputError(f"Annealing needs at least one sweep, not {sweeps}.")
    streams = generators(seed, realisations, len(grid))[1:]
    samples.require_variation()
    data, back = transformed(samples, transform)
    model, reason, notes = model_to_simulate(data, variogram, float(data.values.var()))
    nodes, rows = grid.assign(samples.points, anywhere=True)
    notes += crowded_out(samples, grid, rows)[1]
    if (outside := ~grid.contains(samples.points)).any():
        notes += (
            f"Data outside the grid ({samples.where(outside)}) shape only the histogram and variogram.",
        )
    free = np.setdiff1d(np.arange(len(grid)), nodes)
    quantiles = np.quantile(data.values, (np.arange(len(free)) + 0.5) / max(len(free), 1), method="hazen")
    problem = Objective(grid, model, nodes, np.r_[data.values[rows], quantiles])
    values, objective = np.empty((realisations, len(grid))), np.empty((realisations, 2))

    def work(k: int) -> None:
        field = np.empty(len(grid))
        field[nodes], field[free] = data.values[rows], streams[k].permutation(quantiles)
        objective[k] = problem.lower(field, streams[k], sweeps, progress if realisations == 1 else None)
        values[k] = back(field)
        values[k, nodes] = samples.values[rows]

    for done, _ in enumerate(in_threads(work, range(realisations)), 1):
        if progress:
            progress(done, realisations)
    if (least := float((objective[:, 0] / np.maximum(objective[:, 1], 1e-300)).min())) < 100:
        notes += (
            f"The objective fell only {least:.3g}-fold. Allow more sweeps or a finer grid, or check that the "
            f"sill suits the variance of {data.name}, {data.values.var():.4g}.",
        )
    return Simulation(values, (model,), (reason,), notes, objective=objective)


def annealing_lags(grid: Grid, model: Variogram) -> Integers:
    """Offsets (k, 2) in nodes: all the nearest, then ever wider steps along 8 directions to the range."""
    reach = max((max(part.range, part.minor or 0) for part in model.structures), default=0.0)
    lags = {(i, j) for i in range(-2, 3) for j in range(3) if (j, i) > (0, 0)}
    for i, j in ((1, 0), (0, 1), (1, 1), (-1, 1), (2, 1), (-2, 1), (1, 2), (-1, 2)):
        most = min(1.2 * reach / np.hypot(i * grid.dx, j * grid.dy), max(grid.shape) / 2 / max(abs(i), j))
        steps = np.geomspace(1, max(most, 1), 8 if abs(i * j) < 2 else 4).round().astype(int)
        lags |= {(i * step, j * step) for step in steps.tolist()}
    return np.array([(i, j) for i, j in sorted(lags) if 2 * abs(i) <= grid.nx - 1 and 2 * j <= grid.ny - 1])


class Objective:
    """Works on the grid with a margin, which holds the mean of `values`. Terms are (lags, kinds of node)."""

    def __init__(self, grid: Grid, model: Variogram, fixed: NDArray[np.intp], values: Array) -> None:
        self._mean = float(values.mean())
        self.lags = annealing_lags(grid, model)
        across, along = np.abs(self.lags).max(axis=0)
        width, nodes = grid.nx + across, np.arange(len(grid))
        self._places = (nodes // grid.nx + along + 1) * width + nodes % grid.nx
        self._kind = np.full(width * (grid.ny + 2 * along + 2), _OUTSIDE, np.uint8)
        self._kind[self._places] = _FREE
        self._kind[self._places[fixed]] = _DATUM
        self._steps = self.lags @ (1, width)
        pairs = self._by_kind(None)
        gamma = model.matrix(np.zeros((1, 2)), self.lags.astype(float) * np.array([grid.dx, grid.dy])).T
        self._wanted = np.maximum(pairs, 1) * np.where(np.arange(3) == _OUTSIDE, values.var(), 2 * gamma)
        # Few pairs make a noisy semivariance, which should count for less.
        self._weights = np.sqrt(pairs / pairs.sum(axis=1, keepdims=True))

    def _by_kind(self, padded: Array | None) -> Array:
        """Sums of squared differences (or, with None, counts) of the pairs of each kind."""
        sums, here = np.zeros((len(self._steps), 3)), self._places
        for k, step in enumerate(self._steps):
            for there in (here + step, here - step):
                squares = None if padded is None else (padded[here] - padded[there]) ** 2
                sums[k] += np.bincount(np.maximum(self._kind[here], self._kind[there]), squares, 3)
        return sums * (0.5, 0.5, 1.0)  # A pair within the grid was met from both ends.

    def _padded(self, field: Array) -> Array:
        padded = np.full(len(self._kind), self._mean)
        padded[self._places] = field
        return padded

    def __call__(self, field: Array) -> float:
        """Computed afresh, from every pair."""
        return self._total(self._by_kind(self._padded(field)) / self._wanted - 1)

    def _total(self, errors: Array) -> float:
        return float((self._weights * errors**2).sum())

    def lower(
        self, field: Array, rng: np.random.Generator, sweeps: int, progress: Progress
    ) -> tuple[float, float]:
        """Anneal in place. Returns the objective before, and after as it was updated swap by swap."""
        padded, free = self._padded(field), np.flatnonzero(self._kind == _FREE)
        errors = self._by_kind(padded) / self._wanted - 1
        initial = self._total(errors)
        temperature, history = initial / len(field), []
        for sweep in range(sweeps if len(free) > 1 else 0):
            # Metropolis's rule: a rise is accepted with probability exp(-rise / temperature).
            allowed = temperature * rng.standard_exponential(len(free))
            terms = (self._steps, 1 / self._wanted, self._weights, errors)
            _sweep(padded, self._kind, free, rng.permutation(free), allowed, *terms)
            temperature *= _COOLING
            if progress:
                progress(sweep + 1, sweeps)
            history.append(self._total(errors))
            stalled = len(history) > 40 and history[-1] > 0.999 * history[-6]
            if stalled or history[-1] < _GOAL * initial:
                break
        field[:] = padded[self._places]
        return initial, self._total(errors)


@compiled
def _sweep(
    field: Array,
    kind: NDArray[np.uint8],
    firsts: Integers,
    seconds: Integers,
    allowed: Array,
    steps: Integers,
    scales: Array,
    weights: Array,
    errors: Array,
) -> None:
    change = np.empty((len(steps), 3))
    for swap in range(len(firsts)):
        a, b = firsts[swap], seconds[swap]
        one, other, rise = field[a], field[b], 0.0
        if one == other:
            continue
        for k in range(len(steps)):
            free = datum = edge = 0.0
            for step in (steps[k], -steps[k]):
                # The pair of the two nodes themselves keeps its difference.
                at_a, at_b = np.uint64(a + step), np.uint64(b + step)
                by_a = (other + one - 2 * field[at_a]) * (a + step != b)
                by_b = (other + one - 2 * field[at_b]) * (b + step != a)
                free += by_a * (kind[at_a] == _FREE) - by_b * (kind[at_b] == _FREE)
                datum += by_a * (kind[at_a] == _DATUM) - by_b * (kind[at_b] == _DATUM)
                edge += by_a * (kind[at_a] == _OUTSIDE) - by_b * (kind[at_b] == _OUTSIDE)
            change[k, _FREE], change[k, _DATUM], change[k, _OUTSIDE] = free, datum, edge
            for part in range(3):
                change[k, part] *= (other - one) * scales[k, part]
                rise += weights[k, part] * change[k, part] * (2 * errors[k, part] + change[k, part])
        if rise < allowed[swap]:
            field[a], field[b] = other, one
            for k in range(len(steps)):
                for part in range(3):
                    errors[k, part] += change[k, part]
