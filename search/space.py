"""Spaces of subsets, addressed by number and never held in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import comb

import numpy as np
from numpy.typing import NDArray

from xcforge.search.matrix import Flags, SearchError, Subsets

_MAX_CHOICES = 200_000


@dataclass(frozen=True)
class Space:
    """The subsets of a matrix's columns that a search may use.

    Parameters
    ----------
    optional : tuple of int
        Columns that a subset may hold.
    forced : tuple of int
        Columns that every subset holds. They count towards its size.
    requires : mapping
        For a column, the columns that must come with it. Those outside the space are ignored.

    Examples
    --------
    >>> space = Space(optional=(1, 2, 3), forced=(0,), requires={3: (2,)})
    >>> space.count(3)
    2
    >>> space.listed(3, 0, 2).tolist()
    [[0, 2, 3], [0, 1, 2]]
    """

    optional: tuple[int, ...]
    forced: tuple[int, ...] = ()
    requires: Mapping[int, tuple[int, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        forced = {int(column) for column in self.forced}
        optional = {int(column) for column in self.optional} - forced
        inside = forced | optional
        requires = {}
        for column in sorted(inside & self.requires.keys()):
            if parents := tuple(parent for parent in self.requires[column] if parent in inside):
                requires[column] = parents
        object.__setattr__(self, "forced", tuple(sorted(forced)))
        object.__setattr__(self, "optional", tuple(sorted(optional)))
        object.__setattr__(self, "requires", requires)

    def count(self, size: int) -> int:
        """The number of subsets of `size` columns."""
        if size < len(self.forced):
            return 0
        if self.requires:
            return self._ways(0, size)
        return comb(len(self.optional), size - len(self.forced))

    def holds(self, subsets: Subsets) -> Flags:
        """For each row of `subsets`, which are of this space's columns, whether it meets all requirements."""
        allowed = np.ones(len(subsets), bool)
        if self.requires:
            member = np.zeros((len(subsets), max(self.optional + self.forced) + 1), bool)
            np.put_along_axis(member, subsets, True, axis=1)
            for column, parents in self.requires.items():
                allowed &= ~member[:, column] | member[:, parents].all(axis=1)
        return allowed

    def with_forced(self, chosen: Subsets) -> Subsets:
        """Whole subsets, from the optional columns in each row of `chosen`."""
        if not self.forced:
            return chosen
        forced = np.broadcast_to(np.array(self.forced, np.int16), (len(chosen), len(self.forced)))
        return np.hstack([chosen, forced])

    def listed(self, size: int, start: int, stop: int) -> Subsets:
        """The subsets of `size` columns with the numbers from `start` to before `stop`, one per row."""
        numbers = np.arange(start, stop)
        if self.requires:
            return self._from_groups(0, size, numbers)
        # The combinatorial number system: indices c_1 < c_2 < ... have the number comb(c_1, 1) + comb(c_2, 2) + ...
        indices = np.empty((len(numbers), size - len(self.forced)), np.int16)
        for place in reversed(range(indices.shape[1])):
            binomials = np.array([min(comb(index, place + 1), 2**62) for index in range(len(self.optional))])
            indices[:, place] = np.searchsorted(binomials, numbers, side="right") - 1
            numbers = numbers - binomials[indices[:, place]]
        return self.with_forced(np.array(self.optional, np.int16)[indices])

    def _from_groups(self, group: int, size: int, numbers: NDArray[np.int64]) -> Subsets:
        """The numbered ways to take `size` columns from this group and those after it.

        They are ordered by how many this group gives, then by its choice, and then by that of the later groups.
        """
        subsets = np.empty((len(numbers), size), np.int16)
        if size == 0:
            return subsets
        first = 0
        for taken, choices in enumerate(self._groups[group][: size + 1]):
            later_ways = self._ways(group + 1, size - taken)
            last = first + len(choices) * later_ways
            rows = (first <= numbers) & (numbers < last)
            if rows.any():
                choice, later_numbers = np.divmod(numbers[rows] - first, later_ways)
                later_columns = self._from_groups(group + 1, size - taken, later_numbers)
                subsets[rows] = np.hstack([choices[choice], later_columns])
            first = last
        return subsets

    def _ways(self, group: int, size: int) -> int:
        """To take `size` columns from this group and those after it."""
        by_size = self._ways_by_group[group]
        return by_size[size] if size < len(by_size) else 0

    @cached_property
    def _ways_by_group(self) -> list[list[int]]:
        tables = [np.ones(1, object)]  # Python's integers, since the counts can pass 64 bits
        for group in reversed(self._groups):
            own_ways = np.array([len(choices) for choices in group], object)
            tables.append(np.convolve(tables[-1], own_ways))
        return [table.tolist() for table in reversed(tables)]

    @cached_property
    def _groups(self) -> list[list[Subsets]]:
        """For each group of columns that requirements connect: its allowed choices, by their size."""
        groups = [{column} for column in (*self.forced, *self.optional)]
        for column, parents in self.requires.items():
            linked = [group for group in groups if group & {column, *parents}]
            groups = [group for group in groups if group not in linked]
            groups.append(set().union(*linked))
        return [self._choices(group) for group in groups]

    def _choices(self, group: set[int]) -> list[Subsets]:
        """By size, the choices within a group. Each grows from a smaller one, by a column whose parents are there."""
        forced = group.intersection(self.forced)
        by_size: list[Subsets] = []
        layer: set[frozenset[int]] = {frozenset()}
        while layer:
            whole = sorted(sorted(choice) for choice in layer if choice >= forced)
            by_size.append(np.array(whole, np.int16).reshape(len(whole), len(by_size)))
            layer = {
                choice | {column}
                for choice in layer
                for column in group - choice
                if choice.issuperset(self.requires.get(column, ()))
            }
            if len(layer) > _MAX_CHOICES:
                raise SearchError(f"the requirements leave a group of terms with more than {_MAX_CHOICES:,} choices")
        return by_size
