"""The process in which a worker runs its tasks. It is started by `sandbox`, with its scratch folder as argument."""

import hashlib
import os
import pickle
import shutil
import signal
import sys
import threading
import time
import traceback
from multiprocessing.connection import Connection
from pathlib import Path


def _choose_numba_cache(scratch: Path) -> None:
    """A writable cache for each kind of CPU: nodes that differ would race for the entries of a shared one."""
    from llvmlite import binding

    cpu = binding.get_host_cpu_name() + binding.get_host_cpu_features().flatten()
    name = hashlib.sha256(f"{cpu}{os.environ.get('NUMBA_CPU_NAME')}".encode()).hexdigest()[:12]
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    for base in (Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache / "xcforge" / "numba"), scratch):
        try:
            (base / name).mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(base / name, os.W_OK):
            os.environ["NUMBA_CACHE_DIR"] = str(base / name)
            return


def _leave(scratch: Path) -> None:
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


def _leave_with_parent(parent: int, scratch: Path) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    _leave(scratch)


def main() -> None:
    connection, parent, scratch = Connection(int(sys.argv[1])), int(sys.argv[2]), Path(sys.argv[3])
    # A queue signals every process of a job. If this one died first, its task would be blamed.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_leave_with_parent, args=(parent, scratch), daemon=True).start()
    _choose_numba_cache(scratch)
    try:
        while True:
            work = connection.recv_bytes()
            try:
                reply = pickle.dumps((pickle.loads(work)(), None))
            except Exception as error:
                traceback.print_exc()
                reply = pickle.dumps((None, f"{type(error).__name__}: {error}"))
            connection.send_bytes(reply)
    except (EOFError, OSError):
        _leave(scratch)


if __name__ == "__main__":
    main()
