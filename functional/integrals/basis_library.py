"""Tabulated sets: which of PySCF's and the Exchange's copies serves, and with which core potential.

`benchmarks/basis_copies.py` lists the differences between the copies, and docs/bases.md gives the reasons.
"""

import re
import warnings
from dataclasses import dataclass, replace

from ase.data import atomic_numbers
from pyscf import gto
from pyscf.lib.exceptions import BasisNotFoundError

from xcforge.functional.integrals.basis_element import CorePotential, ElementBasis, Shell
from xcforge.functional.integrals.basis_exchange import (
    cartesian_momenta,
    exchange_basis,
    exchange_element,
    exchange_sets,
    to_core_potential,
)


@dataclass(frozen=True)
class Difference:
    """Elements for which the two copies of some sets differ.

    `keys` is a pattern of `name_key`s. `elements` has symbols and ranges, such as "H Sc-Zn".
    """

    keys: str
    elements: str
    note: str = ""

    def covers(self, key: str, symbol: str) -> bool:
        """Whether this is about the element in the set `key`."""
        if not re.fullmatch(self.keys, key):
            return False
        spans = (span.split("-") for span in self.elements.split())
        return any(atomic_numbers[ends[0]] <= atomic_numbers[symbol] <= atomic_numbers[ends[-1]] for ends in spans)


# PySCF's copy is not used.
FAULTY_IN_PYSCF = (
    Difference(r"321g(\*|s)?", "Cu"),  # an exponent is 0.000751 for 0.040545
    Difference(r"6311?\+\+g.*", "He Sc-Zn"),  # no diffuse functions
    Difference(r"6311\+\+g.*", "Ga-I"),  # no diffuse functions
    Difference("sto3g", "Y-Cd"),  # a coefficient has lost a digit; Y and Zr also have other scale factors
    Difference("sto6g", "Mg Sc-Kr"),  # other scale factors for Mg; the 3sp expansion of the third period for Sc-Kr
    Difference("anorcc", "Yb Pb Fr Ra Th Pu"),  # not the data of OpenMolcas
    Difference("madef2svp", "H Sc-Zn Y-Cd La-Hg"),  # it is ma-def2-SV(P)
)

# PySCF's copy is used, and the result says so.
KEPT_FROM_PYSCF = (
    Difference(
        r"(aug)?ccpv[dtq]z|ccpv5z",
        "Li Be Na Mg",
        "the original set, not the revision by Prascher et al. (2011); add ':1' to the name for that",
    ),
    Difference(r"631g(\*{0,2}|s{1,2}|\(d(,p)?\))", "K Ca", "the set of 1998, without the valence d functions of 2001"),
    Difference("sto3g", "Co", "Gaussian's scale factors, not those of the paper; add ':1' to the name for those"),
    Difference(r"631g\(2df,p\)", "H He", "one p shell, as the name says; the Basis Set Exchange has two"),
    Difference(r"pobtzvp(rev2)?", "S", "with the d shell that the Basis Set Exchange lacks"),
    Difference("ccpwcv5zdk", "Fe", "with the second i shell that the Basis Set Exchange lacks"),
    Difference(r"dyall(ae|cv)3z", "Cr-Zn", "with one f shell more than in the Basis Set Exchange"),
)

# Sets whose core potentials PySCF keeps under another name.
_POTENTIAL_KEYS = (
    (r"aug(ccpv.zpp)", r"\1"),
    (r"(ccecp(?:he|reg|28|36)?)(?:aug)?ccpv.z", r"\1"),
    (r"bfdv.z", "bfd"),
    (r"qavgvszps", "ecpqvszp"),
)


def library_basis(key: str, symbol: str) -> ElementBasis | None:
    """An element in a tabulated set, from PySCF if its copy is right, or else from the Exchange.

    Parameters
    ----------
    key
        The set's `name_key`.
    symbol
        The element.

    Returns
    -------
    ElementBasis or None
        None if neither library has functions for the element.
    """
    if key in gto.basis.ALIAS and (basis := pyscf_basis(key, symbol)):
        return basis
    basis = exchange_basis(display_name(key), symbol, exchange_element(key, symbol))
    return basis and replace(basis, core_potential=_core_potential(key, symbol))


def pyscf_basis(key: str, symbol: str) -> ElementBasis | None:
    """PySCF's copy of an element in the set `key`; None if it has none, or a faulty one."""
    if any(fault.covers(key, symbol) for fault in FAULTY_IN_PYSCF):
        return None
    shells = pyscf_shells(key, symbol)
    if not shells:
        return None
    listed = exchange_sets().get(key)
    element = exchange_element(key, symbol) if listed and listed.has_cartesian_shells else {}
    notes = tuple(kept.note for kept in KEPT_FROM_PYSCF if kept.covers(key, symbol))
    potential = _core_potential(key, symbol)
    return ElementBasis(display_name(key), symbol, shells, potential, cartesian_momenta(element), notes)


def pyscf_shells(key: str, symbol: str) -> list[Shell]:
    """The shells that PySCF has for an element in the set `key`, right or wrong."""
    # PySCF drops the dashes. With one in front, it does not take the name for a file or ask the Exchange.
    try:
        with warnings.catch_warnings(action="ignore"):
            return list(gto.basis.load(f"-{key}", symbol))
    except (BasisNotFoundError, KeyError, OSError):
        return []


def pyscf_core_potential(key: str, symbol: str) -> CorePotential:
    """The core potential that PySCF has for an element in the set `key`, empty if it has none."""
    for pattern, holder in _POTENTIAL_KEYS:
        if match := re.fullmatch(pattern, key):
            key = match.expand(holder)
    file = gto.basis.ALIAS.get(key)
    if not (isinstance(file, str) and file.endswith(".dat")):
        return []
    return list(gto.basis.load_ecp(f"-{key}", symbol))


def display_name(key: str) -> str:
    """The Exchange's spelling of a set, or the key itself if it has no such set."""
    listed = exchange_sets().get(key)
    return listed.name if listed else key


def _core_potential(key: str, symbol: str) -> CorePotential:
    if potential := pyscf_core_potential(key, symbol):
        return potential
    # Some def2 sets are tabulated without their potentials.
    holder = "def2ecp" if re.match(r"(ma)?def2", key) else key
    listed = exchange_sets().get(holder)
    if not (listed and listed.has_core_potentials):
        return []
    return to_core_potential(exchange_element(holder, symbol))
