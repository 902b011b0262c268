import numpy as np
import pytest

from dfk_core.words import amount, counted, describe_site, listed, number


@pytest.mark.parametrize(
    ("value", "plain", "estimate"),
    [
        (0.123456, "0.1235", "0.123"),
        (-181072.4, "-181072", "-181,000"),
        (999.96, "1000", "1,000"),
        (np.float32(2.5), "2.5", "2.5"),
        (np.int64(1234567), "1234567", "1,230,000"),
        (1.23456e-7, "1.235e-07", "1.23e-07"),
        (1.23456e20, "1.235e+20", "1.23e+20"),
        (float("inf"), "inf", "inf"),
    ],
)
def test_values_keep_their_whole_part_and_estimates_do_not(value, plain, estimate):
    assert (number(value), amount(value)) == (plain, estimate)


def test_sites_counts_and_lists():
    assert (
        describe_site({"x": 1500.0, "steel": "007", "oiled": True}) == "x = 1500, steel = 007, oiled = True"
    )
    assert [counted(1, "run"), counted(1200, "run")] == ["1 run", "1,200 runs"]
    assert [listed("a"), listed("abc", "or")] == ["a", "a, b or c"]
