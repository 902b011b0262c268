"""Run scripts for test_manual.py, each in a fork of a process that has imported the large libraries once.

Importing them takes longer than most of the manual's examples do. None of our own code is imported ahead.
Each line of input is a JSON list: the folder, the file for the output, the script and its arguments.
Each line of output is a script's exit status.
"""

import gc
import json
import os
import runpy
import signal
import sys
from importlib import import_module
from pathlib import Path

LIBRARIES = ["matplotlib.figure", "numba", "pandas", "pyarrow.parquet", "scipy.signal", "scipy.stats"]
TIMEOUT_SECONDS = 600


def become(folder, output, *arguments):
    signal.alarm(TIMEOUT_SECONDS)
    os.chdir(folder)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(os.open(output, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 1)
    os.dup2(1, 2)
    sys.argv = list(arguments)
    sys.path[0] = str(Path(arguments[0]).parent)
    runpy.run_path(arguments[0], run_name="__main__")


if __name__ == "__main__":
    for library in LIBRARIES:
        import_module(library)
    gc.freeze()  # Or each fork would take a second to collect the libraries' objects as it ends.
    for line in sys.stdin:
        child = os.fork()
        if child == 0:
            become(*json.loads(line))
            break
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
