"""Where tasks run: the content of a cluster file."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal, Self

import psutil
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

_UNITS = {"mb": 10**6, "gb": 10**9, "tb": 10**12, "mib": 2**20, "gib": 2**30, "tib": 2**40}
_UNITS |= {"m": 2**20, "g": 2**30, "t": 2**40}  # as SLURM reads them


class ClusterError(RuntimeError):
    """The cluster cannot run the work. The message names the cause."""


def parse_memory(text: str) -> int:
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([a-z]+)", text.strip().lower())
    if not match or match[2] not in _UNITS or (size := int(float(match[1]) * _UNITS[match[2]])) < 10**8:
        raise ValueError(f"'{text}' is not an amount of memory of 100 MB or more, such as '8 GB'")
    return size


def parse_duration(text: str) -> int:
    """Seconds, from [days-]hours:minutes:seconds."""
    match = re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,5}):([0-5]\d):([0-5]\d)", text)
    seconds = (
        sum(int(part or 0) * unit for part, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True))
        if match
        else 0
    )
    if not seconds:
        raise ValueError(f"'{text}' is not a time like '12:00:00' or '2-00:00:00'")
    return seconds


def _word(text: str) -> str:
    if not re.fullmatch(r"[\w.,:@+-]+", text, re.ASCII):
        raise ValueError(f"{text!r} may hold only letters, digits and . , : @ + - _")
    return text


def _one_line(text: str) -> str:
    if not text.isprintable():
        raise ValueError(f"{text!r} must be one line of text")
    return text


Memory = Annotated[str, AfterValidator(lambda text: parse_memory(text) and text)]
Duration = Annotated[str, AfterValidator(lambda text: parse_duration(text) and text)]
Word = Annotated[str, AfterValidator(_word)]
Line = Annotated[str, AfterValidator(_one_line)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


class DriverJob(_Section):
    """The job that `xcforge submit` starts. What is not given is taken from the workers' jobs."""

    partition: Word | None = None
    walltime: Duration | None = None
    memory: Memory = "4 GB"
    directives: list[Line] | None = None


class Credentials(_Section):
    """The TLS files of a scheduler that is already running."""

    ca_file: Line
    certificate: Line
    key: Line


class ClusterConfig(_Section):
    """A job has `cores` and `memory`, shared evenly by its `workers_per_job`. A worker runs one task at a time."""

    format_version: Literal[1] = 1
    scheduler: Literal["slurm", "pbs", "sge", "lsf", "moab", "oar", "htcondor", "local", "running"] = "slurm"
    partition: Word | None = None
    account: Word | None = None
    cores: int = Field(default=1, ge=1, le=4096)
    memory: Memory = "4 GB"
    walltime: Duration = "04:00:00"
    workers_per_job: int = Field(default=1, ge=1, le=4096)
    max_jobs: int = Field(default=1, ge=1, le=10_000)
    interface: Word | None = None
    setup: list[str] = []
    directives: list[Line] = []
    scratch: Line | None = None
    task_timeout: Duration | None = None
    connect_timeout: Duration = "00:05:00"
    queue_timeout: Duration = "7-00:00:00"
    dashboard_port: int = Field(default=8787, ge=0, le=65535)
    address: Line | None = None
    tls: Credentials | None = None
    driver: DriverJob = DriverJob()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.cores % self.workers_per_job:
            raise ValueError(f"cores: {self.cores} cannot be shared evenly by {self.workers_per_job} workers per job")
        if (self.scheduler == "running") != (self.address is not None):
            raise ValueError('address: give it with scheduler = "running", and only then')
        return self

    @classmethod
    def local(cls, workers: int | None = None) -> Self:
        """This machine: one core for each worker, and an even share of four fifths of the memory."""
        workers = workers or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
        return cls(
            scheduler="local", max_jobs=workers, memory=f"{max(int(0.8 * _memory_here() / workers / 1e6), 1000)} MB"
        )

    @property
    def worker_cores(self) -> int:
        return self.cores // self.workers_per_job

    @property
    def worker_memory(self) -> int:
        """In bytes."""
        return parse_memory(self.memory) // self.workers_per_job

    @property
    def max_workers(self) -> int:
        return self.max_jobs * self.workers_per_job

    @property
    def uses_queue(self) -> bool:
        return self.scheduler not in ("local", "running")


def _memory_here() -> int:
    """The machine's memory, or less where a container or a batch job sets a limit."""
    limits = [int(psutil.virtual_memory().total)]
    for file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20)
    return min(filter(None, limits))
