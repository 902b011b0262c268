import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dfk_core.errors import InputError
from dfk_core.spatial import Grid, combine, describe, read_grids, write_esri, write_gslib
from dfk_core.tables import ReadOptions

GRID = Grid(3, 2, 500_005, 5_400_005, 10, 10)
VALUES = np.array([1, 2, np.nan, 4, 5.5, 6])


@given(st.integers(0, 999), st.integers(-6, 6), st.sampled_from([0, 5e6]))
def test_the_default_grid_covers_the_points_with_about_100_nodes(seed, power, shift):
    points = (np.random.default_rng(seed).random((9, 2)) + shift / 1e3) * 10.0**power
    grid = Grid.covering(points)
    assert grid.contains(points).all() and 65 < max(grid.shape) < 150


def test_an_esri_grid_starts_at_the_north_west_corner(tmp_path):
    write_esri(GRID, VALUES, tmp_path / "a.asc")
    assert (tmp_path / "a.asc").read_text().splitlines() == [
        *("ncols 3", "nrows 2", "xllcorner 500000.0", "yllcorner 5400000.0", "cellsize 10.0"),
        *("NODATA_value -9999.0", "4.0 5.5 6.0", "1.0 2.0 -9999.0"),
    ]


def test_gdal_reads_each_value_at_its_place(tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("GDAL is reached through R's sf, and R is not installed")
    write_esri(GRID, VALUES, tmp_path / "a.asc")
    script = 'if (!requireNamespace("sf")) quit(status = 9); sf::gdal_utils("translate", "a.asc", "a.xyz")'
    if subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True).returncode == 9:
        pytest.skip("GDAL is reached through R's sf, which is not installed")
    expected = np.column_stack([GRID.points(), np.nan_to_num(VALUES, nan=-9999)])
    assert sorted(np.loadtxt(tmp_path / "a.xyz").tolist()) == sorted(expected.tolist())


def test_a_gslib_grid_stacks_its_realisations(tmp_path):
    write_gslib(GRID, {"zinc\nppm": [VALUES, VALUES + 10]}, tmp_path / "a.gslib")
    lines = (tmp_path / "a.gslib").read_text().splitlines()
    assert lines[1:3] == ["1 3 2 1 500005.0 5400005.0 0.5 10.0 10.0 1.0 2", "zinc ppm"]
    assert list(map(float, lines[3:])) == [1, 2, -9999, 4, 5.5, 6, 11, 12, -9999, 14, 15.5, 16]


@given(st.lists(st.floats(-1e40, 1e40) | st.sampled_from([np.nan, -9999.0]), min_size=6, max_size=6))
def test_grids_read_back_exactly(tmp_path_factory, values):
    folder = tmp_path_factory.mktemp("grids")
    write_esri(GRID, values, folder / "a.asc")
    write_gslib(GRID, {"other": np.zeros(6), "v": values}, folder / "a.gslib")
    for name in ("a.asc", "a.gslib"):
        found = read_grids(folder / name, "V")
        assert found.grid == GRID and np.array_equal(found.layers, [values], equal_nan=True)


def test_other_programs_esri_grids_are_read_and_broken_ones_explained(tmp_path):
    path, header = tmp_path / "a.asc", "NCOLS 2\r\nNROWS 2\r\nXLLCENTER 1\r\nYLLCENTER 2\r\nCELLSIZE 0,5\r\n"
    path.write_text(header + " 1,5 -9999\r\n3\r\n4\r\n")
    found = read_grids(path)
    assert found.grid == Grid(2, 2, 1, 2, 0.5, 0.5)
    assert np.array_equal(found.layers, [[3, 4, 1.5, np.nan]], equal_nan=True)
    for code, gaps in (("NA", 1), ("3", 2)):
        assert np.isnan(read_grids(path, options=ReadOptions(missing=code)).layers).sum() == gaps
    for text, message in ((header + "1 2 3", "cut short"), ("ncols 1\nnrows 1\n5", "lacks cellsize")):
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            read_grids(path)


def test_impossible_grids_are_refused(tmp_path):
    with pytest.raises(InputError, match="limit of 25,000,000"):
        Grid.covering([[0, 0], [1, 1]], cell=1e-30)
    with pytest.raises(InputError, match="square cells"):
        write_esri(Grid(3, 2, dy=2), VALUES, tmp_path / "a.asc")


def test_combining_matches_numpy_far_from_zero():
    grids = np.random.default_rng(0).normal(1e8, 1, (5, 4))
    grids[2, 1] = np.nan
    found = combine(grids)
    expected = [grids.mean(axis=0), grids.sum(axis=0), grids.var(axis=0, ddof=1)]
    assert np.allclose([found.mean, found.sum, found.variance], expected, rtol=1e-6, equal_nan=True)
    with pytest.raises(InputError, match="at least two"):
        combine(grids[:1])


def test_statistics_and_fences():
    values = np.array([1, 2, 3, 4, 5, 6, 7, 15, 40.0])
    found = describe(values)
    assert (found.lower_quartile, found.median, found.upper_quartile) == (3, 5, 7)
    assert (found.suspect.tolist(), found.highly_suspect.tolist()) == ([7], [8])
    expected = (
        stats.tvar(values),
        stats.skew(values),
        stats.kurtosis(values),
        stats.variation(values, ddof=1),
    )
    assert (found.variance, found.skewness, found.kurtosis, found.coefficient_of_variation) == pytest.approx(
        expected
    )
    assert describe([0.1] * 3).variance == 0
