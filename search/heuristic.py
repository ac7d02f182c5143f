"""A beam and exchange search, for sizes beyond exhaustive reach."""

import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from xcforge.search.executors import Executor, Task
from xcforge.search.exhaustive import fittable
from xcforge.search.fitter import Fitted, Fitter
from xcforge.search.matrix import Matrix, SearchError, Subset, Subsets
from xcforge.search.neighbours import Walk, beam
from xcforge.search.ranking import Fits, Ranking
from xcforge.search.results import SizeResult
from xcforge.search.settings import Settings
from xcforge.search.space import Space

# For each size: the fits kept to walk on from, and the best of them from which restarts begin.
_POOL = 2000
_ELITE = 200
# For each size in each round.
_EXPANSIONS = 24
_RESTARTS = 6
# The neighbours fitted per expansion, and the steps of a restart.
_BREADTH = 32
_MAX_DESCENT = 12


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
    """Find good fits of each size, with no proof that they are the best.

    The seed and the number of rounds fix the result, for any number of workers.

    Parameters
    ----------
    matrix : Matrix
    sizes : iterable of int
        Numbers of terms, forced ones included.
    space : Space
        The subsets to search.
    settings : Settings
        How many fits to keep, the filters and constraints, and where to run.
    seconds : float
        No round begins that would end later. The first beam is always finished.
    seed : int
        Of the random restarts.
    rounds : int, optional
        Make this many rounds, whatever they take: the way to repeat a search.

    Returns
    -------
    results : dict
        A `SizeResult` for each size. Its `searched` counts the fits that were made.
    rounds : int
        The number of rounds that were made.

    Examples
    --------
    >>> matrix = Matrix(np.eye(30), np.arange(30), np.ones(30), np.ones(30), tuple(map(str, range(30))))
    >>> results, rounds = search_heuristically(matrix, [3], Space(tuple(range(30))), Settings(top=1), rounds=2)
    >>> results[3].subsets.tolist()
    [[27, 28, 29]]
    """
    started = time.monotonic()
    sizes = sorted(set(sizes))
    fitter = settings.fitter(matrix)
    space = fittable(fitter.factors, space, 1)
    # One size more than is wanted, since dropping a term from it leads back.
    largest = min(sizes[-1] + 1, fitter.factors.train_points)
    reachable = [size for size in range(1, largest + 1) if space.count(size)]
    if not reachable or reachable[0] > sizes[-1]:
        raise SearchError(f"no subset of {sizes[-1]} terms or fewer can be fitted")
    settings.observer.planned(0, seconds)

    pool = _Pool(fitter, space, reachable, settings.executor)
    pool.run([("beam-0", partial(_beam, fitter, space, reachable[-1], pool.top))])
    walked_sizes = [size for size in reversed(reachable) if size >= sizes[0] - 2]
    rounds_done = 0
    slowest_round = 0.0

    def goes_on() -> bool:
        if rounds is not None:
            return rounds_done < rounds
        return time.monotonic() - started + slowest_round < seconds

    while goes_on():
        round_started = time.monotonic()
        pool.run([pool.exchange_task(size, seed, rounds_done) for size in walked_sizes])
        rounds_done += 1
        slowest_round = max(slowest_round, time.monotonic() - round_started)
        fraction = rounds_done / rounds if rounds else (time.monotonic() - started) / seconds
        settings.observer.advanced(min(fraction, 1.0))
    settings.observer.advanced(1.0)
    return {size: pool.result(size) for size in sizes}, rounds_done


@dataclass(frozen=True)
class _CountingFitter(Fitter):
    """Counts by size the subsets that it fits, and the rank-deficient among them."""

    searched: Counter[int] = field(default_factory=Counter)
    deficient: Counter[int] = field(default_factory=Counter)

    @classmethod
    def like(cls, fitter: Fitter) -> "_CountingFitter":
        return cls(fitter.factors, fitter.filters, fitter.top, fitter.cut_first, fitter.constraints)

    def fit(self, subsets: Subsets, threshold: float = np.inf, top: int | None = None) -> Fitted:
        fitted = super().fit(subsets, threshold, top)
        self.searched[fitted.fits.size] += len(subsets)
        self.deficient[fitted.fits.size] += fitted.deficient
        return fitted


@dataclass(frozen=True)
class _Findings:
    """What a task sends back, all by size."""

    fits: dict[int, Fits]
    searched: Counter[int]
    deficient: Counter[int]

    @classmethod
    def of(cls, rankings: dict[int, Ranking], fitter: _CountingFitter) -> "_Findings":
        return cls({size: ranking.fits() for size, ranking in rankings.items()}, fitter.searched, fitter.deficient)


class _Pool:
    """The driver's side: the best fits of each size so far, from which it makes the next tasks."""

    def __init__(self, fitter: Fitter, space: Space, sizes: list[int], executor: Executor) -> None:
        self.top = max(fitter.top, _POOL)
        self._fitter = fitter
        self._space = space
        self._executor = executor
        self._rankings = {size: Ranking(size, self.top, fitter.cut_first) for size in sizes}
        self._walk = Walk(fitter, space, self._rankings, _BREADTH)
        self._searched: Counter[int] = Counter()
        self._deficient: Counter[int] = Counter()

    def exchange_task(self, size: int, seed: int, round_number: int) -> Task:
        thresholds = {}
        for near in (size - 1, size, size + 1):
            if near in self._rankings:
                self._rankings[near].merge()
                thresholds[near] = self._rankings[near].threshold
        elite = self._rankings[size].fits().most_promising().subsets[:_ELITE]
        starts = self._walk.unexpanded(size, _EXPANSIONS)
        work = partial(_exchange, self._fitter, self._space, thresholds, starts, elite, [seed, round_number, size])
        return f"exchange_{size}_terms-{round_number}", work

    def run(self, tasks: list[Task]) -> None:
        """Findings are taken in the order of the tasks and not of their arrival, so that a search repeats."""
        by_name = dict(self._executor(tasks))
        all_findings: list[_Findings] = [by_name[name] for name, _ in tasks]
        for findings in all_findings:
            self._searched += findings.searched
            self._deficient += findings.deficient
        for size in self._rankings:
            if batches := [findings.fits[size] for findings in all_findings if size in findings.fits]:
                self._walk.add(Fits.joined(batches))

    def result(self, size: int) -> SizeResult:
        ranking = self._fitter.ranking(size)
        if size in self._rankings:
            ranking.add(self._rankings[size].fits())
        fits = ranking.fits()
        return SizeResult.of(self._fitter, fits, self._searched[size], self._deficient[size], exhaustive=False)


def _beam(fitter: Fitter, space: Space, largest: int, top: int) -> _Findings:
    counting = _CountingFitter.like(fitter)
    return _Findings.of(beam(counting, space, largest, top), counting)


def _exchange(
    fitter: Fitter, space: Space, thresholds: dict[int, float], starts: Subsets, elite: Subsets, seed: list[int]
) -> _Findings:
    """Expand the `starts`; then shake some of the `elite`, and let each slide down to a local minimum."""
    counting = _CountingFitter.like(fitter)
    rankings = {size: Ranking(size, _POOL, fitter.cut_first, threshold) for size, threshold in thresholds.items()}
    # Filters remove many of the neighbours that look best.
    breadth = 4 * _BREADTH if fitter.filters else _BREADTH
    walk = Walk(counting, space, rankings, breadth)
    walk.expand(starts, rankings.keys())
    random = np.random.default_rng(seed)
    if len(elite):
        for _ in range(_RESTARTS):
            shaken = _shaken(elite[random.integers(len(elite))], space, random)
            if space.holds(shaken[None])[0]:
                walk.add(_descend(counting, space, shaken))
    return _Findings.of(rankings, counting)


def _descend(fitter: Fitter, space: Space, start: Subset) -> Fits:
    """The best fit that exchanges of one column at a time lead to."""
    size = len(start)
    ranking = Ranking(size, 1, fitter.cut_first)
    walk = Walk(fitter, space, {size: ranking}, breadth=_BREADTH if fitter.filters else 2)
    walk.add(fitter.fit(start[None]).fits)
    for _ in range(_MAX_DESCENT):
        best = walk.unexpanded(size, 1)
        if not len(best):
            break
        walk.expand(best, [size])
    return ranking.fits()


def _shaken(subset: Subset, space: Space, random: np.random.Generator) -> Subset:
    """The subset with several of its optional columns exchanged at random."""
    inside = np.intersect1d(subset, space.optional)
    outside = np.setdiff1d(space.optional, subset)
    wanted_swaps = int(random.integers(2, max(3, len(inside))))
    swaps = min(wanted_swaps, len(inside), len(outside))
    kept = np.setdiff1d(subset, random.choice(inside, swaps, replace=False))
    added = random.choice(outside, swaps, replace=False)
    return np.sort(np.concatenate([kept, added])).astype(np.int16)
