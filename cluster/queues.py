"""Submitting, listing and cancelling worker jobs, in SLURM or in another queue."""

import asyncio
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Protocol

from xcforge.cluster.config import ClusterConfig
from xcforge.cluster.errors import ClusterError
from xcforge.cluster.scripts import worker_job, worker_job_name
from xcforge.cluster.slurm import QueuedJob, Slurm, job_prefix

# A finished run should not wait long for a busy controller: without a driver its jobs end by themselves.
CLOSING_PATIENCE_SECONDS = 60.0


class Queue(Protocol):
    """The worker jobs of one output folder. Each method raises ClusterError with the queue's message."""

    def submit(self, kind: ClusterConfig, label: str) -> QueuedJob:
        """Queue a job whose workers' names begin with `label`."""

    def listing(self) -> list[tuple[str, QueuedJob]] | None:
        """The jobs that are waiting or running, each with its label. None if this queue cannot be asked."""

    def cancel(self, jobs: Sequence[QueuedJob]) -> None:
        """Cancel some jobs."""

    def cancel_all(self) -> None:
        """Cancel all jobs, at the end of a run."""

    def log_name(self, label: str, job: QueuedJob) -> str:
        """The name of a job's log file."""


class SlurmQueue:
    """A `Queue` on SLURM. Setting `stop` cuts short the wait for a busy controller."""

    def __init__(self, folder: Path, stop: threading.Event) -> None:
        self._folder = folder
        self._slurm = Slurm(folder, stop=stop)

    def submit(self, kind: ClusterConfig, label: str) -> QueuedJob:
        script = worker_job(kind, self._folder, label).job_script()
        return self._slurm.submit(script, worker_job_name(self._folder, label))

    def listing(self) -> list[tuple[str, QueuedJob]]:
        jobs = [job for job in self._slurm.jobs() if not job.is_driver and not job.is_ending]
        prefix = f"{job_prefix(self._folder)}-"
        return [(job.name.removeprefix(prefix).removesuffix("-worker"), job) for job in jobs]

    def cancel(self, jobs: Sequence[QueuedJob]) -> None:
        self._slurm.cancel(jobs)

    def cancel_all(self) -> None:
        Slurm(self._folder, CLOSING_PATIENCE_SECONDS).cancel_workers()

    def log_name(self, label: str, job: QueuedJob) -> str:
        return f"worker-{job.id}.log"


class OtherQueue:
    """A `Queue` on any other system, through dask-jobqueue's commands. It has none that lists jobs."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._handles: dict[QueuedJob, Any] = {}

    def submit(self, kind: ClusterConfig, label: str) -> QueuedJob:
        handle = worker_job(kind, self._folder, label)
        try:
            asyncio.run(handle.start())
        except (RuntimeError, OSError, ValueError) as error:
            raise ClusterError(" ".join(str(error).rpartition("stderr:")[2].split())) from None
        job = QueuedJob(handle.job_id, worker_job_name(self._folder, label))
        self._handles[job] = handle
        return job

    def listing(self) -> None:
        return None

    def cancel(self, jobs: Sequence[QueuedJob]) -> None:
        for job in jobs:
            try:
                asyncio.run(self._handles.pop(job).close())
            except OSError as error:
                raise ClusterError(f"job {job.id} could not be cancelled: {error}") from None

    def cancel_all(self) -> None:
        # In a thread of its own: a notebook's main thread has a running event loop already.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(self.cancel, list(self._handles)).result()

    def log_name(self, label: str, job: QueuedJob) -> str:
        return f"worker-{label}.log"
