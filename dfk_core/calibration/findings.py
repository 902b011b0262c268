"""What the posterior's draws say: intervals, separate modes, and what the data leave open."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from dfk_core.calibration.coordinates import is_discrete
from dfk_core.calibration.problem import Places
from dfk_core.calibration.results import Mode, Parameter
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.kriging.kernels import Array
from dfk_core.words import describe_site, listed

_PRIOR_SD = np.sqrt(1 / 12)
# A parameter is undetermined if its posterior keeps this share of the prior's sd, in the unit cube, and
# weakly determined if it keeps the second.
_UNDETERMINED, _WEAK = 0.75, 0.4
# It is determined only in combination if it keeps this share, and the others explain most of its variance.
_LOOSE, _EXPLAINED = 0.3, 0.8
# A mode holds at least this share of the draws, and between modes the density falls by this factor.
_LEAST_MODE, _VALLEY = 0.02, 12.0


def separate_modes(points: Array, space: FactorSpace) -> list[Places]:
    """The draws (m, p) of each mode, largest first. Modes are split where a parameter's density has a gap."""
    window = max(int(_LEAST_MODE * len(points) / 2), 10)
    continuous = [i for i, factor in enumerate(space.factors) if not is_discrete(factor)]
    pending, modes = [np.arange(len(points))], []
    while pending:
        rows = pending.pop()
        depth, column, edge = max(
            (_deepest_valley(points[rows, i], window, i) for i in continuous), default=(0, 0, 0)
        )
        if depth < _VALLEY:
            modes.append(rows)
        else:
            pending += [rows[points[rows, column] <= edge], rows[points[rows, column] > edge]]
    return sorted(modes, key=len, reverse=True)


def _deepest_valley(values: Array, window: int, column: int) -> tuple[float, int, float]:
    """By what factor the density falls below the lower of the peaks on either side, and where."""
    ordered = np.sort(values)
    if len(ordered) < 6 * window:
        return 0.0, column, 0.0
    widths = ordered[window:] - ordered[:-window]
    peaks = (ordered[2 * window :] - ordered[: -2 * window]) / 2
    left, right = np.minimum.accumulate(peaks), np.minimum.accumulate(peaks[::-1])[::-1]
    # The window at `start` has a whole peak's window before it and after it, which may overlap it by half.
    start = np.arange(3 * window // 2, len(widths) - 3 * window // 2 - 1)
    flanks = np.maximum(left[start - 3 * window // 2], right[start + window // 2])
    depths = widths[start] / (flanks + 1e-300)
    best = start[depths.argmax()]
    inside = ordered[best : best + window + 1]
    return float(depths.max()), column, float(inside[np.diff(inside).argmax()])


def describe_modes(points: Array, modes: list[Places], space: FactorSpace) -> list[Mode]:
    if len(modes) == 1:
        return []
    return [Mode(len(rows) / len(points), _centre(points[rows], space)) for rows in modes]


def describe_parameters(points: Array, modes: list[Places], space: FactorSpace) -> dict[str, Parameter]:
    main = points[modes[0]]
    estimates = _centre(main, space)
    partners = _partners(main)
    parameters = {}
    for i, factor in enumerate(space.factors):
        values = factor.decode(points[:, i])
        kept = main[:, i].std() / _PRIOR_SD
        if is_discrete(factor):
            kept = factor.encode(values).std() / factor.encode(factor.decode(np.linspace(0, 1, 999))).std()
        combined = [space.names[j] for j in partners[i]] if kept > _LOOSE else []
        determined: Any = "in combination" if combined else _how_well(kept)
        if factor.categorical:
            levels = list(factor.levels or ())
            shares = {str(level): float(np.mean(values == level)) for level in levels}
            determined = "yes" if max(shares.values()) > 0.9 else "no"
            parameters[factor.name] = Parameter(
                estimates[factor.name], None, None, None, factor.unit, determined, [], None, levels, shares
            )
            continue
        lower, upper = np.quantile(values, [0.025, 0.975], method="inverted_cdf").tolist()
        parameters[factor.name] = Parameter(
            estimate=estimates[factor.name],
            lower=lower,
            upper=upper,
            sd=float(values.std()),
            unit=factor.unit,
            determined=determined,
            combined_with=combined,
            at_bound=_bound(factor, main[:, i]) if determined in ("yes", "weakly") else None,
            prior=factor.decode(np.linspace(0, 1, 41)).tolist(),
        )
    return parameters


def sentences(parameters: dict[str, Parameter], modes: list[Mode]) -> list[str]:
    found = []
    if modes:
        each = "; ".join(f"{describe_site(mode.estimate, 3)} ({mode.share:.0%})" for mode in modes[:6])
        found.append(
            f"{len(modes)} separate sets of values fit: {each}. The estimates are of the first, "
            "and the intervals span them all."
        )
    if open_ := [name for name, parameter in parameters.items() if parameter.determined == "no"]:
        found.append(f"The data do not determine {listed(open_)}: the posterior is much like the prior.")
    if weak := [name for name, parameter in parameters.items() if parameter.determined == "weakly"]:
        found.append(f"The data determine {listed(weak)} only weakly: much of the prior remains plausible.")
    together: list[set[str]] = []
    for name, parameter in parameters.items():
        if parameter.combined_with:
            members = {name, *parameter.combined_with}
            joined = members.union(*(other for other in together if other & members))
            together = [other for other in together if not other & members] + [joined]
    for members in together:
        names = listed(name for name in parameters if name in members)
        found.append(
            f"The data determine {names} only in combination: a change in one is made up by another."
        )
    for name, parameter in parameters.items():
        if parameter.at_bound:
            found.append(
                f"{name} lies at the {parameter.at_bound} bound of its prior. Widen that if it can be "
                "widened; if not, the parameter may be making up for a fault in the model."
            )
    return found


def _how_well(kept: float) -> str:
    if kept > _UNDETERMINED:
        return "no"
    return "weakly" if kept > _WEAK else "yes"


def _centre(points: Array, space: FactorSpace) -> dict[str, Any]:
    centre = {}
    for i, factor in enumerate(space.factors):
        if factor.categorical:
            values = factor.decode(points[:, i]).tolist()
            centre[factor.name] = max(factor.levels or (), key=values.count)
        else:
            centre[factor.name] = factor.decode([np.median(points[:, i])]).tolist()[0]
    return centre


def _partners(points: Array) -> list[list[int]]:
    """For each parameter whose variance the others explain, those that do most of it."""
    width = points.shape[1]
    scores = ndtri(rankdata(points, axis=0) / (len(points) + 1))
    partners: list[list[int]] = []
    # A sum is a straight ridge in the values, and a product of two is one in their ranks.
    precisions = [np.linalg.inv(_correlations(values) + 1e-6 * np.eye(width)) for values in (points, scores)]
    for i in range(width):
        precision = max(precisions, key=lambda matrix: matrix[i, i])
        weights = np.abs(precision[i]) * (np.arange(width) != i)
        explained = 1 - 1 / precision[i, i] >= _EXPLAINED
        partners.append(np.flatnonzero(weights >= 0.3 * weights.max()).tolist() if explained else [])
    return partners


def _correlations(values: Array) -> Array:
    centred = values - values.mean(axis=0)
    standard = centred / (centred.std(axis=0) + 1e-300)
    return standard.T @ standard / len(values)


def _bound(factor: Factor, unit: Array) -> Literal["lower", "upper"] | None:
    """The end of the range at which the posterior's density is near its highest."""
    near, middle = (0.025, 0.5)
    unbounded = factor.distribution is not None and not np.isfinite(factor.distribution.support()).all()
    ends: tuple[tuple[Literal["lower", "upper"], Array], ...] = (("lower", unit), ("upper", 1 - unit))
    for side, distance in ends:
        edge, median = np.quantile(distance, [near, middle])
        if is_discrete(factor):
            pressed = factor.size > 2 and median * factor.size < 1
        else:
            pressed = median < 0.002 if unbounded else edge < 0.07 * median and median < 0.4
        if pressed:
            return side
    return None
