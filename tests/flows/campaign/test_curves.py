"""Campaigns whose responses are curves."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

from dfk_core.errors import InputError
from dfk_core.kriging import Emulator
from flows.store import stored_outcomes

# The stamps depend on the factors, and one of them repeats at a jump.
MODEL = """
import numpy as np

def simulate(a, b):
    open("calls.log", "a").write(f"{{a}}\\n")
    time = np.sort(np.concatenate([np.linspace(0, 4, 30 + int(20 * b)), [2.01, 2.01]]))
    level = np.exp(-(0.5 + a) * time) + b * (np.arange(len(time)) > np.argmax(time == 2.01))
    {body}
    return {{"time": time, "level": level, "peak": float(level.max())}}
"""


@pytest.fixture
def curves(project):
    project.write("model.py", MODEL.format(body="pass"))
    return project.set(index="time", responses=["level", "peak"])


def test_a_run_is_one_row_and_its_curve_opens_in_pandas(curves, run_campaign):
    result = run_campaign(curves.file)
    assert (result.runs, len(curves.calls()), result.warnings) == (16, 16, [])
    runs = curves.runs()
    assert len(runs) == 16 and "level" not in runs
    long = pd.read_parquet(curves.out / "curves")
    assert list(long) == ["run_id", "purpose", "replication", "a", "b", "time", "level"]
    by_run = long.groupby("run_id", sort=False)
    assert by_run["level"].max().tolist() == runs["peak"].tolist()
    assert by_run.size().tolist() == [32 + int(20 * b) for b in runs["b"]]
    assert json.loads((curves.out / "store.json").read_text())["format"] == 2

    detail = result.responses["level"]
    assert 0 < detail["rimse"] < 0.05 * detail["sd"] and 0 < detail["cv_error"] < 0.05 * detail["sd"]
    points = pd.DataFrame({"a": 0.4, "b": 0.7, "time": [0.5, 1.9, 2.01, 3.0]})
    mean, _ = Emulator.load(curves.out / detail["model"]).predict(points)
    assert mean == pytest.approx(np.exp(-0.9 * points["time"]) + 0.7 * (points["time"] > 2), abs=0.005)


def test_each_copy_of_the_curves_restores_the_other(curves, run_campaign):
    run_campaign(curves.set(stop={"max_runs": 8}).file)
    before = pd.read_parquet(curves.out / "curves")
    for pattern in ("curves/*", "runs/*", "journal/*.curves"):
        for path in curves.out.glob(pattern):
            content = path.read_bytes()
            path.write_bytes(content[:200] + bytes(2000) + content[2200:])
        (curves.out / "report.html").unlink()
        assert run_campaign(curves.file).new_runs == 0
        pd.testing.assert_frame_equal(pd.read_parquet(curves.out / "curves"), before)

    # With the Parquet files gone too, only the runs whose bytes were overwritten are lost.
    shutil.rmtree(curves.out / "curves")
    shutil.rmtree(curves.out / "archive")
    assert 8 > (lost := 8 - len(stored_outcomes(curves.out))) > 0
    assert run_campaign(curves.file).new_runs == lost
    pd.testing.assert_frame_equal(pd.read_parquet(curves.out / "curves"), before)


def test_an_edited_model_archives_its_curves_and_gets_them_back(curves, run_campaign):
    run_campaign(curves.set(stop={"max_runs": 8}).file)
    before = pd.read_parquet(curves.out / "curves")
    run_campaign(curves.write("model.py", MODEL.format(body="level *= 2")).file)
    assert pd.read_parquet(curves.out / "curves")["level"].tolist() == (2 * before["level"]).tolist()
    shutil.rmtree(curves.out / "journal")
    assert run_campaign(curves.write("model.py", MODEL.format(body="pass")).file).new_runs == 0
    pd.testing.assert_frame_equal(pd.read_parquet(curves.out / "curves"), before)


def test_dates_failures_and_early_ends_are_stored(curves, run_campaign):
    body = """assert a < 0.85
    level = level[: 15 + int(15 * a)]
    time = np.datetime64("2024-02-27") + np.arange(len(level))"""
    result = run_campaign(curves.write("model.py", MODEL.format(body=body)).file)
    runs = curves.runs()
    long = pd.read_parquet(curves.out / "curves")
    assert result.failed_runs > 0
    assert set(long["run_id"]) == set(runs["run_id"][runs["status"] == "ok"])
    assert long["time"].iloc[2] == pd.Timestamp("2024-02-29")
    assert long.groupby("run_id").size().nunique() > 5
    assert result.responses["level"]["rimse"] > 0


def test_a_curves_error_stops_the_design(curves, run_campaign):
    result = run_campaign(curves.set(responses=["level"], stop={"max_runs": 200, "target_error": "3%"}).file)
    assert (result.stop_reason, result.runs) == ("target_error", 24)


def test_a_response_cannot_be_a_number_in_some_runs(curves, run_campaign):
    body = "if a > 0.5: return {'time': time, 'level': 1.0, 'peak': level}"
    with pytest.raises(InputError, match="gave a number for 'level' in one run, and a curve in another"):
        run_campaign(curves.write("model.py", MODEL.format(body=body)).file)
