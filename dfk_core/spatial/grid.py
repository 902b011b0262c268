"""Regular grids. Nodes are cell centres, and run as in GSLIB: east first, from the south-west corner."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfk_core.arrays import as_floats
from dfk_core.errors import InputError
from dfk_core.kriging.kernels import Array
from dfk_core.variogram.samples import as_points

MAX_NODES = 25_000_000
# A datum this near a node, in cells, is on it: 3 x 0.1 is not 0.3.
_ON_NODE = 1e-6


@dataclass(frozen=True)
class Grid:
    """A regular grid of nodes in a plane.

    Parameters
    ----------
    nx, ny : int
        The number of nodes along x and along y.
    x0, y0 : float
        The first node, which has the least coordinates.
    dx, dy : float
        The distance between nodes.
    """

    nx: int
    ny: int
    x0: float = 0.0
    y0: float = 0.0
    dx: float = 1.0
    dy: float = 1.0

    def __post_init__(self) -> None:
        if not (self.nx >= 1 and self.ny >= 1 and self.nx % 1 == 0 and self.ny % 1 == 0):
            raise InputError(f"A grid needs a whole number of nodes each way, not {self.nx} by {self.ny}.")
        if self.nx * self.ny > MAX_NODES:
            raise InputError(
                f"A grid of {self.nx:,.9g} by {self.ny:,.9g} nodes is over the limit of {MAX_NODES:,}. "
                "Use larger cells or a smaller area."
            )
        for name in ("nx", "ny", "x0", "y0", "dx", "dy"):
            object.__setattr__(self, name, (int if name[0] == "n" else float)(getattr(self, name)))
        for start, step in ((self.x0, self.dx), (self.y0, self.dy)):
            if not (abs(start) < 1e50 and 1e-12 * abs(start) < step < 1e50):
                raise InputError(f"A grid cannot start at {start:g} with cells of size {step:g}.")

    @staticmethod
    def covering(points: ArrayLike, cell: float | None = None, nodes: int = 100) -> Grid:
        """A grid of square cells over the points.

        Parameters
        ----------
        points : array of shape (n, 2)
        cell : float, optional
            The side of a cell. By default it is a round size that gives about `nodes` on the longer side.
        nodes : int

        Returns
        -------
        Grid
        """
        x = as_points(points, 2)
        low, high = x.min(axis=0), x.max(axis=0)
        if cell is None:
            rough = float((high - low).max()) / nodes or 1.0
            sizes = [float(f"{step}e{math.floor(math.log10(rough))}") for step in (1, 2, 2.5, 5, 10)]
            cell = min(sizes, key=lambda size: abs(math.log(size / rough)))
        if not 1e-50 < cell < 1e50:
            raise InputError(f"The cell size must be a positive distance, not {cell:g}.")
        first, last = np.floor(low / cell + _ON_NODE), np.ceil(high / cell - _ON_NODE)
        nx, ny = (int(count) for count in last - first + 1)
        x0, y0 = (float(f"{start * cell:.15g}") for start in first)
        return Grid(nx, ny, x0, y0, cell, cell)

    def __len__(self) -> int:
        return self.nx * self.ny

    @property
    def shape(self) -> tuple[int, int]:
        """Reshape values to this for an image whose first row is the southernmost."""
        return self.ny, self.nx

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The cells' outer edges: west, east, south and north."""
        west, south = self.x0 - self.dx / 2, self.y0 - self.dy / 2
        return west, west + self.nx * self.dx, south, south + self.ny * self.dy

    def points(self) -> Array:
        """The nodes (nx ny, 2)."""
        x, y = _axis(self.x0, self.dx, self.nx), _axis(self.y0, self.dy, self.ny)
        return np.column_stack([np.tile(x, self.ny), np.repeat(y, self.nx)])

    def contains(self, points: Array) -> NDArray[np.bool_]:
        """Whether each of the points (n, 2) lies in a cell of the grid."""
        whole = np.floor((as_floats(points) - (self.x0, self.y0)) / (self.dx, self.dy) + 0.5)
        return np.asarray(((whole >= 0) & (whole < (self.nx, self.ny))).all(axis=1))

    def assign(self, points: Array, anywhere: bool = False) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Nodes, and the point that is on each or, with `anywhere`, is the nearest one in its cell."""
        cells = (points - (self.x0, self.y0)) / (self.dx, self.dy)
        whole = np.floor(cells + 0.5)
        gap = np.linalg.norm(cells - whole, axis=1)
        rows = np.flatnonzero(self.contains(points) & (anywhere | (gap < _ON_NODE)))
        rows = rows[np.argsort(gap[rows], kind="stable")]
        nodes, first = np.unique((whole[rows] @ (1, self.nx)).astype(np.intp), return_index=True)
        return nodes, rows[first]

    def __str__(self) -> str:
        cell = f"{self.dx:.6g}" if self.dx == self.dy else f"{self.dx:.6g} by {self.dy:.6g}"
        return f"{self.nx} by {self.ny} nodes, {cell} apart, from ({self.x0:.10g}, {self.y0:.10g})"


def _axis(start: float, step: float, count: int) -> Array:
    nodes = start + step * np.arange(count, dtype=np.float64)
    # Round away the last bits, so that a table shows 0.3 and not 0.30000000000000004.
    return np.round(nodes, 14 - math.ceil(math.log10(np.abs(nodes).max() + step)))


Targets = Grid | ArrayLike


def target_points(targets: Targets, data: Array) -> Array:
    """The targets (m, 2). A node that differs from a datum only by rounding takes its coordinates."""
    if data.shape[1] != 2:
        raise InputError(
            f"The spatial tools need two coordinates, not {data.shape[1]}. See VariogramKriging."
        )
    if not isinstance(targets, Grid):
        return as_points(targets, 2)
    points, (nodes, rows) = targets.points(), targets.assign(data)
    points[nodes] = data[rows]
    return points


def block_offsets(width: float, height: float | None = None, points: int = 4) -> Array:
    """The centres of equal parts of a block, for block kriging.

    Parameters
    ----------
    width, height : float
        The block's size. Without a height it is square.
    points : int
        The number of parts each way, from 2 to 32.

    Returns
    -------
    ndarray of shape (points ** 2, 2)
        Offsets from the block's own centre.
    """
    height = width if height is None else height
    if not (0 < width < 1e50 and 0 < height < 1e50 and 2 <= points <= 32):
        raise InputError("A block needs a positive width and height, and 2 to 32 points each way.")
    return (Grid(points, points).points() - (points - 1) / 2) / points * (width, height)
