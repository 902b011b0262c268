"""`CurveKriging`: the emulator of a response that is a curve."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfk_core.curves.aligned import Settings
from dfk_core.curves.curve import DATES, ROUNDING, Array, Curve, Index, as_index, positions, stamp_text
from dfk_core.curves.ensemble import CrossValidation, Ensemble, root_mean_square
from dfk_core.curves.family import Family, evenly
from dfk_core.curves.pointwise import Prediction
from dfk_core.errors import InputError, suggest
from dfk_core.kriging.data import as_points, distinct_rows
from dfk_core.kriging.interval_scale import grid_factors
from dfk_core.kriging.model import Kriging, one_thread
from dfk_core.kriging.modelfile import State, read_model, write_model

MOST_POINTS = 2048
"""Of more distinct points than this, an even sample is used."""

_NOISE = {"auto": None, "none": False, "constant": True}
# `refit` chooses the alignments and kernels again once the points have grown by this factor.
_ESTIMATE_AT = 1.5
# Predictions are made for so many points times positions at once, which takes about 100 MB.
_CELLS_AT_ONCE = 500_000
_RIMSE_POINTS = 256
_RIMSE_POSITIONS = 128


class CurveKriging:
    """A Gaussian-process emulator (surrogate model) of a response that is a curve, such as a history.

    The runs are lined up in time and size where that helps, as it does for a peak that moves or a period
    that changes. They are then kriged at each position along the index.

    Parameters
    ----------
    noise : {"auto", "none", "constant"}
        Whether the runs are noisy. "auto" decides from the data.
    categorical : sequence of int
        The columns of X whose numbers are mere labels.
    seed : int
        Fixes the fit's random choices.

    Examples
    --------
    >>> time = np.linspace(0, 5, 101)
    >>> rates = np.linspace(0.5, 2, 12)
    >>> model = CurveKriging().fit(rates, [Curve(time, np.exp(-rate * time)) for rate in rates])
    >>> model.predict([1.0], [1.0, 2.0, 6.0]).round(3)
    array([[0.368, 0.135,   nan]])
    """

    kind = "curve"

    def __init__(self, *, noise: str = "auto", categorical: Sequence[int] = (), seed: int = 0) -> None:
        if noise not in _NOISE:
            raise InputError(f"The emulator has no noise '{noise}'. {suggest(noise, _NOISE)}")
        self.noise = noise
        self.categorical = categorical
        self.seed = seed
        self._ensemble: Ensemble | None = None
        self._span: Index = np.zeros(2)
        self._ends: Kriging | None = None
        self._runs = 0
        self._estimated_at = 0

    def fit(self, X: ArrayLike, curves: Sequence[Curve]) -> Self:
        """Fit to runs.

        Parameters
        ----------
        X : array_like, shape (n, d)
            The factors' values. Repeated rows are replicates.
        curves : sequence of Curve, length n
            Their stamps may differ, be uneven, repeat at an event, or end early.

        Returns
        -------
        CurveKriging
            This model.
        """
        self._ensemble = None
        return self.refit(X, curves)

    def refit(self, X: ArrayLike, curves: Sequence[Curve]) -> Self:
        """Fit to all the runs so far. It is quicker than `fit`, as it keeps earlier choices for a while.

        Parameters
        ----------
        X, curves
            As for `fit`, with the earlier runs included.

        Returns
        -------
        CurveKriging
            This model.
        """
        points = as_points(X)
        curves = list(curves)
        _check_runs(points, curves)
        self._runs = len(curves)
        self._span = np.array([min(c.index[0] for c in curves), max(c.index[-1] for c in curves)])
        family = self._fold(points, curves)
        noisy = True if family.noise_variance.any() and self.noise == "auto" else _NOISE[self.noise]
        settings = Settings(self.categorical, noisy, self.seed)
        with one_thread():
            if self._ensemble and self._estimated_at <= len(family) < _ESTIMATE_AT * self._estimated_at:
                members = [member.updated(family, settings) for member in self._ensemble.members]
                self._ensemble = Ensemble.blending(family, members)
            else:
                self._ensemble = None  # Frees its memory first.
                self._ensemble = Ensemble.afresh(family, settings)
                self._estimated_at = len(family)
        ends = np.array([stamps[-1] for stamps, _ in family.curves()])
        self._ends = None
        if np.ptp(ends) > 0.01:
            self._ends = settings.kriging().fit(family.points, ends)
        return self

    @overload
    def predict(self, X: ArrayLike, index: ArrayLike, return_std: Literal[False] = False) -> Array: ...
    @overload
    def predict(self, X: ArrayLike, index: ArrayLike, return_std: Literal[True]) -> tuple[Array, Array]: ...
    def predict(
        self, X: ArrayLike, index: ArrayLike, return_std: bool = False
    ) -> Array | tuple[Array, Array]:
        """Predict the mean curve.

        Parameters
        ----------
        X : array_like, shape (m, d)
        index : array_like, shape (k,)
            Numbers or dates, as the runs had.
        return_std : bool
            Whether to return the sd of the mean's error too. It does not include the runs' noise.

        Returns
        -------
        mean, sd : ndarray, shape (m, k)
            NaN outside `span`.
        """
        found = self._predict(X, self._positions(index))
        return (found.mean, np.sqrt(found.variance)) if return_std else found.mean

    def noise_sd(self, X: ArrayLike, index: ArrayLike) -> Array:
        """The sd of a single run about the mean curve.

        Parameters
        ----------
        X : array_like, shape (m, d)
        index : array_like, shape (k,)

        Returns
        -------
        ndarray, shape (m, k)
        """
        places = self._positions(index)
        variance = self._predict(X, places).noise
        if (family := self.ensemble.family).noise_variance.any():
            variance = np.where(np.isnan(variance), np.nan, family.noise_at(places))
        return np.sqrt(variance)

    def error_modes(self, X: ArrayLike, index: ArrayLike) -> tuple[Array, Array]:
        """How a prediction's errors go together along the index.

        Parameters
        ----------
        X : array_like, shape (m, d)
        index : array_like, shape (k,)

        Returns
        -------
        modes : ndarray, shape (m, r, k)
        rest : ndarray, shape (m, k)
            The error is the sum of the modes, each times a standard normal, and of independent errors
            with the sd `rest`.
        """
        sd = self.predict(X, index, return_std=True)[1]
        patterns = self.ensemble.error_modes(self._positions(index))
        return sd[:, None] * patterns, sd * np.sqrt(np.maximum(1 - (patterns**2).sum(axis=0), 0.0))

    def covers(self, index: ArrayLike) -> NDArray[np.bool_]:
        """Whether each stamp lies within `span`.

        Parameters
        ----------
        index : array_like, shape (k,)

        Returns
        -------
        ndarray of bool, shape (k,)
        """
        return self._inside(self._positions(index))

    def ends(self, X: ArrayLike) -> Index:
        """Where a run at each point is expected to end. It varies only if the runs' ends did.

        Parameters
        ----------
        X : array_like, shape (m, d)

        Returns
        -------
        ndarray, shape (m,)
            Numbers or dates.
        """
        return self.stamps(self._end_positions(self._points(X)))

    def rimse(self, points: ArrayLike) -> float:
        """The root of the mean predicted squared error, over `points` and along each one's curve.

        Parameters
        ----------
        points : array_like, shape (m, d)
            A space-filling sample of the factors. The first 256 are used.

        Returns
        -------
        float
            In the response's units.
        """
        sample = self._points(points)[:_RIMSE_POINTS]
        places = self.ensemble.checked.positions
        places = places[evenly(len(places), _RIMSE_POSITIONS)]
        sd = np.sqrt(self._predict(sample, places).variance)
        sd[places > self._end_positions(sample)[:, None] + ROUNDING] = np.nan
        return root_mean_square(sd, places)

    def leave_one_out(self) -> CrossValidation:
        """The errors of each point's curve when it is estimated from the others. `rmse` sums them up."""
        return self.ensemble.checked

    @property
    def span(self) -> Index:
        """The first and the last stamp of the runs."""
        _ = self.ensemble
        return self._span.copy()

    @property
    def index(self) -> Index:
        """The distinct stamps at which the runs are held."""
        return self.stamps(np.unique(self.ensemble.family.grid))

    def even_index(self, count: int, reach: float = 0.0) -> Index:
        """Evenly spaced stamps.

        Parameters
        ----------
        count : int
            How many stamps to give.
        reach : float
            They span the stretch that at least this share of the runs cover.

        Returns
        -------
        ndarray, shape (count,)
            Numbers or dates.
        """
        family = self.ensemble.family
        covering = np.isfinite(family.values).mean(axis=0)
        start, end = family.grid[covering >= min(reach, covering.max())][[0, -1]]
        return self.stamps(np.unique(np.linspace(start, end, count)))

    @property
    def points(self) -> Array:
        """The distinct points (n, d), in order of first appearance."""
        return self.ensemble.family.points.copy()

    def summary(self) -> dict[str, Any]:
        """What was chosen, as plain values. `sd` is that of the points' curves about their mean curve."""
        ensemble = self.ensemble
        family, checked = ensemble.family, ensemble.checked
        values = checked.observed
        mean = np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
        alignments = [
            {
                "timing": member.alignment.timing,
                "sized": member.alignment.sized,
                "weight": float(weights.mean()),
            }
            for member, weights in zip(ensemble.members, ensemble.weights, strict=True)
        ]
        return {
            "points": len(family),
            "runs": self._runs,
            "span": [stamp_text(stamp) if self._dated else float(stamp) for stamp in self._span],
            "alignments": sorted(alignments, key=lambda alignment: -alignment["weight"]),
            "sd": root_mean_square(values - mean, checked.positions)
            * (len(values) / (len(values) - 1)) ** 0.5,
            "noise_sd": root_mean_square(np.sqrt(family.noise_variance[None]), family.grid),
            "grid": bool(
                grid_factors(family.points, np.isin(range(family.points.shape[1]), self.categorical))
            ),
            "ends_vary": self._ends is not None,
        }

    def save(self, path: str | Path) -> None:
        """Write the model to a file that `load` reads.

        Parameters
        ----------
        path : str or Path
        """
        write_model(path, {"kind": self.kind, "model": self.to_state()})

    @classmethod
    def load(cls, path: str | Path) -> CurveKriging:
        """Read a file written by `save`, or the model inside a `CurveEmulator`'s file.

        Parameters
        ----------
        path : str or Path

        Returns
        -------
        CurveKriging
        """
        with read_model(path) as state:
            if state["kind"] != cls.kind:
                raise InputError(f"{path} holds a {state['kind']} model. Read it with Emulator.load.")
            return cls.from_state(state["model"])

    def to_state(self) -> State:
        """What the model file holds."""
        settings = {
            "noise": self.noise,
            "categorical": list(map(int, self.categorical)),
            "seed": int(self.seed),
        }
        return {
            "settings": settings,
            "ensemble": self.ensemble.to_state(),
            "span": self._span,
            "ends": self._ends and self._ends.to_state(),
            "runs": self._runs,
            "estimated_at": self._estimated_at,
        }

    @classmethod
    def from_state(cls, state: State) -> CurveKriging:
        """Restore a fitted model.

        Parameters
        ----------
        state : dict
            As `to_state` gave it.

        Returns
        -------
        CurveKriging
        """
        model = cls(**state["settings"])
        model._ensemble = Ensemble.from_state(state["ensemble"])
        model._span = state["span"]
        model._ends = state["ends"] and Kriging.from_state(state["ends"])
        model._runs = state["runs"]
        model._estimated_at = state["estimated_at"]
        return model

    @property
    def ensemble(self) -> Ensemble:
        """The internals, for this package's own use."""
        if self._ensemble is None:
            raise InputError("This CurveKriging has not been fitted. Call fit(X, curves) first.")
        return self._ensemble

    @property
    def _dated(self) -> bool:
        return self._span.dtype == DATES

    def _fold(self, points: Array, curves: list[Curve]) -> Family:
        first, site = distinct_rows(points)
        runs = np.flatnonzero(np.isin(site, evenly(len(first), MOST_POINTS)))
        # Runs that share their stamps share one array of positions.
        stamps: list[Array] = []
        for number, run in enumerate(runs):
            same = number and np.array_equal(curves[run].index, curves[runs[number - 1]].index)
            stamps.append(stamps[-1] if same else self._positions(curves[run].index))
        return Family.folding(points[runs], stamps, [curves[run].values for run in runs])

    def _positions(self, index: ArrayLike) -> Array:
        """Stamps as shares of the span."""
        stamps = as_index(index)
        if len(stamps) and stamps.dtype != self._span.dtype:
            has, asked = ("dates", "numbers") if self._dated else ("numbers", "dates")
            raise InputError(f"This emulator's index holds {has}, so it cannot predict at {asked}.")
        origin = self._span[0] if self._dated else None
        start, end = positions(self._span, origin)
        return (positions(stamps, origin) - start) / ((end - start) or 1.0)

    def stamps(self, places: Array) -> Index:
        """Shares of the span, such as the positions of `leave_one_out`, as numbers or dates.

        Parameters
        ----------
        places : ndarray, shape (k,)
            From 0 to 1.

        Returns
        -------
        ndarray, shape (k,)
        """
        start, end = self._span
        if self._dated:
            microseconds = np.round(places * ((end - start) / np.timedelta64(1, "us")))
            return np.minimum(start + microseconds.astype("timedelta64[us]"), end)
        return np.minimum(start + places * (end - start), end)

    def _inside(self, places: Array) -> NDArray[np.bool_]:
        return (places >= -ROUNDING) & (places <= self.ensemble.family.grid[-1] + ROUNDING)

    def _points(self, X: ArrayLike) -> Array:
        return as_points(X, self.ensemble.family.points.shape[1])

    def _end_positions(self, points: Array) -> Array:
        return np.clip(self._ends.predict(points), 0, 1) if self._ends else np.ones(len(points))

    def _predict(self, X: ArrayLike, places: Array) -> Prediction:
        points = self._points(X)
        ensemble = self.ensemble
        found = np.full((3, len(points), len(places)), np.nan)
        inside = np.flatnonzero(self._inside(places))
        moved = [len(member.grid) for member in ensemble.members if any(member.alignment.models[:2])]
        size = max(_CELLS_AT_ONCE // max(len(inside), len(ensemble.family), *moved), 1)
        with one_thread():
            for start in range(0, len(points) if len(inside) else 0, size):
                rows = slice(start, start + size)
                found[:, rows, inside] = ensemble.predict(points[rows], places[inside])
        return Prediction(*found)

    def __repr__(self) -> str:
        return f"CurveKriging(noise={self.noise!r}, categorical={self.categorical!r}, seed={self.seed!r})"


def _check_runs(points: Array, curves: list[Curve]) -> None:
    if len(curves) != len(points):
        raise InputError(f"There must be a curve for each of X's {len(points)} rows, not {len(curves)}.")
    for row, curve in enumerate(curves):
        if not isinstance(curve, Curve):
            raise InputError(
                f"Run {row}, counting from 0, is not a Curve. Give each as Curve(index, values)."
            )
    if len({curve.dated for curve in curves}) > 1:
        raise InputError("Some curves have dates and some have numbers. Give them all one kind of index.")
    if len(distinct_rows(points)[0]) < 2:
        raise InputError("An emulator of curves needs runs at 2 or more different points.")
