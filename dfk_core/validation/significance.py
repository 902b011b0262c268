"""The test of "no difference": several statistics, one p-value, calibrated by simulating the null.

Every function that takes `scores` wants the data in row 0 and draws from the null in the other rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse, stats
from scipy.special import ndtri, stdtr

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
# Fewer sites than this have too few patterns of signs to reach the usual levels.
FEWEST_FLIPS = 8
# The normal-theory test's share of the level, when it backs up the sign flips.
_BACKUP = 0.2
# The share that goes to `gross_error_p` where it stands beside a test on ranks.
GROSS_SHARE = 0.1
_MOST_REPLICATIONS = 1000
_GRID = np.linspace(0, 1, 41)[1:-1]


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


def rank_test(
    sites: Sites, samples: list[Array], replications: list[Array], draws: int, rng: np.random.Generator
) -> tuple[Outcome, float, Array]:
    """Rank each site's observations among its replications; the null deals the site's values anew.

    Also returns the K-S distance of the pooled ranks from uniform, and the ranks in the samples' order.
    A tied value counts as spread evenly over the ranks that it shares (Czado, Gneiting and Held 2009),
    which is the average over all ways of breaking the tie, so no verdict hangs on a coin.
    """
    below, above, picks, start = [], [], [], 0
    for sample, runs in zip(samples, replications, strict=True):
        if len(runs) > (most := max(_MOST_REPLICATIONS, 2 * len(sample))):
            runs = rng.choice(runs, most, replace=False)
        pool = np.concatenate([sample, runs])
        ordered = np.sort(pool)
        below.append(ordered.searchsorted(pool, "left") / len(pool))
        above.append(ordered.searchsorted(pool, "right") / len(pool))
        picks.append(start + _subsets(len(sample), len(pool), draws, rng))
        start += len(pool)
    low, high, chosen = np.concatenate(below), np.concatenate(above), np.hstack(picks)
    count = chosen.shape[1]
    counts = np.array([len(sample) for sample in samples])
    scores = ndtri((low + high) / 2)
    sizes = np.array([len(part) for part in below])
    scores -= np.repeat(np.add.reduceat(scores, np.cumsum(sizes) - sizes) / sizes, sizes)
    dealt = scores[chosen]
    by_site = dealt if count == len(counts) else np.add.reduceat(dealt, np.cumsum(counts) - counts, axis=1)
    statistics = location_statistics(sites, by_site)
    squares = np.einsum("ij,ij->i", dealt, dealt)
    statistics["spread"] = np.abs(np.cbrt(squares) - np.cbrt(squares).mean())
    cdf = np.clip((_GRID - low[:, None]) / (high - low)[:, None], 0, 1)
    rows = np.arange(0, chosen.size + 1, count)
    selection = sparse.csr_array((np.ones(chosen.size), chosen.ravel(), rows), shape=(draws, len(low)))
    statistics["ranks"] = np.abs(selection @ cdf / count - _GRID).max(axis=1)
    outcome = combine(statistics, "ranks among the replications at each site")
    own = chosen[0]
    # For display, tied ranks are scattered over their share; others sit at its middle.
    tied = (high - low)[own] * np.repeat(sizes, counts) > 1.5
    ranks = low[own] + (high - low)[own] * np.where(tied, rng.uniform(0.01, 0.99, count), 0.5)
    return outcome, float(statistics["ranks"][0]), ranks


def realisation_test(sites: Sites, table: Array) -> Outcome:
    """Rank the observed field, in row 0, among whole realisations. Exact however the sites are correlated."""
    scores = ndtri((stats.rankdata(table, axis=0) - 0.5) / len(table))
    statistics = location_statistics(sites, scores)
    # Steps between neighbours show a field that is too smooth or too rough.
    steps = scores - scores[:, sites.neighbours[:, 0]]
    for name, values in (("spread", scores), ("sites", steps)):
        size = np.cbrt(np.einsum("ij,ij->i", values, values))
        statistics[name] = np.abs(size - size.mean())
    return combine(statistics, "rank among whole realisations")


def _subsets(size: int, pool: int, draws: int, rng: np.random.Generator) -> Index:
    """Random subsets (draws, size) of range(pool); the first is range(size)."""
    if size == 1:
        chosen = rng.integers(pool, size=(draws, 1))
    elif draws * pool <= 2_000_000:
        chosen = np.argpartition(rng.random((draws, pool)), size - 1, axis=1)[:, :size]
    else:
        chosen = np.array([rng.choice(pool, size, replace=False, shuffle=False) for _ in range(draws)])
    chosen[0] = np.arange(size)
    return chosen


def gross_error_p(standardised: Array, dof: float) -> float:
    """A p-value for one site that is very far off, which ranks and signs cannot express.

    It allows the noise tails as heavy as Student's with 3 degrees of freedom.
    """
    if not len(standardised) or dof < 1:
        return 1.0
    return min(1.0, 2 * len(standardised) * float(stdtr(min(dof, 3), -np.abs(standardised).max())))


def mostly_tied(values: Array) -> bool:
    """True of rare events, whose sd says nothing about how large the next one will be."""
    return bool(np.mean(values == np.median(values)) > 0.5)


def signs(draws: int, count: int, rng: np.random.Generator) -> Array:
    flips = rng.integers(2, size=(draws, count), dtype=np.int8) * 2.0 - 1.0
    flips[0] = 1
    return flips


def normal_test(
    sites: Sites,
    differences: Array,
    variance: Array,
    emulation: Array | None,
    dof: float,
    draws: int,
    rng: np.random.Generator,
) -> Outcome:
    """The null is normal noise whose `variance` is known to `dof` degrees of freedom, perhaps none,
    plus the emulator's joint error. Statistics are studentised, as in a t-test."""
    scores = rng.standard_normal((draws, len(differences)))
    if emulation is not None:
        covariance = np.diag(variance) + emulation
        variance = covariance.diagonal()
        correlation = covariance / np.sqrt(np.outer(variance, variance))
        scores = scores @ np.linalg.cholesky(correlation + 1e-8 * np.eye(len(variance))).T
    if dof:
        scores *= np.sqrt(dof / rng.chisquare(dof, (draws, 1)))
    scores[0] = differences / np.sqrt(variance)
    squares = np.einsum("ij,ij->i", scores, scores)
    scale = np.sqrt((dof + squares) / (dof + len(differences))) + 1e-150
    if emulation is not None:
        # A pattern that is smaller than the emulator's own error must not be magnified.
        scale[0] = max(scale[0], np.sqrt(np.mean(emulation.diagonal() / variance)))
    statistics = location_statistics(sites, scores / scale[:, None])
    if dof:
        statistics["spread"] = squares
    against = "noise" if emulation is None else "noise and the error of the simulated means"
    return combine(statistics, f"differences against simulated {against}")


def symmetry_test(
    sites: Sites, differences: Array, variance: Array, dof: float, draws: int, rng: np.random.Generator
) -> Outcome:
    """Flip the signs of the differences: exact for any symmetric noise, even if `variance` is wrong.

    Signs cannot show that a few neighbours are far off, so normal theory has a small share too.
    """
    normal = normal_test(sites, differences, variance, None, dof, draws, rng)
    if len(differences) < FEWEST_FLIPS:
        return normal
    scores = signs(draws, len(differences), rng) * (differences / np.sqrt(variance))
    flipped = combine(location_statistics(sites, scores), "signs of the differences")
    p_value = min(flipped.p_value / (1 - _BACKUP), normal.p_value / _BACKUP, 1.0)
    parts = normal.parts if normal.p_value / _BACKUP == p_value else flipped.parts
    return Outcome(p_value, flipped.method, parts)
