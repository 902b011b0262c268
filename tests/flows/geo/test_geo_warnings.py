"""Maps that would mislead say so: no-data codes, negative rain, and repeats that are depths."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from flows.cli.app import app

pytestmark = pytest.mark.filterwarnings("ignore")
NODES = {"x": [0.5, 1.5, 0.5, 1.5], "y": [0.5, 0.5, 1.5, 1.5]}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def geo(line):
    """The warnings, and the table that was written."""
    arguments = ["geo", *shlex.split(line), "--out", "out.csv", "--no-plot", "--json"]
    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    return " ".join(json.loads(done.stdout)["warnings"]), pd.read_csv("out.csv")


def write_grid(path, last, declared=None):
    """Four nodes, of which the north-east one holds the text `last`."""
    if path.suffix == ".asc":
        code = f"NODATA_value {declared}\n" if declared else ""
        path.write_text(f"ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n{code}3 {last}\n1 2\n")
    elif path.suffix == ".out":
        path.write_text(f"KT3D Estimates\n1 2 2 1 0.5 0.5 0.5 1 1 1\nEstimate\n1\n2\n3\n{last}\n")
    elif path.suffix == ".csv":
        pd.DataFrame({**NODES, "estimate": [1, 2, 3, last]}).to_csv(path, index=False)
    else:
        pd.DataFrame({**NODES, "estimate": np.array([1, 2, 3, float(last)], "f4")}).to_parquet(path)
    return path.name


@pytest.mark.parametrize("suffix", [".asc", ".out", ".csv", ".parquet"])
@pytest.mark.parametrize("code", ["-999", "-99999.0", "-999.9", "-3.4028235e+38", "1.70141e38", "9.96921e36"])
def test_a_no_data_code_is_a_gap_and_is_named(tmp_path, suffix, code):
    first = write_grid(tmp_path / f"a{suffix}", code)
    second = write_grid(tmp_path / f"b{suffix}", "4")
    said, table = geo(f"combine {first} {second}")
    np.testing.assert_equal(table["mean"].to_numpy(), [1, 2, 3, np.nan])
    assert "to mean no data" in said


@pytest.mark.parametrize(
    ("declared", "written"), [("-3.4028234663852886e+38", "-3.40282e+38"), ("-9999.9", "-9999.900390625")]
)
def test_a_declared_code_is_found_in_another_precision(tmp_path, declared, written):
    name = write_grid(tmp_path / "a.asc", written, declared)
    said, table = geo(f"combine {name} {write_grid(tmp_path / 'b.asc', '4')}")
    assert np.isnan(table["mean"][3]) and "to mean no data" not in said


def test_negative_estimates_of_rain_warn_and_can_be_bounded():
    x, y = 100 * np.random.default_rng(0).random((2, 60))
    rain = np.maximum(20 - np.hypot(x - 50, y - 50) ** 2 / 40, 0)
    pd.DataFrame({"x": x, "y": y, "rain": rain}).to_csv("rain.csv", index=False)
    line = "krige rain.csv --x x --y y --value rain --cell 5 --model 'nugget(0.01) + gaussian(30, 40)'"
    said, free = geo(line)
    assert f"{(free['estimate'] < 0).sum()} of {len(free)} estimates are negative" in said
    said, bounded = geo(f"{line} --limits 0,inf")
    assert "negative" not in said and list(bounded["estimate"]) == list(free["estimate"].clip(lower=0))


def test_the_column_that_tells_repeated_locations_apart_is_named():
    rng = np.random.default_rng(0)
    holes = pd.DataFrame(rng.random((12, 2)), columns=["east", "north"]).assign(hole=range(12))
    cores = holes.merge(pd.DataFrame({"depth": [0, 20, 40]}), how="cross")
    cores.assign(cu=rng.random(36)).to_csv("holes.csv", index=False)
    said, _ = geo("krige holes.csv --x east --y north --value cu --cell 0.2 --model 'spherical(1, 1)'")
    assert "Rows at the same location differ in 'depth'," in said
