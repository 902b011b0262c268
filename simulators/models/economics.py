"""The two capital investments of Chaveesuk and Smith. Money is in thousands of dollars.

Each has a Monte Carlo form, which draws every input that it is not given from a triangular
distribution over the paper's range.
"""

import random
from typing import Any

from simulators.models import BUILTINS

LOAN_YEARS = 22
OTHER_REVENUE = (280, 140, 35)
PARTS = 544  # thousands a year
# The conventional plant that the flexible one would replace (the paper's Table 5).
CONVENTIONAL_YEARLY_COST = PARTS * (2.15 + 1.53) + 3150 + 470 + 141
CONVENTIONAL_INVESTMENT, CONVENTIONAL_SALVAGE = 3500, 500
MACRS_7_YEAR = (0.1429, 0.2449, 0.1749, 0.1249, 0.0893, 0.0892, 0.0893, 0.0446)


def municipal(
    first_cost: float = 7010, interest_rate: float = 0.06, savings: float = 350, inflation_rate: float = 0.03
) -> dict[str, float]:
    """A building on an interest-only loan, repaid by halves in the last two years (Table 1)."""
    flows = [0.0] * (LOAN_YEARS + 1)
    flows[: len(OTHER_REVENUE)] = OTHER_REVENUE
    balance = first_cost
    for year in range(1, LOAN_YEARS + 1):
        repaid = first_cost / 2 if year >= LOAN_YEARS - 1 else 0.0
        flows[year] += savings * (1 + inflation_rate) ** (year - 1) - interest_rate * balance - repaid
        balance -= repaid
    return {"npv": _present_value(flows, interest_rate)}


def manufacturing(
    labor: float = 1.3,
    material: float = 1.1,
    overhead: float = 1950,
    tooling: float = 300,
    inventory: float = 31.5,
    investment: float = 10000,
    salvage: float = 1000,
    tax_rate: float = 0.4,
    discount_rate: float = 0.15,
    life: float = 10,
) -> dict[str, float]:
    """The gain after tax from a flexible manufacturing system in place of a conventional one (Table 6).

    `labor` and `material` are in dollars a part.
    """
    if life != int(life) or life < len(MACRS_7_YEAR):
        raise ValueError(f"life must be a whole number of years, at least {len(MACRS_7_YEAR)}, not {life:g}")
    saved = CONVENTIONAL_YEARLY_COST - (PARTS * (labor + material) + overhead + tooling + inventory)
    extra = investment - CONVENTIONAL_INVESTMENT
    flows = [-extra] + [saved * (1 - tax_rate)] * int(life)
    for year, rate in enumerate(MACRS_7_YEAR, 1):
        flows[year] += tax_rate * rate * extra
    flows[-1] += (salvage - CONVENTIONAL_SALVAGE) * (1 - tax_rate)
    return {"npv": _present_value(flows, discount_rate)}


def municipal_monte_carlo(
    first_cost: float | None = None,
    interest_rate: float | None = None,
    savings: float | None = None,
    inflation_rate: float | None = None,
    seed: int = 0,
) -> dict[str, float]:
    return municipal(**_drawn("municipal", locals()))


def manufacturing_monte_carlo(
    labor: float | None = None,
    material: float | None = None,
    overhead: float | None = None,
    tooling: float | None = None,
    inventory: float | None = None,
    investment: float | None = None,
    salvage: float | None = None,
    tax_rate: float | None = None,
    discount_rate: float | None = None,
    life: float | None = None,
    seed: int = 0,
) -> dict[str, float]:
    return manufacturing(**_drawn("manufacturing", locals()))


def _drawn(model: str, given: dict[str, Any]) -> dict[str, float]:
    """Every input is drawn, so that a seed gives the same draws whichever of them are then held."""
    rng = random.Random(int(given["seed"]))
    inputs = {}
    for name, limits in BUILTINS[model].factors.items():
        value = rng.triangular(limits["low"], limits["high"])
        value = round(value) if limits.get("type") == "integer" else value
        inputs[name] = value if given[name] is None else given[name]
    return inputs


def _present_value(flows: list[float], rate: float) -> float:
    return sum(flow / (1 + rate) ** year for year, flow in enumerate(flows))
