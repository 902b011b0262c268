"""Deterministic test functions for emulators and designs."""

import math


def borehole(
    well_radius: float = 0.1,
    influence_radius: float = 25050,
    upper_transmissivity: float = 89335,
    upper_head: float = 1050,
    lower_transmissivity: float = 89.55,
    lower_head: float = 760,
    length: float = 1400,
    conductivity: float = 10950,
) -> dict[str, float]:
    """Flow in cubic metres a year (Worley 1987)."""
    log_ratio = math.log(influence_radius / well_radius)
    well = 2 * length * upper_transmissivity / (log_ratio * well_radius**2 * conductivity)
    resistance = log_ratio * (1 + well + upper_transmissivity / lower_transmissivity)
    return {"flow": 2 * math.pi * upper_transmissivity * (upper_head - lower_head) / resistance}


def rastrigin(x1: float = 0.0, x2: float = 0.0, **others: float) -> dict[str, float]:
    """Every factor, whatever its name, is a dimension; one that is left at 0 adds nothing."""
    return {"y": sum(10 + x**2 - 10 * math.cos(2 * math.pi * x) for x in (x1, x2, *others.values()))}
