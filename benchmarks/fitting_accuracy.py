"""Total energies with density fitting less those with exact integrals, for anions and Rydberg states."""

from dataclasses import replace

from xcforge.datasets import Species
from xcforge.datasets.units import KCAL_PER_HARTREE
from xcforge.functional import Level, load_functional, single_point

FUNCTIONALS = ("PBE", "wB97X")
# Elements, bond length in angstrom, charge, multiplicity and basis.
CASES = [
    ("H", 0, -1, 1, "aug-cc-pVTZ"),
    ("H", 0, -1, 1, "d-aug-cc-pVTZ"),
    ("H", 0, -1, 1, "def2-TZVPPD"),
    ("Li", 0, -1, 1, "aug-cc-pVTZ"),
    ("Na", 0, -1, 1, "def2-QZVPPD"),
    ("F", 0, -1, 1, "d-aug-cc-pVTZ"),
    ("O", 0, -2, 1, "aug-cc-pVTZ"),
    ("O H", 0.97, -1, 1, "def2-TZVPPD"),
    ("Li H", 1.67, -1, 2, "aug-pc-2"),
    ("Li H", 1.67, -1, 2, "def2-TZVPPD"),
    ("He", 0, 0, 3, "aug-cc-pVTZ"),
    ("He", 0, 0, 3, "d-aug-cc-pVTZ"),
    ("Ne", 0, 0, 3, "d-aug-cc-pVTZ"),
    ("H H", 0.74, 0, 3, "d-aug-cc-pVDZ"),
]

if __name__ == "__main__":
    print(f"{'kcal/mol':44}", *(f"{xc:>8}" for xc in FUNCTIONALS))
    for elements, distance, charge, multiplicity, basis in CASES:
        symbols = elements.split()
        positions = [[0, 0, atom * distance] for atom in range(len(symbols))]
        species = Species.from_angstrom("".join(symbols), symbols, positions, charge, multiplicity)
        level = Level(basis, (60, 110))
        errors = []
        for functional in map(load_functional, FUNCTIONALS):
            fitted = single_point(species, functional, level)
            exact = single_point(species, functional, replace(level, exact_integrals=True))
            errors.append((fitted.energy - exact.energy) * KCAL_PER_HARTREE)
        title = f"{species.name} charge {charge} multiplicity {multiplicity} {basis}"
        print(f"{title:44}", *(f"{error:8.4f}" for error in errors), flush=True)
