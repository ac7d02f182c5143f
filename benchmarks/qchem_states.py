"""Whether single points end in the lowest state: total energies against Q-Chem's, for atoms and diatomics of GSCDB137.

Usage: qchem_states.py ENERGIES.csv GSCDB/xyz_files FUNCTIONAL [--every N] [--only NAME ...]. The table has the columns
species and basis, and one for each functional. Q-Chem broke the symmetry of singlets, so those that prove unstable
are computed again with `stability`, as a study of GSCDB does.
"""

import argparse
import csv
from dataclasses import replace
from pathlib import Path

from xcforge.datasets import Record, read_geometry
from xcforge.datasets.units import KCAL_PER_HARTREE
from xcforge.functional import Level, load_functional, single_point
from xcforge.functional.scf import is_unstable

TOO_HIGH = 0.1  # kcal/mol


def compute(geometry: Path, xc: str, basis: str) -> Record:
    species = read_geometry(geometry).species
    level = Level(basis)
    record = single_point(species, load_functional(xc), level)
    if is_unstable(record):
        return single_point(species, load_functional(xc), replace(level, stability=True))
    return record


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("energies", type=Path)
    parser.add_argument("geometries", type=Path)
    parser.add_argument("xc")
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--only", nargs="*")
    options = parser.parse_args()

    rows = list(csv.DictReader(options.energies.read_text().splitlines()))[:: options.every]
    rows = [row for row in rows if not options.only or any(name in row["species"] for name in options.only)]
    too_high = unconverged = 0
    for row in rows:
        record = compute(options.geometries / f"{row['species']}.xyz", options.xc, row["basis"])
        error = (record.energy - float(row[options.xc])) * KCAL_PER_HARTREE
        too_high += error > TOO_HIGH
        unconverged += record.status != "converged"
        effort = f"{record.cycles:4} cycles {record.cpu_seconds:5.1f} s {record.rung:10}"
        print(f"{row['species']:20} {error:8.3f} kcal/mol {effort} {record.message}", flush=True)
    print(f"Of {len(rows)}, {too_high} lie more than {TOO_HIGH} kcal/mol too high, and {unconverged} did not converge.")


if __name__ == "__main__":
    main()
