"""Occupied orbitals: their files, how far two sets overlap, and their spin."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from xcforge.datasets.model import Record, Species
from xcforge.functional.integrals import Array, Orbitals
from xcforge.functional.restart_files import Arrays, RestartFiles
from xcforge.functional.scf.level import Level
from xcforge.functional.scf.system import occupation


class OrbitalFiles(RestartFiles[Orbitals]):
    """Those of PySCF's `mol`. `may_be_unrestricted` lets a singlet start from different orbitals for the two spins."""

    def __init__(self, folder: Path | None, key: str, mol: Any, may_be_unrestricted: bool) -> None:
        super().__init__(folder, key)
        self._mol = mol
        alpha, beta = mol.nelec
        self._allowed_counts = [[alpha]] if alpha == beta else []
        if may_be_unrestricted:
            self._allowed_counts.append([alpha, beta])

    def _as_arrays(self, state: Orbitals) -> Arrays:
        return {f"arr_{number}": spin for number, spin in enumerate(state)}

    def _from_arrays(self, arrays: Arrays) -> Orbitals | None:
        orbitals = [arrays[f"arr_{number}"] for number in range(len(arrays))]
        overlap = self._mol.intor_symmetric("int1e_ovlp")
        allowed_shapes = [[(len(overlap), count) for count in counts] for counts in self._allowed_counts]
        if [spin.shape for spin in orbitals] not in allowed_shapes:
            return None
        for spin in orbitals:
            if not np.allclose(spin.T @ overlap @ spin, occupation(orbitals) * np.eye(spin.shape[1]), atol=1e-6):
                return None
        return orbitals


def restored_orbitals(
    stored: Record, key: str, species: Species, level: Level, folder: Path
) -> tuple[Any, Orbitals] | None:
    """The molecule of `stored` and its orbitals, which are then kept under `key` too. None if they cannot be read."""
    mol = level.molecule(species)
    if optimised := json.loads(stored.provenance).get("optimised_positions_bohr"):
        mol.set_geom_(np.array(optimised), unit="bohr")
    files = OrbitalFiles(folder, key, mol, level.is_unrestricted(species))
    orbitals = files.load(stored.key)
    if orbitals is None:
        return None
    if key != stored.key:
        files.save(orbitals)
    return mol, orbitals


def least_overlap(before: Orbitals, after: Orbitals, overlap: Array) -> float:
    """1 if two determinants span the same orbitals; near 0 if an electron has moved to another orbital."""
    pairs = zip(_both_spins(before), _both_spins(after), strict=True)
    cosines = [np.linalg.svd(first.T @ overlap @ second, compute_uv=False)[-1] for first, second in pairs if first.size]
    return float(min(cosines, default=1.0))


def spin_squared(orbitals: Orbitals, overlap: Array) -> float:
    """The expectation value of S^2."""
    if len(orbitals) == 1:
        return 0.0
    alpha, beta = orbitals
    spin = (alpha.shape[1] - beta.shape[1]) / 2
    return float(spin * (spin + 1) + beta.shape[1] - ((alpha.T @ overlap @ beta) ** 2).sum())


def _both_spins(orbitals: Orbitals) -> Orbitals:
    return orbitals if len(orbitals) == 2 else 2 * [orbitals[0] / np.sqrt(2)]
