"""The best fits of one size."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcforge.search.matrix import Array, Subsets

PASSED = -1


@dataclass(frozen=True, eq=False)
class Fits:
    """One fit per row. `scores` are in the units of Factors; `verdicts` hold the first filter that a fit failed."""

    subsets: Subsets
    coefficients: Array
    scores: Array
    verdicts: NDArray[np.int8]

    @classmethod
    def empty(cls, size: int) -> "Fits":
        return cls(np.empty((0, size), np.int16), np.empty((0, size)), np.empty(0), np.empty(0, np.int8))

    @classmethod
    def joined(cls, parts: Iterable["Fits"]) -> "Fits":
        return cls(*map(np.concatenate, zip(*(part.arrays() for part in parts), strict=True)))

    def arrays(self) -> tuple[NDArray[Any], ...]:
        return self.subsets, self.coefficients, self.scores, self.verdicts

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, rows: Any) -> "Fits":
        return Fits(*(array[rows] for array in self.arrays()))

    def passing(self) -> "Fits":
        return self[self.verdicts == PASSED]


class Ranking:
    """Keeps the `top` best fits, and unless `cut_first` also the `top` best that pass the filters.

    The order is by score and then by columns, so the outcome does not depend on how the fits arrive. They are merged
    as a tree: batches wait until they are worth a sort, and a block's ranking is one batch of the driver's.
    """

    def __init__(self, size: int, top: int, cut_first: bool, limit: float = np.inf) -> None:
        self.top = top
        self.cut_first = cut_first
        self.limit = limit  # no fit with a higher score can matter
        self._batches = [Fits.empty(size)]
        self._waiting = 0

    def add(self, fits: Fits) -> None:
        fits = fits[fits.scores <= self.limit]
        self._batches.append(fits)
        self._waiting += len(fits)
        if self._waiting > self.top // 4 or len(self._batches) > 1000:
            self.fits()

    def fits(self) -> Fits:
        """Those kept so far, best first."""
        if len(self._batches) > 1:
            fits = Fits.joined(self._batches)
            order = np.argsort(fits.scores, kind="stable")
            if (np.diff(fits.scores[order]) == 0).any():
                order = np.lexsort((*fits.subsets.T[::-1], fits.scores))
            counted = np.ones(len(fits), bool) if self.cut_first else fits.verdicts[order] == PASSED
            places = np.flatnonzero(counted)[: self.top]
            if len(places) == self.top:
                self.limit = min(self.limit, float(fits.scores[order[places[-1]]]))
            kept = np.arange(len(fits)) < self.top
            kept[places] = True
            self._batches, self._waiting = [fits[order[kept]]], 0
        return self._batches[0]
