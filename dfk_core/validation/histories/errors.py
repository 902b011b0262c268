"""The declared errors, reading by reading."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

import numpy as np

from dfk_core.curves.curve import Array
from dfk_core.errors import InputError
from dfk_core.validation.errors.model import ErrorModel
from dfk_core.validation.histories.correlation import CANDIDATES
from dfk_core.validation.histories.reference import Reference

# A percentage of a response that passes through zero would give one reading all the weight. It is held
# to this share of its typical size.
LEAST_NOISE = 0.1


@dataclass(frozen=True)
class HistoryErrors:
    """One response's error model, with what is stated of the correlation and of the simulator."""

    model: ErrorModel
    correlation: float | None = None
    deterministic: bool | None = None

    def __post_init__(self) -> None:
        given = self.correlation
        if given is not None and (
            isinstance(given, bool) or not isinstance(given, Real) or not -1 < given < 1
        ):
            raise InputError(
                f"The correlation is {given!r}. Give that of neighbouring errors, above -1 and below 1, "
                "or leave it out to have it estimated."
            )

    @property
    def candidates(self) -> Array:
        """The correlations that the errors may have."""
        return CANDIDATES if self.correlation is None else np.array([float(self.correlation)])

    def noisy(self, reference: Reference) -> bool:
        """Whether the simulator has noise of its own."""
        return reference.noisy or (self.deterministic is False and reference.runs < 2)

    def noise_sd(self, level: Array, reference: Reference) -> Array | None:
        """The sd of each reading's own error, or None if it has to be estimated.

        One run of a noisy model adds noise of unknown size to the gap, so a stated sd is then of no use.
        """
        if self.model.noise_sd is None or (self.noisy(reference) and reference.scatter is None):
            return None
        sd = self.model.noise_sd.at(level)
        return np.asarray(np.maximum(sd, LEAST_NOISE * sd.mean()))

    def common(self, level: Array, at: Array, reference: Reference) -> Array:
        """A column for each error that all readings share: what one sd of it adds to each."""
        effects = None if reference.setting_effects is None else reference.read(reference.setting_effects, at)
        return self.model.covariance(level, noise_variance=0.0, setting_effects=effects).shared
