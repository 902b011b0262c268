"""Cross-validation in which the parameters are estimated again without the points that are predicted.

Leave-one-out errors in closed form keep the parameters that were fitted to all the points. With few points
for each parameter they can be several times too small.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dfk_core.kriging.estimation import Settings, restated
from dfk_core.kriging.fitted import Fitted
from dfk_core.kriging.kernels import Array
from dfk_core.kriging.likelihood import Fit, attempt
from dfk_core.kriging.newton import optimise

_FOLDS, _NEWTON_STEPS = 5, 8
# With more points than this, leaving some out barely moves the parameters.
_MOST_REFITTED = 200
# Refits start from the whole sample's optimum, and so keep its kernel and its basin. The final prediction
# error's factor, exp(2 k / n) for k parameters (Akaike 1970), stands for what they still owe to it.
_PENALTY = 2.0


def cross_validate(fitted: Fitted, settings: Settings) -> tuple[Fitted, float]:
    """The model with its `optimism` measured, and the error that it may be expected to make."""
    n = len(fitted.sample)
    penalty = float(np.exp(_PENALTY * fitted.parameters.effective / n))
    whole = (
        restated(fitted.sample, settings, fitted.parameters, fitted.shapes) if n <= _MOST_REFITTED else None
    )
    if whole is None:
        return fitted, penalty * fitted.leave_one_out().rmse

    errors, scores = _left_out(whole, whole.variance)
    own_score = float(np.abs(scores).mean())
    fold_of = np.random.default_rng(settings.seed).permutation(n) % _FOLDS
    for fold in range(_FOLDS):
        held = fold_of == fold
        if start := attempt(whole.problem.take(np.flatnonzero(~held)), whole.theta):
            refit = optimise(start, _NEWTON_STEPS)
            if judged := attempt(whole.problem, refit.theta):
                errors[held], scores[held] = (values[held] for values in _left_out(judged, refit.variance))
    optimism = float(np.abs(scores).mean()) / own_score if own_score else 1.0
    return replace(fitted, optimism=optimism).checked(), penalty * float(np.sqrt(np.mean(errors**2)))


def _left_out(fit: Fit, variance: float) -> tuple[Array, Array]:
    """Leave-one-out errors in the response's units, and in standard deviations."""
    errors, variances = fit.left_out
    missed = fit.problem.sample.means - fit.transform.inverse(fit.values - errors)
    return missed, errors / np.sqrt(variance * variances)
