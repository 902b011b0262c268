"""`dfk check` for a model whose responses are curves."""

import pytest
from prefect.settings import temporary_settings

from dfk_core.errors import InputError
from flows import check_campaign
from flows.report import write_check_report

MODEL = """
import numpy as np

def simulate(a, b):
    time = np.linspace(0, 10, {points})
    level = (1 + a) * np.tanh(3 * (time - {start})) + b
    return {{"time": time, "level": level, "peak": float(level.max())}}
"""


def test_a_late_curve_has_changed_unless_the_tube_is_wide_enough(project, run_campaign, server):
    project.write("model.py", MODEL.format(points=200, start=5))
    run_campaign(project.set(index="time", responses=["level", "peak"], stop={"max_runs": 8}).file)
    project.write("model.py", MODEL.format(points=300, start=5.2))
    with temporary_settings(server):
        late = check_campaign(project.file, project.out, tolerance=0.1)
        allowed = check_campaign(project.file, project.out, tolerance="0.1 within 0.25", reuse=True)
        next((project.out / "curves").iterdir()).write_bytes(b"")
        with pytest.raises(InputError, match="or its curves are"):
            check_campaign(project.file, project.out)

    assert {name: each["verdict"] for name, each in late.responses.items()} == {
        "level": "changed",
        "peak": "unchanged",
    }
    start, end = late.responses["level"]["region"]["bounds"]["time"]
    assert 4 < start < 5 < 5.2 < end < 6
    assert (allowed.verdict, allowed.new_runs) == ("unchanged", 0)
    page = write_check_report(late.to_dict(), project.folder / "check.html").read_text(encoding="utf-8")
    assert "Current and baseline level" in page
