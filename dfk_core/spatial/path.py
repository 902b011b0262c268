"""The random path of a sequential simulation, and the kriging weights along it.

Weights depend on where the earlier nodes are, not on their values. So threads find them ahead of the
draws, and all realisations share them (as in gstat).

The path is random from stage to stage, each about as long as all before it. Within a stage it goes tile by
tile, at random within each, which keeps the work in the processor's cache on any size of grid.
With `multigrid` the stages are regular grids, ever finer.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dfk_core.errors import InputError
from dfk_core.kriging.data import distinct_rows
from dfk_core.spatial.estimator import CHUNK
from dfk_core.spatial.grid import Grid, Targets, target_points
from dfk_core.spatial.local import LocalKriging, Weights
from dfk_core.spatial.search import Indices, Search, Tree
from dfk_core.variogram.models import Variogram
from dfk_core.variogram.samples import Samples
from dfk_core.variogram.threads import in_threads, pieces

Step = tuple[slice, Indices, list[Weights]]


class Path:
    """`points` holds the conditioning data (rows `kept` of the samples), then each free target once."""

    def __init__(
        self,
        samples: Samples,
        targets: Targets,
        snap: bool,
        rng: np.random.Generator,
        multigrid: bool = False,
    ) -> None:
        wanted, data = target_points(targets, samples.points), samples.points
        self.kept, self._rng = np.arange(len(data)), rng
        self.notes: tuple[str, ...] = ()
        if isinstance(targets, Grid):
            nodes, rows = targets.assign(data, anywhere=snap)
            data = data.copy()
            data[rows] = wanted[nodes]
            if snap:
                crowded, self.notes = crowded_out(samples, targets, rows)
                self.kept, data = self.kept[~crowded], data[~crowded]
            # `first` is the row, among data and targets together, at which each target's place first occurs.
            first = np.arange(len(data), len(data) + len(wanted))
            first[nodes] = np.searchsorted(self.kept, rows)
        elif snap:
            raise InputError("Only a grid has nodes to which data can be moved.")
        else:
            earliest, place = distinct_rows(np.vstack([data, wanted]))
            first = earliest[place[len(data) :]]
        free = np.flatnonzero(first == np.arange(len(data), len(data) + len(wanted)))
        # Half the targets fall to the last stage, a quarter to the one before, and so on.
        if multigrid and isinstance(targets, Grid):
            stage = _refinements(targets, rng)[free]
        else:
            last = (len(free) // max(len(data), 256)).bit_length()
            stage = np.maximum(last + 1 - rng.geometric(0.5, len(free)), 0).astype(np.uint8)
        free, self._ends = free[np.argsort(stage, kind="stable")], len(data) + np.bincount(stage).cumsum()
        self.points = np.vstack([data, wanted.take(free, axis=0)])
        self._first, self._source = first, np.concatenate([np.arange(len(data)), free + len(data)])

    def walk(self, models: Sequence[Variogram], search: Search) -> Iterator[Step]:
        """For each run of `points`: its rows, their neighbours, and the weights under each model."""
        solvers = {model: LocalKriging(model, simple=True) for model in models}

        def work(tree: Tree, rows: slice) -> Step:
            own = np.arange(rows.start, rows.stop, dtype=np.int32)
            near = tree.neighbours(self.points[rows], own, earlier=True)
            solved = {
                model: each.solve(self.points, self.points[rows], near) for model, each in solvers.items()
            }
            return rows, near, [solved[model] for model in models]

        start = len(self.kept)
        for stop in self._ends.tolist():
            tree = Tree(self.points[:stop], search)
            new = np.flatnonzero(tree.ids >= start)
            new = new[np.argsort(np.arange(len(new)) // CHUNK + self._rng.random(len(new)))]
            old, tree.ids[new] = tree.ids[new], np.arange(start, stop)
            self.points[start:stop], self._source[start:stop] = (
                self.points.take(old, axis=0),
                self._source[old],
            )
            yield from in_threads(partial(work, tree), pieces(start, stop, CHUNK))
            start = stop

    def rows(self) -> Indices:
        """After the walk: each target's row in `points`."""
        row = np.empty(len(self.kept) + len(self._first), np.int32)
        row[self._source] = np.arange(len(self._source))
        return row[self._first]


def _refinements(grid: Grid, rng: np.random.Generator) -> NDArray[np.uint8]:
    """Each node's stage: at every halving of the spacing, the cells' centres and then their sides.

    The coarsest grid passes through a random node, so that over many seeds no node is special.
    """
    coarsest = 1 << max(grid.shape).bit_length()
    depths = []
    for count in grid.shape:
        offsets = (np.arange(count) - rng.integers(count)) | coarsest
        depths.append(np.log2(coarsest // (offsets & -offsets)).astype(np.uint8))
    rows, columns = depths[0][:, None], depths[1]
    return (2 * np.maximum(rows, columns) + (rows != columns)).ravel()


def crowded_out(
    samples: Samples, grid: Grid, assigned: NDArray[np.intp]
) -> tuple[NDArray[np.bool_], tuple[str, ...]]:
    """The data that lose their cell to one nearer its node, and a note that names them."""
    crowded = grid.contains(samples.points)
    crowded[assigned] = False
    if not crowded.any():
        return crowded, ()
    note = (
        f"Left out {crowded.sum()} of the data, for sharing a cell with a more central one "
        f"({samples.where(crowded)}). A finer grid would keep them."
    )
    return crowded, (note,)
