"""The second sieve, a Gram-matrix fit with a bound on its error, and the final fit by QR."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from xcforge.search.matrix import Array, Subsets
from xcforge.search.simd import LANES, load, magnitude, not_above, root, splat, store

# A subset is rank-deficient when the inverse of its triangular factor, for training columns of unit length,
# has a Frobenius norm above this. Its coefficients would have fewer than about six good digits.
MAX_INVERSE_NORM = 1e10


@njit(cache=True, nogil=True, error_model="numpy")
def may_reach(train: Array, total: Array, subsets: Subsets, limit: float, rounding: float) -> NDArray[np.bool_]:
    """False only for subsets whose score is proved to be above `limit`; see the search's documentation.

    `train` and `total` are Gram matrices with b last, and `rounding` bounds the relative error of their entries.
    """
    count, k = subsets.shape
    last = len(train) - 1
    result = np.empty(count, np.bool_)
    # Entry (i, j) of eight subsets lies at (i * size + j) * LANES. Row k belongs to b.
    size = k + 1
    g, h = np.empty(size * size * LANES), np.empty(size * size * LANES)
    unit, scaled = np.empty_like(g), np.empty_like(g)
    x, inverse_pivots, row_bounds = np.empty(size * LANES), np.empty(size * LANES), np.empty(size * LANES)
    columns = np.full((LANES, size), last, np.uint64)
    h[k * (size + 1) * LANES :] = total[last, last]
    zero, one = splat(0.0), splat(1.0)
    for start in range(0, count, LANES):
        for lane in range(LANES):
            # Neighbours in the scan share their last columns, whose entries are then in place already.
            row, changed = min(start + lane, count - 1), 0
            for i in range(k):
                column = np.uint64(subsets[row, i])
                changed = i + 1 if columns[lane, i] != column else changed
                columns[lane, i] = column
            for j in range(changed):
                column = columns[lane, j]
                for i in range(j, size):
                    at, other = np.uint64((i * size + j) * LANES + lane), columns[lane, np.uint64(i)]
                    g[at], h[at] = train[column, other], total[column, other]

        # G = L D L'; `scaled` is L D and `unit` is L. `trace` bounds that of the inverse of G from above.
        trace, doubtful = zero, 0
        for i in range(size):
            row_bound = one
            for j in range(min(i + 1, k)):
                value = load(g, (i * size + j) * LANES)
                for p in range(j):
                    value = value - load(scaled, (i * size + p) * LANES) * load(unit, (j * size + p) * LANES)
                if j < i:
                    store(scaled, (i * size + j) * LANES, value)
                    value = value * load(inverse_pivots, j * LANES)
                    store(unit, (i * size + j) * LANES, value)
                    row_bound = row_bound + magnitude(value) * load(row_bounds, j * LANES)
                else:
                    doubtful |= not_above(value, zero)
                    store(inverse_pivots, i * LANES, one / value)
                    store(row_bounds, i * LANES, row_bound)
                    trace = trace + row_bound * row_bound * load(inverse_pivots, i * LANES)

        store(x, k * LANES, splat(-1.0))
        for i in range(k - 1, -1, -1):
            value = zero
            for j in range(i + 1, size):
                value = value - load(unit, (j * size + i) * LANES) * load(x, j * LANES)
            store(x, i * LANES, value)

        score = total_trace = x_sum = x_squares = zero
        for i in range(size):
            x_i, h_ii, cross = load(x, i * LANES), load(h, (i * size + i) * LANES), zero
            for j in range(i):
                cross = cross + load(h, (i * size + j) * LANES) * load(x, j * LANES)
            score = score + x_i * (cross + cross + h_ii * x_i)
            total_trace, x_sum, x_squares = total_trace + h_ii, x_sum + magnitude(x_i), x_squares + x_i * x_i

        doubtful |= not_above(splat(0.5), trace * splat(k * rounding))
        reach = splat(np.sqrt(limit)) + root(total_trace) * trace * x_sum * splat(2 * np.sqrt(k) * rounding)
        doubtful |= not_above(score - splat(rounding) * total_trace * x_squares, reach * reach)
        for lane in range(min(LANES, count - start)):
            result[start + lane] = doubtful >> lane & 1
    return result


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def qr_fits(train: Array, total: Array, subsets: Subsets) -> tuple[Array, Array]:
    """Coefficients and scores in the scaled units of Factors. The score of a rank-deficient subset is NaN.

    Modified Gram-Schmidt on [A b] solves least squares as stably as Householder's method does.
    """
    count, k = subsets.shape
    rows = train.shape[1]
    coefficients, scores = np.zeros((count, k)), np.full(count, np.nan)
    q, r, inverse = np.empty((k + 1, rows)), np.empty((k + 1, k + 1)), np.empty(k)
    residual = np.empty(total.shape[1])
    for fit in range(count):
        # The factor is triangular: column j has nothing beyond entry j.
        inverse_squares = 0.0
        for i in range(k + 1):
            column = subsets[fit, i] if i < k else len(train) - 1
            q_i, length = q[i], min(column + 1, rows)
            for p in range(length):
                q_i[p] = train[column, p]
            for j in range(i):
                q_j, overlap, shared = q[j], 0.0, min(subsets[fit, j] + 1, rows)
                for p in range(shared):
                    overlap += q_i[p] * q_j[p]
                for p in range(shared):
                    q_i[p] -= overlap * q_j[p]
                r[j, i] = overlap
            if i == k:
                break
            square = 0.0
            for p in range(length):
                square += q_i[p] * q_i[p]
            r[i, i] = inverse[i] = 1 / np.sqrt(square)  # the diagonal is kept inverted
            for p in range(length):
                q_i[p] *= inverse[i]
            inverse_squares += inverse[i] ** 2
            for j in range(i - 1, -1, -1):
                value = 0.0
                for p in range(j + 1, i + 1):
                    value -= r[j, p] * inverse[p]
                inverse[j] = value * r[j, j]
                inverse_squares += inverse[j] ** 2
            if not inverse_squares < MAX_INVERSE_NORM**2:
                break
        if not inverse_squares < MAX_INVERSE_NORM**2:
            continue
        for p in range(len(residual)):
            residual[p] = total[len(total) - 1, p]
        for i in range(k - 1, -1, -1):
            value = r[i, k]
            for j in range(i + 1, k):
                value -= r[i, j] * coefficients[fit, j]
            value *= r[i, i]
            coefficients[fit, i] = value
            column_values = total[subsets[fit, i]]
            for p in range(len(residual)):
                residual[p] -= value * column_values[p]
        score = 0.0
        for p in range(len(residual)):
            score += residual[p] * residual[p]
        scores[fit] = score
    return coefficients, scores
