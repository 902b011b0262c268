"""The test of no difference, on the records as a whole.

The gap is regressed, by generalised least squares, on a few shapes that a wrong model tends to leave: an
offset, a gain and a lag. Each p-value is averaged over the correlations that the residuals allow.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import chdtrc, ndtri, stdtr, stdtrit

from dfk_core.curves.curve import Array
from dfk_core.validation.histories.correlation import (
    ErrorFit,
    fit_errors,
    precision_times,
    variance_of_mean,
    weighted_products,
)
from dfk_core.validation.histories.errors import HistoryErrors
from dfk_core.validation.histories.lag import slope
from dfk_core.validation.histories.pairing import Pairing

# Batch means (Schmeiser 1982) check the AR(1) variance, which is too small for errors with a longer memory.
BATCHES = 16
# A stated sd is trusted to about a tenth.
STATED_SLACK = 1.1
# The slowest cosines stand in for gain and lag where the simulated curve holds noise of its own.
COSINES = 3
READINGS_PER_SHAPE = 5


@dataclass(frozen=True)
class Significance:
    """The test's parts.

    Attributes
    ----------
    p_values : dict
        For "offset", for each other shape, and for "spread" if the noise is stated.
    correlation : float
        Of neighbouring errors.
    sd : ndarray, shape (n,)
        Of each gap, if the model is right.
    detectable_bias : float
        The offset that would be found four times in five.
    spread_ratio : float or None
        The gaps' root mean square over what the stated noise and the runs predict.
    """

    p_values: dict[str, float]
    correlation: float
    sd: Array
    detectable_bias: float
    spread_ratio: float | None


def significance(pairs: Pairing, errors: HistoryErrors, alpha: float) -> Significance:
    """Test one response's gaps. `alpha` is needed only for the detectable bias."""
    regression = _Regression(pairs, errors)
    level = alpha / (len(regression.shapes) + regression.stated + 1)
    p_values = {}
    detectable = np.inf
    for name, shape in regression.shapes.items():
        weights = regression.weights(shape)
        estimate = abs(float(weights @ regression.gap))
        options = regression.variances(name, shape, weights)
        p_values[name] = max(_p_value(estimate, *option) for option in options)
        if name == "offset":
            quantiles = [stdtrit(np.min(dof), 1 - level / 2) + ndtri(0.8) for _, _, dof in options]
            sds = [np.sqrt(np.sum(weight * variance)) for weight, variance, _ in options]
            detectable = float(np.max(np.multiply(quantiles, sds)))
    if regression.stated and not regression.noisy and not errors.model.setting_sd:
        p_values["spread"] = regression.spread_p_value()
    own = regression.own_variance * regression.scale**2
    runs = np.concatenate([np.sum(scatter**2, axis=1) for scatter in regression.scatters])
    known = np.mean(own) * regression.stated + np.mean(runs)
    ratio = float(np.sqrt(np.mean(pairs.gap**2) / known)) if known else None
    sd = np.sqrt(own + runs if regression.stated else np.maximum(own, runs))
    return Significance(p_values, regression.fit.correlation, sd, detectable, ratio)


Variance = tuple[Array | float, Array | float, Array | float]
"""Weights, the variances that they mix, and those variances' degrees of freedom."""


class _Regression:
    """The gaps and the shapes, in units of each reading's noise sd if that is stated."""

    def __init__(self, pairs: Pairing, errors: HistoryErrors) -> None:
        self._pairs = pairs
        self._errors = errors
        both = list(zip(pairs.records, [each.reference for each in pairs.experiment_of], strict=True))
        self._references = [reference for _, reference in both]
        self.noisy = any(errors.noisy(reference) for reference in self._references)
        sds = [errors.noise_sd(record.simulated, reference) for record, reference in both]
        self.stated = all(sd is not None for sd in sds)
        sd = np.concatenate([sd for sd in sds if sd is not None]) if self.stated else np.ones(len(pairs.gap))
        self._silent = not sd.all()
        self.scale = np.ones(len(sd)) if self._silent else sd
        self.gap = pairs.gap / self.scale
        self._common = np.vstack([errors.common(r.simulated, r.at, reference) for r, reference in both])
        self.scatters = [reference.read(reference.scatter, record.at) for record, reference in both]
        self._emulation = [reference.read(reference.error, record.at) for record, reference in both]
        self.shapes = self._independent(self._candidate_shapes())
        basis = np.column_stack(list(self.shapes.values()))
        self.fit: ErrorFit = fit_errors(self.gap, basis, pairs.starts, errors.candidates)
        self._residuals = self.gap - basis @ np.linalg.solve(basis.T @ basis, basis.T @ self.gap)

    @property
    def own_variance(self) -> float:
        return float(not self._silent) if self.stated else float(np.mean(self._residuals**2))

    def _candidate_shapes(self) -> dict[str, Array]:
        pairs = self._pairs
        shapes = {"offset": np.ones(len(pairs.gap))}
        if self.noisy:
            phase = np.concatenate([np.linspace(0, np.pi, len(record.at)) for record in pairs.records])
            return shapes | {f"cosine {k}": np.cos(k * phase) for k in range(1, COSINES + 1)}
        slopes = np.concatenate([slope(record.at, record.simulated) for record in pairs.records])
        return shapes | {"gain": pairs.centred(pairs.simulated), "lag": pairs.centred(slopes)}

    def _independent(self, shapes: dict[str, Array]) -> dict[str, Array]:
        """What each shape adds to those before it. A decay's slope, say, adds nothing to its gain."""
        kept: dict[str, Array] = {}
        least = 1e-9 * np.linalg.norm(self._pairs.simulated / self.scale)
        for name, shape in shapes.items():
            scaled = shape / self.scale
            rest = scaled - sum(other * (other @ scaled) / (other @ other) for other in kept.values())
            size = np.linalg.norm(rest)
            flat = name in ("gain", "lag") and np.linalg.norm(shapes["gain"] / self.scale) <= least
            enough = len(rest) > READINGS_PER_SHAPE * len(kept)
            if enough and not flat and size > 1e-3 * np.linalg.norm(scaled):
                kept[name] = rest / size if kept else rest
        return kept

    def weights(self, shape: Array) -> Array:
        """The weights on the gaps that estimate how much of the shape they hold."""
        weights = precision_times(shape, self.fit.correlation, self._pairs.starts)
        return np.asarray(weights / (weights @ shape))

    def variances(self, name: str, shape: Array, weights: Array) -> list[Variance]:
        """The estimate's variance by each account of the errors. The test believes the least favourable."""
        fit = self.fit
        unscaled = weights / self.scale
        known = float(np.sum((unscaled @ self._common) ** 2))
        runs, runs_dof = self._runs_variance(unscaled)
        known += self._emulation_variance(unscaled)
        if settings := len(self._errors.model.setting_sd):
            # A setting may also be off anew in each record.
            moves = np.add.reduceat(unscaled[:, None] * self._common[:, -settings:], self._pairs.starts)
            known += float(np.sum(moves**2)) * (len(moves) > 1)
        information = weighted_products(shape[:, None], self._pairs.starts, fit.rho)[:, 0, 0]
        options: list[Variance] = []
        if self.stated:
            own = self.own_variance / information + known
            options.append((fit.weight, own + runs, _pooled_dof(own, np.inf, runs, runs_dof)))
        elif runs:
            options.append((1.0, runs + known, _pooled_dof(known, np.inf, runs, runs_dof)))
        if not self.stated or (name != "offset" and not self.noisy):
            own = fit.variance / information
            options.append((fit.weight, own + known, _pooled_dof(known, np.inf, own, fit.dof)))
        if (batches := self._batches) is not None:
            # A shape that lies within a few batches leaves little in their residuals, so all are asked.
            means = np.bincount(batches, self._residuals) / np.bincount(batches)
            dof = BATCHES - len(self.shapes)
            own = means @ means / dof / variance_of_mean(fit.rho, len(batches) // BATCHES) / information
            options.append((fit.weight, own + known, _pooled_dof(known, np.inf, own, dof)))
        for labels in self._clusters(name):
            count = labels.max() + 1
            sums = np.bincount(labels, weights * self._residuals)
            own = float(sums @ sums) * count / (count - 1)
            options.append((1.0, own + known, _pooled_dof(known, np.inf, own, count - 1)))
        return options

    @cached_property
    def _batches(self) -> NDArray[np.intp] | None:
        """Each reading's batch, if the errors' memory is unknown and there are readings enough to test it."""
        count = len(self.gap)
        if self._errors.correlation is not None or count < READINGS_PER_SHAPE * BATCHES or self.noisy:
            return None
        return np.arange(count) * BATCHES // count

    def _clusters(self, name: str) -> list[NDArray[np.intp]]:
        """Ways to split the readings into sets whose errors are nearly independent."""
        pairs = self._pairs
        clusters = [] if self._batches is None else [self._batches]
        groups = pd.factorize(pd.Series([str(record.whole.label) for record in pairs.records]))[0]
        if name == "offset" and groups.any():
            clusters.append(groups[pairs.record_of])
        return clusters

    def _runs_variance(self, weights: Array) -> tuple[float, float]:
        """From each record's own randomness, and from that of the runs' mean, which sites may share."""
        runs = [r.runs for r in self._references if r.scatter is not None]
        if not runs:
            return 0.0, np.inf
        own = 0.0
        of_mean = np.zeros(max(runs))
        parts = np.split(weights, self._pairs.starts[1:])
        for part, scatter, reference in zip(parts, self.scatters, self._references, strict=True):
            moves = part @ scatter
            own += float(moves @ moves)
            of_mean[: len(moves)] += moves / np.sqrt(max(reference.runs, 1))
        return float(own + of_mean @ of_mean), min(runs) - 1

    def _emulation_variance(self, weights: Array) -> float:
        """The emulator's errors at different sites are taken to add up in the worst way."""
        parts = np.split(weights, self._pairs.starts[1:])
        sds = [np.linalg.norm(part @ error) for part, error in zip(parts, self._emulation, strict=True)]
        return float(sum(sds) ** 2)

    def spread_p_value(self) -> float:
        """Whether the gaps are larger than the stated noise, once their shared errors are taken out."""
        if self._silent:
            return 1.0
        gap = self.gap
        if self._common.shape[1]:
            common = self._common / self.scale[:, None]
            gap = gap - common @ np.linalg.lstsq(common, gap, rcond=None)[0]
        if self._errors.model.group and len(self._pairs.records) > 1:
            gap = self._pairs.centred(gap * self.scale) / self.scale
        emulation = np.concatenate([np.sum(error**2, axis=1) for error in self._emulation]) / self.scale**2
        ratio = np.mean(gap**2 / (STATED_SLACK**2 + ndtri(0.995) ** 2 * emulation))
        records = len(self._pairs.records)
        dof = records / variance_of_mean(self.fit.rho**2, len(gap) / records)
        return float(self.fit.weight @ chdtrc(dof, dof * ratio))


def _pooled_dof(first: Array | float, first_dof: float, second: Array | float, second_dof: float) -> Array:
    """Welch and Satterthwaite's degrees of freedom of a sum of two variances."""
    total = np.add(first, second)
    share = np.divide(second, np.where(total > 0, total, 1.0))
    return np.asarray(1 / np.maximum((1 - share) ** 2 / first_dof + share**2 / second_dof, 1e-9))


def _p_value(estimate: float, weight: Array | float, variance: Array | float, dof: Array | float) -> float:
    if not estimate:
        return 1.0
    with np.errstate(divide="ignore"):
        return float(np.sum(weight * 2 * stdtr(dof, -estimate / np.sqrt(variance))))
