"""Total energies with exact integrals against Q-Chem's, from GSCDB137. About 40 core-minutes.

Usage: qchem_energies.py ENERGIES.csv GSCDB/xyz_files. The table has the columns species and basis, and one for each
functional. A row that is off by more than 5e-5 hartree is computed again with the stability check.
"""

import csv
import sys
from functools import partial
from pathlib import Path

from xcforge.cluster import ClusterConfig, Runner
from xcforge.workflows import compute_energy

TOLERANCE = 5e-5


def compare(geometry: Path, xc: str, basis: str, reference: float) -> str:
    text = ""
    for stability in (False, True):
        result = compute_energy(geometry, xc, basis, exact_integrals=True, stability=stability, workers=1)
        error = result["energy"] - reference
        text += f"{' with stability' * stability} {error:9.1e} {result['rung']} {'; '.join(result['warnings'])}"
        if abs(error) < TOLERANCE:
            break
    return text


if __name__ == "__main__":
    tasks = []
    for row in csv.DictReader(Path(sys.argv[1]).read_text().splitlines()):
        name, basis = row.pop("species"), row.pop("basis")
        geometry = Path(sys.argv[2], f"{name}.xyz").absolute()
        tasks += [(f"{xc:8} {name:16}", partial(compare, geometry, xc, basis, float(e))) for xc, e in row.items()]
    with Runner(ClusterConfig.local(), Path()) as runner:
        for name, text in runner(tasks):
            print(name, text, flush=True)
