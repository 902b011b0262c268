"""Write the soil example's synthetic samples again: python data/make_synthetic_soil.py [FOLDER]"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from dfk_core.variogram import Variogram

# The variogram of ln(zinc), whose mean is 5.5.
TRUTH = Variogram.parse("nugget(0.04) + spherical(sill=0.4, range=900, minor=450, azimuth=60)")
SURVEYED, HELD_OUT = 200, 40


def main(folder: Path) -> None:
    """One exact draw of a lognormal field, made without the simulation that the example tests."""
    rng = np.random.default_rng(2012)
    points = (rng.random((SURVEYED + HELD_OUT, 2)) * (3000, 2000) + (500_000, 5_400_000)).round()
    root = np.linalg.cholesky(TRUTH.sill - TRUTH.matrix(points, points))
    table = pd.DataFrame(points.astype(int), columns=["east", "north"])
    table["zinc"] = np.exp(5.5 + root @ rng.standard_normal(len(points))).round(1)
    folder.mkdir(parents=True, exist_ok=True)
    table[:SURVEYED].to_csv(folder / "synthetic_survey.csv", index=False)
    table[SURVEYED:].to_csv(folder / "synthetic_observations.csv", index=False)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "soil")
