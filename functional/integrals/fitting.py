"""Fitting bases for the Coulomb and exchange integrals."""

from functools import cache
from typing import Any

from ase.data import atomic_numbers
from pyscf import df, gto

from xcforge.functional.integrals.basis import ElementBasis


@cache
def generated_fit(basis: ElementBasis) -> list[Any]:
    """The AutoAux fitting basis: Stoychev, Auer and Neese, J. Chem. Theory Comput. 13, 554 (2017)."""
    return list(df.autoaux(basis.atom)[basis.symbol])


@cache
def scf_fit(basis: ElementBasis) -> list[Any]:
    """The fitting basis of the SCF. Beyond krypton, the universal one suits only def2's core potentials."""
    number = atomic_numbers[basis.symbol]
    if number <= atomic_numbers["Kr"] or ("def2" in basis.name.lower() and number <= atomic_numbers["Rn"]):
        return list(gto.basis.load("def2-universal-jkfit", basis.symbol))
    return generated_fit(basis)
