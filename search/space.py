"""Spaces of subsets, addressed by number and never held in memory."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import accumulate
from math import comb

import numpy as np

from xcforge.search.matrix import SearchError, Subsets

_MAX_CHOICES = 200_000


@dataclass(frozen=True)
class Space:
    """The subsets that hold all `forced` columns and some `optional` ones. A size counts both kinds.

    A subset with a column must also hold each column that this one `requires`.
    """

    optional: tuple[int, ...]
    forced: tuple[int, ...] = ()
    requires: Mapping[int, tuple[int, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "forced", tuple(sorted(set(map(int, self.forced)))))
        object.__setattr__(self, "optional", tuple(sorted(set(map(int, self.optional)) - set(self.forced))))
        # A column outside the space cannot be required.
        inside = {*self.optional, *self.forced}
        kept = {c: tuple(p for p in self.requires[c] if p in inside) for c in sorted(inside & self.requires.keys())}
        object.__setattr__(self, "requires", {column: parents for column, parents in kept.items() if parents})

    def count(self, size: int) -> int:
        """The number of subsets of this size."""
        if self.requires:
            return self._tail_counts[0][size] if 0 <= size < len(self._tail_counts[0]) else 0
        return comb(len(self.optional), size - len(self.forced)) if size >= len(self.forced) else 0

    def holds(self, subsets: Subsets) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
        """Which of these subsets of the space's columns meet all requirements."""
        allowed = np.ones(len(subsets), bool)
        if self.requires:
            member = np.zeros((len(subsets), max(self.optional + self.forced) + 1), bool)
            np.put_along_axis(member, subsets, True, axis=1)
            for column, parents in self.requires.items():
                allowed &= ~member[:, column] | member[:, parents].all(axis=1)
        return allowed

    def with_forced(self, chosen: Subsets) -> Subsets:
        """Whole subsets, from their optional columns."""
        if not self.forced:
            return chosen
        forced = np.broadcast_to(np.array(self.forced, np.int16), (len(chosen), len(self.forced)))
        return np.hstack([chosen, forced])

    def listed(self, size: int, start: int, stop: int) -> Subsets:
        """Subsets number `start` to `stop` of this size."""
        numbers = np.arange(start, stop)
        if self.requires:
            return self._from_groups(0, size, numbers)
        chosen = np.empty((len(numbers), size - len(self.forced)), np.int16)
        for place in reversed(range(chosen.shape[1])):
            below = np.array([min(comb(n, place + 1), 2**62) for n in range(len(self.optional))])
            chosen[:, place] = np.searchsorted(below, numbers, side="right") - 1
            numbers = numbers - below[chosen[:, place]]
        return self.with_forced(np.array(self.optional, np.int16)[chosen])

    def _from_groups(self, group: int, size: int, numbers: np.ndarray[tuple[int], np.dtype[np.int64]]) -> Subsets:
        subsets = np.empty((len(numbers), size), np.int16)
        first = 0
        for taken, choices in enumerate(self._groups[group][: size + 1] if size else ()):
            counts = self._tail_counts[group + 1]
            rest = counts[size - taken] if size - taken < len(counts) else 0
            rows = (first <= numbers) & (numbers < first + len(choices) * rest)
            if rows.any():
                choice, remainder = np.divmod(numbers[rows] - first, rest)
                subsets[rows] = np.hstack([choices[choice], self._from_groups(group + 1, size - taken, remainder)])
            first += len(choices) * rest
        return subsets

    @cached_property
    def _groups(self) -> list[list[Subsets]]:
        """For each group of columns that requirements connect: its allowed choices, by their size."""
        groups = [{column} for column in (*self.forced, *self.optional)]
        for column, parents in self.requires.items():
            linked = [group for group in groups if group & {column, *parents}]
            groups = [group for group in groups if group not in linked] + [set().union(*linked)]
        return [self._choices(group) for group in groups]

    def _choices(self, group: set[int]) -> list[Subsets]:
        by_size: list[Subsets] = []
        layer: set[frozenset[int]] = {frozenset()}
        while layer:
            whole = sorted(sorted(choice) for choice in layer if choice >= group.intersection(self.forced))
            by_size.append(np.array(whole, np.int16).reshape(len(whole), len(by_size)))
            layer = {s | {c} for s in layer for c in group - s if s.issuperset(self.requires.get(c, ()))}
            if len(layer) > _MAX_CHOICES:
                raise SearchError(f"the requirements leave a group of terms with more than {_MAX_CHOICES:,} choices")
        return by_size

    @cached_property
    def _tail_counts(self) -> list[list[int]]:
        """[g][s]: the ways to take s columns from group g and those after it."""
        counts = [np.ones(1, object)]
        for group in reversed(self._groups):
            counts.append(np.convolve(counts[-1], np.array([len(choices) for choices in group], object)))
        return [table.tolist() for table in reversed(counts)]


def prefix_cost(candidates: int) -> int:
    """The scan's time for a prefix with this many columns below it, in units of one pair."""
    return comb(candidates, 2) + 4 * candidates + 30


@cache
def _running_costs(columns: int, depth: int) -> list[list[int]]:
    """[d][m]: the cost of all prefixes of d indices below m."""
    costs = [[prefix_cost(m) if m >= 2 else 0 for m in range(columns + 1)]]
    for _ in range(depth):
        costs.append([0, *accumulate(costs[-1][:-1])])
    return costs


def scan_cost(columns: int, depth: int) -> int:
    """The cost of all prefixes of `depth` indices."""
    return _running_costs(columns, depth)[depth][columns]


def prefix_at(columns: int, depth: int, cost: int) -> list[int]:
    """The prefix that the scan is at when it has spent `cost`. At the full cost, it is the one after the last."""
    prefix = []
    for costs in _running_costs(columns, depth)[:0:-1]:
        prefix.append(bisect_right(costs, cost) - 1)
        cost -= costs[prefix[-1]]
    return prefix


def before(prefix: Sequence[int]) -> tuple[int, int]:
    """How many prefixes, and how many subsets, come before this prefix."""
    places = list(zip(prefix, range(len(prefix), 0, -1), strict=True))
    return sum(comb(index - 2, left) for index, left in places), sum(comb(index, left + 2) for index, left in places)
