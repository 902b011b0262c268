"""Wherever an array is taken, a masked entry acts as NaN does, and what lies under the mask is never used."""

import numpy as np
import pandas as pd
import pytest

from dfk_core import InputError, Kriging, spatial, validate
from dfk_core.curves import Curve, CurveKriging
from dfk_core.design.dfk import more_replications
from dfk_core.kriging.dual import DualKriging
from dfk_core.kriging.regression import StepwiseRegression
from dfk_core.variogram import Samples, Variogram, VariogramKriging
from flows import fit_emulator

POINTS = np.random.default_rng(0).random((12, 2))
VALUES = POINTS.sum(axis=1)
SAMPLES = Samples(POINTS, VALUES)
GRID = spatial.Grid.covering(POINTS, nodes=12)
CURVES = [Curve([0, 1, 2], [0, value, 1]) for value in VALUES]
AT = pd.DataFrame({"x": [0.5]})
RAMP = Curve([0, 2], [0, 1])


def variogram():
    return Variogram.parse("spherical(1, 1)")


def written(write, *arguments):
    write(GRID, *arguments, "grid.txt")
    return spatial.read_grids("grid.txt").layers


def compared(measured):
    runs = pd.DataFrame({"x": POINTS[:, 0], "y": VALUES})
    return validate(runs.assign(y=measured), runs, ["x"], "y").to_dict()


def on_grid(gap):
    return gap(np.arange(GRID.nx * GRID.ny, dtype=float).reshape(GRID.ny, GRID.nx))


USES = {
    "Kriging.fit X": lambda gap: Kriging().fit(gap(POINTS), VALUES).predict(POINTS),
    "Kriging.fit y": lambda gap: Kriging().fit(POINTS, gap(VALUES)).predict(POINTS),
    "Kriging.predict": lambda gap: Kriging().fit(POINTS, VALUES).predict(gap(POINTS)),
    "Kriging.score": lambda gap: Kriging().fit(POINTS, VALUES).score(POINTS, gap(VALUES)),
    "DualKriging.fit": lambda gap: DualKriging().fit(POINTS, gap(VALUES)).predict(POINTS),
    "StepwiseRegression": lambda gap: StepwiseRegression().fit(POINTS, VALUES).predict(gap(POINTS)),
    "CurveKriging.fit": lambda gap: CurveKriging().fit(gap(POINTS), CURVES).predict(POINTS, [1.0]),
    "CurveKriging.predict": lambda gap: CurveKriging().fit(POINTS, CURVES).predict(POINTS, gap(VALUES)),
    "more_replications": lambda gap: more_replications(gap(VALUES)),
    "NormalScores.back": lambda gap: spatial.NormalScores(SAMPLES).back(gap(VALUES)),
    "fit of a dict": lambda gap: fit_emulator(
        {"x": POINTS[:, 0], "y": gap(VALUES)}, "y"
    ).emulator.mean_and_sd(AT),
    "validate": lambda gap: compared(gap(VALUES + 0.01)),
    "Curve index": lambda gap: Curve(gap(np.arange(12.0)), VALUES).index,
    "Curve values": lambda gap: Curve(np.arange(12.0), gap(VALUES)).values,
    "Curve.at": lambda gap: RAMP.at(gap(VALUES)),
    "Samples points": lambda gap: Samples(gap(POINTS), VALUES).points,
    "Samples values": lambda gap: Samples(POINTS, gap(VALUES)).values,
    "Samples.with_values": lambda gap: SAMPLES.with_values(gap(VALUES), "z").values,
    "Variogram": lambda gap: variogram()(gap(VALUES)),
    "Variogram.matrix": lambda gap: variogram().matrix(gap(POINTS), POINTS),
    "VariogramKriging": lambda gap: VariogramKriging(SAMPLES, variogram()).predict(gap(POINTS)).estimate,
    "krige": lambda gap: spatial.krige(SAMPLES, gap(POINTS), variogram()).estimate,
    "describe": lambda gap: spatial.describe(gap(VALUES)).mean,
    "combine": lambda gap: spatial.combine([gap(VALUES), VALUES]).mean,
    "Grid.covering": lambda gap: repr(spatial.Grid.covering(gap(POINTS), nodes=12)),
    "Grid.contains": lambda gap: GRID.contains(gap(POINTS)),
    "write_esri": lambda gap: written(spatial.write_esri, on_grid(gap)),
    "write_gslib": lambda gap: written(spatial.write_gslib, {"z": on_grid(gap)}),
}


def masked(array):
    """The hidden value is a plausible one, which no check for huge numbers would catch."""
    gapped = np.ma.array(array, copy=True)
    gapped[np.unravel_index(3, array.shape)] = np.ma.masked
    return gapped


def outcome(use, gap):
    try:
        return use(gap)
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("name", USES)
@pytest.mark.filterwarnings("ignore:.*left out 1 of 12 rows")
def test_a_masked_entry_acts_as_nan(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    USES[name](lambda array: array)  # An error without a gap would make the comparison empty.
    found = outcome(USES[name], masked)
    assert not isinstance(found, np.ma.MaskedArray)
    np.testing.assert_equal(found, outcome(USES[name], lambda array: masked(array).filled(np.nan)))
