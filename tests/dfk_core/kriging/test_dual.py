from pkgutil import resolve_name

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import RBFInterpolator

from dfk_core.design.factorial import factorial_design
from dfk_core.design.space import Factor, FactorSpace
from dfk_core.errors import FitError, InputError
from dfk_core.kriging import Emulator, Kriging
from dfk_core.kriging.dual import DualKriging
from dfk_core.kriging.effects import ranked_effects
from dfk_core.kriging.regression import StepwiseRegression
from dfk_core.kriging.trend import drift_matrix, polynomial_terms
from dfk_core.kriging.what_if import break_even, mid_range
from flows.config.campaign_file import load_campaign
from simulators.models import BUILTINS
from simulators.models.economics import municipal


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    X = np.vstack([[-1, -1], [1, 1], rng.uniform(-1, 1, (28, 2))])
    return X, np.sin(3 * X[:, 0]) + X[:, 0] * X[:, 1], rng.uniform(-1, 1, (20, 2))


@pytest.fixture(scope="module")
def case(root):
    def make(name, fraction):
        space, simulate = load_campaign(root / "data" / name).space, resolve_name(BUILTINS[name].target)
        design = factorial_design(space, fraction).points
        fresh = space.snap(np.random.default_rng(0).random((1000, len(space))))
        y, truth = (
            [simulate(**s)["npv"] for s in space.decode(X).to_dict("records")] for X in (design, fresh)
        )

        def fit(model):
            emulator = Emulator(space, "npv", model.fit(design, y))
            return emulator, np.abs(model.predict(fresh) - truth).mean()

        return fit

    return make


@pytest.mark.parametrize("covariance", ["linear", "cubic"])
def test_a_distance_that_spans_the_data_gives_scipys_polyharmonic_spline(data, covariance):
    X, y, targets = data
    model = DualKriging(covariance=covariance, distance=3).fit(50 + 7 * X, y)
    expected = RBFInterpolator(X, y, kernel=covariance, degree=2)(targets)
    np.testing.assert_allclose(model.predict(50 + 7 * targets), expected, atol=1e-9)


@pytest.mark.parametrize(("covariance", "halfway"), [("linear", 0.75), ("cubic", 0.84375)])
def test_a_short_distance_adds_each_residual_nearby_only(covariance, halfway):
    model = DualKriging(drift="constant", covariance=covariance, distance=0.5).fit([-1, 0, 1], [0, 3, 0])
    assert model.predict([0, 0.125, 0.5]) == pytest.approx([3, 1 + 2 * halfway, 1])


def test_the_nugget_covariance_is_least_squares(data):
    X, y, targets = data
    terms = polynomial_terms(2, 3)
    expected = drift_matrix(targets, terms) @ np.linalg.lstsq(drift_matrix(X, terms), y)[0]
    np.testing.assert_allclose(
        DualKriging(drift="cubic", covariance="nugget").fit(X, y).predict(targets), expected
    )


def test_the_distance_is_chosen_by_true_leave_one_out_errors(data):
    X, y, _ = data
    model = DualKriging().fit(X, y)
    for i in (2, 9):
        others = DualKriging(**model.settings()).fit(np.delete(X, i, axis=0), np.delete(y, i))
        assert model.errors[i] == pytest.approx(y[i] - others.predict(X[[i]])[0])
    assert model.cv_rmse < 0.5 * DualKriging(covariance="linear", distance=0.3).fit(X, y).cv_rmse
    noise = np.random.default_rng(1).normal(size=len(X))
    assert DualKriging().fit(X, noise).summary()["covariance"] != "cubic"


def test_stepwise_regression_keeps_what_an_f_test_keeps():
    rng = np.random.default_rng(2)
    X = np.vstack([[-1] * 4, [1] * 4, rng.uniform(-1, 1, (58, 4))])
    X[2:, 3] = np.clip((X[2:, 0] + X[2:, 1]) / 2 + rng.normal(0, 0.15, 58), -1, 1)  # enters first, must leave
    y = X[:, 0] + X[:, 1] + 0.5 * X[:, 2] ** 2 + rng.normal(0, 0.1, 60)
    model = StepwiseRegression().fit(X, y)

    def squares(terms):
        return np.linalg.lstsq(drift_matrix(X, terms), y)[1][0]

    assert {(0,), (1,), (2, 2)} <= set(model.terms)
    for term in polynomial_terms(4, 2)[1:]:
        without = [t for t in model.terms if t != term]
        larger, freedom = squares([*without, term]), 60 - len(without) - 1
        p_value = stats.f.sf((squares(without) - larger) / larger * freedom, 1, freedom)
        assert (p_value < 0.05) == (term in model.terms)


@pytest.mark.parametrize("kind", [DualKriging, StepwiseRegression])
def test_categories_two_level_factors_replicates_and_saving(kind, tmp_path):
    space = FactorSpace((Factor("x"), Factor("on", 0, 1, integer=True), Factor("steel", levels=tuple("abc"))))
    X = np.repeat(space.snap(np.random.default_rng(0).random((40, 3))), 2, axis=0)
    table = space.decode(X)
    y = table["x"] ** 2 + table["on"] + 5 * (table["steel"] == "b") + np.tile([0.1, -0.1], 40)
    Emulator(space, "y", kind(categorical=[2]).fit(X, y)).save(tmp_path / "m.npz")
    emulator = Emulator.load(tmp_path / "m.npz")
    np.testing.assert_allclose(emulator.predict(table.assign(x=0.5, on=1, steel="b"))[0], 6.25)
    assert emulator.model.summary()["runs"] == 80
    effect = ranked_effects(emulator)[0]
    assert (effect.factors, effect.coefficient) == (("steel=b",), pytest.approx(5))


@pytest.mark.parametrize("kind", [DualKriging, StepwiseRegression])
@pytest.mark.parametrize("level", [0.0, 0.1])
def test_a_constant_response_and_no_targets(kind, level, data):
    model = kind().fit(data[0], np.full(30, level))
    np.testing.assert_allclose(model.predict(data[2], return_std=True), [[level] * 20, [0] * 20], atol=1e-9)
    assert model.predict(np.empty((0, 2)), return_std=True)[1].shape == (0,)


def test_what_cannot_be_fitted_is_refused_or_noted(data):
    X, y, _ = data
    with pytest.raises(FitError, match="6 terms, so it needs at least 7 distinct points, and there are 5"):
        DualKriging().fit(X[:5], y[:5])
    many = np.random.default_rng(0).random((40_000, 50))
    with pytest.raises(FitError, match="at most 2,000"):
        DualKriging().fit(many[:2001, :2], many[:2001, 0])
    with pytest.raises(FitError, match="limit is 50,000,000"):
        StepwiseRegression().fit(many, many[:, 0])
    with pytest.raises(InputError, match="Did you mean 'cubic'"):
        DualKriging(covariance="cubik")
    assert "cannot tell 3" in DualKriging().fit(X[:, [0, 0]], y).notes[0]
    assert "not positive definite" in DualKriging(covariance="cubic", distance=1.5).fit(X, y).notes[0]


@pytest.mark.parametrize(
    ("name", "fraction", "regression", "dual", "ranking"),
    [
        (
            "municipal",
            0,
            50.49,
            18.14,
            {"savings": 0.89, "first_cost": 0.25, "interest_rate": 0.24, "inflation_rate": 0.23},
        ),
        (
            "manufacturing",
            5,
            5.83,
            5.48,
            {"investment": 0.7, "overhead": 0.54, "life": 0.28, "discount_rate": 0.21, "labor": 0.2},
        ),
    ],
)
def test_the_papers_errors_and_rankings(case, name, fraction, regression, dual, ranking):
    fit = case(name, fraction)
    assert fit(StepwiseRegression())[1] == pytest.approx(regression, rel=0.1)
    emulator, error = fit(DualKriging())
    assert error < dual
    main = {
        effect.factors[0]: abs(effect.standardised) for effect in ranked_effects(emulator)[: len(ranking)]
    }
    assert list(main) == list(ranking)
    assert main == pytest.approx(ranking, abs=0.006)
    emulator, error = fit(Kriging())
    assert error < dual
    assert [effect.factors[0] for effect in ranked_effects(emulator)[: len(ranking)]] == list(ranking)


def test_break_even_is_where_the_true_npv_is_zero(case):
    emulator, _ = case("municipal", 0)(DualKriging())
    rows = mid_range(emulator.space).loc[[0, 0, 0]].assign(first_cost=[6000, 7010, 8160])
    rows = rows.assign(interest_rate=[0.06, 0.06, 0.08], inflation_rate=[0.03, 0.03, 0.01])
    found = break_even(emulator, rows, "savings")
    assert found.crossings.tolist() == [1, 1, 0]
    assert np.isnan([found.value[2], found.sd[2]]).all()
    npv = [
        municipal(cost, savings=savings)["npv"]
        for cost, savings in zip([6000, 7010], found.value, strict=False)
    ]
    # Savings of 1 a year are worth 15.6 now, so that much NPV is an error of 1 in the break-even value.
    assert np.abs(npv).max() < 18.14
    assert (np.abs(npv) / 15.6 < 2 * found.sd[:2]).all()


def test_of_several_crossings_the_nearest_is_given_and_an_end_counts():
    space, x = FactorSpace((Factor("x", -2, 2),)), np.linspace(0, 1, 9)
    emulator = Emulator(space, "y", StepwiseRegression().fit(x, (4 * x - 2) ** 2))
    rows = space.decode([[0.1], [0.6]])
    for target, root in ((1, 1), (2, 2**0.5), (4, 2)):
        found = break_even(emulator, rows, "x", target)
        assert (found.value.tolist(), found.crossings.tolist()) == (pytest.approx([-root, root]), [2, 2])
