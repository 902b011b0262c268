"""Summary statistics of one variable, and of several grids node by node."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfk_core.arrays import as_floats
from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array


@dataclass(frozen=True, eq=False)
class Description:
    """Summary statistics of one variable. What is undefined is NaN.

    Attributes
    ----------
    count : int
        The number of values.
    mean, sd, variance, coefficient_of_variation : float
        The variance divides by count - 1.
    skewness, kurtosis : float
        The kurtosis is the excess over a normal distribution's.
    minimum, lower_quartile, median, upper_quartile, maximum : float
    suspect, highly_suspect : ndarray of int
        The positions of values beyond Tukey's inner and outer fences, which lie 1.5 and 3 interquartile
        ranges outside the quartiles.
    """

    count: int
    mean: float
    sd: float
    variance: float
    coefficient_of_variation: float
    skewness: float
    kurtosis: float
    minimum: float
    lower_quartile: float
    median: float
    upper_quartile: float
    maximum: float
    suspect: NDArray[np.intp]
    highly_suspect: NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Combined:
    """Statistics across grids, node by node. A node that is empty in any grid is empty here.

    Attributes
    ----------
    count : int
        The number of grids.
    mean, sum, variance : ndarray
        Each has the grids' shape. The variance divides by count - 1.
    """

    count: int
    mean: Array
    sum: Array
    variance: Array


def describe(values: ArrayLike) -> Description:
    """Statistics of the values that are not NaN.

    Parameters
    ----------
    values : array
        Of any shape.

    Returns
    -------
    Description
    """
    every = as_floats(values).ravel()
    z = every[~np.isnan(every)]
    if not len(z) or np.isinf(z).any():
        raise InputError("There must be at least one value to describe, and none infinite.")
    low, q1, median, q3, high = np.quantile(z, [0, 0.25, 0.5, 0.75, 1]).tolist()
    mean = float(z.mean()) if high > low else low
    variance = float(np.sum((z - mean) ** 2)) / (len(z) - 1) if len(z) > 1 else np.nan
    standard = (z - mean) / z.std() if high > low else np.array(np.nan)
    beyond = np.maximum(q1 - every, every - q3)
    far = beyond > 3 * (q3 - q1)
    return Description(
        count=len(z),
        mean=mean,
        sd=variance**0.5,
        variance=variance,
        coefficient_of_variation=variance**0.5 / mean if low >= 0 and mean else np.nan,
        skewness=float(np.mean(standard**3)),
        kurtosis=float(np.mean(standard**4)) - 3,
        minimum=low,
        lower_quartile=q1,
        median=median,
        upper_quartile=q3,
        maximum=high,
        suspect=np.flatnonzero((beyond > 1.5 * (q3 - q1)) & ~far),
        highly_suspect=np.flatnonzero(far),
    )


def combine(grids: Iterable[ArrayLike]) -> Combined:
    """Mean, sum and variance across grids of one shape, taken one at a time (Welford's update).

    Parameters
    ----------
    grids : iterable of arrays
        Their empty nodes are NaN.

    Returns
    -------
    Combined
    """
    count = 0
    for count, grid in enumerate(grids, 1):
        values = as_floats(grid)
        if count == 1:
            mean, total, squares = np.zeros((3, *values.shape))
        if values.shape != mean.shape:
            raise InputError(f"Grid {count} has shape {values.shape}, but the first has {mean.shape}.")
        step = values - mean
        mean += step / count
        total += values
        squares += step * (values - mean)
    if count < 2:
        raise InputError(f"Combining needs at least two grids, not {count}.")
    return Combined(count, mean, total, squares / (count - 1))


def logs_suit(values: Array) -> bool:
    """Whether the values are positive and skewed, and their logarithms are much less so."""
    skewness = describe(values).skewness
    return bool(values.min() > 0 and skewness > 1 and abs(describe(np.log(values)).skewness) < skewness / 2)
