"""Zinc at one place, drawn by sequential Gaussian simulation from a (synthetic) survey."""

from pathlib import Path

from dfk_core.spatial import Samples, simulate_gaussian
from dfk_core.tables import read_table

TABLE = read_table(Path(__file__).with_name("synthetic_survey.csv")).frame
SURVEY = Samples(TABLE[["east", "north"]], TABLE["zinc"])
# Of ln(zinc), as `dfk geo variogram` fits it with --transform log.
VARIOGRAM = "nugget(0.0466) + spherical(sill=0.4006, range=1462, minor=472, azimuth=51.5)"


def simulate(east: float, north: float, seed: int) -> float:
    return float(
        simulate_gaussian(SURVEY, [[east, north]], VARIOGRAM, transform="log", seed=seed).values[0, 0]
    )
