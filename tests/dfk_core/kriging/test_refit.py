import numpy as np
import pytest

from dfk_core import Kriging
from dfk_core.kriging.posterior import ExactPosterior

POINTS = np.random.default_rng(9).random((300, 3))


def response(X):
    return np.exp(X[:, 0]) * (2 + np.sin(9 * X[:, 1] * X[:, 0])) + (X[:, 2] > 0.5)


def runs(kind):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.random((200, 2)), rng.integers(2, size=200)])
    if kind == "replicated":
        X[20::3] = X[rng.integers(20, size=60)]
    return X, response(X) + (kind != "exact") * 0.3 * X[:, 0] ** 2 * rng.normal(size=200)


@pytest.mark.parametrize("kind", ["exact", "noisy", "replicated"])
def test_a_reloaded_model_refits_to_the_same_bits(kind, tmp_path):
    X, y = runs(kind)
    kept, reloaded = Kriging(categorical=[2]), Kriging(categorical=[2])
    for n in [2, 5, 16, 24, 70, 140, 148, 148, 156, 164, 200]:
        reloaded.refit(X[:n], y[:n]).save(tmp_path / "reloaded.npz")
        kept.refit(X[:n], y[:n]).save(tmp_path / "kept.npz")
        reloaded = Kriging.load(tmp_path / "reloaded.npz")
        assert (tmp_path / "kept.npz").read_bytes() == (tmp_path / "reloaded.npz").read_bytes()
        assert np.array_equal(
            reloaded.predict(POINTS, return_std=True), kept.predict(POINTS, return_std=True)
        )


def test_a_small_batch_extends_the_factorisation():
    X, y = runs("noisy")
    model = Kriging().fit(X[:160], y[:160])
    before = model.fitted.parameters
    fitted = model.refit(X[:168], y[:168]).fitted
    assert fitted.parameters is before
    assert fitted.steps == (160, 168)
    grown = fitted.posterior
    fresh = ExactPosterior.given(grown.prior, grown.terms, grown.points, grown.values, fitted.noise)
    np.testing.assert_allclose(grown.predict(POINTS, True), fresh.predict(POINTS, True), atol=1e-7)


def test_refits_end_about_as_well_as_one_fit():
    X, y = runs("exact")
    model, points = Kriging(), POINTS * [1, 1, 0]
    for n in range(8, 201, 8):
        model.refit(X[:n], y[:n])
    grown, fresh = (np.std(m.predict(points) - response(points)) for m in (model, Kriging().fit(X, y)))
    assert grown < 3 * fresh


def test_a_surprise_brings_new_parameters():
    X, y = runs("exact")
    model = Kriging().fit(X[:160], y[:160])
    y[160:164] += 0.5
    assert model.refit(X[:164], y[:164]).fitted.estimated_at == 164


@pytest.mark.parametrize("rows", [slice(None, None, -1), slice(0, 30), slice(10, 70)])
def test_other_data_are_fitted_afresh(rows):
    X, y = runs("exact")
    refitted = Kriging().fit(X[:60], y[:60]).refit(X[rows], y[rows])
    assert np.array_equal(refitted.predict(POINTS), Kriging().fit(X[rows], y[rows]).predict(POINTS))
