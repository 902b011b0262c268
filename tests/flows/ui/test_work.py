"""The workbench's parts that need no browser."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

from dfk_core.design.space import Factor, FactorSpace
from dfk_core.errors import InputError
from dfk_core.kriging import Emulator, Kriging
from flows.emulators.slices import predict_slices
from flows.ui.options import command_line
from flows.ui.stops import factor_stops
from flows.ui.work import campaign, emulator
from flows.ui.workspace import Workspace
from flows.ui.zoomable import zoomable


@given(st.text(min_size=1))
def test_a_shell_gets_the_entries_back_as_they_were_typed(text):
    options = {"data": Path("-a b.csv"), "criterion": [text, "nse > 0"], "no_factors": True}
    words = ["dfk", "geo", "./-a b.csv", "--criterion", text, "--criterion", "nse > 0", "--no-factors"]
    assert shlex.split(command_line("geo", options)) == words


def test_an_upload_never_takes_the_name_of_another_file(tmp_path):
    (tmp_path / "data.csv").write_text("in the folder")
    workspace = Workspace(tmp_path)

    def drop(content, name, field):
        file = workspace.new_folder() / "upload"
        file.write_text(content)
        return workspace.add_upload(file, name, field)

    assert drop("in the folder", "data.csv", "observed") == "data.csv"
    assert drop("measured", "data.csv", "observed") == "data-2.csv"
    assert drop("simulated", "../data.csv", "simulated") == "data-3.csv"
    assert drop("measured again", "data.csv", "observed") == "data-2.csv"
    assert [path.read_text() for path in tmp_path.iterdir()] == ["in the folder"]


@pytest.fixture
def stored(root, tmp_path, monkeypatch):
    """A campaign of the first release, in the working folder. Beside that lies the file `private`."""
    (tmp_path / "private").write_text("not for the page")
    shutil.copytree(root / "tests" / "stored" / "format_1" / "stored", tmp_path / "root" / "results")
    monkeypatch.chdir(tmp_path / "root")
    return Path("results")


def test_a_campaign_of_the_first_release_opens(stored, tmp_path):
    result = json.loads((stored / "result.json").read_text())
    assert campaign.status({"data": stored}, tmp_path).blocks[0].reason == result["reason"]
    page = campaign.runs({"data": stored, "sort": None, "page": 1}, tmp_path).details
    assert page.count == result["runs"]
    controls = emulator.controls({"data": stored}, tmp_path).details
    assert [setting.name for setting in controls.settings] == list(result["campaign"]["factors"])


def test_a_campaign_cannot_lead_out_of_the_folder(stored, tmp_path):
    workspace = Workspace(Path.cwd())
    run = pd.read_parquet(stored / "runs")["run_id"][0]
    (stored / "work" / run).mkdir(parents=True, exist_ok=True)
    (stored / "work" / run / "linked.log").symlink_to(tmp_path / "private")
    with pytest.raises(InputError, match=r"linked\.log leads outside"):
        campaign.logs({"data": stored, "run": run}, tmp_path)

    result = json.loads((stored / "result.json").read_text())
    next(iter(result["responses"].values()))["model"] = "../../private"
    (stored / "result.json").write_text(json.dumps(result))
    with pytest.raises(InputError, match="private leads outside"):
        emulator.controls({"data": stored}, tmp_path)

    (stored / "runs" / "9-linked.parquet").symlink_to(tmp_path / "private")
    with pytest.raises(InputError, match=r"linked\.parquet leads outside"):
        workspace.checked(stored)


@pytest.mark.parametrize(
    ("factor", "low", "high"),
    [
        (Factor("plain", 293.15, 300), 293.15, 300),
        (Factor("whole", 2, 8, integer=True), 2, 8),
        (Factor("log", 1e-6, 1, log=True), 1e-6, 1),
        (Factor("listed", levels=(10, 2.5, 5)), 2.5, 10),
        (Factor("normal", distribution=stats.norm(0, 1)), -2.576, 2.576),
    ],
)
def test_a_slider_spans_its_factor(factor, low, high):
    stops = np.array(factor_stops(factor), dtype=float)
    assert (stops[0], stops[-1]) == (low, high)
    assert (np.diff(stops) > 0).all()


def test_slices_follow_the_function_and_stop_at_a_constraint():
    space = FactorSpace((Factor("sand"), Factor("clay"))).subject_to(["sand + clay <= 1"])
    runs = pd.DataFrame(np.random.default_rng(0).dirichlet([1, 1, 1], 20)[:, :2], columns=space.names)
    fitted = Emulator(
        space, "y", Kriging(structure="axes").fit(space.encode(runs), 2 * runs["sand"] - runs["clay"])
    )
    along = predict_slices(fitted, pd.DataFrame({"sand": [0.1], "clay": [0.31]}))["sand"]
    expected = (2 * along["sand"] - 0.31).where(along["sand"] < 0.69)
    np.testing.assert_allclose(along["y_mean"], expected, atol=0.01)


def test_a_chart_keeps_a_figures_numbers_and_its_text_stays_text():
    figure = Figure()
    axes = figure.add_subplot(xlabel="<a href='x'>load</a>", yscale="log", ylim=(1, 100))
    axes.plot([1, 2], [10, 30], label="<b>")
    axes.axhline(20)
    chart = zoomable(figure)
    (line,) = chart["data"]
    assert (line["y"].tolist(), line["name"]) == ([10, 30], "&lt;b&gt;")
    assert chart["layout"]["xaxis"]["title"]["text"] == "&lt;a href='x'&gt;load&lt;/a&gt;"
    assert chart["layout"]["yaxis"]["range"] == [0, 2]
    assert chart["layout"]["shapes"][0]["y0"] == 20
    figure.add_subplot(projection="polar")
    assert zoomable(figure) is None
