"""A script that ends its parent's programs once the parent is gone, even after SIGKILL.

It reads lines from the parent, and end of input means that the parent has died:

    ?MARK      a program is about to start, with MARK in its environment
    +MARK ID   it has started, and leads process group ID
    -MARK      it has ended, or did not start
    /PATH      a temporary folder to remove
"""

import contextlib
import os
import shutil
import signal
import sys
import time

MARK_VARIABLE = "DFK_PROCESS"
_EXEC_SECONDS = 5


def kill_group(group: int, with_strays: bool = True) -> None:
    """End a process group, and those of its leader's descendants that have left it."""
    import psutil

    strays = []
    if with_strays:
        with contextlib.suppress(psutil.Error):
            strays = psutil.Process(group).children(recursive=True)
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)
    for stray in strays:
        with contextlib.suppress(psutil.Error):
            stray.kill()


def _kill_marked(marks: set[str]) -> None:
    """End the programs whose ids the parent did not live to tell."""
    import psutil

    # A child shows its mark only once it has replaced the parent's image, so look for a while.
    deadline = time.monotonic() + _EXEC_SECONDS
    while marks and time.monotonic() < deadline:
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                if (mark := process.environ().get(MARK_VARIABLE)) in marks:
                    found.append((mark, os.getpgid(process.pid)))
        for mark, group in found:
            kill_group(group)
            marks.discard(mark)
        time.sleep(0.05)


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    sys.path.append(sys.argv[1])  # where psutil is
    groups: dict[str, str] = {}
    folders = []
    for raw in sys.stdin.buffer:
        line = os.fsdecode(raw[:-1])
        mark, _, group = line[1:].partition(" ")
        if line[0] in "?+":
            groups[mark] = group
        elif line[0] == "-":
            groups.pop(mark, None)
        else:
            folders.append(line)
    for group in filter(None, groups.values()):
        kill_group(int(group))
    if starting := {mark for mark, group in groups.items() if not group}:
        _kill_marked(starting)
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main()
