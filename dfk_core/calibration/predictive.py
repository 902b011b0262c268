"""Draws of the calibrated model and of its discrepancy, at a response's rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from dfk_core.calibration.emulator import ResponseEmulator
from dfk_core.calibration.likelihood import ResponseLikelihood
from dfk_core.kriging.kernels import Array


@dataclass(frozen=True)
class Predictive:
    """For m draws of the parameters and n rows.

    Attributes
    ----------
    discrepancy : (m, n) array
    corrected : (m, n) array
        The model plus its discrepancy: the system's response, without measurement noise.
    noise_sd : (n,) array
        The sd of one measurement about the system's response.
    discrepancy_sd : float
    """

    discrepancy: Array
    corrected: Array
    noise_sd: Array
    discrepancy_sd: float


def model_draws(emulator: ResponseEmulator, unit: Array, rng: np.random.Generator) -> Array:
    """The simulator's mean response (m, n) at draws (m, p) of the parameters, with the emulator's error."""
    scores, scale = emulator.scores_and_scale(unit)
    root = emulator.error_root(unit[:8])
    errors = np.sqrt(scale)[:, None] * rng.standard_normal((len(unit), root.shape[1]))
    return emulator.offset + scores @ emulator.basis.T + errors @ root.T


def predictive(likelihood: ResponseLikelihood, unit: Array, rng: np.random.Generator) -> Predictive:
    """Draw the errors' unknowns, and then all shared errors, given each draw (m, p) of the parameters."""
    emulator = likelihood.emulator
    scores, scale = emulator.scores_and_scale(unit)
    model = emulator.offset + scores @ emulator.basis.T
    log_weights, misfits = likelihood.by_term(scores, scale)
    term_of = np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=0)
    factors = likelihood.scale_draws(misfits[term_of, np.arange(len(unit))], rng)
    residuals = np.nan_to_num(likelihood.rows.values - model)
    discrepancy, emulation = np.zeros((2, *model.shape))
    noise_sd, sizes = np.zeros(model.shape[1]), np.zeros(len(unit))
    for number, term in enumerate(likelihood.terms):
        these = np.flatnonzero(term_of == number)
        if not len(these):
            continue
        errors = term.errors
        emulator_root = likelihood.error_root * np.sqrt(scale[these].mean() / term.size)
        columns = np.hstack([errors.shared, emulator_root])
        whitened = errors.whiten(columns)
        root = np.linalg.qr(np.vstack([whitened, np.eye(columns.shape[1])]), mode="r")
        mean = solve_triangular(root, whitened.T @ errors.whiten(residuals[these].T), trans="T")
        amounts = solve_triangular(root, mean + factors[these] * rng.standard_normal(mean.shape))
        end = errors.shared.shape[1]
        start = end - errors.modes
        discrepancy[these] = (columns[:, start:end] @ amounts[start:end]).T
        if errors.modes:
            # Away from the knots, the modes lack some of the discrepancy's variance.
            rest = errors.discrepancy_sd**2 - np.sum(columns[:, start:end] ** 2, axis=1)
            normal = rng.standard_normal((len(these), len(rest)))
            discrepancy[these] += factors[these, None] * np.sqrt(np.maximum(rest, 0)) * normal
        emulation[these] = (emulator_root @ amounts[end:]).T
        noise_sd += errors.sd * factors[these].sum() / len(unit)
        sizes[these] = errors.discrepancy_sd * factors[these]
    return Predictive(discrepancy, model + emulation + discrepancy, noise_sd, float(np.median(sizes)))
