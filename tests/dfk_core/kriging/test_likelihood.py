import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from dfk_core.kriging.axes import ProductCovariance
from dfk_core.kriging.data import Sample
from dfk_core.kriging.kernels import KERNELS
from dfk_core.kriging.likelihood import Fit, Problem
from dfk_core.kriging.posterior import ExactPosterior
from dfk_core.kriging.transform import Transform
from dfk_core.kriging.trend import polynomial_terms

NAMES = ["gaussian", "matern52", "matern32", "exponential"]
CATEGORICAL = np.array([False, False, True])


def data(rng):
    X = np.column_stack([rng.random((37, 2)), rng.integers(3, size=37)])
    X = np.vstack([X, X[:9], X[:4]])
    return X, np.exp(X[:, 0] - X[:, 1] + 0.3 * X[:, 2] + 0.1 * rng.normal(size=50))


@pytest.mark.parametrize("name", NAMES)
def test_the_compiled_covariance_matches_its_formula(name):
    rng = np.random.default_rng(0)
    X, _ = data(rng)
    scales, shares, warp = np.array([0.02, 0.7, 1.0]), np.array([0.9, 0.2, 0.5]), 1.5
    prior = ProductCovariance(KERNELS[name], scales, shares, np.array([0.0, warp, 0.0]), CATEGORICAL)
    # This warp is a log scale on a factor that runs from 1 to e^warp.
    warped = np.log(1 + X[:, 1:2] * np.expm1(warp)) / warp
    parts = [KERNELS[name].matrix(x, x, s) for x, s in [(X[:, :1], 0.02), (warped, 0.7)]]
    parts.append(X[:, 2:] == X[:, 2])
    expected = np.prod([1 - share + share * part for share, part in zip(shares, parts, strict=True)], axis=0)
    np.testing.assert_allclose(prior.between(X, X), expected, rtol=1e-10)
    np.testing.assert_allclose(np.tril(prior.within(X, np.zeros(50))), np.tril(expected), rtol=1e-10)


@pytest.mark.parametrize("name", NAMES)
def test_the_gradient_matches_finite_differences(name):
    rng = np.random.default_rng(1)
    X, y = data(rng)
    sample, transform = Sample.folding(X, y), Transform.box_cox(y[:20], 1.0)
    terms, shape = polynomial_terms(2, 1), 0.5 + rng.random(37)
    free = np.array([1, 1, 0, 1, 1, 1, 1, 1, 0, 1, 1], dtype=bool)
    problem = Problem(sample, CATEGORICAL, KERNELS[name], terms, transform, shape, free)
    theta = np.append(0.7 * rng.normal(size=9), [-3.0, 0.4])
    numeric = [
        (Fit(problem, theta + h).loss - Fit(problem, theta - h).loss) / 2e-5 for h in 1e-5 * np.eye(11)
    ]
    np.testing.assert_allclose(Fit(problem, theta).slopes[0][free], np.array(numeric)[free], atol=1e-5)


def test_folded_replicates_give_the_likelihood_of_all_the_runs():
    X, y = data(np.random.default_rng(2))
    fixed, identity = np.zeros(11, dtype=bool), Transform(0.0, 1.0)
    problem = Problem(
        Sample.folding(X, y), CATEGORICAL, KERNELS["matern52"], [()], identity, np.ones(37), fixed
    )
    contrasts = np.linalg.svd(np.ones((1, 50)))[2][1:]

    def gap(theta):
        fit = Fit(problem, theta)
        covariance = fit.variance * (fit.covariance.between(X, X) + np.exp(theta[-2]) * np.eye(50))
        return fit.loss + multivariate_normal(cov=contrasts @ covariance @ contrasts.T).logpdf(contrasts @ y)

    assert gap(np.append(np.zeros(9), [-2, 1])) == pytest.approx(gap(np.append(np.full(9, -0.5), [-4, 1])))


def test_the_posterior_matches_scikit_learn_at_fixed_parameters():
    rng = np.random.default_rng(3)
    X, targets, y, noise = rng.random((30, 2)), rng.random((40, 2)), rng.normal(size=30), rng.random(30) / 50
    scales = np.array([0.2, 0.5])
    prior = ProductCovariance(KERNELS["gaussian"], scales, np.ones(2), np.zeros(2), np.zeros(2, dtype=bool))
    ours = ExactPosterior.given(prior, [()], X, y, noise)
    # A huge constant term stands for the unknown mean.
    peer = GaussianProcessRegressor(RBF(scales) + ConstantKernel(1e6), alpha=noise, optimizer=None).fit(X, y)
    mean, covariance = peer.predict(targets, return_cov=True)
    np.testing.assert_allclose(ours.predict(targets, True), [mean, covariance.diagonal()], atol=1e-4)
    np.testing.assert_allclose(ours.covariance(targets, targets), covariance, atol=1e-5)
