import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

from dfk_core import Kriging
from dfk_core.errors import InputError

# A one-dimensional X is taken as one factor, and programs rely on that.
DELIBERATE = {"check_fit1d"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_own_checks_pass():
    results = estimator_checks.check_estimator(Kriging(), on_fail=None)
    failed = {result["check_name"]: result["exception"] for result in results if result["status"] == "failed"}
    assert len(results) > 45 and set(failed) == DELIBERATE, failed


def test_scikit_learns_check_of_column_names_passes():
    estimator_checks.check_dataframe_column_names_consistency("Kriging", Kriging(structure="axes"))


def test_swapped_columns_are_refused_even_by_a_loaded_model(tmp_path):
    X = pd.DataFrame(np.random.default_rng(0).random((20, 2)), columns=["load", "span"])
    Kriging().fit(X, X["load"] - X["span"] ** 2).save(tmp_path / "model.npz")
    model = Kriging.load(tmp_path / "model.npz")
    assert model.score(X, X["load"] - X["span"] ** 2) == pytest.approx(1.0)
    with pytest.raises(InputError, match="same order"):
        model.predict(X[["span", "load"]])


def test_transform_is_a_setting_to_programs_and_no_method_to_scikit_learn():
    model = Kriging(transform="none")
    model.transform = "log"
    assert model.transform == clone(model).transform == "log"
    assert not hasattr(make_pipeline(model), "transform")
