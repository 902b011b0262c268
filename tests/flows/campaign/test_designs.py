import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dfk_core import validate
from dfk_core.errors import InputError

pytestmark = pytest.mark.usefixtures("blank_report")


def test_a_factorial_is_run_whole_or_refused(project, run_campaign):
    project.set(design={"method": "factorial", "batch_size": 2}, stop={"target_error": 100})
    assert run_campaign(project.file).stop_reason == "design_complete"
    assert set(project.runs()[["a", "b"]].itertuples(index=False)) == set(
        itertools.product([0, 0.5, 1], repeat=2)
    )
    with pytest.raises(InputError, match=r"campaign.yaml, line \d+: design: .*9 points"):
        run_campaign(project.set(stop={"max_runs": 8}).file)


@pytest.mark.parametrize("criterion", ["variance", "bootstrap"])
def test_dfk_replicates_until_each_interval_is_narrow(project, run_campaign, criterion):
    project.model("y += 1").set(
        design={"method": "dfk", "criterion": criterion, "batch_size": 2, "precision": "6%"}
    )
    result = run_campaign(project.set(stop={"max_runs": 110}).file)
    runs = project.runs()
    assert (result.stop_reason, len(runs), runs["run_id"].nunique()) == ("max_runs", 110, 110)
    assert {(0, 0), (0, 1), (1, 0), (1, 1)} <= set(
        runs.query("batch == 1")[["a", "b"]].itertuples(index=False)
    )
    settled = runs[runs["batch"] < runs["batch"].max()].groupby(["a", "b"])["y"].agg(["mean", "sem", "size"])
    assert (stats.t.ppf(0.975, settled["size"] - 1) * settled["sem"] <= 0.06 * settled["mean"]).all()
    assert settled["size"].min() == 3 < settled["size"].max() and runs["batch"].max() > 2


@pytest.mark.parametrize("method", ["adaptive", "dfk"])
def test_a_sequential_design_goes_on_from_its_stored_runs(project, run_campaign, method):
    project.write("model.py", "import math\ndef simulate(a, b): return math.sin(6 * a) + b")
    run_campaign(project.set(design={"method": method}, stop={"max_runs": 19}).file)
    longer = run_campaign(project.set(stop={"max_runs": 32}).file)
    assert (longer.new_runs, len(project.runs().drop_duplicates(["a", "b"]))) == (13, 32)
    assert longer.responses["y"]["rimse"] < 0.02
    run_campaign(project.file, project.folder / "fresh")
    pd.testing.assert_frame_equal(project.runs(), project.runs(project.folder / "fresh"))


def test_adaptive_batches_replicate_where_that_helps_most(project, run_campaign):
    factors = {"a": {"levels": [0, 0.5, 1]}, "b": {"levels": [0, 1]}}
    run_campaign(project.set(factors=factors, design={"method": "adaptive"}, stop={"max_runs": 24}).file)
    runs = project.runs()
    assert runs["seed"].nunique() == 24
    assert all(sorted(site) == list(range(len(site))) for _, site in runs.groupby(["a", "b"])["replication"])


def test_adaptive_batches_reach_the_ends_of_a_range_but_not_of_a_distribution(project, run_campaign):
    project.write(
        "model.py", "import random\ndef simulate(a, b, seed): return a + b + random.Random(seed).gauss(0, 1)"
    )
    factors = {"a": {"low": 0, "high": 1}, "b": {"distribution": "norm"}}
    run_campaign(project.set(factors=factors, design={"method": "adaptive"}, stop={"max_runs": 48}).file)
    assert project.runs()["a"].isin([0, 1]).any()
    assert project.runs()["b"].abs().max() < 4.5


def test_a_model_with_no_factors(project, run_campaign):
    project.write("model.py", "import random\ndef simulate(seed): return random.Random(seed).gauss(0, 1)")
    project.write("seen.csv", "y\n" + "\n".join(map(str, np.random.default_rng(0).normal(3, 1, 10))))
    assert (
        run_campaign(project.set(factors={}, validation={"observations": "seen.csv"}).file).verdict
        == "invalid"
    )


@pytest.mark.parametrize(("system", "verdict", "raw"), [(1, "valid", 0.268), (2, "invalid", 0.088)])
def test_barnes_systems_from_their_tables(root, tmp_path, run_campaign, system, verdict, raw):
    result = run_campaign(root / "data" / f"barnes_system_{system}", tmp_path)
    assert (result.verdict, result.runs) == (verdict, 243)
    assert result.responses["y"]["raw_ks"]["p_value"] == pytest.approx(raw, abs=5e-4)


def test_a_design_picks_its_runs_from_a_table(project, run_campaign):
    table = pd.DataFrame(np.random.default_rng(0).random((15, 3)), columns=["a", "b", "y"])
    table = pd.concat([table, table.assign(y=-table["y"])])
    table.to_csv(project.folder / "done.csv", index=False)
    assert run_campaign(project.set(simulator={"table": "done.csv"}).file).runs == 16
    assert run_campaign(project.set(stop={"max_runs": 99}).file).stop_reason == "design_complete"
    assert sorted(project.runs()[["a", "b", "y"]].to_numpy().tolist()) == sorted(table.to_numpy().tolist())


def test_a_table_of_realisations_is_judged_as_dfk_validate_judges_it(project, run_campaign):
    rng, sites = np.random.default_rng(0), pd.DataFrame({"a": np.linspace(0, 1, 10), "b": 0.5})
    fields = [sites.assign(realisation=i, y=rng.normal() + rng.normal(0, 0.1, 10)) for i in range(40)]
    observed, table = fields[0].drop(columns="realisation"), pd.concat(fields[1:])
    observed.to_csv(project.folder / "seen.csv", index=False)
    table.to_csv(project.folder / "done.csv", index=False)
    project.set(simulator={"table": "done.csv"}, stop=None, validation={"observations": "seen.csv"})
    direct = validate(observed, table, ["a", "b"], "y").responses["y"]
    judged = run_campaign(project.file).validation["responses"]["y"]
    assert (judged["method"], judged["p_value"]) == (direct.method, direct.p_value)
    assert "realisations" in direct.method
