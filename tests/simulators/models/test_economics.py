import numpy as np
import pytest

from simulators.models.economics import (
    manufacturing,
    manufacturing_monte_carlo,
    municipal,
    municipal_monte_carlo,
)


def test_the_papers_net_present_values():
    assert municipal()["npv"] == pytest.approx(-1103.607, abs=5e-4)
    assert manufacturing()["npv"] == pytest.approx(1756.225, abs=5e-4)


def test_away_from_mid_range_the_loan_costs_its_principal_and_savings_are_a_growing_annuity():
    annuity = 500 * (1 - (1.01 / 1.08) ** 22) / (0.08 - 0.01)
    expected = annuity - 6000 + 280 + 140 / 1.08 + 35 / 1.08**2
    assert municipal(6000, 0.08, 500, 0.01)["npv"] == pytest.approx(expected)


def test_a_monte_carlo_model_draws_only_what_it_is_not_given():
    held = {"interest_rate": 0.06, "savings": 350, "inflation_rate": 0.03}
    assert municipal_monte_carlo(7010, **held, seed=3) == municipal()
    runs = [municipal_monte_carlo(**held, seed=seed)["npv"] for seed in range(2000)]
    assert np.mean(runs) == pytest.approx(-1103.6, abs=35)
    assert np.std(runs) == pytest.approx(1150 / np.sqrt(6), rel=0.05)
    runs = [manufacturing_monte_carlo(seed=seed)["npv"] for seed in range(2000)]
    assert np.mean(runs) == pytest.approx(1756, rel=0.05)


def test_a_life_that_the_cash_flows_cannot_hold_is_refused():
    with pytest.raises(ValueError, match="whole number of years"):
        manufacturing(life=9.5)
