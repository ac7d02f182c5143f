"""PySCF's copy of each named basis against the Basis Set Exchange's, for all elements that both have.

    python benchmarks/basis_copies.py

Two copies agree if they span the same functions, however these are contracted, and have the same core potential.
The exit status is 1 if they differ in a way that functional/integrals/basis_library.py does not settle.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator

import basis_set_exchange
import numpy as np
from ase.data import chemical_symbols
from pyscf import gto

from xcforge.functional.integrals.basis_element import CorePotential, Shell, primitives
from xcforge.functional.integrals.basis_exchange import exchange_sets, to_core_potential, to_shells
from xcforge.functional.integrals.basis_library import (
    FAULTY_IN_PYSCF,
    KEPT_FROM_PYSCF,
    pyscf_core_potential,
    pyscf_shells,
)
from xcforge.functional.integrals.basis_pople import PopleName

# The copies are printed with different numbers of digits.
TOLERANCE = 2e-5


def span_distance(first: list[Shell], second: list[Shell]) -> float:
    """The largest part of a normalised function of either set that lies outside the span of the other."""
    largest = 0.0
    for momentum in {shell[0] for shell in first + second}:
        blocks = [[np.array(primitives(s)) for s in shells if s[0] == momentum] for shells in (first, second)]
        if not all(blocks):
            return 1.0
        exponents = np.concatenate([rows[:, 0] for rows in blocks[0] + blocks[1]])
        radii = np.exp(np.arange(np.log(1e-3 / np.sqrt(exponents.max())), np.log(8 / np.sqrt(exponents.min())), 0.08))
        ours, theirs = (_radial_functions(block, momentum, radii) for block in blocks)
        if ours.shape != theirs.shape:
            return 1.0
        for spanning, projected in ((ours, theirs), (theirs, ours)):
            orthonormal = np.linalg.qr(spanning)[0]
            outside = projected - orthonormal @ (orthonormal.T @ projected)
            largest = max(largest, float(np.linalg.norm(outside, axis=0).max()))
    return largest


def _radial_functions(block: list[np.ndarray], momentum: int, radii: np.ndarray) -> np.ndarray:
    """A normalised column for each contraction, with the weights of a logarithmic grid."""
    columns = []
    for rows in block:
        scaled = np.outer(radii**2, rows[:, 0])
        columns.append(scaled ** (momentum / 2 + 0.75) * np.exp(-scaled) @ rows[:, 1:])
    functions = np.hstack(columns)
    return functions / np.linalg.norm(functions, axis=0)


def potential_distance(first: CorePotential, second: CorePotential) -> float:
    """The largest difference of r^2 V(r) between 0.1 and 4 bohr; infinite if the cores differ."""
    if first[:1] != second[:1]:
        return np.inf
    radii = np.linspace(0.1, 4, 60)
    differences: dict[int, np.ndarray] = defaultdict(lambda: np.zeros_like(radii))
    for sign, potential in ((1, first), (-1, second)):
        for momentum, by_power in potential[1] if potential else []:
            for power, terms in enumerate(by_power):
                for exponent, coefficient, *_spin_orbit in terms:
                    differences[momentum] += sign * coefficient * radii**power * np.exp(-exponent * radii**2)
    return max((float(np.abs(values).max()) for values in differences.values()), default=0.0)


def shared_keys() -> list[str]:
    """The orbital sets that both libraries have under one name."""
    orbital_keys = (key for key, listed in exchange_sets().items() if listed.role == "orbital")
    return [key for key in orbital_keys if key in gto.basis.ALIAS or PopleName.parse(key)]


def compare(key: str) -> Iterator[tuple[str, str]]:
    """Each element that both copies of a set have, with "same" or with what became of the difference."""
    for number, element in basis_set_exchange.get_basis(exchange_sets()[key].name)["elements"].items():
        symbol = chemical_symbols[int(number)]
        shells = pyscf_shells(key, symbol)
        if not (shells and "electron_shells" in element):
            continue
        distance = span_distance(shells, to_shells(element["electron_shells"]))
        if potential := pyscf_core_potential(key, symbol):
            distance = max(distance, potential_distance(potential, to_core_potential(element)))
        if distance < TOLERANCE:
            yield symbol, "same"
        elif any(difference.covers(key, symbol) for difference in FAULTY_IN_PYSCF):
            yield symbol, "the Exchange's is used"
        elif any(difference.covers(key, symbol) for difference in KEPT_FROM_PYSCF):
            yield symbol, "PySCF's is used"
        else:
            yield symbol, "NOT SETTLED"


def main() -> int:
    """Print the differences by set, and how many pairs of set and element there are with each verdict."""
    totals: dict[str, int] = defaultdict(int)
    for key in shared_keys():
        symbols_by_verdict = defaultdict(list)
        for symbol, verdict in compare(key):
            symbols_by_verdict[verdict].append(symbol)
            totals[verdict] += 1
        symbols_by_verdict.pop("same", None)
        for verdict, symbols in symbols_by_verdict.items():
            print(exchange_sets()[key].name, " ".join(symbols), verdict, sep="\t", flush=True)
    print(f"{len(shared_keys())} sets:", dict(totals))
    return int("NOT SETTLED" in totals)


if __name__ == "__main__":
    sys.exit(main())
