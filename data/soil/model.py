"""Zinc at one place in a field, which sequential Gaussian simulation draws from a (synthetic) survey."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from dfk_core.spatial import Grid, Samples, simulate_gaussian
from dfk_core.tables import read_table

TABLE = read_table(Path(__file__).with_name("synthetic_survey.csv")).frame
SURVEY = Samples(TABLE[["east", "north"]], TABLE["zinc"])
# Of ln(zinc), as `dfk geo variogram` fits it with --transform log.
VARIOGRAM = "nugget(0.0466) + spherical(sill=0.4006, range=1462, minor=472, azimuth=51.5)"
GRID = Grid(nx=121, ny=81, x0=500_000, y0=5_400_000, dx=25, dy=25)


@lru_cache(maxsize=4)
def field(seed: int) -> np.ndarray:
    return simulate_gaussian(SURVEY, GRID, VARIOGRAM, transform="log", seed=seed).values.reshape(GRID.shape)


def simulate(east: float, north: float, seed: int) -> float:
    return float(field(seed)[round((north - GRID.y0) / GRID.dy), round((east - GRID.x0) / GRID.dx)])
