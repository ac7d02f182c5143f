"""A lock that holds across the nodes of a cluster, and that a dead writer does not keep.

`flock` does not suffice: on Lustre with `localflock`, or NFS with `nolock`, it succeeds on every node. So the writer
holds a lease: a numbered file that only one process can create, and that it touches as long as it lives. The
highest number counts. To take over, a writer creates the next number and removes the earlier ones, by which a holder
that was only stalled learns that it has lost.
"""

import errno
import fcntl
import os
import socket
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import Self

import psutil
from pydantic import BaseModel, ValidationError

from xcforge.datasets.errors import InputError
from xcforge.datasets.store.writing import sibling

BEAT_SECONDS = 2.0
# A holder on another node counts as dead when it has not touched its lease for this long.
LEASE_SECONDS = 60.0
_RELEASED = b"released"


class _Holder(BaseModel):
    """The content of a lease. Process ids mean the same to all who have the same `machine`."""

    host: str
    machine: str
    pid: int
    started: float
    folder: str

    @classmethod
    def this_process(cls, folder: Path) -> Self:
        machine = socket.gethostname()
        with suppress(OSError):  # containers and restarted nodes can share a name
            machine += Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
        return cls(
            host=socket.gethostname(),
            machine=machine,
            pid=os.getpid(),
            started=psutil.Process().create_time(),
            folder=str(folder.resolve()),
        )

    def is_running(self) -> bool:
        """For a holder on this machine."""
        try:
            process = psutil.Process(self.pid)
            same_process = abs(process.create_time() - self.started) < 2
            return bool(same_process and process.status() != psutil.STATUS_ZOMBIE)
        except psutil.NoSuchProcess:
            return False


class WriterLock:
    """The right to write one store, from construction until `release`.

    Parameters
    ----------
    store : Path
        The store's folder. The lock's files are its hidden neighbours.

    Raises
    ------
    InputError
        If another writer lives. One that died on another node is waited for, for at most `LEASE_SECONDS`.
    """

    def __init__(self, store: Path) -> None:
        self._output_folder = store.parent
        self._leases = sibling(store, "leases")
        self._leases.mkdir(parents=True, exist_ok=True)
        self._released = threading.Event()
        with ExitStack() as stack:
            # Where it works, flock also keeps out the releases that know no lease.
            file = stack.enter_context(sibling(store, "lock").open("w"))
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise self._refusal(None) from None
            except OSError:
                pass  # this file system has no flock
            self._lease = self._take_lease()
            self._flock = stack.pop_all()
        threading.Thread(target=self._beat, daemon=True).start()

    def check(self) -> None:
        """Raise InputError if another writer has taken over, as it may when this one stalls."""
        try:
            os.utime(self._lease)
        except OSError as error:
            if not isinstance(error, FileNotFoundError) and error.errno != errno.ESTALE:
                raise
            raise InputError(f"{self._output_folder}: another xcforge run has taken over this folder") from None

    def release(self) -> None:
        """Let the next writer in. The lease stays, so that its number is never used again."""
        self._released.set()
        with suppress(OSError), self._lease.open("r+b") as file:
            file.write(_RELEASED)
            file.truncate()
        self._flock.close()

    def _beat(self) -> None:
        while not self._released.wait(BEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._lease)

    def _numbers(self) -> list[int]:
        return sorted(int(name) for name in os.listdir(self._leases) if name.isdigit())

    def _take_lease(self) -> Path:
        me = _Holder.this_process(self._leases)
        latest = max(self._numbers(), default=0)
        if latest:
            self._wait_until_free(self._leases / str(latest), me)
        lease = self._leases / str(latest + 1)
        try:
            with lease.open("x") as file:
                file.write(me.model_dump_json())
        except FileExistsError:
            raise self._refusal(None) from None
        except OSError:
            lease.unlink(missing_ok=True)
            raise
        *earlier, highest = self._numbers()
        if highest != latest + 1:  # others came and went while this one waited
            raise self._refusal(None)
        for number in earlier:
            (self._leases / str(number)).unlink(missing_ok=True)
        return lease

    def _wait_until_free(self, lease: Path, me: _Holder) -> None:
        first_seen = None
        while True:
            try:
                with lease.open("rb") as file:  # opening makes a network file system ask its server
                    content = file.read()
                    touched = os.fstat(file.fileno()).st_mtime
            except FileNotFoundError:
                raise self._refusal(None) from None
            if content.startswith(_RELEASED):
                return
            holder = None
            with suppress(ValidationError):
                holder = _Holder.model_validate_json(content)
            if holder and holder.machine == me.machine and not holder.is_running():
                return
            if holder and holder.machine == me.machine and holder.folder == me.folder:
                raise self._refusal(holder)
            if first_seen is None:
                first_seen = touched
                age = max(self._file_system_time() - touched, 0)
                # Even an old lease is watched for two beats: on some file systems its holder's clock stamps it.
                expiry = time.monotonic() + max(LEASE_SECONDS - age, 2.5 * BEAT_SECONDS)
            if touched != first_seen:
                raise self._refusal(holder)
            if time.monotonic() >= expiry:
                return
            time.sleep(BEAT_SECONDS / 4)

    def _file_system_time(self) -> float:
        """The nodes' clocks may differ from the one that stamps the files."""
        with TemporaryFile(dir=self._leases) as file:
            return os.fstat(file.fileno()).st_mtime

    def _refusal(self, holder: _Holder | None) -> InputError:
        who = f": process {holder.pid} on {holder.host}" if holder else ""
        return InputError(f"{self._output_folder}: another xcforge run is writing to this folder{who}")
