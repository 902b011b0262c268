"""Campaigns given as a dict, with a function as the simulator and a DataFrame as the observations."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dfk_core.errors import InputError
from flows import check_campaign, load_result
from flows.config.inputs import read_inputs
from flows.dry_run import dry_run
from flows.testing import assert_unchanged

X = np.linspace(0, 1, 12)
SEEN = pd.DataFrame({"x": X, "y": 2 * X + np.random.default_rng(0).normal(0, 0.02, len(X))})


def line(slope):
    return lambda x: slope * x


def campaign(model, observations=SEEN, **blocks):
    return {
        "factors": {"x": {"low": 0, "high": 1}},
        "responses": ["y"],
        "simulator": {"python": model},
        "stop": {"max_runs": 4},
        "validation": {"observations": observations, "tolerance": 0.3},
        **blocks,
    }


def test_a_changed_closure_is_never_answered_with_old_runs(tmp_path, run_campaign):
    right = run_campaign(campaign(line(2)), tmp_path)
    assert right.verdict == "valid" and right.new_runs >= right.runs
    wrong = run_campaign(campaign(line(3)), tmp_path)
    assert wrong.verdict == "invalid" and "iframe" not in right._repr_html_()
    for result, slope in ((right, 2), (wrong, 3)):
        runs = result.read_runs()
        assert len(runs) == result.runs and runs["y"].to_numpy() == pytest.approx(slope * runs["x"])
    shifted = run_campaign(campaign(line(2), SEEN.assign(y=SEEN["y"] + 1)), tmp_path)
    assert (shifted.verdict, shifted.new_runs) == ("invalid", 0)
    assert shifted.emulator("y").predict(pd.DataFrame({"x": [0.5]}))[0] == pytest.approx(1, abs=0.05)
    stored = json.loads((tmp_path / "result.json").read_text())
    assert stored["campaign"]["validation"]["observations"] == "the DataFrame validation.observations"


def test_a_check_takes_a_dict_and_both_results_are_read_back(tmp_path, run_campaign, monkeypatch):
    monkeypatch.chdir(tmp_path)
    baseline = run_campaign(campaign(line(2)), "baseline")
    assert_unchanged(campaign(lambda x: x + x), "baseline")
    check = check_campaign(campaign(line(3), name="<b>line</b>"), "baseline")
    assert (check.verdict, check.new_runs, check.folder) == ("changed", 4, tmp_path / "check")
    assert "&lt;b&gt;line" in check._repr_html_() and "<b>" not in check._repr_html_()
    for result in (baseline, check):
        loaded = load_result(result.folder)
        assert type(loaded) is type(result) and loaded.to_dict() == result.to_dict()
    with pytest.raises(InputError, match="factors are x, but the campaign has z"):
        check_campaign(campaign(lambda z: z, factors={"z": {"low": 0, "high": 1}}), "baseline")


def test_a_dry_run_takes_a_dict_and_stores_nothing(tmp_path):
    trial = dry_run(campaign(line(2)), tmp_path / "results")["trial"]
    assert trial["responses"]["y"] == 2 * trial["factors"]["x"] and not (tmp_path / "results").exists()


def test_a_dict_is_the_same_campaign_as_its_file(project, run_campaign, monkeypatch):
    from_file = run_campaign(project.observe(replications=3).set(stop={"max_runs": 4}).file)
    monkeypatch.chdir(project.folder)
    given = project.spec | {"responses": ("y",), "stop": {"max_runs": np.int64(4)}}
    given["validation"] = {"observations": Path("seen.csv"), "replications": 3}
    from_dict = run_campaign(given)
    assert (from_dict.folder, from_dict.new_runs, from_dict.p_value) == (project.out, 0, from_file.p_value)


@pytest.mark.parametrize(
    "frame",
    [SEEN.set_index("x"), SEEN.astype(object), SEEN.astype("Float64"), SEEN.set_axis(["X", " y"], axis=1)],
    ids=["index", "objects", "nullable", "spelling"],
)
def test_a_dataframe_is_read_as_a_table_is(tmp_path, frame):
    given = campaign(None, frame, simulator={"table": SEEN})
    inputs = read_inputs(given, tmp_path)
    assert np.array_equal(inputs.observed[["x", "y"]], SEEN) and np.array_equal(inputs.table, SEEN)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (campaign(line(2), stop={"max_rums": 4}), r"^The campaign: stop.max_rums: unknown key. Did you mean"),
        (campaign(line(2), SEEN[["x"]]), r"^the DataFrame validation.observations.* 'y'"),
        (campaign(line(2), SEEN.assign(y=[math.inf, *X[1:]])), r"DataFrame validation.observations, row 1"),
        (campaign(line(2), pd.concat([SEEN, SEEN["y"]], axis=1)), r"Two columns of .* are named 'y'"),
        (campaign(line(2), SEEN.to_numpy()), r"validation.observations: must be a"),
        (campaign(lambda z: z), r"takes no argument 'x'"),
    ],
)
def test_a_fault_in_a_dict_is_named(tmp_path, given, message):
    with pytest.raises(InputError, match=message):
        read_inputs(given, tmp_path)


CELLS = [
    """
    import numpy as np
    import pandas as pd
    from flows import run_campaign

    gravity = 9.81

    def period(length):
        return 2 * np.pi * np.sqrt(length / gravity)

    lengths = np.linspace(0.5, 2, 12)
    noise = np.random.default_rng(0).normal(0, 0.005, 12)
    measured = pd.DataFrame({"length": lengths, "period": period(lengths) + noise})
    pendulum = {
        "name": "<b>pendulum</b>",
        "factors": {"length": {"low": 0.5, "high": 2}},
        "responses": ["period"],
        "simulator": {"python": period},
        "stop": {"max_runs": 8},
        "validation": {"observations": measured, "tolerance": 0.1},
    }
    run_campaign(pendulum)
    """,
    "print(run_campaign(pendulum).new_runs)",
    "gravity = 1.62\nprint(run_campaign(pendulum).verdict)",
]


@pytest.mark.slow
def test_a_notebook_defines_a_model_validates_it_and_shows_the_result(tmp_path, monkeypatch):
    import nbclient
    from nbformat.v4 import new_code_cell, new_notebook

    monkeypatch.setenv("PREFECT_API_URL", "")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = new_notebook(cells=[new_code_cell(cell) for cell in CELLS])
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    (shown,), *later = (cell.outputs for cell in notebook.cells)
    page = shown.data["text/html"]
    assert "<iframe sandbox" in page and "&lt;svg" in page
    assert "&lt;b&gt;pendulum" in page and "<b>pendulum" not in page and "valid" in page
    assert "invalid" not in shown.data["text/plain"]
    printed = ["".join(o.text for o in outputs if o.get("name") == "stdout") for outputs in later]
    assert printed == ["0\n", "invalid\n"]
