"""The atoms of a program's input: Cartesian rows, or a Z-matrix."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xcforge.datasets.errors import InputError
from xcforge.datasets.model import MAX_ATOMS
from xcforge.datasets.readers.numbers import parse_number
from xcforge.datasets.readers.structure import Line, LineError, Structure, at_line


@dataclass(frozen=True)
class AtomRow:
    """One row of atoms, with its program's way of naming them undone.

    Attributes
    ----------
    line
        The number of the line in its file.
    label
        The name by which later rows of a Z-matrix may refer to it.
    symbol
        The element, or None for a dummy atom.
    fields
        x, y and z; or an earlier atom and a distance, another and an angle, and a third and a dihedral angle.
    is_ghost
        Whether it brings only basis functions.
    """

    line: int
    label: str
    symbol: str | None
    fields: Sequence[str]
    is_ghost: bool = False


def read_variables(lines: Sequence[Line]) -> dict[str, float]:
    """Read rows like 'r = 0.96' or 'r 0.96'. The names come back in lower case."""
    variables: dict[str, float] = {}
    for number, line in lines:
        with at_line(number):
            fields = line.replace("=", " ").replace(",", " ").split()
            if len(fields) != 2:
                raise InputError("expected a variable and its one value; a scan is several structures")
            value = parse_number(fields[1])
            if variables.setdefault(fields[0].lower(), value) != value:
                raise InputError(f"the variable {fields[0][:20]} has two values")
    return variables


def add_atom_rows(
    structure: Structure,
    rows: Sequence[AtomRow],
    variables: Mapping[str, float],
    angstrom_per_unit: float = 1.0,
    angle_unit: str = "degrees",
) -> None:
    """Add the atoms to `structure`, without the dummy ones.

    Parameters
    ----------
    structure
        Receives the atoms.
    rows
        All Cartesian, or all of one Z-matrix.
    variables
        Values for the names that stand in place of numbers, by lower-case name.
    angstrom_per_unit
        The unit of coordinates and distances.
    angle_unit
        'degrees' or 'radians'.
    """
    if len(rows) > 2 * MAX_ATOMS:
        raise InputError(f"there are more atoms than the limit of {MAX_ATOMS:,}")
    is_z_matrix = bool(rows) and not rows[0].fields
    positions = _z_matrix(rows, variables, angle_unit) if is_z_matrix else _cartesian(rows, variables)
    for row, position in zip(rows, positions, strict=True):
        if row.symbol is not None:
            in_angstrom = [angstrom_per_unit * coordinate for coordinate in position]
            structure.add_atom(row.symbol, in_angstrom, is_ghost=row.is_ghost)


def _cartesian(rows: Sequence[AtomRow], variables: Mapping[str, float]) -> list[list[float]]:
    positions = []
    for row in rows:
        with at_line(row.line):
            if len(row.fields) != 3:
                raise InputError(f"expected an element and three coordinates, found {len(row.fields) + 1} fields")
            positions.append([_value(field, variables) for field in row.fields])
    return positions


def _z_matrix(rows: Sequence[AtomRow], variables: Mapping[str, float], angle_unit: str) -> list[list[float]]:
    """ASE does the geometry, on rows that have been checked and hold nothing but numbers."""
    from ase.io.zmatrix import parse_zmatrix

    labels = [row.label.lower() for row in rows]
    links = []
    for index, row in enumerate(rows):
        with at_line(row.line):
            links.append(_links(row, labels[:index], variables))
    plain_rows = ["H" + "".join(f" {atom} {value!r}" for atom, value in own.items()) for own in links]
    with np.errstate(invalid="ignore", divide="ignore"):
        positions: list[list[float]] = parse_zmatrix(plain_rows, angle_units=angle_unit).positions.tolist()
    for row, position, own in zip(rows[3:], positions[3:], links[3:], strict=True):
        bonded, second, third = (np.array(positions[atom - 1]) for atom in own)
        is_defined = not _in_line(bonded, second, third) or _in_line(np.array(position), bonded, second)
        if not is_defined or not np.isfinite(position).all():
            raise LineError(f"line {row.line}: the dihedral angle rests on three atoms in a line; add a dummy atom")
    return positions


def _links(row: AtomRow, earlier: list[str], variables: Mapping[str, float]) -> dict[int, float]:
    """The distance, angle and dihedral angle of a row, each by the number of the atom that it leads to."""
    expected = 2 * min(len(earlier), 3)
    if len(row.fields) != expected:
        raise InputError(f"this row of a Z-matrix needs {expected} fields after the atom, and has {len(row.fields)}")
    atoms = [_atom_number(field, earlier) for field in row.fields[::2]]
    values = [_value(field, variables) for field in row.fields[1::2]]
    if len(set(atoms)) < len(atoms):
        raise InputError("the row refers to one atom twice")
    if values and values[0] <= 0:
        raise InputError("a distance must be positive")
    return dict(zip(atoms, values, strict=True))


def _in_line(first: NDArray[np.float64], second: NDArray[np.float64], third: NDArray[np.float64]) -> bool:
    return bool(np.linalg.norm(np.cross(first - second, third - second)) < 1e-8)


def _atom_number(field: str, earlier: list[str]) -> int:
    if re.fullmatch("[0-9]{1,5}", field) and 0 < int(field) <= len(earlier):
        return int(field)
    if earlier.count(field.lower()) != 1:
        raise InputError(f"'{field[:20]}' does not name one earlier atom")
    return earlier.index(field.lower()) + 1


def _value(field: str, variables: Mapping[str, float]) -> float:
    name = field.lstrip("+-").lower()
    if name not in variables:
        return parse_number(field)
    return -variables[name] if field.startswith("-") else variables[name]
