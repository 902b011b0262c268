"""An estimate of the variances that the planner would meet if it went on to the end of a large grid.

Their sum is the denominator of the share of variance removed, and to find it exactly takes O(N^3).
Choosing the largest variance fills a grid from coarse to fine, and an exponential variogram screens
off all but the nearest tests. So a sample of places in that order is kriged from near neighbours.
"""

import numpy as np
from scipy.spatial.distance import cdist

from dfk_core.design.grid import Indices, LevelGrid
from dfk_core.design.variance import Covariance
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.solver import KrigingSystem

_SAMPLES = 112
_NEIGHBOURS = 96


def later_variances(grid: LevelGrid, nodes: Indices, tested: Array, covariance: Covariance) -> Array:
    """The variance at which each of the untested `nodes` would join, in their order of joining."""
    if not len(nodes):
        return np.empty(0)
    points = np.vstack([tested, grid.positions(nodes[_coarse_to_fine(grid, nodes)])])
    # The variance falls fastest at first, so that is where the sample is densest.
    ranks = np.unique(((len(nodes) - 1) * np.linspace(0, 1, _SAMPLES) ** 1.5).astype(int))
    variances = []
    for place in ranks + len(tested):
        target = points[[place]]
        lags = cdist(target, points[:place], "sqeuclidean")[0]
        near = np.argpartition(lags, min(_NEIGHBOURS, place - 1))[:_NEIGHBOURS]
        data = points[near]
        system = KrigingSystem(covariance(data, data) + 1e-10 * np.eye(len(data)), np.ones((len(data), 1)))
        variances.append(system.variance(1.0, covariance(data, target), np.ones((1, 1)))[0])
    return np.interp(np.arange(len(nodes)), ranks, variances)


def _coarse_to_fine(grid: LevelGrid, nodes: Indices) -> Indices:
    """Each halving of the spacing in turn; within one, cells' centres before their faces and edges."""
    gaps = np.column_stack([_gaps(grid, j)[nodes[:, j]] for j in range(nodes.shape[1])])
    halving = np.rint(-np.log2(gaps))
    stage = halving.max(axis=1)
    new_axes = (halving == stage[:, None]).sum(axis=1)
    return np.lexsort((np.random.default_rng(0).random(len(nodes)), -new_axes, stage))


def _gaps(grid: LevelGrid, number: int) -> Array:
    """Half the span that each level splits when one factor's levels are bisected; 1 for the ends."""
    gaps = np.ones(grid.shape[number])
    if number in grid.space.categorical:
        return gaps
    at = grid.axis(number, grid.levels[number])[:, 0]
    low, high = np.array([0]), np.array([len(at) - 1])
    while (wide := high - low > 1).any():
        low, high = low[wide], high[wide]
        middle = (low + high) // 2
        gaps[middle] = (at[high] - at[low]) / 2
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
    return gaps
