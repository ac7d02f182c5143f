"""Geometry files: XYZ with its charge and spin, and whatever else ASE reads."""

import re
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from ase.data import atomic_numbers, chemical_symbols

from xcforge.datasets.errors import InputError
from xcforge.datasets.files import check_size, read_text
from xcforge.datasets.model import MAX_ATOMS, Species
from xcforge.datasets.readers.numbers import parse_number
from xcforge.datasets.units import ANGSTROM_PER_BOHR

MAX_GEOMETRY_BYTES = 20_000_000
_MAX_TITLE = 10_000

_INTEGER = r"([+-]?\d{1,4})(?:\.0*)?"
_CHARGE_AND_MULTIPLICITY = re.compile(rf"{_INTEGER}(?:\s*[,;/]\s*|\s+){_INTEGER}(?![\w.])[\s,;]*(.*)")
_KEYWORDS = {
    "charge": "(?:total_|net_)?charge|chrg|chg",
    "multiplicity": "(?:spin[_ ])?multiplicity|mult",
    "unpaired": "uhf|unpaired",
}
_GHOST = re.compile(r"@(\w+)|gh\((\w+)\)|ghost[-_:](\w+)|(\w+):", re.IGNORECASE)
# Reading these can run code from the file, or reach a server.
_UNSAFE_FORMATS = {"bundletrajectory", "db", "mysql", "postgresql", "py"}


@dataclass
class Geometry:
    """`settings` are the key=value pairs of an XYZ title."""

    species: Species
    warnings: list[str] = field(default_factory=list)
    settings: dict[str, str] = field(default_factory=dict)


def read_geometry(path: Path | str, name: str | None = None) -> Geometry:
    """Read one species, or raise InputError with every fault of its file."""
    path = Path(path)
    name = name or path.stem
    geometry = _read_xyz(path, name) if path.suffix.lower() == ".xyz" else _read_with_ase(path, name)
    if faults := geometry.species.faults():
        raise InputError(f"{path}: {'; '.join(faults)}")
    return geometry


def _read_xyz(path: Path, name: str) -> Geometry:
    lines = list(enumerate(read_text(path, MAX_GEOMETRY_BYTES).split("\n"), 1))
    first = next((index for index, (_, line) in enumerate(lines) if line.strip()), len(lines))
    if len(lines) < first + 3 or not re.fullmatch(r"[0-9]{1,9}", count := lines[first][1].strip()):
        raise InputError(f"{path}, line 1: an XYZ file has the number of atoms, a title line, and then the atoms")
    title = lines[first + 1][1].strip()
    rows = [(number, line) for number, line in lines[first + 2 :] if line.strip()]
    if max(int(count), len(rows)) > MAX_ATOMS:
        raise InputError(f"{path}: {max(int(count), len(rows)):,} atoms is above the limit of {MAX_ATOMS:,}")
    if int(count) != len(rows):
        raise InputError(f"{path}, line {first + 1}: the atom count is {count}, but {len(rows)} rows follow the title")
    number = first + 2
    try:
        if len(title) > _MAX_TITLE:
            raise InputError(f"the title is longer than the limit of {_MAX_TITLE:,} characters")
        settings = {
            key.lower(): value for key, value in re.findall(r"\b(\w+)\s*=\s*(\{[^}]*\}|\"[^\"]*\"|[^\s,;]+)", title)
        }
        charge, multiplicity = _charge_and_multiplicity(title)
        scale = _angstrom_per_unit(title, settings)
        symbols, positions, ghosts = [], [], set()
        for index, row in enumerate(rows):
            number = row[0]
            label, *position = _fields(row[1], more_columns="properties" in settings)
            if ghost := _GHOST.fullmatch(label):
                label = next(filter(None, ghost.groups()))
                ghosts.add(index)
            symbols.append(_element(label))
            positions.append([scale * parse_number(text, "," if "," in text else ".") for text in position])
    except InputError as error:
        raise InputError(f"{path}, line {number}: {error}") from None
    species = replace(Species.from_angstrom(name, symbols, positions, charge or 0), ghosts=frozenset(ghosts))
    return replace(_with_spin(path, species, multiplicity), settings=settings)


def _with_spin(path: Path, species: Species, multiplicity: int | None) -> Geometry:
    if multiplicity is not None:
        return Geometry(replace(species, multiplicity=multiplicity))
    if species.electrons % 2 == 0:
        return Geometry(species)
    warning = f"{path}: no multiplicity is given and {species.electrons} electrons are odd, so it is taken as a doublet"
    return Geometry(replace(species, multiplicity=2), [warning])


def _charge_and_multiplicity(title: str) -> tuple[int | None, int | None]:
    """None for what the title does not state. What it seems to state but cannot be read is an error."""
    advice = "write the title as 'charge=0, multiplicity=1'"
    if pair := _CHARGE_AND_MULTIPLICITY.fullmatch(title.lstrip("#! ")):
        if pair[3] and pair[3][0] not in "#!":
            raise InputError(f"the title starts like a charge and multiplicity but goes on; {advice}")
        return int(pair[1]), int(pair[2])
    found = {}
    for key, words in _KEYWORDS.items():
        values = {
            int(value) for value in re.findall(rf"\b(?:{words})[\s=:\"']+{_INTEGER}(?![\w.])", title, re.IGNORECASE)
        }
        if len(values) > 1 or (not values and re.search(rf"\b(?:{words})\s*[=:]", title, re.IGNORECASE)):
            raise InputError(f"the title does not give one whole number for the {key}")
        found[key] = values.pop() if values else None
    multiplicity = found["multiplicity"]
    if multiplicity is None and found["unpaired"] is not None:
        multiplicity = found["unpaired"] + 1
    if multiplicity is None and re.search(
        r"\bspin\s*[=:]|\b(?:triplet|quartet|quintet|sextet)\b", title, re.IGNORECASE
    ):
        raise InputError(f"the title speaks of spin but gives no multiplicity; {advice}")
    return found["charge"], multiplicity


def _angstrom_per_unit(title: str, settings: dict[str, str]) -> float:
    if "T" in settings.get("pbc", "T" if "lattice" in settings else "").upper():
        raise InputError("the structure is periodic; only molecules can be computed")
    if not settings.get("properties", "species:S:1:pos:R:3").strip('"').startswith("species:S:1:pos:R:3"):
        raise InputError("the columns must begin with the element and x, y, z")
    unit = settings.get("unit", settings.get("units", "")).strip('"').lower()
    if unit in ("bohr", "au", "a.u."):
        return ANGSTROM_PER_BOHR
    if re.search(r"\bbohrs?\b", title, re.IGNORECASE):
        raise InputError("the title mentions bohr; write 'unit=bohr' if the coordinates are not in angstrom")
    return 1.0


def _fields(line: str, more_columns: bool) -> list[str]:
    line = line.partition("#")[0].partition("!")[0]
    fields = f" {line} ".replace(";", " ").replace("\t", " ").replace(", ", " ").replace(" ,", " ").split()
    if len(fields) < 4 and "." in line:
        fields = line.replace(",", " ").split()
    if len(fields) < 4 or (len(fields) > 4 and not more_columns):
        raise InputError(f"expected an element and three coordinates, found {len(fields)} fields")
    return fields[:4]


@cache
def _element(label: str) -> str:
    if re.fullmatch("[0-9]{1,3}", label) and 0 < int(label) < len(chemical_symbols):
        return str(chemical_symbols[int(label)])
    symbol = label.rstrip("0123456789").capitalize()
    symbol = "H" if symbol in ("D", "T") else symbol
    if not atomic_numbers.get(symbol):
        raise InputError(f"'{label[:20]}' is not an element")
    return symbol


def _read_with_ase(path: Path, name: str) -> Geometry:
    import ase.io
    from ase.io.formats import filetype

    check_size(path, MAX_GEOMETRY_BYTES)
    try:
        kind = filetype(str(path.absolute()))
        if kind == "extxyz":
            return _read_xyz(path, name)
        if kind in _UNSAFE_FORMATS or path.suffix.lower() in (".gz", ".bz2", ".xz"):
            raise ValueError("databases, scripts and compressed files are not read")
        options: dict[str, Any] = {"attach_calculator": True} if kind == "gaussian-in" else {}
        atoms: Any = ase.io.read(path, format=kind, do_not_split_by_at_sign=True, **options)
        stated = dict(atoms.info) | (dict(atoms.calc.parameters) if options else {})
    except InputError:
        raise
    except Exception as error:  # ASE's readers raise all kinds on a bad file
        raise InputError(f"{path}: ASE cannot read it as a geometry ({type(error).__name__}: {error})") from None
    if atoms.pbc.any() and abs(atoms.cell.volume) > 2:  # PDB files often carry a unit cube that means nothing
        raise InputError(f"{path}: the structure is periodic; only molecules can be computed")
    charge, multiplicity = stated.get("charge"), stated.get("multiplicity", stated.get("mult"))
    if kind in ("mol", "sdf"):
        entries = re.findall(r"^M  CHG(.*)", read_text(path).split("$$$$")[0], re.MULTILINE)
        charge = sum(int(value) for entry in entries for value in entry.split()[2::2]) if entries else None
    if charge is None and atoms.has("initial_charges"):
        charge = atoms.get_initial_charges().sum()
    if multiplicity is None and atoms.has("initial_magmoms"):
        multiplicity = abs(atoms.get_initial_magnetic_moments().sum()) + 1
    species = Species.from_angstrom(name, atoms.get_chemical_symbols(), atoms.positions, round(float(charge or 0)))
    geometry = _with_spin(path, species, None if multiplicity is None else round(float(multiplicity)))
    if charge is None:
        geometry.warnings.append(f"{path}: no charge could be read from this format, so it is taken as neutral")
    return geometry
