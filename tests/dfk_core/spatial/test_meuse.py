"""Against R gstat's results for ln(zinc). Its spherical range is ours; its azimuths are too."""

import numpy as np
import pandas as pd
import pytest

from dfk_core.spatial import Samples, Search, block_offsets, krige
from dfk_core.variogram import directional_variograms, empirical_variogram, fit_variogram

MODEL = "nugget(0.05) + spherical(0.59, 900)"
KINDS = {
    "ordinary": {},
    "simple": {"mean": 5.9},
    "universal": {"drift": 1},
    "nearest24": {"search": Search(24)},
    "block": {"block": block_offsets(40)},
    "anisotropic": {"variogram": "nugget(0.05) + spherical(0.59, 1200, minor=600, azimuth=45)"},
}


@pytest.fixture(scope="module")
def gstat(reference_data):
    return lambda name: pd.read_csv(reference_data / "meuse" / f"meuse{name}.csv")


@pytest.fixture(scope="module")
def zinc(gstat):
    return Samples(gstat("")[["x", "y"]], gstat("")["zinc"]).log()


def test_variograms(gstat, zinc):
    def rows(found):
        return np.column_stack([found.pairs, found.lag, found.gamma])

    assert rows(empirical_variogram(zinc, 100, 1500)) == pytest.approx(
        gstat("_variogram").to_numpy(), abs=1e-9
    )
    directional = np.vstack([rows(each) for each in directional_variograms(zinc, width=100, cutoff=1500)])
    assert directional == pytest.approx(gstat("_variogram_directional").to_numpy()[:, 1:], abs=1e-9)


def test_the_fit(zinc):
    model = fit_variogram(empirical_variogram(zinc, 100, 1500)).model
    (part,) = model.structures
    assert part.kind == "spherical"
    assert (model.nugget, part.sill, part.range) == pytest.approx((0.0624, 0.582, 930), rel=3e-3)


@pytest.mark.parametrize("search", [Search(None), Search(155)], ids=["global solver", "local solver"])
@pytest.mark.parametrize("kind", KINDS)
def test_kriging(gstat, zinc, kind, search):
    theirs = gstat("_kriging")
    ours = krige(zinc, theirs[["x", "y"]], **{"variogram": MODEL, "search": search, **KINDS[kind]})
    assert ours.estimate == pytest.approx(theirs[kind].to_numpy(), abs=1e-8)
    assert ours.variance == pytest.approx(theirs[f"{kind}_var"].to_numpy(), abs=1e-8)


def test_leave_one_out(zinc):
    assert krige(zinc, zinc.points[:1], MODEL).cross_validation.rmse == pytest.approx(0.391977, abs=1e-6)
    assert krige(zinc, zinc.points[:1]).cross_validation.rmse <= 0.40
