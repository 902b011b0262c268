"""What all the tests share: several statistics, merged into one p-value by simulating the null.

Every function that takes `scores` wants the data in row 0 and draws from the null in the other rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dfk_core.kriging.kernels import Array
from dfk_core.validation.sites import Index, Sites

# Each statistic's share of the level. A uniform bias is the commonest fault, then one that varies.
WEIGHTS = {
    "bias": 0.35,
    "trend": 0.2,
    "pattern": 0.1,
    "patch": 0.1,
    "ranks": 0.1,
    "spread": 0.15,
    "sites": 0.1,
}


@dataclass(frozen=True)
class Outcome:
    """`parts` has each statistic's own p-value, which tells what kind of difference was seen."""

    p_value: float
    method: str
    parts: dict[str, float]


def draw_count(alpha: float) -> int:
    return int(np.clip(np.ceil(20 / alpha), 1000, 100_000))


def combine(statistics: dict[str, Array], method: str) -> Outcome:
    """Rank the data among the draws by a weighted sum of 1/p. All rows are treated alike, so it is exact."""
    surprise, parts = np.zeros(1), {}
    for name, values in statistics.items():
        ordered = np.sort(values)
        slack = 1e-9 * max(abs(ordered[0]), abs(ordered[-1]))
        p = 1 - np.searchsorted(ordered, values - slack) / len(values)
        # Ranks cannot tell a record from a record by far, which would leave p-values with a high floor.
        lead = np.maximum(values - ordered[-3] - slack, 0) / (ordered[-3] - ordered[len(values) // 2] or 1.0)
        surprise = surprise + WEIGHTS[name] * (1 + 4 * lead) / p
        parts[name] = float(p[0])
    return Outcome(float(np.mean(surprise >= surprise[0] * (1 - 1e-6))), method, parts)


def location_statistics(sites: Sites, scores: Array) -> dict[str, Array]:
    """Large where the scores (draws, sites) share a sign overall, along one factor, or among neighbours."""
    statistics = {"bias": np.abs(scores.sum(axis=1))}
    cells, labels = sites.cells
    if cells is not sites:
        scores = scores @ membership(labels)
    if len(cells) < 2 or not cells.varying:
        return statistics
    starts = np.cumsum([0] + [block.shape[1] for block in cells.waves[:-1]])
    statistics["trend"] = np.add.reduceat((scores @ np.hstack(cells.waves)) ** 2, starts, axis=1).max(axis=1)
    for name, near in zip(("pattern", "patch"), cells.nearness, strict=True):
        statistics[name] = np.einsum("ij,ij->i", scores @ near, scores)
    return statistics


def membership(labels: Index) -> sparse.csr_array:
    """(n, groups), with a one where a row belongs to a group."""
    return sparse.csr_array((np.ones(len(labels)), labels, np.arange(len(labels) + 1)))
