"""MDL molfiles and SD files, V2000 and V3000, with their formal charges and radicals."""

import re
from dataclasses import dataclass

from xcforge.datasets.errors import InputError
from xcforge.datasets.readers.numbers import parse_number
from xcforge.datasets.readers.remarks import read_entries, read_remark
from xcforge.datasets.readers.structure import (
    SEVERAL_STRUCTURES,
    Line,
    LineError,
    Structure,
    at_line,
    element_of,
    whole_number,
)

# The codes of V2000's atom block. Its code 4 is a doublet radical.
_CHARGE_OF_CODE = {0: 0, 1: 3, 2: 2, 3: 1, 4: 0, 5: -1, 6: -2, 7: -3}
# RAD is 1 for a singlet carbene, 2 for a doublet and 3 for a triplet.
_UNPAIRED_OF_RADICAL = {0: 0, 1: 0, 2: 1, 3: 2}
_NONBONDING_OF_RADICAL = {0: 0, 1: 2, 2: 1, 3: 2}
_VALENCE_ELECTRONS = {"B": 3, "C": 4, "Si": 4, "N": 5, "P": 5, "O": 6, "S": 6, "F": 7, "Cl": 7, "Br": 7, "I": 7}
_AROMATIC_BOND = 4


@dataclass
class _Atom:
    symbol: str
    position: list[float]
    charge: int = 0
    radical: int = 0
    has_stated_valence: bool = False
    bond_orders: float = 0.0

    @property
    def implied_hydrogens(self) -> int:
        """Those that the octet rule asks for and the file does not list."""
        if self.symbol not in _VALENCE_ELECTRONS or self.has_stated_valence:
            return 0
        electrons = _VALENCE_ELECTRONS[self.symbol] - self.charge
        valence = min(electrons, 8 - electrons)
        return max(int(valence - self.bond_orders - _NONBONDING_OF_RADICAL[self.radical]), 0)


def read_molfile(text: str) -> Structure:
    """Read the one record of a .mol or .sdf file. Several radical centres are coupled to the highest spin."""
    record, *later_records = re.split(r"(?m)^\$\$\$\$", text)
    if any(later.strip() for later in later_records) or len(re.findall(r"(?m)^M\s+END", record)) > 1:
        raise InputError(SEVERAL_STRUCTURES)
    lines = list(enumerate(record.split("\n"), 1))
    if len(lines) < 5:
        raise InputError("a molfile has three lines of header, a line of counts, and then the atoms")
    atoms = _read_v3000(lines) if "V3000" in lines[3][1] else _read_v2000(lines)
    is_flat = not any(atom.position[2] for atom in atoms)
    if len(atoms) > 1 and is_flat and re.search(r"2D\b", lines[1][1]):
        raise LineError("line 2: the coordinates are those of a 2D drawing, not of a molecule")
    if any(atom.radical not in _UNPAIRED_OF_RADICAL for atom in atoms):
        raise InputError("a radical's code must be 0, 1, 2 or 3")

    structure = Structure(neutral_by_convention=True)
    for atom in atoms:
        structure.add_atom(atom.symbol, atom.position)
    _check_hydrogens(structure, atoms)
    if any(atom.charge for atom in atoms):
        structure.charge.add(sum(atom.charge for atom in atoms), "the formal charges")
    data_fields = re.findall(r"(?m)^>[^<\n]*<([^>\n]+)>.*\n(.*)\n(?=\s*$)", record + "\n")
    read_entries(structure, {name: value.strip() for name, value in data_fields}, "the data fields")
    _add_radicals(structure, atoms)
    read_remark(structure, f"{lines[0][1][:200]} ; {lines[2][1][:200]}", "the header")
    return structure


def _add_radicals(structure: Structure, atoms: list[_Atom]) -> None:
    if not any(atom.radical for atom in atoms):
        return
    unpaired = [_UNPAIRED_OF_RADICAL[atom.radical] for atom in atoms if _UNPAIRED_OF_RADICAL[atom.radical]]
    highest = sum(unpaired) + 1
    if len(unpaired) > 1:
        if any(multiplicity < highest for multiplicity in structure.multiplicity.places):
            return  # a data field has chosen a lower coupling
        structure.warnings.append(f"its {len(unpaired)} radical centres are coupled to multiplicity {highest}")
    structure.multiplicity.add(highest, "the radicals")


def _check_hydrogens(structure: Structure, atoms: list[_Atom]) -> None:
    """The format lets hydrogen atoms go unlisted. A radical or a bond order that is not marked looks the same."""
    if len(atoms) == 1 or not (implied := sum(atom.implied_hydrogens for atom in atoms)):
        return
    message = f"by its bonds, charges and radicals the molecule has {implied} more hydrogen atoms than the file lists"
    if implied > 1 and "H" not in structure.symbols and any(atom.bond_orders for atom in atoms):
        raise InputError(f"{message}; add them, or mend the bonds")
    structure.warnings.append(f"{message}; none is added")


def _read_v2000(lines: list[Line]) -> list[_Atom]:
    number, counts = lines[3]
    with at_line(number):
        atom_count = whole_number(counts[:3], "number of atoms")
        bond_count = whole_number(counts[3:6], "number of bonds")
        first_bond = 4 + atom_count
        first_property = first_bond + bond_count
        if min(atom_count, bond_count) < 0 or len(lines) < first_property:
            raise InputError(f"the file does not hold {atom_count} atoms and {bond_count} bonds")
    atoms = []
    for number, line in lines[4:first_bond]:
        with at_line(number):
            atoms.append(_v2000_atom(line))
    for number, line in lines[first_bond:first_property]:
        with at_line(number):
            _add_bond(atoms, line[:3], line[3:6], line[6:9])
    _read_v2000_properties(atoms, lines[first_property:])
    return atoms


def _v2000_atom(line: str) -> _Atom:
    fields = line.split()
    if len(fields) < 4:
        raise InputError("expected three coordinates and an element")
    # The isotope, charge, parity, hydrogen count, stereo box and valence.
    _, charge, _, _, _, valence = (fields[4:] + ["0"] * 6)[:6]
    code = whole_number(charge, "charge code")
    if code not in _CHARGE_OF_CODE:
        raise InputError(f"the charge code {code} is not between 0 and 7")
    position = [parse_number(field) for field in fields[:3]]
    radical = 2 if code == 4 else 0
    return _Atom(element_of(fields[3]), position, _CHARGE_OF_CODE[code], radical, valence != "0")


def _read_v2000_properties(atoms: list[_Atom], lines: list[Line]) -> None:
    if any(re.match(r"\s*(?:[+-]?\d+\.\d+\s+){3}[A-Z]", line) for _, line in lines[:1]):
        raise LineError(f"line {lines[0][0]}: there are more atoms than the line of counts says")
    properties = [(number, line.split()[1:]) for number, line in lines if re.match(r"\s*M\s+(?:CHG|RAD)", line)]
    if properties:  # they replace all charges and radicals of the atom block
        for atom in atoms:
            atom.charge = atom.radical = 0
    for number, (name, *fields) in properties:
        with at_line(number):
            if not fields or 2 * whole_number(fields[0], "number of entries") != len(fields) - 1:
                raise InputError(f"expected the number of entries after {name}, and an atom and a value for each")
            for index, value in zip(fields[1::2], fields[2::2], strict=True):
                if name == "CHG":
                    _atom_at(atoms, index).charge = whole_number(value, "charge")
                else:
                    _atom_at(atoms, index).radical = whole_number(value, "radical")


def _read_v3000(lines: list[Line]) -> list[_Atom]:
    atoms: list[_Atom] = []
    block = ""
    unfinished = ""
    for number, line in lines:
        if not (entry := re.match(r"M\s+V30 (.*)", line.rstrip())):
            continue
        if entry[1].endswith("-"):
            unfinished += entry[1][:-1]
            continue
        fields = (unfinished + entry[1]).split()
        unfinished = ""
        with at_line(number):
            if fields[0] in ("BEGIN", "END"):
                block = fields[-1] if fields[0] == "BEGIN" else ""
            elif block == "ATOM":
                atoms.append(_v3000_atom(fields, len(atoms) + 1))
            elif block == "BOND":
                _, order, first, second = [*fields, "", "", ""][:4]
                _add_bond(atoms, first, second, order)
    if block or not any(re.match(r"M\s+END", line) for _, line in lines):
        raise InputError("the file is cut short")
    return atoms


def _v3000_atom(fields: list[str], index: int) -> _Atom:
    if len(fields) < 5 or fields[0] != str(index):
        raise InputError(f"expected the number {index}, an element and three coordinates")
    options = dict(field.upper().split("=", 1) for field in fields[5:] if "=" in field)
    return _Atom(
        element_of(fields[1]),
        [parse_number(field) for field in fields[2:5]],
        whole_number(options.get("CHG", "0"), "charge"),
        whole_number(options.get("RAD", "0"), "radical"),
        options.get("VAL", "0") != "0",
    )


def _add_bond(atoms: list[_Atom], first: str, second: str, kind: str) -> None:
    code = whole_number(kind, "bond type")
    order = 1.5 if code == _AROMATIC_BOND else code if code <= 3 else 1
    for index in (first, second):
        _atom_at(atoms, index).bond_orders += order


def _atom_at(atoms: list[_Atom], index: str) -> _Atom:
    number = whole_number(index, "atom")
    if not 0 < number <= len(atoms):
        raise InputError(f"there is no atom {number}")
    return atoms[number - 1]
