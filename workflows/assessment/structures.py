"""Optimised geometries against the reference structures that they started from."""

import json
from typing import Any

import numpy as np

from xcforge.datasets import Species
from xcforge.datasets.analysis import compare_structures, error_statistics
from xcforge.datasets.files import write_text
from xcforge.datasets.units import ANGSTROM_PER_BOHR
from xcforge.functional.xc import AnyFunctional
from xcforge.workflows.execution import Campaign
from xcforge.workflows.planning import Job, Plan, jobs_of
from xcforge.workflows.reports import file_stem


def molecules_of(plan: Plan[Any]) -> list[Job]:
    """The points along a bond are no reference structures, and atoms have none."""
    jobs = jobs_of(point for point in plan.points if not point.reaction.is_bond_length)
    return [job for job in jobs if len(job.species.symbols) > 1 and not job.species.ghosts]


def compare_optimised(campaign: Campaign, plan: Plan[Any], functionals: dict[str, AnyFunctional]) -> dict[str, Any]:
    """Lengths are in angstrom and angles in degrees. The geometries are written to the folder `optimised`."""
    tables, folders = dict[str, dict[str, Any]](), set[str]()
    for name, functional in functionals.items():
        folder, files = campaign.folder / "optimised" / file_stem(name, folders), set[str]()
        molecules, bonds, angles = {}, list[float](), list[float]()
        for job, record in campaign.single_points(f"Optimising, {name}", molecules_of(plan), functional).items():
            if record.status != "converged":
                continue
            positions = json.loads(record.provenance)["optimised_positions_bohr"]
            rmsd, bond_errors, angle_errors = compare_structures(job.species, positions)
            path = folder / f"{file_stem(job.species.name, files)}.xyz"
            write_text(path, _xyz(job.species, positions))
            molecules[job.species.name] = {
                "rmsd": rmsd,
                "largest_bond_error": float(max(bond_errors, key=abs)),
                "largest_angle_error": float(max(angle_errors, key=abs)) if len(angle_errors) else None,
                "file": str(path),
            }
            bonds, angles = bonds + bond_errors.tolist(), angles + angle_errors.tolist()
        pooled = {"bonds": bonds, "angles": angles, "rmsd": [row["rmsd"] for row in molecules.values()]}
        tables[name] = {key: error_statistics(np.array(errors)) if errors else None for key, errors in pooled.items()}
        tables[name]["molecules"] = molecules
    return tables


def _xyz(species: Species, positions: Any) -> str:
    angstrom = np.array(positions) * ANGSTROM_PER_BOHR
    rows = (
        f"{symbol:2} {x:14.8f} {y:14.8f} {z:14.8f}" for symbol, (x, y, z) in zip(species.symbols, angstrom, strict=True)
    )
    return "\n".join([str(len(angstrom)), f"{species.charge} {species.multiplicity}", *rows, ""])
