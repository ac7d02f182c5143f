"""A beam and exchange search, for sizes beyond exhaustive reach."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from xcforge.search.exhaustive import Settings, fittable
from xcforge.search.matrix import Matrix, SearchError, Subsets
from xcforge.search.neighbours import Walk, beam
from xcforge.search.problem import Problem
from xcforge.search.ranking import Fits, Ranking
from xcforge.search.results import SizeResult
from xcforge.search.space import Space

# Per size: the fits kept to walk on from, and per round the expansions and the random restarts.
_POOL = 2000
_EXPANSIONS = 24
_RESTARTS = 6
_BREADTH = 32
_MAX_DESCENT = 12


@dataclass(frozen=True)
class _Counting(Problem):
    """Counts the subsets that it fits, by size."""

    fitted: dict[int, tuple[int, int]] = field(default_factory=dict)

    def fit(self, subsets: Subsets, limit: float = np.inf) -> tuple[Fits, int]:
        fits, deficient = super().fit(subsets, limit)
        _count(self.fitted, {subsets.shape[1]: (len(subsets), deficient)})
        return fits, deficient


def _count(totals: dict[int, tuple[int, int]], more: dict[int, tuple[int, int]]) -> None:
    for size, (fitted, deficient) in more.items():
        before = totals.get(size, (0, 0))
        totals[size] = before[0] + fitted, before[1] + deficient


def search_heuristically(
    matrix: Matrix,
    sizes: Iterable[int],
    space: Space,
    settings: Settings,
    *,
    seconds: float = 60,
    seed: int = 0,
    rounds: int | None = None,
) -> tuple[dict[int, SizeResult], int]:
    """The best fits found within `seconds`, and the number of rounds that this took.

    The seed and the number of rounds fix the result for any number of workers; give `rounds` to repeat a search.
    """
    started = time.monotonic()
    sizes = sorted(set(sizes))
    problem = settings.problem(matrix)
    space = fittable(problem, space, 1)
    reachable = [size for size in range(1, min(sizes[-1] + 1, problem.factors.train_points) + 1) if space.count(size)]
    if not reachable or reachable[0] > sizes[-1]:
        raise SearchError(f"no subset of {sizes[-1]} terms or fewer can be fitted")
    settings.observer.planned(0, seconds)
    top = max(problem.top, _POOL)
    rankings = {size: Ranking(size, top, problem.cut_first) for size in reachable}
    walk = Walk(problem, space, rankings, _BREADTH)
    totals: dict[int, tuple[int, int]] = {}

    def collect(tasks: list[tuple[str, Any]]) -> None:
        # In the order of the tasks and not of their arrival.
        outcomes = dict(settings.executor(tasks))
        found: dict[int, list[Fits]] = {size: [Fits.empty(size)] for size in rankings}
        for name, _ in tasks:
            batches, counts = outcomes[name]
            _count(totals, counts)
            for fits in batches:
                found.get(fits.subsets.shape[1], []).append(fits)
        for batches in found.values():
            walk.add(Fits.joined(batches))

    collect([("beam-0", partial(_beam, problem, space, reachable[-1], top))])
    done, slowest = 0, 0.0
    while done < rounds if rounds is not None else time.monotonic() - started + slowest < seconds:
        begun = time.monotonic()
        tasks = []
        for size in (size for size in reversed(reachable) if size >= sizes[0] - 2):
            ranked = {near: rankings[near].fits() for near in (size - 1, size, size + 1) if near in rankings}
            limits = {near: rankings[near].limit for near in ranked}
            elite = (ranked[size].passing() or ranked[size]).subsets[:200]
            work = partial(
                _round, problem, space, limits, walk.unexpanded(size, _EXPANSIONS), elite, [seed, done, size]
            )
            tasks.append((f"exchange_{size}_terms-{done}", work))
        collect(tasks)
        done += 1
        slowest = max(slowest, time.monotonic() - begun)
        settings.observer.advanced(done / rounds if rounds else min((time.monotonic() - started) / seconds, 1.0))
    settings.observer.advanced(1.0)
    results = {}
    for size in sizes:
        final = problem.ranking(size)
        final.add(rankings[size].fits() if size in rankings else Fits.empty(size))
        results[size] = SizeResult.of(problem, final.fits(), *totals.get(size, (0, 0)), exhaustive=False)
    return results, done


def _beam(problem: Problem, space: Space, largest: int, top: int) -> tuple[list[Fits], dict[int, tuple[int, int]]]:
    counting = _Counting(**problem.__getstate__())
    return [ranking.fits() for ranking in beam(counting, space, largest, top, 8).rankings.values()], counting.fitted


def _round(
    problem: Problem, space: Space, limits: dict[int, float], subsets: Subsets, elite: Subsets, seed: list[int]
) -> tuple[list[Fits], dict[int, tuple[int, int]]]:
    """Expand the given subsets; then shake some good ones, and let each slide down to a local minimum."""
    counting, size = _Counting(**problem.__getstate__()), subsets.shape[1]
    rankings = {near: Ranking(near, _POOL, problem.cut_first, limit) for near, limit in limits.items()}
    walk = Walk(counting, space, rankings, _BREADTH * (4 if problem.filters else 1))
    walk.expand(subsets, limits)
    random = np.random.default_rng(seed)
    for _ in range(_RESTARTS if len(elite) else 0):
        slide = Walk(counting, space, {size: Ranking(size, 1, problem.cut_first)}, _BREADTH if problem.filters else 2)
        slide.add(counting.fit(_shaken(elite[random.integers(len(elite))][None], space, random))[0])
        for _ in range(_MAX_DESCENT):
            if not len(step := slide.unexpanded(size, 1)):
                break
            slide.expand(step, [size])
        walk.add(slide.rankings[size].fits())
    return [ranking.fits() for ranking in rankings.values()], counting.fitted


def _shaken(subset: Subsets, space: Space, random: np.random.Generator) -> Subsets:
    """The subset, as one row, with several of its optional columns exchanged at random."""
    inside, outside = np.intersect1d(subset, space.optional), np.setdiff1d(space.optional, subset)
    swaps = min(int(random.integers(2, max(3, len(inside)))), len(inside), len(outside))
    kept = np.setdiff1d(subset, random.choice(inside, swaps, replace=False))
    shaken = np.sort(np.concatenate([kept, random.choice(outside, swaps, replace=False)])).astype(np.int16)[None]
    return shaken[space.holds(shaken)]
