"""A study that outlives the login shell: submit, status, cancel."""

import getpass
import json
import shutil
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import psutil

from xcforge.cluster import ClusterError, slurm
from xcforge.datasets.errors import InputError
from xcforge.datasets.files import read_text
from xcforge.workflows.execution import STATUS_FILE, cluster_config, output_folder

# A driver on another host counts as dead when it has been silent for this long.
_SILENT_SECONDS = 90
_CANCEL_SECONDS = 90


def submit_study(
    study: str | Path, cluster: str | Path, out: str | Path | None = None, *, keep_failed: bool = False
) -> dict[str, Any]:
    """Check the study, then queue its driver as a SLURM job that renews itself at its walltime."""
    from xcforge.cluster import check_accepted
    from xcforge.workflows.commands.run import prepare

    config, folder = cluster_config(None, cluster), output_folder(study, out)
    if config.scheduler != "slurm":
        raise InputError(
            f"{cluster}: xcforge submit needs SLURM; with '{config.scheduler}', use xcforge run under tmux or nohup"
        )
    source = prepare(study).plan.source
    if slurm.queued(slurm.job_names(folder)[0]) or _recorded(folder)["state"] == "running":
        raise InputError(f"{folder}: a run is already queued or working here; see xcforge status")
    (folder / "logs").mkdir(parents=True, exist_ok=True)
    check_accepted(config, folder)
    command = [
        sys.executable,
        "-P",
        "-m",
        "xcforge.workflows",
        "run",
        str(source.path.absolute()),
        "--out",
        str(folder),
    ]
    command += ["--cluster", str(Path(cluster).absolute()), *(["--keep-failed"] if keep_failed else [])]
    job = slurm.submit(slurm.driver_script(config, command, folder))
    if hopeless := [entry for entry in slurm.queued(slurm.job_names(folder)[0]) if entry.hopeless]:
        slurm.cancel(slurm.job_names(folder)[0])
        raise ClusterError(f"SLURM would never start the driver's job: {hopeless[0].cause}")
    (folder / STATUS_FILE).unlink(missing_ok=True)  # it describes an earlier run
    return {"job": job, "folder": str(folder), "log": str(folder / "logs" / f"driver-{job}.log")}


def study_status(folder: str | Path) -> dict[str, Any]:
    """The state of the run in an output folder, its stages, failures and jobs, and how to reach its dashboard."""
    folder = _existing(folder)
    jobs = _jobs(folder)
    status: dict[str, Any] = _recorded(folder) | {"jobs": [vars(job) for job in jobs], "tunnel": None}
    if status["state"] != "running" and any(job.name.endswith("driver") and job.state != "COMPLETING" for job in jobs):
        status["state"] = status["state"] if status["state"] in ("finished", "failed") else "queued"
    logs = sorted(folder.glob("logs/driver-*.log"), key=lambda log: log.stat().st_mtime)
    if status["state"] == "not started" and logs:
        tail = logs[-1].read_text(errors="replace").strip().splitlines()[-5:]
        status["error"] = "\n".join([f"The driver's job ended before the run began. The end of {logs[-1]}:", *tail])
    if status["state"] == "running" and (port := urlsplit(status["dashboard"] or "").port):
        user, here = getpass.getuser(), socket.gethostname()
        # The dashboard listens on loopback, so the tunnel must end on the driver's own node.
        jump = f"-J {user}@{here} " if status["host"] != here else ""
        status["tunnel"] = f"ssh -N -L {port}:127.0.0.1:{port} {jump}{user}@{status['host']}"
    return status


def cancel_study(folder: str | Path) -> dict[str, Any]:
    """Cancel the driver's and the workers' SLURM jobs, and wait until they are gone. Results are kept."""
    folder = _existing(folder)
    status = _recorded(folder)
    if status["state"] == "running" and not any(job.name.endswith("driver") for job in _jobs(folder)):
        raise InputError(
            f"{folder}: its driver is process {status['pid']} on {status['host']} and not a job, and would replace the "
            "workers. End it with Ctrl-C or kill; it then cancels its own jobs."
        )
    names, deadline = slurm.job_names(folder), time.monotonic() + _CANCEL_SECONDS
    cancelled: set[str] = set()
    while left := _jobs(folder):
        if time.monotonic() > deadline:
            raise ClusterError(f"jobs {', '.join(job.id for job in left)} are cancelled but still in the queue")
        cancelled.update(slurm.cancel(*names))
        time.sleep(0.5)
    return {"cancelled": sorted(cancelled)}


def _existing(folder: str | Path) -> Path:
    if not Path(folder, STATUS_FILE).exists() and not Path(folder, "logs").is_dir():
        raise InputError(f"{folder}: no run has used this folder. Give the study's output folder, such as runs/NAME.")
    return Path(folder).absolute()


def _jobs(folder: Path) -> list[slurm.QueuedJob]:
    return slurm.queued(*slurm.job_names(folder)) if (folder / "logs").is_dir() and shutil.which("squeue") else []


def _recorded(folder: Path) -> dict[str, Any]:
    status: dict[str, Any] = {"state": "not started", "error": "", "stages": [], "failures": {}, "dashboard": None}
    with suppress(ValueError, TypeError):
        status |= json.loads(read_text(folder / STATUS_FILE))
    if status["state"] == "running":
        gone = status["host"] == socket.gethostname() and not psutil.pid_exists(status["pid"])
        if gone or time.time() - status["updated"] > _SILENT_SECONDS:
            status |= {"state": "killed", "dashboard": None}
    return status
