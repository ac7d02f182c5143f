"""A table of reactions: with named columns, or in ACCDB's rows of name, coefficient, species, ..., reference."""

import re
from dataclasses import replace
from pathlib import Path

from xcforge.datasets.errors import InputError
from xcforge.datasets.model import Database, Dataset, Kind, Problem, Reaction, Role
from xcforge.datasets.readers.numbers import decimal_mark, is_number, parse_number
from xcforge.datasets.readers.sheets import Row, read_sheet
from xcforge.datasets.units import ENERGY_UNITS

_COLUMNS = {
    "name": ("name", "id", "label", "reaction name", "reaction id"),
    "reaction": ("reaction",),
    "equation": ("equation", "stoichiometry"),
    "reference": ("reference", "ref", "energy", "reference energy", "reference value", "value"),
    "dataset": ("dataset", "data set", "subset"),
    "unit": ("unit", "units"),
    "role": ("role", "split"),
    "kind": ("kind",),
    "curve": ("curve",),
    "distance": ("distance",),
}
_COLUMN_OF = {spelling: column for column, spellings in _COLUMNS.items() for spelling in spellings}
_UNIT_PATTERNS = {
    "hartree": r"hartrees?|e_?h|ha|a\.?u",
    "kcal/mol": r"kcal(?:[/ _]*mol)?",
    "kJ/mol": r"kj(?:[/ _]*mol)?",
    "eV": r"ev",
}
_ROLES: dict[str, Role] = {"train": "train", "training": "train", "test": "test", "holdout": "holdout"}
_KINDS: dict[str, Kind] = {"tc": "TC", "nc": "NC", "rg": "RG"}
_ARROW = re.compile(r"\s(?:-{1,3}>|=>|=)\s|->|\u2192")


def units_in(text: str) -> set[str]:
    """The energy units that a piece of text names."""
    return {
        unit for unit, form in _UNIT_PATTERNS.items() if re.search(rf"(?<![^\W_])(?:{form})(?![^\W_])", text.lower())
    }


def read_table(path: Path, database: Database, unit: str | None = None, usual_unit: str | None = None) -> None:
    """Add the table's reactions, datasets and problems. `usual_unit` holds only where no other is stated."""
    sheet = read_sheet(path)
    # Titles and the header have no cell that is a number.
    start = next((i for i, (_, cells) in enumerate(sheet.rows) if _is_data(cells)), len(sheet.rows))
    header_at = next((i for i in range(start) if _is_header(sheet.rows[i][1])), None)
    above = sheet.rows[: start if header_at is None else header_at + 1]
    body = [row for row in sheet.rows[len(above) :] if any(map(is_number, row[1])) or not row[1][0].startswith("#")]
    if not body:
        raise InputError(f"{path}: the table has no reactions")
    header = [] if header_at is None else above[-1][1]
    columns = _columns(path, above[-1]) if header else {}
    stated = {found for _, cells in above for cell in cells for found in units_in(cell)}
    if "reference" in columns:
        stated = units_in(header[columns["reference"]]) or stated
    stated |= units_in(path.stem) | ({_unit(unit)} if unit else set())
    if len(stated) > 1:
        raise InputError(f"{path}: the unit is stated as both {' and '.join(sorted(stated))}")
    if not stated and not usual_unit and "unit" not in columns:
        raise InputError(
            f"{path}: the unit of the reference energies is not stated. Head their column 'reference (kcal/mol)', "
            "or give `unit` in the study or --unit. Known: hartree, kcal/mol, kJ/mol, eV."
        )
    mark = decimal_mark((cell for _, cells in body for cell in cells), "," if sheet.delimiter == ";" else "")
    table_unit = next(iter(stated), usual_unit)
    for number, cells in body:
        try:
            fields = _named(cells, columns, header) if "equation" in columns else _positional(cells, columns, header)
            _add_reaction(database, fields, mark, table_unit, f"row_{number}", path.stem)
        except InputError as error:
            database.problems.append(Problem(f"{path}, line {number}: {error}"))


def _is_data(cells: list[str]) -> bool:
    return any(map(is_number, cells[1:])) or any(_ARROW.search(cell) and not cells[0].startswith("#") for cell in cells)


def _column(cell: str) -> str | None:
    words = re.split(r"[(\[/,]| in ", cell.lower().lstrip("# ").replace("_", " "))[0].split()
    return _COLUMN_OF.get(" ".join(word for word in words if not units_in(word) and word != "mol").rstrip("."))


def _is_header(cells: list[str]) -> bool:
    return sum(_column(cell) is not None for cell in cells) >= 2


def _columns(path: Path, header: Row) -> dict[str, int]:
    number, cells = header
    columns: dict[str, int] = {}
    for index, cell in enumerate(cells):
        if (column := _column(cell)) and columns.setdefault(column, index) != index:
            raise InputError(f"{path}, line {number}: '{cells[columns[column]]}' and '{cell}' are both the {column}")
    if "reaction" in columns:
        has_pairs = any(cell.lower().startswith(("coef", "species")) for cell in cells)
        columns.setdefault("name" if "equation" in columns or has_pairs else "equation", columns.pop("reaction"))
    if "reference" not in columns:
        raise InputError(f"{path}, line {number}: the header has no column 'reference'")
    return columns


def _named(cells: list[str], columns: dict[str, int], header: list[str]) -> dict[str, str]:
    if any(cells[len(header) :]):
        if columns["equation"] != len(header) - 1:
            raise InputError("the row has more cells than the header; put quotes round a cell with commas in it")
        cells = [*cells[: len(header) - 1], ",".join(filter(None, cells[len(header) - 1 :]))]
    return {column: cells[index] for column, index in columns.items() if index < len(cells)}


def _positional(cells: list[str], columns: dict[str, int], header: list[str]) -> dict[str, str]:
    """A row whose coefficients and species stand in cells of their own."""
    if not columns or (columns.keys() == {"name", "reference"} and not any(header[columns["reference"] + 1 :])):
        filled = list(filter(None, cells))
        if len(filled) < 4 or len(filled) % 2:
            raise InputError("expected a name, pairs of coefficient and species, and the reference energy")
        return {"name": filled[0], "equation": "\0".join(filled[1:-1]), "reference": filled[-1]}
    pairs = [cell for index, cell in enumerate(cells) if cell and index not in columns.values()]
    return {column: cells[index] for column, index in columns.items() if index < len(cells)} | {
        "equation": "\0".join(pairs)
    }


def _unit(text: str) -> str:
    if len(found := units_in(text)) != 1:
        raise InputError(f"'{text}' is not a known unit: use hartree, kcal/mol, kJ/mol or eV")
    return found.pop()


def _add_reaction(
    database: Database, fields: dict[str, str], mark: str, unit: str | None, row: str, table: str
) -> None:
    name = fields.get("name") or row
    if not fields.get("reference"):
        raise InputError(f"{name} has no reference energy")
    row_unit = _unit(fields["unit"]) if fields.get("unit") else unit
    if row_unit is None:
        raise InputError(f"{name} has no unit")
    reference = parse_number(fields["reference"], mark) / ENERGY_UNITS[row_unit]
    if "dataset" in fields and not fields["dataset"]:
        raise InputError(f"{name} has no dataset")
    numbered = re.fullmatch(r"(.+)_\d+", fields.get("name", ""))
    dataset = fields.get("dataset") or (numbered[1] if numbered else table)
    reaction = Reaction(name, dataset, parse_equation(fields.get("equation", "")), reference)
    if fields.get("curve"):
        reaction = replace(reaction, curve=fields["curve"], distance=parse_number(fields.get("distance", ""), mark))
    role, kind = fields.get("role", "").lower(), fields.get("kind", "").lower()
    if role not in ("", *_ROLES) or kind not in ("", *_KINDS):
        raise InputError(f"{name}: a role is train, test or holdout, and a kind is TC, NC or RG")
    described = Dataset(kind=_KINDS.get(kind, "TC"), role=_ROLES.get(role))
    if database.datasets.setdefault(dataset, described) != described:
        raise InputError(f"{name}: its role or kind differs from that of the other reactions of {dataset}")
    database.reactions.append(reaction)


def parse_equation(text: str) -> tuple[tuple[float, str], ...]:
    """Read '2 H2 + O2 -> 2 H2O', whose energy is right less left, or the list '2,H2O,-2,H2,-1,O2'."""
    if "\0" not in text and len(sides := _ARROW.split(text)) == 2:
        left, right = ([_term(term) for term in " ".join(side.split()).split(" + ") if term] for side in sides)
        return (*((-count, name) for count, name in left), *right)
    items = [item.strip() for item in text.split("\0" if "\0" in text else ",")]
    if len(items) % 2 or not all(items):
        raise InputError(f"'{', '.join(items)[:80]}' is neither like 'A + 2 B -> C' nor like '1,C,-1,A,-2,B'")
    return tuple((_coefficient(count), name) for count, name in zip(items[::2], items[1::2], strict=True))


def _term(text: str) -> tuple[float, str]:
    counted = re.fullmatch(r"([\d.,/]+)(?:\s*\*\s*|\s+)(.+)", text)
    return (_coefficient(counted[1]), counted[2]) if counted else (1.0, text)


def _coefficient(text: str) -> float:
    above, _, below = text.partition("/")
    numerator, denominator = (parse_number(part, "," if "," in part else ".") for part in (above, below or "1"))
    if not denominator:
        raise InputError(f"'{text}' divides by zero")
    return numerator / denominator
