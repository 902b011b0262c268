"""`AlignedKriging`: an emulator of curves that first lines the runs up, in one of several ways.

A run is written as

    level + exp(log_size) * shape(anchor + exp(log_rate) * (position - arrival))

`arrival`, `log_rate` and `log_size` are each kriged in the factors, as is the shape at each position.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation

from dfk_core.curves.columns import ColumnKernel
from dfk_core.curves.curve import Array, bracket
from dfk_core.curves.family import Family
from dfk_core.curves.pointwise import PointwiseKriging, Prediction, window_scores
from dfk_core.curves.registration import register, registered
from dfk_core.curves.sampling import Places, common_grid, cubic, on_grid
from dfk_core.kriging.model import Kriging
from dfk_core.kriging.modelfile import State

# A run's size counts as at least this share of the largest, so that a flat run has a logarithm.
_LEAST_SIZE = 1e-3


class Settings(NamedTuple):
    """`noisy` is None if it is not known whether the runs are."""

    categorical: Sequence[int]
    noisy: bool | None
    seed: int

    def kriging(self) -> Kriging:
        """For one number a run. Learned directions doubled the time here, and gained no accuracy."""
        return Kriging(categorical=self.categorical, seed=self.seed, structure="axes")


@dataclass(frozen=True)
class Alignment:
    """How the runs are lined up.

    Attributes
    ----------
    timing : str
        One of `REGISTRATIONS`.
    sized : bool
        Whether each run is divided by its size.
    models : list of Kriging or None
        Of the arrival, the log rate and the log size. None stands for zero.
    """

    timing: str
    sized: bool
    anchor: float
    level: float
    models: Sequence[Kriging | None]

    @classmethod
    def fitted_to(
        cls, family: Family, timing: str, sized: bool, settings: Settings, earlier: Alignment | None = None
    ) -> Alignment:
        """The models start from those of an `earlier` alignment of the same kind, if there is one."""
        stamps, values = zip(*family.curves(), strict=True)
        registration = register(timing, family.points, stamps, values)
        # Runs that all start from one value, such as the room's temperature, differ in their rise from it.
        firsts = np.array([run[0] for run in values])
        level = float(np.median(firsts)) if np.ptp(firsts) < 0.01 * max(map(np.ptp, values)) else 0.0
        sizes = np.array(
            [np.linalg.norm(run - level, 4) / len(run) ** 0.25 if sized else 1.0 for run in values]
        )
        log_sizes = np.log(np.maximum(sizes / (sizes.max() or 1.0), _LEAST_SIZE))
        models: list[Kriging | None] = []
        for number, column in enumerate([*registration.timing.T, log_sizes]):
            model = copy.copy(earlier and earlier.models[number])
            model = model or settings.kriging()
            models.append(model.refit(family.points, column) if np.ptp(column) > 1e-9 else None)
        return cls(timing, sized, registration.anchor, level, models)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The arrival, log rate and log size (m, 3), and their errors' sd."""
        found = np.zeros((2, len(points), 3))
        for number, model in enumerate(self.models):
            if model:
                found[:, :, number] = model.predict(points, return_std=True)
        return found[0], found[1]

    def leave_one_out(self, rows: Places) -> tuple[Array, Array]:
        """The same for these runs, each from the others."""
        found = np.zeros((2, len(rows), 3))
        for number, model in enumerate(self.models):
            if model:
                left_out = model.leave_one_out()
                found[:, :, number] = left_out.mean[rows], left_out.sd[rows]
        return found[0], found[1]

    def shapes(self, family: Family) -> tuple[Array, Array]:
        """A grid (g,), and the runs' shapes on it (n, g).

        The runs are moved by the kriged values, not their own, whose noise would enter the shapes.
        """
        if not any(self.models):
            grid, shapes = family.grid, family.values
        else:
            moves = self.predict(family.points)[0]
            stamps, values = zip(*family.curves(), strict=True)
            places = [
                registered(self.anchor, move[None, :2], run)[0]
                for move, run in zip(moves, stamps, strict=True)
            ]
            grid = common_grid(places)
            shapes = np.empty((len(family), len(grid)))
            for row, move in enumerate(moves):
                shapes[row] = (on_grid(places[row], values[row], grid) - self.level) / np.exp(move[2])
        reached = np.isfinite(shapes).any(axis=0)
        return (grid, shapes) if reached.all() else (grid[reached], shapes[:, reached])


@dataclass(frozen=True)
class AlignedKriging:
    """An alignment, and the kriging of the shapes that it leaves on `grid`."""

    alignment: Alignment
    grid: Array
    shapes: PointwiseKriging

    @classmethod
    def fitted_to(
        cls, family: Family, alignment: Alignment, settings: Settings, windows: int, components: int
    ) -> AlignedKriging:
        """Estimate a kernel for each of the leading `components` in each of so many `windows`."""
        grid, shapes = alignment.shapes(family)
        samples = list(window_scores(shapes, windows, components))
        # Where the shapes do not differ, any kernel will do.
        samples = samples or [(np.arange(len(family)), family.points.sum(axis=1))]
        kernels = [
            ColumnKernel.fitted_to(family.points[rows], scores, settings.categorical, settings.seed)
            for rows, scores in samples
        ]
        return cls(alignment, grid, PointwiseKriging.blending(family.points, shapes, kernels, settings.noisy))

    def updated(self, family: Family, settings: Settings) -> AlignedKriging:
        """The same kind of alignment and the same kernels, for more runs."""
        earlier = self.alignment
        alignment = Alignment.fitted_to(family, earlier.timing, earlier.sized, settings, earlier)
        grid, shapes = alignment.shapes(family)
        blend = PointwiseKriging.blending(family.points, shapes, self.shapes.kernels, settings.noisy)
        return AlignedKriging(alignment, grid, blend)

    def predict(self, points: Array, positions: Array) -> Prediction:
        """At points (m, d) and positions (k,)."""
        moves, sd = self.alignment.predict(points)
        return self._restored(lambda columns: self.shapes.predict(points, columns), moves, sd, positions)

    def leave_one_out(self, rows: Places, positions: Array) -> Prediction:
        """These runs at positions (k,), each from the others."""
        moves, sd = self.alignment.leave_one_out(rows)
        return self._restored(lambda columns: self.shapes.leave_one_out(rows, columns), moves, sd, positions)

    def _restored(
        self, shapes_at: Callable[[Places], Prediction], moves: Array, sd: Array, positions: Array
    ) -> Prediction:
        """Undo the alignment. Errors in the moves are carried over to first order."""
        alignment = self.alignment
        moved = any(alignment.models[:2])
        places = registered(alignment.anchor, moves[:, :2], positions) if moved else positions[None]
        below, above, share = bracket(self.grid, np.clip(places, self.grid[0], self.grid[-1]))
        needed = np.zeros(len(self.grid), dtype=bool)
        needed[below] = True
        needed[above] = True
        # A cubic between two columns takes their neighbours too.
        columns = np.flatnonzero(binary_dilation(needed, iterations=2) if share.any() else needed)
        grid = self.grid[columns]
        below = np.searchsorted(columns, below)
        above = np.searchsorted(columns, above)
        shapes = shapes_at(columns)
        low, high = (
            Prediction(*(np.take_along_axis(part, side, axis=1) for part in shapes))
            for side in (below, above)
        )
        mean, doubt = cubic(grid, shapes.mean, below, above, share)
        variance = low.variance + share * (high.variance - low.variance) + doubt**2
        noise = low.noise + share * (high.noise - low.noise)
        if not any(alignment.models):
            return Prediction(mean, variance, noise)
        width = grid[above] - grid[below]
        slope = (high.mean - low.mean) / np.where(width > 0, width, np.inf)
        slip = (np.exp(moves[:, 1:2]) * sd[:, :1]) ** 2 + ((places - alignment.anchor) * sd[:, 1:2]) ** 2
        variance = variance + slope**2 * slip + (mean * sd[:, 2:]) ** 2
        size = np.exp(moves[:, 2:])
        return Prediction(alignment.level + size * mean, size**2 * variance, size**2 * noise)

    def to_state(self) -> State:
        """All but the shapes, which follow from the family."""
        models = [model and model.to_state() for model in self.alignment.models]
        return {
            "alignment": vars(self.alignment) | {"models": models},
            "kernels": [kernel.to_state() for kernel in self.shapes.kernels],
            "weights": self.shapes.weights,
            "variances": self.shapes.variances,
            "noisy": self.shapes.noisy,
        }

    @classmethod
    def from_state(cls, state: State, family: Family) -> AlignedKriging:
        models = [model and Kriging.from_state(model) for model in state["alignment"]["models"]]
        alignment = Alignment(**state["alignment"] | {"models": models})
        grid, values = alignment.shapes(family)
        kernels = [ColumnKernel.from_state(kernel) for kernel in state["kernels"]]
        blend = state["weights"], state["variances"], state["noisy"]
        return cls(alignment, grid, PointwiseKriging(family.points, values, kernels, *blend))
