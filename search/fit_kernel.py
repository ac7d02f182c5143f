"""The second sieve, a Gram-matrix fit with a bound on its error, and the final fit by QR.

The sieve works on LANES subsets at once. Its arrays hold a vector, one lane for each subset, in place of each number.
Its matrices are lower triangles of side `size + 1`, whose last row belongs to b.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from xcforge.search.matrix import Array, Flags, Subset, Subsets
from xcforge.search.simd import LANES, load, magnitude, not_above, root, splat, store

Vector = Any  # simd's type, which only Numba knows

# A subset is rank-deficient when the inverse of its triangular factor, for training columns of unit length,
# has a Frobenius norm above this. Its coefficients would have fewer than about six good digits.
MAX_INVERSE_NORM = 1e10

# The parts of a kernel are compiled into it, so they cost no call.
_part = njit(inline="always")


@njit(cache=True, nogil=True, error_model="numpy")
def may_reach(train: Array, total: Array, subsets: Subsets, threshold: float, rounding: float) -> Flags:
    """False only for subsets whose score is proved to be above `threshold`; see docs/search.md.

    `train` and `total` are Gram matrices with b last, and `rounding` bounds the relative error of their entries.
    """
    count, size = subsets.shape
    side = size + 1
    b_column = len(train) - 1
    result = np.empty(count, np.bool_)
    own_train = np.empty(side * side * LANES)
    own_total = np.empty(side * side * LANES)
    unit_lower = np.empty(side * side * LANES)
    scaled_lower = np.empty(side * side * LANES)
    inverse_pivots = np.empty(side * LANES)
    row_bounds = np.empty(side * LANES)
    x = np.empty(side * LANES)
    columns = np.full((LANES, side), b_column, np.uint64)
    store(own_total, _at(size, size, side), splat(total[b_column, b_column]))
    for start in range(0, count, LANES):
        _gather(train, total, subsets, start, columns, own_train, own_total)
        inverse_trace, doubtful = _factorise(own_train, size, unit_lower, scaled_lower, inverse_pivots, row_bounds)
        _back_substitute(unit_lower, size, x)
        score, total_trace, x_sum, x_squares = _score(own_total, size, x)

        # The bound on the error of x holds only while this is below a half.
        doubtful |= not_above(splat(0.5), inverse_trace * splat(size * rounding))
        x_error = inverse_trace * x_sum * splat(2 * np.sqrt(size) * rounding)
        reach = splat(np.sqrt(threshold)) + root(total_trace) * x_error
        lowest_score = score - splat(rounding) * total_trace * x_squares
        doubtful |= not_above(lowest_score, reach * reach)
        for lane in range(min(LANES, count - start)):
            result[start + lane] = (doubtful >> lane) & 1
    return result


@_part
def _at(i: int, j: int, side: int) -> int:
    """Where the vector of entry (i, j) begins."""
    return (i * side + j) * LANES


@_part
def _gather(
    train: Array,
    total: Array,
    subsets: Subsets,
    start: int,
    columns: NDArray[np.uint64],
    own_train: Array,
    own_total: Array,
) -> None:
    """Copy the Gram entries of the subsets from `start` on. `columns` remembers what each lane holds.

    Neighbours in the scan share their last columns, whose entries are then in place already. Indices are unsigned,
    which spares Numba the test for negative ones.
    """
    count, size = subsets.shape
    side = size + 1
    for lane in range(LANES):
        row = min(start + lane, count - 1)
        changed = 0
        for i in range(size):
            column = np.uint64(subsets[row, i])
            changed = i + 1 if columns[lane, i] != column else changed
            columns[lane, i] = column
        for j in range(changed):
            column = columns[lane, j]
            for i in range(j, side):
                at = np.uint64(_at(i, j, side) + lane)
                other = columns[lane, np.uint64(i)]
                own_train[at] = train[column, other]
                own_total[at] = total[column, other]


@_part
def _factorise(
    gram: Array, size: int, unit_lower: Array, scaled_lower: Array, inverse_pivots: Array, row_bounds: Array
) -> tuple[Vector, int]:
    """G = L D L', with L in `unit_lower` and L D in `scaled_lower`. `row_bounds` bound the rows of L's inverse.

    Returns an upper bound on the trace of G's inverse, and a bit for each lane with a pivot that is not positive.
    """
    side = size + 1
    inverse_trace = splat(0.0)
    not_positive = 0
    for i in range(side):
        row_bound = splat(1.0)
        for j in range(min(i + 1, size)):
            entry = load(gram, _at(i, j, side))
            for p in range(j):
                entry = entry - load(scaled_lower, _at(i, p, side)) * load(unit_lower, _at(j, p, side))
            if j < i:
                multiplier = entry * load(inverse_pivots, j * LANES)
                store(scaled_lower, _at(i, j, side), entry)
                store(unit_lower, _at(i, j, side), multiplier)
                row_bound = row_bound + magnitude(multiplier) * load(row_bounds, j * LANES)
            else:
                not_positive |= not_above(entry, splat(0.0))
                inverse_pivot = splat(1.0) / entry
                store(inverse_pivots, i * LANES, inverse_pivot)
                store(row_bounds, i * LANES, row_bound)
                inverse_trace = inverse_trace + row_bound * row_bound * inverse_pivot
    return inverse_trace, not_positive


@_part
def _back_substitute(unit_lower: Array, size: int, x: Array) -> None:
    """Fill `x` with the coefficients, and then -1 for b."""
    side = size + 1
    store(x, size * LANES, splat(-1.0))
    for i in range(size - 1, -1, -1):
        x_i = splat(0.0)
        for j in range(i + 1, side):
            x_i = x_i - load(unit_lower, _at(j, i, side)) * load(x, j * LANES)
        store(x, i * LANES, x_i)


@_part
def _score(gram: Array, size: int, x: Array) -> tuple[Vector, Vector, Vector, Vector]:
    """x' H x; and for the bound on its error, the trace of H and the sums of |x| and of x^2."""
    side = size + 1
    score = trace = x_sum = x_squares = splat(0.0)
    for i in range(side):
        x_i = load(x, i * LANES)
        diagonal = load(gram, _at(i, i, side))
        off_diagonal = splat(0.0)
        for j in range(i):
            off_diagonal = off_diagonal + load(gram, _at(i, j, side)) * load(x, j * LANES)
        score = score + x_i * (off_diagonal + off_diagonal + diagonal * x_i)
        trace = trace + diagonal
        x_sum = x_sum + magnitude(x_i)
        x_squares = x_squares + x_i * x_i
    return score, trace, x_sum, x_squares


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def qr_fits(train: Array, total: Array, subsets: Subsets) -> tuple[Array, Array]:
    """Coefficients and scores in the units of `QrFactors`. The score of a rank-deficient subset is NaN.

    The columns of each subset must ascend. Modified Gram-Schmidt on [A b] solves least squares as stably as
    Householder's method does.
    """
    count, size = subsets.shape
    b_column = len(train) - 1
    coefficients = np.zeros((count, size))
    scores = np.full(count, np.nan)
    q = np.empty((size + 1, train.shape[1]))
    r = np.empty((size + 1, size + 1))  # its diagonal is kept inverted
    inverse_column = np.empty(size)
    residual = np.empty(total.shape[1])
    for fit in range(count):
        subset = subsets[fit]
        inverse_norm_squared = 0.0
        for i in range(size):
            length = _orthogonalise(train, subset[i], subset, i, q, r)
            _normalise(length, i, q, r)
            inverse_norm_squared += _inverse_column_squared(r, i, inverse_column)
            if not inverse_norm_squared < MAX_INVERSE_NORM**2:
                break
        if not inverse_norm_squared < MAX_INVERSE_NORM**2:
            continue
        _orthogonalise(train, b_column, subset, size, q, r)

        for p in range(len(residual)):
            residual[p] = total[b_column, p]
        for i in range(size - 1, -1, -1):
            coefficient = r[i, size]
            for j in range(i + 1, size):
                coefficient -= r[i, j] * coefficients[fit, j]
            coefficient *= r[i, i]
            coefficients[fit, i] = coefficient
            column = total[subset[i]]
            for p in range(len(residual)):
                residual[p] -= coefficient * column[p]
        scores[fit] = _dot(residual, residual, len(residual))
    return coefficients, scores


@_part
def _dot(left: Array, right: Array, length: int) -> float:
    product = 0.0
    for p in range(length):
        product += left[p] * right[p]
    return product


@_part
def _orthogonalise(train: Array, column: int, subset: Subset, i: int, q: Array, r: Array) -> int:
    """Put into q[i] what the rows before it leave of a column, and their overlaps into column i of r.

    A column of the triangular factor has nothing beyond its own number. Returns the length that is in use.
    """
    q_i = q[i]
    length: int = min(column + 1, len(q_i))
    for p in range(length):
        q_i[p] = train[column, p]
    for j in range(i):
        q_j = q[j]
        shared_length = min(subset[j] + 1, len(q_j))
        overlap = _dot(q_i, q_j, shared_length)
        for p in range(shared_length):
            q_i[p] -= overlap * q_j[p]
        r[j, i] = overlap
    return length


@_part
def _normalise(length: int, i: int, q: Array, r: Array) -> None:
    q_i = q[i]
    inverse_norm = 1 / np.sqrt(_dot(q_i, q_i, length))
    for p in range(length):
        q_i[p] *= inverse_norm
    r[i, i] = inverse_norm


@_part
def _inverse_column_squared(r: Array, i: int, column: Array) -> float:
    """The squared length of column i of the inverse of r, which is worked out in `column`."""
    column[i] = r[i, i]
    squared: float = column[i] ** 2
    for j in range(i - 1, -1, -1):
        entry = 0.0
        for p in range(j + 1, i + 1):
            entry -= r[j, p] * column[p]
        column[j] = entry * r[j, j]
        squared += column[j] ** 2
    return squared
