"""What xcforge adds to a Dask worker: sandboxes for its tasks, and their use of the machine in its heartbeats."""

import pickle
import threading
from contextlib import suppress

import psutil
from distributed import Worker, WorkerPlugin, get_worker

from xcforge.cluster.sandbox import Allowance, Reply, Sandbox


class Sandboxes(WorkerPlugin):
    """One sandbox for each of a worker's threads. They end with the worker, or when the plugin is removed.

    Parameters
    ----------
    name : str
        Unique to the run, since several runs may share a scheduler that was already running.
    count_worker : bool
        Whether the worker's own CPU and memory count too. A local worker has no process of its own.
    """

    def __init__(self, name: str, count_worker: bool) -> None:
        self.name = name
        self._count_worker = count_worker
        self._by_thread: dict[int, Sandbox] = {}
        self._ended = False

    def setup(self, worker: Worker) -> None:
        """The dashboard's panels show what the heartbeats take from the monitor's `recent`."""
        self._lock = threading.Lock()
        self._own_usage = worker.monitor.recent
        worker.monitor.recent = self._usage  # type: ignore[method-assign]

    def teardown(self, worker: Worker) -> None:
        """End the sandboxes, so that no task keeps the worker from closing."""
        if worker.monitor.recent == self._usage:
            worker.monitor.recent = self._own_usage  # type: ignore[method-assign]
        with self._lock:
            self._ended = True
            sandboxes = list(self._by_thread.values())
            self._by_thread.clear()
        for sandbox in sandboxes:
            sandbox.end()

    def run(self, work: bytes, allowance: Allowance) -> Reply:
        """Call a pickled function in this thread's sandbox."""
        thread = threading.get_ident()
        with self._lock:
            if self._ended:
                return Reply(None, "its worker was closing", crashed=True)
            sandbox = self._by_thread.get(thread)
            if sandbox is None or sandbox.process.poll() is not None:
                if sandbox:
                    sandbox.end()
                sandbox = self._by_thread[thread] = Sandbox(allowance)
        reply = sandbox.run(work)
        if reply.crashed:
            sandbox.end()
        return reply

    def _usage(self) -> dict[str, float]:
        usage = self._own_usage()
        if not self._count_worker:
            usage |= {"cpu": 0.0, "memory": 0}
        for sandbox in list(self._by_thread.values()):
            with suppress(psutil.Error):
                usage["cpu"] += sandbox.process.cpu_percent()
                usage["memory"] += sandbox.process.memory_info().rss
        return usage


def run_task(plugin_name: str, work: bytes, allowance: Allowance) -> bytes:
    """What Dask is asked to run. Work and reply are pickled, so that only the sandbox imports what the task needs."""
    plugin = get_worker().plugins[plugin_name]
    assert isinstance(plugin, Sandboxes)
    return pickle.dumps(plugin.run(work, allowance))
