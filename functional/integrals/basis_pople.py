"""Pople's sets, whose names say which diffuse and polarisation functions they have."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

from ase.data import atomic_numbers

from xcforge.functional.integrals.basis_element import SHELL_LETTERS, ElementBasis, Shell
from xcforge.functional.integrals.basis_library import library_basis, pyscf_basis

_NAME = re.compile(
    r"(?P<family>321|431|621|6311?)(?P<diffuse>\+{0,2})g"
    r"(?:(?P<stars>\*{1,2}|s{1,2})|\((?P<heavy>[23]?df?)(?:,(?P<light>[23]?pd?))?\))?"
)
_ARGON = atomic_numbers["Ar"]

# Tabulated sets from which the polarisation functions of any other combination can be taken.
_POLARISED_SETS = {
    "631": ("631g**", "631g(2df,p)", "631g(3df,3pd)"),
    "6311": ("6311g**", "6311++g(2d,2p)", "6311++g(3df,3pd)"),
}


@dataclass(frozen=True)
class PopleName:
    """The parts of a name. In 6-311+G(2df,p), they are the family 6311, one plus, "2df" and "p"."""

    key: str
    family: str
    pluses: int
    heavy: str
    light: str

    @classmethod
    def parse(cls, key: str) -> Self | None:
        """The parts of a `name_key`, or None if it is not one of Pople's."""
        match = _NAME.fullmatch(key)
        if not match:
            return None
        stars = len(match["stars"] or "")
        heavy = "d" if stars else match["heavy"] or ""
        light = "p" if stars == 2 else match["light"] or ""
        return cls(key, match["family"], len(match["diffuse"]), heavy, light)

    def __str__(self) -> str:
        """The name as it is printed, such as 6-31+G(d)."""
        return f"{self.key[0]}-{self.key[1:].replace('g', 'G').replace('s', '*')}"

    def polarisation(self, symbol: str) -> str:
        """The part in brackets that is meant for an element."""
        return self.light if _is_light(symbol) else self.heavy

    def unpolarised_keys(self, symbol: str) -> list[str]:
        """The sets that give an element the same functions, polarisation apart."""
        if _is_light(symbol):
            pluses = ["++"] if self.pluses == 2 else ["", "+"]
        else:
            pluses = ["+", "++"] if self.pluses else [""]
        return [f"{self.family}{plus}g" for plus in pluses]

    def starred_keys(self, symbol: str) -> list[str]:
        """The sets with stars or none that give an element the same functions."""
        stars = {"": [""], "p": ["**"], "d": ["*", "**"]}.get(self.polarisation(symbol), [])
        return ["".join(parts) for parts in product(self.unpolarised_keys(symbol), stars)]


def pople_basis(name: PopleName, symbol: str) -> ElementBasis | None:
    """An element in one of Pople's sets, however that is spelled; None if its functions are not tabulated."""
    basis = next(filter(None, _candidates(name, symbol)), None)
    # The older families were made with six d functions, and 6-311G with five. All have seven f functions.
    cartesian = frozenset() if name.family == "6311" else frozenset({2})
    return basis and replace(basis, name=str(name), cartesian_momenta=cartesian)


def _candidates(name: PopleName, symbol: str) -> Iterator[ElementBasis | None]:
    up_to_argon = atomic_numbers[symbol] <= _ARGON
    # Beyond argon, PySCF's "d" is whatever the star adds, so it cannot be combined with more.
    if up_to_argon or name.heavy in ("", "d"):
        yield pyscf_basis(name.key, symbol)
    for key in (name.key, *name.starred_keys(symbol)):
        yield library_basis(key, symbol)
    if up_to_argon:
        yield _put_together(name, symbol)


def _put_together(name: PopleName, symbol: str) -> ElementBasis | None:
    unpolarised = next(filter(None, (library_basis(key, symbol) for key in name.unpolarised_keys(symbol))), None)
    if unpolarised is None:
        return None
    shells = list(unpolarised.shells)
    for count, letter in re.findall(r"(\d?)([pdf])", name.polarisation(symbol)):
        added = _polarisation_shells(name.family, symbol, SHELL_LETTERS.index(letter), int(count or 1))
        if not added:
            return None
        shells += added
    return replace(unpolarised, shells=shells)


def _polarisation_shells(family: str, symbol: str, momentum: int, count: int) -> list[Shell]:
    for key in _POLARISED_SETS.get(family, ()):
        donor = pyscf_basis(key, symbol) or library_basis(key, symbol)
        if donor and donor.contractions[momentum] == count:
            return [shell for shell in donor.shells if shell[0] == momentum]
    return []


def _is_light(symbol: str) -> bool:
    return symbol in ("H", "He")
