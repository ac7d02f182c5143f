"""Optimised geometries against the reference structures that they started from."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from xcforge.datasets import Species
from xcforge.datasets.analysis import compare_structures
from xcforge.datasets.files import write_text
from xcforge.datasets.units import ANGSTROM_PER_BOHR
from xcforge.functional.xc import AnyFunctional
from xcforge.search import Array
from xcforge.workflows.execution import Campaign
from xcforge.workflows.planning import Job, Point, Records, jobs_of
from xcforge.workflows.reports import file_stems
from xcforge.workflows.results import OptimisedMolecule, Statistics, StructureErrors


def molecules_of(points: Iterable[Point]) -> list[Job]:
    """The jobs of these points that have a structure to optimise."""
    jobs = jobs_of(point for point in points if point.observable.has_reference_structures)
    return [job for job in jobs if len(job.species.symbols) > 1 and not job.species.ghosts]


def compare_optimised(
    campaign: Campaign, molecules: list[Job], functionals: Mapping[str, AnyFunctional]
) -> dict[str, StructureErrors]:
    """Optimise the molecules with each functional, and write the geometries to the folder `optimised`."""
    tables = {}
    for name, stem in zip(functionals, file_stems(functionals), strict=True):
        records = campaign.single_points(f"Optimising, {name}", molecules, functionals[name])
        tables[name] = _compare(records, campaign.folder / "optimised" / stem)
    return tables


def _compare(records: Records, folder: Path) -> StructureErrors:
    converged = [job for job, record in records.items() if record.status == "converged"]
    stems = file_stems(job.species.name for job in converged)
    molecules = {}
    all_bond_errors: list[float] = []
    all_angle_errors: list[float] = []
    for job, stem in zip(converged, stems, strict=True):
        positions = np.array(json.loads(records[job].provenance)["optimised_positions_bohr"])
        rmsd, bond_errors, angle_errors = compare_structures(job.species, positions)
        path = folder / f"{stem}.xyz"
        write_text(path, _xyz(job.species, positions))
        molecules[job.species.name] = OptimisedMolecule(
            rmsd=rmsd,
            largest_bond_error=max(bond_errors, key=abs, default=None),
            largest_angle_error=max(angle_errors, key=abs, default=None),
            file=str(path),
        )
        all_bond_errors += bond_errors.tolist()
        all_angle_errors += angle_errors.tolist()
    return StructureErrors(
        bonds=Statistics.of(all_bond_errors),
        angles=Statistics.of(all_angle_errors),
        rmsd=Statistics.of([molecule.rmsd for molecule in molecules.values()]),
        molecules=molecules,
    )


def _xyz(species: Species, positions_bohr: Array) -> str:
    lines = [str(len(species.symbols)), f"{species.charge} {species.multiplicity}"]
    for symbol, (x, y, z) in zip(species.symbols, positions_bohr * ANGSTROM_PER_BOHR, strict=True):
        lines.append(f"{symbol:2} {x:14.8f} {y:14.8f} {z:14.8f}")
    return "\n".join(lines) + "\n"
