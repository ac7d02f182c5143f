"""Where tasks run: the content of a cluster file."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from xcforge.cluster import machine
from xcforge.cluster.quantities import LEAST_MEMORY_BYTES, parse_duration, parse_memory

# What a Dask worker needs itself, which counts against its job's limit.
_WORKER_OWN_BYTES = 150_000_000
# The rest of this machine's memory is left to the driver and the system.
_LOCAL_MEMORY_SHARE = 0.8
_USEFUL_WORKER_BYTES = 10**9


def _memory(text: str) -> str:
    parse_memory(text)
    return text


def _duration(text: str) -> str:
    parse_duration(text)
    return text


def _minutes_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _word(text: str) -> str:
    if not re.fullmatch(r"[\w.,:@+-]+", text, re.ASCII):
        raise ValueError(f"{text!r} may hold only letters, digits and . , : @ + - _")
    return text


def _one_line(text: str) -> str:
    if not text.isprintable():
        raise ValueError(f"{text!r} must be one line of text")
    return text


Memory = Annotated[str, AfterValidator(_memory)]
Duration = Annotated[str, BeforeValidator(_minutes_as_text), AfterValidator(_duration)]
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


class LargerJob(_Section):
    """A kind of job whose workers have more memory. What is not given is taken from the top of the file."""

    partition: Word | None = None
    account: Word | None = None
    cores: int | None = Field(default=None, ge=1, le=4096)
    memory: Memory | None = None
    walltime: Duration | None = None
    workers_per_job: int | None = Field(default=None, ge=1, le=4096)
    max_jobs: int | None = Field(default=None, ge=1, le=10_000)
    directives: list[Line] | None = None
    task_timeout: Duration | None = None


class Credentials(_Section):
    """The TLS files of a scheduler that is already running."""

    ca_file: Line
    certificate: Line
    key: Line


class ClusterConfig(_Section):
    """The settings of a cluster file. The manual's page on clusters explains each.

    A job has `cores` and `memory`, shared evenly by its `workers_per_job`. A worker runs one task at a time.

    Examples
    --------
    >>> config = ClusterConfig(cores=8, workers_per_job=8, memory="16 GB", larger_jobs=[{"workers_per_job": 1}])
    >>> [(kind.worker_cores, kind.task_memory_mb) for kind in config.kinds]
    [(1, 1850.0), (8, 15850.0)]
    """

    format_version: Literal[1] = 1
    scheduler: Literal["slurm", "pbs", "sge", "lsf", "moab", "oar", "htcondor", "local", "running"] = "slurm"
    partition: Word | None = None
    account: Word | None = None
    cores: int = Field(default=1, ge=1, le=4096)
    memory: Memory = "4 GB"
    walltime: Duration = "04:00:00"
    workers_per_job: int = Field(default=1, ge=1, le=4096)
    max_jobs: int = Field(default=1, ge=1, le=10_000)
    larger_jobs: list[LargerJob] = Field(default=[], max_length=20)
    interface: Word | None = None
    setup: list[str] = []
    directives: list[Line] = []
    parallel_environment: Word = "smp"
    memory_resource: Word | None = None
    scratch: Line | None = None
    task_timeout: Duration | None = None
    connect_timeout: Duration = "00:05:00"
    queue_timeout: Duration = "7-00:00:00"
    driver_timeout: Duration = "00:02:00"
    handover_timeout: Duration = "00:10:00"
    dashboard_port: int = Field(default=8787, ge=0, le=65535)
    address: Line | None = None
    tls: Credentials | None = None
    driver: DriverJob = DriverJob()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.scheduler == "running") != (self.address is not None):
            raise ValueError('address: give it with scheduler = "running", and only then')
        if self.larger_jobs and not self.uses_queue:
            raise ValueError(f'larger_jobs: these need a queue, which scheduler = "{self.scheduler}" has not')
        self._check_job("")
        sizes = {self.worker_memory}
        for number, job in enumerate(self.larger_jobs, 1):
            place = f"larger_jobs, number {number}: "
            kind = self._with(job)
            kind._check_job(place)
            if kind.worker_memory in sizes or kind.worker_memory < self.worker_memory:
                raise ValueError(
                    f"{place}a worker has {kind.worker_memory / 1e9:.3g} GB. It needs more than those at the top of "
                    "the file, and an amount that no other kind has"
                )
            sizes.add(kind.worker_memory)
        return self

    def _check_job(self, place: str) -> None:
        if self.cores % self.workers_per_job:
            raise ValueError(
                f"{place}cores: {self.cores} cannot be shared evenly by {self.workers_per_job} workers per job"
            )
        if self.uses_queue and self.scheduler != "slurm" and self.walltime.count(":") < 2 and "-" not in self.walltime:
            raise ValueError(
                f"{place}walltime: queues differ on what '{self.walltime}' means; write hours:minutes:seconds"
            )

    def _with(self, job: LargerJob) -> Self:
        return self.model_copy(update=job.model_dump(exclude_none=True) | {"larger_jobs": []})

    @classmethod
    def local(cls, workers: int | None = None) -> Self:
        """This machine, or what a batch job or a container grants of it.

        Parameters
        ----------
        workers : int, optional
            Each has one core and an even share of four fifths of the memory. By default there is one for each core,
            or as many as can have 1 GB.
        """
        memory = _LOCAL_MEMORY_SHARE * machine.memory_bytes()
        workers = workers or min(machine.core_count(), max(int(memory / _USEFUL_WORKER_BYTES), 1))
        share = max(memory / workers, LEAST_MEMORY_BYTES)
        return cls(scheduler="local", max_jobs=workers, memory=f"{int(share / 1e6)} MB")

    @property
    def kinds(self) -> list[Self]:
        """The settings of each kind of job, from the least memory for a worker to the most."""
        kinds = [self._with(job) for job in (LargerJob(), *self.larger_jobs)]
        return sorted(kinds, key=lambda kind: kind.worker_memory)

    @property
    def worker_cores(self) -> int:
        """The threads of one task."""
        return self.cores // self.workers_per_job

    @property
    def worker_memory(self) -> int:
        """One worker's share of its job's memory, in bytes."""
        return parse_memory(self.memory) // self.workers_per_job

    @property
    def task_memory_mb(self) -> float:
        """What a worker can give its task, in MB."""
        return (self.worker_memory - (_WORKER_OWN_BYTES if self.uses_queue else 0)) / 1e6

    @property
    def max_workers(self) -> int:
        """The most workers at a time, without those of `larger_jobs`."""
        return self.max_jobs * self.workers_per_job

    @property
    def uses_queue(self) -> bool:
        """Whether the workers are batch jobs."""
        return self.scheduler not in ("local", "running")
