import numpy as np
import pandas as pd
import pytest

from dfk_core import validate


@pytest.mark.parametrize(
    ("system", "raw", "verdicts"), [(1, 0.268, ["not-rejected", "valid"]), (2, 0.088, ["invalid", "invalid"])]
)
def test_barnes_systems(root, system, raw, verdicts):
    folder = root / "data" / f"barnes_system_{system}"
    tables = [pd.read_csv(folder / f"{name}.csv") for name in ("observed", "simulated")]
    results = [validate(*tables, ["x"], "y", tolerance) for tolerance in (None, "5%")]
    assert [result.verdict for result in results] == verdicts
    assert results[0].responses["y"].raw_ks.p_value == pytest.approx(raw, abs=5e-4)
    assert (results[0].responses["y"].augmented_ks.p_value < 0.05) == (system == 2)


@pytest.mark.parametrize("runs", ["rows", "sites", "grid", "noisy"])
@pytest.mark.parametrize(("multiple", "verdict"), [(1, "valid"), (1.5, "invalid")])
def test_chwirut2(reference_data, runs, multiple, verdict):
    observed = pd.read_csv(reference_data / "nist" / "chwirut2.csv")
    sites = np.unique(observed.x)
    x = {"rows": observed.x, "sites": sites, "grid": np.linspace(0.5, 6, 50), "noisy": np.repeat(sites, 39)}[
        runs
    ]
    y = multiple * np.exp(-0.16657666537 * x) / (0.0051653291286 + 0.012150007096 * x)
    y = y + (runs == "noisy") * np.random.default_rng(0).normal(0, 3, len(x))
    assert validate(observed, pd.DataFrame({"x": x, "y": y}), ["x"], "y", 12).verdict == verdict


def test_misra1a(reference_data):
    observed = pd.read_csv(reference_data / "nist" / "misra1a.csv")
    b1, b2 = 238.94212918, 0.00055015643181
    certified = observed.assign(y=b1 * (1 - np.exp(-b2 * observed.x)))
    assert validate(observed, certified, ["x"], "y", 1).verdict == "valid"
    assert validate(observed, certified, ["x"], "y", 0.01).verdict != "valid"
    assert validate(observed, observed.assign(y=b1 * b2 * observed.x), ["x"], "y", 1).verdict == "invalid"
