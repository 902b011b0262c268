import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfk_core.errors import InputError
from dfk_core.spatial import (
    Grid,
    Samples,
    Search,
    anneal,
    block_offsets,
    krige,
    simulate_gaussian,
    simulate_indicator,
)
from dfk_core.spatial.search import Tree
from dfk_core.variogram import VariogramKriging, empirical_variogram

MODELS = [
    "nugget(0.1) + spherical(1, 60, 25, 30) + exponential(0.5, 20)",
    "nugget(0.01) + gaussian(1, 40)",
    "matern32(1, 40)",
    "nugget(1)",
    "linear(1, 30)",
    "power(1, 0.01, exponent=0.2)",
    "power(1, 1e5, exponent=1.9)",
    "logarithmic(1, 5)",
]


def by_brute_force(points, target, search):
    east, north = (points - target).T
    angle = np.arctan2(east, north) - np.radians(search.azimuth)
    along, across = np.hypot(east, north) * (np.cos(angle), np.sin(angle) / search.ratio)
    distance = np.hypot(along, across)
    sector = np.arctan2(across, along) % (2 * np.pi) // (2 * np.pi / search.sectors)
    order = [i for i in np.argsort(distance) if distance[i] <= search.radius]
    each = (search.neighbours or len(points)) // search.sectors
    kept = {i for s in range(search.sectors) for i in [i for i in order if sector[i] == s][:each]}
    return [i for i in order if i in kept]


@given(
    seed=st.integers(0, 999),
    count=st.integers(1, 400),
    shape=st.sampled_from([(24, 1), (24, 8), (6, 3), (4, 2), (8, 4), (None, 1)]),
    radius=st.sampled_from([0.1, 0.5, np.inf]),
    ratio=st.sampled_from([1, 0.3, 2]),
    azimuth=st.floats(0, 360),
)
def test_the_tree_finds_what_brute_force_finds(seed, count, shape, radius, ratio, azimuth):
    rng, search = np.random.default_rng(seed), Search(*shape, radius, ratio, azimuth)
    points, targets = rng.random((count, 2)) ** 3, rng.random((8, 2)) * 1.6 - 0.3
    for target, near in zip(targets, Tree(points, search).neighbours(targets), strict=True):
        assert near[near >= 0].tolist() == by_brute_force(points, target, search)


def test_a_tree_built_in_branches_finds_the_same():
    rng = np.random.default_rng(0)
    points, targets, search = rng.random((40_000, 2)), rng.random((4, 2)), Search(24, 8, radius=0.05)
    near = Tree(points, search).neighbours(targets)
    assert near.tolist() == [by_brute_force(points, target, search) for target in targets]


@pytest.mark.parametrize(
    "settings", [{}, {"drift": 2}, {"drift": 1, "block": block_offsets(8, 4)}, {"mean": 0.4}]
)
@pytest.mark.parametrize("model", MODELS)
def test_the_local_solver_agrees_with_the_global_one(field, model, settings):
    if "mean" in settings and model in MODELS[4:]:
        settings = {}
    samples = field("spherical(1, 40)", 30)
    targets = np.vstack([np.random.default_rng(1).random((40, 2)) * 120, samples.points[:2]])
    logs = {"lognormal": model in MODELS[:4] and "drift" not in settings}
    samples = Samples(samples.points, np.exp(samples.values))
    local, whole = (
        krige(samples, targets, model, search=s, **settings, **logs) for s in (Search(32), Search(None))
    )
    assert local.estimate == pytest.approx(whole.estimate, rel=1e-6, abs=1e-6)
    assert local.variance == pytest.approx(whole.variance, rel=1e-6, abs=1e-9)
    assert local.cross_validation.estimate == pytest.approx(
        whole.cross_validation.estimate, rel=1e-6, abs=1e-6
    )


def test_each_node_is_kriged_from_the_data_in_its_reach_or_stays_empty(field):
    samples, grid, search = field(MODELS[0], 40), Grid(9, 9, 0, 0, 15, 15), Search(None, radius=22, minimum=2)
    found = krige(samples, grid, MODELS[0], search=search)
    for node, estimate in zip(grid.points(), found.estimate, strict=True):
        near = by_brute_force(samples.points, node, search)
        if len(near) < 2:
            assert np.isnan(estimate)
        else:
            alone = VariogramKriging(Samples(samples.points[near], samples.values[near]), MODELS[0])
            assert estimate == pytest.approx(alone.predict(node).estimate[0], abs=1e-8)
    assert f"{np.isnan(found.estimate).sum()} of 81 targets stay empty" in " ".join(found.notes)


def test_neighbours_on_one_line_leave_a_drift_undetermined():
    points = [[0, 0], [1, 1], [2, 2], [3, 3], [50, 0], [51, 3], [53, 1], [52, 5]]
    found = krige(Samples(points, np.arange(8)), [[2, 1], [51, 1]], MODELS[0], search=Search(4), drift=1)
    assert np.isnan(found.estimate).tolist() == [True, False]


def test_nearly_repeated_points_do_not_break_a_smooth_model():
    x = np.linspace(0, 10, 30)
    points = np.column_stack([np.r_[x, x + 1e-9], np.zeros(60)])
    found = krige(Samples(points, np.sin(points[:, 0])), [[4.4, 0]], "gaussian(1, 5)", search=Search())
    assert found.estimate == pytest.approx(np.sin(4.4), abs=1e-3)


@pytest.mark.parametrize("search", [Search(None), Search(40, 4)])
def test_coordinates_in_the_millions_change_nothing(field, search):
    samples, shift = field(MODELS[0], 60), np.array([7e5, 9e6])
    near = krige(samples, Grid(5, 5, 0, 0, 20, 20), MODELS[0], search=search, drift=2)
    moved = Samples(samples.points + shift, samples.values)
    far = krige(moved, Grid(5, 5, *shift, 20, 20), MODELS[0], search=search, drift=2)
    assert far.estimate == pytest.approx(near.estimate, abs=1e-6)


def test_results_do_not_depend_on_the_number_of_threads(field, monkeypatch):
    samples, grid, model = field(MODELS[0], 600), Grid(90, 90), MODELS[0]

    def results(threads):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        return [
            empirical_variogram(samples).gamma,
            krige(samples, grid, model).estimate,
            simulate_gaussian(samples, grid, model, seed=4).values,
            simulate_indicator(samples, grid, None, model, seed=4).values,
            anneal(samples, grid, model, realisations=2, sweeps=2, seed=4).values,
        ]

    assert all(map(np.array_equal, results(1), results(3)))


def test_impossible_searches_are_refused(field):
    with pytest.raises(InputError, match="do not split into 8 sectors"):
        Search(20, 8)
    with pytest.raises(InputError, match="more than 400 data"):
        krige(field(MODELS[0], 450), [[50, 50]], MODELS[0], search=Search(None, radius=200))
    with pytest.raises(InputError, match="Every target has too few data in reach"):
        krige(field(MODELS[0], 9), [[500, 500]], MODELS[0], search=Search(radius=10))
