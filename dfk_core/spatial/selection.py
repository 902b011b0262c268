"""Choosing a variogram: fit each candidate, then let cross-validation overrule the best fit."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import KDTree

from dfk_core.errors import FitError, InputError
from dfk_core.kriging.kernels import Array
from dfk_core.spatial.estimator import FEW, Estimator
from dfk_core.spatial.likelihood import likeliest_anisotropy
from dfk_core.spatial.search import Search
from dfk_core.variogram.anisotropy import Rose, fit_anisotropic, range_rose
from dfk_core.variogram.empirical import EmpiricalVariogram, directional_variograms, empirical_variogram
from dfk_core.variogram.fitting import (
    BOUNDED,
    CANDIDATES,
    VariogramFit,
    fit_variogram,
    misfit,
    rank_variograms,
)
from dfk_core.variogram.kriging import Drift
from dfk_core.variogram.models import UNBOUNDED, Variogram
from dfk_core.variogram.polynomial import fit_polynomial
from dfk_core.variogram.samples import Samples

MOST_PAIRED = 20_000
_MOST_TESTED = 2000
# The 99th percentile of chi-squared on 2 degrees of freedom.
_CONVINCING = 9.21


@dataclass(frozen=True)
class Fitting:
    """How to fit a variogram. What is None is chosen from the data.

    Parameters
    ----------
    kinds : tuple of str
        The candidates, such as "spherical", "spherical + exponential" or (alone) "polynomial".
    nugget : float, optional
        A fixed nugget.
    anisotropic : bool, optional
        Whether the range depends on the direction.
    width, cutoff : float, optional
        The width of the bins of distance, and the greatest distance.
    """

    kinds: tuple[str, ...] = CANDIDATES
    nugget: float | None = None
    anisotropic: bool | None = None
    width: float | None = None
    cutoff: float | None = None

    def __post_init__(self) -> None:
        kinds = [self.kinds] if isinstance(self.kinds, str) else self.kinds
        object.__setattr__(self, "kinds", tuple(kind.strip().lower() for kind in kinds))


# A model, its text, the name of one to fit, or how to fit one. None leaves everything to the data.
Model = Variogram | Fitting | str | None


@dataclass(frozen=True)
class Candidate:
    model: Variogram
    misfit: float
    rmse: float


@dataclass(frozen=True, eq=False)
class Choice:
    """The variogram that was chosen, with the evidence for it.

    Attributes
    ----------
    model : Variogram
    reason : str
        Why this model, in words.
    empirical : EmpiricalVariogram
        The data's variogram over all directions.
    rose : Rose or None
        The range in each direction, if that could be found.
    candidates : tuple
        Each model that was tried, with its `misfit` and its cross-validation `rmse`.
    notes : tuple of str
        Warnings for the user.
    """

    model: Variogram
    reason: str
    empirical: EmpiricalVariogram
    rose: Rose | None
    candidates: tuple[Candidate, ...]
    notes: tuple[str, ...]


def as_model(model: Model) -> Variogram | Fitting:
    if isinstance(model, str):
        return Variogram.parse(model) if "(" in model else Fitting((model,))
    return Fitting() if model is None else model


def choose_variogram(
    samples: Samples,
    model: Model = None,
    *,
    drift: int = 0,
    sill: float | None = None,
    bounded: bool = False,
    targets: Array | None = None,
    bins: tuple[float | None, float | None] = (None, None),
) -> Choice:
    """Fit and choose a variogram model. A model that is given is only assessed.

    Parameters
    ----------
    samples : Samples
        The measurements.
    model : Variogram, Fitting or str, optional
        A model, its text, the name of one to fit, or how to fit one.
    drift : {0, 1, 2}
        The degree of a trend in the coordinates, which is taken from the values first.
    sill : float, optional
        A fixed total sill.
    bounded : bool
        Whether the model must have a sill.
    targets : array of shape (m, d), optional
        Points at which a polynomial model must be valid, beside the data's.
    bins : (float or None, float or None)
        The width and cutoff against which to assess a given model.

    Returns
    -------
    Choice
    """
    wanted = as_model(model)
    fitting = wanted if isinstance(wanted, Fitting) else Fitting(width=bins[0], cutoff=bins[1])
    if (bounded or sill) and fitting.kinds == CANDIDATES:
        fitting = replace(fitting, kinds=BOUNDED)
    elif bounded and any(word in kind for kind in fitting.kinds for word in UNBOUNDED):
        raise InputError(f"This needs a model that has a sill, such as one of {', '.join(BOUNDED)}.")
    samples.require_variation()
    evidence = _Evidence(samples, fitting, drift)
    empirical, settings = evidence.empirical, {"nugget": fitting.nugget, "sill": sill}
    if isinstance(wanted, Variogram):
        fits, reason = [VariogramFit(wanted, misfit(empirical, wanted))], "as given"
    elif fitting.kinds == ("polynomial",):
        points = samples.points if targets is None else np.vstack([samples.points, targets])
        fits, reason = [fit_polynomial(empirical, points, nugget=fitting.nugget)], "fitted"
    else:
        fits = rank_variograms(empirical, fitting.kinds, **settings)
        reason = f"the best fit of {len(fits)} models" if len(fits) > 1 else "fitted"
    errors = [evidence.errors(fit.model) for fit in fits]
    best = min(
        [0, *(i for i in range(1, len(fits)) if _beats(errors[i], errors[0]))], key=lambda i: _rms(errors[i])
    )
    if best:
        reason = f"the best of {len(fits)} models in cross-validation"
    rose, kinds = evidence.rose, "+".join(part.kind for part in fits[best].model.structures)
    free = (
        isinstance(wanted, Fitting) and fitting.anisotropic is not False and kinds not in ("", "polynomial")
    )
    if free and rose:
        shape = likeliest_anisotropy(evidence.residuals, fits[best].model)
        if fitting.anisotropic or shape.gain > _CONVINCING:
            fits.append(fit_anisotropic(evidence.directional, shape.azimuth, shape.ratio, kinds, **settings))
            errors.append(evidence.errors(fits[-1].model))
            if fitting.anisotropic or _rms(errors[-1]) < _rms(errors[best]):
                why = "as asked" if fitting.anisotropic else "by likelihood and cross-validation"
                best, reason = len(fits) - 1, f"{reason}; anisotropic {why}"
    elif fitting.anisotropic:
        raise FitError(
            "Anisotropy cannot be fitted: the data are too few, lie along one line or are pure nugget, or "
            "the model is a polynomial. Set it by hand, or fit an isotropic model."
        )
    candidates = tuple(Candidate(f.model, f.misfit, _rms(e)) for f, e in zip(fits, errors, strict=True))
    notes = (*samples.notes, *evidence.notes, *fits[best].notes, *_doubts(samples, fits[best].model, wanted))
    return Choice(fits[best].model, reason, empirical, rose, candidates, notes)


def _doubts(samples: Samples, model: Variogram, wanted: Variogram | Fitting) -> list[str]:
    if isinstance(wanted, Variogram):
        return []
    doubts = []
    if len(samples) < 30:
        doubts.append(f"A variogram fitted to {len(samples)} locations is uncertain; 50 or more are usual.")
    if model.bounded and model.nugget > 0.9 * model.sill:
        doubts.append(
            f"'{samples.name}' shows almost no spatial correlation, so a map will be near its mean."
        )
    return doubts


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _beats(challenger: Array, holder: Array) -> bool:
    """By two standard errors in absolute error, which one outlier cannot decide, and in RMSE too."""
    if not np.isfinite(challenger).all() or not np.isfinite(holder).all():
        return bool(np.isfinite(challenger).all())
    gain = np.abs(holder) - np.abs(challenger)
    return _rms(challenger) < 0.999 * _rms(holder) and gain.mean() > 2 * gain.std() / np.sqrt(len(gain))


def _rough_model(empirical: EmpiricalVariogram, kinds: tuple[str, ...]) -> Variogram:
    """A first fit, on which the bins and the rose rest.

    It is remembered, since one who adjusts a model by hand asks about the same points again and again.
    """
    lag, gamma, pairs = (tuple(part.tolist()) for part in (empirical.lag, empirical.gamma, empirical.pairs))
    return _remembered_fit(lag, gamma, pairs, empirical.width, empirical.cutoff, empirical.dimensions, kinds)


@lru_cache(maxsize=8)
def _remembered_fit(
    lag: tuple[float, ...],
    gamma: tuple[float, ...],
    pairs: tuple[int, ...],
    width: float,
    cutoff: float,
    dimensions: int,
    kinds: tuple[str, ...],
) -> Variogram:
    empirical = EmpiricalVariogram(
        lag=np.array(lag),
        gamma=np.array(gamma),
        pairs=np.array(pairs),
        width=width,
        cutoff=cutoff,
        dimensions=dimensions,
    )
    return fit_variogram(empirical, kinds).model


class _Evidence:
    """The empirical variograms and cross-validation errors on which a choice rests."""

    def __init__(self, samples: Samples, fitting: Fitting, drift: int) -> None:
        self.fitting, self.residuals = fitting, Drift(samples, drift).residuals(samples)
        self.residuals.require_variation()
        self.paired = self.residuals.thinned(MOST_PAIRED)
        thinned = f"The variogram is that of {MOST_PAIRED:,} of the {len(samples):,} data, drawn at random."
        self.notes = [thinned] * (len(samples) > MOST_PAIRED)

    @cached_property
    def empirical(self) -> EmpiricalVariogram:
        """Default bins, narrowed where the range would lie within the first few of them."""
        empirical = empirical_variogram(self.paired, self.fitting.width, self.fitting.cutoff)
        if self.fitting.width or self.fitting.cutoff:
            return empirical
        if len(empirical.lag) < 4 or not empirical.gamma.max() > 0:
            return empirical_variogram(self.paired, cutoff=self.paired.diagonal)
        points = self.paired.points
        spacing = float(np.median(KDTree(points).query(points[:: len(points) // 500 + 1], 2)[0][:, 1]))
        for _ in range(2):
            part = _rough_model(empirical, ("spherical",)).longest
            cutoff = max(2.5 * (part.range if part else empirical.width), 15 * spacing)
            if cutoff > 0.6 * empirical.cutoff:
                break
            closer = empirical_variogram(self.paired, cutoff=cutoff)
            if len(closer.lag) < 4 or not closer.gamma.max() > 0:
                break
            empirical = closer
        return empirical

    @cached_property
    def directional(self) -> list[EmpiricalVariogram]:
        # Narrow sectors blur the anisotropy less, but need more data.
        tolerance = 22.5 if len(self.paired) < 500 else 11.25
        azimuths, bins = [22.5 * i for i in range(8)], (self.empirical.width, self.empirical.cutoff)
        return directional_variograms(self.paired.thinned(5000), azimuths, tolerance, *bins)

    @cached_property
    def rose(self) -> Rose | None:
        if self.paired.points.shape[1] == self.paired.span == 2:
            with suppress(FitError):
                return range_rose(self.directional, _rough_model(self.empirical, tuple(BOUNDED)))
        return None

    def errors(self, model: Variogram) -> Array:
        count = len(self.residuals)
        search = Search(None) if count <= FEW else Search().shaped_like(model)
        if count > FEW and self.residuals.points.shape[1] != 2:
            raise InputError("Cross-validation of many data needs two coordinates. Use fit_variogram.")
        stride = count // _MOST_TESTED + 1
        try:
            estimate = Estimator(self.residuals, model, search).leave_one_out(stride).estimate
        except FitError:
            estimate = np.array(np.inf)
        return self.residuals.values[::stride] - estimate
