"""The exhaustive search of one size in one space, cut into numbered blocks of near-equal cost."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xcforge.search.fit_kernel import MAX_INVERSE_NORM
from xcforge.search.grams import Grams
from xcforge.search.matrix import Array, Subsets
from xcforge.search.problem import Problem
from xcforge.search.ranking import Fits
from xcforge.search.scan_kernel import scan
from xcforge.search.space import Space, before, prefix_at, scan_cost

_BATCH = 32_768
# In units of one scanned pair, which takes about a nanosecond.
_LISTED_COST = 500
_BLOCK_COSTS = (300_000_000, 10_000_000_000)


@dataclass(frozen=True)
class BlockResult:
    fits: Fits
    searched: int
    deficient: int


@dataclass(frozen=True, eq=False)
class Blocks:
    """`block_cost` overrules the automatic size of a block.

    The scan takes the optional columns in the given `order`, and block 0 is at its end. With the most useful columns
    last, the best fits turn up first, and their scores let the later blocks discard nearly everything at once.
    """

    problem: Problem
    space: Space
    size: int
    block_cost: int | None = None
    order: tuple[int, ...] = ()

    @property
    def depth(self) -> int:
        """The length of a prefix. Without one, or with requirements, subsets are listed and not scanned."""
        return 0 if self.space.requires else max(self.size - len(self.space.forced) - 2, 0)

    @property
    def _columns(self) -> tuple[int, ...]:
        return self.order or self.space.optional

    @cached_property
    def cost(self) -> int:
        subsets = self.space.count(self.size)
        return scan_cost(len(self.space.optional), self.depth) if self.depth and subsets else _LISTED_COST * subsets

    @property
    def count(self) -> int:
        smallest, largest = _BLOCK_COSTS
        return -(-self.cost // (self.block_cost or min(max(self.cost // 100, smallest), largest)))

    def run(self, number: int, limit: float) -> BlockResult:
        """Search one block for the fits that score `limit` or less."""
        place = self.count - number
        return self._run(self.cost * (place - 1) // self.count, self.cost * place // self.count, limit)

    def first_limit(self) -> float:
        """A score that enough fits are known to reach, from the end of the scan in slices that grow."""
        ranking = self.problem.ranking(self.size)
        done, step = 0, max(4 * self.problem.top, 100_000)
        while done < min(self.cost // 100, _BLOCK_COSTS[0]):
            stop = self.cost - done
            ranking.add(self._run(max(stop - step, 0), stop, ranking.limit).fits)
            done, step = done + step, step + step // 2
        ranking.fits()
        return self.problem.with_margin(ranking.limit)

    def estimate_seconds(self, limit: float) -> float:
        """The time of all blocks on one core, from slices spread over the space."""
        started, spent = time.perf_counter(), 0
        for position in np.random.default_rng(0).random(24):
            start = int(self.cost * position)
            stop = min(start + 2_000_000, self.cost)
            self._run(start, stop, limit)
            spent += stop - start
            if time.perf_counter() - started > 1:
                break
        return (time.perf_counter() - started) * self.cost / max(spent, 1)

    def _run(self, start: int, stop: int, limit: float) -> BlockResult:
        problem = self.problem
        ranking = problem.ranking(self.size, limit)
        deficient = 0
        if not self.depth:
            first, last = start // _LISTED_COST, stop // _LISTED_COST
            for batch in range(first, last, _BATCH):
                subsets = self.space.listed(self.size, batch, min(batch + _BATCH, last))
                fits, skipped = problem.fit(problem.sieve(subsets, ranking.limit), ranking.limit)
                ranking.add(fits)
                deficient += skipped
            return BlockResult(ranking.fits(), last - first, deficient)

        begin, end = (prefix_at(len(self.space.optional), self.depth, cost) for cost in (start, stop))
        prefixes, searched = (b - a for a, b in zip(before(begin), before(end), strict=True))
        for chosen in self._not_definite(lambda: self._error_matrix(ranking.limit), begin, prefixes):
            subsets = self.space.with_forced(problem.sieve(chosen, ranking.limit, self._grams))
            ranking.add(problem.fit(subsets, ranking.limit)[0])
        if not self._all_full_rank:
            for chosen in self._not_definite(self._rank_matrix, begin, prefixes):
                deficient += problem.fit(self.space.with_forced(chosen), -1.0)[1]
        return BlockResult(ranking.fits(), searched, deficient)

    def _not_definite(self, matrix: Callable[[], Array], begin: list[int], prefixes: int) -> Iterator[Subsets]:
        """Subsets' optional columns. `matrix` is asked anew for each batch, since the limit falls in a block."""
        prefix, columns = np.array(begin, np.int64), np.array(self._columns, np.int16)
        found = np.empty((_BATCH + len(self.space.optional) ** 2 // 2, self.depth + 2), np.int16)
        while prefixes:
            done, count = scan(matrix(), columns, prefix, min(prefixes, 2**62), found)
            prefixes -= done
            if count:
                yield found[:count]

    @cached_property
    def _grams(self) -> Grams:
        return Grams.of(self.problem.factors, self.space.forced, self.problem.rounding(self.size))

    def _error_matrix(self, limit: float) -> Array:
        """Where this is positive definite, no coefficients at all reach `limit`, so the fitted ones do not."""
        gram = self._shrunk(self._grams.total)
        gram[-1, -1] -= self.problem.with_margin(limit)
        return self._eliminated(gram, (len(gram) - 1,))

    def _rank_matrix(self) -> Array:
        """Where this is positive definite, the training columns have full rank."""
        return self._eliminated(self._shrunk(self.problem.grams.train), self.space.forced)

    def _shrunk(self, gram: Array) -> Array:
        """Less on the diagonal than rounding can add, so that a computed "definite" is a true one."""
        return gram - np.diag(gram.diagonal()) * (self.size + 2) * self.problem.rounding(self.size)

    def _eliminated(self, gram: Array, pivots: tuple[int, ...]) -> Array:
        for pivot in pivots:
            gram = gram - np.outer(
                gram[pivot], gram[pivot] / (gram[pivot, pivot] if gram[pivot, pivot] > 0 else np.nan)
            )
        return np.ascontiguousarray(gram[np.ix_(self._columns, self._columns)])

    @cached_property
    def _all_full_rank(self) -> bool:
        """No subset has a smaller singular value than all the columns together."""
        columns = self.problem.factors.train[[*self.space.forced, *self.space.optional]]
        singular = np.linalg.svd(columns, compute_uv=False)
        return len(singular) == len(columns) and bool(singular[-1] > 2 * np.sqrt(self.size) / MAX_INVERSE_NORM)
