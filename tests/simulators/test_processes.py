import signal
import subprocess
import sys

import pytest

# The child kills its parent before the parent has learnt the child's id.
KILLED_WHILE_STARTING = """
import subprocess, time
from simulators import processes

class Slow(subprocess.Popen):
    def __init__(self, arguments, **options):
        super().__init__(arguments, **options)
        time.sleep(600 if arguments[0] == "sh" else 0)

subprocess.Popen = Slow
processes.start(["sh", "-c", SCRIPT])
"""
KILLED_LATER = """
import time
from simulators import processes

child = processes.start(["sh", "-c", "read go; " + SCRIPT], stdin=-1, bufsize=0)
child.stdin.write(b"\\n")
time.sleep(600)
"""


@pytest.mark.parametrize("parent", [KILLED_WHILE_STARTING, KILLED_LATER], ids=["starting", "later"])
@pytest.mark.parametrize(
    "script",
    [
        "sleep 600 & kill -9 $PPID; sleep 600",
        "(env -i sleep 600 &); kill -9 $PPID; sleep 600",
        f"'{sys.executable}' -c \"import os, time; os.setsid(); os.kill($PPID, 9); time.sleep(600)\"; true",
    ],
    ids=["child", "orphan with no environment", "child in another session"],
)
def test_no_process_survives_a_sigkill_of_its_parent(parent, script, tmp_path, left_behind):
    ended = subprocess.run([sys.executable, "-c", f"SCRIPT = {script!r}{parent}"], cwd=tmp_path, timeout=60)
    assert ended.returncode == -signal.SIGKILL and left_behind() == []
