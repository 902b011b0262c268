import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, toeplitz
from scipy.signal import lfilter

from dfk_core.validation.histories import correlation

records = st.lists(st.integers(1, 7), min_size=1, max_size=3)
correlations = st.floats(-0.9, 0.98)


def dense(lengths, rho):
    return block_diag(*[toeplitz(rho ** np.arange(length)) for length in lengths])


@given(records, correlations)
def test_the_quick_forms_agree_with_the_dense_matrix(lengths, rho):
    matrix = dense(lengths, rho)
    starts = np.cumsum([0, *lengths[:-1]])
    columns = np.random.default_rng(0).normal(size=(sum(lengths), 2))
    solved = np.linalg.solve(matrix, columns)
    white = correlation.whiten(columns, rho, starts)
    products = correlation.weighted_products(columns, starts, np.array([rho]))[0]
    assert white.T @ white == pytest.approx(columns.T @ solved)
    assert products == pytest.approx(columns.T @ solved)
    assert correlation.precision_times(columns, rho, starts) == pytest.approx(solved)
    determinant = correlation.log_determinant(sum(lengths), rho, len(lengths))
    assert determinant == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-9)
    assert correlation.variance_of_mean(rho, lengths[0]) == pytest.approx(dense(lengths[:1], rho).mean())


@pytest.mark.parametrize("rho", [-0.3, 0, 0.5, 0.9])
def test_the_correlation_is_recovered_whole_and_beside_a_smooth_gap(rho):
    errors = lfilter([np.sqrt(1 - rho**2)], [1, -rho], np.random.default_rng(1).normal(size=20_000))
    assert correlation.estimate_correlation(errors + 100) == pytest.approx(rho, abs=0.03)
    fit = correlation.fit_errors_by_pieces(errors + 30 * np.sin(np.linspace(0, 20, len(errors))), 64)
    assert fit.correlation == pytest.approx(rho, abs=0.03)
    assert fit.weight @ fit.variance == pytest.approx(1, rel=0.2)
