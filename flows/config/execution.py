"""The `execution` block of a campaign file: where runs happen."""

import math
import os
import re
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from simulators.spec import Block, Names

QUEUE_SYSTEMS = ("slurm", "pbs", "lsf", "sge")
_MEMORY = re.compile(r"(\d+\.?\d*) ?(?:([KMGT])(?:i?B)?)?", re.IGNORECASE)
_MEGABYTES = {"K": 2**-10, "M": 1, "G": 2**10, "T": 2**20}


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class JobsSpec(Block):
    """The jobs of a queue system, each of which holds one Dask worker."""

    jobs: int = Field(1, ge=1)
    """Jobs to keep in the queue."""
    cores: int = Field(1, ge=1)
    """Cores for each job."""
    cores_per_run: int = Field(1, ge=1)
    memory: str = "2GB"
    """For each job, read as Slurm reads it: 16G is 16,384 MB, and a bare number is megabytes."""
    walltime: str = "01:00:00"
    queue: str | None = None
    account: str | None = None
    interface: str | None = None
    """The network interface through which nodes reach this machine. By default only loopback."""
    directives: Names = Field(default=[])
    """More options for the job script, without #SBATCH, #PBS, #BSUB or #$."""
    prologue: Names = Field(default=[])
    """Shell lines that come first in each job, such as `module load`."""

    @field_validator("memory", mode="before", json_schema_input_type=str | int)
    @classmethod
    def _size(cls, value: Any) -> str:
        if not _MEMORY.fullmatch(str(value)):
            raise ValueError(f"write a size such as 4GB, not '{value}'")
        return str(value)

    @model_validator(mode="after")
    def _room_for_a_run(self) -> Self:
        if self.cores_per_run > self.cores:
            raise ValueError("cores_per_run cannot exceed cores")
        return self

    @property
    def megabytes(self) -> int:
        size = _MEMORY.fullmatch(self.memory)
        assert size
        return math.ceil(float(size[1]) * _MEGABYTES[(size[2] or "M").upper()])


class ExecutionSpec(Block):
    workers: Annotated[int, Field(ge=1, le=4096)] | None = None
    """Runs at one time on this machine. By default one for each core."""
    dask: str | None = None
    """A Dask scheduler's address, or `local` for a cluster on this machine."""
    slurm: JobsSpec | None = None
    pbs: JobsSpec | None = None
    lsf: JobsSpec | None = None
    sge: JobsSpec | None = None
    """Jobs of Grid Engine."""
    look_ahead: bool = True
    """Whether idle workers may start on later batches, which a stopping rule could make needless."""

    @model_validator(mode="after")
    def _one_farm(self) -> Self:
        farms = [name for name in ("dask", *QUEUE_SYSTEMS) if getattr(self, name)]
        if len(farms) > 1:
            raise ValueError(f"give {farms[0]} or {farms[1]}, not both")
        if self.workers and not self.is_on_this_machine:
            raise ValueError(
                "the cluster decides the number of workers; simulator.max_concurrent limits runs"
            )
        return self

    @property
    def queue_system(self) -> str | None:
        return next((name for name in QUEUE_SYSTEMS if getattr(self, name)), None)

    @property
    def uses_dask(self) -> bool:
        return bool(self.dask or self.queue_system)

    @property
    def is_on_this_machine(self) -> bool:
        return not self.queue_system and self.dask in (None, "local")

    def at_once(self, limit: int | None) -> str:
        """The most runs at one time under the simulator's `limit`, or "cluster" if only the cluster knows."""
        if not self.is_on_this_machine:
            return str(limit or "cluster")
        workers = self.workers or available_cores()
        return str(min(workers, limit or workers))
