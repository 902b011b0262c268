import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.gaussian_process.kernels import RBF, Matern

from dfk_core import Kriging
from dfk_core.errors import InputError
from dfk_core.kriging.kernels import KERNELS
from dfk_core.kriging.solver import IntrinsicSystem, KrigingSystem, SingularSystemError
from dfk_core.kriging.trend import drift_matrix, polynomial_terms

SCALES = [0.3, 0.8]


@pytest.mark.parametrize(
    ("name", "peer"),
    [
        ("gaussian", RBF(SCALES)),
        ("matern52", Matern(SCALES, nu=2.5)),
        ("matern32", Matern(SCALES, nu=1.5)),
        ("exponential", Matern(SCALES, nu=0.5)),
    ],
)
def test_kernels_match_scikit_learn(name, peer):
    a, b = np.random.default_rng(0).random((2, 9, 2))
    kernel = KERNELS[name]
    np.testing.assert_allclose(kernel.matrix(a, b, SCALES), peer(a, b), atol=1e-14)
    assert kernel.correlation(kernel.practical_range) == pytest.approx(np.exp(-3), rel=1e-3)


def test_the_spherical_variogram_is_flat_past_its_range():
    np.testing.assert_allclose(KERNELS["spherical"].variogram([0, 0.5, 1, 7]), [0, 0.6875, 1, 1])


def test_an_unknown_kernel_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'gaussian'"):
        Kriging(kernel="gausian").fit([[0.0], [1.0]], [0.0, 1.0])


def problem(degree):
    rng = np.random.default_rng(1)
    x, targets, y = rng.random((20, 2)), rng.random((5, 2)), rng.normal(size=20)
    kernel, terms = KERNELS["matern32"], polynomial_terms(2, degree)
    covariance = kernel.matrix(x, x, SCALES) + 0.01 * np.eye(20)
    return (
        covariance,
        drift_matrix(x, terms),
        kernel.matrix(x, targets, SCALES),
        drift_matrix(targets, terms),
        y,
    )


@pytest.mark.parametrize("solver", [KrigingSystem, IntrinsicSystem])
@pytest.mark.parametrize("degree", [-1, 0, 2])
def test_systems_match_the_textbook_equations(solver, degree):
    K, F, cross, f, y = problem(degree)
    right = np.vstack([cross, f.T])
    solution = np.linalg.solve(np.block([[K, F], [F.T, np.zeros((F.shape[1],) * 2)]]), right)
    system = solver(K, F)
    np.testing.assert_allclose(system.weights(cross, f), solution[:20], atol=1e-10)
    np.testing.assert_allclose(system.mean(y, cross, f), y @ solution[:20], atol=1e-10)
    np.testing.assert_allclose(system.variance(1.0, cross, f), 1 - (solution * right).sum(axis=0), atol=1e-10)

    errors, variances = system.leave_one_out(y)
    without = solver(K[1:, 1:], F[1:])
    assert errors[0] == pytest.approx(y[0] - without.mean(y[1:], K[1:, :1], F[:1])[0])
    assert variances[0] == pytest.approx(without.variance(K[0, 0], K[1:, :1], F[:1])[0])


@pytest.mark.parametrize("degree", [-1, 1])
def test_an_extended_system_equals_a_fresh_one(degree):
    K, F, cross, f, y = problem(degree)
    grown = KrigingSystem(K[:12, :12], F[:12]).extended(K[:12, 12:], K[12:, 12:], F[12:])
    fresh = KrigingSystem(K, F)
    np.testing.assert_allclose(grown.weights(cross, f), fresh.weights(cross, f), atol=1e-10)
    np.testing.assert_allclose(grown.leave_one_out(y), fresh.leave_one_out(y), atol=1e-10)


def test_weights_for_the_linear_variogram_in_barnes():
    sites = np.array([(1, 1), (1, 3), (2, 2), (3, 1), (3, 3)])
    slope = 0.047 / 2.828
    system = IntrinsicSystem(-slope * cdist(sites, sites), np.ones((5, 1)))
    weights = system.weights(-slope * cdist(sites, [(2, 1)]), np.ones((1, 1)))
    np.testing.assert_allclose(weights[:, 0], [0.396017, -0.040999, 0.289962, 0.396017, -0.040999], atol=1e-6)


@pytest.mark.parametrize("solver", [KrigingSystem, IntrinsicSystem])
@pytest.mark.parametrize(
    ("covariance", "drift"),
    [(np.ones((3, 3)), None), (np.eye(3), np.ones((3, 2))), (np.eye(2), np.ones((2, 3)))],
)
def test_singular_systems_raise_a_named_error(solver, covariance, drift):
    with pytest.raises(SingularSystemError):
        solver(covariance, drift)
