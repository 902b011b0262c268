"""Kriging of every column at once, against the textbook equations solved column by column."""

import numpy as np
import pytest

from dfk_core.curves.columns import ColumnKernel, krige, leave_one_out
from dfk_core.curves.sampling import common_grid, on_grid, thinned


def ordinary_kriging(kernel, points, values, wanted):
    lower, cross = kernel.correlations(points, wanted)
    within = np.tril(lower) + np.tril(lower, -1).T
    ones = np.ones((len(points), 1))
    right = np.vstack([cross, np.ones(len(wanted))])
    solution = np.linalg.solve(np.block([[within, ones], [ones.T, 0]]), right)
    return values @ solution[:-1], 1 - (solution * right).sum(axis=0)


@pytest.mark.parametrize("seed", range(4))
def test_columns_that_lack_runs_are_kriged_from_the_runs_that_they_have(seed):
    rng = np.random.default_rng(seed)
    points, wanted = rng.random((14, 2)), rng.random((3, 2))
    kernel = ColumnKernel.fitted_to(points, np.sin(5 * points[:, 0]) + rng.normal(0, 0.1, 14), (), 0)
    values = 100 + rng.normal(size=(14, 20))
    for row in values[2:]:  # Runs start and end in any order, so they both join and leave all along.
        start, end = np.sort(rng.choice(21, 2, replace=False))
        row[:start] = row[end:] = np.nan
    found = krige(kernel, points, values, np.arange(20), wanted)
    left_out = leave_one_out(kernel, points, values, np.arange(20), np.arange(14))
    for number, column in enumerate(values.T):
        known = np.isfinite(column)
        mean, variance = ordinary_kriging(kernel, points[known], column[known], wanted)
        assert found.mean[:, number] == pytest.approx(mean, abs=1e-5)
        assert found.variance[:, number] == pytest.approx(variance, rel=1e-4, abs=1e-9)
        for row in range(14):
            others = known & (np.arange(14) != row)
            mean, variance = ordinary_kriging(kernel, points[others], column[others], points[[row]])
            assert left_out.mean[row, number] == pytest.approx(mean[0], abs=1e-5)
            assert left_out.variance[row, number] == pytest.approx(variance[0], rel=1e-4, abs=1e-9)


def test_a_run_is_read_by_cubics_but_a_step_does_not_ring():
    stamps = np.sort(np.random.default_rng(0).uniform(0, 3, 40))
    grid = np.linspace(stamps[0], stamps[-1], 300)
    assert on_grid(stamps, stamps**2, grid) == pytest.approx(grid**2)
    step = on_grid(stamps, (stamps > 1.5) * 1.0, grid)
    assert (step.min(), step.max()) == (0, 1)


def test_an_event_that_most_runs_share_keeps_both_its_values():
    runs = [np.array([0, 0.2, 0.5, 0.5, 1]), np.array([0, 0.5, 0.5, 0.7, 0.9])]
    grid = common_grid(runs)
    assert grid.tolist() == [0, 0.2, 0.5, 0.5, 0.7, 0.9, 1]
    found = on_grid(runs[1], np.array([1.0, 1, 5, 5, 5]), grid)
    assert found == pytest.approx([1, 1, 1, 5, 5, 5, np.nan], nan_ok=True)


def test_a_long_grid_is_thinned_except_at_a_spike():
    grid = np.linspace(0, 1, 20_000)
    runs = [size * (grid + (np.arange(len(grid)) == 12_345)) for size in (1, 2, 3)]
    kept = thinned(grid, [grid] * 3, runs)
    assert len(kept) < 1200
    assert np.interp(grid, kept, np.interp(kept, grid, runs[0])) == pytest.approx(runs[0], abs=1e-9)


def test_many_smooth_runs_that_end_in_order_of_a_factor_are_kriged_accurately():
    points, wanted = np.split(np.random.default_rng(0).random((820, 3)), [800])

    def truth(x):
        return np.cos(12 * x[:, 0]) * np.exp(-x[:, 1]) * (1 + x[:, 2])

    kernel = ColumnKernel.fitted_to(points[:256], truth(points[:256]), [], 0)
    reaches = points[:, :1] >= np.linspace(0, 1, 800) * points[:, 0].max()
    values = np.where(reaches, truth(points)[:, None], np.nan)
    found = krige(kernel, points, values, np.arange(800), wanted).mean
    assert found[:, 0] == pytest.approx(truth(wanted), abs=1e-4)
