"""Adaptive batches: the runs that most reduce the emulators' integrated variance (Cohn 1996)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.stats import qmc

from dfk_core.kriging.data import as_points, distinct_rows
from dfk_core.kriging.fitted import Fitted
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.model import Kriging, one_thread
from dfk_core.kriging.solver import column_squares

__all__ = ["next_batch"]

_MOST_CANDIDATES, _MOST_OLD, _REGION_POINTS = 2048, 512, 2048
# A replicate adds nothing to the emulator's size and measures the noise, so it wins a near tie.
_REPLICATE_BONUS = 1.005
_NEIGHBOURS = 5


def next_batch(
    models: Sequence[Kriging],
    candidates: ArrayLike,
    size: int,
    *,
    replicate: bool = False,
    seed: int = 0,
    region: ArrayLike | None = None,
) -> Array:
    """The next runs (size, d), picked one by one, each allowing for what the earlier ones will teach.

    Parameters
    ----------
    models : list of Kriging
        One fitted emulator for each response.
    candidates : array of shape (m, d)
        The points to choose from, of which a thousand are enough.
    size : int
        How many runs to choose.
    replicate : bool
        Whether a row may repeat a design point or another row. If not, fewer than `size` rows come back
        once the candidates run out.
    seed : int
        Seeds the subsets that are taken of many candidates.
    region : array of shape (r, d), optional
        The points over which the variance is averaged. By default, they are spread over all combinations
        of the values in the candidates' columns.

    Returns
    -------
    ndarray of shape (size, d)
        Rows of `candidates`, or with `replicate` also design points.
    """
    rng = np.random.default_rng(seed)
    old = np.vstack([model.points for model in models])
    offered = as_points(candidates, old.shape[1])
    rows = np.vstack([offered, old])
    first, place = distinct_rows(rows)
    is_old = np.bincount(place[len(offered) :], minlength=len(first)) > 0
    fresh = rng.permutation(np.flatnonzero(~is_old))[: max(_MOST_CANDIDATES, size)]
    kept = np.concatenate([fresh, rng.permutation(np.flatnonzero(is_old))[:_MOST_OLD]])
    pool, is_old = rows[first[kept]], is_old[kept]
    spread = _region(offered if len(offered) else old, rng)
    region = spread if region is None else as_points(region, old.shape[1])

    chosen: list[int] = []
    with one_thread():
        outlooks = [
            _Outlook(member, weight, pool, region)
            for model in models
            for member, weight in zip(model.ensemble_.members, model.ensemble_.weights, strict=True)
        ]
        for _ in range(size if replicate else min(size, len(fresh))):
            # Where nothing is left to learn, as for a constant response, this picks at random.
            gain = sum(outlook.gains() for outlook in outlooks) + np.where(is_old, 0.0, 1e-300)
            gain[is_old] = _REPLICATE_BONUS * gain[is_old] if replicate else -1.0
            chosen.append(int(np.argmax(gain)))
            is_old[chosen[-1]] = True
            for outlook in outlooks:
                outlook.add_run(chosen[-1])
    return pool[chosen]


def _region(candidates: Array, rng: np.random.Generator) -> Array:
    """Sobol points over the values that each factor takes among the candidates.

    Averaging over the candidates themselves would credit each with its own variance, and favour corners.
    """
    unit = qmc.Sobol(candidates.shape[1], seed=rng).random(_REGION_POINTS)
    levels = [np.unique(column) for column in candidates.T]
    return np.column_stack([v[(u * len(v)).astype(int)] for v, u in zip(levels, unit.T, strict=True)])


class _Outlook:
    """One response's error covariance between the pool and the region, as the batch's runs reduce it.

    The reductions are kept as rows of low rank, so a run costs one product with the matrix.
    """

    def __init__(self, fitted: Fitted, weight: float, pool: Array, region: Array) -> None:
        scaled = fitted.parameters.scaling(np.vstack([pool, region]))
        self._posterior, self._pool, region = fitted.posterior, scaled[: len(pool)], scaled[len(pool) :]
        level, self._variance = self._posterior.predict(self._pool, with_variance=True)
        self._noise = fitted.parameters.nugget * fitted.shape_at(self._pool, level) + self._posterior.jitter
        # Errors count in the response's units, as a share of its variance.
        scale = np.sqrt(weight * fitted.interval_scale.variance) / (fitted.sample.means.std() or 1.0)
        weights = scale * fitted.parameters.transform.slope(fitted.level(region))
        self._matrix = self._posterior.covariance(self._pool, region)
        self._matrix *= weights * np.sqrt(_difficulty(fitted, region))
        self._squares = column_squares(self._matrix.T)
        self._in_pool, self._in_region = np.empty((0, len(pool))), np.empty((0, len(region)))

    def gains(self) -> Array:
        """The fall in weighted variance that one run at each point of the pool would bring."""
        return np.maximum(self._squares, 0.0) / (np.maximum(self._variance, 0.0) + self._noise)

    def add_run(self, index: int) -> None:
        earlier, sd = self._in_pool[:, index], np.sqrt(max(self._variance[index], 0.0) + self._noise[index])
        in_pool = (
            self._posterior.covariance(self._pool[[index]], self._pool)[0] - earlier @ self._in_pool
        ) / sd
        in_region = (self._matrix[index] - earlier @ self._in_region) / sd
        overlap = self._matrix @ in_region - (self._in_region @ in_region) @ self._in_pool
        self._squares += in_pool * (in_pool * (in_region @ in_region) - 2.0 * overlap)
        self._variance -= in_pool**2
        self._in_pool = np.vstack([self._in_pool, in_pool])
        self._in_region = np.vstack([self._in_region, in_region])


def _difficulty(fitted: Fitted, points: Array) -> Array:
    """Near 1, and higher where nearby leave-one-out errors were larger than the model expected.

    The kriging variance alone knows only distances, and would spend no more on a peak than on a plain.
    """
    errors, variances = fitted.left_out
    squares, prior = errors**2 / variances, fitted.posterior.prior
    if len(squares) < 4 * _NEIGHBOURS or not squares.any():
        return np.ones(len(points))
    scales = prior.relevance
    near = KDTree(fitted.posterior.points * scales).query(points * scales, k=_NEIGHBOURS)[1]
    signal_share = 1.0 - np.mean(fitted.noise / variances)
    return (0.3 + 0.7 * squares[near].mean(axis=1) / squares.mean()) ** (0.5 * signal_share)
