import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).parent.parent
DFK = str(Path(sys.executable).with_name("dfk"))

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def reference_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the NIST and Meuse reference data are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def dfk():
    """Run the installed command in a real subprocess."""

    def run(*arguments, cwd=None, env=None):
        command = [DFK, *map(str, arguments)]
        env = {**os.environ, **(env or {})}
        return subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=600)

    return run
