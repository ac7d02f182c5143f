"""Running a task in a child process of its worker.

The child starts with the right number of threads for every library, and when it crashes, grows too large or never
ends, the worker survives to say which task did it. The child is kept for the next task.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import Pipe
from pathlib import Path
from typing import NamedTuple

import psutil

from xcforge.cluster.machine import BINDING_VARIABLES, allowed_cores

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
_DROPPED_VARIABLES = (
    # Every child would pin itself to the same first core.
    *BINDING_VARIABLES,
    # These overrule the number of threads.
    "OMP_THREAD_LIMIT",
    "OMP_DYNAMIC",
    "MKL_DOMAIN_NUM_THREADS",
    # Dask's nanny sets it, and every large array is then mapped and unmapped anew.
    "MALLOC_TRIM_THRESHOLD_",
)
_MEMORY_VARIABLE = "XCFORGE_TASK_MEMORY_MB"
_POLL_SECONDS = 0.05


@dataclass(frozen=True)
class Allowance:
    """What one task may use. `scratch` may name variables, which are those of the worker's machine."""

    cores: int
    memory_mb: float
    scratch: str | None
    timeout_seconds: float | None


class Reply(NamedTuple):
    """A task's pickled result, or else the cause of its failure. `crashed` says that its process had to go."""

    result: bytes | None
    error: str = ""
    out_of_memory: bool = False
    crashed: bool = False


def task_memory_mb() -> float:
    """Inside a task: the memory that it may use, in MB."""
    return float(os.environ[_MEMORY_VARIABLE])


class Sandbox:
    """A child process and its scratch folder.

    Parameters
    ----------
    allowance : Allowance
        What each of its tasks may use.
    """

    def __init__(self, allowance: Allowance) -> None:
        self.allowance = allowance
        self._scratch = _make_scratch(allowance.scratch)
        self._log = self._scratch / "output"
        self._connection, their_end = Pipe()
        script = Path(__file__).with_name("child.py")
        arguments = [their_end.fileno(), os.getpid(), self._scratch, *allowed_cores()]
        with their_end, self._log.open("ab") as log:
            self.process = psutil.Popen(
                [sys.executable, "-P", script, *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[their_end.fileno()],
                env=self._environment(),
            )

    def run(self, work: bytes) -> Reply:
        """Call a pickled function. After a reply that says `crashed`, the sandbox is of no more use."""
        memory_mb = self.allowance.memory_mb
        timeout = self.allowance.timeout_seconds
        started = time.monotonic()
        try:
            os.truncate(self._log, 0)
            self._connection.send_bytes(work)
            while not self._connection.poll(_POLL_SECONDS):
                if self.process.memory_info().rss > memory_mb * 1e6:
                    cause = f"it ran out of memory: the limit is {memory_mb / 1e3:.3g} GB"
                    return Reply(None, cause, out_of_memory=True, crashed=True)
                if timeout and time.monotonic() - started > timeout:
                    return Reply(None, f"it did not end within the task_timeout of {timeout:g} s", crashed=True)
            return Reply(*self._connection.recv())
        except (EOFError, OSError, psutil.Error):
            return self._cause_of_death()

    def end(self) -> None:
        """Kill the child and remove its scratch folder."""
        with suppress(psutil.NoSuchProcess):
            self.process.kill()
        self.process.wait()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _environment(self) -> dict[str, str]:
        environment = {name: value for name, value in os.environ.items() if name not in _DROPPED_VARIABLES}
        environment |= dict.fromkeys(_THREAD_VARIABLES, str(self.allowance.cores))
        environment |= dict.fromkeys(("TMPDIR", "PYSCF_TMPDIR"), str(self._scratch))
        environment[_MEMORY_VARIABLE] = str(self.allowance.memory_mb)
        return environment

    def _cause_of_death(self) -> Reply:
        try:
            code = int(self.process.wait(5) or 0)
        except psutil.TimeoutExpired:
            return Reply(None, "its process stopped answering", crashed=True)
        was_killed = code == -signal.SIGKILL
        cause = f"with exit code {code}" if code >= 0 else f"on signal {-code} ({signal.strsignal(-code)})"
        if was_killed:
            cause += ", which usually means that memory ran out"
        with suppress(OSError, IndexError):
            last_output = self._log.read_bytes()[-300:].decode(errors="replace")
            cause += f": {last_output.strip().splitlines()[-1]}"
        return Reply(None, f"its process ended {cause}", out_of_memory=was_killed, crashed=True)


def _make_scratch(setting: str | None) -> Path:
    base = None
    if setting:
        base = os.path.expanduser(os.path.expandvars(setting))
        if "$" in base:
            raise OSError(f"the scratch folder {base} names a variable that is not set on the worker")
        os.makedirs(base, exist_ok=True)
    return Path(tempfile.mkdtemp(prefix="xcforge-", dir=base))
