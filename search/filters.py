"""Filters on fits. Each looks at quantities that are linear in the coefficients: offset + x @ slopes[subset]."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb
from typing import Protocol

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from xcforge.search import filter_kernel
from xcforge.search.matrix import Array, SearchError, Subsets

Flags = NDArray[np.bool_]


class Filter(Protocol):
    """A dataclass with a name, whose fields decide which fits pass."""

    @property
    def name(self) -> str: ...

    def passes(self, subsets: Subsets, coefficients: Array) -> Flags: ...


@dataclass(frozen=True, eq=False)
class MagnitudeBound:
    """No quantity is larger than `limit` in magnitude. `slopes` is [column, quantity]."""

    name: str
    offset: Array
    slopes: Array
    limit: float

    def passes(self, subsets: Subsets, coefficients: Array) -> Flags:
        slopes = np.ascontiguousarray(self.slopes, dtype=float)
        passed: Flags = filter_kernel.within(
            self.offset.astype(float), slopes, subsets, coefficients, float(self.limit)
        )
        return passed


@dataclass(frozen=True, eq=False)
class PolynomialBounds:
    """A polynomial in two variables stays between `low` and `high` over its whole domain, to within 1e-9.

    `offset` is [i, j] and `slopes` is [column, i, j], for the powers i and j.
    """

    name: str
    offset: Array
    slopes: Array
    domain: tuple[tuple[float, float], tuple[float, float]]
    low: float
    high: float

    def passes(self, subsets: Subsets, coefficients: Array) -> Flags:
        powers = np.concatenate([self.slopes, self.offset[None]])
        used = np.argwhere(powers.any(axis=0)).max(axis=0, initial=0) + 1
        first, second = (_to_bernstein(int(count), interval) for count, interval in zip(used, self.domain, strict=True))
        nets = np.ascontiguousarray(first @ powers[:, : used[0], : used[1]] @ second.T)
        passed: Flags = filter_kernel.bounded(nets[-1], nets, subsets, coefficients, float(self.low), float(self.high))
        return passed


def _to_bernstein(count: int, interval: tuple[float, float]) -> Array:
    """The matrix from the coefficients of powers to Bernstein coefficients on the interval."""
    line = Polynomial([interval[0], interval[1] - interval[0]])
    shifted = np.array([np.pad((line**power).coef, (0, count - 1 - power)) for power in range(count)]).T
    result: Array = np.array([[comb(i, j) / comb(count - 1, j) for j in range(count)] for i in range(count)]) @ shifted
    return result


@dataclass(frozen=True, eq=False)
class CurveMinima:
    """The minima of curves, interpolated by cubic splines, lie near those of the reference curves.

    Curve c has the points from `starts[c]` to `starts[c + 1]`. `limits` are for the largest, the root-mean-square and
    the mean absolute error. A curve with no minimum between its ends fails. Where the ranking is cut first, only the
    best `shortlist` of the fits that reach this filter can pass it.
    """

    name: str
    distances: Array
    starts: NDArray[np.int64]
    offset: Array  # [(energy, slope of the spline), point]
    slopes: Array  # [column, (energy, slope of the spline), point]
    reference_minima: Array
    limits: tuple[float, float, float]
    shortlist: int | None = None

    @classmethod
    def build(
        cls,
        name: str,
        curves: Sequence[tuple[Array, Array, Array, Array]],
        largest: float = np.inf,
        rms: float = np.inf,
        mean: float = np.inf,
    ) -> "CurveMinima":
        """Each curve is (distances, reference energies, the guess's energies, its rows of A)."""
        from scipy.interpolate import CubicSpline

        distances, tables = [], []
        for points, *energies in curves:
            order = np.argsort(points)
            if len(points) < 4 or not (np.diff(points[order]) > 0).all():
                raise SearchError("a curve needs four points or more, all at different distances")
            values = np.column_stack(energies)[order]
            distances.append(points[order])
            tables.append(np.stack([values, CubicSpline(points[order], values)(points[order], 1)]))
        starts = np.cumsum([0, *map(len, distances)])
        table = np.ascontiguousarray(np.concatenate(tables, axis=1).transpose(2, 0, 1))
        joined = np.concatenate(distances)
        reference = filter_kernel.minima(
            joined, starts, table[0], table[2:], np.empty((1, 0), np.int16), np.empty((1, 0))
        )
        if not np.isfinite(reference).all():
            raise SearchError("a reference curve has no minimum between its ends")
        return cls(name, joined, starts, table[1], table[2:], reference[0], (largest, rms, mean))

    def errors(self, subsets: Subsets, coefficients: Array) -> Array:
        """[fit, curve]; infinite where a curve has no minimum."""
        minima: Array = filter_kernel.minima(
            self.distances, self.starts, self.offset, self.slopes, subsets, coefficients
        )
        return minima - self.reference_minima

    def passes(self, subsets: Subsets, coefficients: Array) -> Flags:
        errors = np.abs(self.errors(subsets, coefficients))
        measures = np.array([errors.max(axis=1), np.sqrt((errors**2).mean(axis=1)), errors.mean(axis=1)])
        passed: Flags = np.isfinite(measures[0]) & np.all(self.limits >= measures.T, axis=1)
        return passed
