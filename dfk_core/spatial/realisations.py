"""What the three ways of simulating share: their result, their seeds and their transforms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dfk_core.errors import InputError, suggest
from dfk_core.kriging.kernels import Array
from dfk_core.spatial.search import Search
from dfk_core.spatial.selection import Model, as_model, choose_variogram
from dfk_core.spatial.transforms import NormalScores
from dfk_core.variogram.models import Variogram
from dfk_core.variogram.samples import Samples

MAX_VALUES = 100_000_000
MAX_REALISATIONS = 100_000
TRANSFORMS = ("normal-score", "log", "none")


@dataclass(frozen=True, eq=False)
class Simulation:
    """Realisations of a field, conditional on the data.

    Attributes
    ----------
    values : ndarray of shape (realisations, targets)
    variograms : tuple of Variogram
        The one that was used, or one for each threshold.
    reasons : tuple of str
        Why each variogram, in words.
    notes : tuple of str
        Warnings for the user.
    search : Search or None
        The neighbourhood of a sequential simulation.
    thresholds : ndarray or None
        Those of an indicator simulation.
    objective : ndarray of shape (realisations, 2), or None
        The objective before and after annealing.
    """

    values: Array
    variograms: tuple[Variogram, ...]
    reasons: tuple[str, ...]
    notes: tuple[str, ...]
    search: Search | None = None
    thresholds: Array | None = None
    objective: Array | None = None


def generators(seed: int, realisations: int, targets: int) -> list[np.random.Generator]:
    """One for the path, then one for each realisation. Asking for more leaves the first ones alone."""
    if seed < 0:
        raise InputError(f"The seed must be zero or more, not {seed}.")
    if not 1 <= realisations <= MAX_REALISATIONS:
        raise InputError(f"Ask for 1 to {MAX_REALISATIONS:,} realisations, not {realisations:,}.")
    if realisations * targets > MAX_VALUES:
        raise InputError(
            f"{realisations:,} realisations of {targets:,} nodes are over the limit of {MAX_VALUES:,} "
            "values. Make fewer at a time, with different seeds."
        )
    return [np.random.default_rng(child) for child in np.random.SeedSequence(seed).spawn(realisations + 1)]


def transformed(
    samples: Samples, transform: str, limits: tuple[float, float] | None = None
) -> tuple[Samples, Callable[[Array], Array]]:
    """The variable to work on, and the way back."""
    if transform not in TRANSFORMS:
        raise InputError(f"There is no transform '{transform}'. {suggest(transform, TRANSFORMS)}")
    if transform == "normal-score":
        scores = NormalScores(samples, limits)
        return scores.samples, scores.back
    if limits is not None:
        raise InputError("Limits bound the tails of the normal-score transform, and go with no other.")
    return (samples.log(), np.exp) if transform == "log" else (samples, np.asarray)


def model_to_simulate(
    samples: Samples, variogram: Model, sill: float | None
) -> tuple[Variogram, str, tuple[str, ...]]:
    """The model, why, and notes. It must have a sill, and be valid at any points."""
    wanted = as_model(variogram)
    if isinstance(wanted, Variogram):
        if not (wanted.bounded and wanted.always_valid(2)):
            raise InputError(
                f"Simulation needs a variogram that has a sill and is valid everywhere, unlike {wanted}. "
                "Use a spherical, exponential or Gaussian one."
            )
        return wanted, "as given", samples.notes
    if "polynomial" in wanted.kinds:
        raise InputError(
            "A polynomial is not valid everywhere, so it cannot be simulated. Fit another model."
        )
    choice = choose_variogram(samples, wanted, sill=sill, bounded=True)
    return choice.model, choice.reason, choice.notes
