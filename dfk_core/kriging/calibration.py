"""Scaling the kriging variance so that 95% intervals cover 95% of the leave-one-out errors."""

from __future__ import annotations

import numpy as np

from dfk_core.kriging.kernels import Array


def calibrate(errors: Array, variances: Array, noise: Array, leverages: Array, variance: float) -> float:
    errors = errors / (1.0 - np.minimum(leverages, 0.7))
    signal = np.maximum(variances - noise, 1e-6 * variances)
    needed = ((errors / 1.96) ** 2 - variance * noise) / signal
    trust = float(np.mean(signal / variances)) ** 2
    scale = max(float(np.quantile(needed, 0.95)), 0.0)
    return trust * scale + (1 - trust) * variance
