import numpy as np
import pytest

from dfk_core.variogram import Samples, Variogram


@pytest.fixture(scope="session")
def field():
    """An exact Gaussian draw at random points of a square of side 100."""

    def draw(model, count, seed=0):
        rng, model = np.random.default_rng(seed), Variogram.parse(model)
        points = rng.random((count, 2)) * 100
        root = np.linalg.cholesky(model.sill - model.matrix(points, points))
        return Samples(points, root @ rng.standard_normal(count))

    return draw
