"""The simulators that ship with the tool, by the name that `simulator: {builtin: NAME}` takes.

Each is an ordinary Python simulator. This table imports none of them.
"""

from dataclasses import dataclass
from typing import Any

__all__ = ["BUILTINS", "Builtin"]


@dataclass(frozen=True)
class Builtin:
    """A model that ships with dfk.

    Attributes
    ----------
    target : str
        The function, as "module:function".
    factors : dict
        The usual ranges, as a campaign file writes them.
    responses : tuple of str
        The names of what it returns.
    description : str
        One sentence.
    """

    target: str
    factors: dict[str, dict[str, Any]]
    responses: tuple[str, ...]
    description: str

    @property
    def revision(self) -> str:
        """Stands for the model's results in the fingerprint of its stored runs."""
        return _REVISIONS[self.target.partition(":")[0].rpartition(".")[2]]


# Give a module a new revision, in any form, when an edit changes its results, and only then. The first
# ones are the hashes of the modules' source in release 0.1, under which users have stored runs.
_REVISIONS = {
    "availability": "7e24af17b89aec48a5c5e157d2d5fedba595b9db75ad2a8f44ebf316724f295f",
    "black_boxes": "26d00b87e0f582d658b33df2d5a8aedd02c51a684b596cc3681b3e7d74a3cab0",
    "economics": "b0b33dc5f6b1918ccedf85b1337b6b4654c7bf0b98e6d6a5ee068ccfabbae63b",
    "functions": "80b183e93110e991ab5aa623be9bdc48997606dab2f72b3a4ebf267ddbe0fdcf",
}


def _range(low: float, high: float, unit: str = "", **more: Any) -> dict[str, Any]:
    return {"low": low, "high": high, **more, **({"unit": unit} if unit else {})}


_MUNICIPAL = {
    "first_cost": _range(5860, 8160, "$1000"),
    "interest_rate": _range(0.04, 0.08),
    "savings": _range(100, 600, "$1000/year"),
    "inflation_rate": _range(0.01, 0.05),
}
_MANUFACTURING = {
    "labor": _range(1.04, 1.56, "$/part"),
    "material": _range(0.88, 1.32, "$/part"),
    "overhead": _range(1560, 2340, "$1000/year"),
    "tooling": _range(240, 360, "$1000/year"),
    # The paper's Table 7 misprints this row; it is 20% either way, like the other costs.
    "inventory": _range(25.2, 37.8, "$1000/year"),
    "investment": _range(8000, 12000, "$1000"),
    "salvage": _range(800, 1200, "$1000"),
    "tax_rate": _range(0.36, 0.44),
    "discount_rate": _range(0.135, 0.165),
    "life": _range(8, 12, "years", type="integer"),
}

BUILTINS: dict[str, Builtin] = {
    "availability": Builtin(
        "simulators.models.availability:simulate",
        {
            "personnel": _range(2, 8, type="integer"),
            "vehicles_per_person": _range(5, 10),
            "breakdown_rate": _range(0.007143, 0.07143, "1/day"),
            "maintenance_cycle": _range(90, 120, "days", type="integer"),
            "p_standard_maintenance": _range(0.92, 0.98),
            "p_standard_repair": _range(0.76, 0.84),
            "repair_scale": _range(0.1, 0.5, "days"),
            "repair_shape": _range(1.5, 5),
        },
        ("vehicles_available", "availability"),
        "A fleet of vehicles that break down and queue for repair and maintenance (discrete events).",
    ),
    "availability_history": Builtin(
        "simulators.models.availability:history",
        {
            "personnel": _range(2, 8, type="integer"),
            "vehicles_per_person": _range(5, 10),
            "surge_breakdown_rate": _range(0.2, 0.6, "1/day"),
            "repair_scale": _range(0.1, 0.5, "days"),
        },
        ("vehicles_available", "worst_availability"),
        "The same fleet day by day, through a surge of breakdowns. Its index is `day`.",
    ),
    "black_box_1": Builtin(
        "simulators.models.black_boxes:cubic",
        {"x": _range(1, 243, type="integer")},
        ("y",),
        "A steep cubic with noise of 1% of the response, like Barnes's System 1.",
    ),
    "black_box_2": Builtin(
        "simulators.models.black_boxes:linear",
        {"x": _range(1, 243, type="integer")},
        ("y",),
        "A gentle slope with noise of standard deviation 3, like the model of Barnes's System 2.",
    ),
    "borehole": Builtin(
        "simulators.models.functions:borehole",
        {
            "well_radius": _range(0.05, 0.15, "m"),
            "influence_radius": _range(100, 50000, "m"),
            "upper_transmissivity": _range(63070, 115600, "m2/year"),
            "upper_head": _range(990, 1110, "m"),
            "lower_transmissivity": _range(63.1, 116, "m2/year"),
            "lower_head": _range(700, 820, "m"),
            "length": _range(1120, 1680, "m"),
            "conductivity": _range(9855, 12045, "m/year"),
        },
        ("flow",),
        "Water flow through a borehole between two aquifers: smooth and deterministic.",
    ),
    "rastrigin": Builtin(
        "simulators.models.functions:rastrigin",
        {"x1": _range(-5.12, 5.12), "x2": _range(-5.12, 5.12)},
        ("y",),
        "A bowl covered in ripples, over any number of factors: rough and deterministic.",
    ),
    "municipal": Builtin(
        "simulators.models.economics:municipal",
        _MUNICIPAL,
        ("npv",),
        "The net present value of a municipal building that is paid for by a loan.",
    ),
    "municipal_monte_carlo": Builtin(
        "simulators.models.economics:municipal_monte_carlo",
        {name: _MUNICIPAL[name] for name in ("interest_rate", "savings")},
        ("npv",),
        "The municipal building, with every input that is not a factor drawn at random.",
    ),
    "manufacturing": Builtin(
        "simulators.models.economics:manufacturing",
        _MANUFACTURING,
        ("npv",),
        "The net present value of replacing a conventional plant with a flexible manufacturing system.",
    ),
    "manufacturing_monte_carlo": Builtin(
        "simulators.models.economics:manufacturing_monte_carlo",
        {name: _MANUFACTURING[name] for name in ("investment", "overhead", "life")},
        ("npv",),
        "The flexible manufacturing system, with every input that is not a factor drawn at random.",
    ),
}
