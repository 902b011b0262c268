"""Sequential Gaussian and indicator simulation."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array
from dfk_core.spatial.grid import Grid, Targets, target_points
from dfk_core.spatial.kriging import one_each
from dfk_core.spatial.path import Path
from dfk_core.spatial.realisations import Simulation, generators, model_to_simulate, transformed
from dfk_core.spatial.search import MAX_NEIGHBOURS, Indices, Search
from dfk_core.spatial.selection import Model
from dfk_core.spatial.transforms import correct_order, thresholds_for
from dfk_core.variogram.kriging import check_mean
from dfk_core.variogram.models import Variogram
from dfk_core.variogram.samples import Samples
from dfk_core.variogram.threads import Progress, compiled

QUINTILES = (0.2, 0.4, 0.6, 0.8)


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
    """Realisations on a grid or at points (m, 2). A target on a datum takes its value exactly.

    The variogram and `mean` (by default the data's) are those of the transformed values: "normal-score",
    "log" or "none". `snap` first moves each datum to its nearest node, as GSLIB can.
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
    """Realisations by simple kriging of indicators, with one variogram for all thresholds or one each.

    By default the thresholds are the quintiles or, with up to 8 distinct values, part them all.
    Within its class, a value is drawn from the data's own distribution.
    """
    first, *streams = generators(seed, realisations, _count(targets, samples))
    cuts = thresholds_for(samples, thresholds, QUINTILES)
    wanted = zip(cuts, one_each(variograms, len(cuts)), strict=True)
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
    search, path = _search(search, models[len(models) // 2]), Path(samples, targets, snap, first)
    state = _start(
        path, np.searchsorted(ordered, samples.values) + 0.5, [stream.random for stream in streams]
    )
    for rows, near, solved in path.walk(models, search):
        _draw_indicator(state, rows.start, near, np.array([each.weights for each in solved]), edges)
        _report(progress, path, rows)

    def back(ranks: Array) -> Array:
        k = np.searchsorted(counts, ranks, side="right")
        return np.interp(np.clip(ranks - 0.5, edges[k], edges[k + 1] - 1), np.arange(n), ordered)

    notes = dict.fromkeys(note for notes in (*noted, path.notes) for note in notes)
    return Simulation(_finish(path, samples, state, back), models, reasons, tuple(notes), search, cuts)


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
def _draw_indicator(state: Array, first: int, near: Indices, weights: Array, edges: Array) -> None:
    cuts = len(weights)
    cdf, spare = np.empty(cuts), np.empty(cuts)
    for t in range(len(near)):
        for r in range(state.shape[1]):
            for k in range(cuts):
                share = total = edges[k + 1] / edges[-1]
                for i in range(near.shape[1]):
                    total += weights[k, t, i] * ((state[max(near[t, i], 0), r] < edges[k + 1]) - share)
                cdf[k] = total
            correct_order(cdf, spare)
            chance, k = state[first + t, r], 0
            while k < cuts and chance >= cdf[k]:
                k += 1
            low, high = cdf[k - 1] if k else 0.0, cdf[k] if k < cuts else 1.0
            within = min((chance - low) / (high - low), 1 - 1e-6)
            state[first + t, r] = edges[k] + within * (edges[k + 1] - edges[k])
