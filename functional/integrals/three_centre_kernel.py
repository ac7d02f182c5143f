"""Three-centre repulsion integrals, for several primitives of the fitting functions at a time.

The Hermite integrals are those of McMurchie and Davidson, J. Comput. Phys. 26, 218 (1978), section 4. A spherical
fitting function is a solid harmonic of derivatives of an s function, so it needs only the highest Hermite order.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto
from scipy.special import hyp1f1

from xcforge.functional.integrals.kernel_tools import aligned_zeros, compiled, decay, inner, monomials_below
from xcforge.functional.integrals.lanes import LANES, floor, if_less, load, look_up, spread, sqrt, store
from xcforge.functional.integrals.pair_kernel import Pairs
from xcforge.functional.integrals.product_kernel import COLUMN_TILE, ORBITAL_TILE, combine_rows
from xcforge.functional.integrals.shells import Array, Indices, monomial_places, monomials

# Boys's function is tabulated at this spacing, and found in between from a Taylor series of this many terms.
_SPACING = 1 / 64
_TAYLOR_TERMS = 6
# From here on, its asymptotic form is exact to rounding.
_ASYMPTOTIC = 100.0


class FittingBlock(NamedTuple):
    """Fitting shells of one angular momentum. Their integrals are the columns [component, shell].

    The primitives of shell s have `owner` s, and the first of each shell come first. The arrays of primitives are
    padded to a multiple of LANES.
    """

    momentum: int
    shell_count: int
    owner: Indices
    centres: Array  # [xyz, primitive], bohr
    exponents: Array
    coefficients: Array


class _Recipe(NamedTuple):
    """The steps of the recursion and of the solid harmonics. Offsets are into the table of Hermite integrals."""

    recursion: Indices  # by Hermite function: the axis, and the offsets of one and of two orders lower on that axis
    multiples: Array  # of the second of those
    first_term: Indices  # by component of the fitting function
    shares: Array  # by term
    sources: Indices  # offsets by [Hermite function of the pair, term]
    boys: Array  # F_n(x) as [n, x / _SPACING]


def three_centre_integrals(pairs: Pairs, block: FittingBlock, interaction: Array, result: Array) -> None:
    """Fill in `result`, which is [row of `pairs`, column of `block`], in hartree.

    Each row of `interaction` is (weight, 1 / omega^2) of one term erf(omega r) / r; 1 / r has zero there.
    """
    columns = (2 * block.momentum + 1) * len(block.exponents)
    rows = np.diff(pairs.first_row)
    padded_rows = rows + -rows % ORBITAL_TILE
    padded_columns = columns + -columns % COLUMN_TILE
    potentials = aligned_zeros((np.diff(pairs.first_coefficient) // padded_rows).max(), padded_columns)
    products = aligned_zeros(padded_rows.max(), padded_columns)
    # What the integral of two s functions owes to the fitting function, and the factor that its derivatives bring.
    scales = 2 * np.pi**2.5 * block.coefficients / block.exponents**1.5 / (-2 * block.exponents) ** block.momentum
    primitives = np.vstack([block.centres, 1 / block.exponents, scales])
    recipe = _recipe(int(pairs.momentum.max()), block.momentum)
    hermite = aligned_zeros(len(recipe.multiples), LANES)
    work = aligned_zeros(len(recipe.boys) + 3, LANES)
    _integrals(pairs, block, primitives, interaction, recipe, work, hermite, potentials, products, result)


@cache
def _recipe(pair_momentum: int, momentum: int) -> _Recipe:
    order = pair_momentum + momentum
    powers = monomials(order)
    axis = np.argmax(powers > 0, axis=1)
    step = np.eye(3, dtype=np.int64)[axis]
    lower = [LANES * monomial_places(np.maximum(powers - times * step, 0)) for times in (1, 2)]
    harmonics = gto.cart2sph(momentum).T
    component, monomial = np.nonzero(harmonics)
    added = monomials(momentum)[-harmonics.shape[1] :][monomial]
    return _Recipe(
        recursion=np.column_stack([LANES * axis, *lower]),
        multiples=(powers * step).sum(axis=1) - 1.0,
        first_term=np.searchsorted(component, np.arange(len(harmonics) + 1)),
        shares=harmonics[component, monomial],
        sources=LANES * monomial_places(monomials(pair_momentum)[:, None] + added),
        boys=np.array([_boys_values(n) for n in range(order + _TAYLOR_TERMS)]),
    )


@cache
def _boys_values(order: int) -> Array:
    x = np.arange(0, _ASYMPTOTIC + 2 * _SPACING, _SPACING)
    values: Array = hyp1f1(order + 0.5, order + 1.5, -x) / (2 * order + 1)
    return values


@compiled
def _integrals(
    pairs: Pairs,
    block: FittingBlock,
    primitives: Array,
    interaction: Array,
    recipe: _Recipe,
    work: Array,
    hermite: Array,
    potentials: Array,
    products: Array,
    result: Array,
) -> None:
    """For each pair, `potentials` gets the integrals of its Hermite Gaussians, which one matrix product combines."""
    in_order = np.arange(len(potentials))
    for pair in range(len(pairs.momentum)):
        gaussians = pairs.gaussians[pairs.first_gaussian[pair] : pairs.first_gaussian[pair + 1]]
        columns = _potentials(
            gaussians, pairs.momentum[pair], block.momentum, primitives, interaction, recipe, work, hermite, potentials
        )
        expansion = pairs.coefficients[pairs.first_coefficient[pair] : pairs.first_coefficient[pair + 1]]
        combine_rows(expansion.reshape(columns, -1), in_order[:columns], potentials, products)
        _sum_primitives(block, products, result[pairs.first_row[pair] : pairs.first_row[pair + 1]])


@inner
def _potentials(
    gaussians: Array,
    pair_momentum: int,
    momentum: int,
    primitives: Array,
    interaction: Array,
    recipe: _Recipe,
    work: Array,
    hermite: Array,
    potentials: Array,
) -> int:
    """Fill in [(Gaussian, Hermite function), (component, primitive)], and return its number of rows."""
    count = primitives.shape[1]
    hermites = monomials_below(pair_momentum + 1)
    order = pair_momentum + momentum
    for gaussian in range(len(gaussians)):
        for first in range(0, count, LANES):
            _seed(gaussians, gaussian, primitives, first, interaction, order, recipe.boys, work)
            _recur(order, recipe.recursion, recipe.multiples, work, hermite)
            start = gaussian * hermites * potentials.shape[1] + first
            _apply_harmonics(hermites, recipe, hermite, potentials, start, count)
    return len(gaussians) * hermites


@inner
def _seed(
    gaussians: Array,
    gaussian: int,
    primitives: Array,
    first: int,
    interaction: Array,
    order: int,
    table: Array,
    work: Array,
) -> None:
    """`work` gets x, y and z between the centres, then the integral of two s functions and its derivatives by r^2/2."""
    count = primitives.shape[1]
    distance2 = spread(0.0)
    for axis in range(3):
        along = gaussians[gaussian, axis] - load(primitives, axis * count + first)
        store(work, axis * LANES, along)
        distance2 += along * along
    for n in range(order + 1):
        store(work, (3 + n) * LANES, spread(0.0))
    own_width = 1 / gaussians[gaussian, 3]
    scale = own_width * np.sqrt(own_width) * load(primitives, 4 * count + first)
    for term in range(len(interaction)):
        width = own_width + interaction[term, 1] + load(primitives, 3 * count + first)
        exponent = 1 / width
        x = exponent * distance2
        factor = interaction[term, 0] * scale * sqrt(exponent)
        for _ in range(order):
            factor *= -2 * exponent
        boys = _boys(order, x, table)
        exponential = decay(x)
        for n in range(order, -1, -1):
            store(work, (3 + n) * LANES, load(work, (3 + n) * LANES) + factor * boys)
            boys = (2 * x * boys + exponential) * (1 / (2 * n - 1))  # stable downward
            factor *= -0.5 * width


@inner
def _boys(order: int, x: Any, table: Array) -> Any:
    inverse = 1 / if_less(x, _ASYMPTOTIC, _ASYMPTOTIC, x)
    far = sqrt(np.pi / 4 * inverse)
    for n in range(order):
        far *= (n + 0.5) * inverse
    node = floor(if_less(x, _ASYMPTOTIC, x, 0.0) * (1 / _SPACING) + 0.5)
    step = node * _SPACING - x
    near = spread(0.0)
    for term in range(_TAYLOR_TERMS - 1, -1, -1):
        near = look_up(table, (order + term) * table.shape[1], node) + near * (step * (1 / (term + 1)))
    return if_less(x, _ASYMPTOTIC, near, far)


@inner
def _recur(order: int, recursion: Indices, multiples: Array, work: Array, hermite: Array) -> None:
    """All derivatives up to `order`. Going down the list, each is made before those that it needs are replaced."""
    for n in range(order, -1, -1):
        for step in range(monomials_below(order - n + 1) - 1, 0, -1):
            index = np.uint64(step)  # spares the test for an index from the end
            value = load(work, recursion[index, 0]) * load(hermite, recursion[index, 1])
            store(hermite, step * LANES, value + multiples[index] * load(hermite, recursion[index, 2]))
        store(hermite, 0, load(work, (3 + n) * LANES))


@inner
def _apply_harmonics(hermites: int, recipe: _Recipe, hermite: Array, potentials: Array, start: int, step: int) -> None:
    """The integral of each Hermite function with each component of the fitting function, `step` apart."""
    first_term, shares, sources = recipe.first_term, recipe.shares, recipe.sources
    for index in range(hermites):
        for component in range(len(first_term) - 1):
            value = spread(0.0)
            for term in range(np.uint64(first_term[component]), np.uint64(first_term[component + 1])):
                value += shares[term] * load(hermite, sources[index, term])
            store(potentials, start + index * potentials.shape[1] + component * step, value)


@inner
def _sum_primitives(block: FittingBlock, products: Array, target: Array) -> None:
    shells = block.shell_count
    for row in range(len(target)):
        for component in range(2 * block.momentum + 1):
            source = np.uint64(component * len(block.exponents))
            start = np.uint64(component * shells)
            for primitive in range(np.uint64(shells)):
                target[row, start + primitive] = products[row, source + primitive]
            for primitive in range(np.uint64(shells), np.uint64(len(block.owner))):
                target[row, start + np.uint64(block.owner[primitive])] += products[row, source + primitive]
