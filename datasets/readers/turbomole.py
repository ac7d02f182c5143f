"""Turbomole's coord file, and the files in which Turbomole and xtb keep the charge and spin beside a geometry."""

import re
from pathlib import Path

from ase.data import atomic_numbers
from ase.units import Bohr

from xcforge.datasets.errors import InputError
from xcforge.datasets.files import read_text
from xcforge.datasets.readers.fields import field_refusal
from xcforge.datasets.readers.numbers import parse_number
from xcforge.datasets.readers.structure import (
    MAX_GEOMETRY_BYTES,
    PERIODIC,
    SEVERAL_STRUCTURES,
    Line,
    Structure,
    at_line,
    element_of,
    numbered_lines,
    whole_number,
)

# By the name of a data group: the rest of its first line, and the lines under it.
_Groups = dict[str, list[Line]]
_SURROUNDINGS = ("cosmo", "point_charges", "embed")
_DEGENERACY = {"e": 2, "t": 3, "g": 4, "h": 5}


def read_coord(text: str) -> Structure:
    """Read `$coord`, in bohr or with `angs`, and the charge and unpaired electrons of `$eht`, `$chrg` and `$spin`."""
    groups = _groups(text)
    periodic = _content(groups.get("periodic", []))
    if periodic not in ("", "0") or (not periodic and groups.keys() & {"lattice", "cell"}):
        raise InputError(PERIODIC)
    if "coord" not in groups:
        raise InputError("there is no $coord")
    (number, options), *rows = groups["coord"]
    with at_line(number):
        scale = _angstrom_per_unit(options)
    structure = Structure()
    for number, row in rows:
        with at_line(number):
            fields = row.split()
            is_frozen = len(fields) == 5 and re.fullmatch("f|[xyz]{1,3}", fields[4], re.IGNORECASE)
            if len(fields) != 4 and not is_frozen:
                raise InputError(f"expected three coordinates and an element, found {len(fields)} fields")
            structure.add_atom(element_of(fields[3]), [parse_number(field) * scale for field in fields[:3]])
    _read_state(structure, groups, "")
    return structure


def add_state_from(structure: Structure, path: Path) -> None:
    """Note the charge and spin that a coord or control file states, if there is one at `path`."""
    if not path.is_file():
        return
    text = read_text(path, MAX_GEOMETRY_BYTES)
    try:
        groups = _groups(text)
        _read_state(structure, groups, f" in {path.name}")
        _read_occupations(structure, groups)
    except InputError as error:
        raise InputError(f"in the file {path.name} beside it, {error}") from None


def add_hidden_files(structure: Structure, folder: Path) -> None:
    """Note the charge in `.CHRG` and the number of unpaired electrons in `.UHF`, as xtb and GMTKN55 keep them."""
    for name, statements, shift in ((".CHRG", structure.charge, 0), (".UHF", structure.multiplicity, 1)):
        path = folder / name
        if path.exists() or path.is_symlink():
            value = whole_number(read_text(path, MAX_GEOMETRY_BYTES), f"content of {name} beside it")
            statements.add(value + shift, f"the file {name}")


def _groups(text: str) -> _Groups:
    groups: _Groups = {}
    current: list[Line] = []
    for number, line in numbered_lines(text, "#"):
        if heading := re.match(r"\$(\S*)\s*(.*)", line):
            name = heading[1].lower()
            if name == "coord" and name in groups:
                raise InputError(SEVERAL_STRUCTURES)
            current = groups.setdefault(name, [])
            current.append((number, heading[2]))
        elif line:
            current.append((number, line))
    return groups


def _content(group: list[Line]) -> str:
    return " ".join(line for _, line in group).strip().lower()


def _angstrom_per_unit(options: str) -> float:
    unit = re.sub(r"natoms\s*=\s*\d+", "", options.lower()).strip()
    if unit.startswith("frac"):
        raise InputError(PERIODIC)
    if unit in ("angs", "angstrom"):
        return 1.0
    if unit not in ("", "bohr", "au"):
        raise InputError(f"'{unit[:20]}' after $coord is neither angs nor bohr")
    return float(Bohr)  # ASE's value differs from ours by 6e-10, and the keys of stored results rest on it


def _read_state(structure: Structure, groups: _Groups, where: str) -> None:
    for name in ("electrostatic", "efield"):
        if re.search("[1-9]", _content(groups.get(name, []))):
            raise field_refusal(f"${name}")
    if re.search(r"\bcharge\s*=", _content(groups.get("atoms", []))):
        raise InputError("$atoms changes a nuclear charge, which is not read; give ghost atoms in an XYZ file, as @O")
    for name in _SURROUNDINGS:
        if name in groups:
            structure.warn_of_surroundings(f"${name}")
    extended_hueckel = _content(groups.get("eht", []))
    setting = r"(charge|unpaired)\s*=\s*([^\s,]+),?"
    if rest := re.sub(setting, "", extended_hueckel).strip():
        raise InputError(f"'{rest[:20]}' in $eht is neither charge=N nor unpaired=N")
    stated = [(key, value, "$eht") for key, value in re.findall(setting, extended_hueckel)]
    for name, key in (("chrg", "charge"), ("spin", "unpaired")):
        if name in groups:
            stated.append((key, _content(groups[name]), f"${name}"))
    for key, value, place in stated:
        if key == "charge":
            structure.charge.add(whole_number(value, "charge"), place + where)
        else:
            structure.multiplicity.add(whole_number(value, "number of unpaired electrons") + 1, place + where)
    if re.search(r"\b(?:chrg|uhf)\b", _content(groups.get("set", []))):
        raise InputError("the charge and spin in $set are not read; write $eht charge=0 unpaired=0")


def _read_occupations(structure: Structure, groups: _Groups) -> None:
    """A control file gives its state only as occupied orbitals."""
    if not groups.keys() & {"closed", "alpha", "open"}:
        return
    closed, alpha, beta, open_shell = (_electrons(groups.get(name, [])) for name in ("closed", "alpha", "beta", "open"))
    place = "the occupations in control"
    if open_shell:
        structure.multiplicity.unreadable.append("the spin of $open shells in control is not read; add $eht to coord")
    else:
        structure.multiplicity.add(abs(alpha - beta) + 1, place)
    if "ecp" in groups:
        structure.charge.unreadable.append("with core potentials, control does not show the charge; add $eht to coord")
    else:
        protons = sum(int(atomic_numbers[symbol]) for symbol in structure.symbols)
        structure.charge.add(protons - closed - alpha - beta - open_shell, place)


def _electrons(group: list[Line]) -> int:
    """Count rows like 'e1u 1-3,5 ( 2 )': an irreducible representation, its orbitals, and their occupation."""
    electrons = 0
    for number, row in group[1:]:
        with at_line(number):
            shell = re.fullmatch(r"([a-z])\S*\s+(\d{1,5}(?:[-,]\d{1,5})*)\s*\(\s*([012])\s*\)", row.lower())
            if not shell:
                raise InputError("expected orbitals with a whole occupation, like 'a 1-5 ( 2 )'")
        ranges = [[int(end) for end in part.split("-")] for part in shell[2].split(",")]
        orbitals = sum(ends[-1] - ends[0] + 1 for ends in ranges)
        electrons += orbitals * _DEGENERACY.get(shell[1], 1) * int(shell[3])
    return electrons
