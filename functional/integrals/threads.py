"""Spreading independent blocks of work over a worker's threads."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from pyscf import lib
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    """The threads that this process may use: OpenMP's limit, which workers and `threadpoolctl` set."""
    return int(lib.num_threads())


def in_parallel(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`work` for each item, in order. It must spend its time outside Python, in Numba or NumPy.

    Our matrices are too narrow for BLAS to share one product among threads, so each thread takes whole items.
    """
    threads = thread_count()
    if threads == 1:
        yield from map(work, items)
        return
    with (
        _libraries().limit(limits=1, user_api="blas"),
        ThreadPoolExecutor(threads, initializer=lib.num_threads, initargs=(1,)) as pool,
    ):
        yield from pool.map(work, items)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
