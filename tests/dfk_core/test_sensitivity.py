import numpy as np
import pytest
from scipy.stats import qmc

from dfk_core import Kriging
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.sensitivity import main_effects, sobol_indices

# Ishigami's function in closed form, for a = 7 and b = 0.1.
FIRST, TOTAL = np.array([0.3139, 0.4424, 0.0]), np.array([0.5576, 0.4424, 0.2437])


def ishigami(runs, noise=0.0):
    X = qmc.LatinHypercube(3, seed=0).random(runs)
    a, b, c = (2 * np.pi * X - np.pi).T
    y = np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)
    return Kriging().fit(X, y + noise * np.random.default_rng(0).normal(size=runs))


def test_ishigami_from_200_runs():
    found = sobol_indices(ishigami(200))
    np.testing.assert_allclose([found.first, found.total], [FIRST, TOTAL], atol=0.02)
    assert (found.total_upper - found.total_lower).max() < 0.03


def test_intervals_widen_to_cover_when_the_emulator_is_unsure():
    found = sobol_indices(ishigami(80, noise=1.0))
    assert np.all((found.first_lower <= FIRST) & (found.first_upper >= FIRST))
    assert np.all((found.total_lower <= TOTAL) & (found.total_upper >= TOTAL))
    assert 0.05 < (found.total_upper - found.total_lower).max() < 0.6


@pytest.mark.parametrize(("runs", "noise", "width"), [(200, 0.0, 1.0), (80, 1.0, 5.0)])
def test_main_effects_match_the_closed_form(runs, noise, width):
    effects = main_effects(ishigami(runs, noise))
    x = 2 * np.pi * effects[0].grid - np.pi
    exact = [3.5 + (1 + 0.02 * np.pi**4) * np.sin(x), 7 * np.sin(x) ** 2, np.full(len(x), 3.5)]
    lower, upper = (
        np.array([effect.lower for effect in effects]),
        np.array([effect.upper for effect in effects]),
    )
    assert np.mean((lower <= exact) & (exact <= upper)) >= 0.9
    assert np.mean(upper - lower) < width


def test_categories_and_integers_take_only_their_own_values():
    space = FactorSpace((Factor("x"), Factor("n", 0, 1, integer=True), Factor("c", levels=("a", "b", "c"))))
    X = space.snap(np.random.default_rng(0).random((40, 3)))
    table = space.decode(X)
    model = Kriging(categorical=[2]).fit(X, table["x"] - table["n"] + (table["c"] == "b"))
    variances = np.array([1 / 12, 1 / 4, 2 / 9])
    np.testing.assert_allclose(
        sobol_indices(model, snap=space.snap).first, variances / variances.sum(), atol=0.01
    )
    _, integer, category = main_effects(model, snap=space.snap)
    np.testing.assert_allclose(np.diff(integer.mean), [-1], atol=0.01)
    np.testing.assert_allclose(category.mean, [0, 1, 0], atol=0.01)


def test_a_constant_response_has_no_shares():
    model = Kriging().fit(np.random.default_rng(0).random((10, 2)), np.full(10, 0.3))
    assert not np.any(list(vars(sobol_indices(model)).values()))
    np.testing.assert_allclose(main_effects(model)[0].upper, 0.3)
