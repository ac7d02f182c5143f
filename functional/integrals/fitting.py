"""Fitting bases for the Coulomb and exchange integrals, made to suit each element's orbital basis."""

from functools import cache
from pathlib import Path
from typing import Any

from ase.data import atomic_numbers
from pyscf import df, gto

from xcforge.functional.integrals.basis_element import ElementBasis, primitives, single_primitive

# Added diffuse functions are this ratio apart, and end within `_REACH` of the most diffuse product of orbitals.
_RATIO = 2.5
_REACH = 1.6
_HIGHEST_DIFFUSE = 2


def scf_fit(basis: ElementBasis) -> list[Any]:
    """The fitting shells of the SCF, in PySCF's format."""
    return _universal_fit(basis) + diffuse_fit(basis) or _generated_fit(basis)


def final_fit(basis: ElementBasis) -> list[Any]:
    """The shells that the final energy takes in addition."""
    return _generated_fit(basis) if _universal_fit(basis) else []


@cache
def diffuse_fit(basis: ElementBasis) -> list[Any]:
    """Even-tempered shells for what the universal set cannot reach: the outer density of anions and Rydberg states."""
    fitted = _smallest_exponents(_universal_fit(basis))
    orbital = _smallest_exponents(basis.shells)
    shells = []
    for momentum in range(_HIGHEST_DIFFUSE + 1):
        if momentum not in fitted or momentum not in orbital:
            continue
        most_diffuse = min(orbital.values()) + orbital[momentum]
        exponent = fitted[momentum]
        while exponent > _REACH * most_diffuse:
            exponent /= _RATIO
            shells.append(single_primitive(momentum, exponent))
    return shells


def function_count(shells: list[Any]) -> int:
    """The number of spherical functions in shells of PySCF's format."""
    return sum((2 * shell[0] + 1) * (len(shell[-1]) - 1) for shell in shells)


@cache
def _universal_fit(basis: ElementBasis) -> list[Any]:
    """Weigend, J. Comput. Chem. 29, 167 (2008). Beyond krypton it suits only def2's core potentials."""
    number = atomic_numbers[basis.symbol]
    is_def2 = "def2" in Path(basis.name).name.lower() and basis.core_electrons > 0
    if number <= atomic_numbers["Kr"] or (is_def2 and number <= atomic_numbers["Rn"]):
        return list(gto.basis.load("def2-universal-jkfit", basis.symbol))
    return []


@cache
def _generated_fit(basis: ElementBasis) -> list[Any]:
    """AutoAux: Stoychev, Auer and Neese, J. Chem. Theory Comput. 13, 554 (2017).

    PySCF's version needs products of every angular momentum that the element's core has. A basis with a core
    potential, or a minimal one, may lack them, and is lent shells that are no tighter or looser than its own.
    """
    number = atomic_numbers[basis.symbol]
    valence = sum(number > last for last in (2, 20, 56))
    exponents = _smallest_exponents(basis.shells)
    lent = [
        single_primitive(momentum, exponents[max(exponents)])
        for momentum in range(max(valence, *exponents) + 1)
        if momentum not in exponents
    ]
    atom = gto.M(atom=[(basis.symbol, (0, 0, 0))], basis=[*basis.shells, *lent], charge=number, verbose=0)
    return list(df.autoaux(atom)[basis.symbol])


def _smallest_exponents(shells: list[Any]) -> dict[int, float]:
    """By angular momentum."""
    smallest: dict[int, float] = {}
    for shell in shells:
        exponent = min(row[0] for row in primitives(shell))
        smallest[shell[0]] = min(exponent, smallest.get(shell[0], exponent))
    return smallest
