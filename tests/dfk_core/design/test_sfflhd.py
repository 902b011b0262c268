from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfk_core.design.sfflhd import SFFLHD, SmallGrid
from dfk_core.errors import InputError


def draw(dimensions, size, batches, seed=0):
    design = SFFLHD(dimensions, size, seed)
    return np.concatenate([design.next_batch() for _ in range(batches)])


def cells(points, levels):
    return (points * levels).astype(int)


def is_latin(points):
    return bool((np.sort(cells(points, len(points)), axis=0) == np.arange(len(points))[:, None]).all())


def orthogonal_pairs(points, levels):
    columns = cells(points, levels).T
    return [len(set(a * levels + b)) == levels**2 for a, b in combinations(columns, 2)]


@given(st.integers(1, 50), st.integers(2, 40), st.integers(0, 2**32))
def test_every_batch_is_a_latin_hypercube_at_any_size(dimensions, size, seed):
    points = draw(dimensions, size, 12, seed)
    assert points.shape == (12 * size, dimensions)
    assert all(is_latin(batch) for batch in np.split(points, 12))


@pytest.mark.parametrize(
    ("dimensions", "size"), [(2, 2), (3, 3), (4, 4), (8, 8), (9, 9), (16, 16), (2, 6), (3, 12), (20, 27)]
)
def test_every_l_batches_form_an_orthogonal_array_and_a_latin_hypercube(dimensions, size):
    arrays = np.split(draw(dimensions, size, 10 * size), 10)
    assert SFFLHD(dimensions, size).lost_properties == []
    assert all(all(orthogonal_pairs(array, size)) for array in arrays)
    assert is_latin(arrays[0])


@pytest.mark.parametrize(
    ("dimensions", "size", "split"), [(1, 4, 2), (2, 2, 2), (3, 3, 3), (8, 8, 2), (50, 5, 5)]
)
def test_no_two_points_ever_share_a_level_of_the_small_grid(dimensions, size, split):
    points, levels = draw(dimensions, size, 130), size
    for count in range(size, len(points) + 1, size):
        levels *= split if count > levels else 1
        assert (np.diff(np.sort(cells(points[:count], levels), axis=0), axis=0) > 0).all()


@pytest.mark.parametrize(
    ("dimensions", "size", "stages"),
    [
        (1, 3, [3, 9, 27]),
        (2, 2, [2, 4, 8, 16, 32]),
        (3, 3, [3, 9, 27]),
        (3, 4, [4, 8, 16]),
        (4, 8, [8]),
        (5, 2, [2, 4]),
        (3, 6, [6, 12]),
        (2, 15, [15, 45]),
    ],
)
def test_golden_stages_are_full_factorials_and_latin_hypercubes(dimensions, size, stages):
    points = draw(dimensions, size, stages[-1] ** dimensions // size)
    for levels in stages:
        stage = points[: levels**dimensions]
        assert len(np.unique(cells(stage, levels), axis=0)) == levels**dimensions
        assert is_latin(stage)


def test_example_7_of_the_paper():
    first_three_batches = [
        [0.281, 0.172, 0.193], [0.343, 0.400, 0.695], [0.681, 0.953, 0.403],
        [0.149, 0.885, 0.878], [0.648, 0.303, 0.575], [0.922, 0.662, 0.034],
        [0.062, 0.472, 0.483], [0.484, 0.747, 0.315], [0.810, 0.036, 0.987],
    ]  # fmt: skip
    epsilon = np.array([[0.409, 0.624, 0.198], [0.810, 0.193, 0.626], [0.808, 0.958, 0.845]])
    grid = SmallGrid(np.array(first_three_batches), split=3, strata=3, rng=np.random.default_rng(0))
    points = grid.locate(np.array([[0, 0, 2], [1, 1, 1], [2, 2, 0]]), 6 * epsilon)
    assert np.ceil(points * 27).tolist() == [[4, 6, 21], [16, 12, 15], [26, 27, 8]]
    expected = [[0.128, 0.213, 0.748], [0.587, 0.413, 0.547], [0.957, 0.991, 0.262]]
    np.testing.assert_allclose(points, expected, atol=6e-4)


def test_too_many_factors_lose_only_some_pairs_and_say_so():
    (lost,) = SFFLHD(9, 8).lost_properties
    assert "orthogonal array" in lost
    assert "batch size of 9" in lost
    assert sum(orthogonal_pairs(draw(9, 8, 8), 8)) == 28


def test_no_factor_copies_another_when_factors_outnumber_the_batch():
    columns = cells(draw(50, 8, 8), 8).T
    assert min(len(set(a * 8 + b)) for a, b in combinations(columns, 2)) >= 16


def test_single_points_are_dealt_from_a_design_with_every_property():
    np.testing.assert_array_equal(draw(6, 1, 49), draw(6, 7, 7))
    assert "every 7 batches" in SFFLHD(6, 1).lost_properties[0]


def test_each_point_is_uniform_so_the_mean_is_unbiased():
    last = np.array([draw(2, 2, 5, seed)[-1] for seed in range(400)])
    counts = np.histogram2d(*last.T, bins=4, range=[[0, 1], [0, 1]])[0]
    assert ((counts - 25) ** 2 / 25).sum() < 37.7  # chi-squared, 15 degrees of freedom, p = 0.001


def test_the_seed_alone_decides_and_a_caller_may_overwrite_a_batch():
    design = SFFLHD(3, 4, seed=5)
    design.next_batch()[:] = 0
    np.testing.assert_array_equal(design.next_batch(), draw(3, 4, 2, seed=5)[4:])
    assert not np.array_equal(draw(3, 4, 1, seed=5), draw(3, 4, 1, seed=6))


def test_a_large_prime_batch_needs_no_list_of_its_small_grid():
    assert is_latin(draw(3, 100_003, 2)[100_003:])


@pytest.mark.parametrize(("dimensions", "size"), [(0, 8), (51, 8), (2, 0), (2.5, 8), (2, "8")])
def test_impossible_sizes_are_refused(dimensions, size):
    with pytest.raises(InputError, match="whole number"):
        SFFLHD(dimensions, size)
