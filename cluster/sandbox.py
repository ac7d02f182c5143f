"""Running a task in a child process of its worker.

The child starts with the right number of threads for every library, and when it crashes, grows too large or never
ends, the worker survives to say which task did it. The child is kept for the next task.
"""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import Pipe
from pathlib import Path

import psutil

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_MEMORY_VARIABLE = "XCFORGE_TASK_MEMORY_MB"
_ATTEMPTS = 2
_POLL_SECONDS = 0.05


@dataclass(frozen=True)
class Allowance:
    """What one task may use. `owner` tells the children of different runs apart."""

    owner: str
    cores: int
    memory_bytes: int
    scratch: str | None
    timeout_seconds: float | None


def task_memory_mb() -> float:
    """Inside a task: the memory that it may use."""
    return float(os.environ[_MEMORY_VARIABLE])


class _Lost(Exception):
    """The child is gone."""


class _Child:
    def __init__(self, allowance: Allowance) -> None:
        self.allowance = allowance
        base = allowance.scratch and os.path.expanduser(os.path.expandvars(allowance.scratch))
        if base and "$" in base:
            raise OSError(f"the scratch folder {base} names a variable that is not set on the worker")
        if base:
            os.makedirs(base, exist_ok=True)
        self.scratch = Path(tempfile.mkdtemp(prefix="xcforge-", dir=base))
        self.connection, theirs = Pipe()
        environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, str(allowance.cores))
        environment |= dict.fromkeys(("TMPDIR", "PYSCF_TMPDIR"), str(self.scratch))
        environment[_MEMORY_VARIABLE] = str(allowance.memory_bytes / 1e6)
        # Run as a script and not with -m, which would first import this package and all that it needs.
        command = [sys.executable, "-P", str(Path(__file__).with_name("child.py"))]
        self.log = self.scratch / "output"
        with theirs, self.log.open("ab") as log:
            arguments = [str(theirs.fileno()), str(os.getpid()), str(self.scratch)]
            self.process = subprocess.Popen(
                command + arguments,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[theirs.fileno()],
                env=environment,
            )

    def run(self, work: bytes) -> bytes:
        limit, timeout, started = self.allowance.memory_bytes, self.allowance.timeout_seconds, time.monotonic()
        try:
            os.truncate(self.log, 0)
            self.connection.send_bytes(work)
            while not self.connection.poll(_POLL_SECONDS):
                if psutil.Process(self.process.pid).memory_info().rss > limit:
                    raise _Lost(f"it ran out of memory: the limit is {limit / 1e9:.3g} GB")
                if timeout and time.monotonic() - started > timeout:
                    raise _Lost(f"it did not end within the task_timeout of {timeout:g} s")
            return self.connection.recv_bytes()
        except (EOFError, OSError, psutil.Error):
            raise _Lost(self._cause_of_death()) from None

    def _cause_of_death(self) -> str:
        try:
            code = self.process.wait(5)
        except subprocess.TimeoutExpired:
            return "its process stopped answering"
        cause = f"with exit code {code}" if code >= 0 else f"on signal {-code} ({signal.strsignal(-code)})"
        if code == -signal.SIGKILL:
            cause += ", which usually means that memory ran out"
        with suppress(OSError, IndexError):
            cause += f": {self.log.read_bytes()[-300:].decode(errors='replace').strip().splitlines()[-1]}"
        return f"its process ended {cause}"

    def end(self) -> None:
        self.process.kill()
        self.process.wait()
        shutil.rmtree(self.scratch, ignore_errors=True)


# By owner and thread.
_children: dict[tuple[str, int], _Child] = {}
_ended: set[str] = set()


def run_in_child(work: bytes, allowance: Allowance) -> bytes:
    """Run a pickled function. Returns the pickled pair of its result and the cause of its failure."""
    key = allowance.owner, threading.get_ident()
    cause = "the run was ended"
    for _ in range(_ATTEMPTS):
        if allowance.owner in _ended:
            break
        child = _children.get(key) or _children.setdefault(key, _Child(allowance))
        try:
            return child.run(work)
        except _Lost as lost:
            cause = f"{lost} (tried {_ATTEMPTS} times)"
            _children.pop(key, child).end()
    return pickle.dumps((None, cause))


def end_children(owner: str) -> None:
    _ended.add(owner)
    for key in list(_children):
        if key[0] == owner and (child := _children.pop(key, None)):
            child.end()
