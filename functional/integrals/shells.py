"""A molecule's basis functions as plain arrays, for the compiled kernels."""

from functools import cache
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscf import gto

from xcforge.functional.pyscf_private import radial_coefficients

Array = NDArray[np.float64]
Indices = NDArray[np.int64]


class Shells(NamedTuple):
    """Shell s has `contractions[s]` radial functions of the same primitives, each times `components[l]` angular ones.

    Its basis functions start at `first_function[s]`, and are in PySCF's order. Its primitives are the rows from
    `first_primitive[s]` to `first_primitive[s + 1]` of `exponents` and `coefficients`.
    """

    atom: Indices
    centre: Array  # [shell, xyz], bohr
    momentum: Indices
    contractions: Indices
    first_function: Indices
    first_primitive: Indices
    exponents: Array
    coefficients: Array  # [primitive, contraction], of r^l exp(-exponent r^2)
    weights: Array  # the largest coefficient of each primitive, once that is normalised
    components: Indices  # by l
    angular: Array  # [l, component, monomial], with the monomials of degree l in the order of `monomials`


def shells_of(mol: Any) -> Shells:
    """The shells of PySCF's Mole. Contractions of different primitives become shells of their own."""
    atoms = []
    momenta = []
    exponents = []
    tables = []
    for shell in range(mol.nbas):
        for used, columns in groupby(radial_coefficients(mol, shell).T, key=lambda column: (column != 0).tolist()):
            atoms.append(mol.bas_atom(shell))
            momenta.append(mol.bas_angular(shell))
            exponents.append(mol.bas_exp(shell)[used])
            tables.append(np.transpose(list(columns))[used])

    contractions = np.array([table.shape[1] for table in tables])
    first_primitive = np.cumsum([0, *map(len, exponents)])
    coefficients = np.zeros((first_primitive[-1], contractions.max()))
    for start, table in zip(first_primitive, tables, strict=False):
        coefficients[start : start + len(table), : table.shape[1]] = table
    norms = gto.gto_norm(np.repeat(momenta, np.diff(first_primitive)), np.concatenate(exponents))
    components, angular = angular_tables(max(momenta), bool(mol.cart))
    return Shells(
        atom=np.array(atoms, dtype=np.int64),
        centre=mol.atom_coords()[atoms],
        momentum=np.array(momenta, dtype=np.int64),
        contractions=contractions,
        first_function=np.cumsum([0, *(contractions * components[momenta])]),
        first_primitive=first_primitive,
        exponents=np.concatenate(exponents),
        coefficients=coefficients,
        weights=np.abs(coefficients).max(axis=1) / norms,
        components=components,
        angular=angular,
    )


@cache
def monomials(degree: int) -> Indices:
    """The powers of x, y and z of all monomials up to `degree`: by degree, and within one in PySCF's order."""
    powers = [
        (x, y, total - x - y)
        for total in range(degree + 1)
        for x in range(total, -1, -1)
        for y in range(total - x, -1, -1)
    ]
    return np.array(powers, dtype=np.int64)


def monomial_places(powers: Indices) -> Indices:
    """The place in `monomials` of each [..., (x, y, z)]."""
    degree = powers.sum(axis=-1)
    without_x = degree - powers[..., 0]
    places: Indices = degree * (degree + 1) * (degree + 2) // 6 + without_x * (without_x + 1) // 2 + powers[..., 2]
    return places


@cache
def angular_tables(highest: int, cartesian: bool) -> tuple[Indices, Array]:
    """The `components` and `angular` of Shells."""
    size = (highest + 1) * (highest + 2) // 2
    components = np.zeros(highest + 1, dtype=np.int64)
    angular = np.zeros((highest + 1, size, size))
    for momentum in range(highest + 1):
        table = gto.cart2sph(momentum).T
        if cartesian and momentum > 1:  # PySCF's Cartesian s and p functions carry the spherical factors
            table = np.eye(table.shape[1])
        components[momentum] = len(table)
        angular[momentum, : len(table), : table.shape[1]] = table
    return components, angular
