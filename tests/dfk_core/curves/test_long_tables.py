import numpy as np
import pandas as pd
import pytest

from dfk_core.curves import Curve
from dfk_core.curves.tables import curve_cells, curve_columns, long_table, runs_table
from dfk_core.errors import InputError


def some_runs(seed, dated=False):
    """Uneven grids with an event, one response on a grid of its own, a number, and a failed run."""
    rng = np.random.default_rng(seed)

    def curve():
        stamps = np.sort(rng.choice(1000, rng.integers(5, 12), replace=False))
        stamps = np.insert(stamps, 2, stamps[2])
        return Curve(stamps.astype("datetime64[D]") if dated else stamps, rng.normal(size=len(stamps)))

    level = [curve() for _ in range(4)]
    return pd.DataFrame(
        {
            "x": [1.0, 1.0, 2.0, 3.0, 4.0],
            "run_id": list("abcde"),
            "level": curve_cells([*level, None]),
            "twice": curve_cells([*(Curve(c.index, 2 * c.values) for c in level), None]),
            "flow": curve_cells([*(curve() for _ in range(4)), None]),
            "peak": [*rng.normal(size=4), np.nan],
        }
    )


@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_runs_come_back_from_their_long_table(seed, dated):
    runs = some_runs(seed, dated)
    table = long_table(runs, "t")
    assert len(table) == 1 + sum(len(c) for c in [*runs["level"][:4], *runs["flow"][:4]])
    back = runs_table(table, ["x"], "t", ["level", "twice", "flow", "peak"])
    assert curve_columns(back) == ["level", "twice", "flow"]
    pd.testing.assert_frame_equal(back, runs)


@pytest.mark.parametrize("order", ["run by run", "by the index"])
def test_replications_without_a_label_are_told_apart(order):
    table = pd.DataFrame({"t": np.tile([0.0, 1, 2, 3], 3), "y": np.arange(12.0)})
    table = table if order == "run by run" else table.sort_values("t", kind="stable")
    curves = runs_table(table, [], "t", ["y"])["y"]
    assert [curve.values.tolist() for curve in curves] == np.arange(12).reshape(3, 4).tolist()


@pytest.mark.parametrize("seed", range(10))
def test_shuffled_rows_of_one_run_stay_one_run(seed):
    table = pd.DataFrame({"x": 1, "t": np.arange(30.0), "y": np.arange(30.0) ** 2})
    (curve,) = runs_table(table.sample(frac=1, random_state=seed), ["x"], "t", ["y"])["y"]
    assert curve == Curve(table["t"], table["y"])


def test_a_missing_column_is_named():
    with pytest.raises(InputError, match="no column 'time'"):
        runs_table(pd.DataFrame({"Time": [1], "y": [2]}), [], "time", ["y"])
