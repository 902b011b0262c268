"""What each format stored must open, whole, in every later release. The samples are never edited."""

import json
import shutil

import pandas as pd
import pytest

from dfk_core.kriging import Emulator
from flows.report import write_campaign_report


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
