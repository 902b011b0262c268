import numpy as np
import pytest

from dfk_core.words import amount, counted, describe_site, listed, number, numbers_apart


@pytest.mark.parametrize(
    ("value", "plain", "estimate"),
    [
        (1 / 7, "0.1429", "0.143"),
        (293.15, "293.15", "293"),
        (-181072 - 1 / 3, "-181072", "-181,000"),
        (1000 - 1 / 30, "1000", "1,000"),
        (np.float32(2.5), "2.5", "2.5"),
        (np.int64(1234567), "1234567", "1,230,000"),
        (1e-6 / 7, "1.429e-07", "1.43e-07"),
        (1e21 / 7, "1.429e+20", "1.43e+20"),
        (float("inf"), "inf", "inf"),
    ],
)
def test_values_keep_their_whole_part_and_estimates_do_not(value, plain, estimate):
    assert (number(value), amount(value)) == (plain, estimate)


def test_close_values_get_the_digits_that_part_them():
    assert numbers_apart([1000 + 1 / 3, 1000 + 1 / 7]) == ["1000.3", "1000.1"]


def test_sites_counts_and_lists():
    assert (
        describe_site({"x": 1500.0, "steel": "007", "oiled": True}) == "x = 1500, steel = 007, oiled = True"
    )
    assert [counted(1, "run"), counted(1200, "run")] == ["1 run", "1,200 runs"]
    assert [listed("a"), listed("abc", "or")] == ["a", "a, b or c"]
