"""Observations that stand out from the noise, even allowing for heavy tails.

The noise is taken to follow Student's t, averaged over scales and over tails from very heavy to nearly
normal, each weighted by how well it fits the ordinary rows. The k largest residuals are odd if k out of n
would rarely be that large. The threshold so rises with n as fast as the data's own tails require. Heavy tails
do not put large residuals side by side, so two at one site or at neighbouring ones are odd much sooner.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.special import bdtrc, gammaln, stdtr, stdtrit

from dfk_core.kriging.kernels import Array
from dfk_core.validation.differences import Differences
from dfk_core.validation.errors.estimate import BORROWED_DOF, Errors
from dfk_core.validation.errors.noise import likeliest, variance_shapes
from dfk_core.validation.significance.permutation import mostly_tied
from dfk_core.validation.sites import Index

# Degrees of freedom, from the heaviest tails that have a variance to nearly normal ones.
_TAILS = np.geomspace(3, 30, 9)[:, None]
# A row is set aside at this level, which is the customary one for Grubbs's test (ISO 5725-2).
_OUTLIER_LEVEL = 0.01
# The same standard's level for a straggler, which stays in the data. Half goes to the largest
# row, and half to pairs.
_STRAGGLER_LEVEL = 0.05
# It takes this many rows to tell an odd one from ordinary ones, and each further odd one takes as many more.
_ROWS_EACH = 6
_MOST_ODD = 5
# Residuals under this many sds cannot reach either level, which saves working out their chances.
_ORDINARY = 3.0
_MEDIAN_SIZE = 0.6745  # The median absolute value of a standard normal variable.


@dataclass(frozen=True)
class OddRows:
    """Rows that stand out, largest first.

    Attributes
    ----------
    outliers : array of int
        Rows that are far out and alone, as a slipped decimal point is. They are set aside.
    stragglers : array of int
        Rows that are less far out, or that a repeat or a neighbouring site bears out. They stay.
    """

    outliers: Index = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    stragglers: Index = field(default_factory=lambda: np.empty(0, dtype=np.intp))


def find_odd_rows(data: Differences, errors: Errors) -> OddRows:
    """The observations that the noise does not explain."""
    count = len(data.observed)
    rare_values = data.events or (data.simulated.noisy and mostly_tied(data.runs.values))
    if count < _ROWS_EACH or data.exact or rare_values or (data.whole and mostly_tied(data.observed)):
        return OddRows()
    scores, known_scale = _standardised(data, errors)
    order = np.argsort(-np.abs(scores), kind="stable")
    sizes = np.abs(scores[order])
    if sizes[0] < _ORDINARY:
        return OddRows()
    most = min(count // _ROWS_EACH, _MOST_ODD)
    tails = _Tails(sizes, known_scale)
    p_values = np.array([tails.chance_of_largest(k) for k in range(1, most + 1)])
    p_values[sizes[:most] <= _largest_among_runs(data)] = 1.0
    support = np.array([_support(row, scores, data) for row in order[:most]])
    far = p_values <= _OUTLIER_LEVEL
    alone = np.flatnonzero((np.arange(most) < _last(far)) & (support <= sizes[:most] / 2))
    odd = np.arange(most) < _last(far)
    odd[0] |= p_values[0] <= _STRAGGLER_LEVEL / 2
    for rank in np.flatnonzero(~odd & (support > 0)):
        odd[rank] = tails.chance_of_pair(min(sizes[rank], support[rank])) <= _STRAGGLER_LEVEL / 2
    odd[alone] = False
    return OddRows(order[alone], order[:most][odd])


def _last(flags: np.ndarray) -> int:
    return int(np.flatnonzero(flags)[-1]) + 1 if flags.any() else 0


def _standardised(data: Differences, errors: Errors) -> tuple[Array, bool]:
    """Each row's residual about the median, in sds, and whether that sd was known beforehand."""
    site_of = data.site_of
    gaps = data.observed - data.level[site_of]
    expected = errors.expected
    if expected is not None and not errors.understated:
        of_one_row = expected.difference + expected.single * (1 - 1 / data.measured.count)
        scores = gaps / np.sqrt(of_one_row + errors.known_variance)[site_of]
        return scores - np.median(scores), True
    shapes = np.sqrt(variance_shapes(data.level, 0.0))[:, site_of]
    centred = gaps - np.median(gaps / shapes, axis=1, keepdims=True) * shapes
    sds = shapes * np.median(np.abs(centred) / shapes, axis=1, keepdims=True) / _MEDIAN_SIZE
    sds = np.sqrt(sds**2 + (data.rounding**2 / 3 + errors.known_variance)[site_of] + 1e-200)
    scores = np.clip(centred / sds, -1e50, 1e50)
    # The shape is chosen under heavy tails too, or an outlier would choose the one that hides it.
    likelihood = _log_density(scores, _TAILS[1, 0]) - np.log(sds)
    return scores[likeliest(likelihood.sum(axis=1))], False


class _Tails:
    """How often noise gives large residuals, as the smaller ones tell it. `sizes` are in falling order."""

    def __init__(self, sizes: Array, known_scale: bool) -> None:
        self._sizes = sizes
        typical = max(np.median(sizes) / _MEDIAN_SIZE, 1.0 if known_scale else 0.5)
        spread = np.geomspace(1 / 3, 3, 15) ** min(1.0, 4 / np.sqrt(len(sizes)))
        # The axes are tail and scale, and then row.
        self._scales = scales = typical * _MEDIAN_SIZE / stdtrit(_TAILS, 0.75) * spread
        self._by_row = _log_density(sizes / scales[..., None], _TAILS[..., None]) - np.log(scales)[..., None]
        variances = scales**2 * _TAILS / (_TAILS - 2)
        self._prior = -BORROWED_DOF / 2 * (np.log(variances) + 1 / variances) * known_scale

    def chance_of_largest(self, k: int) -> float:
        """The chance that k of the n residuals are as large as the k-th largest is."""
        chances = bdtrc(k - 1, len(self._sizes), self._beyond(self._sizes[k - 1]))
        return self._averaged(chances, k)

    def chance_of_pair(self, size: float) -> float:
        """The chance that some two neighbours are both this large, and of one sign."""
        expected_pairs = len(self._sizes) * self._beyond(size) ** 2 / 2
        return self._averaged(-np.expm1(-expected_pairs), 2)

    def _beyond(self, size: float) -> Array:
        return 2 * stdtr(_TAILS, -size / self._scales)

    def _averaged(self, chances: Array, tested: int) -> float:
        """The posterior mean of `chances`. The `tested` largest rows count only as beyond the others."""
        likelihood = self._prior + self._by_row[..., tested:].sum(axis=2)
        likelihood += tested * np.log(self._beyond(self._sizes[tested]) + 1e-300)
        return float(np.average(chances, weights=np.exp(likelihood - likelihood.max())))


def _log_density(scores: Array, dof: Array) -> Array:
    constant = gammaln((dof + 1) / 2) - gammaln(dof / 2) - np.log(dof) / 2
    return constant - (dof + 1) / 2 * np.log1p(scores**2 / dof)


def _largest_among_runs(data: Differences) -> float:
    """The largest residual of the simulator's own replications, in sds. Nothing smaller can be odd."""
    simulated = data.simulated
    if simulated.run_variance is None or not simulated.matched.any():
        return 0.0
    matched = simulated.matched
    farthest = data.runs.farthest[simulated.point[matched]]
    return float(np.max(farthest / np.sqrt(simulated.run_variance[matched] + 1e-200)))


def _support(row: int, scores: Array, data: Differences) -> float:
    """How many sds the other rows at its site, or failing those a neighbouring site, go this row's way.

    The rest of its group can bear it out too, since a specimen that differs from the others is no slip.
    """
    site = data.site_of[row]
    repeats = np.flatnonzero(data.site_of == site)
    witnesses = [repeats[repeats != row]]
    if len(repeats) == 1:
        witnesses = [np.flatnonzero(data.site_of == other) for other in data.sites.neighbours[site, :2]]
    if (groups := data.readings.groups) is not None:
        fellows = np.flatnonzero(groups == groups[row])
        if len(fellows) > 1:
            witnesses.append(fellows[fellows != row])
    return float(max(np.median(scores[rows]) * np.sign(scores[row]) for rows in witnesses))
