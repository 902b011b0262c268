"""Rows that share an error, such as the readings of one specimen or of one day.

Readings of one group at one site count as one. If each group stays at one site, that is all there is to do.
A group that visits several sites is a random intercept, whose variance is estimated from the groups' means.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtri, stdtrit

from dfk_core.groups import Groups
from dfk_core.kriging.kernels import Array
from dfk_core.validation.sites import Index


@dataclass(frozen=True)
class Units:
    """The mean of the rows for each pair of group and site.

    Attributes
    ----------
    values, site_of, rows : (units,) arrays
        The mean, its site, and how many rows it stands for.
    group_of : (units,) array or None
        The group, numbered from 0. None if no rows share an error.
    """

    values: Array
    site_of: Index
    rows: Array
    group_of: Index | None

    @classmethod
    def of(cls, values: Array, site_of: Index, groups: Index | None) -> Units:
        if groups is None or len(np.unique(groups)) == len(groups):
            return cls(values, site_of, np.ones(len(values)), None)
        group_of = np.unique(groups, return_inverse=True)[1]
        _, first, unit_of = np.unique(
            site_of * len(values) + group_of, return_index=True, return_inverse=True
        )
        folded = Groups.of(values, unit_of, len(first))
        return cls(folded.mean, site_of[first], folded.count, group_of[first])

    @property
    def group_count(self) -> int:
        """How many independent groups there are. Without groups, each row is one."""
        return len(self.values) if self.group_of is None else int(self.group_of.max()) + 1

    @property
    def crossed(self) -> bool:
        """Whether some group was measured at several sites."""
        return self.group_count < len(self.values)


class Intercepts:
    """The groups' errors, in proportion to `sd`, a rough sd of the noise at each site."""

    def __init__(self, units: Units, level: Array, sd: Array) -> None:
        assert units.group_of is not None
        self._units, self._group_of, self._sd = units, units.group_of, sd
        self._gaps = units.values - level[units.site_of]
        self._sizes = np.bincount(self._group_of)
        self._means = np.bincount(self._group_of, self._gaps / sd[units.site_of]) / self._sizes

    def removed(self) -> Groups:
        """The differences by site without the intercepts, scaled up for the degrees of freedom spent."""
        units = self._units
        offsets = (self._means - self._means.mean())[self._group_of] * self._sd[units.site_of]
        spent = np.sqrt(len(offsets) / (len(offsets) - units.group_count + 1))
        return Groups.of((self._gaps - offsets) * spent, units.site_of, len(self._sd))

    def columns(self, noise_variance: Array, alpha: float) -> sparse.csr_array:
        """(sites, groups): what one sd of each group's error adds to each site's mean.

        The sd is widened by Student's factor, because few groups leave it uncertain. The factor is taken
        at half of the level, which is about the share that the test gives to a common bias.
        """
        units, dof = self._units, self._units.group_count - 1
        student = stdtrit(dof, alpha / 4) / ndtri(alpha / 4)
        from_noise = np.mean(noise_variance / self._sd**2) * np.mean(1 / self._sizes)
        variance = max(student**2 * np.var(self._means, ddof=1) - from_noise, 0.0)
        weights = (np.sqrt(variance) * self._sd / np.bincount(units.site_of))[units.site_of]
        return sparse.csr_array((weights, (units.site_of, self._group_of)))
