"""The solver's error, from one case solved on several grids: Richardson extrapolation and Roache's GCI.

The procedure is that of Celik et al. (2008), and the standard uncertainty that of ASME V&V 20. Grid 1 is
the finest. A time step counts as a cell size.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from dfk_core.arrays import as_floats
from dfk_core.errors import InputError
from dfk_core.notebook import summary_html
from dfk_core.plain import plain
from dfk_core.validation.metrics import Array
from dfk_core.words import amount, number

# Roache's factors of safety, for an order that was observed on three grids and for one that was assumed.
SAFETY_OBSERVED = 1.25
SAFETY_ASSUMED = 3.0
# V&V 20 divides the GCI by this to get a standard deviation.
COVERAGE_FACTOR = 1.15
# Celik et al. ask for refinement by at least this ratio, so that other errors do not mask the grid's.
LEAST_RATIO = 1.3
# Common schemes are of order 1 to 4. An order well outside that suggests grids that are too coarse.
USUAL_ORDERS = (0.5, 4.5)
# Orders from neighbouring triplets of grids that differ by more than this share are warned of.
ORDER_DRIFT = 0.25
_ORDER_BRACKET = (1e-6, 1e3)

Behaviour = Literal["monotone", "oscillating", "diverging", "unchanging", "undetermined", "assumed"]


@dataclass(frozen=True)
class GridSolution:
    """One grid's cell size and value, and the sd of the solver's error in that value."""

    size: float
    value: float
    numerical_sd: float | None


@dataclass(frozen=True)
class Convergence:
    """The result of a grid convergence study. What the grids do not determine is None.

    Attributes
    ----------
    behaviour : str
        "monotone" or "oscillating" convergence, "diverging", "unchanging" (the same value on every grid),
        "undetermined" (two of the three finest agree exactly), or "assumed" (two grids and a formal order).
    order : float or None
        The observed order of convergence, or with two grids the formal one.
    extrapolated : float or None
        The estimate of the value at a cell size of zero.
    gci : float or None
        The finest grid's convergence index, as a fraction of its value: 0.02 is 2%.
    numerical_sd : float or None
        The sd of the solver's error on the finest grid, in the response's units.
    grids : list of GridSolution
        All grids, finest first.
    warnings : list of str
        Reasons to doubt the estimate.
    """

    behaviour: Behaviour
    order: float | None
    extrapolated: float | None
    gci: float | None
    numerical_sd: float | None
    grids: list[GridSolution]
    warnings: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """The same fields, as plain JSON values."""
        result: dict[str, Any] = plain(self)
        return result

    def summary(self) -> str:
        """A few lines in plain words. The warnings are not among them."""
        lines = [_HEADLINES[self.behaviour].format(order=amount(self.order or 0))]
        if self.extrapolated is None or self.numerical_sd is None:
            return lines[0]
        lines.append(f"  Value on the finest grid: {number(self.grids[0].value, 6)}")
        lines.append(f"  Extrapolated value: {number(self.extrapolated, 6)}")
        if self.gci is not None:
            lines.append(f"  Grid convergence index (GCI): {amount(100 * self.gci)}%")
        lines.append(f"  Numerical sd: {self.numerical_sd:.3g}")
        lines += [
            f"  Numerical sd at cell size {grid.size:.4g}: {grid.numerical_sd:.3g}" for grid in self.grids[1:]
        ]
        lines.append(f"To validate runs on the finest grid, give --numerical-sd {self.numerical_sd:.3g}.")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return summary_html("\n".join([self.summary(), *self.warnings]))


_HEADLINES = {
    "monotone": "The solution converges, with an observed order of {order}.",
    "oscillating": "The solution converges with oscillation, with an apparent order of {order}.",
    "assumed": "Two grids cannot show convergence. These figures assume the formal order, {order}.",
    "unchanging": "The value is the same on every grid.",
    "diverging": "The solution does not converge: its changes do not shrink as the grid is refined. "
    "No error can be estimated. Add a finer grid, and check that each run's iterations converged.",
    "undetermined": "Two of the three finest grids give exactly the same value, so no order can be found. "
    "Write the values with more digits, or add a grid.",
}


def cell_sizes(cells: ArrayLike, dimensions: int) -> Array:
    """The representative cell size of grids with these numbers of `cells`, on a domain of unit size."""
    counts = np.asarray(cells, dtype=float)
    if dimensions not in (1, 2, 3):
        raise InputError(f"A grid has 1, 2 or 3 dimensions, not {dimensions}.")
    if not (counts > 0).all():
        raise InputError(f"A grid cannot have {counts.min():g} cells.")
    return counts ** (-1 / dimensions)


def grid_convergence(sizes: ArrayLike, values: ArrayLike, formal_order: float | None = None) -> Convergence:
    """Estimate the discretisation error of one case from its three finest grids.

    Parameters
    ----------
    sizes : array_like of shape (n,)
        Each grid's cell size or time step, in any order. Only their ratios matter.
    values : array_like of shape (n,)
        The response on each grid.
    formal_order : float, optional
        The scheme's order in theory. A higher observed order is not credited in the error, and two
        grids are enough with it.

    Returns
    -------
    Convergence

    Examples
    --------
    >>> round(grid_convergence([1, 2, 4], [10.1, 10.4, 11.6]).extrapolated, 6)
    10.0
    """
    sizes, values = _checked(sizes, values, formal_order)
    unestimated = [GridSolution(size, value, None) for size, value in zip(sizes, values, strict=True)]
    if not np.ptp(values):
        warning = "Check that the grid really changed, and that the values have enough digits."
        grids = [GridSolution(grid.size, grid.value, 0.0) for grid in unestimated]
        return Convergence("unchanging", None, grids[0].value, 0.0, 0.0, grids, [warning])
    behaviour: Behaviour = "assumed"
    order = formal_order
    if len(sizes) > 2:
        behaviour, order = _observed_order(sizes, values)
    if order is None:
        return Convergence(behaviour, None, None, None, None, unestimated)

    ratio = sizes[1] / sizes[0]
    change = values[0] - values[1]
    extrapolated = values[0] + change / (ratio**order - 1)
    credited_order = min(order, formal_order or order)
    safety = SAFETY_ASSUMED if behaviour == "assumed" else SAFETY_OBSERVED
    finest_error = abs(change) / (ratio**credited_order - 1)
    errors = np.maximum(np.abs(values - extrapolated), finest_error)
    sds = (safety * errors / COVERAGE_FACTOR).tolist()
    return Convergence(
        behaviour=behaviour,
        order=order,
        extrapolated=float(extrapolated),
        gci=float(safety * finest_error / abs(values[0])) if values[0] else None,
        numerical_sd=sds[0],
        grids=[GridSolution(grid.size, grid.value, sd) for grid, sd in zip(unestimated, sds, strict=True)],
        warnings=_doubts(sizes, values, behaviour, order, formal_order),
    )


def _checked(sizes: ArrayLike, values: ArrayLike, formal_order: float | None) -> tuple[Array, Array]:
    """The grids, finest first."""
    sizes, values = as_floats(sizes), as_floats(values)
    if sizes.ndim != 1 or sizes.shape != values.shape or not np.isfinite([sizes, values]).all():
        raise InputError("A convergence study needs one finite cell size and one value for each grid.")
    if formal_order is not None and not 0 < formal_order <= 20:
        raise InputError(f"The formal order is {formal_order:g}. Give the scheme's order, such as 2.")
    if len(sizes) < (3 if formal_order is None else 2):
        raise InputError(
            f"A convergence study needs three grids, or two and the formal order, but has {len(sizes)}."
        )
    if sizes.min() <= 0:
        raise InputError(f"A cell size must be positive, so it cannot be {sizes.min():g}.")
    if len(np.unique(sizes)) < len(sizes):
        raise InputError(
            "Two runs have the same grid. A convergence study is one case solved once on each grid: keep "
            "the rows of one case."
        )
    finest_first = np.argsort(sizes)
    return sizes[finest_first], values[finest_first]


def _observed_order(sizes: Array, values: Array) -> tuple[Behaviour, float | None]:
    """Solve Celik's equation on the first three grids, without the absolute value that hides divergence."""
    fine_change, coarse_change = np.diff(values[:3])
    if not fine_change or not coarse_change:
        return "undetermined", None
    log_fine, log_coarse = np.diff(np.log(sizes[:3]))
    sign = np.sign(coarse_change / fine_change)

    def excess(order: float) -> float:
        """ln of the ratio of the changes that this order implies, less ln of the ratio that was seen."""
        coarse = math.log1p(-sign * math.exp(-order * log_coarse))
        fine = math.log1p(-sign * math.exp(-order * log_fine))
        return order * log_coarse + coarse - fine - math.log(abs(coarse_change / fine_change))

    low, high = _ORDER_BRACKET
    if excess(low) >= 0:
        return "diverging", None
    if excess(high) <= 0:
        return "undetermined", None
    return "monotone" if sign > 0 else "oscillating", float(brentq(excess, low, high))


def _doubts(
    sizes: Array, values: Array, behaviour: Behaviour, order: float, formal: float | None
) -> list[str]:
    doubts = []
    if (least := float(np.min(sizes[1:3] / sizes[:-1][:2]))) < LEAST_RATIO:
        doubts.append(
            f"One grid is only {least:.3g} times finer than the next. Below {LEAST_RATIO}, other errors can "
            "mask that of the grid."
        )
    if behaviour == "oscillating":
        doubts.append(
            "The values oscillate, so the extrapolation is doubtful. A more cautious bound on the error is "
            f"half their range on the three finest grids, {np.ptp(values[:3]) / 2:.3g}."
        )
    if formal is not None and order > formal:
        doubts.append(
            f"The observed order is above the formal one, so the error is reckoned with {formal:g}."
        )
    elif formal is None and order > USUAL_ORDERS[1]:
        doubts.append(
            f"An order of {order:.3g} is unusually high, and makes the error look small. Give the scheme's "
            "formal order."
        )
    if order < USUAL_ORDERS[0]:
        doubts.append(f"An order of {order:.3g} is unusually low. The grids may all be too coarse.")
    if len(sizes) > 3:
        coarser = _observed_order(sizes[1:], values[1:])[1]
        if coarser is None or abs(coarser - order) > ORDER_DRIFT * order:
            found = "no order" if coarser is None else f"an order of {coarser:.3g}"
            doubts.append(
                f"Grids 2 to 4 give {found}, so the order has not settled. A finer grid would tell."
            )
    return doubts
