"""What `validate` does with each keyword that declares an error, and the hints at one that is missing."""

import numpy as np
import pandas as pd
import pytest

from dfk_core import validate
from dfk_core.validation import compare
from dfk_core.validation.convergence import grid_convergence

X = np.linspace(1, 10, 20)
MODEL = pd.DataFrame({"x": X, "y": 20 + 3 * X})
NOISE = np.random.default_rng(0).normal(size=20)


def judge(observed, model=MODEL, **options):
    return validate(observed, model, response="y", deterministic=True, **options)


def warned(result, text):
    return any(text in warning for warning in result.warnings)


def test_a_specimen_column_is_hinted_at_and_then_allowed_for():
    specimen = np.repeat(np.arange(6), 5)
    x, own = X[3 * specimen], np.array([1.0, -1.2, 0.4, -0.3, 1.5, -0.9])[specimen]
    y = 20 + 3 * x + own + np.random.default_rng(1).normal(0, 0.1, 30)
    observed = pd.DataFrame({"x": x, "y": y, "specimen": specimen})
    assert judge(observed).verdict == "invalid" and warned(judge(observed), "--group")
    assert judge(observed, group="specimen").verdict == "not-rejected"
    assert judge(observed.assign(specimen=1), group="specimen", tolerance=50).verdict == "inconclusive"


def test_a_systematic_error_never_averages_away():
    x = np.repeat(X, 20)
    observed = pd.DataFrame({"x": x, "y": 21 + 3 * x + np.random.default_rng(1).normal(0, 0.5, 400)})
    assert judge(observed).verdict == "invalid" and warned(judge(observed), "--systematic-sd")
    assert judge(observed, systematic_sd=1).verdict == "not-rejected"
    tight = judge(observed, systematic_sd=1, tolerance=1.5)
    assert tight.verdict == "inconclusive" and "more readings will not shrink them" in tight.reason
    assert tight.next_sites.empty


def test_the_budget_of_vv20_by_hand():
    options = {"noise_sd": 1, "systematic_sd": 2, "numerical_sd": 4, "setting_sd": {"x": 0.1}}
    budget = judge(MODEL.assign(y=MODEL.y + NOISE), **options).responses["y"].budget
    assert budget.comparison_error == pytest.approx(-NOISE)
    for found, variance in (
        (budget.u_d, 5),
        (budget.u_num, 16),
        (budget.u_input, 0.09),
        (budget.u_val, 21.09),
    ):
        assert found == pytest.approx(np.full(20, np.sqrt(variance)), rel=0.01)


def test_a_fitted_model_is_hinted_at_and_gets_a_wider_band():
    observed = MODEL.assign(y=MODEL.y + NOISE)
    model = MODEL.assign(y=np.polynomial.Polynomial.fit(X, observed.y, 4)(X))
    assert judge(observed, model, tolerance=2.5).verdict == "valid"
    assert warned(judge(observed, model), "--fitted")
    assert judge(observed, model, tolerance=2.5, fitted=5).verdict == "inconclusive"


def test_thirty_passes_do_not_show_a_failure_rate_of_one_percent():
    def verdict(tests):
        return judge(
            pd.DataFrame({"y": np.zeros(tests)}), pd.DataFrame({"y": [0.001]}), tolerance=0.01
        ).verdict

    assert (verdict(30), verdict(500)) == ("inconclusive", "valid")


def test_factors_are_inferred_and_none_warns_of_those_that_it_ignores():
    mirrored = MODEL.assign(y=MODEL.y[::-1].to_numpy() + NOISE)
    assert (judge(mirrored).factors, judge(mirrored).verdict) == (["x"], "invalid")
    assert warned(judge(mirrored, factors=None), "'x'")
    assert not warned(judge(mirrored, factors=[]), "'x'")


def test_a_shared_switch_does_not_make_the_other_factors_suspect():
    rng = np.random.default_rng(0)

    def rows(count):
        table = pd.DataFrame({"x": rng.random(count), "z": rng.random(count), "sheet": np.arange(count) % 2})
        return table.assign(y=table.x + table.z + table.sheet + rng.normal(0, 0.1, count))

    result = judge(rows(12), rows(30))
    assert result.factors == ["x", "z", "sheet"] and not warned(result, "--factor")


def test_the_reason_names_the_site_where_the_rest_of_the_region_is_inside_the_tolerance():
    x = np.repeat([0.0, 10.0, 15.0], 3)
    model = pd.DataFrame({"x": [0.0, 10.0, 15.0], "y": [0.00819, 0.01231, 0.02124]})
    y = np.repeat([0.00808, 0.01169, 0.01792], 3) * np.tile([0.995, 1.0, 1.005], 3)
    result = judge(pd.DataFrame({"x": x, "y": y}), model, tolerance="5%")
    assert result.verdict == "invalid" and "throughout" not in result.reason


def test_results_show_in_a_notebook_with_users_text_escaped():
    runs = MODEL.rename(columns={"x": "<b>x"})
    changed = runs.assign(y=runs.y + 5 * (X > 7) + NOISE / 10)
    for result in (judge(changed, runs), compare(runs, changed, ["<b>x"], "y", deterministic=True)):
        assert "&lt;b&gt;x" in result._repr_html_()
    assert "order of 2" in grid_convergence([1, 2, 4], [10.1, 10.4, 11.6])._repr_html_()
