import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

from dfk_core.design import planner, variance
from dfk_core.design.planner import Costs, plan_tests
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.errors import InputError


def plan(levels, **options):
    space = FactorSpace(tuple(Factor(f"x{i}", 1, count, integer=True) for i, count in enumerate(levels)))
    return plan_tests(space, levels, **options)


def afresh(tested, targets):
    """Ordinary kriging variances from the bordered semivariance matrix, as Barnes writes it."""

    def bordered(a, b):
        return np.vstack([1 - np.exp(-3 * cdist(a, b) / np.sqrt(a.shape[1])), np.ones(len(b))])

    matrix = np.column_stack([bordered(tested, tested), np.append(np.ones(len(tested)), 0)])
    return (np.linalg.solve(matrix, bordered(tested, targets)) * bordered(tested, targets)).sum(axis=0)


@pytest.mark.parametrize(
    ("levels", "smooth", "rough"), [((25,), 7, 10), ((125,), 14, 28), ((5, 5), 12, 16), ((5, 5, 5), 53, 75)]
)
def test_barness_pilot_sizes_to_within_one_point(levels, smooth, rough):
    default, larger = plan(levels), plan(levels, share=66)
    assert (default.size, larger.size) == (default.smooth.size, default.rough.size)
    assert (default.size, larger.size) == pytest.approx((smooth, rough), abs=1)


@pytest.mark.parametrize("pool", [8, 60, 4096])
@given(st.lists(st.integers(3, 7), min_size=1, max_size=3))
def test_each_test_after_the_corners_has_the_largest_variance(pool, levels):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(variance, "_POOL", pool)
        result = plan(levels, share=100)
    points = (result.points.to_numpy() - 1) / (np.array(levels) - 1)
    assert len(np.unique(points, axis=0)) == len(points) == np.prod(levels)
    assert np.isin(points[: 2 ** len(levels)], [0, 1]).all()
    for k in range(2 ** len(levels), min(len(points), 40)):
        expected = afresh(points[:k], points)
        assert result.steps["variance"][k] == pytest.approx(expected[k]) == pytest.approx(expected.max())
        assert result.steps["mean_variance_left"][k - 1] == pytest.approx(expected.mean())


@pytest.mark.parametrize("levels", [(200,), (13, 13)])
def test_the_size_of_the_pool_changes_no_choice(levels, monkeypatch):
    expected = plan(levels, share=100).points
    monkeypatch.setattr(variance, "_POOL", 6)
    pd.testing.assert_frame_equal(plan(levels, share=100).points, expected)


@pytest.mark.parametrize("levels", [(900,), (30, 30), (10, 10, 10), (3,) * 6])
def test_the_estimate_for_large_grids_is_near_the_exact_shares(levels, monkeypatch):
    exact = plan(levels, tests=100)
    monkeypatch.setattr(planner, "EXACT_CANDIDATES", 0)
    estimated = plan(levels, tests=100)
    assert (exact.exact, estimated.exact) == (True, False)
    pd.testing.assert_frame_equal(estimated.points, exact.points)
    np.testing.assert_allclose(estimated.steps["share_removed"], exact.steps["share_removed"], rtol=0.02)
    assert plan(levels, share=50).size == pytest.approx(exact.smooth.size, rel=0.03)


@pytest.mark.parametrize(
    ("costs", "budget", "expected"),
    [
        (Costs(0.1), 0.3, [0.1] * 3),
        (Costs(100, step=50), 700, [100, 150, 200, 250]),
        (Costs(100, ratio=1.1), 460, [100, 110, 121]),
        (Costs(100, step=-40), 180, [100, 60, 20, *[0] * 6]),
    ],
)
def test_a_budget_cuts_the_plan(costs, budget, expected):
    steps = plan((9,), budget=budget, costs=costs).steps
    assert steps["cost"].tolist() == pytest.approx(expected)
    assert steps["budget_left"].tolist() == pytest.approx(budget - np.cumsum(expected))
    assert steps["budget_left"].min() >= 0


def test_the_first_limit_applies_unless_the_plan_goes_past_the_budget():
    money = {"budget": 1000, "costs": Costs(100)}
    assert plan((5, 5), share=20, **money).size == 7
    assert "short of the 66%" in plan((5, 5), share=66, **money).notes[0]
    what_if = plan((5, 5), past_budget=True, **money)
    assert (what_if.size, what_if.within_budget, what_if.steps["budget_left"].iloc[-1]) == (25, 10, -1500)
    assert plan((5, 5), share=66, past_budget=True, **money).size == 16


def test_the_next_worthwhile_budget_finishes_the_current_halving():
    drop = plan((25,), costs=Costs(10)).next_drop
    assert (drop.size, drop.cost) == (9, 90)
    assert plan((25,), share=100).next_drop is None


@pytest.mark.parametrize("cut", [2, 9])
def test_a_plan_continued_from_its_first_tests_is_the_same_plan(cut):
    whole = plan((5, 5), share=66)
    rest = plan((5, 5), share=66, done=pd.concat([whole.points[:cut]] * 2))
    pd.testing.assert_frame_equal(rest.points, whole.points[cut:].reset_index(drop=True))
    np.testing.assert_allclose(rest.steps["share_removed"], whole.steps["share_removed"][cut:])


def test_tests_off_the_grid_count_and_a_finished_grid_needs_none():
    result = plan((9,), tests=2, done=pd.DataFrame({"x0": [1.1, 3.5]}))
    assert result.points["x0"].tolist() == [9, 6]
    finished = plan((3,), done=pd.DataFrame({"x0": [1, 2, 3]}), costs=Costs(5))
    assert (finished.size, finished.smooth.cost) == (0, 0)
    assert plan((3,), tests=2, done=pd.DataFrame({"x0": [1, 2, 3]})).size == 0


def test_forbidden_points_are_left_out():
    result = plan((5, 5), share=100, forbidden=lambda table: table["x0"] + table["x1"] > 7)
    assert result.size == result.candidates == 19
    assert result.points.sum(axis=1).max() == 7


def test_when_the_corners_exceed_the_budget_the_plan_still_shows_every_effect():
    result = plan((3,) * 8, budget=20, costs=Costs(1))
    points = result.points.to_numpy()
    assert result.size == 20
    assert "256 corners" in result.notes[0]
    assert np.linalg.matrix_rank(np.column_stack([points[:10], np.ones(10)])) == 9
    assert (points == 2).all(axis=1).any()


def test_the_advice_does_not_depend_on_a_budget_below_the_corners():
    poor = plan((5, 5), budget=1, costs=Costs(1))
    assert (poor.size, poor.smooth.size, poor.rough.size, poor.next_drop.size) == (1, 13, 16, 4)


@pytest.mark.parametrize(("factors", "tests"), [(3, 4), (6, 7), (8, 9), (8, 24), (10, 12)])
def test_a_few_corners_are_nearly_orthogonal(factors, tests):
    result = plan((3,) * factors, tests=tests)
    coded = np.column_stack([result.points[: result.corners] - 2, np.ones(result.corners)])
    efficiency = np.linalg.det(coded.T @ coded / result.corners) ** (1 / (factors + 1))
    assert efficiency > 0.85


def test_units_do_not_change_the_plan_and_categories_have_no_order():
    space = FactorSpace((Factor("a", 0.1, 0.5), Factor("b", 1, 10_000, log=True)))
    real, coded = plan_tests(space, (5, 5)), plan((5, 5))
    assert real.points["a"].tolist() == (coded.points["x0"] / 10).tolist()
    assert real.points["b"].tolist() == (10 ** (coded.points["x1"] - 1)).tolist()
    space = FactorSpace((Factor("a"), Factor("steel", levels=("x", "y", "z"))))
    assert len(plan_tests(space, tests=6).points.query("a in (0, 1)").drop_duplicates()) == 6


@pytest.mark.parametrize(
    ("levels", "options", "message"),
    [
        ((5,), {"budget": 99, "costs": Costs(100)}, "least budget is 100"),
        ((5,), {"budget": 99}, "needs the cost"),
        ((5,), {"share": 101}, "up to 100"),
        ((1,), {}, "from 2 to"),
        ((10,) * 30, {}, "limit is 1,000,000"),
        ((300, 300), {}, "takes about 2.,... tests, and the limit among 90,000 candidates is 2,222"),
        ((300, 300), {"tests": 9000}, "would have 9,000 tests"),
        ((5,), {"forbidden": lambda table: table["x0"] > 0}, "All 5 points"),
    ],
)
def test_impossible_requests_are_refused_with_the_limit(levels, options, message):
    with pytest.raises(InputError, match=message):
        plan(levels, **options)


KINDS = [
    {"low": -3, "high": 0.7},
    {"low": 1, "high": 2, "integer": True},
    {"low": 0.01, "high": 10, "log": True},
    {"levels": (4,)},
    {"levels": ("only",)},
    {"levels": (True, False)},
    {"levels": ("a", "b", "c")},
    {"levels": (10, 1, 2.5)},
    {"distribution": stats.norm(3, 2)},
    {"distribution": stats.poisson(2), "integer": True},
]


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from(KINDS), min_size=1, max_size=4),
    st.integers(2, 4),
    st.none() | st.integers(1, 30),
    st.integers(0, 6),
    st.integers(2, 9),
)
def test_any_plan_has_new_allowed_points_and_rising_shares(kinds, levels, tests, earlier, every):
    space = FactorSpace(tuple(Factor(f"x{i}", **kind) for i, kind in enumerate(kinds)))
    done = space.decode(
        np.random.default_rng(earlier).random((earlier, len(space))).round(1).clip(0.02, 0.98)
    )
    left_out = []

    def forbidden(table):
        left_out.append(table[table.index % every == 1])
        return table.index % every == 1

    result = plan_tests(space, levels, tests=tests, done=done, forbidden=forbidden)
    planned = set(result.points.itertuples(index=False))
    assert len(planned) == result.size <= (tests or result.candidates)
    assert not planned & set(pd.concat([done, *left_out]).itertuples(index=False))
    assert (result.steps["variance"] > 0).all()
    assert (np.diff([0, *result.shares, 100 + 1e-9]) >= 0).all()
    assert result.smooth.size <= result.rough.size <= result.candidates
