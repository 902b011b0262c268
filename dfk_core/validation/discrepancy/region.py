"""Name the region where a difference is largest, and the factors that drive it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc

from dfk_core.kriging.kernels import Array
from dfk_core.validation.results import Region
from dfk_core.validation.sites import Sites
from dfk_core.words import name_site, number

Mask = NDArray[np.bool_]
_MOST_DRIVERS = 3


def find_region(sites: Sites, differences: Array, smoothed: Array, scale: Array) -> tuple[Region, Mask]:
    """The region and the sites in it. Differences are compared in multiples of `scale`."""
    scores = smoothed / scale
    worst = int(np.abs(scores).argmax())
    scores = scores * np.sign(scores[worst])
    drivers = find_drivers(sites, differences / scale)
    # The region takes in what is nearer to the typical large difference than to the typical small one.
    sizes = np.maximum(scores, 0)
    large = sizes > sizes.mean()
    gain = sizes - (sizes[large].mean() + sizes[~large].mean()) / 2 if 0 < large.sum() < len(large) else sizes
    everywhere = np.ones(len(sites), dtype=bool)
    chosen = dict.fromkeys(drivers, everywhere)
    # A lenient first pass, since a corner looks mild along each of its factors until the others are cut.
    for target in (sizes - sizes.mean(), gain, gain):
        for name in drivers:
            others = np.all([everywhere, *(mask for other, mask in chosen.items() if other != name)], axis=0)
            chosen[name] = _best_levels(sites.values[name], target, others, worst)
    inside = np.all([everywhere, *chosen.values()], axis=0)
    described = {
        name: _describe(name, sites.values[name], mask) for name, mask in chosen.items() if not mask.all()
    }
    bounds = {name: limits for name, (limits, _) in described.items()}
    phrases = [phrase for _, phrase in described.values()]
    if phrases:
        description = "where " + " and ".join(phrases)
    elif len(sites) == 1 and sites.values:
        description = f"at {name_site(sites.at(0))}"
    elif np.median(scores) < scores[worst] / 3:
        description, inside = f"near {name_site(sites.at(worst))}", np.arange(len(sites)) == worst
        bounds = {name: [v] if isinstance(v, str) else [v, v] for name, v in sites.at(worst).items()}
    else:
        description = "throughout the observed region" if sites.values else "on average"
    size = float(smoothed[inside].mean())
    return Region(description, bounds, size, float(smoothed[worst]), sites.at(worst), drivers), inside


def find_drivers(sites: Sites, values: Array) -> dict[str, float]:
    """Factors whose main effects explain more than chance, by forward selection, with their shares."""
    left = values - values.mean()
    total = left @ left
    if total <= 1e-16 * (values @ values):
        return {}
    blocks = dict(zip(sites.varying, sites.waves, strict=True))
    drivers: dict[str, float] = {}
    dof = len(values) - 1
    while blocks and len(drivers) < _MOST_DRIVERS and left @ left > 0.02 * total:
        trials = []
        for factor, block in blocks.items():
            # A plain trend first, since few sites cannot support more; then curves.
            linear = not sites.space.factors[factor].categorical
            for columns in (block[:, :1], block) if linear else (block,):
                basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
                basis = basis[:, sizes > 1e-8]
                if 0 < (used := basis.shape[1]) < dof:
                    explained = float(np.sum((left @ basis) ** 2))
                    ratio = explained / used / max((left @ left - explained) / (dof - used), 1e-12 * total)
                    trials.append((fdtrc(used, dof - used, ratio), -explained, factor, basis))
        if not trials:
            break
        p_value, explained, factor, basis = min(trials, key=lambda trial: trial[:2])
        if p_value > 0.05 / len(blocks) or -explained < 0.02 * total:
            break
        drivers[sites.space.names[factor]] = float(-explained / total)
        left, dof = left - basis @ (left @ basis), dof - basis.shape[1]
        blocks = {f: block - basis @ (basis.T @ block) for f, block in blocks.items() if f != factor}
    return dict(sorted(drivers.items(), key=lambda item: -item[1]))


def _best_levels(values: NDArray[Any], gain: Array, counted: Mask, worst: int) -> Mask:
    """The categories, or the interval, that hold the worst site and the largest total gain."""
    levels, labels = np.unique(values, return_inverse=True)
    totals, own = np.bincount(labels, gain * counted, len(levels)), labels[worst]
    if values.dtype == object:
        return (totals[labels] > 0) | (labels == own)
    first = int(np.argmax(np.cumsum(totals[: own + 1][::-1])[::-1]))
    last = len(levels) - 1 - int(np.argmax(np.cumsum(totals[own:])[::-1]))
    # Sites that are mild because of another factor should not close an interval that is really open.
    slack = 0.25 * totals[first : last + 1].sum()
    open_below, open_above = -totals[:first].sum(), -totals[last + 1 :].sum()
    if first > 0 and last < len(levels) - 1 and min(open_below, open_above) < slack:
        first, last = (0, last) if open_below < open_above else (first, len(levels) - 1)
    # An end that holds none of the counted sites is open; otherwise the interval stops at one of them.
    held = np.flatnonzero(np.bincount(labels, counted, len(levels)))
    within = held[(held >= first) & (held <= last)]
    first = 0 if within[0] == held[0] else within[0]
    last = len(levels) - 1 if within[-1] == held[-1] else within[-1]
    return (labels >= first) & (labels <= last)


def _describe(name: str, values: NDArray[Any], chosen: Mask) -> tuple[list[Any], str]:
    if values.dtype == object:
        levels = sorted(set(values[chosen]))
        return levels, f"{name} is {' or '.join(levels)}"
    low, high = float(values[chosen].min()), float(values[chosen].max())
    if low == high:
        return [low, high], f"{name} is {number(low)}"
    if low == values.min():
        return [low, high], f"{name} is at most {number(high)}"
    if high == values.max():
        return [low, high], f"{name} is at least {number(low)}"
    return [low, high], f"{name} is between {number(low)} and {number(high)}"
