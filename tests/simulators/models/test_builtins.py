import inspect
import runpy
from pkgutil import resolve_name

import pytest

from flows.config.campaign_file import load_campaign
from simulators.models import BUILTINS
from simulators.models.black_boxes import cubic, linear
from simulators.models.functions import borehole, rastrigin


@pytest.mark.parametrize("name", BUILTINS)
def test_a_builtin_runs_at_its_defaults_which_are_mid_range(name):
    builtin = BUILTINS[name]
    simulate = resolve_name(builtin.target)
    parameters = inspect.signature(simulate).parameters
    assert tuple(key for key in simulate() if key != "day") == builtin.responses
    assert simulate() == simulate()
    for factor, limits in builtin.factors.items():
        middle = pytest.approx((limits["low"] + limits["high"]) / 2, rel=1e-3)
        assert parameters[factor].default == (None if name.endswith("monte_carlo") else middle)
    if "seed" in parameters:
        assert simulate(seed=1) != simulate(seed=2)


def test_known_values_of_the_test_functions():
    # By hand: 2 pi 89335 * 290 / (12.43121 * (1 + 183760.4 + 997.6)).
    assert borehole()["flow"] == pytest.approx(70.873, abs=1e-3)
    assert rastrigin()["y"] == 0
    assert rastrigin(x1=1, x2=0.5, x3=-2)["y"] == pytest.approx(1 + 20.25 + 4)


@pytest.mark.parametrize(
    ("model", "x", "expected", "tolerance"), [(cubic, 121, 7098192.8, 0.002), (linear, 120, 49.1, 0.03)]
)
def test_black_boxes_centre_on_the_thesis_values(model, x, expected, tolerance):
    mean = sum(model(x, seed)["y"] for seed in range(400)) / 400
    assert mean == pytest.approx(expected, rel=tolerance)


def test_the_shipped_observations_are_what_their_script_writes(root, tmp_path):
    runpy.run_path(root / "data" / "make_synthetic_observations.py")["main"](tmp_path)
    written = list(tmp_path.glob("*/*.csv"))
    assert len(written) == 6
    for path in written:
        assert path.read_text() == (root / "data" / path.relative_to(tmp_path)).read_text()


@pytest.mark.parametrize("name", [name for name in BUILTINS if not name.startswith("black_box")])
def test_an_example_varies_its_models_usual_factors(root, name):
    campaign = load_campaign(root / "data" / name)
    assert campaign.spec.simulator.builtin == name
    assert campaign.space.names == list(BUILTINS[name].factors)
    for factor, limits in zip(campaign.space.factors, BUILTINS[name].factors.values(), strict=True):
        assert factor.bounds() == pytest.approx((limits["low"], limits["high"]), rel=1e-3)
