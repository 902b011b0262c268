"""End campaigns at random moments, resume them, and compare each with an undisturbed one.

python benchmarks/faults.py [MOMENTS [FOLDER]]

With a FOLDER, the results are kept there, and a later call goes on from them.
Nothing here is timed, so the machine may be busy.
"""

import json
import math
import multiprocessing
import os
import random
import re
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import psutil
from fault_campaigns import CALIBRATION, CURVE_CALIBRATION, CURVES, NUMBERS, ON_DASK, WORKERS, Campaign
from figures import publish, table

DFK = str(Path(sys.executable).with_name("dfk"))
SIGNALS = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT)
SHARES = [(NUMBERS, 0.25), (CURVES, 0.25), (CALIBRATION, 0.25), (CURVE_CALIBRATION, 0.15), (ON_DASK, 0.1)]
STAGES = ("before the first run", "among the runs", "after the last run")
MOST_ENDINGS = 12  # of one campaign, before it may finish
MOST_AFTER_THE_RUNS = 4
COLD_EVERY = 20
COMPARED = (
    "verdict",
    "p_value",
    "reason",
    "stop_reason",
    "history",
    "responses",
    "validation",
    "calibration",
)

# Most of a small campaign's time goes into imports, so calls are forked from a process that has done them.
PROCESSES = multiprocessing.get_context("forkserver")


@dataclass(frozen=True)
class Moment:
    """When `runs` have started or the flow has worked for `cpu_seconds`, and then `seconds` later."""

    runs: float = math.inf
    cpu_seconds: float = math.inf
    seconds: float = 0.0


@dataclass(frozen=True)
class Finished:
    status: int
    result: str
    tables: dict[str, pd.DataFrame]
    cpu_seconds: float


def _call_dfk(folder: Path, env: dict[str, str], cold: bool) -> None:
    os.chdir(folder)
    os.environ.update(env, DFK_TEST_FOLDER=str(folder))
    for descriptor, name in ((1, "stdout.txt"), (2, "stderr.txt")):
        os.dup2(os.open(name, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), descriptor)
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.argv = [DFK, "run", "campaign.yaml", "--json"]
    os.setsid()
    if cold:
        os.execv(DFK, sys.argv)
    from flows.cli.app import main

    main()


class Call:
    """One `dfk run`. A `cold` one is the installed command itself, with its imports."""

    def __init__(self, folder: Path, env: dict[str, str], cold: bool) -> None:
        self.folder = folder
        self.process = PROCESSES.Process(target=_call_dfk, args=(folder, env, cold))
        self.process.start()
        self._cpu_seconds = 0.0

    def has_begun(self) -> bool:
        with suppress(ProcessLookupError):
            return os.getpgid(self.process.pid) == self.process.pid
        return True

    def cpu_seconds(self) -> float:
        with suppress(psutil.Error):
            self._cpu_seconds = max(self._cpu_seconds, sum(psutil.Process(self.process.pid).cpu_times()[:2]))
        return self._cpu_seconds

    def wait_until(self, condition) -> None:
        deadline = time.monotonic() + 1800
        while not condition() and self.process.is_alive():
            assert time.monotonic() < deadline, f"the campaign in {self.folder} hangs"
            time.sleep(0.03)

    def ended(self) -> tuple[int, dict | None]:
        """The exit status, and the result if one was printed."""
        self.wait_until(lambda: self.cpu_seconds() < 0)
        said = (self.folder / "stderr.txt").read_text()
        # Compiled code that cannot pass Ctrl-C on prints it, just before dfk ends.
        is_dropped_signal = self.process.exitcode in (130, 143) and '.pyx", line' in said
        assert is_dropped_signal or ("Traceback" not in said and "Error:" not in said), (self.folder, said)
        assert survivors(self.folder) == []
        try:
            return self.process.exitcode, json.loads((self.folder / "stdout.txt").read_text())
        except ValueError:
            return self.process.exitcode, None


def started(folder: Path) -> set[str]:
    log = folder / "started.log"
    return set(log.read_text().splitlines()) if log.exists() else set()


def stored(folder: Path) -> list[str]:
    from flows.store.journal import read_journal

    return [run_id for run_id, _ in read_journal(folder / "results" / "journal")]


def survivors(folder: Path) -> list[list[str]]:
    def marked(process):
        return (process.info["environ"] or {}).get("DFK_TEST_FOLDER") == str(folder)

    deadline = time.monotonic() + 120
    while True:
        found = list(filter(marked, psutil.process_iter(["environ"])))
        if not found or time.monotonic() > deadline:
            return [process.cmdline() for process in found]
        time.sleep(0.3)


def complete(folder: Path, env: dict[str, str], cold: bool = False) -> Finished:
    call = Call(folder, env, cold)
    status, result = call.ended()
    assert result and result["state"] == "finished", (folder, status)
    found = [path for name in ("runs", "curves") if (path := folder / "results" / name).exists()]
    tables = {path.name: pd.read_parquet(path).drop(columns="seconds", errors="ignore") for path in found}
    compared = json.dumps({key: result.get(key) for key in COMPARED}, indent=1)
    # A file's name is a hash that takes in how long the runs took.
    return Finished(status, re.sub(r"[0-9a-f]{24}", "", compared), tables, call.cpu_seconds())


def interrupt(
    folder: Path, env: dict[str, str], number: int, moment: Moment, cold: bool = False
) -> int | None:
    """Send a signal at that moment. Returns how many runs are to be repeated, or None if it came late."""
    unstored = len(started(folder)) - len(stored(folder))
    call = Call(folder, env, cold)
    pid = call.process.pid
    call.wait_until(call.has_begun)
    call.wait_until(lambda: len(started(folder)) >= moment.runs or call.cpu_seconds() >= moment.cpu_seconds)
    time.sleep(moment.seconds)
    with suppress(ProcessLookupError):
        # Ctrl-C goes to the terminal's whole process group.
        (os.killpg if number == signal.SIGINT else os.kill)(pid, number)
    status, result = call.ended()
    if result:
        assert result["state"] == "finished"
        return None
    assert status in (-number, 128 + number), f"status {status} without a result in {folder}"
    lost = len(started(folder)) - len(stored(folder))
    assert lost - unstored <= WORKERS, f"more runs were lost in {folder} than can have been in flight"
    return lost


def resume(folder: Path, env: dict[str, str], undisturbed: Finished, cold: bool = False) -> None:
    """Finish the campaign, and check it against one that was never ended."""
    resumed = complete(folder, env, cold)
    for name, expected in undisturbed.tables.items():
        pd.testing.assert_frame_equal(resumed.tables[name], expected, check_exact=True)
    assert (resumed.status, resumed.result) == (undisturbed.status, undisturbed.result), folder
    assert max(Counter(stored(folder)).values()) == 1, f"a stored run was run again in {folder}"


def draw_moment(rng: random.Random, done: int, runs: int, cpu_seconds: float) -> Moment:
    """Soon after one of the next runs starts, or in the flow's own work: plans, fits, the verdict."""
    if done >= runs:
        return Moment(cpu_seconds=rng.uniform(0, 0.8 * cpu_seconds))
    soon = min(done + rng.randint(1, runs // 5), runs)
    return Moment(soon, rng.uniform(0, 0.8 * cpu_seconds), seconds=rng.uniform(0, 0.3))


def disturb(folder: Path, undisturbed: Finished, numbers: range) -> list[dict]:
    """End one copy of a campaign once for each of `numbers`, unless it finishes first, and then finish it."""
    rng = random.Random(f"{folder.parent.name} {folder.name}")
    runs = len(undisturbed.tables["runs"])
    endings = []
    for number in numbers:
        moment = draw_moment(rng, len(started(folder)), runs, undisturbed.cpu_seconds)
        cold = number % COLD_EVERY == COLD_EVERY // 2
        sent = SIGNALS[number % len(SIGNALS)]
        lost = interrupt(folder, {"PREFECT_API_URL": ""} if cold else {}, sent, moment, cold)
        if lost is None:
            break
        stage = STAGES[bool(started(folder)) + (len(stored(folder)) >= runs)]
        endings.append({"signal": sent.name, "stage": stage, "lost": lost, "runs": runs})
        if sum(ending["stage"] == STAGES[-1] for ending in endings) == MOST_AFTER_THE_RUNS:
            break
    resume(folder, {}, undisturbed)
    return endings


def study(campaign: Campaign, wanted: int, root: Path) -> list[object]:
    """End copies of a campaign at `wanted` moments in all. Returns its row of the table."""
    record = root / "copies.json"
    copies = json.loads(record.read_text()) if record.exists() else []
    undisturbed = None
    while (done := sum(map(len, copies))) < wanted:
        undisturbed = undisturbed or complete(campaign.write(root / "undisturbed"), {})
        folder = campaign.write(root / str(len(copies)))
        copies.append(disturb(folder, undisturbed, range(done, min(done + MOST_ENDINGS, wanted))))
        record.write_text(json.dumps(copies))
        print(f"{campaign.title}: {done + len(copies[-1])} of {wanted} moments", flush=True)
    endings = [ending for copy in copies for ending in copy]
    stages = Counter(ending["stage"] for ending in endings)
    counts = [endings[0]["runs"], len(copies), len(endings), *(stages[stage] for stage in STAGES)]
    return [campaign.title, *counts, max(ending["lost"] for ending in endings)]


def main(moments: int, root: Path) -> None:
    from flows.runtime.server import temporary_server

    os.environ["PREFECT_API_URL"] = temporary_server()
    # The fork server does not inherit sys.path.
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [sys.path[0], os.environ.get("PYTHONPATH")]))
    PROCESSES.set_forkserver_preload(["fault_preload"])
    rows = [
        study(campaign, math.ceil(share * moments), root / str(number))
        for number, (campaign, share) in enumerate(SHARES)
    ]
    publish(
        "faults",
        "Interrupted campaigns",
        f"Campaigns were ended at {moments} random moments, by SIGKILL, SIGTERM and Ctrl-C in turn. Each "
        f"copy of a campaign was ended up to {MOST_ENDINGS} times, and then ran to its end. Every copy gave "
        "exactly the runs, curves, verdict and calibration of a campaign that was never ended. No stored run "
        "was stored again, and no process was left. A signal that came after the result is not counted.",
        table(["responses", "runs", "copies", "moments", *STAGES, "most runs to repeat"], rows),
        f"A signal cuts short only the runs in flight, which are at most {WORKERS}. More wait to be repeated "
        f"when a second signal follows soon. One call in {COLD_EVERY} is the installed command "
        "with a temporary Prefect server of its own. The others are forked from a process that has imported "
        "dfk, and share a server.",
        save=moments >= 200,
        command="faults.py",
    )


if __name__ == "__main__":
    moments = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    if len(sys.argv) > 2:
        main(moments, Path(sys.argv[2]).absolute())
    else:
        scratch = Path(tempfile.mkdtemp(prefix="dfk-faults-"))
        main(moments, scratch)
        shutil.rmtree(scratch)  # After a failure it is left to be looked at.
