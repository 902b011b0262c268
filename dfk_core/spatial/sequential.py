"""Sequential Gaussian and indicator simulation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array
from dfk_core.spatial.grid import Grid, Targets, target_points
from dfk_core.spatial.kriging import one_each
from dfk_core.spatial.path import Path
from dfk_core.spatial.realisations import Simulation, generators, model_to_simulate, transformed
from dfk_core.spatial.search import MAX_NEIGHBOURS, Indices, Search
from dfk_core.spatial.selection import Fitting, Model, as_model
from dfk_core.spatial.transforms import correct_order, thresholds_for
from dfk_core.variogram.fitting import CANDIDATES
from dfk_core.variogram.kriging import check_mean
from dfk_core.variogram.models import Variogram
from dfk_core.variogram.samples import Samples
from dfk_core.variogram.threads import Progress, compiled

QUINTILES = (0.2, 0.4, 0.6, 0.8)
# How fast indicator simulation gives back what clipping takes. Faster rates overshoot for rare classes.
_GAIN_RATE, _OFFSET_RATE, _MOST_GAIN = 5.0, 0.4, 3.0


def simulate_gaussian(
    samples: Samples,
    targets: Targets,
    variogram: Model = None,
    *,
    realisations: int = 1,
    seed: int = 0,
    transform: str = "normal-score",
    mean: float | None = None,
    limits: tuple[float, float] | None = None,
    search: Search | None = None,
    snap: bool = False,
    progress: Progress = None,
) -> Simulation:
    """Sequential Gaussian simulation. A target on a datum takes its value exactly.

    Parameters
    ----------
    samples : Samples
        The measurements.
    targets : Grid or array of shape (m, 2)
        Where to simulate.
    variogram : Variogram, Fitting or str, optional
        That of the transformed values. By default it is chosen from the data.
    realisations : int
        How many fields to make.
    seed : int
    transform : {"normal-score", "log", "none"}
    mean : float, optional
        The mean of the transformed values. By default it is the data's.
    limits : (float, float), optional
        The values to which the tails of the normal scores reach.
    search : Search, optional
        Which data and earlier nodes each target uses.
    snap : bool
        Whether first to move each datum to its nearest node, as GSLIB can.
    progress : callable, optional
        Called with the work done and the work in all.

    Returns
    -------
    Simulation
    """
    first, *streams = generators(seed, realisations, _count(targets, samples))
    data, back = transformed(samples, transform, limits)
    scores = transform == "normal-score"
    if scores and mean is not None:
        raise InputError("Normal scores have a mean of 0. To give one, set the transform to none or log.")
    model, reason, notes = model_to_simulate(data, variogram, 1.0 if scores else None)
    if scores and abs(model.sill - 1) > 1e-3:
        notes += (f"Normal scores have a variance of 1, so the sill was rescaled from {model.sill:.4g}.",)
        model = model.scaled(1 / model.sill)
    check_mean(model, mean, 0)
    centre = 0.0 if scores else float(data.values.mean()) if mean is None else mean
    search, path = _search(search, model), Path(samples, targets, snap, first)
    state = _start(path, data.values - centre, [stream.standard_normal for stream in streams])
    for rows, near, (solved,) in path.walk([model], search):
        _draw_gaussian(state, rows.start, near, solved.weights, solved.variance)
        _report(progress, path, rows)
    values = _finish(path, samples, state, lambda field: back(field + centre))
    return Simulation(values, (model,), (reason,), (*notes, *path.notes), search)


def simulate_indicator(
    samples: Samples,
    targets: Targets,
    thresholds: Sequence[float] | None = None,
    variograms: Model | Sequence[Model] = None,
    *,
    realisations: int = 1,
    seed: int = 0,
    search: Search | None = None,
    snap: bool = False,
    progress: Progress = None,
) -> Simulation:
    """Sequential indicator simulation, by simple kriging of the indicators.

    Within its class, a value is drawn from the data's own distribution.

    Parameters
    ----------
    samples : Samples
        The measurements.
    targets : Grid or array of shape (m, 2)
        Where to simulate.
    thresholds : list of float, optional
        By default the quintiles or, with up to 8 distinct values, thresholds that part them all.
    variograms : Variogram, Fitting or str, or a list of those, optional
        One for all thresholds, or one for each. By default they are chosen from the data.
    realisations, seed, search, snap, progress
        As for `simulate_gaussian`.

    Returns
    -------
    Simulation
    """
    first, *streams = generators(seed, realisations, _count(targets, samples))
    cuts = thresholds_for(samples, thresholds, QUINTILES)
    wanted = zip(cuts, map(_for_indicator, one_each(variograms, len(cuts))), strict=True)
    models, reasons, noted = zip(
        *(model_to_simulate(samples.indicator(c), m, None) for c, m in wanted), strict=True
    )
    ordered, n = np.sort(samples.values), len(samples)
    counts = np.searchsorted(ordered, cuts, side="right")
    if (np.diff(counts) == 0).any():
        k = int(np.diff(counts).argmin())
        raise InputError(f"No datum lies between the thresholds {cuts[k]:g} and {cuts[k + 1]:g}. Drop one.")
    # A value is carried as its rank among the data, counted from 0 to n.
    edges = np.r_[0, counts, n].astype(float)
    # Between evenly placed neighbours, one gain suits every node of a stage (see _draw_indicator).
    path = Path(samples, targets, snap, first, multigrid=True)
    search = _search(search, models[len(models) // 2])
    state = _start(
        path, np.searchsorted(ordered, samples.values) + 0.5, [stream.random for stream in streams]
    )
    feedback = np.zeros((realisations, len(cuts), 2))
    for rows, near, solved in path.walk(models, search):
        weights = np.array([each.weights for each in solved])
        _draw_indicator(state, rows.start, near, weights, edges, feedback)
        _report(progress, path, rows)

    def back(ranks: Array) -> Array:
        k = np.searchsorted(counts, ranks, side="right")
        return np.interp(np.clip(ranks - 0.5, edges[k], edges[k + 1] - 1), np.arange(n), ordered)

    notes = dict.fromkeys(note for notes in (*noted, *map(_too_smooth, models), path.notes) for note in notes)
    return Simulation(_finish(path, samples, state, back), models, reasons, tuple(notes), search, cuts)


def _for_indicator(model: Model) -> Model:
    """Without the Gaussian model among the default candidates, since it is too smooth for an indicator."""
    wanted = as_model(model)
    if isinstance(wanted, Fitting) and wanted.kinds == CANDIDATES:
        return replace(wanted, kinds=("spherical", "exponential"))
    return wanted


def _too_smooth(model: Variogram) -> list[str]:
    """If an indicator differs over a lag of 2h, it differs over one of its halves."""
    lags = np.geomspace(1e-3, 1, 50) * (model.longest.range if model.longest else 1.0)
    note = (
        f"No indicator can be as smooth as {model}, so the realisations are rougher. "
        "Use a spherical or exponential model."
    )
    return [note] * bool(np.any(model(2 * lags) > 2.001 * model(lags)))


def _count(targets: Targets, samples: Samples) -> int:
    return len(targets if isinstance(targets, Grid) else target_points(targets, samples.points))


def _search(search: Search | None, model: Variogram) -> Search:
    if search and (search.neighbours is None or search.minimum > 1):
        raise InputError(
            f"Simulated nodes join the data, so the search needs a number of neighbours (up to "
            f"{MAX_NEIGHBOURS}) and no minimum."
        )
    return search or Search().shaped_like(model)


def _start(path: Path, data: NDArray, draws: Sequence[Callable[[int], Array]]) -> Array:
    """(points, realisations): the data, then the random numbers that the walk turns into values."""
    state, known = np.empty((len(path.points), len(draws))), len(path.kept)
    state[:known] = data[path.kept, None]
    for column, draw in enumerate(draws):
        state[known:, column] = draw(len(state) - known)
    return state


def _report(progress: Progress, path: Path, rows: slice) -> None:
    if progress:
        progress(rows.stop - len(path.kept), len(path.points) - len(path.kept))


def _finish(path: Path, samples: Samples, state: Array, back: Callable[[Array], Array]) -> Array:
    rows = path.rows()
    values = np.empty((state.shape[1], len(rows)))
    for column in range(len(values)):
        field = back(state[:, column])
        field[: len(path.kept)] = samples.values[path.kept]
        values[column] = field[rows]
    return values


@compiled
def _draw_gaussian(state: Array, first: int, near: Indices, weights: Array, variance: Array) -> None:
    for t in range(len(near)):
        sd = np.sqrt(variance[t])
        for r in range(state.shape[1]):
            value = sd * state[first + t, r]
            for i in range(near.shape[1]):
                value += weights[t, i] * state[max(near[t, i], 0), r]
            state[first + t, r] = value


@compiled
def _draw_indicator(
    state: Array, first: int, near: Indices, weights: Array, edges: Array, feedback: Array
) -> None:
    """Draw ranks. `feedback` (realisations, thresholds, 2) holds a gain and an offset, which it updates.

    The realisations would have the model's covariance if each node were drawn with its kriged probability.
    Clipping that to [0, 1] and putting it in order pulls it toward the mean, which roughens them. So what
    the corrections take from one node is given back to later ones: the gain and the offset move until,
    along the path, the probability used has the kriged one's mean and is uncorrelated with its own error.
    """
    cuts = len(weights)
    cdf, kriged, spare = np.empty(cuts), np.empty(cuts), np.empty(cuts)
    shares = edges[1:-1] / edges[-1]
    for t in range(len(near)):
        for r in range(state.shape[1]):
            for k in range(cuts):
                total = 0.0
                for i in range(near.shape[1]):
                    total += weights[k, t, i] * ((state[max(near[t, i], 0), r] < edges[k + 1]) - shares[k])
                kriged[k] = total
                cdf[k] = shares[k] + total * (1 + feedback[r, k, 0]) + feedback[r, k, 1]
            correct_order(cdf, spare)
            for k in range(cuts):
                lost = shares[k] + kriged[k] - cdf[k]
                gain = feedback[r, k, 0] + _GAIN_RATE * lost * kriged[k]
                feedback[r, k, 0] = min(max(gain, 0.0), _MOST_GAIN)
                feedback[r, k, 1] += _OFFSET_RATE * lost
            chance, k = state[first + t, r], 0
            while k < cuts and chance >= cdf[k]:
                k += 1
            low, high = cdf[k - 1] if k else 0.0, cdf[k] if k < cuts else 1.0
            within = min((chance - low) / (high - low), 1 - 1e-6)
            state[first + t, r] = edges[k] + within * (edges[k + 1] - edges[k])
