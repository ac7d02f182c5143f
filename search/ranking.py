"""The best fits of one size."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcforge.search.matrix import Array, Subsets

PASSED = -1
_MAX_WAITING_BATCHES = 1000


@dataclass(frozen=True, eq=False)
class Fits:
    """One fit per row; indexing takes rows.

    `scores` are in the units of `QrFactors`. `verdicts` hold the number of the first filter that a fit failed, or
    PASSED.
    """

    subsets: Subsets
    coefficients: Array
    scores: Array
    verdicts: NDArray[np.int8]

    @classmethod
    def empty(cls, size: int) -> "Fits":
        """No fits, of `size` terms."""
        return cls(np.empty((0, size), np.int16), np.empty((0, size)), np.empty(0), np.empty(0, np.int8))

    @classmethod
    def joined(cls, parts: Iterable["Fits"]) -> "Fits":
        """The rows of one or more parts, in turn."""
        by_field = zip(*(part.arrays() for part in parts), strict=True)
        return cls(*(np.concatenate(arrays) for arrays in by_field))

    def arrays(self) -> tuple[NDArray[Any], ...]:
        """The fields, in their order."""
        return self.subsets, self.coefficients, self.scores, self.verdicts

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, rows: Any) -> "Fits":
        return Fits(*(array[rows] for array in self.arrays()))

    @property
    def size(self) -> int:
        """The number of terms in each fit."""
        return int(self.subsets.shape[1])

    def passing(self) -> "Fits":
        """Those that passed all filters."""
        return self[self.verdicts == PASSED]

    def most_promising(self) -> "Fits":
        """Those that passed all filters, or all if none did."""
        passing = self.passing()
        return passing if len(passing) else self


class Ranking:
    """Keeps the `top` best fits, and unless `cut_first` also the `top` best that pass the filters.

    The order is by score and then by columns, so it does not depend on how the fits arrive. They are merged as a
    tree: batches wait until they are worth a sort, and a block's ranking is one batch of the driver's.
    `threshold` is the score above which no fit can matter; it falls as the ranking fills.
    """

    def __init__(self, size: int, top: int, cut_first: bool, threshold: float = np.inf) -> None:
        self.top = top
        self.cut_first = cut_first
        self.threshold = threshold
        self._batches = [Fits.empty(size)]
        self._waiting = 0

    def add(self, fits: Fits) -> None:
        """Take in fits that are not here yet."""
        fits = fits[fits.scores <= self.threshold]
        self._batches.append(fits)
        self._waiting += len(fits)
        if self._waiting > self.top // 4 or len(self._batches) > _MAX_WAITING_BATCHES:
            self.merge()

    def fits(self) -> Fits:
        """Those kept so far, best first."""
        self.merge()
        return self._batches[0]

    def merge(self) -> None:
        """Sort the waiting batches in, and bring the threshold up to date."""
        if len(self._batches) == 1:
            return
        fits = Fits.joined(self._batches)
        order = _best_first(fits)
        counts_for_top = np.ones(len(fits), bool) if self.cut_first else fits.verdicts[order] == PASSED
        counted_ranks = np.flatnonzero(counts_for_top)[: self.top]
        if len(counted_ranks) == self.top:
            last = order[counted_ranks[-1]]
            self.threshold = min(self.threshold, float(fits.scores[last]))
        kept = np.arange(len(fits)) < self.top
        kept[counted_ranks] = True
        self._batches = [fits[order[kept]]]
        self._waiting = 0


def _best_first(fits: Fits) -> NDArray[np.intp]:
    order = np.argsort(fits.scores, kind="stable")
    has_ties = (np.diff(fits.scores[order]) == 0).any()
    if not has_ties:
        return order
    # Slower. lexsort goes by its last key first.
    last_column_first = fits.subsets.T[::-1]
    return np.lexsort((*last_column_first, fits.scores))
