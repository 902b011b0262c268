import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfk_core.errors import InputError
from dfk_core.validation.convergence import cell_sizes, grid_convergence


@pytest.mark.parametrize(
    ("cells", "values", "behaviour", "order", "extrapolated", "gci"),
    [
        ([18000, 8000, 4500], [6.063, 5.972, 5.863], "monotone", 1.534, 6.1685, 0.02175),
        ([18000, 4500, 980], [10.788, 10.725, 10.605], "monotone", 0.752, 10.8801, 0.01067),
        ([18000, 4500, 980], [6.0042, 5.9624, 6.0909], "oscillating", 1.508, 6.0269, 0.00472),
    ],
)
def test_the_three_cases_of_celik_et_al(cells, values, behaviour, order, extrapolated, gci):
    found = grid_convergence(cell_sizes(cells, 2), values)
    assert (found.behaviour, bool(found.warnings)) == (behaviour, behaviour == "oscillating")
    assert found.order == pytest.approx(order, abs=5e-4)
    assert found.extrapolated == pytest.approx(extrapolated, abs=5e-5)
    assert found.gci == pytest.approx(gci, abs=5e-6)
    assert found.numerical_sd == pytest.approx(gci * values[0] / 1.15, rel=2e-3)


@given(st.floats(0.5, 4), st.floats(1.1, 4), st.floats(1.1, 4), st.sampled_from([-3, 0.2]))
def test_a_power_law_is_recovered_at_any_ratios(order, fine, coarse, scale):
    sizes = np.array([fine, fine * coarse, 1])
    found = grid_convergence(sizes, 7 + scale * sizes**order)
    assert (found.order, found.extrapolated) == pytest.approx((order, 7), rel=1e-6)
    expected = 1.25 / 1.15 * abs(scale) * np.sort(sizes) ** order
    assert [grid.numerical_sd for grid in found.grids] == pytest.approx(expected, rel=1e-6)


def test_the_trapezoid_rule_is_of_second_order():
    cells = [8, 16, 32, 64]
    grids = [np.linspace(0, np.pi, count + 1) for count in cells]
    found = grid_convergence(cell_sizes(cells, 1), [np.trapezoid(np.sin(x), x) for x in grids])
    assert (found.order, found.warnings) == (pytest.approx(2, abs=1e-3), [])
    assert found.extrapolated == pytest.approx(2, abs=1e-6)


@pytest.mark.parametrize(
    ("sizes", "values", "behaviour"),
    [
        ([1, 2, 4], [5, 3, 2], "diverging"),
        ([1, 2, 4], [5, 3, 4], "diverging"),
        ([1, 2, 4], [3, 2, 1], "diverging"),
        ([1, 1.5, 6], [1, 2, 4], "diverging"),  # The change halves, but over a far smaller refinement.
        ([1, 2, 4], [5, 5, 4], "undetermined"),
    ],
)
def test_no_error_is_estimated_without_convergence(sizes, values, behaviour):
    found = grid_convergence(sizes, values)
    assert (found.behaviour, found.order, found.gci, found.numerical_sd) == (behaviour, None, None, None)


def test_the_formal_order_bounds_the_credit_and_stands_in_for_a_third_grid():
    assert "unusually high" in grid_convergence([1, 2, 4], [10, 10.03, 12]).warnings[0]
    assert grid_convergence([1, 2, 4], [10, 10.03, 12], 2).gci == pytest.approx(1.25 * 0.003 / 3)
    assert grid_convergence([1, 2], [10, 10.03], 2).gci == pytest.approx(3 * 0.003 / 3)


def test_special_values_and_doubts():
    assert grid_convergence([1, 2, 4], [0, 3, 15]).gci is None
    assert grid_convergence([1, 2, 4], [2, 2, 2]).numerical_sd == 0
    assert "has not settled" in grid_convergence([1, 2, 4, 8], [1, 4, 16, 40]).warnings[0]
    assert "only 1.1 times" in grid_convergence([1, 1.1, 2], [1, 1.21, 4]).warnings[0]


@pytest.mark.parametrize(
    ("sizes", "message"),
    [([1, 2], "three grids"), ([1, 2, 2], "same grid"), ([0, 1, 2], "positive"), ([1, 2, np.nan], "finite")],
)
def test_refusals(sizes, message):
    with pytest.raises(InputError, match=message):
        grid_convergence(sizes, range(len(sizes)))
