"""SLURM's commands, proof against a busy controller and against the settings of a user's shell."""

import hashlib
import os
import re
import shlex
import subprocess
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from xcforge.cluster.batch_files import BatchFiles
from xcforge.cluster.errors import ClusterError, QueueFull, QueueSilent

_COMMAND_SECONDS = 180
FIRST_PAUSE_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 60.0
_BUSY = re.compile(
    r"timed out|unable to contact|temporarily (unable|unavailable)|try again|zero bytes were transmitted"
    r"|connection (refused|reset|failure)|(send|receive) failure|transport endpoint|standby mode"
    r"|unexpected message received|protocol authentication error|rate limit",
    re.IGNORECASE,
)
_TOO_MANY_JOBS = re.compile(r"(Max|Grp)Submit")
# --test-only says this both of a job that no node could hold and of one that would wait for drained nodes.
_NO_NODE = re.compile(r"allocation failure: Re(quested|quired) node")
_ALREADY_ENDED = re.compile(r"Invalid job id|already completing or completed")
# Reasons for waiting that no waiting resolves. PartitionNodeLimit is not one: it also means that nodes are drained.
_HOPELESS = re.compile(r"Partition(TimeLimit|Config)|Invalid\w+|\w+PerJob\w*|BadConstraints|\w+NotAllowed")
# Other SBATCH_ variables are the site's or the user's defaults, which the script's options beat on the command line.
_HARMFUL_TO_SBATCH = ("SBATCH_WAIT", "SBATCH_ARRAY_INX", "SBATCH_ERROR", "SBATCH_SIGNAL", "SBATCH_JOB_NAME")


@dataclass(frozen=True)
class QueuedJob:
    """A job in a queue. `cluster` is empty for the one that this machine belongs to."""

    id: str
    name: str
    state: str = "PENDING"
    reason: str = ""
    cluster: str = ""

    @property
    def is_driver(self) -> bool:
        """Whether it runs the driver, and not workers."""
        return self.name.endswith("-driver")

    @property
    def is_ending(self) -> bool:
        """Whether it has only its cleaning up left."""
        return self.state in ("COMPLETING", "STAGE_OUT")

    @property
    def is_hopeless(self) -> bool:
        """Whether it will never start."""
        return self.state == "PENDING" and bool(_HOPELESS.fullmatch(self.reason))

    @property
    def cause(self) -> str:
        """Why it waits. SLURM gives the same job either of several Partition reasons, depending on when it is asked."""
        if self.is_hopeless and self.reason.startswith("Partition"):
            return f"{self.reason}: the job's walltime, cores or memory are beyond the partition's limits"
        return self.reason


def job_prefix(folder: Path) -> str:
    """How the names of all jobs of one output folder begin."""
    return "xcforge-" + hashlib.sha256(bytes(folder.resolve())).hexdigest()[:10]


class Slurm:
    """The jobs of one output folder.

    Every call is repeated, with growing pauses, while the controller is busy, and then raises QueueSilent.
    Any other fault raises ClusterError with SLURM's message.

    Parameters
    ----------
    folder : Path
        The output folder.
    patience_seconds : float
        For how long a call is repeated.
    stop : threading.Event, optional
        When it is set, calls are no longer repeated.
    """

    def __init__(self, folder: Path, patience_seconds: float = 600, stop: threading.Event | None = None) -> None:
        self._files = BatchFiles(folder)
        self._patience_seconds = patience_seconds
        self._stop = stop or threading.Event()

    def jobs(self) -> list[QueuedJob]:
        """This user's jobs for the folder, in every partition and on every cluster that got one."""
        found: dict[tuple[str, str], QueuedJob] = {}
        for cluster in ("", *self._other_clusters()):
            command = ["squeue", "--all", f"--user={os.getuid()}", "--format=%i|%T|%r|%j", *_on_cluster(cluster)]
            for job in _listed_jobs(self._call(command), cluster):
                if job.name.startswith(f"{job_prefix(self._files.folder)}-"):
                    found[job.id, job.name] = job  # this machine's own cluster may be among the others
        return list(found.values())

    def cancel(self, jobs: Iterable[QueuedJob]) -> None:
        """Cancel jobs, each on its own cluster. It does not matter if one has ended."""
        ids_by_cluster = defaultdict(list)
        for job in jobs:
            ids_by_cluster[job.cluster].append(job.id)
        for cluster, ids in ids_by_cluster.items():
            try:
                self._call(["scancel", *_on_cluster(cluster), *ids])
            except ClusterError as error:
                if isinstance(error, QueueSilent) or not _ALREADY_ENDED.search(str(error)):
                    raise

    def cancel_workers(self) -> None:
        """Cancel all worker jobs of the folder."""
        self.cancel(job for job in self.jobs() if not job.is_driver and not job.is_ending)

    def check(self, script: str) -> None:
        """Raise ClusterError if SLURM would refuse the job with all nodes up and an empty queue. It is not run."""
        with suppress(QueueFull):
            try:
                self._call(["sbatch", "--test-only", *_options(script)], script)
            except ClusterError as error:
                if not _NO_NODE.search(str(error)):
                    raise
                # Only a real submission tells, so a job that does nothing is queued and withdrawn.
                directives = [line for line in script.splitlines() if line.startswith("#SBATCH ")]
                trial = "\n".join(["#!/bin/sh", *directives, ""])
                self.cancel([self.submit(trial, f"{job_prefix(self._files.folder)}-trial-worker")])

    def submit(self, script: str, name: str, namesakes: Iterable[QueuedJob] = ()) -> QueuedJob:
        """Queue a job once, even if the controller takes it and fails to say so.

        Parameters
        ----------
        script : str
            The job's script.
        name : str
            The job's name, which no directive or variable can overrule.
        namesakes : iterable of QueuedJob
            The jobs that have this name already.
        """
        options = [*_options(script), f"--job-name={name}"]
        earlier_ids = {job.id for job in namesakes}
        retries = pauses(self._patience_seconds, self._stop)
        while True:
            try:
                answer = _run(["sbatch", "--parsable", *options], script)
                break
            except QueueSilent:
                self._remember_clusters(_named_clusters(options))
                may_repeat = next(retries, False)
                for job in self.jobs():
                    if job.name == name and job.id not in earlier_ids:
                        return job
                if not may_repeat:
                    raise
        # A site's wrapper may print more than the id.
        numbers = re.findall(r"^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?\s*$", answer, re.MULTILINE)
        if not numbers:
            raise ClusterError(f"sbatch did not print the job's id, but: {answer.strip()}")
        job_id, cluster = numbers[-1]
        self._remember_clusters([cluster])
        return QueuedJob(job_id, name, cluster=cluster)

    def _call(self, command: Sequence[str], script: str = "") -> str:
        retries = pauses(self._patience_seconds, self._stop)
        while True:
            try:
                return _run(command, script)
            except QueueSilent:
                if not next(retries, False):
                    raise

    def _other_clusters(self) -> list[str]:
        with suppress(FileNotFoundError):
            return sorted(os.listdir(self._files.clusters))
        return []

    def _remember_clusters(self, names: Iterable[str]) -> None:
        for name in names:
            if re.fullmatch(r"\w[\w.-]*", name):
                self._files.clusters.mkdir(parents=True, exist_ok=True)
                (self._files.clusters / name).touch()


def pauses(total_seconds: float, stop: threading.Event) -> Iterator[bool]:
    """Each step waits twice as long as the last and yields True, until the time is up or `stop` is set."""
    deadline = time.monotonic() + total_seconds
    pause = FIRST_PAUSE_SECONDS
    while (left := deadline - time.monotonic()) > 0 and not stop.wait(min(pause, left)):
        yield True
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)


def _run(command: Sequence[str], script: str) -> str:
    program = command[0]
    try:
        done = subprocess.run(
            command,
            input=script,
            capture_output=True,
            encoding="utf-8",
            errors="surrogateescape",
            timeout=_COMMAND_SECONDS,
            env=_environment(program),
        )
    except FileNotFoundError:
        raise ClusterError(f"{program} is not installed here; is this a login node of the cluster?") from None
    except subprocess.TimeoutExpired:
        raise QueueSilent(f"{program} did not answer within {_COMMAND_SECONDS} s") from None
    message = f"{program} failed: {' '.join(done.stderr.split())}"
    # scancel can report a lost connection and still exit with 0.
    if (done.returncode or program == "scancel") and _BUSY.search(done.stderr):
        raise QueueSilent(message)
    if done.returncode:
        raise QueueFull(message) if _TOO_MANY_JOBS.search(message) else ClusterError(message)
    return done.stdout


def _environment(program: str) -> dict[str, str]:
    """Without the variables that would hide our jobs, or change what they are."""
    if program == "sbatch":
        return {
            name: value
            for name, value in os.environ.items()
            if name not in _HARMFUL_TO_SBATCH and not name.startswith("SBATCH_MEM_PER_")
        }
    filters = ("SQUEUE_", "SCANCEL_", "SLURM_CLUSTERS")
    return {name: value for name, value in os.environ.items() if not name.startswith(filters)}


def _options(script: str) -> list[str]:
    """The script's directives. An SBATCH_ variable overrules a directive, but not the command line."""
    options = []
    for directive in re.findall(r"^#SBATCH (.*)", script, re.MULTILINE):
        try:
            options += shlex.split(directive, comments=True)
        except ValueError as error:
            raise ClusterError(f"the directive {directive} cannot be read: {error}") from None
    return options


def _named_clusters(options: Sequence[str]) -> list[str]:
    """Where these options of sbatch may send a job."""
    in_options = re.findall(r"(?:^| )(?:--clusters?[= ]|-M ?)(\S+)", " ".join(options))
    in_environment = os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS", "")
    names: str = in_options[-1] if in_options else in_environment
    return names.split(",")


def _on_cluster(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _listed_jobs(listing: str, cluster: str) -> Iterator[QueuedJob]:
    for line in listing.splitlines():
        fields = line.split("|", 3)
        if line.startswith("CLUSTER: "):
            cluster = line.removeprefix("CLUSTER: ").strip()
        elif len(fields) == 4:
            job_id, state, reason, name = fields
            yield QueuedJob(job_id, name, state, reason, cluster)
