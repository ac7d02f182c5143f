"""The program of a worker job. It keeps the job's workers attached to whichever driver the output folder has.

It finds the driver only when the job starts, and again whenever a new one appears, so a job and its place in the
queue outlive the driver that submitted it. It is a process of its own, without Dask, so that it can end the job on
time whatever state the workers are in.
"""

import argparse
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from pydantic import BaseModel

from xcforge.cluster.batch_files import BatchFiles, Contact, load

_POLL_SECONDS = 1.0
# A task's process notices that its worker is gone, and removes its scratch folder.
_CLEANUP_SECONDS = 2.0


class JobSettings(BaseModel):
    """The job's command line. `name` is its label: the fingerprint of its kind, a dot, and a random part."""

    folder: Path
    name: str
    workers: int
    memory_limit: str
    interface: str | None
    connect_seconds: float
    driver_seconds: float
    handover_seconds: float


class _Worker:
    """A process that runs `worker.main`. It writes to a pipe whenever the driver has answered it."""

    def __init__(self, settings: JobSettings, address: str, name: str) -> None:
        self.has_connected = False
        self.last_heard = time.monotonic()
        self._settings = settings
        self._pipe, their_end = os.pipe()
        os.set_blocking(self._pipe, False)
        arguments = [settings.model_dump_json(), address, name, str(their_end)]
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "xcforge.cluster.worker", *arguments], pass_fds=[their_end], process_group=0
        )
        os.close(their_end)

    def is_working(self) -> bool:
        """False once it has ended, or has been silent for too long."""
        with suppress(BlockingIOError):
            if os.read(self._pipe, 4096):
                self.has_connected = True
                self.last_heard = time.monotonic()
        patience = self._settings.driver_seconds if self.has_connected else self._settings.connect_seconds
        return self.process.poll() is None and time.monotonic() - self.last_heard <= patience

    def kill(self) -> None:
        self.process.kill()
        os.close(self._pipe)

    def signal_group(self, number: int) -> bool:
        """Signal it and its task's process, and say whether either was there."""
        self.process.poll()
        try:
            os.killpg(self.process.pid, number)
        except (ProcessLookupError, PermissionError):
            return False
        return True


def _end(workers: list[_Worker]) -> None:
    for worker in workers:
        worker.kill()
    deadline = time.monotonic() + _CLEANUP_SECONDS
    while any(worker.signal_group(0) for worker in workers) and time.monotonic() < deadline:
        time.sleep(0.1)
    for worker in workers:
        worker.signal_group(signal.SIGKILL)


class WorkerJob:
    """The workers of one job, from driver to driver."""

    def __init__(self, settings: JobSettings) -> None:
        self.cancelled = False
        self._settings = settings
        self._files = BatchFiles(settings.folder)
        self._workers: list[_Worker] = []
        self._numbers = count()
        self._driver = ""
        self._has_connected = False
        self._last_heard = time.monotonic()
        self._last_promised = self._last_heard

    def run(self) -> str:
        """Work until no driver needs this job, and return the reason."""
        settings = self._settings
        longest_wait = max(settings.connect_seconds, settings.driver_seconds, settings.handover_seconds)
        try:
            while not self.cancelled:
                signal.alarm(int(longest_wait) + 60)  # in case the file system hangs
                if reason := self._step():
                    return reason
                time.sleep(_POLL_SECONDS)
            return "it was cancelled, or has reached its walltime"
        finally:
            _end(self._workers)

    def _step(self) -> str | None:
        # In this order: a successor writes its contact before it withdraws the promise.
        successor_promised = self._files.handover.exists()
        contact = load(self._files.contact, Contact)
        if contact and contact.driver != self._driver:
            if self._settings.name.partition(".")[0] not in contact.kinds:
                return "the present driver has other settings"
            self._join(contact)
        self._replace_lost_workers(contact)

        now = time.monotonic()
        if successor_promised:
            self._last_promised = now
        if self._workers and not self._has_connected:
            return None  # they are starting, which connect_timeout limits
        if self._driver and not self._has_connected and not successor_promised:
            return "its workers could not reach the driver"
        if successor_promised and now - self._last_heard > self._settings.handover_seconds:
            return "the next driver did not start within the handover_timeout"
        if now - max(self._last_heard, self._last_promised) > self._settings.driver_seconds:
            return "no driver has answered within the driver_timeout"
        return None

    def _join(self, contact: Contact) -> None:
        lost, self._workers = self._workers, []
        _end(lost)
        self._driver = contact.driver
        self._has_connected = False
        for _ in range(self._settings.workers):
            self._start_worker(contact)

    def _replace_lost_workers(self, contact: Contact | None) -> None:
        """One that never connected is not replaced: the next would fare no better."""
        lost = [worker for worker in self._workers if not worker.is_working()]
        for worker in self._workers:
            if worker.has_connected:
                self._has_connected = True
                self._last_heard = max(self._last_heard, worker.last_heard)
        self._workers = [worker for worker in self._workers if worker not in lost]
        _end(lost)
        for worker in lost:
            if contact and worker.has_connected and not self.cancelled:
                self._start_worker(contact)

    def _start_worker(self, contact: Contact) -> None:
        self._workers.append(_Worker(self._settings, contact.address, f"{self._settings.name}-{next(self._numbers)}"))


def main() -> None:
    """Read the command line that dask-jobqueue writes. What it adds for Dask's own worker is ignored."""
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("folder")
    for name in JobSettings.model_fields.keys() - {"folder"}:
        parser.add_argument(f"--{name.replace('_', '-')}")
    arguments, _ = parser.parse_known_args()
    job = WorkerJob(JobSettings(**vars(arguments)))
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: setattr(job, "cancelled", True))
    print(f"xcforge: this job ends, since {job.run()}.", file=sys.stderr)


if __name__ == "__main__":
    main()
