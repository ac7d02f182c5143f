"""Worker jobs in a batch queue: submitted as the work needs them, replaced when lost, released when idle."""

import shlex
import shutil
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

import dask_jobqueue

from xcforge.cluster import slurm
from xcforge.cluster.config import ClusterConfig, ClusterError, parse_duration, parse_memory
from xcforge.cluster.keys import fresh_security, key_files

_CLUSTERS = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "moab": "MoabCluster",
    "oar": "OARCluster",
    "htcondor": "HTCondorCluster",
}
_IDLE_SECONDS = 60
_QUEUE_POLL_SECONDS = (2, 30)
_MAX_FAILED_STARTS = 3
_MAX_REJECTIONS = 10


def _job_options(config: ClusterConfig, folder: Path) -> dict[str, Any]:
    """dask-jobqueue pastes these into the script as they are, so paths are quoted here."""
    certificate, key = (shlex.quote(str(path)) for path in key_files(folder / ".keys"))
    # A worker takes one task at a time; its child process has the threads, and its memory is watched there.
    arguments = ["--nthreads", "1", "--memory-limit", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    arguments += ["--protocol", "tls", "--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]
    options: dict[str, Any] = {
        "cores": config.cores,
        "memory": f"{parse_memory(config.memory)}B",
        "processes": config.workers_per_job,
        "nanny": config.workers_per_job > 1,
        "interface": config.interface,
        "python": f"{shlex.quote(sys.executable)} -P",
        "job_name": slurm.job_names(folder)[1],
        "job_script_prologue": config.setup,
        "worker_extra_args": arguments,
        "job_extra_directives": config.directives,
        "death_timeout": 60,
    }
    if config.scheduler != "slurm":
        log = f"exec >>{shlex.quote(str(folder / 'logs'))}/worker-$(hostname)-$$.log 2>&1"
        options["job_script_prologue"] = [log, *config.setup]
    if config.scheduler == "htcondor":
        directives = {key.strip(): value.strip() for key, _, value in (d.partition("=") for d in config.directives)}
        return options | {"disk": "10GB", "job_extra_directives": directives}
    hours, seconds = divmod(parse_duration(config.walltime), 3600)
    walltime = f"{hours:02}:{seconds // 60:02}" + ("" if config.scheduler == "lsf" else f":{seconds % 60:02}")
    account = "account" if config.scheduler in ("slurm", "pbs", "moab") else "project"
    options |= {"queue": config.partition, account: config.account, "walltime": walltime}
    if config.scheduler == "slurm":
        options["job_extra_directives"] = [slurm.log_directive(folder / "logs", "worker"), *config.directives]
        options["job_mem"] = f"{-(-parse_memory(config.memory) // 2**20)}M"
    return options


def _new_job(config: ClusterConfig, folder: Path, address: str, name: str) -> Any:
    return getattr(dask_jobqueue, _CLUSTERS[config.scheduler]).job_cls(
        address, name=name, **_job_options(config, folder)
    )


def job_script(config: ClusterConfig, folder: Path) -> str:
    """The script of a worker job."""
    return str(_new_job(config, folder.resolve(), "tls://SCHEDULER:PORT", "job0").job_script())


def check_accepted(config: ClusterConfig, folder: Path) -> None:
    """Ask SLURM whether it would take a worker job, without submitting one."""
    if config.scheduler == "slurm":
        slurm.call(["sbatch", "--test-only"], job_script(config, folder))


@dataclass
class _Job:
    handle: Any
    submitted: float = field(default_factory=time.monotonic)
    running_since: float | None = None
    last_seen: float | None = None
    last_busy: float = 0.0


class JobPool:
    """dask-jobqueue's cluster, with its jobs looked after here: its adaptive mode does not notice a job that dies
    before it connects, and hides the errors of submission."""

    def __init__(self, config: ClusterConfig, folder: Path, scheduler_options: dict[str, Any]) -> None:
        self.config, self.folder = config, folder.resolve()
        self.waiting_reason = ""
        self._jobs: dict[str, _Job] = {}
        self._numbers = count()
        self._failed_starts = self._rejections = 0
        self._next_poll = self._next_submission = 0.0
        self._started = self._last_worker = time.monotonic()
        self._ever_connected = False
        (self.folder / "logs").mkdir(parents=True, exist_ok=True)
        check_accepted(config, self.folder)
        if config.scheduler == "slurm":
            slurm.cancel(slurm.job_names(self.folder)[1])  # those of a driver that was killed
        self.security = fresh_security(self.folder / ".keys")
        self.cluster = getattr(dask_jobqueue, _CLUSTERS[config.scheduler])(
            security=self.security,
            scheduler_options=scheduler_options,
            **_job_options(config, self.folder),
        )

    def tend(self, tasks: int, busy_by_worker: Mapping[str, bool]) -> None:
        """Match the jobs to the number of tasks that are running or waiting."""
        now = time.monotonic()
        for worker, busy in busy_by_worker.items():
            if job := self._jobs.get(worker.partition("-")[0]):
                if busy or job.last_seen is None:
                    job.last_busy = now
                job.last_seen, self._failed_starts, self._ever_connected = now, 0, True
        if busy_by_worker or not tasks:
            self._last_worker = now
        if now - self._last_worker > parse_duration(self.config.queue_timeout):
            raise ClusterError(f"no worker connected within the queue_timeout. {self.waiting_reason}")
        if self.config.scheduler == "slurm" and self._jobs and now >= self._next_poll:
            self._next_poll = now + min(_QUEUE_POLL_SECONDS[0] + (now - self._started) / 20, _QUEUE_POLL_SECONDS[1])
            self._check_queue(now)

        wanted = min(self.config.max_jobs, -(-tasks // self.config.workers_per_job))
        for name, job in list(self._jobs.items()):
            lost = job.last_seen is not None and now - job.last_seen > 3
            spare = len(self._jobs) > wanted and now - max(job.last_busy, job.submitted) > _IDLE_SECONDS
            if lost or spare:
                self._release(name)
        if now >= self._next_submission:
            for _ in range(min(wanted - len(self._jobs), 20)):
                if not self._submit():
                    break

    def close(self) -> None:
        if self.config.scheduler == "slurm":
            slurm.cancel(slurm.job_names(self.folder)[1])
        for name in list(self._jobs):
            self._release(name)
        self.cluster.close()
        shutil.rmtree(self.folder / ".keys", ignore_errors=True)

    def _submit(self) -> bool:
        name = f"job{next(self._numbers)}"
        handle = _new_job(self.config, self.folder, self.cluster.scheduler_address, name)
        try:
            self.cluster.sync(handle.start)
        except (RuntimeError, OSError, ValueError) as error:
            # A limit on submitted jobs or a busy controller passes, so it need not end a run that has had workers.
            self._rejections += not self._jobs
            if not self._jobs and (not self._ever_connected or self._rejections >= _MAX_REJECTIONS):
                cause = " ".join(str(error).rpartition("stderr:")[2].split())
                raise ClusterError(f"the queue rejected a worker job: {cause}") from None
            self._next_submission = time.monotonic() + 60
            return False
        self._jobs[name], self._rejections = _Job(handle), 0
        return True

    def _release(self, name: str) -> None:
        self.cluster.sync(self._jobs.pop(name).handle.close)

    def _check_queue(self, now: float) -> None:
        try:
            queue = {job.id: job for job in slurm.queued(slurm.job_names(self.folder)[1])}
        except ClusterError:
            return  # a busy controller; the next poll will tell
        reasons = sorted({job.reason for job in queue.values() if job.state == "PENDING"})
        self.waiting_reason = f"Jobs are waiting in the queue: {', '.join(reasons)}." if reasons else ""
        for name, job in list(self._jobs.items()):
            entry = queue.get(job.handle.job_id)
            if job.last_seen is not None:
                continue
            if entry and entry.hopeless:
                raise ClusterError(f"SLURM will never start worker job {entry.id}: {entry.cause}")
            if entry and entry.state == "RUNNING":
                job.running_since = job.running_since or now
            if entry is None:
                self._failed_start(name, "ended before it connected")
            elif job.running_since and now - job.running_since > parse_duration(self.config.connect_timeout):
                address = self.cluster.scheduler_address
                self._failed_start(name, f"did not connect to {address} within connect_timeout; check `interface`")

    def _failed_start(self, name: str, what: str) -> None:
        job_id = self._jobs[name].handle.job_id
        self._release(name)
        self._failed_starts += 1
        has_workers = any(job.last_seen for job in self._jobs.values())
        if self._failed_starts >= _MAX_FAILED_STARTS and not has_workers:
            log = self.folder / "logs" / f"worker-{job_id}.log"
            tail = log.read_text(errors="replace").strip().splitlines()[-8:] if log.exists() else ["(no log)"]
            raise ClusterError("\n".join([f"workers do not start: job {job_id} {what}. The end of {log}:", *tail]))
