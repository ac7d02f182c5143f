"""The subsets one step from a given one, and a best-first walk over them."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from xcforge.search.matrix import Array, Factors, Subsets
from xcforge.search.problem import Problem
from xcforge.search.ranking import Fits, Ranking
from xcforge.search.space import Space

_COLUMN_HASHES = np.random.default_rng(0).integers(2**64, size=2**15, dtype=np.uint64)


def subset_hashes(subsets: Subsets) -> NDArray[np.uint64]:
    hashes: NDArray[np.uint64] = _COLUMN_HASHES[subsets].sum(axis=-1, dtype=np.uint64)
    return hashes


def neighbour_scores(factors: Factors, subset: NDArray[np.int16]) -> Array:
    """[i, j]: the score without subset[i] and with column j. The last row drops nothing; the last column adds nothing.

    One QR factorisation gives them all. They propose subsets; they never rank them.
    """
    train, total = factors.train, factors.total
    q, r = np.linalg.qr(train[subset].T)
    inverse = np.linalg.inv(r)
    projections = train @ q
    lifted = inverse.T @ total[subset]
    # Every column less its fit by the subset, on the training set and carried over to all points.
    rest, rest_total = train - projections @ q.T, total - projections @ lifted
    # Dropping column i gives back one direction, of which column j holds shares[i, j].
    directions = np.vstack([inverse / np.linalg.norm(inverse, axis=1, keepdims=True), np.zeros(len(subset))])
    shares, returned = directions @ projections.T, directions @ lifted
    cross, square = returned @ rest_total.T, (returned**2).sum(axis=1, keepdims=True)
    share_b, cross_b = shares[:, -1:], cross[:, -1:]

    jj = (rest_total**2).sum(axis=1) + shares * (2 * cross + shares * square)
    jb = rest_total @ rest_total[-1] + shares * cross_b + share_b * (cross + shares * square)
    with np.errstate(all="ignore"):
        step = (rest @ rest[-1] + shares * share_b) / ((rest**2).sum(axis=1) + shares**2)
        step[:, -1] = 0
        scores: Array = jj[:, -1:] - step * (2 * jb - step * jj)
    scores[:, subset] = np.inf
    return scores


class Walk:
    """Rankings by size, grown by fitting the promising neighbours of the subsets that it is told to expand."""

    def __init__(self, problem: Problem, space: Space, rankings: dict[int, Ranking], breadth: int) -> None:
        """At most `breadth` neighbours of each size are fitted per expansion."""
        self.problem, self.space, self.rankings, self.breadth = problem, space, rankings, breadth
        self.expanded: set[int] = set()
        self._addable = np.isin(np.arange(len(problem.factors.train)), space.optional)

    def add(self, fits: Fits) -> None:
        """Rank those that are not ranked yet."""
        ranking = self.rankings[fits.subsets.shape[1]]
        ranking.add(fits[_new_rows(fits.subsets, ranking)])

    def unexpanded(self, size: int, count: int) -> Subsets:
        """Mark and return the best not yet expanded: those that pass the filters, and some that may lead there."""
        fits = self.rankings[size].fits()
        picked: list[NDArray[np.int16]] = []
        for subsets, wanted in ((fits.passing().subsets, count - count // 4), (fits.subsets, count)):
            for subset, key in zip(subsets, subset_hashes(subsets).tolist(), strict=True):
                if len(picked) >= wanted:
                    break
                if key not in self.expanded:
                    self.expanded.add(key)
                    picked.append(subset)
        return np.array(picked, np.int16).reshape(len(picked), size)

    def expand(self, subsets: Iterable[NDArray[np.int16]], sizes: Iterable[int]) -> None:
        """Fit the neighbours that have one of these sizes."""
        proposals: dict[int, list[Subsets]] = {size: [] for size in sizes if size in self.rankings}
        for subset in subsets:
            scores = neighbour_scores(self.problem.factors, subset)
            for size, batches in proposals.items():
                batches.append(self._promising(subset, scores, size))
        for size, batches in proposals.items():
            if batches:
                ranking, candidates = self.rankings[size], np.concatenate(batches)
                ranking.add(self.problem.fit(candidates[_new_rows(candidates, ranking)], ranking.limit)[0])

    def _promising(self, subset: NDArray[np.int16], scores: Array, size: int) -> Subsets:
        change = size - len(subset)
        rows = np.flatnonzero(self._addable[subset]) if change <= 0 else np.array([len(subset)])
        columns = np.flatnonzero(self._addable) if change >= 0 else np.array([len(self._addable) - 1])
        table = scores[np.ix_(rows, columns)].ravel()
        places = np.flatnonzero(np.isfinite(table) & (table <= self.problem.with_margin(self.rankings[size].limit)))
        if not self.space.requires:
            places = places[np.argsort(table[places], kind="stable")[: self.breadth]]
        # The number of b sorts last, so it marks the places to cut off.
        neighbours = np.tile(np.append(subset, np.int16(len(self._addable) - 1)), (len(places), 1))
        neighbours[np.arange(len(places)), rows[places // len(columns)]] = columns[places % len(columns)]
        neighbours = np.sort(neighbours, axis=1)[:, :size]
        return neighbours[self.space.holds(neighbours)]


def _new_rows(subsets: Subsets, ranking: Ranking) -> NDArray[np.intp]:
    hashes, rows = np.unique(subset_hashes(subsets), return_index=True)
    return rows[~np.isin(hashes, subset_hashes(ranking.fits().subsets), assume_unique=True)]


def beam(problem: Problem, space: Space, largest: int, top: int, width: int) -> Walk:
    """Grow from the smallest subset of the space, expanding the `width` best of each size."""
    smallest = next(size for size in range(largest + 1) if space.count(size))
    rankings = {size: Ranking(size, top, problem.cut_first) for size in range(smallest, largest + 1)}
    walk = Walk(problem, space, rankings, breadth=len(space.optional))
    walk.add(problem.fit(space.listed(smallest, 0, 1))[0])
    for size in range(smallest, largest):
        walk.expand(walk.unexpanded(size, width), [size + 1])
    walk.expanded.clear()
    return walk


def by_usefulness(problem: Problem, space: Space, size: int) -> tuple[int, ...]:
    """The optional columns, last those that the best fits of a short walk use most."""
    walk = beam(problem, space, size, top=2000, width=8)
    walk.breadth = 200
    for _ in range(8):
        walk.expand(walk.unexpanded(size, 12), [size])
    fits = walk.rankings[size].fits()
    uses = np.bincount((fits.passing() or fits).subsets.ravel(), minlength=len(problem.factors.train))
    return tuple(sorted(space.optional, key=lambda column: uses[column]))
