"""What a basis name means for an element: a tabulated set, or one that a convention derives from it."""

import re
from dataclasses import replace

from ase.data import atomic_numbers
from basis_set_exchange import manip, misc
from pyscf import gto

from xcforge.datasets import InputError
from xcforge.datasets.errors import suggestion
from xcforge.functional.integrals.basis_checks import check_purpose
from xcforge.functional.integrals.basis_element import ElementBasis, single_primitive
from xcforge.functional.integrals.basis_exchange import exchange_basis, exchange_element, exchange_sets, name_key
from xcforge.functional.integrals.basis_library import display_name, library_basis
from xcforge.functional.integrals.basis_pople import PopleName, pople_basis

_OTHER_SPELLINGS = {
    "def2svpp": "def2sv(p)",  # Gaussian's
    "madef2sv(p)": "madef2svpp",  # PySCF's
    "ano": "anorcc",
    "iglo": "igloiii",  # PySCF's own copy is uncontracted
    "iglo3": "igloiii",
    "vdzp": "grimmevdzp",
}
_ADDED_DIFFUSE_SHELLS = {"d": 1, "t": 2, "q": 3}
# Each month before July drops the diffuse shell of the highest angular momentum that is left.
_MONTHS = ("jul", "jun", "may", "apr", "mar")
_ZETAS = "dtq5"


def named_basis(name: str, symbol: str) -> ElementBasis:
    """An element in the set of this name.

    Parameters
    ----------
    name
        Case, dashes and spaces do not matter. With ':N' at its end, it is version N of the Exchange's set.
    symbol
        The element.

    Raises
    ------
    InputError
        If there is no such set, if it is no orbital basis, or if it lacks the element.
    """
    set_name, _, version = name.strip().partition(":")
    spelled = name_key(set_name).replace("(pp)", "pp")
    key = _OTHER_SPELLINGS.get(spelled, spelled)
    check_purpose(name, key)
    if version and key not in exchange_sets():
        raise InputError(f"'{name}' names a version, but the Basis Set Exchange has no set '{set_name}'")
    own_key = _key_for_element(key, symbol)
    basis = _find_version(own_key, symbol, version) if version else _find(own_key, symbol)
    if basis is None:
        raise InputError(_why_not_found(name, key, symbol))
    if own_key != key:
        return basis.with_note(f"this set stands in for {set_name}, as is the convention")
    if key != spelled and key in exchange_sets():
        return basis.with_note(f"{set_name} is taken to mean this set")
    # A set that the Exchange does not list keeps the user's spelling.
    return replace(basis, name=set_name) if basis.name == key else basis


def _key_for_element(key: str, symbol: str) -> str:
    """The set that stands in for an element that the named one is not meant for."""
    number = atomic_numbers[symbol]
    if number < atomic_numbers["Cu"]:
        key = re.sub(r"(?:seg)?(ccp(?:w?c)?v.z)pp$", r"\1", key)
    if number <= atomic_numbers["He"]:
        key = re.sub(r"ccpw?cv(?=.z)", "ccpv", key)
    needs_tight_d = atomic_numbers["Na"] <= number <= atomic_numbers["Ar"]
    if "+d)z" in key and not needs_tight_d and not exchange_element(key, symbol):
        key = re.sub(r"ccpv\((.)\+d\)z", r"ccpv\1z", key)
    return key


def _find(key: str, symbol: str) -> ElementBasis | None:
    if pople := PopleName.parse(key):
        return pople_basis(pople, symbol)
    for source in (library_basis, _multiply_augmented, _partly_augmented, _minimally_augmented):
        if basis := source(key, symbol):
            return basis
    return None


def _find_version(key: str, symbol: str, version: str) -> ElementBasis | None:
    return exchange_basis(f"{display_name(key)}:{version}", symbol, exchange_element(key, symbol, version))


def _multiply_augmented(key: str, symbol: str) -> ElementBasis | None:
    """d-aug, t-aug and q-aug: Woon and Dunning, J. Chem. Phys. 100, 2975 (1994).

    The Exchange's own augmentation passes over an angular momentum whose outer primitives are contracted.
    """
    match = re.fullmatch(r"([dtq])(aug.+)", key)
    if not match:
        return None
    prefix, parent_key = match.groups()
    element = exchange_element(parent_key, symbol)
    parent = exchange_basis(display_name(parent_key), symbol, element)
    if parent is None:
        return None
    added = []
    for momentum in parent.contractions:
        exponents = parent.exponents(momentum)
        if len(exponents) < 2:
            return None
        ratio = exponents[0] / exponents[1]
        for step in range(1, _ADDED_DIFFUSE_SHELLS[prefix] + 1):
            # Rounded as the Exchange rounds its own.
            exponent = f"{exponents[0] * ratio**step:.6e}"
            added.append(
                {
                    "function_type": "gto",
                    "angular_momentum": [momentum],
                    "exponents": [exponent],
                    "coefficients": [["1"]],
                }
            )
    augmented = element | {"electron_shells": element["electron_shells"] + added}
    basis = exchange_basis(f"{prefix}-{parent.name}", symbol, augmented)
    return basis and basis.with_note(f"made from the Exchange's {parent.name} by continuing its exponents")


def _partly_augmented(key: str, symbol: str) -> ElementBasis | None:
    """The calendar sets, from jul- to maug-: Papajak and Truhlar, J. Chem. Theory Comput. 7, 10 (2011)."""
    match = re.fullmatch(r"(jul|jun|may|apr|mar|maug|heavyaug)(ccp(?:w?c)?v\(?([dtq5])(?:\+d\))?z(?:pp)?)", key)
    if not match:
        return None
    prefix, plain_key, zeta = match.groups()
    # The last month leaves diffuse s and p functions on a main-group element.
    months = _MONTHS[: _ZETAS.index(zeta) + 2]
    month = {"maug": months[-1], "heavyaug": "jul"}.get(prefix, prefix)
    if month not in months:
        return None
    if symbol in ("H", "He"):
        return library_basis(plain_key, symbol)
    element = exchange_element(f"aug{plain_key}", symbol)
    if not element:
        return None
    number = str(atomic_numbers[symbol])
    trimmed = manip.truhlar_calendarize({"elements": {number: element}}, month)["elements"][number]
    basis = exchange_basis(f"{month}-{display_name(plain_key)}", symbol, trimmed)
    return basis and basis.with_note(f"made from the Exchange's aug-{display_name(plain_key)}")


def _minimally_augmented(key: str, symbol: str) -> ElementBasis | None:
    """ma-def2: Zheng, Xu and Truhlar, Theor. Chem. Acc. 128, 295 (2011)."""
    if not re.fullmatch(r"madef2(svp|[tq]zvpp?)", key):
        return None
    parent = library_basis(key.removeprefix("ma"), symbol)
    if parent is None:
        return None
    momenta = () if symbol == "H" else (0, 1)
    added = [single_primitive(momentum, parent.exponents(momentum)[0] / 3) for momentum in momenta]
    return replace(parent, name=f"ma-{parent.name}", shells=parent.shells + added)


def _why_not_found(name: str, key: str, symbol: str) -> str:
    listed = exchange_sets().get(key)
    if not (listed or key in gto.basis.ALIAS or _find(_key_for_element(key, "C"), "C")):
        if re.search(r"[/\\]|\.\w+$", name):
            return f"there is no basis file '{name}'"
        orbital_sets = [other.name for other in exchange_sets().values() if other.role == "orbital"]
        return f"unknown basis '{name}'.{suggestion(name, orbital_sets)}"
    reason = f"the basis '{name}' has no functions for {symbol}"
    if "ecp_potentials" in exchange_element(key, symbol):
        return f"{reason}, only a core potential"
    if PopleName.parse(key) and "+" in key and _find(key.replace("+", ""), symbol):
        return f"{reason}: no diffuse ones are tabulated. Take def2-SVPD or def2-TZVPD for it, or give a file"
    if exchange_element(f"{key}pp", symbol):
        return f"{reason}; {display_name(f'{key}pp')} has, with a core potential"
    if listed:
        return f"{reason}; it is published for {misc.compact_elements(listed.elements[listed.latest_version])}"
    return reason
