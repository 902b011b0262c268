import pickle
import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dfk_core.curves import Curve
from dfk_core.curves.curve import sharing_stamps
from dfk_core.errors import InputError


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.integers(-1000, 1000), min_size=2, max_size=30, unique=True), st.booleans())
def test_uneven_and_unsorted_stamps_interpolate_as_numpy_does(stamps, before):
    stamps = np.array(stamps) / 7
    wanted = np.concatenate([stamps, np.linspace(-150.01, 150.01, 41)])
    ordered = np.sort(stamps)
    expected = np.interp(wanted, ordered, np.sin(ordered), left=np.nan, right=np.nan)
    np.testing.assert_allclose(Curve(stamps, np.sin(stamps)).at(wanted, before=before), expected, atol=1e-12)


def test_an_event_keeps_both_of_its_sides():
    curve = Curve([2, 0, 1, 1, 1], [7, 0, 10, 8, 5])
    assert curve.at([0.5, 1, 1.5]).tolist() == [5, 5, 6]
    assert curve.at([0, 0.5, 1, 1.5, 2], before=True).tolist() == [0, 5, 10, 6, 7]


def test_rounding_at_the_end_is_not_extrapolation():
    curve = Curve(np.cumsum([0.1] * 10), np.arange(10))
    assert curve.index[-1] < 1
    np.testing.assert_array_equal(curve.at([1, 1.0001, 0.0999]), [9, np.nan, np.nan])
    np.testing.assert_array_equal(Curve([3], [4]).at([3, 3.1]), [4, np.nan])


def test_dates_match_across_zones_and_types():
    zoned = pd.Series(pd.date_range("2024-03-01 01:00", periods=3, freq="D", tz="Europe/Paris"))
    curve = Curve(zoned, [0, 24, 48])
    assert curve == Curve([date(2024, 3, day) for day in (1, 2, 3)], [0, 24, 48])
    assert curve.at(np.array(["2024-03-02T06"], dtype="datetime64[h]")).tolist() == [30]
    assert pickle.loads(pickle.dumps(curve)) == curve
    with pytest.raises(InputError, match="holds dates"):
        curve.at([1.0])


@pytest.mark.parametrize(
    ("index", "values", "cause"),
    [
        ([], [], "empty"),
        ([0, 1], [1], "one value for each"),
        ([0, 1], [1, np.inf], "at 1.0 is inf"),
        ([0, 1], np.ma.masked_equal([1, 0], 0), "at 1.0 is nan"),
        ([0, np.nan], [1, 2], "row 1"),
        (["noon", "one"], [1, 2], "numbers or dates"),
        (np.array(["2024-01-01", "NaT"], dtype="datetime64[D]"), [1, 2], "no date in row 1"),
        (np.array(["1500-01-01", "2024-01-01"], dtype="datetime64[D]"), [1, 2], "1678"),
    ],
)
def test_a_bad_curve_is_refused_with_its_cause(index, values, cause):
    with pytest.raises(InputError, match=cause):
        Curve(index, values)


def test_importing_it_loads_neither_pandas_nor_scipy():
    code = (
        "import sys; from dfk_core.curves import Curve; sys.exit(bool({'pandas', 'scipy'} & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_runs_on_the_same_stamps_share_one_copy_of_them():
    time = np.arange(5.0)
    first, second, other = (sharing_stamps(Curve(t, time**2)) for t in (time, time.copy(), time + 1))
    time[:] = 0
    assert np.shares_memory(first.index, second.index)
    assert first == Curve(range(5), [0, 1, 4, 9, 16])
    assert other.index.tolist() == [1, 2, 3, 4, 5]
