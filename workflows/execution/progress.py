"""What a run shows while it works: bars on the terminal, and a status file for `xcforge status`."""

import json
import os
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from rich import progress as bars
from rich.console import Console

from xcforge.cluster import Runner, StageCounts
from xcforge.datasets.files import write_text
from xcforge.workflows.execution.status import STATUS_FILE, RunStatus, StageStatus, State

_DRAW_SECONDS = 0.5
_HEARTBEAT_SECONDS = 2
# Where there is no terminal, as in a job's log, a line stands in for the bar this often.
_LOG_SECONDS = 60
_SECONDS_BY_UNIT = {"years": 31_557_600, "days": 86400, "h": 3600, "min": 60}


def console(*, stderr: bool = False, quiet: bool = False) -> Console:
    """A console on standard output or standard error. Users' names pass through it, so it reads no markup."""
    return Console(stderr=stderr, quiet=quiet, markup=False, emoji=False, highlight=False, soft_wrap=True)


def duration(seconds: float) -> str:
    """A time in the largest unit of which it is at least two.

    Examples
    --------
    >>> duration(100), duration(9000)
    ('100 s', '2.5 h')
    """
    for unit, length in _SECONDS_BY_UNIT.items():
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{max(seconds, 1):.0f} s"


@dataclass
class Stage(StageCounts):
    """A stage's counts, which its caller keeps current. At the time `started`, `first_fraction` was done already."""

    started: float = field(default_factory=time.time)
    first_fraction: float = 0.0

    @property
    def seconds_left(self) -> float | None:
        """At the pace so far. None until there is one."""
        if self.fraction >= 1:
            return 0.0
        gained = self.fraction - self.first_fraction
        if gained <= 0:
            return None
        elapsed = time.time() - self.started
        return elapsed * (1 - self.fraction) / gained

    def summary(self) -> str:
        """The counts and the time left, in words."""
        left = self.seconds_left
        return f"{self.counts()}, {duration(left)} left" if left else self.counts()


class Progress:
    """The stages of a run. Use it as a context manager.

    Parameters
    ----------
    folder : Path or None
        The output folder whose status file is kept current.
    quiet : bool
        Show nothing on the terminal.

    Attributes
    ----------
    stages : list of Stage
        All that have begun.
    failures : dict of str to str
        Why species have failed, by name.
    runner : Runner or None
        The runner whose workers the status tells of.
    """

    def __init__(self, folder: Path | None, quiet: bool) -> None:
        self.console = console(stderr=True, quiet=quiet)
        self.stages: list[Stage] = []
        self.failures: dict[str, str] = {}
        self.runner: Runner | None = None
        self._folder = folder
        self._dashboard: str | None = None
        self._bars = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(bar_width=24),
            bars.TextColumn("{task.fields[summary]}", markup=False),
            console=self.console,
            auto_refresh=False,
            redirect_stdout=False,
        )
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._keep_current, daemon=True)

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
        """Print a line above the bars."""
        self.console.print(text)

    def show_dashboard(self, address: str) -> None:
        """Tell the user, and the status file, where the dashboard is."""
        self._dashboard = address
        self.say(f"Dask dashboard: {address}")

    def stage(self, name: str, total: int, done: int = 0) -> Stage:
        """Begin a stage of `total` items, or with 0 of an unknown number. The caller updates what is returned."""
        stage = Stage(name, total, done)
        self._bars.add_task(name, total=1, summary="")
        self.stages.append(stage)
        return stage

    def _draw(self) -> None:
        for stage, bar in zip(self.stages, self._bars.task_ids, strict=False):
            self._bars.update(bar, completed=stage.fraction, summary=stage.summary())
        self._bars.refresh()

    def _keep_current(self) -> None:
        last_written = time.monotonic()
        last_logged = time.monotonic()
        last_reason = ""
        while not self._stop.wait(_DRAW_SECONDS):
            self._draw()
            now = time.monotonic()
            if now - last_written >= _HEARTBEAT_SECONDS:
                self._write("running")
                last_written = now
            if self.runner and not self.runner.workers and self.runner.waiting_reason not in ("", last_reason):
                last_reason = self.runner.waiting_reason
                self.say(last_reason)
            if self.stages and not self.console.is_terminal and now - last_logged >= _LOG_SECONDS:
                self.say(f"{self.stages[-1].name}: {self.stages[-1].summary()}")
                last_logged = now

    def _write(self, state: State, error: str = "") -> None:
        if self._folder is None:
            return
        status = RunStatus(
            state=state,
            error=error,
            host=socket.gethostname(),
            pid=os.getpid(),
            updated=time.time(),
            dashboard=self._dashboard if state == "running" else None,
            stages=[StageStatus.model_validate(stage, from_attributes=True) for stage in self.stages],
            failures=dict(self.failures),
            workers=self.runner.workers if self.runner else 0,
            waiting_reason=self.runner.waiting_reason if self.runner else "",
        )
        with suppress(OSError):  # a full disk is reported by the store, where it matters
            write_text(self._folder / STATUS_FILE, json.dumps(status.model_dump()))
