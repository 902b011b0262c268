"""Search neighbourhoods, and the k-d tree that finds them.

SciPy's tree knows neither sectors nor the order of a simulation's path.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array
from dfk_core.variogram.models import Variogram, ellipse_axes
from dfk_core.variogram.threads import compiled, in_threads, internal, pieces

Indices = NDArray[np.int32]

MAX_NEIGHBOURS = 400
_LEAF = 16
_BRANCH_LEVELS = 11


@dataclass(frozen=True)
class Search:
    """Which data a target uses: the nearest within an ellipse. Nearness is measured in that ellipse.

    Parameters
    ----------
    neighbours : int or None
        How many data to take. None takes all in the ellipse.
    sectors : int
        The neighbours are shared evenly among this many sectors, which start from the azimuth.
    radius : float
        How far the ellipse reaches along the azimuth.
    ratio : float
        Its reach across the azimuth, as a share of `radius`.
    azimuth : float
        In degrees clockwise from north.
    minimum : int
        A target with fewer data stays empty.
    """

    neighbours: int | None = 24
    sectors: int = 1
    radius: float = math.inf
    ratio: float = 1.0
    azimuth: float = 0.0
    minimum: int = 1

    def __post_init__(self) -> None:
        if self.neighbours is not None and not 1 <= self.neighbours <= MAX_NEIGHBOURS:
            raise InputError(f"A search takes 1 to {MAX_NEIGHBOURS} neighbours, not {self.neighbours}.")
        if self.sectors < 1 or (self.neighbours or 1) % self.sectors:
            raise InputError(
                f"{self.neighbours or 'All'} neighbours do not split into {self.sectors} sectors."
            )
        if not (self.radius > 0 and 0 < self.ratio < math.inf and math.isfinite(self.azimuth)):
            raise InputError("The search ellipse needs positive radii and an azimuth in degrees.")
        if not 1 <= self.minimum <= (self.neighbours or MAX_NEIGHBOURS):
            raise InputError(f"The minimum must be from 1 to the number of neighbours, not {self.minimum}.")

    @property
    def takes_all(self) -> bool:
        return self.neighbours is None and self.radius == math.inf

    def shaped_like(self, model: Variogram) -> Search:
        """With the shape and direction of the model's anisotropy, if it has any."""
        part = model.longest
        if part is None or part.minor is None:
            return self
        return replace(self, ratio=part.minor / part.range, azimuth=part.azimuth)

    def __str__(self) -> str:
        if self.neighbours is None:
            words = "all the data"
        elif self.sectors > 1:
            words = f"{self.sectors} sectors of {self.neighbours // self.sectors} neighbours"
        else:
            words = f"the {self.neighbours} nearest neighbours"
        if self.radius < math.inf:
            words += f" within {self.radius:.6g}"
            if self.ratio != 1:
                words += f" along azimuth {self.azimuth:.0f} and {self.radius * self.ratio:.6g} across"
        elif self.ratio != 1 and self.neighbours:
            words += f", in an ellipse of ratio {self.ratio:.2f} along azimuth {self.azimuth:.0f}"
        return words


class Tree:
    """Points (n, 2) in a balanced tree. `ids` are their row numbers, in the tree's order."""

    def __init__(self, points: Array, search: Search) -> None:
        self.search, self._origin = search, points[0].copy()
        self._points = self._turned(points)
        self.ids = np.arange(len(points), dtype=np.int32)
        nodes = 2 << max(math.ceil(math.log2(len(points) / _LEAF)), 0)
        self._boxes, self._runs = np.empty((nodes, 4)), np.empty((nodes, 2), np.int64)
        self._runs[1] = 0, len(points)
        # Below the top levels, each branch is built whole while it is in the cache, and on any thread.
        top = max(nodes.bit_length() - 1 - _BRANCH_LEVELS, 0)
        build = partial(_build, self._points, self.ids, self._boxes, self._runs)
        build(top, 1)
        list(in_threads(partial(build, nodes.bit_length() - 1 - top), range(1 << top, 2 << top)))
        angles = 2 * np.pi * np.arange(1, search.sectors) / search.sectors
        self._edges = np.array([_turn(round(math.sin(t), 15), round(math.cos(t), 15)) for t in angles])

    def _turned(self, points: Array) -> Array:
        (a, b), (c, d) = ellipse_axes(self.search.azimuth, 1.0, self.search.ratio)
        turned = np.empty(points.shape)
        for rows in pieces(0, len(points), 8192):
            x, y = points[rows, 0] - self._origin[0], points[rows, 1] - self._origin[1]
            turned[rows, 0], turned[rows, 1] = x * a + y * c, x * b + y * d
        return turned

    def neighbours(self, targets: Array, own: Indices | None = None, earlier: bool = False) -> Indices:
        """Ids (m, k), the nearest first, padded with -1.

        Each target passes over its `own` id and, with `earlier`, over all later ones.
        """
        search = self.search
        each = min((search.neighbours or MAX_NEIGHBOURS + 1) // search.sectors, len(self.ids))
        near = np.full((len(targets), each * search.sectors), -1, np.int32)
        own = np.full(len(targets), -1, np.int32) if own is None else own
        tree = (self._points, self.ids, self._boxes, self._runs)
        reach = min(search.radius, 1e150) ** 2 * (1 + 1e-12)
        most = _find(*tree, self._turned(targets), own, earlier, self._edges, reach, near)
        if most > MAX_NEIGHBOURS:
            raise InputError(
                f"The search ellipse holds more than {MAX_NEIGHBOURS} data, the limit. "
                "Shrink it, or give a number of neighbours."
            )
        return np.ascontiguousarray(near[:, : max(most, 1)])


@compiled
def _build(
    points: Array, ids: Indices, boxes: Array, runs: NDArray[np.int64], levels: int, root: int
) -> None:
    """Node i holds the rows runs[i], and splits them at the median into nodes 2i and 2i + 1."""
    width = 1
    for count in range(1, 1 << levels):
        width *= 2 if count == 2 * width else 1
        node = root * width + count - width
        start, stop = runs[node, 0], runs[node, 1]
        west, east, south, north = np.inf, -np.inf, np.inf, -np.inf
        for i in range(start, stop):
            west, east = min(west, points[i, 0]), max(east, points[i, 0])
            south, north = min(south, points[i, 1]), max(north, points[i, 1])
        boxes[node, 0], boxes[node, 1], boxes[node, 2], boxes[node, 3] = west, east, south, north
        if 2 * node >= len(boxes):
            continue
        axis, middle = int(north - south > east - west), (start + stop) // 2
        runs[2 * node, 0], runs[2 * node, 1] = start, middle
        runs[2 * node + 1, 0], runs[2 * node + 1, 1] = middle, stop
        low, high = start, stop - 1
        while low < high:  # Hoare's selection
            pivot, i, j = points[middle, axis], low, high
            while i <= j:
                while points[i, axis] < pivot:
                    i += 1
                while points[j, axis] > pivot:
                    j -= 1
                if i <= j:
                    points[i, 0], points[j, 0] = points[j, 0], points[i, 0]
                    points[i, 1], points[j, 1] = points[j, 1], points[i, 1]
                    ids[i], ids[j] = ids[j], ids[i]
                    i, j = i + 1, j - 1
            low, high = i if j < middle else low, j if middle < i else high


@compiled
def _turn(x: float, y: float) -> float:
    """Rises from 0 to 4 as the azimuth goes round, and costs a fraction of an arctangent."""
    share = y / (abs(x) + abs(y) + 1e-300)
    return 1.0 - share if x >= 0 else 3.0 + share


@internal
def _sector(x: float, y: float, edges: Array) -> int:
    turn, sector = _turn(x, y), 0
    for i in range(len(edges)):
        sector += turn >= edges[i]
    return sector


@internal
def _gap(boxes: Array, node: int, x: float, y: float) -> float:
    across = max(boxes[node, 0] - x, x - boxes[node, 1], 0.0)
    along = max(boxes[node, 2] - y, y - boxes[node, 3], 0.0)
    return across * across + along * along


@internal
def _sectors_spanned(boxes: Array, node: int, x: float, y: float, edges: Array) -> tuple[int, int]:
    """The first and last sector, clockwise, of a box that does not hold the target."""
    west, east, south, north = boxes[node, 0] - x, boxes[node, 1] - x, boxes[node, 2] - y, boxes[node, 3] - y
    first_x = west if south > 0 else east if north < 0 or west <= 0 else west
    last_x = east if south > 0 else west if north < 0 or west > 0 else east
    first_y = north if west > 0 else south if east < 0 or south > 0 else north
    last_y = south if west > 0 else north if east < 0 or south <= 0 else south
    return _sector(first_x, first_y, edges), _sector(last_x, last_y, edges)


@compiled
def _find(
    points: Array,
    ids: Indices,
    boxes: Array,
    runs: NDArray[np.int64],
    targets: Array,
    own: Indices,
    earlier: bool,
    edges: Array,
    reach: float,
    near: Indices,
) -> int:
    """Fill `near`, and return the most neighbours that any target has."""
    sectors, most = len(edges) + 1, 0
    each = near.shape[1] // sectors
    best, found = np.empty((sectors, each)), np.empty((sectors, each), np.int32)
    counts, worst = np.empty(sectors, np.int64), np.empty(sectors)
    stack, gaps, merged = np.empty(64, np.int64), np.empty(64), np.empty(near.shape[1])
    for t in range(len(targets)):
        x, y, bound = targets[t, 0], targets[t, 1], reach
        for s in range(sectors):
            counts[s], worst[s] = 0, reach
        stack[0], gaps[0], depth = 1, 0.0, 1
        while depth:
            depth -= 1
            node, gap = stack[depth], gaps[depth]
            if gap >= bound:
                continue
            if sectors > 1 and gap > 0:
                s, last = _sectors_spanned(boxes, node, x, y, edges)
                while s != last and worst[s] <= gap:
                    s = s + 1 if s + 1 < sectors else 0
                if worst[s] <= gap:
                    continue
            if 2 * node < len(boxes):
                left, right = _gap(boxes, 2 * node, x, y), _gap(boxes, 2 * node + 1, x, y)
                stack[depth], gaps[depth] = 2 * node + (left <= right), max(left, right)
                stack[depth + 1], gaps[depth + 1] = 2 * node + (left > right), min(left, right)
                depth += 2
                continue
            for i in range(runs[node, 0], runs[node, 1]):
                dx, dy = points[i, 0] - x, points[i, 1] - y
                square = dx * dx + dy * dy
                if (square >= bound) | (ids[i] == own[t]) | (earlier & (ids[i] > own[t])):
                    continue
                s = _sector(dx, dy, edges) if sectors > 1 else 0
                if square >= worst[s]:
                    continue
                place = min(counts[s], each - 1)
                counts[s] = place + 1
                while place > 0 and best[s, place - 1] > square:
                    best[s, place], found[s, place] = best[s, place - 1], found[s, place - 1]
                    place -= 1
                best[s, place], found[s, place] = square, ids[i]
                if counts[s] == each:
                    bound = worst[s] = best[s, each - 1]
                    for other in range(sectors):
                        bound = max(bound, worst[other])
        total = 0
        for rank in range(each):
            for s in range(sectors):
                if rank < counts[s]:
                    place, total = total, total + 1
                    while place > 0 and merged[place - 1] > best[s, rank]:
                        merged[place], near[t, place] = merged[place - 1], near[t, place - 1]
                        place -= 1
                    merged[place], near[t, place] = best[s, rank], found[s, rank]
        most = max(most, total)
    return most
