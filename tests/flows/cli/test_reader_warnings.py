"""What the reader says of a file reaches the user, whichever command or campaign reads it.

Each table has a title above its names, which the reader skips with a warning.
"""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from flows.cli.app import app

GEO = "--x x --y y --value z"
COMMANDS = [
    "validate --observed odd.csv --simulated clean.csv --response z",
    "validate --observed clean.csv --simulated odd.csv --response z",
    "validate --pairs odd.csv --measured z --predicted x",
    "fit odd.csv --response z --out other.npz",
    "predict model.npz odd.csv --out p.csv",
    "plan --factor x=1:4:4 --factor y=1:4:4 --done odd.csv",
    "plan --factor x=1:9:9 --factor y=1:4:4 --forbid odd.csv",
    f"geo describe odd.csv {GEO}",
    f"geo krige odd.csv {GEO}",
    f"geo krige clean.csv {GEO} --at odd.csv --out p.csv",
    f"geo combine clean.csv odd.csv {GEO} --out p.csv",
]


def table(offset):
    x, y = np.mgrid[1:5, 1:5].reshape(2, -1)
    return pd.DataFrame({"x": x, "y": y, "z": x + np.sin(y) + offset * np.cos(x * y)}).to_csv(index=False)


def run(command):
    return CliRunner().invoke(app, [*command.split(), "--json"], catch_exceptions=False)


@pytest.mark.parametrize("command", COMMANDS)
def test_commands(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "clean.csv").write_text(table(0))
    (tmp_path / "odd.csv").write_text("Survey of May\n" + table(0.1))
    if "model.npz" in command:
        run("fit clean.csv --response z --out model.npz")
    done = run(command)
    assert "odd.csv: skipped line 1" in done.stderr
    assert "odd.csv: skipped line 1" in " ".join(json.loads(done.stdout)["warnings"])


@pytest.mark.slow
def test_a_campaign_warns_of_both_its_tables_every_time(project, dfk, server):
    project.write("runs.csv", "Runs of May\n" + table(0)).write("seen.csv", "Survey of May\n" + table(0.1))
    project.set(
        factors={"x": {"low": 1, "high": 4}, "y": {"low": 1, "high": 4}},
        responses=["depth"],
        simulator={"table": "runs.csv", "read": {"columns": {"z": "depth"}}},
        stop=None,
        validation={"observations": "seen.csv", "read": {"columns": {"z": "depth"}}},
    )
    outputs = [dfk("run", project.file, *more, env=server).stderr for more in (["--dry-run"], [], [])]
    for text in [*outputs, (project.out / "report.html").read_text(encoding="utf-8")]:
        assert "runs.csv: skipped line 1" in text and "seen.csv: skipped line 1" in text


def test_a_warning_about_a_programs_output_is_given_again_with_its_stored_runs(project, run_campaign):
    project.write("solver", '#!/bin/sh\nprintf "t,y\\n0,1\\n1,-999\\n2,$1\\n" > out.csv', executable=True)
    project.set(simulator={"command": "./solver {a} {b}", "output": "out.csv"}, stop={"max_runs": 2})
    first = run_campaign(project.file)
    again = run_campaign(project.set(name="renamed").file)
    assert "-999" in first.warnings[0] and (again.new_runs, again.warnings) == (0, first.warnings)
