"""The form in which work is handed out, and two ways to do it without a cluster."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any

# A unique, readable name, and the work.
Task = tuple[str, Callable[[], Any]]
# Runs tasks anywhere, and yields (name, result) in any order. It should draw tasks only as workers become free,
# since later blocks are given the lower threshold that earlier ones have found.
Executor = Callable[[Iterable[Task]], Iterator[tuple[str, Any]]]


def run_here(tasks: Iterable[Task]) -> Iterator[tuple[str, Any]]:
    """The Executor that works in this process: it yields the name and the result of each task in turn."""
    return ((name, work()) for name, work in tasks)


def run_in_threads(threads: int, tasks: Iterable[Task]) -> Iterator[tuple[str, Any]]:
    """With `threads` bound by `functools.partial`, an Executor that uses several cores and starts at once.

    Threads are enough, since the kernels release the interpreter's lock.
    """
    waiting = iter(tasks)
    running: dict[Future[Any], str] = {}
    with ThreadPoolExecutor(threads) as pool:
        while True:
            # One more than can run, so that no thread waits while the driver merges a result.
            free_places = threads + 1 - len(running)
            for name, work in islice(waiting, free_places):
                running[pool.submit(work)] = name
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
