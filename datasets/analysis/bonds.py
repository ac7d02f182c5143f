"""Bonds: counting those that a reaction breaks, and comparing structures."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from ase.data import atomic_numbers, covalent_radii
from numpy.typing import ArrayLike, NDArray

from xcforge.datasets.model import Species
from xcforge.datasets.units import ANGSTROM_PER_BOHR

_LONGEST_BOND = 1.25  # times the sum of the covalent radii


def bonds_of(species: Species) -> list[tuple[int, int]]:
    """Pairs of bonded atoms; a multiple bond is one. The shortest contacts that join the parts count as bonds too."""
    radii = covalent_radii[[atomic_numbers[symbol] for symbol in species.symbols]]
    positions = np.array(species.positions) * ANGSTROM_PER_BOHR
    stretch = np.linalg.norm(positions[:, None] - positions, axis=-1) / (radii[:, None] + radii)
    part, bonds = np.arange(len(radii)), []
    for i, j in sorted(combinations(range(len(radii)), 2), key=stretch.__getitem__):
        if stretch[i, j] < _LONGEST_BOND or part[i] != part[j]:
            bonds.append((i, j))
            part[part == part[j]] = part[i]
    return bonds


def bonds_broken(parts: Sequence[tuple[float, Species]]) -> int:
    """The net number, and at least one."""
    return max(round(abs(sum(coefficient * len(bonds_of(species)) for coefficient, species in parts))), 1)


def compare_structures(
    reference: Species, positions: ArrayLike
) -> tuple[float, NDArray[np.float64], NDArray[np.float64]]:
    """From positions in bohr: the RMSD after superposition and the bonds' errors (angstrom), and the angles' (deg)."""
    first, second = (ANGSTROM_PER_BOHR * (p - p.mean(axis=0)) for p in map(np.array, (reference.positions, positions)))
    left, _, right = np.linalg.svd(second.T @ first)  # Kabsch's rotation
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    rmsd = float(np.sqrt(((second @ left @ right - first) ** 2).sum(axis=1).mean()))
    bonds = bonds_of(reference)
    corners = [(*set(one) & set(other), *set(one) ^ set(other)) for one, other in combinations(bonds, 2)]
    corners = [atoms for atoms in corners if len(atoms) == 3]

    def lengths(p: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.array([np.linalg.norm(p[i] - p[j]) for i, j in bonds])

    def angles(p: NDArray[np.float64]) -> NDArray[np.float64]:
        arms = [(p[i] - p[centre], p[j] - p[centre]) for centre, i, j in corners]
        return np.array([np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b)), a @ b)) for a, b in arms])

    return rmsd, lengths(second) - lengths(first), angles(second) - angles(first)
