"""Worker jobs in a batch queue: submitted as the work needs them, replaced when lost, released when idle.

dask-jobqueue's adaptive mode would not do: it does not notice a job that dies before it connects, and it hides the
errors of submission.
"""

import time
import uuid
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import ceil

from xcforge.cluster.batch_files import BatchFiles
from xcforge.cluster.config import ClusterConfig
from xcforge.cluster.errors import ClusterError, QueueFull, QueueSilent
from xcforge.cluster.quantities import parse_duration
from xcforge.cluster.queues import Queue
from xcforge.cluster.scripts import fingerprint
from xcforge.cluster.slurm import QueuedJob

IDLE_SECONDS = 60.0
RETRY_SECONDS = 60.0
# The queue is asked often at first, when mistakes show, and then ever less.
FIRST_POLL_SECONDS = 2.0
_LONGEST_POLL_SECONDS = 30.0
_MAX_FAILED_STARTS = 3
_MAX_REJECTIONS = 10
_SUBMISSIONS_AT_ONCE = 20
# A job can be missing from one listing, as when a controller restarts.
_LISTINGS_UNTIL_GONE = 2


@dataclass(frozen=True)
class Demand:
    """The number of waiting and running tasks for each kind of job, and the names of the workers that have one."""

    tasks: Sequence[int] = ()
    busy_workers: Collection[str] = ()


@dataclass
class _Job:
    """`blameless` says that its end is no failed start: it has had a worker, or is from an earlier driver."""

    entry: QueuedJob
    blameless: bool = False
    is_connected: bool = False
    is_busy: bool = False
    without_workers_since: float | None = None
    spare_since: float | None = None
    times_unlisted: int = 0


@dataclass
class _Kind:
    """`fault` is why no more of its jobs are expected to start, and `refusal` why the last was not taken."""

    config: ClusterConfig
    fingerprint: str
    jobs: dict[str, _Job] = field(default_factory=dict)
    failed_starts: int = 0
    rejections: int = 0
    next_submission: float = 0.0
    fault: str = ""
    refusal: str = ""

    def why_no_worker_comes(self) -> str:
        """Nothing, as long as there is hope."""
        if any(job.is_connected for job in self.jobs.values()):
            return ""
        entries = [job.entry for job in self.jobs.values()]
        if entries and all(entry.is_hopeless for entry in entries):
            return f"SLURM will never start worker job {entries[0].id}: {entries[0].cause}"
        return self.fault


class JobPool:
    """The worker jobs of one driver, with those that it takes over from earlier ones.

    Parameters
    ----------
    config : ClusterConfig
        A cluster with a queue.
    files : BatchFiles
        The output folder's files.
    queue : Queue
        Where the jobs go.
    is_successor : bool
        An earlier driver has shown that the settings work.
    seconds_without_workers : float
        How long earlier drivers have waited for a worker.
    """

    def __init__(
        self,
        config: ClusterConfig,
        files: BatchFiles,
        queue: Queue,
        is_successor: bool = False,
        seconds_without_workers: float = 0.0,
    ) -> None:
        self._config = config
        self._files = files
        self._queue = queue
        # Jobs that cannot be listed cannot be taken over, so no later driver may seem to want them.
        salt = "" if config.scheduler == "slurm" else uuid.uuid4().hex
        self._kinds = [_Kind(kind, fingerprint(kind, files.folder, salt)) for kind in config.kinds]
        self._settings_work = is_successor
        self._started = time.monotonic()
        self._last_worker = self._started - seconds_without_workers
        self._next_poll = 0.0
        self._has_polled = False
        self._silence = ""
        self.waiting_reason = ""

    @property
    def fingerprints(self) -> list[str]:
        """One for each kind of job, in the order of `ClusterConfig.kinds`."""
        return [kind.fingerprint for kind in self._kinds]

    @property
    def seconds_without_workers(self) -> float:
        """For how long there have been tasks and no worker."""
        return time.monotonic() - self._last_worker

    def kind_of(self, worker: str) -> int | None:
        """The index of a worker's kind, from its name. None if it is not one of this pool's."""
        own = worker.partition(".")[0]
        return self.fingerprints.index(own) if own in self.fingerprints else None

    def tend(self, demand: Demand, workers: Collection[str]) -> None:
        """Match the jobs to the tasks, given the names of the connected workers.

        Raises
        ------
        ClusterError
            If tasks wait for workers that will not come, and nothing else is being done.
        """
        self._note_workers(demand, workers)
        if time.monotonic() >= self._next_poll:
            self._poll()
        tasks_by_kind = demand.tasks or [0] * len(self._kinds)
        for kind, tasks in zip(self._kinds, tasks_by_kind, strict=True):
            wanted = min(kind.config.max_jobs, ceil(tasks / kind.config.workers_per_job))
            self._release_silent_jobs(kind)
            self._release_spare_jobs(kind, wanted)
            if self._has_polled:  # else an earlier driver's jobs may be there already
                self._submit_jobs(kind, wanted)
        self.waiting_reason = self._why_waiting()

        for kind, tasks in zip(self._kinds, tasks_by_kind, strict=True):
            if tasks and not demand.busy_workers and (cause := kind.why_no_worker_comes()):
                raise ClusterError(cause)
        if workers or not any(tasks_by_kind):
            self._last_worker = time.monotonic()
        if self.seconds_without_workers > parse_duration(self._config.queue_timeout):
            raise ClusterError(f"no worker connected within the queue_timeout. {self.waiting_reason}")

    def _note_workers(self, demand: Demand, workers: Collection[str]) -> None:
        connected = {_label_of(worker) for worker in workers}
        busy = {_label_of(worker) for worker in demand.busy_workers}
        for kind in self._kinds:
            for label, job in kind.jobs.items():
                if label in connected and not job.is_connected:
                    job.blameless = True
                    job.without_workers_since = None
                    kind.failed_starts = 0
                    kind.fault = ""
                    self._settings_work = True
                elif job.is_connected and label not in connected:
                    job.without_workers_since = time.monotonic()
                    self._next_poll = min(self._next_poll, time.monotonic() + FIRST_POLL_SECONDS)
                job.is_connected = label in connected
                job.is_busy = label in busy

    def _poll(self) -> None:
        try:
            listing = self._queue.listing()
        except ClusterError as error:
            if not self._has_polled and not isinstance(error, QueueSilent):
                raise
            self._silence = f"{error}."
            self._next_poll = time.monotonic() + RETRY_SECONDS
            return
        self._silence = ""
        self._has_polled = True
        pause = min(FIRST_POLL_SECONDS + (time.monotonic() - self._started) / 20, _LONGEST_POLL_SECONDS)
        self._next_poll = time.monotonic() + pause
        if listing is None:
            return
        self._take_over_or_cancel(listing)
        entries = {(label, entry.id): entry for label, entry in listing}
        for kind in self._kinds:
            for label, job in list(kind.jobs.items()):
                self._note_entry(kind, label, entries.get((label, job.entry.id)))

    def _take_over_or_cancel(self, listing: Sequence[tuple[str, QueuedJob]]) -> None:
        """Unknown jobs are an earlier driver's, or are submissions that went through late."""
        unwanted = []
        for label, entry in listing:
            index = self.kind_of(label)
            known = None if index is None else self._kinds[index].jobs.setdefault(label, _Job(entry, blameless=True))
            if known is None or known.entry.id != entry.id:
                unwanted.append(entry)
        self._cancel(unwanted)

    def _note_entry(self, kind: _Kind, label: str, entry: QueuedJob | None) -> None:
        job = kind.jobs[label]
        if entry is None:
            job.times_unlisted += 1
            if job.is_connected:
                return
            self._next_poll = min(self._next_poll, time.monotonic() + FIRST_POLL_SECONDS)
            if job.times_unlisted >= _LISTINGS_UNTIL_GONE:
                self._give_up(kind, label, "ended before it connected")
            return
        job.entry = entry
        job.times_unlisted = 0
        if entry.state != "RUNNING":
            job.without_workers_since = None
        elif not job.is_connected and job.without_workers_since is None:
            job.without_workers_since = time.monotonic()

    def _release_silent_jobs(self, kind: _Kind) -> None:
        patience = parse_duration(self._config.connect_timeout)
        if self._config.scheduler != "slurm":  # with no listing, this is how the end of a job shows
            patience = min(patience, int(IDLE_SECONDS))
        for label, job in list(kind.jobs.items()):
            if job.without_workers_since and time.monotonic() - job.without_workers_since > patience:
                self._give_up(kind, label, "did not connect to the driver within connect_timeout; check `interface`")

    def _release_spare_jobs(self, kind: _Kind, wanted: int) -> None:
        """Jobs that still wait go first. None goes at once, since the next stage may need it."""
        idle = [label for label, job in reversed(kind.jobs.items()) if not job.is_busy]
        idle.sort(key=lambda label: kind.jobs[label].is_connected)
        spare = set(idle[: max(len(kind.jobs) - wanted, 0)])
        now = time.monotonic()
        released = []
        for label, job in list(kind.jobs.items()):
            job.spare_since = (job.spare_since or now) if label in spare else None
            if job.spare_since and now - job.spare_since > IDLE_SECONDS:
                released.append(kind.jobs.pop(label).entry)
        self._cancel(released)

    def _submit_jobs(self, kind: _Kind, wanted: int) -> None:
        if time.monotonic() < kind.next_submission:
            return
        kind.refusal = ""
        for _ in range(min(wanted - len(kind.jobs), _SUBMISSIONS_AT_ONCE)):
            label = f"{kind.fingerprint}.{uuid.uuid4().hex[:6]}"
            try:
                kind.jobs[label] = _Job(self._queue.submit(kind.config, label))
            except ClusterError as error:
                self._note_refusal(kind, error)
                return
            if kind.rejections:
                kind.rejections = 0
                kind.fault = ""

    def _note_refusal(self, kind: _Kind, error: ClusterError) -> None:
        kind.refusal = f"The queue takes no more jobs: {error}."
        kind.next_submission = time.monotonic() + RETRY_SECONDS
        if kind.jobs or isinstance(error, QueueFull | QueueSilent):
            return
        kind.rejections += 1
        if not self._settings_work or kind.rejections >= _MAX_REJECTIONS:
            kind.fault = f"the queue rejected a worker job: {error}"

    def _give_up(self, kind: _Kind, label: str, what: str) -> None:
        job = kind.jobs.pop(label)
        if not job.times_unlisted:
            self._cancel([job.entry])
        if job.blameless:
            return
        kind.failed_starts += 1
        if kind.failed_starts >= _MAX_FAILED_STARTS:
            log = self._files.logs / self._queue.log_name(label, job.entry)
            tail = log.read_text(errors="replace").strip().splitlines()[-8:] if log.exists() else ["(no log)"]
            kind.fault = "\n".join([f"workers do not start: job {job.entry.id} {what}. The end of {log}:", *tail])
            kind.next_submission = time.monotonic() + RETRY_SECONDS

    def _cancel(self, entries: Sequence[QueuedJob]) -> None:
        with suppress(ClusterError):  # the next listing brings them back
            self._queue.cancel(entries)

    def _why_waiting(self) -> str:
        unconnected = [job.entry for kind in self._kinds for job in kind.jobs.values() if not job.is_connected]
        reasons = sorted({entry.reason for entry in unconnected if entry.state == "PENDING"} - {"", "None"})
        sentences = [f"Jobs are waiting in the queue: {', '.join(reasons)}."] if reasons else []
        sentences += [self._silence, *(kind.refusal for kind in self._kinds)]
        return " ".join(dict.fromkeys(filter(None, sentences)))


def _label_of(worker: str) -> str:
    return worker.rpartition("-")[0]
