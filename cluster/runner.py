"""Running named tasks on a cluster."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from xcforge.cluster.batch_files import DRIVER_JOB_VARIABLE, BatchFiles
from xcforge.cluster.config import ClusterConfig
from xcforge.cluster.errors import ClusterError
from xcforge.cluster.ledger import Ledger
from xcforge.cluster.stages import StageCounts, Stages
from xcforge.cluster.tasks import Outcome, Task

if TYPE_CHECKING:
    from xcforge.cluster.connection import Connection
    from xcforge.cluster.dispatch import Dispatcher


class Runner:
    """Runs functions on a cluster, each in a process of its own. Use it as a context manager.

    The cluster starts with the first task, so a run with nothing to do starts none.

    Parameters
    ----------
    config : ClusterConfig
        The cluster.
    folder : Path
        Gets the logs and keys of batch jobs. All nodes must see it.
    on_start : callable
        Is given the dashboard's address.
    stages : callable, optional
        Gives the counts that the dashboard shows. By default each group of tasks is a stage.

    Examples
    --------
    >>> from functools import partial
    >>> with Runner(ClusterConfig.local(1), Path()) as runner:
    ...     dict(runner([("power", partial(pow, 2, 10))]))
    {'power': 1024}
    """

    def __init__(
        self,
        config: ClusterConfig,
        folder: Path,
        on_start: Callable[[str], None] = lambda _: None,
        stages: Stages | None = None,
    ) -> None:
        self.config = config
        self._files = BatchFiles(folder)
        self._on_start = on_start
        self._groups: dict[str, StageCounts] = {}
        self._stages = stages or (lambda: list(self._groups.values()))
        self._stack = ExitStack()
        self._connection: Connection | None = None
        self._dispatcher: Dispatcher | None = None
        self._has_results = False
        self._ledger = Ledger()
        if config.uses_queue:
            is_successor = DRIVER_JOB_VARIABLE in os.environ and self._files.handover.exists()
            self._ledger = Ledger.open(self._files, is_successor=is_successor)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack:
            if self._files.is_handing_over():
                self._brief_successor()

    @property
    def workers(self) -> int:
        """The number of connected workers."""
        return self._connection.worker_count if self._connection else 0

    @property
    def waiting_reason(self) -> str:
        """What the queue says about jobs that have not started, or nothing."""
        return self._connection.jobs.waiting_reason if self._connection and self._connection.jobs else ""

    def __call__(self, tasks: Iterable[Task]) -> Iterator[tuple[str, Any]]:
        """Run tasks of which none may fail.

        Parameters
        ----------
        tasks : iterable of (str, callable)
            Names, and functions without arguments.

        Yields
        ------
        tuple of str and object
            The name and the result of each task, as it ends.

        Raises
        ------
        ClusterError
            If a task fails, or the cluster cannot run them.
        """
        for outcomes in self.batches(tasks):
            for outcome in outcomes:
                if outcome.error:
                    raise ClusterError(f"the task {outcome.name} failed: {outcome.error}")
                yield outcome.name, outcome.result

    def batches(self, tasks: Iterable[Task], memory_mb: Mapping[str, float] | None = None) -> Iterator[list[Outcome]]:
        """Start tasks in their order, and report failures without raising.

        Parameters
        ----------
        tasks : iterable of (str, callable)
            Names, and functions without arguments. An iterator is drawn from only as workers become free, so it can
            be endless or depend on earlier results.
        memory_mb : mapping of str to float, optional
            What tasks want, by name, in MB. Each goes to the smallest kind of job that has as much, or to the largest.

        Yields
        ------
        list of Outcome
            All that have ended since the last batch.

        Raises
        ------
        ClusterError
            If the cluster cannot run them.
        """
        source = iter(tasks)
        first = next(source, None)
        if first is None:
            return
        from xcforge.cluster.dispatch import Dispatcher  # Dask is slow to import

        connection = self._connect()
        dispatcher = self._dispatcher = Dispatcher(self.config, connection, self._ledger)
        source = chain([first], source)
        try:
            while True:
                room = None if isinstance(tasks, Sized) else max(dispatcher.window - len(dispatcher), 0)
                for name, work in islice(source, room):
                    dispatcher.add(name, work, memory_mb.get(name, 0.0) if memory_mb else 0.0)
                    self._group(name).total += 1
                if not len(dispatcher):
                    return
                outcomes = dispatcher.collect()
                self._count(outcomes)
                yield outcomes
        finally:
            dispatcher.withdraw_demand()

    def _connect(self) -> "Connection":
        if self._connection is None:
            from xcforge.cluster.connection import Connection

            self._connection = Connection(self.config, self._files, self._ledger, self._stages, self._stack)
            self._on_start(self._connection.dashboard)
        return self._connection

    def _group(self, task_name: str) -> StageCounts:
        name = task_name.partition("-")[0]
        return self._groups.setdefault(name, StageCounts(name, total=0))

    def _count(self, outcomes: list[Outcome]) -> None:
        for outcome in outcomes:
            if outcome.error:
                self._group(outcome.name).failed += 1
            else:
                self._group(outcome.name).done += 1
                self._has_results = True

    def _brief_successor(self) -> None:
        """Note in the ledger what was cut off, and whether this driver was of any use."""
        ledger = self._ledger
        was_waiting = False
        if self._dispatcher is not None:
            self._dispatcher.count_running_as_lost()
            # The queue_timeout and the counts of losses put an end to this.
            was_waiting = len(self._dispatcher) > 0 and not self._has_results
        if self._connection and self._connection.jobs:
            ledger.seconds_without_workers = self._connection.jobs.seconds_without_workers
        stages = self._stages()
        reached = len(stages), sum(stage.done + stage.failed for stage in stages)
        if reached > ledger.furthest or was_waiting:
            ledger.fruitful_drivers += 1
        ledger.furthest = max(reached, ledger.furthest)
        ledger.save()
