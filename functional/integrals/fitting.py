"""Fitting bases for the Coulomb and exchange integrals, made to suit each element's orbital basis."""

import math
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

from ase.data import atomic_numbers
from pyscf import df, gto

from xcforge.functional.integrals.basis_element import ElementBasis, primitives, single_primitive

# Added functions are this ratio apart. For s, p and d, they end within `_REACH` of the most diffuse product.
_RATIO = 2.5
_REACH = (1.0, 1.6, 1.6)
# Products with a neighbour's functions need fitting functions up to g, however small the orbital basis.
_FOR_BONDS = 4


def scf_fit(basis: ElementBasis) -> list[Any]:
    """The fitting shells of the SCF, in PySCF's format."""
    return _universal_fit(basis) + _added_fit(basis) if _universal_fit(basis) else _generated_fit(basis)


def final_fit(basis: ElementBasis) -> list[Any]:
    """The shells that the final energy takes in addition."""
    if _universal_fit(basis):
        return _generated_fit(basis)
    return _denser_fit(basis) if has_sparse_fit(basis) else []


def has_sparse_fit(basis: ElementBasis) -> bool:
    """Whether it has only the set that is generated from it, and too few functions for that to suffice."""
    return not _universal_fit(basis) and max(basis.contractions) < 3


@cache
def _added_fit(basis: ElementBasis) -> list[Any]:
    """Even-tempered shells for what the universal set cannot reach: the outer density of anions and Rydberg states."""
    fitted = _smallest_exponents(_universal_fit(basis))
    orbital = _smallest_exponents(basis.shells)
    shells = []
    if basis.symbol in ("H", "He"):  # their two s functions have the shape of the neutral atom
        shells.append(single_primitive(0, _RATIO * fitted[0]))
    for momentum, reach in enumerate(_REACH):
        if momentum not in fitted or momentum not in orbital:
            continue
        most_diffuse = min(orbital.values()) + orbital[momentum]
        exponent = fitted[momentum]
        while exponent > reach * most_diffuse:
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

    PySCF's version ends at k functions, so it does not see the highest shells of the largest bases. It also needs
    every angular momentum that the element's core has. A basis that lacks one is lent a shell like its own.
    """
    number = atomic_numbers[basis.symbol]
    highest = 6 if number <= atomic_numbers["Ar"] else 5
    shells = [shell for shell in basis.shells if shell[0] <= highest]
    valence = sum(number > last for last in (2, 20, 56))
    exponents = _smallest_exponents(shells)
    lent = [
        single_primitive(momentum, exponents[max(exponents)])
        for momentum in range(max(valence, *exponents) + 1)
        if momentum not in exponents
    ]
    atom = gto.M(atom=[(basis.symbol, (0, 0, 0))], basis=[*shells, *lent], charge=number, verbose=0)
    return list(df.autoaux(atom)[basis.symbol])


@cache
def _denser_fit(basis: ElementBasis) -> list[Any]:
    """Shells between those of AutoAux, past both ends, and of higher momenta."""
    generated = _generated_fit(basis)
    highest = max(shell[0] for shell in generated)
    shells = []
    series: list[float] = []
    for momentum in range(max(highest + 1, _FOR_BONDS) + 1):
        own = sorted(primitives(shell)[0][0] for shell in generated if shell[0] == momentum)
        if len(own) > 2 or not series:  # a shorter series gives way to that of the momentum below
            series = own
        between = [math.sqrt(lower * upper) for lower, upper in pairwise(series)]
        exponents = [series[0] / _RATIO, *between, series[-1] * _RATIO]
        shells += [single_primitive(momentum, exponent) for exponent in exponents]
    return shells


def _smallest_exponents(shells: list[Any]) -> dict[int, float]:
    """By angular momentum."""
    smallest: dict[int, float] = {}
    for shell in shells:
        exponent = min(row[0] for row in primitives(shell))
        smallest[shell[0]] = min(exponent, smallest.get(shell[0], exponent))
    return smallest
