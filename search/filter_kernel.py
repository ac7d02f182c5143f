"""The loops of the filters."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from xcforge.search.matrix import Array, Subsets

_TOLERANCE = 1e-9
_MAX_DEPTH = 120


@njit(cache=True, nogil=True)
def _predict(offset: Array, slopes: Array, subset: NDArray[np.int16], coefficients: Array, result: Array) -> None:
    for p in range(len(result)):
        result[p] = offset[p]
    for i in range(len(subset)):
        slope, coefficient = slopes[subset[i]], coefficients[i]
        for p in range(len(result)):
            result[p] += coefficient * slope[p]


@njit(cache=True, nogil=True)
def within(offset: Array, slopes: Array, subsets: Subsets, coefficients: Array, limit: float) -> NDArray[np.bool_]:
    passed = np.ones(len(subsets), np.bool_)
    values = np.empty_like(offset)
    for fit in range(len(subsets)):
        _predict(offset, slopes, subsets[fit], coefficients[fit], values)
        for value in values:
            if not abs(value) <= limit:
                passed[fit] = False
                break
    return passed


@njit(cache=True, nogil=True)
def bounded(
    offset: Array, slopes: Array, subsets: Subsets, coefficients: Array, low: float, high: float
) -> NDArray[np.bool_]:
    """A polynomial lies between the extremes of its Bernstein coefficients, and equals them at the corners.
    Halve the domain until one of these facts decides."""
    rows, columns = offset.shape
    passed = np.ones(len(subsets), np.bool_)
    stack = np.empty((_MAX_DEPTH, rows * columns))
    flat_offset, flat_slopes = offset.reshape(-1), slopes.reshape(len(slopes), -1)
    for fit in range(len(subsets)):
        _predict(flat_offset, flat_slopes, subsets[fit], coefficients[fit], stack[0])
        top = 0
        while top >= 0:
            net = stack[top]
            corners = net[0], net[columns - 1], net[len(net) - columns], net[len(net) - 1]
            if not (low - _TOLERANCE / 2 <= min(corners) and max(corners) <= high + _TOLERANCE / 2):
                passed[fit] = False
                break
            if top == _MAX_DEPTH - 1 or (low - _TOLERANCE <= net.min() and net.max() <= high + _TOLERANCE):
                top -= 1
            elif _bend(net, rows, columns, columns, 1) > _bend(net, columns, 1, rows, columns):
                _halve(net, stack[top + 1], rows, columns, columns, 1)
                top += 1
            else:
                _halve(net, stack[top + 1], columns, 1, rows, columns)
                top += 1
    return passed


@njit(cache=True, nogil=True)
def _bend(net: Array, length: int, step: int, lines: int, line_step: int) -> float:
    """The largest second difference along one axis."""
    largest = 0.0
    for line in range(lines):
        for i in range(1, length - 1):
            at = line * line_step + i * step
            largest = max(largest, abs(net[at - step] - 2 * net[at] + net[at + step]))
    return largest * length


@njit(cache=True, nogil=True)
def _halve(net: Array, other: Array, length: int, step: int, lines: int, line_step: int) -> None:
    """De Casteljau's split along one axis: `other` gets the lower half, and `net` keeps the upper."""
    for line in range(lines):
        start = line * line_step
        for level in range(length):
            other[start + level * step] = net[start]
            for i in range(length - 1 - level):
                net[start + i * step] = (net[start + i * step] + net[start + (i + 1) * step]) / 2


@njit(cache=True, nogil=True, error_model="numpy")
def minima(
    distances: Array, starts: NDArray[np.int64], offset: Array, slopes: Array, subsets: Subsets, coefficients: Array
) -> Array:
    """[fit, curve]: the distance of the spline's minimum next to the lowest point; infinite if it runs off an end."""
    points = len(distances)
    result = np.full((len(subsets), len(starts) - 1), np.inf)
    values = np.empty(2 * points)
    flat_offset, flat_slopes = offset.reshape(-1), slopes.reshape(len(slopes), -1)
    for fit in range(len(subsets)):
        _predict(flat_offset, flat_slopes, subsets[fit], coefficients[fit], values)
        for curve in range(len(starts) - 1):
            lowest = starts[curve] + np.argmin(values[starts[curve] : starts[curve + 1]])
            left = lowest - 1 if values[points + lowest] > 0 else lowest
            if left < starts[curve] or left + 1 >= starts[curve + 1]:
                continue
            # The cubic piece is y0 + c t + b t^2 + a t^3 for t from 0 to 1.
            width = distances[left + 1] - distances[left]
            c, end_slope, rise = (
                width * values[points + left],
                width * values[points + left + 1],
                values[left + 1] - values[left],
            )
            a, b = c + end_slope - 2 * rise, 3 * rise - 2 * c - end_slope
            radical = np.sqrt(max(b * b - 3 * a * c, 0.0))
            t = -c / (b + radical) if b > 0 else (radical - b) / (3 * a)
            if np.isfinite(t):
                result[fit, curve] = distances[left] + width * t
    return result
