"""Which task goes to which worker, and what becomes of one that does not end well.

In a batch queue each task is handed to one free worker of its kind. Dask could match kinds by its resources, but it
then deals all such tasks out at once, which would undo their order and leave workers that join later without any.
"""

import heapq
import pickle
import queue
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import cloudpickle
from distributed import Future, KilledWorker

from xcforge.cluster.config import ClusterConfig
from xcforge.cluster.connection import Connection
from xcforge.cluster.errors import ClusterError
from xcforge.cluster.jobs import Demand
from xcforge.cluster.ledger import Ledger
from xcforge.cluster.quantities import parse_duration
from xcforge.cluster.sandbox import Allowance, Reply
from xcforge.cluster.tasks import Outcome
from xcforge.cluster.worker_plugin import run_task

# Losing a worker is rarely the task's fault, but a task that outlasts every job must not run for ever.
MAX_LOSSES = 8
# A site may end a whole job for its memory, which looks like any other loss.
_LOSSES_UNTIL_LARGER = 4
_MAX_CRASHES = 2
_WAIT_SECONDS = 0.25
# Dask's memory grows with each task that it holds.
_DEEPEST_QUEUE = 500
_CUT_OFF = (
    f"it was cut off {MAX_LOSSES} times with its worker or its driver; it may need more walltime or memory than a "
    "job has"
)
# Dask's keys must differ between the dispatchers of one run.
_submissions = count()


@dataclass(order=True)
class _Task:
    """Tasks start in the order of `number`. `kind` is an index into the cluster's kinds of job."""

    number: int
    name: str = field(compare=False)
    work: Callable[[], Any] = field(compare=False)
    kind: int = field(compare=False)
    crashes: int = field(default=0, compare=False)


@dataclass(frozen=True)
class _Started:
    """`worker` is None where Dask chooses."""

    task: _Task
    future: Future[bytes]
    worker: str | None


class Dispatcher:
    """One set of tasks on its way through the cluster.

    Parameters
    ----------
    config : ClusterConfig
        The cluster.
    connection : Connection
        Its client and workers.
    ledger : Ledger
        Keeps the counts that outlive a driver.
    """

    def __init__(self, config: ClusterConfig, connection: Connection, ledger: Ledger) -> None:
        self._kinds = config.kinds
        self._connection = connection
        self._ledger = ledger
        self._numbers = count()
        self._waiting: list[list[_Task]] = [[] for _ in self._kinds]
        self._started: dict[object, _Started] = {}
        self._outcomes: list[Outcome] = []
        self._arrivals: queue.SimpleQueue[tuple[object, bytes | BaseException]] = queue.SimpleQueue()

    def __len__(self) -> int:
        """The number of tasks whose outcome has not been collected."""
        return sum(map(len, self._waiting)) + len(self._started) + len(self._outcomes)

    @property
    def window(self) -> int:
        """Enough tasks to keep every worker busy."""
        return 2 * max(self._connection.worker_count, self._kinds[0].max_workers)

    def add(self, name: str, work: Callable[[], Any], memory_mb: float) -> None:
        """Queue a task for the smallest kind of worker that has `memory_mb`, or else for the largest."""
        if name in self._ledger.earlier_failures:
            self._outcomes.append(Outcome(name, None, self._ledger.earlier_failures[name]))
            return
        outgrown_mb = self._ledger.outgrown_mb.get(name, 0.0)
        sizes = [kind.task_memory_mb for kind in self._kinds]
        large_enough = [index for index, size in enumerate(sizes) if size >= memory_mb and size > outgrown_mb]
        task = _Task(next(self._numbers), name, work, min(large_enough, default=len(sizes) - 1))
        if self._ledger.losses.get(name, 0) >= MAX_LOSSES:
            self._give_up(task)
        else:
            self._enqueue(task)

    def collect(self) -> list[Outcome]:
        """Wait until tasks have ended for good, and return their outcomes. Raises ClusterError if none ever will."""
        self._start_tasks()
        while not self._outcomes:
            self._check_prospects()
            self._receive()
            self._start_tasks()
        outcomes, self._outcomes = self._outcomes, []
        return outcomes

    def withdraw_demand(self) -> None:
        """Let the jobs go, unless other tasks come."""
        self._connection.demand = Demand()

    def count_running_as_lost(self) -> None:
        """For a driver that makes way for its successor."""
        for started in self._started.values():
            self._count_loss(started.task)

    def _check_prospects(self) -> None:
        if self._connection.error:
            raise self._connection.error
        all_workers = sum(kind.max_workers for kind in self._kinds)
        if self._ledger.given_up_in_a_row > 2 * all_workers:
            raise ClusterError(
                f"the run makes no progress: {self._ledger.given_up_in_a_row} tasks in a row were each cut off "
                f"{MAX_LOSSES} times, and none ended. The jobs may need more walltime or memory."
            )

    def _enqueue(self, task: _Task) -> None:
        heapq.heappush(self._waiting[task.kind], task)

    def _free_places(self) -> Iterator[tuple[int, str | None, str | None]]:
        """Each as a kind, with a worker's name and address."""
        jobs = self._connection.jobs
        if jobs is None:
            # The workers are alike, so Dask can keep a queue that feeds them while the driver stores results.
            depth = max(self.window, min(len(self._waiting[0]) // 10, _DEEPEST_QUEUE))
            yield from [(0, None, None)] * (depth - len(self._started))
            return
        busy = {started.worker for started in self._started.values()}
        for name, address in self._connection.roster.workers.items():
            if name not in busy and (kind := jobs.kind_of(name)) is not None:
                yield kind, name, address

    def _start_tasks(self) -> None:
        for kind, worker, address in self._free_places():
            if self._waiting[kind]:
                task = heapq.heappop(self._waiting[kind])
                future = self._submit(task, address)
                self._started[future.key] = _Started(task, future, worker)
        tasks = [len(waiting) for waiting in self._waiting]
        for started in self._started.values():
            tasks[started.task.kind] += 1
        busy = {started.worker for started in self._started.values() if started.worker}
        self._connection.demand = Demand(tasks, busy)

    def _submit(self, task: _Task, address: str | None) -> Future[bytes]:
        kind = self._kinds[task.kind]
        timeout = parse_duration(kind.task_timeout) if kind.task_timeout else None
        allowance = Allowance(kind.worker_cores, kind.task_memory_mb, kind.scratch, timeout)
        run_id = self._connection.run_id
        group, _, label = task.name.partition("-")
        client = self._connection.client
        future: Future[bytes] = client.submit(
            run_task,
            run_id,
            cloudpickle.dumps(task.work),
            allowance,
            key=(f"{group}-{int(run_id, 16)}", label, next(_submissions)),  # Dask drops a number from a group's name
            priority=-task.number,
            workers=address,
        )
        client.loop.add_callback(self._await_reply, future)
        return future

    async def _await_reply(self, future: Future[bytes]) -> None:
        try:
            self._arrivals.put((future.key, await future))
        except BaseException as error:  # cancellation too
            self._arrivals.put((future.key, error))

    def _receive(self) -> None:
        try:
            arrivals = [self._arrivals.get(timeout=_WAIT_SECONDS)]
        except queue.Empty:
            arrivals = []
        while not self._arrivals.empty():
            arrivals.append(self._arrivals.get())
        for key, answer in arrivals:
            if started := self._started.pop(key, None):
                self._judge(started.task, answer)
        # Dask would wait for ever with a task whose only permitted worker has left.
        workers = self._connection.roster.workers
        for key, started in list(self._started.items()):
            if started.worker and started.worker not in workers:
                del self._started[key]
                started.future.cancel()
                self._lose(started.task)

    def _judge(self, task: _Task, answer: bytes | BaseException) -> None:
        if isinstance(answer, KilledWorker):
            self._lose(task)
            return
        if isinstance(answer, BaseException):
            raise ClusterError(f"a worker could not run {task.name}: {type(answer).__name__}: {answer}")
        reply: Reply = pickle.loads(answer)
        self._ledger.given_up_in_a_row = 0
        if reply.result is not None:
            self._finish(Outcome(task.name, pickle.loads(reply.result), None))
        elif reply.out_of_memory and self._move_to_larger_kind(task):
            self._enqueue(task)
        elif not reply.crashed:
            self._finish(Outcome(task.name, None, reply.error))
        elif task.crashes + 1 < _MAX_CRASHES:
            task.crashes += 1
            self._enqueue(task)
        else:
            self._finish(Outcome(task.name, None, f"{reply.error} (tried {_MAX_CRASHES} times)"))

    def _move_to_larger_kind(self, task: _Task) -> bool:
        if task.kind + 1 == len(self._kinds):
            return False
        self._ledger.outgrown_mb[task.name] = self._kinds[task.kind].task_memory_mb
        self._ledger.save()
        task.kind += 1
        return True

    def _count_loss(self, task: _Task) -> int:
        losses = self._ledger.losses.get(task.name, 0) + 1
        self._ledger.losses[task.name] = losses
        return losses

    def _lose(self, task: _Task) -> None:
        losses = self._count_loss(task)
        self._ledger.save()
        if losses >= MAX_LOSSES:
            self._give_up(task)
            return
        if losses == _LOSSES_UNTIL_LARGER:
            self._move_to_larger_kind(task)
        self._enqueue(task)

    def _give_up(self, task: _Task) -> None:
        self._ledger.given_up_in_a_row += 1
        self._finish(Outcome(task.name, None, _CUT_OFF))

    def _finish(self, outcome: Outcome) -> None:
        self._ledger.close_task(outcome.name, outcome.error)
        self._outcomes.append(outcome)
