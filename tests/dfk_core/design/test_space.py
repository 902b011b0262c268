import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dfk_core.design.space import Factor

FACTORS = [
    Factor("real", -3, 7),
    Factor("log", 1e-9, 1e3, log=True),
    Factor("integer", -2, 5, integer=True),
    Factor("log integer", 1, 1000, log=True, integer=True),
    Factor("numbers", levels=(10, 20, 30)),
    Factor("uneven numbers", levels=(1, 2, 10, 200)),
    Factor("words", levels=("b", "a", "c")),
    Factor("normal", distribution=stats.norm(5, 2)),
    Factor("poisson", distribution=stats.poisson(4), integer=True),
]


@pytest.mark.parametrize("factor", FACTORS, ids=lambda factor: factor.name)
@given(st.lists(st.floats(0, 1), min_size=1, max_size=5))
def test_a_value_survives_the_trip_through_the_unit_cube(factor, unit):
    values = factor.decode(unit)
    coordinates = factor.encode(values)
    assert ((coordinates > -1e-12) & (coordinates < 1 + 1e-12)).all()
    again = factor.decode(coordinates)
    assert again.tolist() == (values.tolist() if factor.categorical else pytest.approx(values, 1e-9, 1e-12))


def test_each_integer_gets_an_equal_share():
    values = FACTORS[2].decode((np.arange(800) + 0.5) / 800)
    assert np.bincount(values + 2).tolist() == [100] * 8
