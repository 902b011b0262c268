import json
import re
import shutil

import pytest

from dfk_core.errors import InfrastructureError
from flows import check_campaign
from flows.report import write_campaign_report

SECTIONS = [
    "Measured against simulated",
    "The discrepancy",
    "Measures of agreement",
    "Uncertainty budget (ASME V&V 20)",
    "Statistical tests",
    "How far to trust this verdict",
    "Were there enough runs?",
    "Can the emulator be trusted?",
    "What drives the response",
    "Failed runs",
    "What to measure next",
    "How to reproduce this",
]
MODEL = """
import math

def simulate(a, b, steel):
    if a > 0.93:
        raise RuntimeError(f"<b>diverged</b> at {a:.3f}")
    return {"y": math.sin(3 * a) + b * b, "mass": b + 2 * (steel == "hard"), "flat": 1}
"""


def test_a_whole_campaign_in_a_browser(project, run_campaign, opened, dfk, tmp_path):
    factors = {"a": {"low": 0, "high": 1, "unit": "kN"}, "b": {"low": 0.01, "high": 1, "scale": "log"}}
    project.write("model.py", MODEL).observe(bias=0.5, tolerance=0.1)
    lines = (project.folder / "seen.csv").read_text().splitlines()
    project.write("seen.csv", "\n".join([f"{lines[0]},steel", *(f"{line},mild" for line in lines[1:])]))
    project.set(
        factors=factors | {"steel": {"levels": ["mild", "hard"]}},
        responses=["y", "mass", "flat"],
        units={"y": "mm"},
        stop={"max_runs": 32},
    )
    result = run_campaign(project.file)
    with opened(project.out / "report.html") as page:
        assert page.locator("#verdict .word").text_content() == "Invalid"
        assert page.locator("#verdict").bounding_box()["y"] < 200
        assert [title.split(" ", 1)[1] for title in page.locator(".part h2").all_text_contents()] == SECTIONS
        drawn = set(page.locator("svg text").all_text_contents())
        assert {"a (kN)", "measured y (mm)", "stopped: run budget", "steel", "hard"} <= drawn
        text = page.inner_text("main")
        assert f"{result.failed_runs} runs failed with:" in text
        assert "<b>diverged</b>" in page.locator("pre").first.inner_text()
        assert "mass depends most on steel" in text
        assert "y depends most on a" in text
        assert "No factor has any effect on flat" in text
        assert result.provenance["observations"] in text
        assert result.provenance["simulator"] in text
        for width in (1280, 380):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") == width
        assert 4 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 9

    # From a copy of the folder alone, the command writes the very same page.
    moved = shutil.move(project.out, tmp_path / "élan folder")
    first = (moved / "report.html").read_bytes()
    for name in ("model.py", "seen.csv", "campaign.yaml"):
        (project.folder / name).unlink()
    done = dfk("report", moved, "--out", tmp_path / "again.html", "--json")
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout) == {"report": str(tmp_path / "again.html"), "verdict": "invalid"}
    assert (tmp_path / "again.html").read_bytes() == first


def word(path):
    return re.search(r'class="word">([^<]*)', path.read_text())[1]


def test_no_observations_then_an_interruption_and_damage(project, run_campaign):
    run_campaign(
        project.model().set(simulator={"python": "model.py:simulate", "env": {"KEY": "s3cret"}}).file
    )
    report = project.out / "report.html"
    assert word(report) == "No verdict"
    assert "s3cret" not in report.read_text()
    stored = json.loads((project.out / "result.json").read_text())
    (project.out / "result.json").write_text(json.dumps(stored | {"state": "running", "stop_reason": None}))
    shutil.rmtree(project.out / "models")
    next(project.out.glob("runs/*.parquet")).write_bytes(b"PAR1")
    assert word(write_campaign_report(project.out)) == "Interrupted"
    text = report.read_text()
    assert "emulator of y is missing or damaged" in text
    assert "is damaged, and is left out" in text
    assert "stopped: " not in text


def test_a_check_with_new_failures(project, run_campaign):
    run_campaign(project.set(stop={"max_runs": 8}).file)
    project.model("assert a < 0.75")
    folder = project.folder / "check"
    check_campaign(project.file, project.out, folder)
    report = write_campaign_report(folder)
    assert word(report) == "Changed"
    assert 'Files that differ</td><td class="t">model.py' in report.read_text()


def test_a_waiting_campaign(project, run_campaign):
    run_campaign(project.set(simulator={"manual": "sheet.csv"}, execution=None).file)
    assert word(project.out / "report.html") == "Waiting"


def test_a_failed_campaign(project, run_campaign):
    with pytest.raises(InfrastructureError):
        run_campaign(project.model("raise OSError('no licence')").file)
    assert word(project.out / "report.html") == "Not completed"
    assert "8 runs failed with:" in (project.out / "report.html").read_text()


@pytest.mark.parametrize(
    ("more", "said"), [([], "not a campaign's folder"), (["--out", "a.pdf"], "end in .html")]
)
def test_the_command_refuses_clearly(tmp_path, dfk, more, said):
    done = dfk("report", tmp_path, *more)
    assert done.returncode == 2
    assert said in done.stderr
