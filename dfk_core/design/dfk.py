"""Design for kriging (van Beers and Kleijnen; Barnes): a pilot, replications, then the least known points.

These functions only propose points and take results. Points are in the unit cube, snapped to the
factors' integers and levels, and within the space's constraints.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from scipy.special import stdtrit

from dfk_core.arrays import without_gaps
from dfk_core.design.feasible import farthest_points, feasible_points
from dfk_core.design.grid import Indices, LevelGrid
from dfk_core.design.pilot import PilotOrder
from dfk_core.design.planner import SMOOTH_SHARE
from dfk_core.design.sfflhd import SFFLHD
from dfk_core.design.space import FactorSpace
from dfk_core.errors import InputError
from dfk_core.kriging.data import distinct_rows
from dfk_core.kriging.kernels import KERNELS, Array
from dfk_core.kriging.solver import KrigingSystem, column_squares

if TYPE_CHECKING:
    from dfk_core.kriging import Kriging

__all__ = ["bootstrap_points", "more_replications", "pilot_points", "variance_points"]

Seed = int | np.random.SeedSequence

LEAST_REPLICATIONS = 3
_CANDIDATES = 1024
_RESAMPLES = 100
# The bootstrap chooses the variogram's range anew for each resample, among these multiples.
_RANGE_MULTIPLES = (0.25, 0.5, 1.0, 2.0, 4.0)


def pilot_points(space: FactorSpace, seed: Seed = 0) -> Array:
    """Barnes's pilot for a smooth response, but at most ten points a factor.

    Parameters
    ----------
    space : FactorSpace
    seed : int or SeedSequence

    Returns
    -------
    ndarray of shape (n, d)
        Points of the unit cube.
    """
    grid = LevelGrid.over(space)
    nodes = _some_nodes(grid, np.random.default_rng(seed))
    most = min(10 * len(space), len(nodes))
    order = PilotOrder(grid, nodes, grid.positions(nodes[:0]), most, len(nodes))
    size = most
    if len(nodes) == grid.size:  # Half the variance of a larger grid is always more than that.
        order.extend(len(nodes))
        size = min(most, max(order.corners, int(np.searchsorted(order.shares(), SMOOTH_SHARE))))
    order.extend(size)
    # After the first few, corners and other points take turns, so that a budget may cut the pilot anywhere.
    turns = np.concatenate([np.arange(order.corners), np.arange(size - order.corners) + len(space) + 0.5])
    points = space.encode(grid.table(order.nodes[np.argsort(turns)]))
    allowed = points[space.contains(points)]
    if len(allowed) == size:
        return points
    # The farthest points are the corners of the region that the constraints leave.
    others = space.snap(feasible_points(space, _CANDIDATES, seed))
    return np.vstack([allowed, farthest_points(space, others, allowed, size - len(allowed))])


def more_replications(
    values: ArrayLike,
    *,
    relative: float = 0.05,
    absolute: float = 0.0,
    confidence: float = 0.95,
    most: int = 100,
) -> int:
    """How many more runs one point needs now, for a narrow t-interval on its mean.

    Ask again after those runs. The count at most doubles at a time, since a few runs give only a rough
    standard deviation.

    Parameters
    ----------
    values : array of shape (n,)
        The point's responses so far.
    relative, absolute : float
        The half-width must be within `relative` times the mean, or within `absolute`.
    confidence : float
        The interval's level.
    most : int
        The most runs that a point may have.

    Returns
    -------
    int
        0 once the interval is narrow enough, or the point has `most` runs.
    """
    runs = without_gaps(values, "values").ravel()
    count = len(runs)
    if count < LEAST_REPLICATIONS or count >= most:
        return max(min(LEAST_REPLICATIONS, most) - count, 0)
    sizes = np.arange(count, min(2 * count, most) + 1)
    half_widths = stdtrit(sizes - 1, (1 + confidence) / 2) * (runs - runs[0]).std(ddof=1) / np.sqrt(sizes)
    narrow = half_widths <= max(relative * abs(runs.mean()), absolute)
    return int(narrow.argmax()) if narrow.any() else len(sizes) - 1


def variance_points(
    space: FactorSpace,
    models: Sequence[Kriging],
    count: int,
    *,
    tried: ArrayLike | None = None,
    replications: float = 1,
    seed: Seed = 0,
) -> Array:
    """New points of largest kriging variance, each allowing for those chosen before it.

    Parameters
    ----------
    space : FactorSpace
    models : list of Kriging
        One for each response. Each counts in proportion to its own mean variance.
    count : int
        How many points to choose.
    tried : array of shape (k, d), optional
        Points to leave out besides the models' own, such as those that failed.
    replications : float
        How many runs a new point will get.
    seed : int or SeedSequence

    Returns
    -------
    ndarray of shape (count, d)
        Points of the unit cube. Fewer come back only when the factors' levels are used up.
    """
    rng = np.random.default_rng(seed)
    candidates = _candidates(space, _known(models, tried), max(_CANDIDATES, 2 * count), rng)
    if not len(candidates):
        return candidates
    covariances = np.array([model.covariance(candidates) for model in models])
    variances = np.einsum("rii->ri", covariances).copy()
    scales = np.maximum(variances.mean(axis=1), 1e-300)
    noises = np.array([model.noise_sd(candidates) ** 2 for model in models]) / replications
    count = min(count, len(candidates))
    rows = np.zeros((len(models), count, len(candidates)))
    # Where the emulator claims to know everything, distance alone decides.
    gaps = cdist(candidates, models[0].points).min(axis=1)
    chosen: list[int] = []
    for step in range(count):
        score = (np.maximum(variances, 0.0) / scales[:, None]).sum(axis=0) + 1e-6 * gaps
        score[chosen] = -1.0
        chosen.append(pick := int(score.argmax()))
        column = covariances[:, pick] - np.einsum("rs,rsm->rm", rows[:, :step, pick], rows[:, :step])
        pivot = np.maximum(variances[:, pick], 0.0) + noises[:, pick] + 1e-8 * scales
        rows[:, step] = column / np.sqrt(pivot)[:, None]
        variances -= rows[:, step] ** 2
        gaps = np.minimum(gaps, cdist(candidates[[pick]], candidates)[0])
    return candidates[chosen]


def bootstrap_points(
    space: FactorSpace,
    models: Sequence[Kriging],
    runs: Sequence[tuple[ArrayLike, ArrayLike]],
    count: int,
    *,
    tried: ArrayLike | None = None,
    seed: Seed = 0,
) -> Array:
    """New points, halfway between neighbours, whose prediction varies most under the bootstrap.

    Without replications that differ there is nothing to resample, and the points are those of
    `variance_points`, as are any that the midpoints cannot supply.

    Parameters
    ----------
    space, models, count, tried, seed
        As for `variance_points`.
    runs : list of (X, y)
        Each model's points (n, d) and responses (n,), with a row for each run.

    Returns
    -------
    ndarray of shape (at most count, d)
        Points of the unit cube.
    """
    rng = np.random.default_rng(seed)
    known = _known(models, tried)
    candidates = _midpoints(space, known, rng)
    score = np.zeros(len(candidates))
    for model, (X, y) in zip(models, runs, strict=True):
        if len(candidates):
            variance = bootstrap_variance(space, X, y, candidates, model.summary()["length_scales"], rng)
            score += variance / (variance.mean() or 1.0)
    gaps = cdist(candidates, known).min(axis=1)
    chosen: list[int] = []
    while len(chosen) < count and score.any():
        chosen.append(pick := int(score.argmax()))
        # A candidate that now has a nearer neighbour has an out-of-date variance.
        score[cdist(candidates[[pick]], candidates)[0] < gaps] = 0.0
    points = candidates[chosen]
    if len(points) == count:
        return points
    rest = variance_points(space, models, count - len(points), tried=np.vstack([known, points]), seed=seed)
    return np.vstack([points, rest])


def bootstrap_variance(
    space: FactorSpace,
    X: ArrayLike,
    y: ArrayLike,
    targets: Array,
    length_scales: Sequence[float | None],
    rng: np.random.Generator,
) -> Array:
    """The variance at `targets` of ordinary kriging through the means of resampled replications."""
    points, values = without_gaps(X, "X"), without_gaps(y, "y")
    if len(points) != len(values):
        raise InputError(f"There are {len(points)} runs but {len(values)} responses.")
    first, group = distinct_rows(points)
    replicates = np.split(values[np.argsort(group, kind="stable")], np.bincount(group).cumsum()[:-1])
    if not any(np.ptp(runs) for runs in replicates):
        return np.zeros(len(targets))
    means = np.array([rng.choice(runs, (_RESAMPLES, len(runs))).mean(axis=1) for runs in replicates])

    def scaled(unit: Array) -> Array:
        columns = [
            unit[:, [j]] / scale if scale else np.isclose(unit[:, [j]], factor.encode(factor.levels or ()))
            for j, (factor, scale) in enumerate(zip(space.factors, length_scales, strict=True))
        ]
        return np.hstack(columns).astype(float)

    data, at, kernel = scaled(points[first]), scaled(targets), KERNELS["exponential"]
    deviances, predictions = [], []
    for multiple in _RANGE_MULTIPLES:
        covariance = kernel.matrix(data, data, multiple) + 1e-10 * np.eye(len(data))
        system = KrigingSystem(covariance, np.ones((len(data), 1)))
        squares = np.maximum(column_squares(system.decorrelate(means)), 1e-300)
        deviances.append((len(data) - 1) * np.log(squares) + system.log_determinant())
        predictions.append(system.mean(means, kernel.matrix(data, at, multiple), np.ones((len(at), 1))))
    best = np.array(predictions)[np.argmin(deviances, axis=0), :, np.arange(_RESAMPLES)]
    return np.asarray(best.var(axis=0, ddof=1))


def _known(models: Sequence[Kriging], tried: ArrayLike | None) -> Array:
    points = [model.points for model in models]
    known = np.vstack(
        points if tried is None else [*points, without_gaps(tried, "tried").reshape(-1, points[0].shape[1])]
    )
    return known[distinct_rows(known)[0]]


def _new(candidates: Array, known: Array) -> Array:
    first = distinct_rows(np.vstack([known, candidates]).round(12))[0]
    return candidates[first[first >= len(known)] - len(known)]


def _some_nodes(grid: LevelGrid, rng: np.random.Generator) -> Indices:
    """A small grid whole; of a large one, the centre and a sample of corners and other nodes."""
    if grid.size <= _CANDIDATES:
        return grid.nodes()
    shape = np.array(grid.shape)
    nodes = rng.integers(shape, size=(_CANDIDATES, len(shape)))
    ordered = ~np.isin(np.arange(len(shape)), grid.space.categorical)
    nodes[::2, ordered] = (rng.integers(2, size=nodes[::2].shape) * (shape - 1))[:, ordered]
    nodes[1] = shape // 2
    return np.unique(nodes, axis=0)


def _candidates(space: FactorSpace, known: Array, count: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube, stretched so that a tenth of each factor's values lie at its ends."""
    grid = LevelGrid.over(space, 2)
    ends = space.encode(grid.table(np.array([[0] * len(space), [size - 1 for size in grid.shape]])))
    listed = [factor.integer or factor.levels is not None for factor in space.factors]
    # With only integers and levels, a small sample could miss the last few that are left.
    size = 16 * (count + len(known)) if all(listed) else count
    unit = SFFLHD(len(space), size, int(rng.integers(2**62))).next_batch()
    stretched = ends[0] + np.clip((unit - 0.05) / 0.9, 0, 1) * (ends[1] - ends[0])
    points = space.snap(np.where(listed, unit, stretched))
    if space.constraints:
        points = np.vstack([points[space.contains(points)], space.snap(feasible_points(space, size, rng))])
    return _new(points, known)[:count]


def _midpoints(space: FactorSpace, known: Array, rng: np.random.Generator) -> Array:
    """Points halfway between neighbours, less those in gaps under a quarter of the widest.

    The bootstrap sees only noise, so without that floor it would pile points on the noisiest one forever.
    """
    nearest = np.argsort(cdist(known, known), axis=1, kind="stable")[:, 1 : 2 * len(space) + 7]
    one, other = np.repeat(known, nearest.shape[1], axis=0), known[nearest.ravel()]
    middle = (one + other) / 2
    middle[:, space.categorical] = one[:, space.categorical]
    keep = rng.permutation(len(middle))[: 4 * _CANDIDATES]
    middle = _new(space.snap(middle[keep]), known)
    middle = middle[space.contains(middle)]
    gaps = cdist(middle, known).min(axis=1)
    return middle[gaps >= gaps.max(initial=0.0) / 4]
