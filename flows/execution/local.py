"""A farm of processes on this machine. Each thread only waits for its simulator process."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from flows.config.execution import available_cores
from flows.execution.dispatcher import Done
from flows.store.runs import Run
from simulators.runner import Runner
from simulators.simulator import Simulator


class LocalFarm:
    def __init__(self, simulator: Simulator, work: Path, workers: int | None) -> None:
        self._workers = workers or available_cores()
        self._runner = Runner(simulator, work)
        self._threads = ThreadPoolExecutor(self._workers, thread_name_prefix="dfk-run")

    def capacity(self) -> int:
        return self._workers

    def is_alive(self) -> bool:
        return True

    def chunk_size(self, mean_seconds: float) -> int:
        return 1

    def submit(self, runs: Sequence[Run], done: Done) -> None:
        self._threads.submit(self._run, runs, done)

    def close(self) -> None:
        waiter = threading.Thread(target=self._threads.shutdown)
        waiter.start()
        # Again and again, in case a thread was just about to start its process.
        while True:
            self._runner.close()
            if not waiter.is_alive():
                return
            waiter.join(0.05)

    def _run(self, runs: Sequence[Run], done: Done) -> None:
        try:
            outcomes = [self._runner.run(run) for run in runs]
        except Exception as error:
            done(runs, error)
        else:
            done(runs, outcomes)
