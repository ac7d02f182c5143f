"""Matrix products of which one side is a handful of orbitals.

BLAS first copies both matrices into a layout of its own, which for these shapes takes as long as the arithmetic.
Each kernel keeps a tile of four orbitals by three vectors in the processor's registers. Arrays are contiguous,
and padded to whole tiles.
"""

import numpy as np

from xcforge.functional.integrals.kernel_tools import aligned_zeros, compiled, inner
from xcforge.functional.integrals.lanes import LANES, load, prefetch, spread, store, total
from xcforge.functional.integrals.shells import Array, Indices

ORBITAL_TILE = 4
ROW_TILE = 3
COLUMN_TILE = 3 * LANES
# Rows lie scattered in memory, so each is asked for this many rows before it is needed.
_AHEAD = 4


def padded_orbitals(orbitals: Array) -> Array:
    """With zero columns up to a whole number of tiles."""
    size, count = orbitals.shape
    padded = np.zeros((size, count + -count % ORBITAL_TILE))
    padded[:, :count] = orbitals
    return padded


@inner
def combine_rows(orbitals: Array, functions: Indices, rows: Array, result: Array) -> None:
    """result = orbitals[functions].T @ rows[: len(functions)]"""
    width = rows.shape[1]
    for column in range(0, width, COLUMN_TILE):
        for first in range(0, orbitals.shape[1], ORBITAL_TILE):
            a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = d0 = d1 = d2 = spread(0.0)
            for row in range(len(functions)):
                start = row * width + column
                x0, x1, x2 = load(rows, start), load(rows, start + LANES), load(rows, start + 2 * LANES)
                function = np.uint64(functions[row])  # unsigned, which spares the test for an index from the end
                a, b = orbitals[function, np.uint64(first)], orbitals[function, np.uint64(first + 1)]
                c, d = orbitals[function, np.uint64(first + 2)], orbitals[function, np.uint64(first + 3)]
                a0, a1, a2 = a0 + a * x0, a1 + a * x1, a2 + a * x2
                b0, b1, b2 = b0 + b * x0, b1 + b * x1, b2 + b * x2
                c0, c1, c2 = c0 + c * x0, c1 + c * x1, c2 + c * x2
                d0, d1, d2 = d0 + d * x0, d1 + d * x1, d2 + d * x2
            start = first * width + column
            for tile in ((a0, a1, a2), (b0, b1, b2), (c0, c1, c2), (d0, d1, d2)):
                store(result, start, tile[0])
                store(result, start + LANES, tile[1])
                store(result, start + 2 * LANES, tile[2])
                start += width


@inner
def add_overlaps(rows: Array, functions: Indices, orbitals: Array, result: Array) -> None:
    """result[functions] += rows[: len(functions)] @ orbitals.T"""
    width = rows.shape[1]
    for row in range(0, len(functions), ROW_TILE):
        for first in range(0, len(orbitals), ORBITAL_TILE):
            a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = d0 = d1 = d2 = spread(0.0)
            for column in range(0, width, LANES):
                start = row * width + column
                x0, x1, x2 = load(rows, start), load(rows, start + width), load(rows, start + 2 * width)
                start = first * width + column
                a, b = load(orbitals, start), load(orbitals, start + width)
                c, d = load(orbitals, start + 2 * width), load(orbitals, start + 3 * width)
                a0, a1, a2 = a0 + a * x0, a1 + a * x1, a2 + a * x2
                b0, b1, b2 = b0 + b * x0, b1 + b * x1, b2 + b * x2
                c0, c1, c2 = c0 + c * x0, c1 + c * x1, c2 + c * x2
                d0, d1, d2 = d0 + d * x0, d1 + d * x1, d2 + d * x2
            place = row
            for tile in ((a0, b0, c0, d0), (a1, b1, c1, d1), (a2, b2, c2, d2)):
                if place < len(functions):
                    for orbital in range(ORBITAL_TILE):
                        result[functions[place], first + orbital] += total(tile[orbital])
                place += 1


@compiled
def half_transform(integrals: Array, row_of: Indices, orbitals: Array, result: Array) -> None:
    """Fill in [basis function, orbital, fitting function]. `row_of[mu, nu]` is -1 where the two do not overlap."""
    size, count, width = result.shape
    padded_width = width + -width % COLUMN_TILE
    gathered = aligned_zeros(size, padded_width)
    combined = aligned_zeros(orbitals.shape[1], padded_width)
    partners = np.empty(size, dtype=np.int64)
    for mu in range(size):
        used = _gather(integrals, row_of[mu], gathered, partners)
        combine_rows(orbitals, partners[:used], gathered, combined)
        for orbital in range(count):
            for column in range(width):
                result[mu, orbital, column] = combined[orbital, column]


@inner
def _gather(integrals: Array, rows: Indices, gathered: Array, partners: Indices) -> int:
    """Copy those of `rows` that are not -1. `partners` gets their places in `rows`, and their number is returned."""
    width = integrals.shape[1]
    whole = width - width % LANES
    used = 0
    for nu in range(len(rows)):
        row = rows[nu]
        if row < 0:
            continue
        later = rows[min(nu + _AHEAD, len(rows) - 1)]
        for column in range(0, whole, LANES):
            prefetch(integrals, later * width + column)
            store(gathered, used * gathered.shape[1] + column, load(integrals, row * width + column))
        for column in range(whole, width):
            gathered[used, column] = integrals[row, column]
        partners[used] = nu
        used += 1
    return used
