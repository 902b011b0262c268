"""What the user declares about the errors, and the covariance that follows from it.

    observed - simulated = discrepancy + noise + group + setting + systematic + numerical

The noise is drawn anew for each row, and a group's error once for all its rows. The systematic and the
numerical error are drawn once for all rows, so they never average away. A setting's error may be of either
kind, a dial set carelessly or a dial that reads wrong, and so is allowed for as both.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from dfk_core.amounts import Amount
from dfk_core.errors import InputError, suggest
from dfk_core.kriging.kernels import Array
from dfk_core.validation.inputs import Amounts, by_response


@dataclass(frozen=True)
class Covariance:
    """The covariance `diag(independent) + shared @ shared.T` of n errors.

    Attributes
    ----------
    independent : (n,) array
        The variance of each row's own error.
    shared : (n, k) array
        A column for each error that rows share: what one sd of it adds to each row.
    """

    independent: Array
    shared: Array

    def dense(self) -> Array:
        """The (n, n) matrix."""
        return np.diag(self.independent) + self.shared @ self.shared.T


@dataclass(frozen=True)
class ErrorModel:
    """One response's declared errors. A percentage is of the simulated response, or of the setting.

    Attributes
    ----------
    noise_sd
        The sd of one measurement's own error. None if it is to be estimated.
    systematic_sd
        The sd of an error common to all measurements.
    numerical_sd
        The sd of the solver's error, which is taken to be common to all runs.
    setting_sd
        By factor, the sd of the true setting about the recorded one.
    group
        The column of the observations whose equal values mark rows that share an error.
    fitted
        How many of the model's parameters were tuned on these same observations.
    sequential
        Whether the verdict will be read again as measurements come.
    """

    noise_sd: Amount | None = None
    systematic_sd: Amount | None = None
    numerical_sd: Amount | None = None
    setting_sd: Mapping[str, Amount] = field(default_factory=dict)
    group: str | None = None
    fitted: int = 0
    sequential: bool = False

    @classmethod
    def by_response(
        cls,
        responses: Sequence[str],
        factors: Sequence[str],
        *,
        noise_sd: Amounts = None,
        systematic_sd: Amounts = None,
        numerical_sd: Amounts = None,
        setting_sd: Mapping[str, float | str] | None = None,
        group: str | None = None,
        fitted: int = 0,
        sequential: bool = False,
    ) -> dict[str, ErrorModel]:
        """Check the keywords of `validate` that declare errors, and give each response its model."""
        if isinstance(fitted, bool) or not isinstance(fitted, Integral) or fitted < 0:
            raise InputError(f"fitted is {fitted!r}. Give the number of parameters that were tuned.")
        if group is not None and (not isinstance(group, str) or group in responses):
            raise InputError(f"The group is {group!r}. Name the column that labels specimens or days.")
        noise = by_response(noise_sd, list(responses), "noise sd")
        systematic = by_response(systematic_sd, list(responses), "systematic sd")
        numerical = by_response(numerical_sd, list(responses), "numerical sd")
        settings = _by_factor({} if setting_sd is None else setting_sd, factors)
        return {
            name: cls(noise[name], systematic[name], numerical[name], settings, group, fitted, sequential)
            for name in responses
        }

    def covariance(
        self,
        level: Array,
        *,
        noise_variance: Array | float | None = None,
        groups: NDArray[np.intp] | None = None,
        group_variance: float = 0.0,
        setting_effects: Array | None = None,
    ) -> Covariance:
        """The covariance of observed minus simulated, for a right model.

        Parameters
        ----------
        level : (n,) array
            The simulated response at each row.
        noise_variance : (n,) array or float, optional
            An estimate to use in place of `noise_sd`.
        groups : (n,) array, optional
            Each row's group, numbered from 0.
        group_variance : float
            The variance of a group's error.
        setting_effects : (n, len(setting_sd)) array, optional
            How much the response moves when each setting is off by one sd.
        """
        independent = np.zeros(len(level))
        if noise_variance is not None:
            independent += noise_variance
        elif self.noise_sd is not None:
            independent += self.noise_sd.at(level) ** 2
        shared = [np.empty((len(level), 0))]
        for common in (self.systematic_sd, self.numerical_sd):
            if common is not None and common.value:
                # A percentage is an error of gain, which changes sign with the response.
                shared.append(common.at(level) * (np.sign(level) if common.percent else 1.0))
        if setting_effects is not None:
            independent += np.sum(setting_effects**2, axis=1)
            shared.append(setting_effects)
        if groups is not None and group_variance:
            shared.append(np.sqrt(group_variance) * (groups[:, None] == np.unique(groups)))
        return Covariance(independent, np.column_stack(shared))


def _by_factor(given: Mapping[str, float | str], factors: Sequence[str]) -> dict[str, Amount]:
    if not isinstance(given, Mapping):
        raise InputError(f"The setting sd is {given!r}. Give it by factor, as in {{'load': 0.05}}.")
    for name in given:
        if name not in factors:
            raise InputError(
                f"The setting sd names '{name}', which is not a factor. {suggest(name, factors)}"
            )
    sizes = {name: Amount.parse(size, f"setting sd of '{name}'", True) for name, size in given.items()}
    return {name: size for name, size in sizes.items() if size.value}
