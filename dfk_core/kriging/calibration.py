"""Scaling the kriging variance so that 95% intervals cover 95% of the errors at new points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dfk_core.kriging.kernels import Array


@dataclass(frozen=True)
class Calibration:
    """`variance` multiplies the kriging variance. It includes the `allowance` for fitted parameters."""

    variance: float
    allowance: float


def calibrate(
    errors: Array, variances: Array, noise: Array, fitted_variance: float, parameters: float, runs: float
) -> Calibration:
    """From leave-one-out errors, with their variances and noise in units of the process variance."""
    signal = np.maximum(variances - noise, 1e-6 * variances)
    share = float(np.mean(signal / variances))
    # The scale that covers 95% of the errors is right for heavy tails; the one that fits their mean
    # square is steadier. Errors that are mostly noise say little about either.
    by_quantile = np.quantile(((errors / 1.96) ** 2 - fitted_variance * noise) / signal, 0.95)
    by_squares = (np.mean(errors**2 / variances) - fitted_variance * (1.0 - share)) / share
    scale = (max(float(by_quantile), 0.0) + max(float(by_squares), 0.0)) / 2.0
    variance = share**2 * scale + (1.0 - share**2) * fitted_variance
    # Leave-one-out errors flatter the model, since its parameters and structure were chosen on the same
    # points. These constants were tuned on 23 test functions, with other seeds than the benchmark's.
    optimism = (1.5 + 1.75 * share) * parameters / len(errors) + 5.0 / runs + (15.0 / runs) ** 2
    allowance = min(1.05 + optimism, 5.0) ** 2
    return Calibration(variance * allowance, allowance)
