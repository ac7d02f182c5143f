"""Least squares within bounds: a small quadratic program, to which cuts are added until the bounds hold everywhere."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from xcforge.search.filters import Cuts, Filter
from xcforge.search.matrix import Array, SearchError, Subset

_MAX_PROGRAMS = 2000
# Cuts are loosened by this, far less than the constraints tolerate, so that rounding cannot make two of them conflict.
_LOOSENING = 1e-11
# A column counts as dependent on the others if less than this is left of it. Training columns of full rank never do.
_DEPENDENT = 1e-11
# The solver does not see a cut that a step shorter than this share of the whole way would meet.
_RESOLUTION = 1e-12
# The share by which meeting such cuts may raise the error. Where bounds leave no room, the error moves with the square
# root of their tolerance of 1e-9.
_MAX_LOSS = 1e-4


@runtime_checkable
class Constraint(Filter, Protocol):
    """A filter that amounts to linear inequalities in the coefficients, perhaps infinitely many."""

    def cuts(self, subset: Subset, coefficients: Array, negligible: float = 0.0) -> Cuts:
        """Some of the inequalities that this fit breaks; it may overlook those broken by less than `negligible`.

        If there is none where that is zero, the fit passes the filter.
        """


class Solution(NamedTuple):
    """`coefficients` are None if no fit was found. No fit within the constraints has less than `error`."""

    coefficients: Array | None
    error: float


def constrained_fit(
    columns: Array, scales: Array, subset: Subset, constraints: Sequence[Constraint], ceiling: float = np.inf
) -> Solution:
    """The least-squares fit of one subset that meets all constraints.

    Parameters
    ----------
    columns, scales : array
        `train` or `total`, and `scales`, of `QrFactors`.
    subset : array of int16
        Column numbers.
    constraints : sequence of Constraint
    ceiling : float
        Give up once the error is known to be higher. Each cut can only raise it.

    Returns
    -------
    Solution
        The coefficients in the units of the matrix, and the sum of squared errors in those of `columns`.

    Raises
    ------
    SearchError
        If the fit can neither be found, with an error within a part in 1e4 of the least, nor be shown not to exist.
    """
    size = len(subset)
    triangle = np.asarray(np.linalg.qr(columns[[*subset, -1]].T, "r"))
    longest = np.linalg.norm(columns[subset], axis=1).max(initial=0)
    independent = np.abs(triangle.diagonal()[:size]) > _DEPENDENT * longest
    if independent.sum() < size:
        return Solution(None, 0.0)
    # In the variables z of x = x_free + axes @ z, the error is free_error + |z|^2. That keeps the condition number of
    # the columns from being squared.
    to_z = triangle[:size, :size] * scales[subset] / scales[-1]
    axes = np.linalg.inv(to_z)
    coefficients = axes @ triangle[:size, size]
    free_error = float(np.sum(triangle[size:, size] ** 2))
    z = np.zeros(size)
    least_error = free_error
    cuts = Cuts.joined([], size)
    polishing = False
    for _ in range(_MAX_PROGRAMS):
        if least_error > ceiling:
            return Solution(None, least_error)
        broken = _next_cuts(constraints, subset, coefficients)
        if not len(broken.floors):
            if free_error + z @ z <= least_error * (1 + _MAX_LOSS) + 1e-20:
                return Solution(coefficients, least_error)
            break
        cuts = Cuts.joined([cuts, broken], size)
        # Measured from the present coefficients, so that each program also mends the rounding of the last.
        shortfalls = cuts.floors - _LOOSENING - cuts.slopes @ coefficients

        best_z = None if polishing else _best_z(cuts.slopes @ axes, shortfalls, z)
        if best_z is not None:
            coefficients = coefficients + axes @ (best_z - z)
            z = best_z
            least_error = free_error + float(z @ z)
            continue
        # With nearly dependent columns, the last digits of a bound are lost in z. The least change of the coefficients
        # themselves is well conditioned: it meets the cuts, or shows that nothing can.
        polishing = True
        change = _shortest(cuts.slopes, shortfalls)
        if change is None:
            return Solution(None, least_error)
        coefficients = coefficients + change
        z = z + to_z @ change
    raise SearchError(
        f"the constrained fit of columns {subset.tolist()} has not settled. They may be nearly dependent, or the "
        "bounds may leave them almost no room."
    )


def _next_cuts(constraints: Sequence[Constraint], subset: Subset, coefficients: Array) -> Cuts:
    """The coarse ones first: a proof that a polynomial holds to the last digit can be slow, and is needed only once."""
    for negligible in (1e-3, 1e-6, 0.0):
        parts = [constraint.cuts(subset, coefficients, negligible) for constraint in constraints]
        if any(len(part.floors) for part in parts):
            break
    return Cuts.joined(parts, len(subset))


def _best_z(rows: Array, shortfalls: Array, z: Array) -> Array | None:
    """The shortest z that makes up the shortfalls of the present one; None if the solver cannot find one."""
    unseen = _RESOLUTION * np.linalg.norm(z) * np.linalg.norm(rows, axis=1)
    if (shortfalls <= unseen).all():
        return None
    return _shortest(rows, rows @ z + shortfalls)


def _shortest(rows: Array, floors: Array) -> Array | None:
    """The shortest v with rows @ v >= floors; None if there is none.

    Its dual is a problem of non-negative least squares, whose solution tells which inequalities bind: Lawson and
    Hanson, Solving Least Squares Problems (1974), chapter 23. SciPy solves that by orthogonal transformations, which
    keep nearly parallel cuts apart where solvers that factor rows @ rows.T cannot.
    """
    from scipy.optimize import nnls

    lengths = np.linalg.norm(rows, axis=1)
    movable = lengths > 0
    if (floors[~movable] > 0).any():
        return None
    normals = rows[movable] / lengths[movable, None]
    distances = floors[movable] / lengths[movable]
    if not (distances > 0).any():
        return np.zeros(rows.shape[1])
    dual = np.vstack([normals.T, distances / distances.max()])
    target = np.append(np.zeros(rows.shape[1]), 1.0)
    multipliers, residual = nnls(dual, target, maxiter=50 * len(distances))
    if residual < _RESOLUTION:
        return None
    binding = multipliers > 0
    shortest: Array = np.linalg.lstsq(normals[binding], distances[binding], rcond=1e-15)[0]
    return shortest
