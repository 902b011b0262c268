"""`Ensemble`: the ways of lining runs up that cross-validate best, blended along the index.

Its intervals are scaled so that they cover 95% of the leave-one-out errors.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dfk_core.curves.aligned import AlignedKriging, Alignment, Settings
from dfk_core.curves.blending import blend_weights
from dfk_core.curves.curve import Array
from dfk_core.curves.family import Family, evenly
from dfk_core.curves.pointwise import MOST_RUNS, Prediction
from dfk_core.curves.sampling import Places, read_rows
from dfk_core.errors import FitError
from dfk_core.kriging.modelfile import State

# The constants of this module were set on ten dynamic models that are not the benchmark's.
# With fewer runs or positions than these, cross-validation cannot judge an alignment, and none is tried.
_FEWEST_RUNS = 10
_FEWEST_POSITIONS = 16
# Alignments are screened on a sample of the runs with few kernels. Those kept get more.
_SCREENED_RUNS = 96
_SCREENING = {"windows": 3, "components": 1}
_THOROUGH = {"windows": 6, "components": 2}
_MOST_KEPT = 2
# An alignment is kept if its error is within this factor of the best. The runs as they are gain most
# from more kernels, so they are given a wider margin.
_MARGIN = 1.5
_PLAIN_MARGIN = 6.0
_MOST_POSITIONS = 512
_MOST_MODES = 24


@dataclass(frozen=True)
class CrossValidation:
    """The leave-one-out errors of a sample of the runs, at a sample of the positions.

    Attributes
    ----------
    rows : ndarray of int, shape (r,)
    positions : ndarray, shape (k,)
        Shares of the runs' span.
    observed, errors, sd : ndarray, shape (r, k)
        The runs, the estimates less the runs, and the sd that was expected of that. They are NaN where a run
        does not reach.
    """

    rows: Places
    positions: Array
    observed: Array
    errors: Array
    sd: Array

    @property
    def rmse(self) -> float:
        return root_mean_square(self.errors, self.positions)


@dataclass(frozen=True)
class Ensemble:
    """`weights` (members, k) stand at `checked.positions`. `scale` multiplies the variances."""

    family: Family
    members: Sequence[AlignedKriging]
    weights: Array
    scale: float
    checked: CrossValidation

    @classmethod
    def afresh(cls, family: Family, settings: Settings) -> Ensemble:
        members = []
        for screened in _screen(family, settings):
            alignment = screened
            if len(family) > _SCREENED_RUNS:
                alignment = Alignment.fitted_to(family, screened.timing, screened.sized, settings)
            members.append(AlignedKriging.fitted_to(family, alignment, settings, **_THOROUGH))
        return cls.blending(family, members)

    @classmethod
    def blending(cls, family: Family, members: Sequence[AlignedKriging]) -> Ensemble:
        rows, positions, truth = _sample(family)
        left_out = [member.leave_one_out(rows, positions) for member in members]
        weights = blend_weights(np.array([found.mean for found in left_out]) - truth)
        blend = _blend(left_out, weights)
        errors = blend.mean - truth
        expected = blend.variance + blend.noise
        scale = _interval_scale(errors, expected, len(family), family.points.shape[1])
        checked = CrossValidation(rows, positions, truth, errors, np.sqrt(scale * expected))
        used = np.flatnonzero(weights.any(axis=1))
        return cls(family, [members[number] for number in used.tolist()], weights[used], scale, checked)

    def predict(self, points: Array, positions: Array) -> Prediction:
        """At points (m, d), and positions (k,) within the grid."""
        weights = read_rows(self.weights, self.checked.positions, positions[None])
        blend = _blend([member.predict(points, positions) for member in self.members], weights)
        return blend._replace(variance=self.scale * blend.variance)

    def error_modes(self, positions: Array) -> Array:
        """Patterns (r, k) whose products give the errors' correlation along the index, at most 1 in all."""
        checked = self.checked
        with np.errstate(divide="ignore", invalid="ignore"):
            standard = np.nan_to_num(checked.errors / checked.sd, nan=0.0, posinf=0.0, neginf=0.0)
        lengths = np.linalg.norm(standard, axis=0)
        _, sizes, patterns = np.linalg.svd(
            standard / np.where(lengths > 0, lengths, 1.0), full_matrices=False
        )
        return read_rows((sizes[:, None] * patterns)[:_MOST_MODES], checked.positions, positions[None])

    def to_state(self) -> State:
        return {
            "family": vars(self.family),
            "members": [member.to_state() for member in self.members],
            "weights": self.weights,
            "scale": self.scale,
            "checked": vars(self.checked),
        }

    @classmethod
    def from_state(cls, state: State) -> Ensemble:
        family = Family(**state["family"])
        members = [AlignedKriging.from_state(member, family) for member in state["members"]]
        return cls(family, members, state["weights"], state["scale"], CrossValidation(**state["checked"]))


def root_mean_square(values: Array, positions: Array) -> float:
    """Over rows and along the index, whatever the positions' spacing. NaN is left out."""
    widths = np.gradient(positions) if len(positions) > 1 and np.ptp(positions) else np.ones(len(positions))
    weights = np.isfinite(values) * widths
    return float(np.sqrt(np.nansum(weights * values**2) / weights.sum())) if weights.any() else float("nan")


def _sample(family: Family) -> tuple[Places, Array, Array]:
    """The rows and positions that are cross-validated, and the values there."""
    rows = evenly(len(family), MOST_RUNS)
    # At an event, the value after it.
    columns = np.flatnonzero(np.diff(family.grid, append=np.inf) > 0)
    columns = columns[evenly(len(columns), _MOST_POSITIONS)]
    return rows, family.grid[columns], family.values[np.ix_(rows, columns)]


def _screen(family: Family, settings: Settings) -> list[Alignment]:
    """The alignments that are worth a thorough fit."""
    family = family.take(evenly(len(family), _SCREENED_RUNS))
    plain = Alignment.fitted_to(family, "none", False, settings)
    if len(family) < _FEWEST_RUNS or len(family.grid) < _FEWEST_POSITIONS:
        return [plain]
    rows, positions, truth = _sample(family)

    def error(alignment: Alignment) -> float:
        model = AlignedKriging.fitted_to(family, alignment, settings, **_SCREENING)
        errors = model.leave_one_out(rows, positions).mean - truth
        # An alignment that leaves many runs on their own has not been tested.
        tested = np.isfinite(errors).sum() > 0.9 * np.isfinite(truth).sum()
        return root_mean_square(errors, positions) if tested else np.inf

    tried = []
    for timing in ("none", "stretch", "shift and stretch", "end"):
        with suppress(FitError):
            sized = Alignment.fitted_to(family, timing, True, settings)
            unsized = Alignment(timing, False, sized.anchor, sized.level, [*sized.models[:2], None])
            if any(unsized.models):
                tried.append((error(unsized), unsized))
            if sized.models[2] and (timing == "none" or any(unsized.models)):
                tried.append((error(sized), sized))
    tried.sort(key=lambda pair: pair[0])
    plain_error = error(plain)
    best = min([plain_error, *(found for found, _ in tried)])
    kept = [alignment for found, alignment in tried[:_MOST_KEPT] if found < _MARGIN * best]
    return [plain, *kept] if plain_error <= _PLAIN_MARGIN * best else kept


def _blend(predictions: Sequence[Prediction], weights: Array) -> Prediction:
    """The weighted mean of each part. A member's NaN does not count where it has no weight."""
    parts = np.array(predictions)
    return Prediction(*np.where(weights[:, None, None] > 0, weights[:, None, None] * parts, 0.0).sum(axis=0))


def _interval_scale(errors: Array, variances: Array, runs: int, factors: int) -> float:
    """The factor on the variances with which 95% intervals cover 95% of the errors at new points."""
    usable = np.isfinite(errors) & (variances > 0)
    if not usable.any():
        return 1.0
    scale = float(np.quantile(errors[usable] ** 2 / variances[usable], 0.95)) / 1.96**2
    # Leave-one-out errors flatter the model, since its kernels and weights were chosen on the same runs.
    optimism = 1.0 + 4.0 * (factors + 1) / runs
    return scale * optimism**2
