"""A stored campaign with curves must open, whole, in every later release. The sample is never edited."""

import json
import shutil

import pandas as pd
import pytest

from dfk_core.kriging import Emulator


@pytest.fixture
def sample(root, tmp_path):
    return shutil.copytree(root / "tests" / "stored" / "format_2_curves", tmp_path / "sample")


@pytest.mark.parametrize("lost", [["journal"], ["runs", "curves"]])
def test_either_copy_of_its_curves_resumes_it_without_a_run(sample, run_campaign, lost):
    before = pd.read_parquet(sample / "stored" / "curves")
    for name in lost:
        shutil.rmtree(sample / "stored" / name)
    result = run_campaign(sample, sample / "stored")
    assert (result.new_runs, result.verdict) == (0, "invalid")
    pd.testing.assert_frame_equal(pd.read_parquet(sample / "stored" / "curves"), before)


def test_its_emulator_predicts_as_it_did(sample):
    path = json.loads((sample / "stored" / "result.json").read_text())["responses"]["level"]["model"]
    expected = pd.read_csv(sample / "predicted.csv", parse_dates=["date"])
    mean, sd = Emulator.load(sample / "stored" / path).predict(expected)
    assert mean == pytest.approx(expected["level_mean"], rel=1e-5)
    assert sd == pytest.approx(expected["level_sd"], rel=1e-2)
