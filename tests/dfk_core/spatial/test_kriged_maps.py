import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dfk_core.errors import FitError, InputError
from dfk_core.spatial import Fitting, Grid, Samples, block_offsets, choose_variogram, krige, krige_indicators
from dfk_core.spatial.transforms import correct_rows
from dfk_core.variogram import Variogram, VariogramKriging

MODEL = Variogram.parse("nugget(0.1) + spherical(0.9, 40)")


@pytest.mark.parametrize("settings", [{}, {"mean": 1.5}, {"block": block_offsets(20)}])
def test_the_lognormal_back_transform_is_unbiased(field, settings):
    # With every log at the mean m, the estimate is exp(m + correction). Over all fields it averages
    # exp(m + correction + w'Cw / 2), which must be the lognormal's mean, exp(m + sill / 2).
    points, target = field(MODEL, 12).points, np.array([[40.0, 55]])
    offsets = settings.get("block", np.zeros((1, 2)))
    kriging = VariogramKriging(Samples(points, np.zeros(12)), MODEL, mean=settings.get("mean"))
    weights = kriging.weights(target + offsets).mean(axis=0)
    found = krige(Samples(points, np.full(12, np.exp(1.5))), target, MODEL, lognormal=True, **settings)
    spread = weights @ (1 - MODEL.matrix(points, points)) @ weights
    assert found.estimate * np.exp(spread / 2) == pytest.approx(np.exp(1.5 + 0.5))


def test_far_from_the_data_simple_lognormal_kriging_gives_the_lognormals_moments():
    found = krige(Samples([[0, 0], [1, 1]], [2, 3]), [[500, 0], [1, 1]], MODEL, mean=2, lognormal=True)
    assert found.estimate == pytest.approx([np.exp(2.5), 3])
    assert found.variance == pytest.approx([np.exp(5) * (np.e - 1), 0])


def test_a_node_that_is_a_datum_but_for_rounding_takes_its_value():
    samples = Samples([[0.1 + 0.2, 0.7], [0.9, 0.1]], [5, 1])
    found = krige(samples, Grid(10, 10, 0, 0, 0.1, 0.1), "nugget(1) + spherical(1, 1)")
    assert (found.estimate[73], found.variance[73]) == (5, 0)


def test_order_correction_averages_the_two_passes():
    cdf = np.array([[-0.1, 0.5, 0.3, 0.9, 1.2]])
    correct_rows(cdf)
    assert cdf[0] == pytest.approx([0, 0.4, 0.4, 0.9, 1])


@given(st.lists(st.floats(-1, 2), min_size=1, max_size=9))
def test_order_correction_gives_a_distribution_and_then_leaves_it_alone(values):
    cdf = np.array([values])
    correct_rows(cdf)
    again = cdf.copy()
    correct_rows(again)
    assert np.diff(np.r_[0, cdf[0], 1]).min() >= 0 and np.array_equal(again, cdf)


def test_indicator_probabilities_are_ordered_and_calibrated(field):
    whole, cuts = field(MODEL, 700), [-0.6, -0.3, 0, 0.6]
    found = krige_indicators(Samples(whole.points[:200], whole.values[:200]), whole.points[200:], cuts)
    raw = np.column_stack([each.estimate for each in found.indicators])
    assert np.diff(raw).max() > 0 >= np.diff(found.probability).max()
    assert 0 <= found.probability.min() < found.probability.max() <= 1
    above = whole.values[200:, None] > cuts
    for chosen in (found.probability < 0.3, found.probability > 0.7):
        assert above[chosen].mean() == pytest.approx(found.probability[chosen].mean(), abs=0.05)


@pytest.mark.parametrize(
    ("truth", "count"),
    [(MODEL, 150), ("nugget(0.05) + spherical(1, 60, 20, 60)", 400), ("exponential(1, 6)", 1200)],
)
def test_the_defaults_come_close_to_the_true_model(field, truth, count):
    whole = field(truth, count + 300)
    samples, targets = Samples(whole.points[:count], whole.values[:count]), whole.points[count:]
    ours, ideal = krige(samples, targets), krige(samples, targets, truth)
    errors = ours.estimate - whole.values[count:]
    assert errors.std() < 1.1 * np.std(ideal.estimate - whole.values[count:])
    assert np.mean(errors**2 < 1.96**2 * ours.variance) == pytest.approx(0.95, abs=0.04)


def test_anisotropy_is_found_where_it_is_and_only_there(field):
    part = choose_variogram(field("nugget(0.05) + spherical(1, 45, 15, 120)", 400)).model.longest
    assert part.azimuth == pytest.approx(120, abs=8) and 0.2 < part.minor / part.range < 0.5
    assert choose_variogram(field(MODEL, 400)).model.longest.minor is None


def test_universal_kriging_fits_the_variogram_of_the_residuals(field):
    samples = field("nugget(0.1) + spherical(0.9, 20)", 200)
    tilted = Samples(samples.points, samples.values + samples.points @ (0.5, -0.2))
    assert krige(tilted, [[0, 0]], "spherical", drift=1).variogram.sill == pytest.approx(1, abs=0.25)


def test_points_on_one_line_are_kriged_along_it():
    t = np.linspace(0, 100, 60)
    samples = Samples(np.column_stack([t, 0 * t]), np.sin(t / 8))
    assert krige(samples, [[33, 0]]).estimate == pytest.approx(np.sin(33 / 8), abs=0.01)
    with pytest.raises(FitError, match="one line"):
        choose_variogram(samples, Fitting(anisotropic=True))


def test_a_polynomial_that_fails_at_the_targets_falls_back():
    t = np.linspace(0, 100, 60)
    found = krige(Samples(np.column_stack([t, 0 * t]), np.sin(t / 20)), Grid(30, 3), "polynomial")
    assert "Fell back" in " ".join(found.notes) and found.variogram.always_valid(2)


def test_variances_that_cross_validation_contradicts_are_reported(field):
    assert "too small" in krige(field(MODEL, 80), [[0, 0]], MODEL.scaled(0.1)).notes[0]
    assert not krige(field(MODEL, 80), [[0, 0]], MODEL).notes


def test_a_constant_is_kriged_with_a_given_model_and_explained_without(field):
    samples = Samples(field(MODEL, 9).points, np.full(9, 4.0))
    assert krige(samples, [[3, 3]], MODEL).estimate == pytest.approx(4)
    with pytest.raises(InputError, match="is constant"):
        krige(samples, [[3, 3]])
