"""The package as people install it: from a wheel, perhaps for all users of a machine."""

import json
import os
import subprocess
import sys
import zipfile

import pytest


@pytest.fixture
def read_only_install(root, tmp_path):
    """The settings of a user who can write neither in the installed package nor in their home.

    Permissions do not bind the superuser, so a file stands wherever a folder would have to be made.
    """
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=root, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    for module in (tmp_path / "site").rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    (tmp_path / "homes").touch()
    return {"PYTHONPATH": str(tmp_path / "site"), "HOME": str(tmp_path / "homes" / "user")}


@pytest.mark.slow
def test_a_read_only_wheel_runs_with_no_home_beside_the_users_own_flows(
    read_only_install, tmp_path, dfk, monkeypatch
):
    for name in list(os.environ):
        if name.startswith(("PREFECT_", "XDG_", "NUMBA_", "MPL")):
            monkeypatch.delenv(name)
    folder = tmp_path / "mon étude"
    (folder / "flows").mkdir(parents=True)
    for name in ("flows/__init__.py", "simulators.py"):
        (folder / name).write_text("raise SystemExit('ours was wanted')")
    assert dfk("init", ".", "--example", "borehole", cwd=folder, env=read_only_install).returncode == 0
    done = dfk("run", "campaign.yaml", "--json", cwd=folder, env=read_only_install)
    assert json.loads(done.stdout).get("verdict") == "valid", done.stderr
    assert (folder / "results" / "report.html").exists()
    assert "Traceback" not in done.stderr and json.loads(done.stdout)["warnings"] == []
