"""Grimme's D2 correction, J. Comput. Chem. 27, 1787 (2006), with his damping or that of wB97X-D."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from ase.data import atomic_numbers, chemical_symbols
from numpy.typing import NDArray

from xcforge.datasets import InputError
from xcforge.datasets.units import ANGSTROM_PER_BOHR, KJ_PER_HARTREE

Array = NDArray[np.float64]

D2_LAST_ELEMENT = atomic_numbers["Xe"]
# d in Grimme's Fermi damping, and a in the damping of Chai and Head-Gordon.
FERMI_STEEPNESS = 20.0
CHG_STRENGTH = 6.0
# One entry of Grimme's table serves all of these.
_FOUR_D_METALS = range(atomic_numbers["Y"], atomic_numbers["Cd"] + 1)
# From J nm^6 / mol.
_C6_TO_ATOMIC_UNITS = 1e-3 / KJ_PER_HARTREE * (10 / ANGSTROM_PER_BOHR) ** 6


def check_d2_elements(symbols: Iterable[str]) -> None:
    """Raise InputError if D2 has no parameters for one of these elements."""
    for symbol in symbols:
        if atomic_numbers[symbol] > D2_LAST_ELEMENT:
            raise InputError(f"D2 has no parameters for {symbol}: they end at Xe")


def d2_constants(numbers: NDArray[Any]) -> Array:
    """[(C6, van der Waals radius), atom] in atomic units, from atomic numbers."""
    from ase.calculators.vdwcorrection import vdWDB_Grimme06jcc as table

    check_d2_elements(chemical_symbols[number] for number in numbers)
    entries = ["Y-Cd" if number in _FOUR_D_METALS else chemical_symbols[number] for number in numbers]
    c6, radii = np.array([table[entry] for entry in entries]).T
    return np.array([c6 * _C6_TO_ATOMIC_UNITS, radii / ANGSTROM_PER_BOHR])


def d2_energy(numbers: NDArray[Any], positions: Array, *, chg_damping: bool) -> tuple[float, Array]:
    """D2 with s6 = 1: J. Chem. Phys. 140, 18A527 (2014), equations 18 and 19.

    Parameters
    ----------
    numbers
        Atomic numbers.
    positions
        [atom, axis] in bohr.
    chg_damping
        Whether to damp as wB97X-D does.

    Returns
    -------
    The energy in hartree, and its gradient [atom, axis] in hartree/bohr.
    """
    c6, radii = d2_constants(numbers)
    i, j = np.triu_indices(len(numbers), 1)
    vectors = positions[i] - positions[j]
    distance = np.linalg.norm(vectors, axis=1)
    reduced = distance / (radii[i] + radii[j])
    # The damping is 1 / (1 + excess), and `steepness` is -R d(ln excess)/dR.
    if chg_damping:
        excess = CHG_STRENGTH * reduced**-12.0
        steepness = 12
    else:
        excess = np.exp(-FERMI_STEEPNESS * (reduced - 1))
        steepness = FERMI_STEEPNESS * reduced
    energies = -np.sqrt(c6[i] * c6[j]) / distance**6 / (1 + excess)
    slopes = energies * (steepness * excess / (1 + excess) - 6) / distance
    pair_gradients = (slopes / distance)[:, None] * vectors
    gradient = np.zeros_like(positions)
    np.add.at(gradient, i, pair_gradients)
    np.subtract.at(gradient, j, pair_gradients)
    return float(energies.sum()), gradient
