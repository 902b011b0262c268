import json
import shutil
import sys
import time

import httpx
import pandas as pd
import pytest

from dfk_core.errors import InfrastructureError


@pytest.fixture
def recording_server(run_campaign):
    """A server that keeps records of task runs, to which `run_campaign` then reports."""
    from prefect.events.worker import EventsWorker
    from prefect.settings import temporary_settings

    from flows.runtime.server import temporary_server

    settings = {"PREFECT_API_URL": temporary_server("records")}
    # Prefect's sender of events stays with the server that it first reached.
    EventsWorker.drain_all()
    with temporary_settings(settings):
        yield settings
    EventsWorker.drain_all()


def ask(server, what, body, until=bool):
    """Task runs reach the server as events, a moment after the flow ends."""
    for _ in range(100):
        found = httpx.post(f"{server['PREFECT_API_URL']}/{what}/filter", json=body, timeout=30).json()
        if until(found):
            break
        time.sleep(0.3)
    return found


@pytest.mark.slow
def test_one_command_gives_a_verdict_quietly_with_no_server_named(project, dfk):
    project.observe()
    done = dfk(
        "run", project.file, "--json", env={"PREFECT_API_URL": "", "PREFECT_HOME": str(project.folder)}
    )
    result = json.loads(done.stdout)
    assert (done.returncode, result["verdict"], result["stop_reason"]) == (0, "not-rejected", "max_runs")
    assert [line.split(",")[0] for line in done.stderr.splitlines()] == [
        "batch 1",
        "batch 2",
        "observed sites",
    ]
    runs = project.runs()
    assert runs["purpose"].value_counts().to_dict() == {"validation": 8 * 9, "design": 16}
    assert sorted(project.calls()) == sorted(runs["seed"].astype(str))
    assert result["runs"] == len(runs) and (project.out / "report.html").exists()
    status = dfk("status", project.out, "--json")
    assert (status.returncode, json.loads(status.stdout)["p_value"]) == (0, result["p_value"])


def test_the_server_shows_each_step_by_name_and_the_result(project, run_campaign, recording_server):
    project.set(name="Seen `in` the UI").observe(bias=1.0, replications=9)
    state = run_campaign(project.file, return_state=True)
    assert (state.name, state.result().verdict) == ("Invalid", "invalid")
    this_run = {"flow_runs": {"id": {"any_": [str(state.state_details.flow_run_id)]}}}
    steps = {"plan", "dispatch", "collect", "refit", "check-stopping-rules", "validate", "report"}

    def names(tasks):
        return {task["name"].split()[0] for task in tasks if task["state_type"] == "COMPLETED"}

    tasks = ask(recording_server, "task_runs", this_run, until=lambda found: names(found) == steps)
    assert names(tasks) == steps
    assert all(task["empirical_policy"]["retries"] == 2 for task in tasks)
    (artifact,) = ask(recording_server, "artifacts", this_run)
    assert artifact["key"] == "dfk-seen-in-the-ui" and state.result().reason in artifact["data"]


@pytest.mark.usefixtures("blank_report")
def test_stored_runs_are_never_run_again(project, run_campaign, recording_server):
    project.observe(replications=5)
    first = run_campaign(project.file)
    assert (first.new_runs, len(project.calls())) == (56, 56)
    again = run_campaign(project.file)
    assert (again.new_runs, again.p_value, len(project.calls())) == (0, first.p_value, 56)

    project.observe(replications=5, tolerance=1)
    state = run_campaign(project.file, return_state=True)
    assert (state.result().verdict, len(project.calls())) == ("valid", 56)
    cached = {
        "flow_runs": {"id": {"any_": [str(state.state_details.flow_run_id)]}},
        "task_runs": {"state": {"name": {"any_": ["Cached"]}}},
    }
    assert len(ask(recording_server, "task_runs", cached, until=lambda found: len(found) == 12)) == 12

    project.set(stop={"max_runs": 28}).observe(count=10, replications=5)
    assert run_campaign(project.file).new_runs == 12 + 2 * 5
    assert len(set(project.calls())) == len(project.calls()) == 78

    project.set(execution={"workers": 5})
    fresh = run_campaign(project.file, project.folder / "fresh")
    pd.testing.assert_frame_equal(project.runs(), project.runs(fresh.folder))
    assert fresh.history == json.loads((project.out / "result.json").read_text())["history"]


@pytest.mark.usefixtures("blank_report")
def test_a_moved_campaign_keeps_its_runs_even_without_its_caches(project, run_campaign, tmp_path_factory):
    run_campaign(project.file)
    moved = shutil.copytree(project.folder, tmp_path_factory.mktemp("moved") / "déjà vu")
    for name in ("cache", "models", "journal", "plans"):
        shutil.rmtree(moved / "results" / name)
    assert run_campaign(moved).new_runs == 0


@pytest.mark.usefixtures("blank_report")
def test_a_changed_model_says_so_and_deletes_nothing(project, run_campaign, dfk, server):
    run_campaign(project.file)
    before = project.runs()
    project.model("y += 1")
    done = dfk("run", project.file, env=server)
    assert "The simulator (model.py) has changed" in done.stderr
    assert (project.runs()["y"] - before["y"]).to_numpy() == pytest.approx(1)
    assert set(pd.read_parquet(project.out / "archive")["run_id"]) == set(before["run_id"])
    project.model()
    assert run_campaign(project.file).new_runs == 0
    pd.testing.assert_frame_equal(project.runs(), before)


def test_every_kind_of_factor_and_several_responses(project, run_campaign):
    project.write(
        "model.py",
        """
        import math
        def simulate(load, crew, steel, rate, size, gap):
            assert type(crew) is int and type(size) is int and type(load) is float
            return {"y": load * crew + (steel == "mild"), "z": math.log(rate) + size + gap, "unused": "text"}
        """,
    )
    factors = {
        "load": {"low": 0, "high": 10},
        "crew": {"low": 2, "high": 5, "type": "integer"},
        "steel": {"levels": ["mild", "stainless"]},
        "rate": {"low": 1e-4, "high": 1, "scale": "log"},
        "size": {"levels": [1, 2, 10, 20]},
        "gap": {"distribution": "norm", "parameters": {"loc": 5, "scale": 2}},
    }
    result = run_campaign(project.set(factors=factors, responses=["y", "z"], stop={"max_runs": 32}).file)
    runs = project.runs()
    assert result.verdict is None and (runs["status"] == "ok").all()
    assert runs["y"].to_numpy() == pytest.approx(runs["load"] * runs["crew"] + (runs["steel"] == "mild"))
    for name, values in {
        "crew": [2, 3, 4, 5],
        "size": [1, 2, 10, 20],
        "steel": ["mild", "stainless"],
    }.items():
        assert runs[name].value_counts().to_dict() == dict.fromkeys(values, 32 // len(values))
    assert (runs["rate"] < 1e-2).sum() == (runs["gap"] < 5).sum() == 16
    assert all(0 <= result.responses[name]["rimse"] < runs[name].std() / 2 for name in "yz")


@pytest.mark.parametrize(
    ("stop", "rule", "runs"),
    [
        ({"max_runs": 11}, "max_runs", [11]),
        ({"max_runs": 99, "max_cost": 30}, "max_cost", [12]),
        ({"max_time": 0.001}, "max_time", [8]),
        ({"max_runs": 200, "target_error": "20%"}, "target_error", range(24, 57)),
        ({"max_runs": 200, "rimse_improvement": 95}, "rimse_improvement", range(48, 65)),
        ({"max_runs": 200, "cv_improvement": 95}, "cv_improvement", range(48, 65)),
    ],
)
@pytest.mark.usefixtures("blank_report")
def test_the_result_names_the_rule_that_fired(project, run_campaign, stop, rule, runs):
    result = run_campaign(project.set(stop=stop, simulator={"python": "model.py:simulate", "cost": 2.5}).file)
    assert result.stop_reason == rule and result.runs in runs


@pytest.mark.usefixtures("blank_report")
def test_a_large_design_with_only_a_budget_is_refitted_early_and_at_its_end(project, run_campaign):
    project.write("model.py", "def simulate(a): return a * a").set(factors={"a": {"low": 0, "high": 1}})
    result = run_campaign(project.set(design={"batch_size": 128}, stop={"max_runs": 1030}).file)
    assert [refit["runs"] for refit in result.history] == [128, 256, 1030]
    assert (result.runs, result.stop_message) == (1030, "The budget of 1,030 runs is spent.")


def test_a_deterministic_model_on_few_sites_runs_each_once(project, run_campaign):
    project.write("model.py", "def simulate(a): return a * a")
    result = run_campaign(project.set(factors={"a": {"low": 1, "high": 11, "type": "integer"}}).file)
    assert result.stop_reason == "design_complete"
    assert sorted(project.runs()["a"]) == list(range(1, 12))


@pytest.mark.parametrize(("noise", "runs"), [("0", 8 + 3), ("random.gauss(0, 0.05)", 8 * 9)])
@pytest.mark.usefixtures("blank_report")
def test_noise_is_found_in_a_model_that_takes_no_seed(project, run_campaign, noise, runs):
    project.write(
        "model.py", f"import math, random\ndef simulate(a, b): return math.sin(3*a) + b*b + {noise}"
    )
    result = run_campaign(project.observe().file)
    assert (result.validation_runs, result.verdict) == (runs, "not-rejected")


def test_failed_runs_are_stored_with_their_reason_and_retried_on_request(project, run_campaign):
    project.model(
        "if a < 0.125 and not os.path.exists('mended'): raise ValueError('too low')\n"
        "    if a > 0.875 and not os.path.exists('mended'): return math.nan if b < 0.5 else 'oops'"
    )
    result = run_campaign(project.file)
    failed = project.runs().query("status == 'failed'")
    assert (result.state, result.failed_runs, len(failed)) == ("finished", 4, 4)
    assert failed["y"].isna().all()
    assert failed["reason"].str.contains("ValueError: too low .model.py, line 5|not a finite number").all()
    project.write("mended", "")
    assert run_campaign(project.file).new_runs == 0
    result = run_campaign(project.file, retry_failed=True)
    assert (result.new_runs, result.failed_runs, len(project.calls())) == (4, 0, 16)


def test_a_campaign_in_which_most_runs_fail_stops_early(project, dfk, server):
    project.model("if int(16 * a) % 4 != 1: raise RuntimeError('no licence')").set(stop=None)
    done = dfk("run", project.file, env=server)
    assert done.returncode == 4 and "Traceback" not in done.stderr
    assert " of 16 runs failed. The simulator raised RuntimeError: no licence" in done.stderr
    assert dfk("status", project.out).returncode == 4


@pytest.mark.usefixtures("blank_report")
def test_failures_that_only_seem_to_form_a_region_cost_at_most_64_runs(project, run_campaign):
    project.model("if random.Random(seed + 1).random() < 0.8: raise RuntimeError").set(stop=None)
    with pytest.raises(InfrastructureError, match="runs failed"):
        run_campaign(project.file)
    assert 16 < len(project.runs()) <= 64


def test_a_model_is_not_valid_where_it_fails(project, run_campaign):
    project.model("if a < 0.15: raise ValueError").observe(count=12, replications=9, tolerance=1)
    result = run_campaign(project.file)
    assert result.verdict == "inconclusive" and "failed at the sites of" in result.reason


@pytest.mark.usefixtures("blank_report")
def test_one_observed_history_is_ranked_among_whole_realisations(project, run_campaign):
    # The whole history is off by 1.5 sds of an offset that every site shares, which is common enough.
    project.model("y += random.Random(seed).gauss(0, 1) + random.Random(f'{seed}{a}').gauss(0, 0.05)")
    project.observe(count=12, bias=1.5)
    assert run_campaign(project.file).verdict == "invalid"
    assert run_campaign(project.observe(count=12, bias=1.5, realisations=39).file).verdict == "not-rejected"
    at_sites = project.runs().query("purpose == 'validation'")
    assert at_sites.groupby("seed").size().tolist() == [12] * 39
    assert run_campaign(project.observe(count=12, bias=6, realisations=39).file).verdict == "invalid"


@pytest.mark.usefixtures("blank_report")
def test_two_campaigns_cannot_share_a_folder(project, run_campaign):
    from flows.store import Store

    with Store(project.out), pytest.raises(InfrastructureError, match=r"Another campaign \(process"):
        run_campaign(project.file)
    assert run_campaign(project.file).runs == 16


@pytest.mark.parametrize(("scale", "status", "verdict"), [(1.0, 0, "not-rejected"), (1.5, 1, "invalid")])
def test_chwirut_measurements_against_a_command(project, dfk, server, reference_data, scale, status, verdict):
    project.write(
        "solver.py",
        """
        import math, random, sys
        x, scale, seed = map(float, sys.argv[1:])
        y = math.exp(-0.16657666537 * x) / (0.0051653291286 + 0.012150007096 * x)
        print("converged")
        print(scale * y + random.Random(seed).gauss(0, 0.55 * math.sqrt(y)))
        """,
    )
    project.set(
        factors={"x": {"low": 0.5, "high": 6}},
        simulator={"command": [sys.executable, "-S", "solver.py", "{x}", scale, "{seed}"]},
        validation={"observations": str(reference_data / "nist" / "chwirut2.csv"), "replications": 19},
    )
    done = dfk("run", project.file, "--json", env=server)
    assert (done.returncode, json.loads(done.stdout)["verdict"]) == (status, verdict)


@pytest.mark.usefixtures("blank_report")
def test_a_stored_result_is_served_only_while_nothing_has_changed(project, run_campaign):
    from flows.store.cached_result import cached_result

    project.write("data/one", "").set(simulator={"python": "model.py:simulate", "files": "data"})
    project.observe(replications=2).set(stop={"max_runs": 2})
    for change in (
        lambda: project.observe(replications=2, bias=1),
        lambda: project.set(seed=5),
        lambda: project.write("data/two", ""),
        lambda: project.model("y += 1"),
        lambda: next((project.out / "runs").iterdir()).unlink(),
    ):
        result = run_campaign(project.file)
        assert cached_result(project.file, project.out).p_value == result.p_value
        change()
        assert cached_result(project.file, project.out) is None


def test_the_next_sites_can_be_filled_in_and_are_not_lost(project, run_campaign):
    project.observe(count=5, replications=9, tolerance=0.06)
    assert run_campaign(project.file).verdict == "inconclusive"
    path = project.out / "next-sites.csv"
    filled = pd.read_csv(path).assign(y=100.0)
    filled.to_csv(path, index=False)
    filled[["a", "b", "y"]].to_csv(project.folder / "seen.csv", mode="a", index=False, header=False)
    assert run_campaign(project.file).verdict == "invalid" and not path.exists()
    pd.testing.assert_frame_equal(pd.read_csv(next((project.out / "received").iterdir())), filled)
