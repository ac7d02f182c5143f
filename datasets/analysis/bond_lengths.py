"""The bond length of a diatomic as a data point: five single points, and the minimum of the quartic through them."""

from collections.abc import Sequence

import numpy as np
from ase.data import atomic_numbers
from ase.symbols import string2symbols
from numpy.polynomial.polynomial import polyder, polyval

from xcforge.datasets.errors import InputError
from xcforge.datasets.model import Database, Reaction, Species
from xcforge.datasets.units import ANGSTROM_PER_BOHR

# In angstrom from the reference length; and how far from it a minimum is still trusted.
_OFFSETS = np.array([-0.06, -0.02, 0.02, 0.06, 0.10])
_TRUSTED = -0.09, 0.14


def add_bond_length(
    database: Database, dataset: str, formula: str, angstrom: float, multiplicity: int | None = None, charge: int = 0
) -> None:
    """The multiplicity defaults to the lowest."""
    try:
        symbols = string2symbols(formula) if len(formula) < 5 else []
        electrons = sum(atomic_numbers[symbol] for symbol in symbols) - charge
    except (ValueError, KeyError):
        symbols = []
    if len(symbols) != 2:
        raise InputError(f"'{formula}' is not the formula of a diatomic, such as N2 or HCl")
    name, spin = f"{dataset}_{formula}", multiplicity or 1 + electrons % 2
    points = [
        Species.from_angstrom(f"{name}_{r:.4f}", symbols, [0, 0, 0, 0, 0, r], charge, spin) for r in angstrom + _OFFSETS
    ]
    if faults := points[0].faults():
        raise InputError(f"{formula}: {faults[0]}")
    parts = tuple((1.0, database.add(point)) for point in points)
    database.reactions.append(Reaction(name, dataset, parts, angstrom / ANGSTROM_PER_BOHR, is_bond_length=True))


def bond_length_error(energies: Sequence[float]) -> tuple[float, list[float]] | None:
    """The minimum less the reference, in angstrom, and its derivative by each energy. None if it is out of reach."""
    basis = np.linalg.inv(np.vander(_OFFSETS, increasing=True))  # [power, point]
    slope = polyder(basis @ (np.array(energies) - energies[0]))
    roots = [float(root.real) for root in np.roots(slope[::-1]) if abs(root.imag) < 1e-9]
    minima = [root for root in roots if _TRUSTED[0] < root < _TRUSTED[1] and polyval(root, polyder(slope)) > 0]
    if len(minima) != 1:
        return None
    return minima[0], np.ravel(-polyval(minima[0], polyder(basis)) / polyval(minima[0], polyder(slope))).tolist()
