"""Orbital bases with their core potentials, and fitting bases."""

import re
import warnings
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import basis_set_exchange
import numpy as np
from ase.data import atomic_numbers
from pyscf import gto
from pyscf.gto.basis import bse

from xcforge.datasets import InputError
from xcforge.datasets.errors import suggestion
from xcforge.datasets.files import content_key

_FIRST_WITH_PP = atomic_numbers["Cu"]
_KRYPTON = atomic_numbers["Kr"]


@dataclass(frozen=True, eq=False)
class ElementBasis:
    """The functions and core potential of one element, in PySCF's format."""

    name: str
    symbol: str
    shells: list[Any]
    core_potential: list[Any]

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the numbers, so that two spellings of a basis agree and two versions of it do not."""
        return content_key([self.shells, self.core_potential])

    @cached_property
    def atom(self) -> Any:
        """The bare nucleus with these functions."""
        charge = atomic_numbers[self.symbol]
        return gto.M(atom=[(self.symbol, (0, 0, 0))], basis=[*self.shells], charge=charge, verbose=0)


@cache
def element_basis(name: str, symbol: str) -> ElementBasis:
    """A basis from PySCF, the Basis Set Exchange or an NWChem file.

    By the usual convention, a -PP name gives light elements the all-electron set of that name, and a core-valence
    name gives H and He the valence set.
    """
    number = atomic_numbers[symbol]
    if number < _FIRST_WITH_PP:
        name = re.sub(r"-pp$", "", name, flags=re.IGNORECASE)
    if number <= 2:
        name = re.sub(r"cc-pw?cv(?=.z$)", "cc-pV", name, flags=re.IGNORECASE)
    if not (shells := _shells(name, symbol)):
        known = basis_set_exchange.get_all_basis_names()
        if name.lower() in map(str.lower, known):
            raise InputError(f"the basis '{name}' has no functions for {symbol}")
        raise InputError(f"unknown basis '{name}'.{suggestion(name, known)}")
    basis = ElementBasis(name, symbol, shells, _core_potential(name, symbol) if number > 2 else [])
    if not basis.core_potential and not _holds_core(basis):
        raise InputError(f"the basis '{name}' has no core functions for {symbol}, and no core potential goes with it")
    return basis


def _shells(name: str, symbol: str) -> list[Any]:
    try:
        with warnings.catch_warnings(action="ignore"):
            return list(gto.basis.load(name, symbol)) if "\n" not in name else []
    except (RuntimeError, KeyError, ValueError, IndexError, AssertionError, OSError):
        if not name.lower().startswith("d-aug-"):
            return []
    try:
        # By its definition, a d-aug set continues the aug set with one even-tempered shell per angular momentum.
        augmented = basis_set_exchange.get_basis(name[2:], elements=symbol, augment_diffuse=1)
    except KeyError:
        return []
    return list(bse._orbital_basis(augmented)[0][symbol])


def _core_potential(name: str, symbol: str) -> list[Any]:
    # PySCF keeps the potentials of the augmented sets under the names of their parents.
    parent = re.sub(r"^aug-?cc-?p(wc)?v(.)z-?pp$", r"cc-pv\2z-pp", name.lower())
    for candidate in (name, parent):
        try:
            if potential := gto.basis.load_ecp(candidate, symbol):
                return list(potential)
        except (RuntimeError, TypeError, OSError):
            continue
    if atomic_numbers[symbol] <= _KRYPTON:
        return []
    try:
        return list(bse._ecp_basis(basis_set_exchange.get_basis(name, elements=symbol)).get(symbol, []))
    except KeyError:
        return []


def _holds_core(basis: ElementBasis) -> bool:
    """Whether the basis comes near the 1s energy of the one-electron ion, -Z^2/2."""
    atom = basis.atom
    overlaps, vectors = np.linalg.eigh(atom.intor("int1e_ovlp"))
    orthonormal = vectors[:, overlaps > 1e-8] / np.sqrt(overlaps[overlaps > 1e-8])
    hamiltonian = orthonormal.T @ (atom.intor("int1e_kin") + atom.intor("int1e_nuc")) @ orthonormal
    return bool(np.linalg.eigvalsh(hamiltonian)[0] < -0.4 * atomic_numbers[basis.symbol] ** 2)
