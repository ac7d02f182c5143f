"""Hirshfeld volume ratios and the MBD energy in a record, and their renewal from stored orbitals."""

import json
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from xcforge.datasets.model import Record, Species
from xcforge.functional.dispersion import mbd_energy
from xcforge.functional.integrals import Mesh, Orbitals
from xcforge.functional.scf.contributions import mesh_of
from xcforge.functional.scf.hirshfeld import volume_ratios
from xcforge.functional.scf.identity import FREE_ATOM_BASIS, single_point_key, with_provenance
from xcforge.functional.scf.level import Level
from xcforge.functional.scf.orbitals import restored_orbitals
from xcforge.functional.xc import AnyFunctional


def with_volumes(
    record: Record, species: Species, functional: AnyFunctional, level: Level, mol: Any, mesh: Mesh, orbitals: Orbitals
) -> Record:
    """The record with the volume ratios of these orbitals, and with their MBD energy in place of any that it had."""
    ratios = tuple(volume_ratios(mol, mesh, orbitals, functional, level.x2c).tolist())
    change = _correction(species, functional, ratios) - _correction(species, functional, record.volume_ratios)
    return replace(record, volume_ratios=ratios, energy=record.energy + change, fixed=record.fixed + change)


def has_outdated_volumes(record: Record) -> bool:
    """Whether its ratios are against free atoms in the molecule's own basis, as those of earlier releases are."""
    return bool(record.volume_ratios) and json.loads(record.provenance).get("free_atoms") != FREE_ATOM_BASIS


def with_renewed_volumes(
    stored: Record, species: Species, functional: AnyFunctional, level: Level, orbital_folder: Path, parent: str = ""
) -> Record | None:
    """Take the volume ratios and the MBD energy again from stored orbitals, without an SCF.

    Parameters
    ----------
    stored
        A converged record with volume ratios, and with the density of this single point.
    species, functional, level, parent
        As for `single_point`.
    orbital_folder
        Has the orbitals of `stored`, and gets them under the new key too.

    Returns
    -------
    The record under this single point's key, or None if the orbitals cannot be read.
    """
    if level.optimise:  # the orbitals belong to another geometry
        return None
    started = time.process_time()
    key = single_point_key(species, functional, level, parent)
    restored = restored_orbitals(stored, key, species, level, orbital_folder)
    if restored is None:
        return None
    mol, orbitals = restored
    record = with_volumes(stored, species, functional, level, mol, mesh_of(mol, level, 0), orbitals)
    record = with_provenance(record, level=level.definition(species), parent=parent, free_atoms=FREE_ATOM_BASIS)
    return replace(record, key=key, cpu_seconds=stored.cpu_seconds + time.process_time() - started)


def _correction(species: Species, functional: AnyFunctional, ratios: tuple[float, ...]) -> float:
    """The MBD energy in hartree; zero for a functional without MBD, or without ratios."""
    if not functional.mbd or not ratios:
        return 0.0
    atoms = species.without_ghosts()
    return mbd_energy(atoms.symbols, atoms.positions, ratios, functional.mbd)
