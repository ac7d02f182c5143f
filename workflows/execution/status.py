"""The status file, which a run keeps current and `xcforge status` reads."""

import socket
import time
from pathlib import Path
from typing import Literal

import psutil
from pydantic import BaseModel

from xcforge.cluster import load

STATUS_FILE = "status.json"
# A driver on another host counts as dead when it has been silent for this long.
_SILENT_SECONDS = 90

State = Literal["not started", "queued", "running", "finished", "failed", "interrupted", "killed"]


class StageStatus(BaseModel):
    """The counts of one stage, the share of its work that is done, and an estimate of its time where there is one."""

    name: str
    done: int
    failed: int
    waiting: int
    seconds_left: float | None
    fraction: float = 0.0


class RunStatus(BaseModel):
    """What a driver says of itself. `updated` is in seconds since 1970, and `failures` has the causes by species."""

    state: State = "not started"
    error: str = ""
    host: str | None = None
    pid: int | None = None
    updated: float | None = None
    dashboard: str | None = None
    stages: list[StageStatus] = []
    failures: dict[str, str] = {}
    workers: int = 0
    waiting_reason: str = ""


def read_status(folder: Path) -> RunStatus:
    """The last status of an output folder. A driver that is gone without a word has the state "killed"."""
    status = load(folder / STATUS_FILE, RunStatus) or RunStatus()
    if status.state == "running":
        is_gone = status.host == socket.gethostname() and not psutil.pid_exists(status.pid or -1)
        is_silent = time.time() - (status.updated or 0) > _SILENT_SECONDS
        if is_gone or is_silent:
            status.state = "killed"
            status.dashboard = None
    return status
