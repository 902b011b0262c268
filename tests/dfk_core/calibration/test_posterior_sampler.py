"""The sampler and the linear algebra under it, against closed forms and plain dense formulas."""

import numpy as np
import pytest
from scipy import optimize, stats

from dfk_core.calibration import process
from dfk_core.calibration.residuals import Errors
from dfk_core.calibration.sampler import bridge, disagreement, moved, sample
from dfk_core.errors import FitError


def test_a_narrow_correlated_normal_is_recovered_with_its_evidence():
    rng = np.random.default_rng(0)
    covariance = 1e-5 * np.array([[1, 0.95, 0], [0.95, 1, 0], [0, 0, 9]])
    normal = stats.multivariate_normal([0.3, 0.6, 0.5], covariance)
    found = moved(normal.logpdf, sample(normal.logpdf, rng.random((2000, 3)), 4, rng), 4, rng)
    assert found.points.mean(axis=0) == pytest.approx(normal.mean, abs=8e-4)
    assert found.points.std(axis=0) == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.07)
    assert np.corrcoef(found.points.T)[0, 1] == pytest.approx(0.95, abs=0.01)
    assert found.log_evidence == pytest.approx(0, abs=0.3)  # A density integrates to 1.


def test_separate_modes_get_their_true_weights():
    def two_peaks(points):
        x = points[:, 0]
        return np.logaddexp(
            np.log(0.25) + stats.norm.logpdf(x, 0.2, 0.002), np.log(0.75) + stats.norm.logpdf(x, 0.8, 0.01)
        )

    rng = np.random.default_rng(1)
    points = sample(two_peaks, rng.random((4000, 1)), 4, rng).points
    assert np.mean(points < 0.5) == pytest.approx(0.25, abs=0.04)


def test_a_bridge_forgets_the_approximation_that_it_starts_from():
    rng = np.random.default_rng(2)
    old, new = (stats.multivariate_normal([centre], 1e-4).logpdf for centre in (0.45, 0.5))
    points = bridge(old, new, sample(old, rng.random((2000, 1)), 4, rng), 4, rng).points
    assert (points.mean(), points.std()) == pytest.approx((0.5, 0.01), abs=1e-3)


def test_populations_disagree_if_their_centres_or_their_spreads_differ():
    first, second = np.random.default_rng(3).standard_normal((2, 1000, 3))
    same, shifted, wider = disagreement([first, second * [1, 1, 2] + [0, 0.5, 0]])
    assert same < 1.005 and shifted > 1.02 and wider > 1.02


def test_a_prior_with_no_possible_value_is_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(FitError, match="No parameter values are possible"):
        sample(lambda points: np.full(len(points), -np.inf), rng.random((10, 2)), 2, rng)


def test_the_errors_products_are_those_of_their_dense_covariance():
    rng = np.random.default_rng(4)
    sd, shared, columns = rng.uniform(0.5, 2, 9), rng.standard_normal((9, 2)), rng.standard_normal((9, 3))
    errors = Errors(sd, shared, 0, 0.0, np.r_[0, np.full(8, 0.7)], np.ones(9, dtype=bool))
    lags = np.abs(np.subtract.outer(np.arange(9), np.arange(9)))
    dense = np.outer(sd, sd) * 0.7**lags + shared @ shared.T
    gram, log_determinant = errors.gram(columns)
    assert gram == pytest.approx(columns.T @ np.linalg.solve(dense, columns))
    assert log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])


@pytest.fixture
def runs():
    rng = np.random.default_rng(5)
    design = process.Design(rng.random((20, 1)), rng.random((20, 2)), rng.random(20))
    return design, np.sin(3 * design.points[:, :2]), np.log([0.5, 0.7, 1.2, 0.3, 1e-3, 1e-3])


@pytest.mark.parametrize("kernel", ["gaussian", "matern52"])
def test_the_emulators_gradient_is_that_of_its_deviance(runs, kernel):
    design, outputs, logs = runs
    numerical = optimize.approx_fprime(
        logs, lambda at: process._deviance(design, outputs, kernel, at)[0], 1e-6
    )
    assert process._deviance(design, outputs, kernel, logs)[1] == pytest.approx(numerical, abs=1e-3)


def test_leave_one_out_errors_are_those_of_a_fit_without_the_run(runs):
    design, outputs, logs = runs
    errors, _ = process.Process(design, outputs, "gaussian", logs).leave_one_out()
    rest = process.Process(design.take(np.arange(1, 20)), outputs[1:], "gaussian", logs)
    site, parameters = design.sites[:1], design.parameters[:1]
    covariances = rest.by_sites(site) * rest.by_parameters(parameters) + sum(rest.linear(site, parameters))
    assert errors[0] == pytest.approx(outputs[0] - (covariances @ rest.weights)[0])
