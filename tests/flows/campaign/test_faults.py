import contextlib
import importlib
import os
import signal
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

from dfk_core.errors import InputError
from flows.runtime.temporary_server import _copy_database

pytestmark = pytest.mark.usefixtures("blank_report")

DFK = str(Path(sys.executable).with_name("dfk"))


def test_each_signal_in_mid_batch_loses_only_the_runs_in_flight(root, tmp_path, server, monkeypatch):
    monkeypatch.syspath_prepend(root / "benchmarks")
    suite = importlib.import_module("faults")
    undisturbed = suite.complete(suite.NUMBERS.write(tmp_path / "undisturbed"), server)
    folder = suite.NUMBERS.write(tmp_path / "disturbed")
    for number, after_runs in zip(suite.SIGNALS, (13, 31, 50), strict=True):
        assert suite.interrupt(folder, server, number, suite.Moment(after_runs, seconds=0.02)) is not None
    suite.resume(folder, server, undisturbed)


@pytest.mark.slow
def test_a_killed_flow_takes_its_hung_simulators_and_its_server_along(project, left_behind):
    project.write("hang", "#!/bin/sh\nsleep 600 &\ntouch ../hanging\nsleep 600\n", executable=True)
    project.set(simulator={"command": ["./hang", "{a}", "{b}"]})
    env = {**os.environ, "PREFECT_API_URL": "", "DFK_TEST_FOLDER": str(project.folder)}
    process = subprocess.Popen([DFK, "run", project.file], env=env)
    while not (project.out / "work" / "hanging").exists() and process.poll() is None:
        time.sleep(0.1)
    process.kill()
    assert process.wait() == -signal.SIGKILL and left_behind() == []


def test_ctrl_c_while_dask_workers_start_prints_no_traceback(project, server, left_behind):
    def has_workers(process):
        with contextlib.suppress(psutil.Error):
            return any("spawn_main" in " ".join(child.cmdline()) for child in process.children())

    project.model("time.sleep(1)").set(execution={"dask": "local", "workers": 2})
    process = psutil.Popen(
        [DFK, "run", project.file],
        env={**os.environ, **server, "DFK_TEST_FOLDER": str(project.folder)},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A background job ignores it.
    )
    while process.poll() is None and not has_workers(process):
        time.sleep(0.01)
    time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)
    said = process.communicate(timeout=120)[1]
    assert (process.returncode, "Traceback" in said, left_behind()) == (130, False, []), said


def test_hangs_crashes_and_floods_each_cost_one_run(project, run_campaign, left_behind):
    project.model(
        "if a < 1 / 16: os.system('sleep 600')\n"
        "    if a > 15 / 16: __import__('ctypes').string_at(0)\n"
        "    if 8 / 16 < a < 9 / 16: os.system('head -c 200000000 /dev/zero')"
    )
    run_campaign(project.set(simulator={"python": "model.py:simulate", "timeout": 5, "retries": 0}).file)
    runs = project.runs().sort_values("a")
    assert runs["status"].tolist() == ["timeout", *["ok"] * 14, "failed"]
    assert "SIGSEGV" in runs["reason"].iloc[-1] and left_behind() == []


@pytest.mark.parametrize("damaged", ["runs/*", "journal/*", "cache/*", "models/*", "plans/*", "result.json"])
def test_a_truncated_file_is_rebuilt_without_a_run(project, run_campaign, damaged):
    first = run_campaign(project.file)
    table = project.runs()
    for path in project.out.glob(damaged):
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    (project.out / "report.html").unlink()
    again = run_campaign(project.file)
    assert (again.new_runs, len(project.calls()), again.history) == (0, 16, first.history)
    pd.testing.assert_frame_equal(project.runs(), table)


def test_a_folder_that_is_not_ours_or_is_from_a_later_release_is_left_alone(project, run_campaign):
    project.write("results/runs/precious.txt", "")
    with pytest.raises(InputError, match="holds a 'runs' that dfk did not write"):
        run_campaign(project.file)
    project.write("results/store.json", '{"format": 99}')
    with pytest.raises(InputError, match=r"store format 99.*Upgrade"):
        run_campaign(project.file)


def test_an_unreachable_server(project, dfk, dead_url):
    done = dfk("run", project.file, env={"PREFECT_API_URL": dead_url.replace("//", "//me:secret@")})
    assert done.returncode == 4 and done.stderr.count("\n") == 1 and not project.calls()
    assert f"server at {dead_url} does not answer" in done.stderr


def test_a_disk_that_fills_loses_no_run(project, server):
    if subprocess.run(["unshare", "-rm", "true"], check=False).returncode:
        pytest.skip("a small disk needs a mount namespace")
    project.model("time.sleep(0.05)\n    if a > 0.95: os.system('head -c 9M /dev/zero > results/filler')")
    project.set(stop={"max_runs": 64}).out.mkdir()
    script = """
    mount -t tmpfs -o size=8m tmpfs results || exit
    "$0" run campaign.yaml 2> full.txt; echo $? >> full.txt
    wc -l < calls.log > calls-when-full.txt
    mount -o remount,size=2g results; rm results/filler; ln -s /dev/full results/filler
    "$0" run campaign.yaml && cp -r results/runs .
    """
    env = {**os.environ, **server}
    subprocess.run(["unshare", "-rm", "sh", "-c", script, DFK], cwd=project.folder, env=env, check=True)
    *said, status = (project.folder / "full.txt").read_text().splitlines()
    assert status == "4" and "No space left on device" in said[-1] and "Traceback" not in "".join(said)
    assert 0 < int((project.folder / "calls-when-full.txt").read_text()) < 64
    assert sorted(project.calls()) == sorted(project.runs(project.folder)["seed"].astype(str))


@pytest.mark.slow
def test_four_campaigns_start_cold_at_once(project, left_behind):
    home = project.folder / "home"
    env = {
        **os.environ,
        "PREFECT_API_URL": "",
        "PREFECT_HOME": str(home),
        "DFK_TEST_FOLDER": str(project.folder),
    }
    project.set(stop={"max_runs": 3})
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    started = [
        subprocess.Popen([DFK, "run", project.file, "--out", project.folder / n], env=env, **pipes)
        for n in "abcd"
    ]
    for process, name in zip(started, "abcd", strict=True):
        _, said = process.communicate(timeout=600)
        assert process.returncode == 0 and said.count("\n") == 1, said
        pd.testing.assert_frame_equal(project.runs(project.folder / name), project.runs(project.folder / "a"))
    assert left_behind() == []


def test_a_damaged_copy_of_the_servers_database_is_not_used(tmp_path):
    whole, cut, target = (tmp_path / f"{name}.db" for name in ("whole", "cut", "target"))
    with contextlib.closing(sqlite3.connect(whole)) as database:
        database.executescript("create table t (x); insert into t values (zeroblob(50000));")
    cut.write_bytes(whole.read_bytes()[:20000])
    assert not _copy_database(cut, target) and not _copy_database(tmp_path / "absent.db", target)
    assert not target.exists() and _copy_database(whole, target) and target.stat().st_size > 50000


def test_ctrl_c_that_compiled_code_drops_still_ends_the_command():
    script = """if True:
        from flows.cli.app import app, main

        class Lost:
            def __del__(self):
                raise KeyboardInterrupt

        app.command("go")(lambda: print(bool(Lost()), "went on"))
        main()
    """
    done = subprocess.run([sys.executable, "-c", script, "go"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (130, "")
