"""The program of the driver's SLURM job. It runs the driver, and hands the study on before the walltime.

Whatever ends the chain of drivers before the study is done is written down for `xcforge status`.
"""

import argparse
import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from xcforge.cluster.batch_files import DRIVER_JOB_VARIABLE, BatchFiles, Contact, Submission, load, save, write_private
from xcforge.cluster.errors import ClusterError, QueueSilent
from xcforge.cluster.ledger import Ledger
from xcforge.cluster.scripts import driver_job_name
from xcforge.cluster.slurm import Slurm, pauses

MAX_FRUITLESS_DRIVERS = 3
_POLL_SECONDS = 0.2
# SLURM's own signal reaches the driver too, and a second one would cut its cleaning up short.
_GRACE_SECONDS = 15


class Supervisor:
    """One link in the chain of drivers.

    Parameters
    ----------
    folder : Path
        The output folder.
    script : str
        This job's script, which is also its successor's.
    notice_seconds : float
        The time from the start of a renewal to the walltime.
    """

    def __init__(self, folder: Path, script: str, notice_seconds: float) -> None:
        self.time_is_up = threading.Event()
        self.cancelled = threading.Event()
        self._files = BatchFiles(folder)
        self._script = script
        self._notice_seconds = notice_seconds
        self._token = uuid.uuid4().hex
        self._slurm = Slurm(folder, notice_seconds / 4, self.cancelled)
        self._submission = load(self._files.submission, Submission) or Submission()

    def run(self, command: Sequence[str], renew_after_seconds: float) -> int:
        """Run the driver until it ends or must make way, and return the job's exit code."""
        self._submission.driver_started = time.time()
        self._note("")
        fruitful_before = self._fruitful_drivers()
        deadline = time.monotonic() + renew_after_seconds
        driver = subprocess.Popen(command, env=os.environ | {DRIVER_JOB_VARIABLE: self._token})
        while driver.poll() is None and not self.cancelled.is_set():
            if self.time_is_up.is_set() or time.monotonic() >= deadline:
                return self._hand_over(driver, fruitful_before)
            time.sleep(_POLL_SECONDS)
        with suppress(subprocess.TimeoutExpired):
            driver.wait(_GRACE_SECONDS)
        _stop(driver, _GRACE_SECONDS)
        if driver.returncode < 0 and not self.cancelled.is_set():
            hint = " It may need more [driver] memory." if driver.returncode == -signal.SIGKILL else ""
            self._note(f"The driver ended on signal {-driver.returncode}.{hint}")
        self._end_study()
        return driver.returncode if driver.returncode >= 0 else 1

    def _hand_over(self, driver: subprocess.Popen[bytes], fruitful_before: int) -> int:
        self._note("The driver reached its walltime, and ended before it had queued a successor.")
        with suppress(OSError):  # without this file the workers are cancelled, but the study goes on
            write_private(self._files.handover, self._token)
        _stop(driver, self._notice_seconds / 3)
        was_fruitful = self._fruitful_drivers() > fruitful_before
        self._submission.fruitless_drivers = 0 if was_fruitful else self._submission.fruitless_drivers + 1
        if self._submission.fruitless_drivers >= MAX_FRUITLESS_DRIVERS:
            self._note(
                f"The study makes no progress: {MAX_FRUITLESS_DRIVERS} drivers in a row reached their walltime and "
                "got no further than the one before. Raise the [driver] walltime."
            )
        elif self._renew():
            self._note("")
            return 0
        self._end_study()
        return 1

    def _renew(self) -> bool:
        """Queue the successor. A refusal may be due to a limit on jobs, so a worker's job then gives up its place."""
        retries = pauses(self._notice_seconds / 2, self.cancelled)
        while not self.cancelled.is_set():
            try:
                self._queue_successor()
                return True
            except ClusterError as error:
                self._note(f"The driver reached its walltime, and its successor could not be queued: {error}.")
                if not isinstance(error, QueueSilent):
                    self._free_a_place()
            if not next(retries, False):
                break
        return False

    def _queue_successor(self) -> None:
        drivers = [job for job in self._slurm.jobs() if job.is_driver]
        if not any(job.state == "PENDING" for job in drivers):  # else an unanswered attempt has gone through
            self._slurm.submit(self._script, driver_job_name(self._files.folder), drivers)

    def _free_a_place(self) -> None:
        with suppress(ClusterError):
            workers = [job for job in self._slurm.jobs() if not job.is_driver and not job.is_ending]
            # The one that has least to lose: the last to have joined the queue.
            workers.sort(key=lambda job: (job.state == "PENDING", len(job.id), job.id))
            self._slurm.cancel(workers[-1:])

    def _end_study(self) -> None:
        """Remove what a driver that crashed, or that had no task for its predecessor's workers, has left."""
        contact = load(self._files.contact, Contact)
        if contact and not contact.submitted:
            return  # the workers belong to a driver in the user's shell
        self._files.remove_keys()
        with suppress(ClusterError):  # without keys the workers end by themselves
            jobs = [job for job in self._slurm.jobs() if not job.is_ending]
            self._slurm.cancel(job for job in jobs if not job.is_driver or job.state == "PENDING")

    def _fruitful_drivers(self) -> int:
        return (load(self._files.ledger, Ledger) or Ledger()).fruitful_drivers

    def _note(self, error: str) -> None:
        """Written ahead of each step, so that it stands if this job is killed in the step."""
        self._submission.error = error
        with suppress(OSError):
            save(self._files.submission, self._submission)

    def report(self) -> None:
        """Say in the job's log why the chain has ended, if it has."""
        if self._submission.error:
            print(f"xcforge: {self._submission.error}", file=sys.stderr)


def _stop(driver: subprocess.Popen[bytes], seconds: float) -> None:
    driver.terminate()
    try:
        driver.wait(seconds)
    except subprocess.TimeoutExpired:
        driver.kill()
        driver.wait()


def main() -> int:
    """Read the command line that `scripts.driver_script` writes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--script", type=Path, required=True)
    parser.add_argument("--renew-after", type=float, required=True)
    parser.add_argument("--notice", type=float, required=True)
    split = sys.argv.index("--")
    arguments = parser.parse_args(sys.argv[1:split])
    script = arguments.script.read_text(encoding="utf-8", errors="surrogateescape")
    supervisor = Supervisor(arguments.folder, script, arguments.notice)
    signal.signal(signal.SIGUSR1, lambda *_: supervisor.time_is_up.set())
    # From a thread: the handler may interrupt this one while it holds the event's lock.
    signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=supervisor.cancelled.set).start())
    code = supervisor.run(sys.argv[split + 1 :], arguments.renew_after)
    supervisor.report()
    return code


if __name__ == "__main__":
    sys.exit(main())
