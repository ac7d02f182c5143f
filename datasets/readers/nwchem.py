"""The molecule of an NWChem input."""

import re

from xcforge.datasets.errors import InputError
from xcforge.datasets.readers.atom_rows import AtomRow, add_atom_rows
from xcforge.datasets.readers.structure import (
    PERIODIC,
    SEVERAL_STRUCTURES,
    Line,
    Structure,
    at_line,
    element_of,
    numbered_lines,
    whole_number,
)
from xcforge.datasets.units import ANGSTROM_PER_LENGTH_UNIT

_MULTIPLICITIES = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet")


def read_nwchem_input(text: str) -> Structure:
    """Read one Cartesian geometry without symmetry, its units, its charge, and the spin that any module states."""
    directives = [
        (number, directive.strip().lower())
        for number, line in numbered_lines(text, "#")
        for directive in line.split(";")
        if directive.strip()
    ]
    starts = [index for index, (_, directive) in enumerate(directives) if directive.split()[0] == "geometry"]
    if len(starts) != 1:
        raise InputError(SEVERAL_STRUCTURES if starts else "there is no geometry directive")
    structure = Structure(neutral_by_convention=True)
    rows = _atom_rows(directives[starts[0] + 1 :])
    add_atom_rows(structure, rows, {}, _angstrom_per_unit(directives[starts[0]]))
    block = ""
    for number, directive in directives:
        keyword, *values = directive.split()
        place = f"line {number}"
        with at_line(number):
            if keyword == "charge":
                structure.charge.add(whole_number(" ".join(values), "charge"), place)
            elif keyword in ("mult", "multiplicity"):  # a negative one has its excess in the beta spin
                structure.multiplicity.add(abs(whole_number(" ".join(values), "multiplicity")), place)
            elif keyword == "nopen":
                structure.multiplicity.add(whole_number(" ".join(values), "number of open shells") + 1, place)
            elif keyword in _MULTIPLICITIES and block == "scf":  # in tddft they name the excited states
                structure.multiplicity.add(_MULTIPLICITIES.index(keyword) + 1, place)
            elif block == "mcscf" and (term := re.match(r"state\s+(\d{1,2})[a-z]", directive)):  # such as 3B1
                structure.multiplicity.add(int(term[1]), place)
            elif keyword in ("cosmo", "bq"):
                structure.warn_of_surroundings(keyword)
            elif keyword in ("scf", "mcscf", "end"):
                block = keyword
    return structure


def _angstrom_per_unit(directive: Line) -> float:
    number, text = directive
    with at_line(number):
        words = text.split()[1:]
        units = [word for word in words if word in ANGSTROM_PER_LENGTH_UNIT]
        if len(units) > 1 or (not units and any(word.startswith("unit") for word in words)):
            raise InputError("the units must be one of angstrom, au, bohr, nm and pm")
        return ANGSTROM_PER_LENGTH_UNIT[units[0]] if units else 1.0


def _atom_rows(directives: list[Line]) -> list[AtomRow]:
    rows: list[AtomRow] = []
    for number, directive in directives:
        label, *fields = re.sub(r"\bmass\s+\S+", "", directive).split() or [directive]
        with at_line(number):
            if label == "end":
                return rows
            if label == "system":
                raise InputError(PERIODIC)
            if label in ("zmatrix", "zmt", "zmat", "load") or (label == "symmetry" and "c1" not in fields):
                raise InputError(f"'{label}' is not read; list all atoms with Cartesian coordinates")
            if label != "symmetry":
                symbol = None if label.rstrip("0123456789") == "x" else element_of(label.removeprefix("bq") or label)
                rows.append(AtomRow(number, label, symbol, fields, is_ghost=label.startswith("bq")))
    raise InputError("the geometry has no end")
