"""One single point, from a species to its record."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from xcforge.datasets.errors import InputError
from xcforge.datasets.model import Record, Species
from xcforge.functional.dispersion import check_d2_elements, check_mbd_elements, mbd_energy
from xcforge.functional.integrals import (
    ExactRepulsion,
    FittedRepulsion,
    Interaction,
    Mesh,
    Orbitals,
    final_fit,
    scf_fit,
    shells_of,
)
from xcforge.functional.scf.contributions import with_terms
from xcforge.functional.scf.hirshfeld import volume_ratios
from xcforge.functional.scf.identity import blank_record, with_provenance
from xcforge.functional.scf.level import Level
from xcforge.functional.scf.mean_field import dispersion_of
from xcforge.functional.scf.memory import Sizes, check_memory
from xcforge.functional.scf.optimisation import optimise
from xcforge.functional.scf.orbitals import OrbitalFiles, least_overlap, spin_squared
from xcforge.functional.scf.review import as_checked, confirms, must_be_repeated, reviewed
from xcforge.functional.scf.solver import Solver
from xcforge.functional.scf.system import System
from xcforge.functional.xc import AnyFunctional, Functional

# An orbital that overlaps those of the previous cycle by less than this belongs to another state.
_SAME_STATE_OVERLAP = 0.7
# In hartree, between the end of an optimisation and the single point there.
_SAME_STATE_ENERGY = 1e-5


def check_single_point(species: Species, functional: AnyFunctional, level: Level) -> None:
    """Raise InputError if it cannot be computed."""
    level.check(species)
    check_corrections(species, functional, level)


def check_corrections(species: Species, functional: AnyFunctional, level: Level) -> None:
    """Raise InputError if the functional's dispersion correction cannot treat the species."""
    if functional.mbd and level.optimise:
        raise InputError("MBD has no nuclear gradient here, so it cannot optimise a geometry")
    if functional.mbd or level.volumes:
        bases = level.bases(species)
        check_mbd_elements(species.composition, (s for s in species.composition if bases[s].core_potential))
    if functional.dispersion and functional.dispersion.is_d2:
        check_d2_elements(species.composition)


def single_point(
    species: Species,
    functional: AnyFunctional,
    level: Level,
    *,
    memory_mb: float = 4000,
    scratch: Path | None = None,
    orbital_folder: Path | None = None,
    parent: str = "",
    earlier: Record | None = None,
) -> Record:
    """Run one SCF, and find its lowest state.

    Parameters
    ----------
    species, functional, level
        What to compute. For a `Functional`, the record also has every term on each of the level's grids.
    memory_mb
        In megabytes. Integrals that do not fit are computed again at each use.
    scratch
        Where a geometry optimisation may put integrals.
    orbital_folder
        Gets the occupied orbitals under the record's key, and checkpoints from which a cut-off SCF resumes.
    parent
        The key of the orbitals in that folder that start the SCF.
    earlier
        This single point's record from an earlier release. The SCF starts from its orbitals, and it is returned with
        its own numbers if they prove right.

    Returns
    -------
    Energies are in hartree. An SCF that does not converge gives a record with that status, not an exception.

    Examples
    --------
    >>> from xcforge.functional import Level, load_functional
    >>> hydrogen = Species.from_angstrom("H2", "HH", [[0, 0, 0], [0, 0, 0.74]])
    >>> round(single_point(hydrogen, load_functional("HF"), Level("STO-3G")).energy, 4)
    -1.1168
    """
    started = time.process_time()
    check_single_point(species, functional, level)
    check_memory(species, functional, level, psutil.virtual_memory().total / 1e6)
    record = blank_record(species, functional, level, parent)
    mol = level.molecule(species)
    minimum = None
    if level.optimise:
        positions, minimum = optimise(mol, species, functional, level, memory_mb, scratch)
        mol.set_geom_(positions, unit="bohr")
        record = with_provenance(record, optimised_positions_bohr=positions.tolist())

    system = _system(mol, species, functional, level, memory_mb)
    files = OrbitalFiles(orbital_folder, record.key, system, level.is_unrestricted(species))
    inherited = files.load(parent)
    stored = files.load(earlier.key) if earlier else None
    solver = Solver(system, species, functional, level, files.checkpoint)
    if earlier and stored and not must_be_repeated(species, level) and solver.has_wide_gap(stored):
        return as_checked(earlier)
    solution = solver.solve(files.last_checkpoint() or stored or inherited)
    point = solution.point
    orbitals = system.orbitals(point.determinant)

    scf_energy = point.energy + (dispersion_of(mol, functional.dispersion)[0] if functional.dispersion else 0.0)
    repulsion = system.repulsion.final_energies(orbitals)
    energy = scf_energy - point.off_grid.electron_repulsion + repulsion.total(_exchange_of(functional))
    converged = point.gradient_norm < level.gradient_tolerance and np.isfinite(energy)
    spin = spin_squared(orbitals, system.overlap)

    warnings = []
    if not converged:
        warnings.append(f"the orbital gradient is still {point.gradient_norm:.1e} after {solver.cycles} cycles")
    warnings += solution.warnings + _spin_warnings(species, spin)
    if parent:
        warnings += _continuity_warnings(inherited, orbitals, system)
    if minimum is not None and abs(minimum - scf_energy) > _SAME_STATE_ENERGY:
        warnings.append(f"the optimisation followed another state, {minimum - scf_energy:+.1e} hartree from this one")
    record = replace(
        with_provenance(record, unstable=True) if solution.is_unstable else record,
        status="converged" if converged else "unconverged",
        message="; ".join(warnings),
        rung=solution.rung,
        energy=energy,
        spin_squared=spin,
        gradient_norm=point.gradient_norm,
        cycles=solver.cycles,
    )

    if converged and (level.volumes or functional.mbd):
        record = _with_volumes(record, species, functional, mol, solver.mesh, orbitals)
    if converged and isinstance(functional, Functional):
        record = with_terms(record, species, functional, level, system, solver.mesh, point, repulsion)
    record = replace(record, cpu_seconds=time.process_time() - started)
    if converged and not (earlier and confirms(record, earlier)):
        files.save(orbitals)
    files.remove_checkpoint()
    return reviewed(earlier, record) if earlier else record


def _exchange_of(functional: AnyFunctional) -> Interaction:
    shares = functional.exact_shares
    return Interaction(shares.short_range, shares.long_range, shares.omega)


def _system(mol: Any, species: Species, functional: AnyFunctional, level: Level, memory_mb: float) -> System:
    shells = shells_of(mol)
    keep_bytes = max(1e6 * memory_mb - Sizes.of(species, level).scf_bytes, 0)
    if level.exact_integrals:
        return System(mol, shells, ExactRepulsion(mol, _exchange_of(functional), keep_bytes))
    small = level.by_atom_label(species, scf_fit)
    extra = level.by_atom_label(species, final_fit)
    return System(mol, shells, FittedRepulsion(mol, shells, _exchange_of(functional), small, extra, keep_bytes))


def _with_volumes(
    record: Record, species: Species, functional: AnyFunctional, mol: Any, mesh: Mesh, orbitals: Orbitals
) -> Record:
    """With the Hirshfeld volume ratios, and with the MBD energy if the functional has one."""
    ratios = tuple(volume_ratios(mol, mesh, orbitals, functional).tolist())
    atoms = species.without_ghosts()
    correction = mbd_energy(atoms.symbols, atoms.positions, ratios, functional.mbd) if functional.mbd else 0.0
    return replace(record, volume_ratios=ratios, energy=record.energy + correction)


def _spin_warnings(species: Species, spin: float) -> list[str]:
    pure = (species.multiplicity**2 - 1) / 4
    if spin - pure > max(0.1 * pure, 0.05):
        return [f"spin contamination: <S^2> is {spin:.3f} where {pure:g} is pure"]
    return []


def _continuity_warnings(inherited: Orbitals | None, orbitals: Orbitals, system: System) -> list[str]:
    if inherited is None:
        return ["the previous cycle's orbitals could not be read, so a change of state would go unseen"]
    overlap = least_overlap(inherited, orbitals, system.overlap)
    if overlap < _SAME_STATE_OVERLAP:
        return [f"change of state: an orbital overlaps those of the previous cycle by only {overlap:.2f}"]
    return []
