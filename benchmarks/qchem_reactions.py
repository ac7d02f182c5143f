"""A design's ωB97M-V values on GSCDB against Q-Chem's. It runs no SCF.

Usage: qchem_reactions.py FOLDER/reactions.csv VALUES.csv. The study must have wB97M-V under compare.functionals. The
second table has the columns reaction and wB97M-V, with GSCDB's differences of energies in kcal/mol.
"""

import csv
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from xcforge.datasets import load_database
from xcforge.datasets.units import KCAL_PER_HARTREE
from xcforge.workflows.planning import ENERGY_UNIT
from xcforge.workflows.planning.observable_kinds import observable_of

FUNCTIONAL = "wB97M-V"
LIMITS = (0.02, 0.1, 1.0)  # kcal/mol


def rows_of(path: str) -> dict[str, dict[str, str]]:
    return {row["reaction"]: row for row in csv.DictReader(Path(path).read_text("utf-8-sig").splitlines())}


def differences(ours: dict[str, dict[str, str]], qchem: dict[str, dict[str, str]]) -> dict[str, dict[str, float]]:
    """By unit and reaction: our value less Q-Chem's."""
    database = load_database("GSCDB")
    by_unit = defaultdict(dict)
    for reaction in database.reactions:
        if row := ours.get(reaction.name):
            value = float(row["reference"]) + float(row[f"error of {FUNCTIONAL}"])
            # As a reference, Q-Chem's difference of energies is converted to the property that it stands for.
            as_reference = replace(reaction, reference=float(qchem[reaction.name][FUNCTIONAL]) / KCAL_PER_HARTREE)
            by_unit[row["unit"]][reaction.name] = value - observable_of(as_reference, database.species).reference
    return by_unit


if __name__ == "__main__":
    for unit, by_reaction in differences(rows_of(sys.argv[1]), rows_of(sys.argv[2])).items():
        sizes = np.abs(list(by_reaction.values()))
        median, most, largest = np.quantile(sizes, [0.5, 0.99, 1])
        print(f"{len(sizes):,} in {unit}: median {median:.2g}, 99% within {most:.2g}, largest {largest:.2g}")
        if unit == ENERGY_UNIT:
            for limit in LIMITS:
                print(f"  within {limit:g}: {np.count_nonzero(sizes <= limit):,}")
            for name, difference in by_reaction.items():
                if abs(difference) > LIMITS[-1]:
                    print(f"  {name}: {difference:+.2f}")
