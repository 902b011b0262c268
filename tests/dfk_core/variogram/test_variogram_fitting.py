from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.spatial.distance import pdist

from dfk_core.errors import FitError, InputError
from dfk_core.variogram import (
    EmpiricalVariogram,
    Samples,
    Variogram,
    directional_variograms,
    empirical_variogram,
    fit_anisotropic,
    fit_polynomial,
    fit_variogram,
    range_rose,
)
from dfk_core.variogram.polynomial import monotone_polynomial

BARNES = Samples(np.arange(1, 11), [5, 6, 4, 7, 7, 4, 2, 1, 3, 1])
LAGS = np.arange(1.0, 21) * 5


def exact(text, azimuth=None, dimensions=2):
    gamma = Variogram.parse(text)(LAGS, azimuth)
    return EmpiricalVariogram(LAGS, gamma, np.full(20, 100), 5, 100, dimensions, azimuth)


def test_barnes_variogram():
    found = empirical_variogram(BARNES)
    assert found.gamma == pytest.approx([2, 3.4375, 4.8571, 6.0833, 7.8, 8.875, 5.6667, 7.25, 8], abs=1e-4)
    assert found.lag.tolist() == list(range(1, 10)) and found.pairs.tolist() == list(range(9, 0, -1))


@given(st.integers(0, 999), st.integers(1, 6), st.integers(5, 400))
def test_every_pair_lands_in_its_bin_in_any_dimension(seed, dimensions, count):
    rng = np.random.default_rng(seed)
    samples = Samples(rng.integers(0, 30, (count, dimensions)), rng.normal(size=count))
    distance, squares = pdist(samples.points), pdist(samples.values[:, None], "sqeuclidean")
    bins = np.ceil(distance[distance <= 22] / 5).astype(int)
    pairs = np.bincount(bins)
    found = empirical_variogram(samples, 5, 22)
    assert found.pairs.tolist() == pairs[pairs > 0].tolist()
    assert 2 * found.gamma * found.pairs == pytest.approx(
        np.bincount(bins, squares[distance <= 22])[pairs > 0]
    )


def test_a_pair_on_an_edge_is_not_lost_to_rounding():
    found = empirical_variogram(Samples(np.arange(11) / 10, np.arange(11)), 0.1, 0.7)
    assert found.pairs.tolist() == [10, 9, 8, 7, 6, 5, 4]


def test_azimuths_run_clockwise_from_north():
    samples = Samples([[0, 0], [0, 1], [1, 1], [1, -1]], [0, 2, 4, 6])
    found = directional_variograms(samples, [0, 45, 90, 135], 10, width=1.5, cutoff=1.5)
    assert [each.gamma.item() for each in found] == [2, 8, 2, 18]


@pytest.mark.parametrize(
    "text",
    [
        "nugget(0.2) + spherical(1.5, 60)",
        "exponential(3e8, 45)",
        "nugget(1e-9) + gaussian(2e-8, 70)",
        "nugget(0.5) + linear(2, 100)",
        "nugget(0.1) + power(2, 100, exponent=1.4)",
        "nugget(0.3) + logarithmic(1, 12)",
    ],
)
def test_the_true_model_is_chosen_and_recovered(text):
    found, truth = fit_variogram(exact(text)).model, Variogram.parse(text)
    assert found.structures[0].kind == truth.structures[0].kind
    assert found([1, 33, 400]) == pytest.approx(truth([1, 33, 400]), rel=2e-3, abs=0)


def test_nested_structures_are_recovered():
    found = fit_variogram(exact("nugget(0.1) + spherical(1, 22) + spherical(2, 80)"), "spherical + spherical")
    numbers = [found.model.nugget, *(n for part in found.model.structures for n in (part.sill, part.range))]
    assert numbers == pytest.approx([0.1, 1, 22, 2, 80], rel=1e-3)


def test_the_nugget_and_sill_can_be_held():
    empirical = exact("nugget(0.2) + spherical(1, 60)")
    assert fit_variogram(empirical, "spherical", nugget=0).model.nugget == 0
    model = fit_variogram(empirical, nugget=0.1, sill=1.0).model
    assert (model.nugget, model.sill) == pytest.approx((0.1, 1.0), abs=1e-6)


def test_spherical_is_not_offered_where_it_is_invalid():
    assert fit_variogram(exact("spherical(1, 60)", dimensions=4)).model.always_valid(4)


def test_unfittable_variograms_are_explained():
    with pytest.raises(FitError, match="Only 1 bin"):
        fit_variogram(empirical_variogram(Samples([0, 1], [0, 1])))
    with pytest.raises(FitError, match="constant"):
        fit_variogram(empirical_variogram(Samples([0, 1, 3], [2, 2, 2])))
    with pytest.raises(InputError, match="10,000 bins"):
        empirical_variogram(BARNES, width=1e-9)


@pytest.mark.parametrize("azimuth", [0, 30, 110])
def test_the_rose_gives_the_ellipse(azimuth):
    directional = [exact(f"nugget(0.1) + spherical(1, 80, 32, {azimuth})", a) for a in np.arange(8) * 22.5]
    rose = range_rose(directional, Variogram.parse("nugget(0.1) + spherical(1, 50)"))
    assert (rose.major, rose.minor) == pytest.approx((80, 32), rel=0.03)
    assert (rose.azimuth - azimuth + 90) % 180 == pytest.approx(90, abs=1)
    (part,) = fit_anisotropic(directional, azimuth, 0.4, "spherical").model.structures
    assert (part.sill, part.range, part.minor) == pytest.approx((1, 80, 32), rel=1e-3)


@pytest.mark.parametrize("degree", [3, 5])
def test_the_polynomial_is_the_best_that_never_falls(degree):
    empirical, h = empirical_variogram(BARNES), np.linspace(0, 1, 401)
    model = monotone_polynomial(empirical, degree, None)
    assert np.diff(model(9 * h)).min() > -1e-6 and model(20) == pytest.approx(model(9))
    rising = {"type": "ineq", "fun": lambda c: np.r_[c[-1], np.polyval(np.polyder(c), h)]}

    def loss(c):
        return np.sum((np.polyval(c, empirical.lag / 9) - empirical.gamma) ** 2)

    other = minimize(loss, np.zeros(degree + 1), constraints=rising, options={"ftol": 1e-12, "maxiter": 500})
    assert np.sum((model(empirical.lag) - empirical.gamma) ** 2) == pytest.approx(other.fun, rel=1e-4)


def test_a_valid_polynomial_is_kept():
    # The spherical model is a cubic, and valid in the plane.
    fit = fit_polynomial(exact("spherical(2, 100)"), np.random.default_rng(0).random((80, 2)) * 150)
    assert fit.model.structures[0].coefficients[:3] == pytest.approx((1.5, 0, -0.5), abs=1e-4)
    assert not fit.notes and Variogram.parse(str(fit.model))(40) == pytest.approx(fit.model(40), rel=1e-5)


def test_an_invalid_polynomial_falls_back_with_a_note():
    # No variogram can rise faster than the square of the distance.
    cubic = replace(exact("linear(1, 1)", dimensions=1), gamma=LAGS**3)
    fit = fit_polynomial(cubic, np.arange(0, 100, 5))
    assert "not a valid variogram on these 20 points" in fit.notes[0] and fit.model.always_valid(1)
