"""The exhaustive search of one size in one space, cut into numbered blocks of near-equal cost."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xcforge.search.fit_kernel import MAX_INVERSE_NORM
from xcforge.search.fitter import Fitter, with_margin
from xcforge.search.grams import Grams
from xcforge.search.matrix import Array, Subsets
from xcforge.search.prefixes import prefix_at, prefixes_before, scan_cost, subsets_before
from xcforge.search.ranking import Fits
from xcforge.search.scan_kernel import scan
from xcforge.search.space import Space

_BATCH = 32_768
# Costs are in units of one scanned pair, which takes about a nanosecond.
_LISTED_SUBSET_COST = 500
_SMALLEST_BLOCK_COST = 300_000_000
_LARGEST_BLOCK_COST = 10_000_000_000
_TIMED_SLICE_COST = 2_000_000
_TIMED_SLICES = 24
_WANTED_BLOCKS = 100


@dataclass(frozen=True)
class BlockResult:
    """The best fits of a block, the number of its subsets, and the number of those that are rank-deficient."""

    fits: Fits
    searched: int
    deficient: int


@dataclass(frozen=True, eq=False)
class Blocks:
    """The blocks of one search. `block_cost` overrules their automatic size.

    The scan takes the optional columns in the given `order`, and block 0 is at its end. With the most useful columns
    last, the best fits turn up first, and their scores let the later blocks discard nearly everything at once.
    """

    fitter: Fitter
    space: Space
    size: int
    block_cost: int | None = None
    order: tuple[int, ...] = ()

    @property
    def depth(self) -> int:
        """The length of a prefix. Without one, or with requirements, subsets are listed and not scanned."""
        if self.space.requires:
            return 0
        return max(self.size - len(self.space.forced) - 2, 0)

    @cached_property
    def cost(self) -> int:
        """Of all blocks together."""
        subsets = self.space.count(self.size)
        if self.depth and subsets:
            return scan_cost(len(self.space.optional), self.depth)
        return _LISTED_SUBSET_COST * subsets

    @property
    def count(self) -> int:
        """The number of blocks."""
        automatic_cost = min(max(self.cost // _WANTED_BLOCKS, _SMALLEST_BLOCK_COST), _LARGEST_BLOCK_COST)
        block_cost = self.block_cost or automatic_cost
        return (self.cost + block_cost - 1) // block_cost

    def run(self, number: int, threshold: float) -> BlockResult:
        """Search one block for the fits that score `threshold` or less."""
        blocks_before = self.count - 1 - number
        start = self.cost * blocks_before // self.count
        stop = self.cost * (blocks_before + 1) // self.count
        return self._run(start, stop, threshold)

    def first_threshold(self) -> float:
        """A score that enough fits are known to reach, from the end of the scan in slices that grow."""
        ranking = self.fitter.ranking(self.size)
        budget = min(self.cost // _WANTED_BLOCKS, _SMALLEST_BLOCK_COST)
        step = max(4 * self.fitter.top, 100_000)
        spent = 0
        while spent < budget:
            stop = self.cost - spent
            ranking.add(self._run(max(stop - step, 0), stop, ranking.threshold).fits)
            spent += step
            step += step // 2
        ranking.merge()
        return with_margin(ranking.threshold)

    def estimate_seconds(self, threshold: float) -> float:
        """The time of all blocks on one core, from up to a second's work on slices spread over the space."""
        started = time.perf_counter()
        spent = 0
        for position in np.random.default_rng(0).random(_TIMED_SLICES):
            start = int(self.cost * position)
            stop = min(start + _TIMED_SLICE_COST, self.cost)
            self._run(start, stop, threshold)
            spent += stop - start
            if spent >= self.cost or time.perf_counter() - started > 1:
                break
        return (time.perf_counter() - started) * self.cost / max(spent, 1)

    def _run(self, start: int, stop: int, threshold: float) -> BlockResult:
        """`start` and `stop` are the costs spent when the enumeration gets there."""
        if self.depth:
            return self._run_scanned(start, stop, threshold)
        return self._run_listed(start // _LISTED_SUBSET_COST, stop // _LISTED_SUBSET_COST, threshold)

    def _run_listed(self, first: int, last: int, threshold: float) -> BlockResult:
        fitter = self.fitter
        ranking = fitter.ranking(self.size, threshold)
        deficient = 0
        for batch_start in range(first, last, _BATCH):
            subsets = self.space.listed(self.size, batch_start, min(batch_start + _BATCH, last))
            fitted = fitter.fit(fitter.sieve(subsets, ranking.threshold), ranking.threshold, fitter.top)
            ranking.add(fitted.fits)
            deficient += fitted.deficient
        return BlockResult(ranking.fits(), last - first, deficient)

    def _run_scanned(self, start: int, stop: int, threshold: float) -> BlockResult:
        fitter = self.fitter
        begin = prefix_at(len(self.space.optional), self.depth, start)
        end = prefix_at(len(self.space.optional), self.depth, stop)
        prefixes = prefixes_before(end) - prefixes_before(begin)

        ranking = fitter.ranking(self.size, threshold)
        for past_first_sieve in self._not_definite(lambda: self._error_matrix(ranking.threshold), begin, prefixes):
            past_second_sieve = fitter.sieve(past_first_sieve, ranking.threshold, self._grams)
            subsets = self.space.with_forced(past_second_sieve)
            ranking.add(fitter.fit(subsets, ranking.threshold, fitter.top).fits)

        deficient = 0
        if not self._all_full_rank:
            for doubtful in self._not_definite(self._rank_matrix, begin, prefixes):
                deficient += fitter.fit(self.space.with_forced(doubtful), threshold=-1.0).deficient
        return BlockResult(ranking.fits(), subsets_before(end) - subsets_before(begin), deficient)

    def _not_definite(self, matrix: Callable[[], Array], begin: list[int], prefixes: int) -> Iterator[Subsets]:
        """In batches, the optional columns of the subsets whose part of the matrix is not positive definite.

        `matrix` is asked anew for each batch, since the threshold falls within a block.
        """
        prefix = np.array(begin, np.int64)
        columns = np.array(self._columns, np.int16)
        most_per_prefix = len(columns) ** 2 // 2
        found = np.empty((_BATCH + most_per_prefix, self.depth + 2), np.int16)
        while prefixes:
            done, count = scan(matrix(), columns, prefix, min(prefixes, 2**62), found)
            prefixes -= done
            if count:
                yield found[:count]

    @property
    def _columns(self) -> tuple[int, ...]:
        return self.order or self.space.optional

    @cached_property
    def _grams(self) -> Grams:
        return Grams.of(self.fitter.factors, self.space.forced, self.fitter.rounding(self.size))

    def _error_matrix(self, threshold: float) -> Array:
        """Where this is positive definite, no coefficients at all reach `threshold`, so the fitted ones do not."""
        pivots = [self.fitter.factors.b_column]
        if self.fitter.constraints:
            # Constraints move the forced coefficients too, so these cannot be tied to the training set.
            gram = self._shrunk(self.fitter.grams.total)
            pivots += self.space.forced
        else:
            gram = self._shrunk(self._grams.total)
        gram[-1, -1] -= with_margin(threshold)
        return self._eliminated(gram, pivots)

    def _rank_matrix(self) -> Array:
        """Where this is positive definite, the training columns have full rank."""
        return self._eliminated(self._shrunk(self.fitter.grams.train), self.space.forced)

    def _shrunk(self, gram: Array) -> Array:
        """Less on the diagonal than rounding can add, so that a computed "definite" is a true one."""
        return gram - np.diag(gram.diagonal()) * (self.size + 2) * self.fitter.rounding(self.size)

    def _eliminated(self, gram: Array, pivots: Sequence[int]) -> Array:
        """The optional columns' part after Gaussian elimination; all NaN if a pivot is not positive."""
        for pivot in pivots:
            diagonal = gram[pivot, pivot] if gram[pivot, pivot] > 0 else np.nan
            gram = gram - np.outer(gram[pivot], gram[pivot] / diagonal)
        return np.ascontiguousarray(gram[np.ix_(self._columns, self._columns)])

    @cached_property
    def _all_full_rank(self) -> bool:
        """No subset has a smaller singular value than all the columns together."""
        columns = self.fitter.factors.train[[*self.space.forced, *self.space.optional]]
        singular_values = np.linalg.svd(columns, compute_uv=False)
        if len(singular_values) < len(columns):
            return False
        return bool(singular_values[-1] > 2 * np.sqrt(self.size) / MAX_INVERSE_NORM)
