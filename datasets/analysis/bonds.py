"""Bonds: counting those that a reaction breaks, and comparing structures."""

import warnings
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from ase.data import atomic_numbers, covalent_radii
from numpy.typing import ArrayLike, NDArray

from xcforge.datasets.model import Species
from xcforge.datasets.units import ANGSTROM_PER_BOHR

Array = NDArray[np.float64]
Bond = tuple[int, int]

_LONGEST_BOND = 1.25  # times the sum of the covalent radii


def bonds_of(species: Species) -> list[Bond]:
    """Pairs of bonded atoms; a multiple bond is one. The shortest contacts that join the parts count as bonds too."""
    radii = covalent_radii[[atomic_numbers[symbol] for symbol in species.symbols]]
    stretch = species.distances() * ANGSTROM_PER_BOHR / (radii[:, None] + radii)
    pairs = sorted(combinations(range(len(radii)), 2), key=lambda pair: stretch[pair])
    part_of = np.arange(len(radii))  # atoms that bonds have joined share a number
    bonds = []
    for first, second in pairs:
        if stretch[first, second] < _LONGEST_BOND or part_of[first] != part_of[second]:
            bonds.append((first, second))
            part_of[part_of == part_of[second]] = part_of[first]
    return bonds


def bonds_broken(parts: Sequence[tuple[float, Species]]) -> int:
    """The net number of bonds that a reaction breaks or forms, and at least one.

    Parameters
    ----------
    parts
        Pairs of a coefficient and a species.
    """
    change = sum(coefficient * len(bonds_of(species)) for coefficient, species in parts)
    return max(round(abs(change)), 1)


def compare_structures(reference: Species, positions: ArrayLike) -> tuple[float, Array, Array]:
    """How far a structure lies from a reference.

    Parameters
    ----------
    reference
        Its bonds decide which lengths and angles are compared.
    positions
        Of the same atoms in the same order, in bohr.

    Returns
    -------
    rmsd
        After the best superposition by translation and rotation, in angstrom.
    length_errors
        For each bond, in angstrom.
    angle_errors
        For each two bonds that share an atom, in degrees.

    Examples
    --------
    >>> hydrogen = Species.from_angstrom("H2", "HH", [[0, 0, 0], [0, 0, 0.74]])
    >>> rmsd, length_errors, _ = compare_structures(hydrogen, [[0, 0, 0], [0.76 / ANGSTROM_PER_BOHR, 0, 0]])
    >>> round(rmsd, 4), length_errors.round(4).tolist()
    (0.01, [0.02])
    """
    expected = _centred_in_angstrom(reference.positions)
    found = _centred_in_angstrom(positions)
    bonds = bonds_of(reference)
    length_errors = _lengths(found, bonds) - _lengths(expected, bonds)
    angle_errors = _angles(found, bonds) - _angles(expected, bonds)
    return _rmsd_after_rotation(expected, found), length_errors, angle_errors


def _centred_in_angstrom(positions: ArrayLike) -> Array:
    bohr = np.array(positions, dtype=float)
    centred: Array = ANGSTROM_PER_BOHR * (bohr - bohr.mean(axis=0))
    return centred


def _rmsd_after_rotation(expected: Array, found: Array) -> float:
    from scipy.spatial.transform import Rotation

    if len(expected) == 1:
        return 0.0
    with warnings.catch_warnings(action="ignore"):  # that a linear molecule has many best rotations
        rotation, _ = Rotation.align_vectors(expected, found)
    # SciPy's own residual is a difference of large numbers, and loses half the digits.
    shifts = rotation.apply(found) - expected
    return float(np.sqrt(np.mean(np.sum(shifts**2, axis=1))))


def _lengths(positions: Array, bonds: list[Bond]) -> Array:
    return np.array([np.linalg.norm(positions[first] - positions[second]) for first, second in bonds])


def _angles(positions: Array, bonds: list[Bond]) -> Array:
    angles = []
    for one, other in combinations(map(set, bonds), 2):
        if shared := one & other:
            centre = positions[shared.pop()]
            first_arm, second_arm = (positions[end] - centre for end in one ^ other)
            sine = np.linalg.norm(np.cross(first_arm, second_arm))
            angles.append(np.degrees(np.arctan2(sine, first_arm @ second_arm)))
    return np.array(angles)
