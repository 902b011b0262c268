"""Factors that are tied together, by the runs or by a constraint."""

import numpy as np
import pandas as pd
import pytest

from dfk_core import validate
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.kriging import ExtrapolationWarning
from flows import fit_emulator, predict


def test_shares_that_sum_to_one_get_no_indices_and_warn_off_their_surface(recwarn):
    shares = pd.DataFrame(np.random.default_rng(0).dirichlet([1, 1, 1], 30), columns=["sand", "silt", "clay"])
    with pytest.warns(match="clay follows from sand and silt"):
        fitted = fit_emulator(shares.round(3).assign(k=shares @ [10, 5, 1]), "k", sensitivity=True)
    assert fitted.sensitivity is None
    with pytest.warns(ExtrapolationWarning, match="off that surface in 1 of 2 rows"):
        predict(fitted, {"sand": [0.5, 0.3], "silt": [0.5, 0.3], "clay": [0.5, 0.4]})


def test_no_measurement_is_asked_for_where_a_constraint_forbids_it():
    space = FactorSpace((Factor("x", 0, 1),))
    sites = np.repeat([0, 0.05, 0.1, 0.9, 0.95, 1], 2)
    runs = pd.DataFrame({"x": sites, "y": sites}).drop_duplicates()
    observed = pd.DataFrame({"x": sites, "y": sites + np.random.default_rng(0).normal(0, 0.05, 12)})

    def between(space):
        asked = validate(observed, runs, ["x"], "y", tolerance=0.08, space=space, deterministic=True)
        assert len(asked.next_sites)
        return asked.next_sites["x"].between(0.15, 0.85).any()

    assert between(space) and not between(space.subject_to(["abs(x - 0.5) > 0.35"]))
