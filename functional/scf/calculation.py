"""One SCF, and the value of every term on its density."""

import json
import socket
import time
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from ase.data import atomic_numbers
from pyscf import df, lib
from pyscf.dft import libxc

from xcforge.datasets import InputError, Record, Species
from xcforge.datasets.files import content_key
from xcforge.functional.dispersion import D2_LAST_ELEMENT, Dispersion, check_d2_elements, check_mbd_elements, mbd_energy
from xcforge.functional.integrals import (
    Array,
    Orbitals,
    exact_repulsion,
    fitted_repulsion,
    generated_fit,
    make_grids,
    quadrature,
    scf_fit,
)
from xcforge.functional.scf.hirshfeld import volume_ratios
from xcforge.functional.scf.ladder import climb, follow_instabilities
from xcforge.functional.scf.level import Level
from xcforge.functional.scf.mean_field import dispersion_of, kohn_sham
from xcforge.functional.scf.occupations import lowest_start
from xcforge.functional.scf.optimisation import optimise
from xcforge.functional.scf.orbitals import density_matrix, least_overlap, load_orbitals, save_orbitals
from xcforge.functional.scf.two_grid import Solution, TwoGridSolver
from xcforge.functional.terms import SEMILOCAL_TERMS, semilocal_terms
from xcforge.functional.xc import AnyFunctional, Functional

# Part of every key: raise it with any change that alters a stored number.
RESULT_VERSION = 1
# Shares of the memory limit. PySCF's share includes what the process already holds, and it overshoots a little.
_PYSCF_SHARE, _GRID_SHARE = 0.65, 0.12
# Of PySCF's share. Beyond it, the integrals would go to disk, and are better computed anew.
_INTEGRAL_SHARE = 0.5


def single_point_key(species: Species, functional: AnyFunctional, level: Level, parent: str = "") -> str:
    """The hash of all that determines a result. `parent` is the key of the one whose orbitals start the SCF."""
    return content_key(
        [RESULT_VERSION, species.fingerprint, functional.definition(), level.definition(species), parent]
    )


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
    if functional.dispersion and functional.dispersion.model in ("d2", "chg"):
        check_d2_elements(species.composition)


def blank_record(species: Species, functional: AnyFunctional, level: Level, parent: str = "") -> Record:
    """The identity and provenance of a single point, with status 'failed' and no numbers."""
    provenance = {
        "symbols": species.symbols,
        "positions_bohr": species.positions,
        "ghosts": sorted(species.ghosts),
        "charge": species.charge,
        "multiplicity": species.multiplicity,
        "functional": functional.definition(),
        "level": level.definition(species),
        "max_cycles": level.max_cycles,
        "parent": parent,
        "versions": {"xcforge": version("xcforge"), "pyscf": version("pyscf"), "libxc": libxc.__version__},
        "host": socket.gethostname(),
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    return Record(
        key=single_point_key(species, functional, level, parent),
        name=species.name,
        formula=species.formula,
        basis=level.basis_label(species),
        functional=functional.name,
        provenance=json.dumps(provenance),
    )


def single_point(
    species: Species,
    functional: AnyFunctional,
    level: Level,
    *,
    memory_mb: float = 4000,
    scratch: Path | None = None,
    orbital_folder: Path | None = None,
    parent: str = "",
) -> Record:
    """Run one SCF. For a Functional, the record also has every term on each of the level's grids.

    The occupied orbitals are written to `orbital_folder`; those stored there under the key `parent` start the SCF.
    An SCF that does not converge gives a record with that status, not an exception.
    """
    started = time.process_time()
    check_single_point(species, functional, level)
    mol = level.molecule(species)
    mol.max_memory = _PYSCF_SHARE * memory_mb
    record, minimum = blank_record(species, functional, level, parent), None
    with lib.temporary_env(lib.param, TMPDIR=str(scratch or lib.param.TMPDIR)):
        if level.optimise:
            positions, minimum = optimise(_mean_field(mol, species, functional, level))
            mol.set_geom_(positions, unit="bohr")
            provenance = json.loads(record.provenance) | {"optimised_positions_bohr": positions.tolist()}
            record = replace(record, provenance=json.dumps(provenance))
        mf = _mean_field(mol, species, functional, level)
        solver = TwoGridSolver(mf if level.exact_integrals else _with_integrals(mf), _GRID_SHARE * memory_mb * 1e6)
        solution, rung, warnings = _converge(solver, species, level, orbital_folder, parent)
        orbitals = quadrature.occupied(solution.mo_coeff, solution.mo_occ)
        spin_squared = _spin_squared(orbitals, solver.overlap)
        mf, cycles = solver.coarse, solver.cycles
        grids = solver.fine.grids
        if not level.exact_integrals:
            mf.with_df.reset()
        mf._numint.kept = None
        energy, exact_terms = _final_energy(mf, solution, species, level, orbitals, isinstance(functional, Functional))
    converged = solution.gradient_norm < level.gradient_tolerance and np.isfinite(energy)
    if not converged:
        warnings.insert(0, f"the orbital gradient is still {solution.gradient_norm:.1e} after {cycles} cycles")
    elif orbital_folder:
        save_orbitals(orbital_folder / f"{record.key}.npz", orbitals)
    if minimum is not None and abs(minimum - solution.energy) > 1e-5:
        warnings.append(
            f"the optimisation followed another state, {minimum - solution.energy:+.1e} hartree from this one"
        )
    results: dict[str, Any] = {}
    if converged and (level.volumes or functional.mbd):
        results["volume_ratios"] = ratios = tuple(volume_ratios(mol, grids, orbitals, functional).tolist())
        if functional.mbd:
            real = species.without_ghosts()
            energy += mbd_energy(real.symbols, real.positions, ratios, functional.mbd)
    if converged and isinstance(functional, Functional):
        results |= _contributions(mol, grids, species, functional, level, orbitals, exact_terms, energy)
    return replace(
        record,
        status="converged" if converged else "unconverged",
        message="; ".join(warnings + _state_warnings(species, solution, spin_squared)),
        rung=rung,
        energy=energy,
        spin_squared=spin_squared,
        gradient_norm=solution.gradient_norm,
        cycles=cycles,
        cpu_seconds=time.process_time() - started,
        **results,
    )


def _fitting_basis(mol: Any, species: Species, level: Level, *, large: bool) -> dict[str, list[Any]]:
    bases = level.bases(species)
    fits = {}
    for atom, symbol in enumerate(species.symbols):
        basis = bases[symbol]
        extend = large and generated_fit(basis) is not scf_fit(basis)
        fits[mol.atom_symbol(atom)] = scf_fit(basis) + (generated_fit(basis) if extend else [])
    return fits


def _mean_field(mol: Any, species: Species, functional: AnyFunctional, level: Level) -> Any:
    functional = replace(functional, mbd=None)  # single_point adds it, and keeps the volumes
    mf = kohn_sham(mol, functional, nlc_grid=level.nlc_grid, unrestricted=level.is_unrestricted(species))
    mf.chkfile = mf._chkfile = None  # closes and removes the temporary checkpoint
    mf.grids = make_grids(mol, level.grid, level.element_grids)
    return mf if level.exact_integrals else mf.density_fit(_fitting_basis(mol, species, level, large=False))


def _with_integrals(mf: Any) -> Any:
    """Without exact exchange at short range, PySCF would compute the three-centre integrals twice in every cycle."""
    fitting_functions = df.addons.make_auxmol(mf.mol, mf.with_df.auxbasis).nao
    if 4e-6 * mf.mol.nao**2 * fitting_functions < _INTEGRAL_SHARE * mf.mol.max_memory:
        mf.with_df.build()
    return mf


def _converge(
    solver: TwoGridSolver, species: Species, level: Level, folder: Path | None, parent: str
) -> tuple[Solution, str, list[str]]:
    counts = solver.fine.mol.nelec[: 2 if level.is_unrestricted(species) else 1]
    start = load_orbitals(folder / f"{parent}.npz", solver.overlap, counts) if folder and parent else None
    solution, rung = climb(solver, density_matrix(start) if start else lowest_start(solver), level)
    warnings: list[str] = []
    if level.stability and solution.gradient_norm < level.gradient_tolerance:
        solution, warnings = follow_instabilities(solver, solution, level)
    if start:
        overlap = least_overlap(start, quadrature.occupied(solution.mo_coeff, solution.mo_occ), solver.overlap)
        if overlap < 0.7:
            warnings.append(f"change of state: an orbital overlaps those of the previous cycle by only {overlap:.2f}")
    elif parent:
        warnings.append("the previous cycle's orbitals could not be read, so a change of state would go unseen")
    return solution, rung, warnings


def _final_energy(
    mf: Any, solution: Solution, species: Species, level: Level, orbitals: Orbitals, with_terms: bool
) -> tuple[float, dict[str, float]]:
    """The total energy and the exact-exchange terms.

    After density fitting, the repulsion is taken again in a larger fitting basis. The energy is stationary in
    the orbitals, so this removes the fitting error to first order.
    """
    mol = mf.mol
    if level.exact_integrals and not with_terms:
        return solution.energy, {}
    omega, long_share, short_share = mf._numint.rsh_and_hybrid_coeff(mf.xc, mol.spin)
    if level.exact_integrals:
        coulomb, exchange = exact_repulsion(mf, orbitals)
        long_range = exact_repulsion(mf, orbitals, omega)[1] if omega else 0.0
    else:
        coulomb, exchange = fitted_repulsion(mol, _fitting_basis(mol, species, level, large=True), orbitals)
        small = _fitting_basis(mol, species, level, large=False)
        long_range = fitted_repulsion(mol, small, orbitals, omega)[1] if omega else 0.0
    repulsion = coulomb + short_share * (exchange - long_range) + long_share * long_range
    energy = solution.energy - solution.electron_repulsion + repulsion
    return float(energy), {"exx": exchange, "exx_sr": exchange - long_range}


def _contributions(
    mol: Any,
    scf_grids: Any,
    species: Species,
    functional: Functional,
    level: Level,
    orbitals: Orbitals,
    exact_terms: dict[str, float],
    energy: float,
) -> dict[str, Any]:
    other = dict(exact_terms)
    if max(atomic_numbers[symbol] for symbol in species.composition) <= D2_LAST_ELEMENT:
        other["d2"] = dispersion_of(mol, Dispersion("d2"))[0]
    names = (*SEMILOCAL_TERMS, *other)
    rows = [_integrate(mol, scf_grids, functional, orbitals)]
    rows += [_integrate(mol, make_grids(mol, grid), functional, orbitals) for grid in level.extra_grids]
    terms = np.array([[*row, *other.values()] for row in rows])
    fixed = energy - terms[0] @ [functional.coefficients.get(name, 0.0) for name in names]
    return {"grid_names": level.grid_labels(species), "term_names": names, "terms": terms, "fixed": float(fixed)}


def _integrate(mol: Any, grids: Any, functional: Functional, orbitals: Orbitals) -> Array:
    terms = np.zeros(len(SEMILOCAL_TERMS))
    for points, basis in quadrature.basis_blocks(mol, grids, 5):
        rho = quadrature.densities(quadrature.orbital_values(basis, orbitals), 5)
        terms += semilocal_terms(rho, grids.weights[points], functional.omega, functional.pw92)
    return terms


def _spin_squared(orbitals: Orbitals, overlap: Array) -> float:
    if len(orbitals) == 1:
        return 0.0
    alpha, beta = orbitals
    spin = (alpha.shape[1] - beta.shape[1]) / 2
    return float(spin * (spin + 1) + beta.shape[1] - ((alpha.T @ overlap @ beta) ** 2).sum())


def _state_warnings(species: Species, solution: Solution, spin_squared: float) -> list[str]:
    warnings = []
    pure = (species.multiplicity**2 - 1) / 4
    if spin_squared - pure > max(0.1 * pure, 0.05):
        warnings.append(f"spin contamination: <S^2> is {spin_squared:.3f} where {pure:g} is pure")
    if solution.gap < -0.01:
        warnings.append(f"an empty orbital lies {-solution.gap:.3f} hartree below an occupied one")
    return warnings
