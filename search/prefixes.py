"""Where the scan is after a given amount of work, so that a block is found from its number alone.

The scan writes a subset as descending indices. All but the last two are its *prefix*, and it goes through the
prefixes in colexicographic order. Costs are in units of one scanned pair.
"""

from bisect import bisect_right
from collections.abc import Sequence
from functools import cache
from itertools import accumulate
from math import comb


def scan_cost(columns: int, depth: int) -> int:
    """The cost of all prefixes of `depth` indices below `columns`."""
    return _running_costs(columns, depth)[depth][columns]


def prefix_at(columns: int, depth: int, cost: int) -> list[int]:
    """The prefix that the scan is at when it has spent `cost`. At the full cost, it is the one after the last."""
    prefix = []
    for indices_left in range(depth, 0, -1):
        costs = _running_costs(columns, depth)[indices_left]
        index = bisect_right(costs, cost) - 1
        prefix.append(index)
        cost -= costs[index]
    return prefix


def prefixes_before(prefix: Sequence[int]) -> int:
    """How many prefixes come before this one. None has the indices 0 and 1, which a pair needs."""
    return sum(comb(index - 2, len(prefix) - place) for place, index in enumerate(prefix))


def subsets_before(prefix: Sequence[int]) -> int:
    """How many subsets come before those with this prefix."""
    size = len(prefix) + 2
    return sum(comb(index, size - place) for place, index in enumerate(prefix))


@cache
def _running_costs(columns: int, depth: int) -> list[list[int]]:
    """[d][m]: the cost of all prefixes of d indices below m."""
    costs = [[_prefix_cost(candidates) for candidates in range(columns + 1)]]
    for _ in range(depth):
        costs.append([0, *accumulate(costs[-1][:-1])])
    return costs


def _prefix_cost(candidates: int) -> int:
    """Of one prefix with this many columns below it: its pairs, and the measured cost of its elimination."""
    if candidates < 2:
        return 0
    return comb(candidates, 2) + 4 * candidates + 30
