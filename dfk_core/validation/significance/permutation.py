"""The permutation test: rank the observations among the simulator's replications at their sites."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.special import ndtri, stdtr

from dfk_core.kriging.kernels import Array
from dfk_core.validation.significance.statistics import Outcome, combine, location_statistics
from dfk_core.validation.sites import Index, Sites

# The share of the level that goes to `gross_error_p`, which stands beside a test on ranks.
GROSS_SHARE = 0.1
# More replications than this sharpen the ranks too little to be worth their cost.
_MOST_REPLICATIONS = 1000
_GRID = np.linspace(0, 1, 41)[1:-1]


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
