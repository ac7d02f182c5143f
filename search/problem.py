"""What a worker needs to judge subsets, and the form in which work is handed out."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from xcforge.search.filters import Filter
from xcforge.search.fit_kernel import may_reach, qr_fits
from xcforge.search.grams import Grams
from xcforge.search.matrix import Factors, Subsets
from xcforge.search.ranking import PASSED, Fits, Ranking

# A unique, readable name, and the work.
Task = tuple[str, Callable[[], Any]]
# Runs tasks anywhere, and yields (name, result) in any order. It should draw tasks only as workers become free,
# since later blocks are given the better limit that earlier ones have found.
Executor = Callable[[Iterable[Task]], Iterator[tuple[str, Any]]]

# The sieves let through all that lies within this relative distance of the limit: it covers the error of QR itself.
_MARGIN = 1e-5


def run_here(tasks: Iterable[Task]) -> Iterator[tuple[str, Any]]:
    """The Executor that works in this process."""
    return ((name, work()) for name, work in tasks)


def run_in_threads(threads: int, tasks: Iterable[Task]) -> Iterator[tuple[str, Any]]:
    """With `threads` bound, an Executor that starts at once. The kernels release the interpreter's lock."""
    source, running = iter(tasks), dict[Future[Any], str]()
    with ThreadPoolExecutor(threads) as pool:
        while True:
            # One more than can run, so that no thread waits while the driver merges a result.
            running |= {pool.submit(work): name for name, work in islice(source, threads + 1 - len(running))}
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()


@dataclass(frozen=True, eq=False)
class Problem:
    factors: Factors
    filters: tuple[Filter, ...]
    top: int
    cut_first: bool

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def grams(self) -> Grams:
        return Grams.of(self.factors)

    def rounding(self, size: int) -> float:
        """A bound on the error of a Gram entry, relative to its diagonals, from forming and then factoring it."""
        return float((len(self.factors.train) + 3 * size + 16) * np.finfo(float).eps)

    def ranking(self, size: int, limit: float = np.inf) -> Ranking:
        return Ranking(size, self.top, self.cut_first, limit)

    def with_margin(self, limit: float) -> float:
        return limit * (1 + _MARGIN) + 1e-20

    def sieve(self, subsets: Subsets, limit: float, grams: Grams | None = None) -> Subsets:
        """Those that may score `limit` or less. With the problem's own `grams`, also all that may be rank-deficient."""
        if limit == np.inf:
            return subsets
        grams, bounds = grams or self.grams, (self.with_margin(limit), self.rounding(subsets.shape[1]))
        return np.compress(may_reach(grams.train, grams.total, subsets, *bounds), subsets, axis=0)

    def fit(self, subsets: Subsets, limit: float = np.inf) -> tuple[Fits, int]:
        """The fits that score `limit` or less, with their verdicts; and the number of rank-deficient subsets."""
        subsets = np.sort(subsets, axis=1)  # so that a subset's numbers do not depend on how it was found
        scaled, scores = qr_fits(self.factors.train, self.factors.total, subsets)
        # To 40 bits, so that fits that are equal but for rounding tie, and are then ordered by their columns.
        mantissas, exponents = np.frexp(scores)
        scores = np.ldexp(np.round(mantissas * 2.0**40), exponents - 40)
        kept = scores <= limit
        subsets, scales = subsets[kept], self.factors.scales
        coefficients = scaled[kept] * scales[-1] / scales[subsets]
        verdicts = np.full(len(subsets), PASSED, np.int8)
        for number, test in enumerate(self.filters):
            if len(rows := np.flatnonzero(verdicts == PASSED)):
                verdicts[rows[~test.passes(subsets[rows], coefficients[rows])]] = number
        return Fits(subsets, coefficients, scores[kept], verdicts), int(np.isnan(scores).sum())


def fingerprint(*parts: Any) -> str:
    """A hash of dataclasses, arrays, sequences and plain values."""
    digest = hashlib.sha256()
    for part in parts:
        if is_dataclass(part):
            part = [type(part).__name__, *(getattr(part, field.name) for field in fields(part))]
        if isinstance(part, np.ndarray):
            digest.update(repr(part.shape).encode() + part.tobytes())
        else:
            digest.update((fingerprint(*part) if isinstance(part, list | tuple) else f"{part!r};").encode())
    return digest.hexdigest()[:32]
