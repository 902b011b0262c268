import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dfk_core import InputError, Kriging
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.kriging import Emulator, ExtrapolationWarning
from dfk_core.kriging.modelfile import write_model

SPACE = FactorSpace(
    (
        Factor("load", 1, 100, log=True, unit="kN"),
        Factor("crew", 2, 8, integer=True),
        Factor("steel", levels=("mild", "hard")),
        Factor("wind", distribution=stats.norm(3, scale=2)),
    )
)
TABLE = SPACE.decode(np.random.default_rng(0).random((40, 4)))


@pytest.fixture(scope="module")
def emulator():
    y = np.log(TABLE["load"]) + TABLE["crew"] + (TABLE["steel"] == "mild")
    return Emulator(SPACE, "y", Kriging(categorical=SPACE.categorical).fit(SPACE.encode(TABLE), y))


def test_a_saved_emulator_predicts_the_same_in_the_users_units(emulator, tmp_path):
    emulator.save(tmp_path / "model")
    loaded = Emulator.load(tmp_path / "model")
    assert np.array_equal(loaded.predict(TABLE), emulator.predict(TABLE))
    assert loaded.space.factors[:3] == SPACE.factors[:3]
    point = pd.DataFrame({"wind": [3], "steel": ["mild"], "crew": [4], "load": [10]})
    assert loaded.predict(point)[0] == pytest.approx([np.log(10) + 5], abs=0.01)
    with np.load(tmp_path / "model", allow_pickle=False) as archive:
        assert {archive[name].dtype.kind for name in archive} <= set("fiu")


def test_extrapolation_is_warned_of(emulator):
    with pytest.warns(ExtrapolationWarning, match="'crew' is outside the range 2 to 8"):
        emulator.predict(TABLE.assign(crew=9))


def test_files_that_cannot_be_used_are_named(emulator, tmp_path):
    emulator.save(tmp_path / "whole")
    (tmp_path / "cut").write_bytes((tmp_path / "whole").read_bytes()[:900])
    np.savez(tmp_path / "pickled.npz", header=np.array([{}], dtype=object))
    write_model(tmp_path / "newer", {"version": 99})
    emulator.model.save(tmp_path / "bare")
    for name, message in [
        ("absent", "Cannot read"),
        ("cut", "damaged"),
        ("pickled.npz", "not a dfk model"),
        ("newer", "Upgrade"),
        ("bare", "no factor names"),
    ]:
        with pytest.raises(InputError, match=message):
            Emulator.load(tmp_path / name)


@pytest.mark.parametrize("name", ["averaged", "switch"])
def test_a_stored_model_of_format_2_predicts_as_it_did(root, name):
    sample = root / "tests" / "stored" / "model_2"
    expected = pd.read_csv(sample / f"{name}.csv")
    mean, sd = Emulator.load(sample / f"{name}.npz").predict(expected)
    assert mean == pytest.approx(expected["y_mean"], rel=1e-6)
    assert sd == pytest.approx(expected["y_sd"], rel=1e-4)
