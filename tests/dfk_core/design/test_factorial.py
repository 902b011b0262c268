from itertools import combinations

import numpy as np
import pytest

from dfk_core.design.factorial import factorial_design
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.errors import InputError


def cube(dimensions):
    return FactorSpace(tuple(Factor(f"x{i}") for i in range(dimensions)))


@pytest.mark.parametrize(
    ("factors", "fraction", "resolution"),
    [(3, 1, 3), (4, 1, 4), (5, 1, 5), (10, 5, 5), (10, 6, 4), (13, 10, 3)],
)
def test_a_fraction_is_an_orthogonal_array_of_the_strength_that_it_claims(factors, fraction, resolution):
    design = factorial_design(cube(factors), fraction)
    runs = (design.points[: 3 ** (factors - fraction)] * 2).astype(int)
    assert design.resolution == resolution
    for columns in combinations(range(factors), resolution - 1):
        counts = np.unique(runs[:, columns], axis=0, return_counts=True)[1]
        assert counts.tolist() == [len(runs) // 3 ** len(columns)] * 3 ** len(columns)
    assert (design.points == 0.5).all(axis=1).sum() == 1


@pytest.mark.parametrize(("most", "size"), [(None, 81), (81, 81), (80, 28), (27, 27), (10, 10)])
def test_the_largest_design_that_fits_is_chosen(most, size):
    assert len(np.unique(factorial_design(cube(4), max_points=most).points, axis=0)) == size


def test_levels_follow_each_kind_of_factor():
    factors = (
        Factor("load", 1, 100, log=True),
        Factor("on", 0, 1, integer=True),
        Factor("size", levels=(9, 1, 2, 4, 30)),
        Factor("steel", levels=tuple("abcd")),
    )
    space = FactorSpace(factors)
    for fraction, sizes in ((0, [72]), (1, [36, 37])):
        table = space.decode(factorial_design(space, fraction).points)
        assert len(table.drop_duplicates()) == len(table) in sizes
        assert sorted(set(table["load"])) == pytest.approx([1, 10, 100])
        assert [sorted(set(table[name])) for name in ("on", "size", "steel")] == [
            [0, 1],
            [1, 4, 30],
            list("abcd"),
        ]


@pytest.mark.parametrize(
    ("factors", "options", "message"),
    [
        (4, {"fraction": 3}, "from 0 to 2"),
        (8, {"max_points": 20}, "smallest factorial design has 27 points, and the limit is 20"),
        (50, {"fraction": 0}, "limit is 100,000"),
    ],
)
def test_impossible_designs_are_refused_with_the_limit(factors, options, message):
    with pytest.raises(InputError, match=message):
        factorial_design(cube(factors), **options)
