"""The first sieve: list the principal submatrices that are not positive definite.

A subset is a prefix of descending indices and then a pair below them. The prefix is eliminated once, depth first;
each pair then costs three multiplications and a comparison.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from xcforge.search.matrix import Array, Subsets
from xcforge.search.simd import LANES, load, not_above, repeat, splat, store


@njit(cache=True, nogil=True, error_model="numpy")
def scan(
    matrix: Array, columns: NDArray[np.int16], prefix: NDArray[np.int64], prefixes: int, found: Subsets
) -> tuple[int, int]:
    """Go through `prefixes` prefixes in colexicographic order, from `prefix`, which is advanced in place.

    Subsets go into `found` as `columns` name them. The scan stops early when there may be no room for another
    prefix. Returns the prefixes done and the rows filled.
    """
    n, depth = len(matrix), len(prefix)
    width = -(-n // LANES) * LANES
    # Level d is the matrix after d eliminations: lower triangle, then its diagonal as row n.
    level_size = (n + 1) * width
    levels = np.zeros((depth + 1) * level_size)
    for i in range(n):
        levels[i * width : i * width + n] = matrix[i]
        levels[n * width + i] = matrix[i, i]
    multipliers = np.zeros(width)
    done = count = changed = 0
    while done < prefixes:
        for d in range(changed, depth):
            pivot, source, target = prefix[d], d * level_size, (d + 1) * level_size
            row, diagonal = source + pivot * width, levels[source + n * width + pivot]
            # A pivot that is not positive turns all that follows into NaN, which no comparison accepts.
            inverse = splat(1 / diagonal if diagonal > 0 else np.nan)
            for j in range(0, pivot, LANES):
                entries = load(levels, row + j)
                store(multipliers, j, entries * inverse)
                store(
                    levels, target + n * width + j, load(levels, source + n * width + j) - entries * inverse * entries
                )
            if d < depth - 1:
                for j in range(0, pivot, LANES):
                    entries = load(levels, row + j)
                    for i in range(j + 1, pivot):
                        at = i * width + j
                        store(levels, target + at, load(levels, source + at) - repeat(multipliers, i) * entries)

        # The last elimination is done on the fly, since its result is needed only once.
        pivot, source, diagonals = prefix[depth - 1], (depth - 1) * level_size, depth * level_size + n * width
        if count + pivot * (pivot - 1) // 2 > len(found):
            break
        for j in range(0, pivot - 1, LANES):
            entries, diagonal_j = load(levels, source + pivot * width + j), load(levels, diagonals + j)
            not_positive = not_above(diagonal_j, splat(0.0))
            below_i = 0
            for i in range(j + 1, pivot):
                below_i = 2 * below_i + 1 & (1 << LANES) - 1
                coupling = load(levels, source + i * width + j) - repeat(multipliers, i) * entries
                failed = not_above(repeat(levels, diagonals + i) * diagonal_j, coupling * coupling)
                failed = (failed | not_positive) & below_i
                if failed:
                    for lane in range(LANES):
                        if failed >> lane & 1:
                            found[count, 0], found[count, 1] = columns[j + lane], columns[i]
                            for d in range(depth):
                                found[count, depth + 1 - d] = columns[prefix[d]]
                            count += 1

        done += 1
        changed = depth - 1
        while changed > 0 and prefix[changed] + 1 == prefix[changed - 1]:
            prefix[changed] = depth + 1 - changed
            changed -= 1
        prefix[changed] += 1
    return done, count
