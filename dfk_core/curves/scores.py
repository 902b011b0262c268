"""One number for each run's curve, for the methods that choose the next runs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dfk_core.curves.curve import Array, Curve, positions

_POSITIONS = 256


def mean_level(curve: Curve) -> float:
    """The curve's average along its index."""
    places = positions(curve.index)
    span = np.ptp(places)
    areas = np.diff(places) * (curve.values[1:] + curve.values[:-1]) / 2
    return float(areas.sum() / span if span else curve.values.mean())


def leading_scores(curves: Sequence[Curve]) -> Array:
    """Each curve's score on the first principal component, in the response's units.

    A curve that ends early counts as staying at its last value.
    """
    places = [positions(curve.index) for curve in curves]
    grid = np.linspace(min(run[0] for run in places), max(run[-1] for run in places), _POSITIONS)
    rows = np.array([np.interp(grid, run, curve.values) for run, curve in zip(places, curves, strict=True)])
    rows -= rows.mean(axis=0)
    return rows @ np.linalg.svd(rows, full_matrices=False)[2][0] / np.sqrt(_POSITIONS)
