"""How Slurm, PBS, LSF and Grid Engine differ: what to ask of each, and how to list its living jobs."""

import getpass
import math
import re
from pathlib import Path
from typing import Any, ClassVar

from dfk_core.errors import InputError
from flows.config.execution import JobsSpec


class QueueSystem:
    """A queue system, as dask-jobqueue drives it."""

    title: ClassVar[str]
    cluster: ClassVar[str]
    """The name of its cluster class in dask-jobqueue."""

    def options(self, spec: JobsSpec, logs: Path) -> dict[str, Any]:
        """The keywords of its cluster class that ask for resources and say where logs go."""
        raise NotImplementedError

    def listing_command(self) -> list[str]:
        raise NotImplementedError

    def living(self, listing: str) -> set[str]:
        """The ids of the jobs that wait or run, from what the listing command printed."""
        lines = [line.split() for line in listing.splitlines() if re.match(r"\s*\d", line)]
        return {re.split(r"\D", words[0])[0] for words in lines if not self.has_ended(words)}

    def has_ended(self, words: list[str]) -> bool:
        return False


class Slurm(QueueSystem):
    title = "Slurm"
    cluster = "SLURMCluster"

    def options(self, spec: JobsSpec, logs: Path) -> dict[str, Any]:
        log = re.sub(r'(["\\])', r"\\\1", str(logs).replace("%", "%%"))
        return {
            "account": spec.account,
            "walltime": spec.walltime,
            "job_cpu": spec.cores,
            "job_mem": f"{spec.megabytes}M",
            "job_extra_directives": [f'--output="{log}/%j.log"', *spec.directives],
            # Slurm refuses --mem beside --mem-per-cpu or --mem-per-gpu.
            "job_directives_skip": ["--mem="] if any("--mem-per" in line for line in spec.directives) else [],
        }

    def listing_command(self) -> list[str]:
        return ["squeue", "--noheader", "--all", f"--user={getpass.getuser()}", "--format=%i"]


class Pbs(QueueSystem):
    title = "PBS"
    cluster = "PBSCluster"

    def options(self, spec: JobsSpec, logs: Path) -> dict[str, Any]:
        has_own = any(re.search(r"\b(select|nodes)=", line) for line in spec.directives)
        return {
            "account": spec.account,
            "walltime": spec.walltime,
            "resource_spec": f"select=1:ncpus={spec.cores}:mem={spec.megabytes}mb",
            "job_extra_directives": ["-V", "-j oe", f'-o "{logs}/"', *spec.directives],
            "job_directives_skip": ["-l select="] if has_own else [],
        }

    def listing_command(self) -> list[str]:
        return ["qstat"]

    def has_ended(self, words: list[str]) -> bool:
        return words[-2:-1] in (["C"], ["F"])  # Torque lists completed jobs for a while.


class Lsf(QueueSystem):
    title = "LSF"
    cluster = "LSFCluster"

    def options(self, spec: JobsSpec, logs: Path) -> dict[str, Any]:
        clock = re.fullmatch(r"(\d+):(\d\d):(\d\d)", spec.walltime)  # LSF takes no seconds.
        minutes = clock and 60 * int(clock[1]) + int(clock[2]) + math.ceil(int(clock[3]) / 60)
        return {
            "project": spec.account,
            "walltime": f"{minutes // 60}:{minutes % 60:02d}" if minutes else spec.walltime,
            "ncpus": spec.cores,
            "mem": spec.megabytes * 2**20,
            "job_extra_directives": [f'-o "{logs}/%J.log"', *spec.directives],
        }

    def listing_command(self) -> list[str]:
        return ["bjobs", "-w"]


class GridEngine(QueueSystem):
    title = "Grid Engine"
    cluster = "SGECluster"

    def options(self, spec: JobsSpec, logs: Path) -> dict[str, Any]:
        if spec.cores > 1 and not any("-pe" in line.split() for line in spec.directives):
            raise InputError(
                "execution.sge: more than one core takes a parallel environment, which each site names. "
                f"Add one that `qconf -spl` lists to the directives, as in '-pe smp {spec.cores}'."
            )
        has_own = any(re.search(r"mem|rss", line) for line in spec.directives)
        memory = (
            [] if has_own else [f"-l mem_free={math.ceil(spec.megabytes / spec.cores)}M"]
        )  # It is for a core.
        return {
            "project": spec.account,
            "walltime": spec.walltime,
            "job_extra_directives": [
                "-V",
                "-S /bin/bash",
                f'-o "{logs}/$JOB_ID.log"',
                *memory,
                *spec.directives,
            ],
        }

    def listing_command(self) -> list[str]:
        return ["qstat", "-u", getpass.getuser()]

    def has_ended(self, words: list[str]) -> bool:
        return "E" in "".join(words[4:5])  # A job in an error state would wait for ever.


SYSTEMS: dict[str, QueueSystem] = {"slurm": Slurm(), "pbs": Pbs(), "lsf": Lsf(), "sge": GridEngine()}
