"""Basis functions, orbitals and potentials on boxes of neighbouring grid points.

In each box only the shells that reach it are evaluated. Values are [box, orbital, component, point], where the
components are the value alone, or the value and its gradient.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from xcforge.functional.integrals.kernel_tools import aligned_zeros, compiled, decay, inner, monomials_below
from xcforge.functional.integrals.lanes import LANES, load, spread, store
from xcforge.functional.integrals.product_kernel import ROW_TILE, add_overlaps, combine_rows
from xcforge.functional.integrals.shells import Array, Indices, Shells, angular_tables, monomial_places, monomials

# Points in a box: a whole number of tiles, and few enough that the basis values stay in the cache.
BOX = 72
# Smaller values of a primitive count as zero. Energy and potential use the same values, so they stay consistent.
_NEGLIGIBLE = 1e-8


class Angular(NamedTuple):
    """The angular parts and their x, y and z derivatives as sums of monomials: four rows for each."""

    parents: Indices  # by monomial: the axis and the monomial whose product it is
    first_row: Indices  # by angular momentum
    first_term: Indices  # by row
    monomial: Indices  # by term
    share: Array


class GridBasis(NamedTuple):
    shells: Shells
    angular: Angular
    reach2: Array  # by primitive, the squared distance in bohr beyond which it is negligible


def grid_basis(shells: Shells, cartesian: bool) -> GridBasis:
    momentum = np.repeat(shells.momentum, np.diff(shells.first_primitive))
    size = np.log(np.abs(shells.coefficients).max(axis=1) / _NEGLIGIBLE)
    reach2 = np.maximum(size, 1) / shells.exponents
    for _ in range(3):  # solves c r^l exp(-a r^2) = negligible
        reach2 = np.maximum(size + momentum / 2 * np.log(reach2), 1) / shells.exponents
    return GridBasis(shells, _angular(int(shells.momentum.max()), cartesian), reach2)


@cache
def _angular(highest: int, cartesian: bool) -> Angular:
    components, tables = angular_tables(highest, cartesian)
    powers = monomials(highest)
    steps = np.eye(3, dtype=np.int64)
    rows = []
    for momentum in range(highest + 1):
        own = powers[powers.sum(axis=1) == momentum]
        for shares in tables[momentum, : components[momentum], : len(own)]:
            rows.append((own, shares))
            rows += [(own - steps[axis], shares * own[:, axis]) for axis in range(3)]
    axis = np.argmax(powers > 0, axis=1)
    return Angular(
        parents=np.column_stack([axis, monomial_places(np.maximum(powers - steps[axis], 0))]),
        first_row=4 * np.cumsum([0, *components]),
        first_term=np.cumsum([0, *(np.count_nonzero(shares) for _, shares in rows)]),
        monomial=np.concatenate([monomial_places(own[shares != 0]) for own, shares in rows]),
        share=np.concatenate([shares[shares != 0] for _, shares in rows]),
    )


@compiled
def evaluate_orbitals(basis: GridBasis, boxes: Array, orbitals: Array, values: Array) -> None:
    """Fill in `values` from the points [box, xyz, point] and the padded coefficients [basis function, orbital]."""
    size, count = orbitals.shape
    functions = aligned_zeros(size, values.shape[2] * BOX)
    present = np.empty(size, dtype=np.int64)
    for box in range(len(boxes)):
        used = _evaluate_basis(basis, boxes[box], functions, present)
        combine_rows(orbitals, present[:used], functions, values[box].reshape(count, -1))


@compiled
def project_on_basis(basis: GridBasis, boxes: Array, weighted: Array, result: Array) -> None:
    """The transpose of `evaluate_orbitals`: adds to `result`, which is [basis function, orbital]."""
    size, count = result.shape
    functions = aligned_zeros(size + ROW_TILE, weighted.shape[2] * BOX)
    present = np.empty(size, dtype=np.int64)
    for box in range(len(boxes)):
        used = _evaluate_basis(basis, boxes[box], functions, present)
        add_overlaps(functions, present[:used], weighted[box].reshape(count, -1), result)


@compiled
def add_potential_matrix(basis: GridBasis, boxes: Array, potential: Array, matrix: Array) -> None:
    """Add the matrix of a weighted potential [box, point] that only multiplies."""
    size = len(matrix)
    functions = np.empty((size, BOX))
    weighted = np.empty((size, BOX))
    present = np.empty(size, dtype=np.int64)
    for box in range(len(boxes)):
        used = _evaluate_basis(basis, boxes[box], functions, present)
        for row in range(used):
            for point in range(BOX):
                weighted[row, point] = functions[row, point] * potential[box, point]
        sums = np.dot(functions[:used], weighted[:used].T)
        for row in range(used):
            for column in range(used):
                matrix[present[row], present[column]] += sums[row, column]


@compiled
def sum_density(values: Array, first: int, last: int, rho: Array) -> None:
    """Fill in [(density, gradient x y z, tau), point] from the orbitals `first` to `last`."""
    boxes, count, components, _ = values.shape
    points = boxes * BOX
    for box in range(boxes):
        for point in range(0, BOX, LANES):
            density = slope_x = slope_y = slope_z = tau = spread(0.0)
            for orbital in range(first, last):
                start = (box * count + orbital) * components * BOX + point
                value = load(values, start)
                density += value * value
                if components > 1:
                    x, y, z = load(values, start + BOX), load(values, start + 2 * BOX), load(values, start + 3 * BOX)
                    slope_x += value * x
                    slope_y += value * y
                    slope_z += value * z
                    tau += x * x + y * y + z * z
            place = box * BOX + point
            store(rho, place, density)
            if components > 1:
                store(rho, points + place, 2 * slope_x)
                store(rho, 2 * points + place, 2 * slope_y)
                store(rho, 3 * points + place, 2 * slope_z)
                store(rho, 4 * points + place, 0.5 * tau)


@compiled
def apply_potential(values: Array, first: int, last: int, potential: Array) -> None:
    """Replace the orbitals `first` to `last` with what `project_on_basis` turns into the potential times them.

    `potential` is the weighted derivative of the energy by the first 1, 4 or 5 rows of the density.
    """
    boxes, count, components, _ = values.shape
    points = boxes * BOX
    for box in range(boxes):
        for orbital in range(first, last):
            for point in range(0, BOX, LANES):
                start = (box * count + orbital) * components * BOX + point
                place = box * BOX + point
                value = load(values, start)
                total = value * load(potential, place)
                by_tau = 0.5 * load(potential, 4 * points + place) if len(potential) == 5 else spread(0.0)
                for component in range(1, components):
                    slope = load(values, start + component * BOX)
                    by_slope = load(potential, component * points + place)
                    total += by_slope * slope
                    store(values, start + component * BOX, by_slope * value + by_tau * slope)
                store(values, start, total)


@compiled
def _evaluate_basis(basis: GridBasis, points: Array, functions: Array, present: Indices) -> int:
    """Fill in a row of `functions` for each basis function that reaches the box, and its number in `present`."""
    shells = basis.shells
    angular = aligned_zeros(basis.angular.first_row[-1], BOX)
    offsets = aligned_zeros(4, BOX)
    powers = aligned_zeros(len(basis.angular.parents), LANES)
    used = 0
    nearest2 = 0.0
    highest = -1
    for shell in range(len(shells.atom)):
        if shell == 0 or shells.atom[shell] != shells.atom[shell - 1]:
            nearest2 = _measure_from(shells.centre[shell], points, offsets)
            highest = -1
        reaches = False
        for primitive in range(shells.first_primitive[shell], shells.first_primitive[shell + 1]):
            reaches |= nearest2 < basis.reach2[primitive]
        if not reaches:
            continue
        if shells.momentum[shell] > highest:
            _evaluate_angular(basis.angular, highest + 1, shells.momentum[shell], offsets, powers, angular)
            highest = shells.momentum[shell]
        _evaluate_shell(basis, shell, nearest2, offsets, angular, functions, used)
        for function in range(shells.first_function[shell], shells.first_function[shell + 1]):
            present[used] = function
            used += 1
    return used


@inner
def _measure_from(centre: Array, points: Array, offsets: Array) -> float:
    """`offsets` gets x, y, z and r^2 from the centre. The least r^2 is returned."""
    nearest2 = 1e300
    for point in range(BOX):
        x, y, z = points[0, point] - centre[0], points[1, point] - centre[1], points[2, point] - centre[2]
        offsets[0, point], offsets[1, point], offsets[2, point] = x, y, z
        offsets[3, point] = x * x + y * y + z * z
        nearest2 = min(nearest2, offsets[3, point])
    return nearest2


@inner
def _evaluate_angular(table: Angular, lowest: int, highest: int, offsets: Array, powers: Array, rows: Array) -> None:
    """The rows of the angular momenta from `lowest` to `highest`."""
    store(powers, 0, spread(1.0))
    for point in range(0, BOX, LANES):
        for index in range(1, monomials_below(highest + 1)):
            factor = load(offsets, table.parents[index, 0] * BOX + point)
            store(powers, index * LANES, factor * load(powers, table.parents[index, 1] * LANES))
        for row in range(table.first_row[lowest], table.first_row[highest + 1]):
            value = spread(0.0)
            for term in range(table.first_term[row], table.first_term[row + 1]):
                value += table.share[term] * load(powers, table.monomial[term] * LANES)
            store(rows, row * BOX + point, value)


@inner
def _evaluate_shell(
    basis: GridBasis, shell: int, nearest2: float, offsets: Array, angular: Array, functions: Array, first_row: int
) -> None:
    shells = basis.shells
    row_length = functions.shape[1]
    components = shells.components[shells.momentum[shell]]
    angular_start = basis.angular.first_row[shells.momentum[shell]] * BOX
    for contraction in range(shells.contractions[shell]):
        for point in range(0, BOX, LANES):
            distance2 = load(offsets, 3 * BOX + point)
            radial = slope = spread(0.0)  # the radial part's gradient is slope times (x, y, z)
            for primitive in range(shells.first_primitive[shell], shells.first_primitive[shell + 1]):
                if nearest2 < basis.reach2[primitive]:
                    value = shells.coefficients[primitive, contraction] * decay(shells.exponents[primitive] * distance2)
                    radial += value
                    slope -= 2 * shells.exponents[primitive] * value
            for component in range(components):
                source = angular_start + 4 * component * BOX + point
                target = (first_row + contraction * components + component) * row_length + point
                harmonic = load(angular, source)
                store(functions, target, radial * harmonic)
                if row_length > BOX:
                    for axis in range(3):
                        from_radial = slope * harmonic * load(offsets, axis * BOX + point)
                        from_angular = radial * load(angular, source + (axis + 1) * BOX)
                        store(functions, target + (axis + 1) * BOX, from_radial + from_angular)
