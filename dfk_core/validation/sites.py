"""The geometry of the observed sites: distances, neighbours, and the points between them."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from dfk_core.design.space import Factor, FactorSpace
from dfk_core.kriging.kernels import Array, Matern52
from dfk_core.validation.inputs import Columns
from dfk_core.validation.scales import LogWithZero

Index = NDArray[np.intp]

# More sites than this are pooled into as many cells, which bounds the cubic cost of kriging.
MOST_CELLS = 256
_BETWEEN = 40
_MOST_PLATEAUS = 24
_CLEAR_STEP = 4.5  # Standard errors; chance stays below it even over thousands of cuts.


class Sites:
    """Points given by their factors' `values`; `unit` (n, d) has their coordinates in the space."""

    def __init__(self, space: FactorSpace, values: Columns, count: int) -> None:
        self.space, self.values = space, {name: values[name] for name in space.names}
        columns = [factor.encode(values[factor.name]) for factor in space.factors]
        self.unit = np.column_stack(columns) if columns else np.empty((count, 0))

    def __len__(self) -> int:
        return len(self.unit)

    def take(self, rows: Index) -> Sites:
        return Sites(self.space, {name: column[rows] for name, column in self.values.items()}, len(rows))

    def at(self, row: int) -> dict[str, Any]:
        return {name: column[row : row + 1].tolist()[0] for name, column in self.values.items()}

    @cached_property
    def distinct(self) -> tuple[Sites, Index]:
        """The different points, sorted, and which of them each row is."""
        if not self.values:
            return Sites(self.space, {}, 1), np.zeros(len(self), dtype=np.intp)
        keys = np.array(
            [self.unit[:, i] if c.dtype == object else c for i, c in enumerate(self.values.values())]
        )
        order = np.lexsort(keys[::-1])
        first = np.r_[True, np.any(np.diff(keys[:, order]) != 0, axis=0)]
        labels = np.empty(len(self), dtype=np.intp)
        labels[order] = np.cumsum(first) - 1
        return self.take(order[first]), labels

    def axes(self, unit: Array) -> list[Array]:
        """For each factor, columns in which these sites span 1 and two categories are 1 apart."""
        blocks = []
        for i, factor in enumerate(self.space.factors):
            own, column = self.unit[:, i], unit[:, i : i + 1]
            if factor.categorical:
                blocks.append((column == np.unique(own)) * np.sqrt(0.5))
            else:
                blocks.append((column - own.min()) / (np.ptp(own) or 1.0))
        return blocks

    def embed(self, unit: Array) -> Array:
        return np.hstack(self.axes(unit) or [np.zeros((len(unit), 1))])

    @cached_property
    def points(self) -> Array:
        return self.embed(self.unit)

    @cached_property
    def varying(self) -> list[int]:
        return np.flatnonzero(np.ptp(self.unit, axis=0) > 0).tolist()

    @cached_property
    def distances(self) -> Array:
        return cdist(self.points, self.points)

    @cached_property
    def neighbours(self) -> Index:
        """Each site's nearest others, (n, up to 3)."""
        count = min(4, len(self))
        return KDTree(self.points).query(self.points, k=list(range(1, count + 1)))[1][:, 1:]

    @cached_property
    def nearness_rank(self) -> Index:
        """(n, n): in each site's row, 0 for itself, 1 for its nearest other site, and so on."""
        return np.argsort(np.argsort(self.distances, axis=1, kind="stable"), axis=1)

    @cached_property
    def spacing(self) -> float:
        if len(self) == 1:
            return 0.0
        return float(np.median(np.linalg.norm(self.points - self.points[self.neighbours[:, 0]], axis=1)))

    @cached_property
    def waves(self) -> list[Array]:
        """For each factor that varies, centred columns that span the slow patterns along it."""
        blocks = []
        for i, axis in enumerate(self.axes(self.unit)):
            if i in self.varying:
                block = axis if axis.shape[1] > 1 else np.cos(np.pi * axis * [1, 2, 3]) * [1.0, 0.7, 0.5]
                block = block - block.mean(axis=0)
                blocks.append(block / np.linalg.norm(block))
        return blocks

    @cached_property
    def nearness(self) -> tuple[Array, Array]:
        """Weights on pairs of different sites, for patterns over a broad and over a narrow range."""
        scaled = self.distances / np.sqrt(len(self.varying))
        broad, narrow = (
            Matern52().correlation(scaled / length) - np.eye(len(self)) for length in (0.25, 0.08)
        )
        return broad, narrow

    @cached_property
    def cells(self) -> tuple[Sites, Index]:
        """At most MOST_CELLS sites that stand for the rest, and which of them stands for each."""
        if len(self) <= MOST_CELLS:
            return self, np.arange(len(self))
        return self._cells_within([np.arange(len(self))])

    def pooled(self, scores: Array) -> tuple[Sites, Index]:
        """Like `cells`, but no cell straddles a clear step in `scores`, whose noise has unit variance."""
        if len(self) <= MOST_CELLS or len(plateaus := _plateaus(self.points, scores)) == 1:
            return self.cells
        return self._cells_within(plateaus)

    def _cells_within(self, parts: list[Index]) -> tuple[Sites, Index]:
        size = -(-len(self) // MOST_CELLS)
        groups = [part[rows] for part in parts for rows in split(self.points[part], size)]
        labels, centres = np.empty(len(self), dtype=np.intp), []
        for label, rows in enumerate(groups):
            labels[rows] = label
            offsets = self.points[rows] - self.points[rows].mean(axis=0)
            centres.append(rows[np.argmin(np.sum(offsets**2, axis=1))])
        return self.take(np.array(centres)), labels

    @cached_property
    def region(self) -> tuple[Sites, Array]:
        """The sites, then points spread along the shortest paths that link them; and weights that
        interpolate from the sites to all of these."""
        first, second = minimum_spanning_tree(self.distances + 1e-6).nonzero()
        kinds = self.unit[:, self.space.categorical]
        alike = np.all(kinds[first] == kinds[second], axis=1) & (first != second)
        first, second = first[alike], second[alike]
        lengths = self.distances[first, second]
        if not lengths.sum():
            return self, np.eye(len(self))
        along = (np.arange(_BETWEEN) + 0.5) / _BETWEEN * lengths.sum()
        edge = np.searchsorted(np.cumsum(lengths), along)
        share = 1 - (np.cumsum(lengths)[edge] - along) / lengths[edge]
        first, second = first[edge], second[edge]
        values = {}
        for factor in self.space.factors:
            own = self.values[factor.name]
            values[factor.name] = np.concatenate([own, _between(factor, own[first], own[second], share)])
        weights = np.eye(len(self))
        between = weights[first] * (1 - share[:, None]) + weights[second] * share[:, None]
        weights = np.vstack([weights, between])
        # Whole-number factors can put several of the new points on one spot, or on a site.
        points = Sites(self.space, values, len(weights))
        seen: dict[bytes, int] = {}
        is_new = [seen.setdefault(row.tobytes(), i) == i for i, row in enumerate(points.unit)]
        wanted = np.array(is_new) & self.space.allows(pd.DataFrame(values))
        keep = [i for i in range(len(points)) if wanted[i] or i < len(self)]
        return points.take(np.array(keep)), weights[keep]


def _between(factor: Factor, start: NDArray[Any], end: NDArray[Any], share: Array) -> NDArray[Any]:
    """Values part of the way from `start` to `end` that the factor can take and a lab can set."""
    if factor.categorical:
        return start
    values = start + share * (end - start)
    if factor.log or isinstance(factor, LogWithZero):
        positive = (start > 0) & (end > 0)
        values[positive] = start[positive] * (end[positive] / start[positive]) ** share[positive]
    if factor.levels is not None:
        levels = np.array(factor.levels, dtype=float)
        return levels[np.abs(values[:, None] - levels).argmin(axis=1)]
    if factor.integer:
        return np.rint(values)
    places = 1 - np.floor(np.log10(np.where(start == end, 1.0, np.abs(end - start)))).astype(int)
    rounded = [round(value, place) for value, place in zip(values.tolist(), places.tolist(), strict=True)]
    return np.clip(rounded, np.minimum(start, end), np.maximum(start, end))


def _plateaus(points: Array, scores: Array) -> list[Index]:
    """Boxes of rows, cut along any axis where the scores' mean steps by far more than chance allows."""
    done: list[Index] = []
    pending = [np.arange(len(points))]
    while pending:
        rows = pending.pop(0)
        if len(rows) > 1 and scores[rows].any() and len(done) + len(pending) < _MOST_PLATEAUS:
            order = np.argsort(points[rows], axis=0, kind="stable")
            below = np.arange(1, len(rows))[:, None]
            sums = np.cumsum((scores[rows] - scores[rows].mean())[order], axis=0)[:-1]
            steps = np.abs(sums) / np.sqrt(below * (1 - below / len(rows)))
            steps *= np.diff(np.take_along_axis(points[rows], order, axis=0), axis=0) > 0
            cut, axis = np.unravel_index(steps.argmax(), steps.shape)
            if steps[cut, axis] > _CLEAR_STEP:
                pending += np.split(rows[order[:, axis]], [cut + 1])
                continue
        done.append(rows)
    return done


def split(points: Array, size: int) -> list[Index]:
    """Compact groups of at most `size` rows, by halving along the widest axis."""
    groups, pending = [], [np.arange(len(points))]
    while pending:
        rows = pending.pop()
        if len(rows) <= size:
            groups.append(rows)
            continue
        rows = rows[np.argsort(points[rows, np.ptp(points[rows], axis=0).argmax()], kind="stable")]
        pending += [rows[len(rows) // 2 :], rows[: len(rows) // 2]]
    return groups
