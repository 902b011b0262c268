"""The measures of agreement that each field uses, from paired observed and simulated values.

Relative metrics are fractions: an NMBE of -4% is -0.04. A metric that the values leave undefined, such as
the NSE of a constant record, is NaN, and None once it is in a result.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfk_core.arrays import as_floats
from dfk_core.errors import InputError
from dfk_core.words import number

Array = NDArray[np.float64]


def rmse(observed: Array, simulated: Array) -> float:
    """The root mean square error."""
    return math.sqrt(np.mean((observed - simulated) ** 2))


def mae(observed: Array, simulated: Array) -> float:
    """The mean absolute error."""
    return float(np.mean(np.abs(observed - simulated)))


def max_error(observed: Array, simulated: Array) -> float:
    """The largest absolute error."""
    return float(np.max(np.abs(observed - simulated)))


def nse(observed: Array, simulated: Array) -> float:
    """The Nash-Sutcliffe efficiency: 1 is a perfect fit, and 0 is no better than the observed mean."""
    return 1 - _ratio(np.mean((observed - simulated) ** 2), _sd(observed) ** 2)


def kge(observed: Array, simulated: Array) -> float:
    """The Kling-Gupta efficiency (Gupta et al. 2009). A flat simulation counts as uncorrelated."""
    observed_sd = _sd(observed)
    simulated_sd = _sd(simulated)
    covariance = np.mean((observed - observed.mean()) * (simulated - simulated.mean()))
    correlation = _ratio(covariance, observed_sd * simulated_sd) if simulated_sd else 0.0
    sd_ratio = _ratio(simulated_sd, observed_sd)
    mean_ratio = _ratio(simulated.mean(), observed.mean())
    return 1 - math.hypot(correlation - 1, sd_ratio - 1, mean_ratio - 1)


def nmbe(observed: Array, simulated: Array) -> float:
    """ASHRAE Guideline 14's normalised mean bias error. It is negative when the model is too high."""
    return _ratio(np.sum(observed - simulated), (len(observed) - 1) * abs(observed.mean()))


def cv_rmse(observed: Array, simulated: Array) -> float:
    """ASHRAE Guideline 14's coefficient of variation of the root mean square error."""
    mean_square = _ratio(np.sum((observed - simulated) ** 2), len(observed) - 1)
    return _ratio(math.sqrt(mean_square), abs(observed.mean()))


def bias_factor(observed: Array, simulated: Array, relative_sd: float = 0.0) -> float:
    """The factor by which the model overpredicts, as fire models are judged (McGrattan and Toman 2011).

    `relative_sd` is the measurements' sd as a fraction of their value. All values must be positive.
    """
    if len(observed) < 2 or min(observed.min(), simulated.min()) <= 0:
        return math.nan
    log_ratios = np.log(simulated / observed)
    variance = log_ratios.var(ddof=1)
    # The model is not credited with less scatter than the measurements have.
    experimental = min(relative_sd**2, variance / 2)
    modelled = variance - experimental
    with np.errstate(over="ignore"):
        return float(np.exp(log_ratios.mean() + modelled / 2 - experimental / 2))


def peak_error(observed: Array, simulated: Array) -> float:
    """How much higher the simulated maximum is than the observed one, as a fraction of the latter."""
    return _ratio(simulated.max() - observed.max(), abs(observed.max()))


def sprague_geers_magnitude(observed: Array, simulated: Array) -> float:
    """Sprague and Geers's error in magnitude, M, which a shift in time does not change."""
    return math.sqrt(_ratio(simulated @ simulated, observed @ observed)) - 1


def sprague_geers_phase(observed: Array, simulated: Array) -> float:
    """Sprague and Geers's error in phase, P, which a change of scale does not change."""
    cosine = _ratio(simulated @ observed, math.sqrt(simulated @ simulated) * math.sqrt(observed @ observed))
    return math.acos(np.clip(cosine, -1, 1)) / math.pi


def sprague_geers(observed: Array, simulated: Array) -> float:
    """Sprague and Geers's comprehensive error, C, which joins magnitude and phase."""
    return math.hypot(sprague_geers_magnitude(observed, simulated), sprague_geers_phase(observed, simulated))


@dataclass(frozen=True)
class Metric:
    """What results, criteria and reports need to know of one metric.

    Parameters
    ----------
    label : str
        Its name in a sentence.
    function : callable or None
        Takes the observed and simulated values. None if it needs more than those, as the tube does.
    best : float
        Its value for a perfect model.
    scale : {"response", "percent", "plain"}
        Whether it is in the response's units, is quoted as a percentage, or is a plain number.
    signed : bool
        Whether it can miss `best` on either side.
    for_curves : bool
        Whether it is reported only for curves.
    """

    label: str
    function: Callable[[Array, Array], float] | None
    best: float
    scale: Literal["response", "percent", "plain"]
    signed: bool = False
    for_curves: bool = False

    def format(self, value: float, digits: int = 3) -> str:
        """The value as its field writes it."""
        if self.scale == "percent":
            return number(float(f"{100 * value:.{digits}g}")) + "%"
        return number(float(f"{value:.{digits}g}"))


METRICS = {
    "rmse": Metric("RMSE", rmse, 0, "response"),
    "mae": Metric("mean absolute error", mae, 0, "response"),
    "max_error": Metric("largest error", max_error, 0, "response"),
    "nse": Metric("NSE", nse, 1, "plain"),
    "kge": Metric("KGE", kge, 1, "plain"),
    "nmbe": Metric("NMBE", nmbe, 0, "percent", signed=True),
    "cv_rmse": Metric("CV(RMSE)", cv_rmse, 0, "percent"),
    "bias_factor": Metric("bias factor", bias_factor, 1, "plain", signed=True),
    "peak_error": Metric("peak error", peak_error, 0, "percent", signed=True, for_curves=True),
    "sprague_geers": Metric("Sprague-Geers error", sprague_geers, 0, "percent", for_curves=True),
    "sprague_geers_magnitude": Metric(
        "Sprague-Geers magnitude error", sprague_geers_magnitude, 0, "percent", signed=True, for_curves=True
    ),
    "sprague_geers_phase": Metric(
        "Sprague-Geers phase error", sprague_geers_phase, 0, "percent", for_curves=True
    ),
    "tube": Metric("share inside the tube", None, 1, "percent", for_curves=True),
}


def compute_metrics(
    observed: ArrayLike, simulated: ArrayLike, *, curve: bool = False, noise_sd: ArrayLike | None = None
) -> dict[str, float | None]:
    """Every metric of the pairs, by the name that results and criteria use.

    Parameters
    ----------
    observed, simulated : array_like of shape (n,)
        The measurements, and the model's value at each. Pairs with a NaN or a masked value are left out.
    curve : bool
        Whether to add the metrics of curves: the peak error and Sprague and Geers's.
    noise_sd : float or array_like of shape (n,), optional
        The stated sd of a measurement, in the response's units. Only the bias factor uses it.

    Returns
    -------
    dict
        A float for each metric, or None where these values leave it undefined.

    Examples
    --------
    >>> compute_metrics([10, 20, 30], [11, 19, 31])["rmse"]
    1.0
    """
    observed, simulated, kept = complete_pairs(observed, simulated)
    functions = {
        name: metric.function
        for name, metric in METRICS.items()
        if metric.function is not None and (curve or not metric.for_curves)
    }
    if not len(observed):
        return dict.fromkeys(functions)
    values = {name: function(observed, simulated) for name, function in functions.items()}
    if noise_sd is not None and observed.min() > 0:
        sd = np.broadcast_to(np.asarray(noise_sd, dtype=float), kept.shape)[kept]
        values["bias_factor"] = bias_factor(observed, simulated, math.sqrt(np.mean((sd / observed) ** 2)))
    return {name: float(value) if math.isfinite(value) else None for name, value in values.items()}


def complete_pairs(observed: ArrayLike, simulated: ArrayLike) -> tuple[Array, Array, NDArray[np.bool_]]:
    """The pairs in which both values are finite, and a mask of which they are."""
    first = as_floats(observed)
    second = as_floats(simulated)
    if first.ndim != 1 or first.shape != second.shape:
        raise InputError(
            f"Metrics need one simulated value for each observed one, not {second.shape} for {first.shape}."
        )
    kept = np.isfinite(first) & np.isfinite(second)
    return first[kept], second[kept], kept


def _sd(values: Array) -> float:
    # Rounding in the mean would give a constant a tiny sd, and so an enormous ratio.
    return float(values.std()) if np.ptp(values) else 0.0


def _ratio(numerator: SupportsFloat, denominator: SupportsFloat) -> float:
    return float(numerator) / float(denominator) if denominator else math.nan
