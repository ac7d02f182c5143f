"""What a run shows while it works: bars on the terminal, and a status file for `xcforge status`."""

import json
import os
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from rich import progress as bars
from rich.console import Console

from xcforge.datasets.files import write_text

STATUS_FILE = "status.json"
_HEARTBEAT_SECONDS = 2
# Where there is no terminal, as in a job's log, a line stands in for the bar this often.
_LOG_SECONDS = 60


def console(*, stderr: bool = False, quiet: bool = False) -> Console:
    """Users' names pass through here, so nothing is read as markup."""
    return Console(stderr=stderr, quiet=quiet, markup=False, emoji=False, highlight=False, soft_wrap=True)


def duration(seconds: float) -> str:
    for unit, length in (("years", 31_557_600), ("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{max(seconds, 1):.0f} s"


@dataclass
class Stage:
    """`fraction` is the share of this run's work that is done, by cost."""

    name: str
    total: int
    done: int = 0
    failed: int = 0
    fraction: float = 0.0
    started: float = field(default_factory=time.time)
    first_fraction: float = 0.0

    @property
    def waiting(self) -> int:
        return self.total - self.done - self.failed

    @property
    def seconds_left(self) -> float | None:
        gained = self.fraction - self.first_fraction
        if self.fraction >= 1:
            return 0.0
        return (time.time() - self.started) * (1 - self.fraction) / gained if gained > 0 else None

    def summary(self) -> str:
        left = self.seconds_left
        counts = f"{self.done:,} of {self.total:,}" if self.total else f"{self.fraction:.0%}"
        return (
            counts + (f", {self.failed:,} failed" if self.failed else "") + (f", {duration(left)} left" if left else "")
        )


class Progress:
    """A context manager. With a `folder`, it keeps that folder's status file current."""

    def __init__(self, folder: Path | None, quiet: bool) -> None:
        self.console = console(stderr=True, quiet=quiet)
        self.failures: dict[str, str] = {}
        self.cluster_state: Callable[[], dict[str, Any]] = dict
        self._folder = folder
        self._dashboard: str | None = None
        self._stages: list[tuple[Stage, bars.TaskID]] = []
        self._bars = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(bar_width=24),
            bars.TextColumn("{task.fields[summary]}", markup=False),
            console=self.console,
            auto_refresh=False,
            redirect_stdout=False,
        )
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> Self:
        self._write("running")
        self._bars.start()
        self._thread.start()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._stop.set()
        self._thread.join()
        self._draw()
        self._bars.stop()
        if error is None:
            self._write("finished")
        else:
            self._write("failed" if isinstance(error, Exception) else "interrupted", str(error))

    def say(self, text: str) -> None:
        self.console.print(text)

    def show_dashboard(self, address: str) -> None:
        self._dashboard = address
        self.say(f"Dask dashboard: {address}")

    def stage(self, name: str, total: int, done: int = 0) -> Stage:
        stage = Stage(name, total, done)
        self._stages.append((stage, self._bars.add_task(name, total=1, summary="")))
        return stage

    def _draw(self) -> None:
        for stage, bar in self._stages:
            self._bars.update(bar, completed=stage.fraction, summary=stage.summary())
        self._bars.refresh()

    def _beat(self) -> None:
        written = logged = time.monotonic()
        reason = ""
        while not self._stop.wait(0.5):
            self._draw()
            if time.monotonic() - written >= _HEARTBEAT_SECONDS:
                self._write("running")
                written = time.monotonic()
            state = self.cluster_state()
            if not state.get("workers") and (new := state.get("waiting_reason")) and new != reason:
                self.say(reason := new)
            if self._stages and not self.console.is_terminal and time.monotonic() - logged >= _LOG_SECONDS:
                self.say(f"{self._stages[-1][0].name}: {self._stages[-1][0].summary()}")
                logged = time.monotonic()

    def _write(self, state: str, error: str = "") -> None:
        if self._folder is None:
            return
        stages = [
            asdict(stage) | {"waiting": stage.waiting, "seconds_left": stage.seconds_left} for stage, _ in self._stages
        ]
        status = {
            "state": state,
            "error": error,
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "updated": time.time(),
            "dashboard": self._dashboard if state == "running" else None,
            "stages": [
                {key: stage[key] for key in ("name", "done", "failed", "waiting", "seconds_left")} for stage in stages
            ],
            "failures": dict(self.failures),
            **self.cluster_state(),
        }
        with suppress(OSError):  # a full disk is reported by the store, where it matters
            write_text(self._folder / STATUS_FILE, json.dumps(status))
