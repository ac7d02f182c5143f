"""The driver of the exhaustive search."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from xcforge.search.blocks import Blocks
from xcforge.search.filters import Filter
from xcforge.search.matrix import Matrix, SearchError
from xcforge.search.neighbours import by_usefulness
from xcforge.search.problem import Executor, Problem, Task, fingerprint, run_here
from xcforge.search.results import Observer, SizeResult
from xcforge.search.space import Space
from xcforge.search.tally import Tally

MAX_TOP = 1_000_000
_SECONDS_BETWEEN_CHECKPOINTS = 5


@dataclass(frozen=True)
class Settings:
    """`top` fits of each size are kept: the best of all that pass the `filters`, or with `cut_first`, as in the
    thesis, those of the `top` best that pass. Finished blocks are kept in the folder `checkpoints`."""

    top: int = 100
    filters: Sequence[Filter] = ()
    cut_first: bool = False
    executor: Executor = run_here
    checkpoints: Path | None = None
    observer: Observer = field(default_factory=Observer)
    block_cost: int | None = None

    def problem(self, matrix: Matrix) -> Problem:
        if not 1 <= self.top <= MAX_TOP:
            raise SearchError(f"top must be from 1 to {MAX_TOP:,}, not {self.top}")
        return Problem(matrix.factors, tuple(self.filters), self.top, self.cut_first)


def search(
    matrix: Matrix, sizes: Iterable[int], space: Space | None = None, settings: Settings | None = None
) -> dict[int, SizeResult]:
    """Fit every subset of each size. The space defaults to all columns."""
    space = space or Space(tuple(range(len(matrix.terms))))
    results = search_all(matrix, [(space, size) for size in sorted(set(sizes))], settings or Settings())
    return {result.size: result for result in results}


def search_all(matrix: Matrix, jobs: Sequence[tuple[Space, int]], settings: Settings) -> list[SizeResult]:
    """Search each (space, size), with the blocks of all of them in one stream of tasks."""
    problem = settings.problem(matrix)
    identity = fingerprint(matrix, problem.filters, problem.top, problem.cut_first)
    tallies = [
        Tally(
            Blocks(problem, fittable(problem, space, size), size, settings.block_cost), identity, settings.checkpoints
        )
        for space, size in jobs
    ]
    counts = [space.count(size) for space, size in jobs]
    settings.observer.planned(sum(counts), _prepare(tallies, settings.executor))
    _run_blocks(tallies, settings)
    results = []
    for tally, count in zip(tallies, counts, strict=True):
        if tally.searched != tally.blocks.space.count(tally.blocks.size):
            raise RuntimeError(f"the blocks covered {tally.searched} subsets, which is not the whole space")
        deficient = tally.deficient + count - tally.searched
        results.append(SizeResult.of(problem, tally.ranking.fits(), count, deficient, exhaustive=True))
    return results


def fittable(problem: Problem, space: Space, size: int) -> Space:
    """The space without the subsets that are rank-deficient on sight."""
    train = problem.factors.train
    if size < 1 or not all(0 <= column < len(train) - 1 for column in space.forced + space.optional):
        raise SearchError(f"a size must be 1 or more, and a space must name columns from 0 to {len(train) - 2}")
    if size > problem.factors.train_points or not train[list(space.forced)].any(axis=1).all():
        return Space(())
    if space.requires:
        return space
    return replace(space, optional=tuple(column for column in space.optional if train[column].any()))


def _plan(blocks: Blocks, limit: float, begun: bool) -> tuple[tuple[int, ...], float, float]:
    """The order of the columns, the first limit, and the seconds for all blocks."""
    if not begun:
        if blocks.depth:
            blocks = replace(blocks, order=by_usefulness(blocks.problem, blocks.space, blocks.size))
        limit = blocks.first_limit()
    return blocks.order, limit, blocks.estimate_seconds(limit)


def _prepare(tallies: Sequence[Tally], executor: Executor) -> float:
    """Give each large job its plan; return the seconds that the remaining blocks would take on one core."""
    unfinished = [tally for tally in tallies if not tally.finished]
    large = {f"plan-{index}": tally for index, tally in enumerate(unfinished) if tally.blocks.count > 1}
    seconds = sum(0.1 + 1e-9 * tally.blocks.cost for tally in unfinished if tally.blocks.count == 1)
    tasks = [(name, partial(_plan, job.blocks, job.ranking.limit, job.done > 0)) for name, job in large.items()]
    for name, (order, limit, whole) in executor(tasks):
        tally = large[name]
        tally.blocks, tally.ranking.limit = replace(tally.blocks, order=order), limit
        seconds += whole * (1 - tally.done / tally.blocks.count)
    return seconds


def _run_blocks(tallies: Sequence[Tally], settings: Settings) -> None:
    running: dict[str, tuple[Tally, int]] = {}

    def tasks() -> Iterator[Task]:
        for index, tally in enumerate(tallies):
            ahead = set(tally.ahead)
            for number in range(tally.next_block, tally.blocks.count):
                if number not in ahead:
                    name = f"fits_of_{tally.blocks.size}_terms-{index}-{number}"
                    running[name] = tally, number
                    yield name, partial(tally.blocks.run, number, tally.ranking.limit)

    def report() -> None:
        done = sum(tally.blocks.cost * tally.done // max(tally.blocks.count, 1) for tally in tallies)
        settings.observer.advanced(done / total if total else 1.0)

    total = sum(tally.blocks.cost for tally in tallies)
    saved_at = time.monotonic()
    report()
    for name, result in settings.executor(tasks()):
        tally, number = running.pop(name)
        tally.add(number, result)
        if tally.finished or time.monotonic() - saved_at > _SECONDS_BETWEEN_CHECKPOINTS:
            tally.save()
            saved_at = time.monotonic()
        report()
