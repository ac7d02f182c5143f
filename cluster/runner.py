"""Running named tasks on a cluster."""

import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import cloudpickle

from xcforge.cluster.config import ClusterConfig, ClusterError, parse_duration
from xcforge.cluster.sandbox import Allowance, end_children, run_in_child

if TYPE_CHECKING:
    from xcforge.cluster.connection import Connection

# The dashboard groups tasks by the part of the name before the first hyphen.
Task = tuple[str, Callable[[], Any]]

# How many tasks of a list Dask is given at a time. Its memory grows with each one.
_WINDOW = 2000
# A Dask worker's own memory, which counts against its job's limit.
_WORKER_BYTES = 150_000_000


@dataclass(frozen=True)
class Outcome:
    """A task's result, or else the cause of its failure."""

    name: str
    result: Any
    error: str | None


class Runner:
    """A context manager. The cluster starts with the first task, so a run with nothing to do starts none.

    `folder` gets the logs and keys of batch jobs. `on_start` is given the dashboard's address.
    """

    def __init__(self, config: ClusterConfig, folder: Path, on_start: Callable[[str], None] = lambda _: None) -> None:
        self.config, self._folder, self._on_start = config, folder, on_start
        self.workers = 0
        self._connection: Connection | None = None
        self._stack = ExitStack()
        self._arrivals: queue.SimpleQueue[tuple[Any, bytes | BaseException]] = queue.SimpleQueue()
        self._outstanding = 0
        memory = config.worker_memory - (_WORKER_BYTES if config.uses_queue else 0)
        timeout = parse_duration(config.task_timeout) if config.task_timeout else None
        self._allowance = Allowance(uuid.uuid4().hex[:8], config.worker_cores, memory, config.scratch, timeout)
        self._submitted = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def waiting_reason(self) -> str:
        return self._connection.jobs.waiting_reason if self._connection and self._connection.jobs else ""

    def __call__(self, tasks: Iterable[Task]) -> Iterator[tuple[str, Any]]:
        """Yield (name, result) as tasks end. A failure raises ClusterError."""
        for batch in self.batches(tasks):
            for outcome in batch:
                if outcome.error:
                    raise ClusterError(f"the task {outcome.name} failed: {outcome.error}")
                yield outcome.name, outcome.result

    def batches(self, tasks: Iterable[Task]) -> Iterator[list[Outcome]]:
        """Start the tasks in their order, and yield all outcomes that have arrived since the last batch.

        An iterator is drawn from only as workers become free, so it can be endless or depend on earlier results.
        """
        pending: dict[Any, tuple[str, Any]] = {}
        source = iter(tasks)
        try:
            while True:
                window = _WINDOW if isinstance(tasks, Sized) else 0
                window = max(window, 2 * max(self.workers, self.config.max_workers))
                for name, work in islice(source, max(window - len(pending), 0)):
                    future = self._submit(name, work)
                    pending[future.key] = name, future
                self._outstanding = len(pending)
                if not pending:
                    return
                arrived = [self._arrivals.get()]
                while not self._arrivals.empty():
                    arrived.append(self._arrivals.get())
                yield [_outcome(pending.pop(key)[0], reply) for key, reply in arrived if key in pending]
                for key, reply in arrived:
                    if key is None and isinstance(reply, BaseException):
                        raise reply
        finally:
            self._outstanding = 0

    def _submit(self, name: str, work: Callable[[], Any]) -> Any:
        client = self._connect().client
        group, _, label = name.partition("-")
        self._submitted += 1
        key = f"{group}-{int(self._allowance.owner, 16)}", label, self._submitted
        # As bytes, so that neither the scheduler nor the worker imports what the task needs.
        future = client.submit(
            run_in_child, cloudpickle.dumps(work), self._allowance, key=key, priority=-self._submitted
        )
        client.loop.add_callback(self._collect, future)
        return future

    async def _collect(self, future: Any) -> None:
        try:
            self._arrivals.put((future.key, await future))
        except BaseException as error:  # cancellation too
            self._arrivals.put((future.key, error))

    def _connect(self) -> "Connection":
        if self._connection is None:
            from xcforge.cluster.connection import connect

            self._connection = connect(self.config, self._folder, self._stack)
            self._stack.callback(self._end_children, self._connection.client)
            stop = threading.Event()
            keeper = threading.Thread(target=self._keep_workers, args=(self._connection, stop), daemon=True)
            keeper.start()
            self._stack.callback(keeper.join)
            self._stack.callback(stop.set)
            self._on_start(self._connection.dashboard)
        return self._connection

    def _end_children(self, client: Any) -> None:
        if self.config.scheduler == "running":
            with suppress(OSError, RuntimeError):
                client.run(end_children, self._allowance.owner, on_error="ignore")
        end_children(self._allowance.owner)

    def _keep_workers(self, connection: "Connection", stop: threading.Event) -> None:
        last_worker = time.monotonic()
        try:
            while not stop.wait(0.5):
                if connection.jobs:
                    scheduler = connection.jobs.cluster.scheduler
                    busy = {
                        str(worker.name): bool(worker.processing)
                        for worker in connection.client.sync(_workers, scheduler)
                    }
                    self.workers = len(busy)
                    connection.jobs.tend(self._outstanding, busy)
                    continue
                self.workers = sum(connection.client.nthreads().values())
                if self.workers or not self._outstanding:
                    last_worker = time.monotonic()
                elif time.monotonic() - last_worker > parse_duration(self.config.connect_timeout):
                    raise ClusterError("the scheduler has had no workers for the length of connect_timeout")
        except Exception as error:
            self._arrivals.put(
                (None, error if isinstance(error, ClusterError) else ClusterError(f"lost the cluster: {error}"))
            )


async def _workers(scheduler: Any) -> list[Any]:
    return list(scheduler.workers.values())


def _outcome(name: str, reply: bytes | BaseException) -> Outcome:
    from distributed import KilledWorker

    from xcforge.cluster.connection import MAX_LOST_WORKERS

    if isinstance(reply, bytes):
        return Outcome(name, *pickle.loads(reply))
    if isinstance(reply, KilledWorker):
        cause = (
            f"its worker was lost up to {MAX_LOST_WORKERS} times; it may need more walltime or memory than a job has"
        )
        return Outcome(name, None, cause)
    raise ClusterError(f"a worker could not run {name}: {type(reply).__name__}: {reply}")
