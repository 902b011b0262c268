"""Each page through its whole task in Chromium, against the command that it shows. All share one server."""

import io
import json
import os
import re
import shutil
import subprocess
import time
import zipfile
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect

from dfk_core.tables.options import MAX_BYTES
from tests.flows.ui.driver import CHROMIUM, DFK, browsing, serving

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on PATH")]

MARKUP = "<b>flow</b> $(x) {{7*7}}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory, root):
    folder = tmp_path_factory.mktemp("workbench")
    shutil.copy(root / "data" / "soil" / "synthetic_survey.csv", folder / "soil.csv")
    return folder


@pytest.fixture(scope="module")
def served(folder):
    with serving(folder) as (process, address):
        yield process, address
        children = psutil.Process(process.pid).children(recursive=True)
    assert not psutil.wait_procs(children, timeout=30)[1], "a worker outlived the workbench"


@pytest.fixture(scope="module")
def browser(served):
    with browsing(served[1]) as workbench:
        yield workbench


@pytest.fixture
def bench(browser):
    browser.faults.clear()
    yield browser
    assert browser.faults == []


def in_shell(command, folder):
    """Paste a command into a shell."""
    env = {**os.environ, "PATH": f"{Path(DFK).parent}{os.pathsep}{os.environ['PATH']}"}
    return subprocess.run(command, shell=True, cwd=folder, env=env, capture_output=True, text=True)


def undated(report):
    return re.sub(rb"\d+ \w+ \d{4}, \d\d:\d\d UTC", b"", report)


def cells(task):
    return [row.split("\t") for row in task.locator("tbody tr").all_inner_texts()]


def test_validate_from_dropped_files_to_the_report(bench, tmp_path):
    load = np.linspace(1, 4, 16).round(2)
    flow = (10 * np.sqrt(load) + 0.3 * load + np.random.default_rng(1).normal(0, 0.05, 16)).round(2)
    lab = pd.DataFrame({"load": load, MARKUP: flow})
    lab.to_csv(tmp_path / "lab 1.csv", index=False, sep=";", decimal=",")
    pd.DataFrame({"Load": load, "q": 10 * np.sqrt(load)}).to_excel(tmp_path / "runs.xlsx", index=False)
    bench.open("Validate")
    bench.drop("observed", tmp_path / "lab 1.csv")
    assert cells(bench.task("observed", "16 rows"))[1] == ["3", "1.2", str(flow[1])]
    bench.drop("simulated", tmp_path / "runs.xlsx")
    bench.task("simulated", "16 rows")
    bench.choose("Responses to compare", MARKUP)
    bench.choose(f"{MARKUP}, in the runs", "q")

    bench.type("Tolerance", "a little")
    bench.press("Validate")
    failed = bench.task("verdict", state="failed")
    said = in_shell(failed.locator(".command > div").inner_text(), tmp_path).stderr.splitlines()[-1]
    assert said.startswith("Error: ")
    assert failed.get_by_role("status").inner_text().splitlines()[0] == said

    bench.type("Tolerance", "0.5")
    bench.type("Criteria, one a line", "nse >= 0.5")
    bench.press("Validate")
    verdict = bench.task("verdict")
    result = json.loads(in_shell(f"{bench.command('verdict')} --json", tmp_path).stdout)
    assert result["verdict"] == "invalid"
    expect(verdict.locator(".word")).to_have_text("Invalid")
    assert verdict.locator(".reason").inner_text() == result["reason"]
    assert undated(bench.download("report.html")) == undated((tmp_path / "report.html").read_bytes())
    assert not verdict.locator("img").count(), "a picture could not be made to zoom"
    assert any(trace["y"] == flow.tolist() for trace in bench.traces("verdict"))

    chart = verdict.locator(".js-plotly-plot").first
    assert MARKUP in chart.text_content()
    assert not bench.page.locator("b", has_text="flow").count()
    span = "chart => chart.layout.xaxis.range[1] - chart.layout.xaxis.range[0]"
    whole = chart.evaluate(span)
    bench.drag_across(chart.locator(".nsewdrag").first)
    bench.page.wait_for_function(f"chart => ({span})(chart) < {whole / 2}", arg=chart.element_handle())

    bench.type("Tolerance", "2")
    bench.task("verdict", "The entries have changed", state="outdated")
    bench.page.reload()
    expect(bench.field("Tolerance")).to_have_value("2")
    bench.press("Validate")
    expect(bench.task("verdict", "--tolerance 2").locator(".word")).to_have_text("Valid")


def test_validate_a_history_from_pairs_in_the_folder(bench, folder):
    model = 5 + np.sin(np.arange(60) / 6)
    gauge = model + np.random.default_rng(2).normal(0, 0.05, 60)
    days = pd.date_range("2024-03-01", periods=60)
    pd.DataFrame({"date": days, "gauge": gauge, "model": model}).to_csv(folder / "river.csv", index=False)
    bench.open("Validate")
    bench.choose("The data are in", "One file of measured and predicted pairs")
    bench.choose("Pairs", "river.csv")
    bench.task("pairs", "60 rows")
    bench.choose("Measured column", "gauge")
    bench.choose("Predicted column", "model")
    bench.press("Validate")
    verdict = bench.task("verdict", "--pairs river.csv")
    result = json.loads(in_shell(f"{bench.command('verdict')} --json", folder).stdout)
    assert verdict.locator(".reason").inner_text() == result["reason"]
    assert any(trace["x"][0] == "2024-03-01T00:00:00.000" for trace in bench.traces("verdict"))


def test_plan_follows_the_budget(bench, tmp_path):
    bench.open("Plan")
    bench.task("plan", "Plan: 10 of 45 points")
    bench.press("Add a factor")
    expect(bench.page.locator(".factor")).to_have_count(3)
    name, levels = bench.page.locator(".factor").last.locator("input").all()
    name.fill("impeller")
    bench.task("plan", "Error: --factor impeller=: write NAME=LOW:HIGH:LEVELS", state="failed")
    levels.fill("cast, milled")
    bench.task("plan", "of 90 points")
    budget = bench.slide("Budget", 0.15)
    plan = bench.task("plan", f"--budget {budget} ")
    result = json.loads(in_shell(f"{bench.command('plan')} --json", tmp_path).stdout)
    assert result["size"] == float(budget) // 1200 != 10
    assert bench.download("plan.csv") == (tmp_path / "plan.csv").read_bytes()
    table = pd.read_csv(tmp_path / "plan.csv")
    assert [row[3] for row in cells(plan)][:10] == table["impeller"][:10].tolist()
    curve = next(trace for trace in bench.traces("plan") if trace["name"] == f"plan ({len(table)})")
    assert curve["y"] == pytest.approx(table["variance"].tolist())

    bench.type("Budget", "plenty")
    failed = bench.task("plan", "plenty", state="failed")
    said = in_shell(failed.locator(".command > div").inner_text(), tmp_path).stderr.splitlines()[-1]
    assert failed.get_by_role("status").inner_text() == said
    expect(levels).to_have_value("cast, milled")


# After the first batch, runs wait until the test lets them go.
GATED = """print("<i>solving</i> at", a)
    while os.path.exists("calls.log") and len([*open("calls.log")]) > 10 and not os.path.exists("go"):
        time.sleep(0.2)
    if a > 0.9:
        raise ValueError("no convergence")"""


def test_campaign_is_followed_to_its_end_and_explored(bench, folder, project, server):
    pump = type(project)(folder / "pump").model(GATED).observe(tolerance=1, replications=3)
    command = [DFK, "run", "campaign.yaml"]
    with subprocess.Popen(command, cwd=pump.folder, env={**os.environ, **server}) as running:
        try:
            while not pump.calls() and running.poll() is None:
                time.sleep(0.2)
            bench.open("Campaign")
            bench.choose("Campaign's folder", "pump/results")
            bench.task("status", "The campaign is still running.")
        finally:
            pump.write("go", "")
    status = bench.task("status", "Report:")
    assert status.locator(".printed").inner_text() == in_shell(bench.command("status"), folder).stdout.strip()
    assert bench.download("report.html") == (pump.out / "report.html").read_bytes()

    runs = pump.runs()
    failed = runs[runs["status"] != "ok"]
    bench.tab("Runs")
    bench.task("runs", f"{len(runs)} runs, of which {len(failed)} failed")
    rows = bench.page.locator(".runs tbody tr")
    bench.page.locator(".runs").get_by_role("columnheader", name="b", exact=True).click()
    expect(rows.first).to_contain_text(runs.sort_values("b", kind="stable")["run_id"].iloc[0])
    bench.page.get_by_role("checkbox", name="Only runs that failed").click()
    expect(rows).to_have_count(len(failed))
    rows.filter(has_text=failed["run_id"].iloc[0]).click()
    logs = bench.task("logs", "ValueError: no convergence")
    expect(logs).to_contain_text(f"<i>solving</i> at {failed['a'].iloc[0]}")

    bench.tab("Emulator")
    bench.task("prediction")
    setting = bench.slide("b", 0.8)
    prediction = bench.task("prediction", f"--set b={setting}")
    printed = in_shell(f"{bench.command('prediction')} --out point.csv", folder).stdout
    assert printed.startswith(prediction.locator(".printed").inner_text())
    (point,) = pd.read_csv(folder / "point.csv").to_dict("records")
    lower, upper, mean, dot = bench.traces("prediction")[:4]
    assert (dot["x"], dot["y"]) == ([point["a"]], [pytest.approx(point["y_mean"])])
    for trace, column in ((lower, "y_lower"), (upper, "y_upper"), (mean, "y_mean")):
        known = np.isfinite(drawn := np.array(trace["y"], dtype=float))
        along = np.interp(point["a"], np.array(trace["x"])[known], drawn[known])
        assert along == pytest.approx(point[column], abs=2e-3)

    bench.tab("History")
    bench.task("history", "When (UTC)")
    first = json.loads((pump.out / "result.json").read_text())["verdict"]
    pump.observe(bias=5, tolerance=1, replications=3)
    subprocess.run(command, cwd=pump.folder, env={**os.environ, **server})
    bench.task("history", "Verdicts over time")
    assert bench.traces("history")[0]["y"] == [first, "invalid"] != ["invalid", "invalid"]


def test_map_from_the_survey_to_exported_grids(bench, folder):
    bench.open("Map")
    bench.choose("Survey", "soil.csv")
    bench.task("survey", "200 rows")
    for label, column in (("Easting", "east"), ("Northing", "north"), ("Value to map", "zinc")):
        bench.choose(label, column)
    described = bench.task("description").locator(".printed").inner_text()
    assert in_shell(f"{bench.command('description')} --no-plot", folder).stdout.strip() == described
    assert bench.traces("description")[0]["customdata"] == pd.read_csv(folder / "soil.csv")["zinc"].tolist()

    bench.tab("Variogram")
    bench.task("variogram")
    bench.choose("Work on", "Their logarithms")
    bench.task("variogram", "Variogram of ln(zinc) (the best fit")
    nugget = bench.slide("Nugget", 0.2)
    bench.task("variogram", f"nugget({nugget})")
    result = json.loads(in_shell(f"{bench.command('variogram')} --no-plot --json", folder).stdout)
    assert result["variogram"]["nugget"] == float(nugget)
    points, model = bench.traces("variogram")[:2]
    assert points["y"] == pytest.approx(result["empirical"]["gamma"])
    assert model["y"][0] == pytest.approx(float(nugget), abs=0.01)

    bench.tab("Map")
    bench.type("Size of a cell", "100")
    bench.press("Krige")
    bench.task("map", f"nugget({nugget})")
    in_shell(f"{bench.command('map')} --no-plot", folder)
    with zipfile.ZipFile(io.BytesIO(bench.download("soil-kriged.zip"))) as grids:
        assert len(grids.namelist()) == 4
        assert all(grids.read(name) == (folder / name).read_bytes() for name in grids.namelist())
    estimates = np.loadtxt(folder / "soil-kriged.asc", skiprows=6)[::-1]
    np.testing.assert_allclose(bench.traces("map")[0]["customdata"], estimates, rtol=1e-5)

    bench.choose("Export the grid as", "GSLIB grid")
    bench.type("Size of a cell", "5")
    bench.type("Realisations", "40")
    bench.press("Simulate")
    bench.press("Cancel")
    bench.task("map", state="cancelled")
    bench.type("Size of a cell", "100")
    bench.type("Realisations", "3")
    bench.press("Simulate")
    bench.task("map", "3 realisation")
    in_shell(f"{bench.command('map')} --no-plot", folder)
    assert bench.download("soil-simulated.gslib") == (folder / "soil-simulated.gslib").read_bytes()


def test_files_outside_the_folder_are_not_read(bench, folder, tmp_path):
    outside = tmp_path / "private.csv"
    outside.write_text("a,b\n1,2\n")
    (folder / "link.csv").symlink_to(outside)
    bench.open("Map")
    bench.tab("Survey")
    for name in (str(outside), os.path.relpath(outside, folder), "link.csv"):
        bench.field("Survey").fill(name)
        bench.field("Survey").press("Enter")
        refusal = bench.task("survey", f" {name} ", state="failed").get_by_role("status")
        expect(refusal).to_contain_text(str(folder))


def test_a_dropped_program_is_only_read_as_a_table(bench, tmp_path):
    program = tmp_path / "pandas.py"
    program.write_text(f"open({str(tmp_path / 'ran')!r}, 'w')\n")
    bench.open("Map")
    bench.tab("Survey")
    bench.drop("data", program)
    bench.task("survey", "pandas.py", state="failed")
    assert not (tmp_path / "ran").exists()


def test_the_server_listens_on_loopback_only(served):
    process, address = served
    listening = [
        each.laddr for each in psutil.Process(process.pid).net_connections() if each.status == "LISTEN"
    ]
    assert listening == [("127.0.0.1", urlsplit(address).port)]


SOCKET = "/{token}/_nicegui_ws/socket.io/?EIO=4&transport=websocket"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
}


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/?token={token}", {}, 200),
        ("/", {}, 403),
        ("/?token=wrong", {}, 403),
        ("/?token=%C3%A9", {}, 403),
        ("/_nicegui_ws/socket.io/?EIO=4&transport=polling", {}, 403),
        ("/?token={token}", {"Host": "other.invalid"}, 403),
        ("/?token={token}", {"Origin": "http://other.invalid"}, 403),
        ("/?token={token}", {"Origin": "null"}, 403),
        (SOCKET, UPGRADE, 101),
        (SOCKET, {**UPGRADE, "Origin": "http://other.invalid"}, 403),
        (SOCKET.replace("{token}", "wrong"), UPGRADE, 403),
        ("/{token}/", {"Content-Length": str(2 * MAX_BYTES)}, 413),
        ("/{token}/", {"Transfer-Encoding": "chunked"}, 411),
    ],
)
def test_only_the_printed_address_is_answered(served, path, headers, status):
    address = urlsplit(served[1])
    connection = HTTPConnection(address.netloc, timeout=60)
    connection.request("GET", path.format(token=address.query.removeprefix("token=")), headers=headers)
    assert connection.getresponse().status == status
    connection.close()


def test_a_port_that_is_taken_is_a_clear_error(served, dfk, folder):
    refused = dfk("ui", folder, "--port", urlsplit(served[1]).port, "--no-browser")
    assert refused.returncode == 2
    assert "Address already in use. Give another --port" in refused.stderr
