"""More from a single point that is already stored, without an SCF."""

import time
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from xcforge.datasets.model import Record, Species
from xcforge.functional.scf.contributions import Terms, families_for, mesh_of, on_grid_terms, with_terms
from xcforge.functional.scf.crystals import TermsOnGrid, restored_crystal
from xcforge.functional.scf.identity import single_point_key, with_provenance
from xcforge.functional.scf.level import Level
from xcforge.functional.scf.orbitals import restored_orbitals
from xcforge.functional.terms import TERMS
from xcforge.functional.xc import AnyFunctional, Functional


def with_more_terms(
    stored: Record,
    species: Species,
    functional: AnyFunctional,
    level: Level,
    terms: Collection[str],
    orbital_folder: Path,
    parent: str = "",
) -> Record | None:
    """Integrate further families, or on further grids, from stored orbitals. The numbers that it has stay.

    Parameters
    ----------
    stored
        A converged record of this single point, or of one that differs from it only in the extra grids.
    species, functional, level, parent
        As for `single_point`.
    terms
        Their families are added to those of the record.
    orbital_folder
        Has the orbitals of `stored`, and gets them under the new key too.

    Returns
    -------
    The record with its terms on each of the level's grids, or None if the orbitals cannot be read.
    """
    if isinstance(functional, Functional) and not stored.term_names:  # an exported row may have none
        return None
    started = time.process_time()
    key = single_point_key(species, functional, level, parent)
    restore = restored_crystal if species.cell else _restored_molecule
    terms_on_grid = restore(stored, key, species, level, orbital_folder)
    if terms_on_grid is None:
        return None

    record = with_provenance(replace(stored, key=key), level=level.definition(species), parent=parent)
    if isinstance(functional, Functional):
        grid_names = level.grid_labels(species)
        families = families_for(functional, (*terms, *stored.term_names))
        by_grid = []
        for number, grid_name in enumerate(grid_names):
            known = _known_terms(stored, grid_name)
            missing = [family for family in families if any(term.name not in known for term in family.terms)]
            added = terms_on_grid(number, functional, missing) if missing else {}
            by_grid.append({**added, **known})
        record = replace(with_terms(record, functional, grid_names, by_grid), fixed=stored.fixed)
    return replace(record, cpu_seconds=stored.cpu_seconds + time.process_time() - started)


def _restored_molecule(stored: Record, key: str, species: Species, level: Level, folder: Path) -> TermsOnGrid | None:
    restored = restored_orbitals(stored, key, species, level, folder)
    if restored is None:
        return None
    mol, orbitals = restored
    return lambda grid, functional, families: on_grid_terms(mesh_of(mol, level, grid), orbitals, functional, families)


def _known_terms(stored: Record, grid_name: str) -> Terms:
    """All on a grid that the record has. On another, those that need no grid."""
    if grid_name in stored.grid_names:
        row = stored.terms[stored.grid_names.index(grid_name)]
        return dict(zip(stored.term_names, row.tolist(), strict=True))
    on_first_grid = _known_terms(stored, stored.grid_names[0])
    return {name: value for name, value in on_first_grid.items() if name not in TERMS}


def with_coefficients_of(functional: Functional, record: Record) -> Record:
    """The record with the energy that `functional` has on its density. The two functionals must share their terms."""
    if record.status != "converged":
        return record
    terms = _known_terms(record, record.grid_names[0])
    energy = record.fixed + sum(value * terms[name] for name, value in functional.coefficients.items() if value)
    if record.dipole:  # it is the slope of the guess's energy, not of this one
        record = record.with_properties(dipole=[])
    return replace(record, energy=energy, functional=functional.name)
