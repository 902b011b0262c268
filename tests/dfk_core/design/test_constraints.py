import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial import KDTree

from dfk_core import Kriging
from dfk_core.design import dfk
from dfk_core.design.constrained import ConstrainedDesign
from dfk_core.design.factorial import factorial_design
from dfk_core.design.feasible import feasible_points
from dfk_core.design.planner import plan_tests
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.errors import InputError
from dfk_core.sensitivity import main_effects, sobol_indices

SPACE = FactorSpace(
    (
        Factor("a"),
        Factor("b"),
        Factor("wall (mm)"),
        Factor("lambda"),
        Factor("steel", levels=("mild", "hard")),
    )
)
ROWS = pd.DataFrame(
    {"a": [0.1, 0.9], "b": [0.2, 0.5], "wall (mm)": [1.0, 0.0], "lambda": [0, 1], "steel": ["mild", "hard"]}
)
TRIANGLE = FactorSpace((Factor("a"), Factor("b"))).subject_to(["a + b <= 1"])


def simplex(d):
    names = [f"x{i}" for i in range(d)]
    return FactorSpace(tuple(map(Factor, names))).subject_to([" + ".join(names) + " <= 1"])


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("a + b <= 0.3", [True, False]),
        ("a + b < 0.3", [False, False]),
        ("0.15 < b < a", [False, True]),
        ("a + b^2 ≥ 1.15", [False, True]),
        ("-a**2 > -0.5", [True, False]),
        ("`wall (mm)` > 0.5 and lambda == 0", [True, False]),
        ("steel == 'Hard' or a > 5", [False, True]),
        ("steel != mild", [False, True]),
        ("not (steel in ['mild'] and a < 1)", [False, True]),
        ("max(a, b, 0.3) / sqrt(4) >= abs(cos(pi)) / 4", [False, True]),
        ("log(a - 0.5) < 0", [False, True]),
        ("not log(a - 0.5) > 0", [False, True]),
        ("1 / `wall (mm)` > 2", [False, True]),
        ("a < 9**9**9**9", [True, True]),
    ],
)
def test_what_a_constraint_means(text, holds):
    assert SPACE.subject_to([text]).allows(ROWS).tolist() == holds


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a + bb < 1", "'bb' is not a factor. Did you mean 'b'"),
        ("a + b", "is not a comparison"),
        ("a = 1", "Write == for equality"),
        ("a < 1 # or so", "not a comparison"),
        ("1 < 2", "names no factor"),
        ("steel > 1", "is a category"),
        ("steel == 'soft'", "not a level"),
        ("a.real < 1", "not arithmetic"),
        ("open('made', 'w') == a", "no function 'open'"),
        ("[x for x in a] == 1", "not arithmetic"),
        ("(" * 500 + "a" + ")" * 500 + " < 1", "not a comparison"),
    ],
)
def test_what_is_refused(text, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        SPACE.subject_to([text])
    assert not list(tmp_path.iterdir())


@given(st.text("ab+-*/^<>=()[],.'` 019ne\n\0"))
def test_any_text_is_understood_or_refused(text):
    try:
        space = SPACE.subject_to([text])
    except InputError:
        return
    assert space.allows(ROWS).shape == (2,)


@pytest.mark.parametrize("d", [2, 4, 10])
def test_points_are_uniform_however_thin_the_region(d):
    """In a simplex, which takes 1/d! of the cube, each coordinate is Beta(1, d) and their sum Beta(d, 1)."""
    points = feasible_points(simplex(d), 1000)
    assert points.sum(axis=1).max() <= 1 and len(np.unique(points, axis=0)) == 1000
    assert max(stats.kstest(column, stats.beta(1, d).cdf).statistic for column in points.T) < 0.08
    assert stats.kstest(points.sum(axis=1), stats.beta(d, 1).cdf).statistic < 0.08


@pytest.mark.parametrize("texts", [["a + b > 2.5"], ["a < 0.2", "a > 0.3"], ["a + b == 1"]])
def test_constraints_that_leave_no_region_are_named(texts):
    with pytest.raises(InputError, match=r"No region.*leave one factor out"):
        feasible_points(SPACE.subject_to(texts), 1)


@pytest.mark.parametrize("d", [2, 3, 6])
def test_the_design_leaves_smaller_holes_than_random_points(d):
    def hole(points):
        return np.sqrt(np.mean(KDTree(points).query(everywhere)[0] ** 2))

    rng = np.random.default_rng(0)
    everywhere = rng.dirichlet(np.ones(d + 1), 4000)[:, :d]
    designs = [ConstrainedDesign(simplex(d), 8, seed) for seed in range(5)]
    points = [np.vstack([design.next_batch() for _ in range(8)]) for design in designs]
    assert np.shape(points) == (5, 64, d) and np.sum(points, axis=2).max() <= 1
    random = [rng.dirichlet(np.ones(d + 1), 64)[:, :d] for _ in range(20)]
    assert np.mean([*map(hole, points)]) < np.mean([*map(hole, random)])


def test_every_other_design_stays_inside():
    pilot = dfk.pilot_points(TRIANGLE)
    assert len(pilot) == len(dfk.pilot_points(FactorSpace(TRIANGLE.factors)))
    X = np.repeat(pilot, 3, axis=0)
    y = X[:, 0] + np.random.default_rng(0).normal(0, 0.1, len(X))
    model = Kriging().fit(X, y)
    more = [dfk.variance_points(TRIANGLE, [model], 6), dfk.bootstrap_points(TRIANGLE, [model], [(X, y)], 6)]
    factorial, plan = factorial_design(TRIANGLE), plan_tests(TRIANGLE, 5, share=100)
    assert [len(more[0]), len(more[1]), len(factorial.points), plan.candidates] == [6, 6, 6, 15]
    assert np.vstack([pilot, *more, factorial.points, plan.points]).sum(axis=1).max() <= 1 + 1e-12


def test_sensitivity_in_a_triangle_matches_the_closed_form():
    """For 3a + b: Var a = 1/18 and Cov = -1/36, E[b | a] = (1 - a)/2, and E Var(a | b) = 1/24."""
    X = feasible_points(TRIANGLE, 30)
    model = Kriging().fit(X, X @ [3, 1])
    indices, variance = sobol_indices(model, space=TRIANGLE), 10 / 18 - 6 / 36
    assert indices.first == pytest.approx(np.array([2.5**2, 0.5**2]) / 18 / variance, abs=0.02)
    assert indices.total == pytest.approx(np.array([9, 1]) / 24 / variance, abs=0.03)
    effect = main_effects(model, space=TRIANGLE)[0]
    assert math.isclose(np.abs(effect.mean - (0.5 + 2.5 * effect.grid)).max(), 0, abs_tol=0.03)


def test_a_small_share_of_a_free_factor_is_not_lost():
    """For 3a + b + 0.3c, with c in no constraint, both of its indices are 0.3**2 / 12 over the variance."""
    space = FactorSpace((*TRIANGLE.factors, Factor("c", 0, 1)), TRIANGLE.constraints)
    X = feasible_points(space, 24)
    indices = sobol_indices(Kriging(structure="axes").fit(X, X @ [3, 1, 0.3]), space=space)
    share = 0.0075 / (10 / 18 - 6 / 36 + 0.0075)
    assert [indices.first[2], indices.total[2]] == pytest.approx([share, share], abs=0.002)
