"""Kriged maps: simple, ordinary and universal; of values, their logarithms or their indicators."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfk_core.errors import FitError, InputError
from dfk_core.kriging.kernels import Array
from dfk_core.spatial.estimator import Estimator, default_search
from dfk_core.spatial.grid import Targets, target_points
from dfk_core.spatial.search import Search
from dfk_core.spatial.selection import Fitting, Model, as_model, choose_variogram
from dfk_core.spatial.transforms import correct_rows, thresholds_for
from dfk_core.variogram.kriging import Estimates
from dfk_core.variogram.models import Variogram
from dfk_core.variogram.samples import Samples, as_points
from dfk_core.variogram.threads import Progress

_MOST_CHECKED = 1000


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """Each datum's estimate from the others.

    Attributes
    ----------
    observed : ndarray of shape (n,)
        The data.
    estimate, variance : ndarray of shape (n,)
        The estimate and its kriging variance; NaN where no other datum was in reach.
    """

    observed: Array
    estimate: Array
    variance: Array

    @property
    def rmse(self) -> float:
        return _mean((self.estimate - self.observed) ** 2) ** 0.5

    @property
    def mean_error(self) -> float:
        return _mean(self.estimate - self.observed)

    @property
    def variance_ratio(self) -> float:
        """The mean of squared error over kriging variance: near 1 if the variances can be trusted."""
        return _mean(
            (self.estimate - self.observed) ** 2 / np.where(self.variance > 0, self.variance, np.nan)
        )


@dataclass(frozen=True, eq=False)
class Kriged:
    """The result of kriging.

    Attributes
    ----------
    estimate, variance : ndarray of shape (m,)
        The estimate and its kriging variance at each target; NaN where no data are in reach.
    variogram : Variogram
        The model that was used.
    reason : str
        Why this variogram, in words.
    search : Search
        The neighbourhood that was used.
    cross_validation : CrossValidation
    notes : tuple of str
        Warnings for the user.
    log : Kriged or None
        After lognormal kriging, the kriging of the logarithms.
    """

    estimate: Array
    variance: Array
    variogram: Variogram
    reason: str
    search: Search
    cross_validation: CrossValidation
    notes: tuple[str, ...]
    log: Kriged | None = None


@dataclass(frozen=True, eq=False)
class Exceedance:
    """The result of indicator kriging.

    Attributes
    ----------
    thresholds : ndarray of shape (t,)
    probability : ndarray of shape (m, t)
        The probability of exceeding each threshold at each target, corrected for order.
    indicators : tuple of Kriged
        The uncorrected krigings, one for each threshold.
    notes : tuple of str
        Warnings for the user.
    """

    thresholds: Array
    probability: Array
    indicators: tuple[Kriged, ...]
    notes: tuple[str, ...]


def krige(
    samples: Samples,
    targets: Targets,
    variogram: Model = None,
    *,
    search: Search | None = None,
    mean: float | None = None,
    drift: int = 0,
    block: ArrayLike | None = None,
    lognormal: bool = False,
    limits: tuple[float, float] | None = None,
    progress: Progress = None,
) -> Kriged:
    """Ordinary kriging on a grid or at points (m, 2); simple given the `mean`; universal with a `drift`.

    Parameters
    ----------
    samples : Samples
        The measurements.
    targets : Grid or array of shape (m, 2)
        Where to estimate.
    variogram : Variogram, Fitting or str, optional
        A model, its text, or the name of one to fit. By default it is chosen from the data.
    search : Search, optional
        Which data each target uses. By default all of up to 300, and else the nearest in each sector.
    mean : float, optional
        The known mean, for simple kriging.
    drift : {0, 1, 2}
        The degree of a trend in the coordinates.
    block : array of shape (k, 2), optional
        The offsets over which to average, as from `block_offsets`.
    lognormal : bool
        Whether to krige the logarithms, to which `variogram` and `mean` then belong, and transform back
        without bias.
    limits : (low, high), optional
        Bounds for the estimates, such as `(0, math.inf)` for rainfall. Variances stay as they are.
    progress : callable, optional
        Called as `progress(done, total)`.

    Returns
    -------
    Kriged
        Estimates and variances of shape (m,), with the variogram and its cross-validation.
    """
    if limits and not limits[0] <= samples.values.min() <= samples.values.max() <= limits[1]:
        beyond = ~((samples.values >= limits[0]) & (samples.values <= limits[1]))
        raise InputError(
            f"'{samples.name}' is outside the limits {limits[0]:g} to {limits[1]:g} "
            f"at {samples.where(beyond)}."
        )
    points = target_points(targets, samples.points)
    data, wanted = samples.log() if lognormal else samples, as_model(variogram)
    offsets = None if block is None else as_points(block, 2)
    checked = points[:: len(points) // _MOST_CHECKED + 1]
    if isinstance(wanted, Variogram):
        model, reason, notes = wanted, "as given", samples.notes
        if not model.is_valid(np.vstack([samples.thinned(_MOST_CHECKED).points, checked])):
            raise FitError(f"{model} is not a valid variogram on these points. Use another model.")
    else:
        choice = choose_variogram(data, wanted, drift=drift, bounded=mean is not None, targets=checked)
        model, reason, notes = choice.model, choice.reason, choice.notes
    estimator = Estimator(data, model, search or default_search(len(data), model, drift), mean, drift)
    try:
        kriged = estimator.predict(points, offsets, progress)
    except FitError:
        if isinstance(wanted, Variogram) or model.always_valid(2):
            raise
        model = choose_variogram(data, Fitting(nugget=wanted.nugget), drift=drift, bounded=True).model
        notes += (f"The polynomial is not a valid variogram at every target. Fell back to {model}.",)
        estimator = Estimator(data, model, estimator.search, mean, drift)
        kriged = estimator.predict(points, offsets, progress)
    tested = Estimates(*np.full((3, len(data)), np.nan))
    with suppress(InputError):
        tested = estimator.leave_one_out()
    notes = tuple(dict.fromkeys([*notes, *estimator.notes, *_gaps(kriged, estimator.search, drift)]))
    check = CrossValidation(data.values, tested.estimate, tested.variance)
    if len(data) >= 30 and ((ratio := check.variance_ratio) > 2.5 or ratio < 0.4):
        notes += (
            f"In cross-validation of {data.name}, squared errors are {ratio:.2g} times the kriging variance, "
            f"so the variances are too {'small' if ratio > 1 else 'large'}. Check the variogram's nugget.",
        )
    result = Kriged(kriged.estimate, kriged.variance, estimator.model, reason, estimator.search, check, notes)
    if lognormal:
        estimate, variance = _from_logs(kriged)
        check = CrossValidation(samples.values, *_from_logs(tested))
        result = replace(result, estimate=estimate, variance=variance, cross_validation=check, log=result)
    return _bounded(result, limits) if limits else _noting_negatives(result, samples)


def _bounded(kriged: Kriged, limits: tuple[float, float]) -> Kriged:
    check = replace(kriged.cross_validation, estimate=np.clip(kriged.cross_validation.estimate, *limits))
    return replace(kriged, estimate=np.clip(kriged.estimate, *limits), cross_validation=check)


def _noting_negatives(kriged: Kriged, samples: Samples) -> Kriged:
    """Negative weights can carry an estimate below zero though no datum is. Rounding does not count."""
    negative = int(np.sum(kriged.estimate < -1e-9 * samples.values.max()))
    if samples.values.min() < 0 or not negative:
        return kriged
    note = (
        f"{negative:,} of {len(kriged.estimate):,} estimates are negative, down to "
        f"{np.nanmin(kriged.estimate):.3g}, though no value of '{samples.name}' is. "
        f"--limits 0,inf bounds them{', and --transform log avoids them' * bool(samples.values.min() > 0)}."
    )
    return replace(kriged, notes=(*kriged.notes, note))


def _from_logs(logs: Estimates) -> tuple[Array, Array]:
    """exp(estimate + variance / 2 - Lagrange multiplier) (Journel 1980), and a lognormal's variance."""
    with np.errstate(over="ignore", invalid="ignore"):
        estimate = np.exp(logs.estimate + logs.smoothing / 2)
        variance = estimate**2 * np.expm1(logs.variance)
    if np.isinf(variance).any():
        raise InputError(
            "The back-transform overflows. The variogram and mean must be those of the logarithms."
        )
    return estimate, variance


def _gaps(kriged: Estimates, search: Search, drift: int) -> list[str]:
    empty, total = int(np.isnan(kriged.estimate).sum()), len(kriged.estimate)
    cause = "too few data in reach" + " to estimate the drift" * bool(drift)
    if empty == total:
        raise InputError(f"Every target has {cause} ({search}). Widen the search, or check the coordinates.")
    return [f"{empty:,} of {total:,} targets stay empty: they have {cause}."] * bool(empty)


def krige_indicators(
    samples: Samples,
    targets: Targets,
    thresholds: Sequence[float] | None = None,
    variograms: Model | Sequence[Model] = None,
    *,
    search: Search | None = None,
    simple: bool = False,
    block: ArrayLike | None = None,
    progress: Progress = None,
) -> Exceedance:
    """The probability of exceeding each threshold, by indicator kriging.

    Parameters
    ----------
    samples : Samples
        The measurements.
    targets : Grid or array of shape (m, 2)
        Where to estimate.
    thresholds : list of float, optional
        By default the upper quartile.
    variograms : Variogram, Fitting or str, or a list of those, optional
        One for all thresholds, or one for each. By default they are chosen from the data.
    search, block, progress
        As for `krige`.
    simple : bool
        Whether to take the share of the data above each threshold as the known mean.

    Returns
    -------
    Exceedance
    """
    cuts = thresholds_for(samples, thresholds, [0.75])
    results: list[Kriged] = []

    def report(done: int, total: int) -> None:
        if progress:
            progress(len(results) * total + done, len(cuts) * total)

    for cut, model in zip(cuts, one_each(variograms, len(cuts)), strict=True):
        coded = samples.indicator(cut)
        mean = float(coded.values.mean()) if simple else None
        # Probabilities are bounded below, together with their order.
        options: dict[str, Any] = {"mean": mean, "block": block, "limits": (-np.inf, np.inf)}
        results.append(krige(coded, targets, model, search=search, progress=report, **options))
        search = results[0].search
    raw = np.column_stack([result.estimate for result in results])
    # Exceedance falls as the threshold rises, so it is a distribution function read backwards.
    corrected = np.ascontiguousarray(np.nan_to_num(raw[:, ::-1]))
    correct_rows(corrected)
    probability = np.where(np.isnan(raw), np.nan, corrected[:, ::-1])
    notes = dict.fromkeys(note for result in results for note in result.notes)
    return Exceedance(cuts, probability, tuple(results), tuple(notes))


def one_each(variograms: Model | Sequence[Model], count: int) -> list[Model]:
    models = (
        [variograms]
        if variograms is None or isinstance(variograms, Variogram | Fitting | str)
        else variograms
    )
    if len(models) not in (1, count):
        raise InputError(f"There are {len(models)} variograms for {count} thresholds. Give one, or one each.")
    return list(models) * (count // len(models))


def _mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else np.nan
