"""A study that outlives the login shell: submit, status, cancel."""

import getpass
import shlex
import shutil
import socket
import sys
import time
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from xcforge.cluster import BatchFiles, ClusterError, QueuedJob, Slurm, Submission, load, submit_driver
from xcforge.datasets.errors import InputError
from xcforge.workflows.execution import STATUS_FILE, RunStatus, cluster_config, output_folder, read_status

# The user is waiting for these, so a busy controller is given less time than in a run.
STATUS_PATIENCE_SECONDS = 20.0
_CANCEL_SECONDS = 90


class StudyStatus(RunStatus):
    """What `xcforge status --json` prints. `tunnel` is the ssh command that leads to the dashboard."""

    jobs: list[QueuedJob] = []  # noqa: RUF012
    tunnel: str | None = None
    resume: str | None = None


def submit_study(
    study: str | Path, cluster: str | Path, out: str | Path | None = None, *, keep_failed: bool = False
) -> dict[str, Any]:
    """Check a study, then queue its driver as a SLURM job that renews itself at its walltime.

    Parameters
    ----------
    study : str or Path
        A study file, or the name of a shipped study.
    cluster : str or Path
        A cluster file for SLURM.
    out : str or Path, optional
        The output folder. By default runs/NAME.
    keep_failed : bool
        Do not try the failed single points of earlier runs again.

    Returns
    -------
    dict
        The driver's `job` id, the output `folder`, and the driver's `log`.

    Raises
    ------
    InputError
        If a file is faulty, a species fits no worker, or a run is already queued or working in the folder.
    ClusterError
        If SLURM refuses the jobs.
    """
    # These import PySCF, which status and cancel do not need.
    from xcforge.workflows.commands.workflow import prepare
    from xcforge.workflows.execution import check_workers_hold, stored_records

    config = cluster_config(None, cluster)
    folder = output_folder(study, out)
    if config.scheduler != "slurm":
        raise InputError(
            f"{cluster}: xcforge submit needs SLURM; with '{config.scheduler}', use xcforge run under tmux or nohup"
        )
    work = prepare(study)
    # Read now, so that a store that is missing is reported here and not in a job's log.
    stored = stored_records(folder, work.plan.study.stores_to_reuse(work.plan.origin))
    if not keep_failed:
        check_workers_hold(config, work.known_work(), lambda: stored)
    has_driver = any(job.is_driver and not job.is_ending for job in Slurm(folder).jobs())
    if has_driver or read_status(folder).state == "running":
        raise InputError(f"{folder}: a run is already queued or working here; see xcforge status")
    arguments = [
        str(work.plan.origin.path.absolute()),
        "--out",
        str(folder),
        "--cluster",
        str(Path(cluster).absolute()),
    ]
    if keep_failed:
        arguments.append("--keep-failed")
    command = [sys.executable, "-P", "-m", "xcforge.workflows", "run", *arguments]
    submitted_at = time.time()
    job = submit_driver(config, command, shlex.join(["xcforge", "submit", *arguments]), folder)
    if (read_status(folder).updated or 0) < submitted_at:  # it describes an earlier run
        (folder / STATUS_FILE).unlink(missing_ok=True)
    return {"job": job.id, "folder": str(folder), "log": str(folder / "logs" / f"driver-{job.id}.log")}


def study_status(folder: str | Path) -> dict[str, Any]:
    """How far the run in an output folder is. It works from any shell.

    Parameters
    ----------
    folder : str or Path
        The output folder.

    Returns
    -------
    dict
        A `StudyStatus` as JSON has it: the state, stages, failures and jobs, how to reach the dashboard, and for a
        submitted study that has stopped, the command that resumes it.
    """
    folder = _existing(folder)
    try:
        jobs = _jobs(folder, STATUS_PATIENCE_SECONDS)
    except ClusterError as error:
        status = StudyStatus(**dict(read_status(folder)))
        _add_to_error(status, f"The jobs are not known: {error}")
    else:
        status = StudyStatus(**dict(read_status(folder)), jobs=jobs)
        if status.state != "running":
            _explain_absent_driver(status, BatchFiles(folder))
    if status.state == "running":
        status.tunnel = _tunnel(status)
    return status.model_dump()


def cancel_study(folder: str | Path) -> dict[str, Any]:
    """Cancel the driver's and the workers' SLURM jobs, and wait until they are gone. Results are kept.

    Parameters
    ----------
    folder : str or Path
        The output folder.

    Returns
    -------
    dict
        Under `cancelled`, the ids of the jobs.

    Raises
    ------
    InputError
        If the driver is no job but runs in a shell.
    """
    folder = _existing(folder)
    jobs = _jobs(folder, _CANCEL_SECONDS)
    status = read_status(folder)
    if status.state == "running" and not any(job.is_driver for job in jobs):
        raise InputError(
            f"{folder}: its driver is process {status.pid} on {status.host} and not a job, and would replace the "
            "workers. End it with Ctrl-C or kill; it then cancels its own jobs."
        )
    deadline = time.monotonic() + _CANCEL_SECONDS
    cancelled: set[str] = set()
    while jobs:  # the driver may have submitted more in the meantime
        if time.monotonic() > deadline:
            raise ClusterError(f"jobs {', '.join(job.id for job in jobs)} are cancelled but still in the queue")
        active = [job for job in jobs if not job.is_ending]
        Slurm(folder, _CANCEL_SECONDS).cancel(active)
        cancelled.update(job.id for job in active)
        time.sleep(1)
        jobs = _jobs(folder, _CANCEL_SECONDS)
    BatchFiles(folder).remove_keys()
    return {"cancelled": sorted(cancelled)}


def _existing(folder: str | Path) -> Path:
    if not Path(folder, STATUS_FILE).exists() and not Path(folder, "logs").is_dir():
        raise InputError(f"{folder}: no run has used this folder. Give the study's output folder, such as runs/NAME.")
    return Path(folder).absolute()


def _jobs(folder: Path, patience_seconds: float) -> list[QueuedJob]:
    if not BatchFiles(folder).logs.is_dir() or not shutil.which("squeue"):
        return []
    return Slurm(folder, patience_seconds).jobs()


def _explain_absent_driver(status: StudyStatus, files: BatchFiles) -> None:
    """Say whether a driver is still to come, and else why none is and how to go on."""
    drivers = [job for job in status.jobs if job.is_driver and not job.is_ending]
    if status.state == "finished" or (drivers and status.state == "failed"):
        return
    if drivers:
        status.state = "queued"
        if drivers[0].is_hopeless:
            _add_to_error(status, f"SLURM will never start the driver's job: {drivers[0].cause}")
        return
    submission = load(files.submission, Submission) or Submission()
    logs = sorted(files.logs.glob("driver-*.log"), key=lambda log: log.stat().st_mtime)
    last_driver_ran = (status.updated or 0) > submission.driver_started and not files.handover.exists()
    if submission.error:
        status.state = "failed"
        _add_to_error(status, submission.error)
    elif logs and not last_driver_ran:
        tail = logs[-1].read_text(errors="replace").strip().splitlines()[-5:]
        _add_to_error(
            status, "\n".join([f"The driver's job ended before the run began. The end of {logs[-1]}:", *tail])
        )
    if submission.resume:
        status.resume = submission.resume
        _add_to_error(status, f"No driver is queued. To resume: {submission.resume}")


def _add_to_error(status: StudyStatus, text: str) -> None:
    status.error = f"{status.error}\n{text}".strip()


def _tunnel(status: StudyStatus) -> str | None:
    """The dashboard listens on loopback, so the tunnel must end on the driver's own node."""
    port = urlsplit(status.dashboard or "").port
    if not port:
        return None
    user = getpass.getuser()
    here = socket.gethostname()
    jump = f"-J {user}@{here} " if status.host != here else ""
    return f"ssh -N -L {port}:127.0.0.1:{port} {jump}{user}@{status.host}"
