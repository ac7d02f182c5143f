"""The first sieve: list the principal submatrices that are not positive definite.

A subset is a prefix of descending indices and then a pair below them. The prefix is eliminated once, depth first;
each pair then costs three multiplications and a comparison.

`levels` holds the matrix after 0, 1, 2... eliminations, flat. A level has the n rows of the lower triangle, each
`width` long, and then the diagonal as one more row.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from xcforge.search.matrix import Array, Subset, Subsets
from xcforge.search.simd import LANES, load, not_above, repeat, splat, store

_ALL_LANES = (1 << LANES) - 1

# The parts of a kernel are compiled into it, so they cost no call.
_part = njit(inline="always")


@njit(cache=True, nogil=True, error_model="numpy")
def scan(matrix: Array, columns: Subset, prefix: NDArray[np.int64], prefixes: int, found: Subsets) -> tuple[int, int]:
    """Go through `prefixes` prefixes in colexicographic order, from `prefix`, which is advanced in place.

    Subsets go into `found` as `columns` name them. The scan stops early when there may be no room for another
    prefix. Returns the prefixes done and the rows filled.
    """
    n = len(matrix)
    depth = len(prefix)
    width = (n + LANES - 1) // LANES * LANES
    diagonal = n * width
    level_size = diagonal + width
    levels = np.zeros((depth + 1) * level_size)
    for i in range(n):
        for j in range(n):
            levels[i * width + j] = matrix[i, j]
        levels[diagonal + i] = matrix[i, i]
    multipliers = np.zeros(width)

    done = 0
    count = 0
    first_changed = 0
    while done < prefixes:
        for level in range(first_changed, depth):
            pivot = prefix[level]
            source = level * level_size
            target = source + level_size
            pivot_row = source + pivot * width
            # A pivot that is not positive turns all that follows into NaN, which no comparison accepts.
            pivot_value = levels[source + diagonal + pivot]
            inverse = splat(1 / pivot_value if pivot_value > 0 else np.nan)
            for j in range(0, pivot, LANES):
                entries = load(levels, pivot_row + j)
                store(multipliers, j, entries * inverse)
                old_diagonal = load(levels, source + diagonal + j)
                store(levels, target + diagonal + j, old_diagonal - entries * inverse * entries)
            # The last level's off-diagonal is needed only once, so it is formed below and never stored.
            if level < depth - 1:
                for j in range(0, pivot, LANES):
                    entries = load(levels, pivot_row + j)
                    for i in range(j + 1, pivot):
                        at = i * width + j
                        store(levels, target + at, load(levels, source + at) - repeat(multipliers, i) * entries)

        pivot = prefix[depth - 1]
        pairs = pivot * (pivot - 1) // 2
        if count + pairs > len(found):
            break
        # The pair (i, j) is positive definite if d_j > 0 and d_i d_j > coupling^2. The lanes hold consecutive j.
        source = (depth - 1) * level_size
        last_diagonal = depth * level_size + diagonal
        for j in range(0, pivot - 1, LANES):
            entries = load(levels, source + pivot * width + j)
            d_j = load(levels, last_diagonal + j)
            not_positive = not_above(d_j, splat(0.0))
            lanes_below_i = 0
            for i in range(j + 1, pivot):
                lanes_below_i = (2 * lanes_below_i + 1) & _ALL_LANES
                d_i = repeat(levels, last_diagonal + i)
                coupling = load(levels, source + i * width + j) - repeat(multipliers, i) * entries
                failed = (not_above(d_i * d_j, coupling * coupling) | not_positive) & lanes_below_i
                if failed:
                    for lane in range(LANES):
                        if (failed >> lane) & 1:
                            found[count, 0] = columns[j + lane]
                            found[count, 1] = columns[i]
                            for level in range(depth):
                                found[count, depth + 1 - level] = columns[prefix[level]]
                            count += 1
        done += 1
        first_changed = _advance(prefix)
    return done, count


@_part
def _advance(prefix: NDArray[np.int64]) -> int:
    """Step to the next prefix, as an odometer does. Returns the first place that has changed."""
    place = len(prefix) - 1
    while place > 0 and prefix[place] + 1 == prefix[place - 1]:
        # The lowest index that leaves room for the later places and a pair.
        prefix[place] = len(prefix) + 1 - place
        place -= 1
    prefix[place] += 1
    return place
