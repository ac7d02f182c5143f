"""The data of the Basis Set Exchange, and their conversion to PySCF's format.

The order of shells and terms enters the keys of stored results, so it must not change.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import basis_set_exchange
from ase.data import atomic_numbers
from basis_set_exchange import sort

from xcforge.datasets import InputError
from xcforge.functional.integrals.basis_element import CorePotential, ElementBasis, Shell

# One element in the Exchange's JSON schema.
ExchangeElement = dict[str, Any]

_SEPARATORS = re.compile(r"[-_ \u2010-\u2014\u2212]")


@dataclass(frozen=True)
class ExchangeSet:
    """What the Exchange's index says of a set. `elements` has the atomic numbers in each version."""

    name: str
    role: str
    family: str
    latest_version: str
    elements: Mapping[str, frozenset[int]]
    has_cartesian_shells: bool
    has_core_potentials: bool


def name_key(name: str) -> str:
    """A basis name without case, dashes and spaces, which is how PySCF lists its sets.

    Examples
    --------
    >>> name_key("aug-cc-pVTZ")
    'augccpvtz'
    """
    return _SEPARATORS.sub("", name.strip().lower())


@cache
def exchange_sets() -> dict[str, ExchangeSet]:
    """All sets of the Exchange, by `name_key`."""
    sets = {}
    for entry in basis_set_exchange.get_metadata().values():
        sets[name_key(entry["display_name"])] = ExchangeSet(
            name=entry["display_name"],
            role=entry["role"],
            family=entry["family"],
            latest_version=entry["latest_version"],
            elements={version: frozenset(map(int, data["elements"])) for version, data in entry["versions"].items()},
            has_cartesian_shells="gto_cartesian" in entry["function_types"],
            has_core_potentials="scalar_ecp" in entry["function_types"],
        )
    return sets


def exchange_element(key: str, symbol: str, version: str | None = None) -> ExchangeElement:
    """The Exchange's data for an element in the set `key`, empty if it has none. The default version is the latest."""
    listed = exchange_sets().get(key)
    if listed is None:
        return {}
    version = version or listed.latest_version
    if version not in listed.elements:
        raise InputError(f"the Basis Set Exchange has {listed.name} in the versions {', '.join(listed.elements)}")
    number = atomic_numbers[symbol]
    if number not in listed.elements[version]:
        return {}
    return dict(basis_set_exchange.get_basis(listed.name, [number], version)["elements"][str(number)])


def exchange_basis(name: str, symbol: str, element: ExchangeElement) -> ElementBasis | None:
    """An element's data as the basis `name`, with the shells in the Exchange's standard order; None without shells."""
    if "electron_shells" not in element:
        return None
    shells = to_shells(sort.sort_shells(element["electron_shells"]))
    return ElementBasis(name, symbol, shells, to_core_potential(element), cartesian_momenta(element))


def to_shells(exchange_shells: list[dict[str, Any]]) -> list[Shell]:
    """The Exchange's shells in PySCF's format, in the same order. An sp shell becomes two."""
    shells: list[Shell] = []
    for shell in exchange_shells:
        momenta = shell["angular_momentum"]
        contractions = shell["coefficients"]
        groups = [contractions] if len(momenta) == 1 else [[contraction] for contraction in contractions]
        for momentum, group in zip(momenta, groups, strict=True):
            rows = zip(shell["exponents"], *group, strict=True)
            shells.append([int(momentum), *([to_float(number) for number in row] for row in rows)])
    return shells


def to_core_potential(element: ExchangeElement) -> CorePotential:
    """An element's core potential in PySCF's format, empty if it has none."""
    potentials = element.get("ecp_potentials", [])
    if not potentials:
        return []
    # The Exchange files the local part under the highest angular momentum.
    local = max(int(potential["angular_momentum"][0]) for potential in potentials)
    channels: list[Any] = []
    for potential in potentials:
        (momentum,) = map(int, potential["angular_momentum"])
        (coefficients,) = potential["coefficients"]
        powers = [int(power) for power in potential["r_exponents"]]
        if min(powers, default=0) < 0:
            raise ValueError("a core potential has a term that is more singular than 1/r^2")
        by_power: list[list[list[float]]] = [[] for _ in range(max(powers, default=0) + 1)]
        for power, exponent, coefficient in zip(powers, potential["gaussian_exponents"], coefficients, strict=True):
            by_power[power].append([to_float(exponent), to_float(coefficient)])
        channels.append([-1 if momentum == local else momentum, by_power])
    return [int(element["ecp_electrons"]), sorted(channels, key=lambda channel: channel[0])]


def cartesian_momenta(element: ExchangeElement) -> frozenset[int]:
    """The angular momenta from 2 up that an element's data mark as Cartesian."""
    shells = element.get("electron_shells", [])
    cartesian = (shell for shell in shells if shell.get("function_type") == "gto_cartesian")
    momenta = (int(momentum) for shell in cartesian for momentum in shell["angular_momentum"])
    return frozenset(momentum for momentum in momenta if momentum >= 2)


def to_float(number: str | float) -> float:
    """A number, also with Fortran's D for the exponent."""
    return float(str(number).lower().replace("d", "e"))
