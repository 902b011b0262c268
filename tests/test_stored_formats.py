"""What each format stored must open, whole, in every later release. The samples are never edited."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from dfk_core.kriging import Emulator
from flows import predict
from flows.report import write_campaign_report
from flows.store import stored_outcomes


@pytest.fixture
def sample(root, tmp_path):
    return shutil.copytree(root / "tests" / "stored" / "format_1", tmp_path / "sample")


def test_a_stored_campaign_resumes_without_a_run(sample, run_campaign):
    before = pd.read_parquet(sample / "stored" / "runs")
    result = run_campaign(sample, sample / "stored")
    assert (result.new_runs, result.verdict) == (0, "invalid")
    pd.testing.assert_frame_equal(pd.read_parquet(sample / "stored" / "runs"), before)


def test_its_journal_alone_holds_the_runs(sample, run_campaign):
    shutil.rmtree(sample / "stored" / "runs")
    assert run_campaign(sample, sample / "stored").new_runs == 0


def test_it_gives_a_status_a_report_and_a_baseline(sample, dfk, server):
    assert json.loads(dfk("status", sample / "stored", "--json").stdout)["runs"] == 46
    assert "does not agree" in write_campaign_report(sample / "stored").read_text()
    assert dfk("check", sample, "--baseline", sample / "stored", env=server).returncode == 0


@pytest.mark.parametrize("method", ["kriging", "dual", "regression"])
def test_a_stored_model_predicts_as_it_did(sample, method):
    expected = pd.read_csv(sample / f"{method}.csv")
    mean, sd = Emulator.load(sample / f"{method}.npz").predict(expected)
    assert mean == pytest.approx(expected["y_mean"], rel=1e-6)
    assert sd == pytest.approx(expected["y_sd"], rel=1e-4)


SIMULATORS = sorted((Path(__file__).parent / "stored" / "format_1_simulators").iterdir())


@pytest.mark.parametrize("stored", SIMULATORS, ids=lambda path: path.name)
def test_each_kind_of_simulator_and_design_resumes_without_a_run(stored, tmp_path, run_campaign):
    sample = shutil.copytree(stored, tmp_path / "sample")
    before = pd.read_parquet(sample / "stored" / "runs")
    result = run_campaign(sample, sample / "stored")
    assert (result.state, result.new_runs) == ("finished", 0)
    # A verdict that is settled early needs only some of the stored replications.
    after = pd.read_parquet(sample / "stored" / "runs")
    pd.testing.assert_frame_equal(after[before.columns], before[: len(after)])
    assert set(before["run_id"]) <= set(stored_outcomes(sample / "stored"))
    assert result.design_runs == (before["purpose"] == "design").sum()


def test_a_stored_calibrated_model_predicts_as_it_did(root):
    sample = root / "tests" / "stored" / "model_2"
    expected = pd.read_csv(sample / "calibrated.csv")
    found = predict(sample / "calibrated.npz", expected[["power", "time"]]).table
    pd.testing.assert_frame_equal(found[expected.columns], expected, check_dtype=False, rtol=1e-4)
