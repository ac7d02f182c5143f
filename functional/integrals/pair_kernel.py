"""Products of two basis functions as sums of Hermite Gaussians.

McMurchie and Davidson, J. Comput. Phys. 26, 218 (1978), equations 2.17 to 2.24.
"""

from typing import NamedTuple

import numpy as np

from xcforge.functional.integrals.kernel_tools import compiled, inner, monomial_index, monomials_below
from xcforge.functional.integrals.product_kernel import ORBITAL_TILE
from xcforge.functional.integrals.shells import Array, Indices, Shells, monomials

# A product of two primitives with less overlap than this is dropped.
_NEGLIGIBLE = 1e-11


class Pairs(NamedTuple):
    """The pairs of shells that overlap. Each product of their functions is a row of the three-centre integrals.

    Pair s has the rows from `first_row[s]`, and the Gaussians from `first_gaussian[s]`. Its matrix
    [(Gaussian, Hermite function), row] starts at `first_coefficient[s]` in `coefficients`, and is padded to tiles.
    """

    momentum: Indices  # the sum of the two shells'
    first_row: Indices
    first_gaussian: Indices
    first_coefficient: Indices
    gaussians: Array  # [Gaussian, (x, y, z, exponent)]
    coefficients: Array
    functions: Indices  # [row, 2]: the two basis functions


def pairs_of(shells: Shells) -> Pairs:
    """All pairs of shells that overlap, each in one order."""
    first, second = np.tril_indices(len(shells.momentum))
    gaussians = _count_gaussians(shells, first, second)
    first, second, gaussians = (values[gaussians > 0] for values in (first, second, gaussians))
    sizes = np.diff(shells.first_function)
    rows = sizes[first] * sizes[second]
    momentum = shells.momentum[first] + shells.momentum[second]
    hermites = (momentum + 1) * (momentum + 2) * (momentum + 3) // 6
    entries = (rows + -rows % ORBITAL_TILE) * gaussians * hermites
    pairs = Pairs(
        momentum=momentum,
        first_row=np.append(0, np.cumsum(rows)),
        first_gaussian=np.append(0, np.cumsum(gaussians)),
        first_coefficient=np.append(0, np.cumsum(entries)),
        gaussians=np.empty((gaussians.sum(), 4)),
        coefficients=np.zeros(entries.sum()),
        functions=np.empty((rows.sum(), 2), dtype=np.int64),
    )
    _expand(shells, first, second, monomials(int(shells.momentum.max())), pairs)
    return pairs


@inner
def _overlap(shells: Shells, a: int, b: int, i: int, j: int) -> bool:
    """Whether primitive i of shell a and primitive j of shell b overlap."""
    distance2 = 0.0
    for axis in range(3):
        distance2 += (shells.centre[a, axis] - shells.centre[b, axis]) ** 2
    reduced = distance2 / (1 / shells.exponents[i] + 1 / shells.exponents[j])
    polynomial = (1 + reduced) ** ((shells.momentum[a] + shells.momentum[b]) / 2)
    return bool(shells.weights[i] * shells.weights[j] * polynomial * np.exp(-reduced) > _NEGLIGIBLE)


@compiled
def _count_gaussians(shells: Shells, first: Indices, second: Indices) -> Indices:
    counts = np.zeros(len(first), dtype=np.int64)
    for pair in range(len(first)):
        a, b = first[pair], second[pair]
        for i in range(shells.first_primitive[a], shells.first_primitive[a + 1]):
            for j in range(shells.first_primitive[b], shells.first_primitive[b + 1]):
                counts[pair] += _overlap(shells, a, b, i, j)
    return counts


@compiled
def _expand(shells: Shells, first: Indices, second: Indices, powers: Indices, pairs: Pairs) -> None:
    """Fill in the Gaussians, coefficients and functions of `pairs`."""
    for pair in range(len(first)):
        a, b = first[pair], second[pair]
        row = pairs.first_row[pair]
        for mu in range(shells.first_function[a], shells.first_function[a + 1]):
            for nu in range(shells.first_function[b], shells.first_function[b + 1]):
                pairs.functions[row, 0] = mu
                pairs.functions[row, 1] = nu
                row += 1
        gaussian = pairs.first_gaussian[pair]
        for i in range(shells.first_primitive[a], shells.first_primitive[a + 1]):
            for j in range(shells.first_primitive[b], shells.first_primitive[b + 1]):
                if _overlap(shells, a, b, i, j):
                    by_axis = _along_axes(shells, a, b, i, j, pairs.gaussians[gaussian])
                    primitive = _angular_product(shells, shells.momentum[a], shells.momentum[b], powers, by_axis)
                    _contract(shells, a, b, i, j, primitive, pairs, pair, gaussian - pairs.first_gaussian[pair])
                    gaussian += 1


@compiled
def _along_axes(shells: Shells, a: int, b: int, i: int, j: int, gaussian: Array) -> Array:
    """The coefficients [axis, power on a, power on b, Hermite order]. `gaussian` gets the centre and the exponent."""
    alpha, beta = shells.exponents[i], shells.exponents[j]
    la, lb = shells.momentum[a], shells.momentum[b]
    gaussian[3] = alpha + beta
    table = np.zeros((3, la + 1, lb + 1, la + lb + 2))
    for axis in range(3):
        on_a, on_b = shells.centre[a, axis], shells.centre[b, axis]
        gaussian[axis] = (alpha * on_a + beta * on_b) / (alpha + beta)
        table[axis, 0, 0, 0] = np.exp(-alpha * beta / (alpha + beta) * (on_a - on_b) ** 2)
        for m in range(la + 1):
            for n in range(0 if m else 1, lb + 1):
                lower = table[axis, m, n - 1] if n else table[axis, m - 1, 0]
                shift = gaussian[axis] - (on_b if n else on_a)
                for t in range(m + n + 1):
                    raised = lower[t - 1] / (2 * (alpha + beta)) if t else 0.0
                    table[axis, m, n, t] = raised + shift * lower[t] + (t + 1) * lower[t + 1]
    return table


@compiled
def _angular_product(shells: Shells, la: int, lb: int, powers: Indices, by_axis: Array) -> Array:
    """The coefficients [component of a, component of b, Hermite function] of two primitives."""
    hermites = monomials_below(la + lb + 1)
    result = np.zeros((shells.components[la], shells.components[lb], hermites))
    for m in range((la + 1) * (la + 2) // 2):
        on_a = powers[monomials_below(la) + m]
        half = np.zeros((shells.components[lb], hermites))
        for n in range((lb + 1) * (lb + 2) // 2):
            on_b = powers[monomials_below(lb) + n]
            for t in range(on_a[0] + on_b[0] + 1):
                for u in range(on_a[1] + on_b[1] + 1):
                    in_plane = by_axis[0, on_a[0], on_b[0], t] * by_axis[1, on_a[1], on_b[1], u]
                    for v in range(on_a[2] + on_b[2] + 1):
                        value = in_plane * by_axis[2, on_a[2], on_b[2], v]
                        hermite = monomial_index(t, u, v)
                        for second in range(shells.components[lb]):
                            half[second, hermite] += shells.angular[lb, second, n] * value
        for first in range(shells.components[la]):
            share = shells.angular[la, first, m]
            if share != 0:
                for second in range(shells.components[lb]):
                    for hermite in range(hermites):
                        result[first, second, hermite] += share * half[second, hermite]
    return result


@inner
def _contract(
    shells: Shells, a: int, b: int, i: int, j: int, primitive: Array, pairs: Pairs, pair: int, place: int
) -> None:
    """Write the coefficients of the pair's Gaussian number `place`, for all contractions of the two shells."""
    components_a, components_b, hermites = primitive.shape
    rows = pairs.first_row[pair + 1] - pairs.first_row[pair]
    padded = rows + -rows % ORBITAL_TILE
    start = pairs.first_coefficient[pair] + place * hermites * padded
    for radial_a in range(shells.contractions[a]):
        for first in range(components_a):
            for radial_b in range(shells.contractions[b]):
                weight = shells.coefficients[i, radial_a] * shells.coefficients[j, radial_b]
                for second in range(components_b):
                    for hermite in range(hermites):
                        pairs.coefficients[start + hermite * padded] = weight * primitive[first, second, hermite]
                    start += 1
