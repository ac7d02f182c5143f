"""Basis files, read by the Basis Set Exchange's readers and checked for what these pass over."""

import contextlib
import io
import re
from functools import lru_cache
from pathlib import Path

from ase.data import atomic_numbers
from basis_set_exchange import misc, readers

from xcforge.datasets import InputError
from xcforge.datasets.files import read_text
from xcforge.functional.integrals.basis_element import CorePotential, ElementBasis, Shell, primitives
from xcforge.functional.integrals.basis_exchange import (
    ExchangeElement,
    cartesian_momenta,
    to_core_potential,
    to_float,
    to_shells,
)
from xcforge.functional.integrals.basis_formats import FORMATS, NUMBER, FileFormat, nwchem_potentials

MAX_BASIS_FILE_BYTES = 20_000_000
# PySCF's own reader lists the terms of a potential for the powers 0 to 6, and the keys of stored results follow it.
_LISTED_POWERS = 7
_LINE_OF_NUMBERS = re.compile(rf"^ *{NUMBER}(?: +{NUMBER})* *$", flags=re.MULTILINE)
_STATED_KIND = re.compile(r"^(?:basis\b.* )?(spherical|cartesian)\b", flags=re.MULTILINE | re.IGNORECASE)


def file_basis(path: Path, symbol: str) -> ElementBasis:
    """An element's functions and core potential in a basis file. The content tells the format.

    Raises
    ------
    InputError
        If the file cannot be read whole, or has no functions for the element.
    """
    text = read_text(path, MAX_BASIS_FILE_BYTES).replace("\t", " ")
    text = "".join(f"{line.strip()}\n" for line in text.splitlines())
    file_format = next((candidate for candidate in FORMATS if candidate.recognises(text)), None)
    if file_format is None:
        titles = ", ".join(sorted(known.title for known in FORMATS))
        raise InputError(f"{path} is not a basis file in one of these formats: {titles}")
    try:
        elements = _read(text, file_format)
        element = elements.get(atomic_numbers[symbol], {})
        shells = _tidy_shells(to_shells(element.get("electron_shells", [])))
        potential = _tidy_potential(to_core_potential(element))
    except Exception as error:  # the Exchange's readers raise nearly every kind
        cause = str(error) if isinstance(error, RuntimeError | ValueError) else "it is incomplete or out of order"
        raise InputError(f"{path} cannot be read as a basis in the format of {file_format.title}: {cause}") from None
    if not shells:
        present = [number for number, data in elements.items() if data.get("electron_shells")]
        others = f"; it has {misc.compact_elements(present)}" if present else ""
        raise InputError(f"the basis file {path} has no functions for {symbol}{others}")
    cartesian = cartesian_momenta(element) if file_format.reader == "json" else _stated_cartesian_momenta(text, shells)
    return ElementBasis(str(path), symbol, shells, potential, cartesian)


@lru_cache(maxsize=4)
def _read(text: str, file_format: FileFormat) -> dict[int, ExchangeElement]:
    prepared = file_format.prepare(text)
    elements = _run_reader(prepared.text, file_format.reader)
    if file_format.skips_lines:
        _check_all_was_read(prepared.text, elements)
    if prepared.potentials:
        for number, potential in _run_reader(nwchem_potentials(prepared.potentials), "nwchem").items():
            elements[number] = elements.get(number, {}) | potential
    return elements


def _run_reader(text: str, reader: str) -> dict[int, ExchangeElement]:
    # Some readers print, which would spoil the JSON on standard output.
    with contextlib.redirect_stdout(io.StringIO()):
        elements = readers.read_formatted_basis_str(text, reader)["elements"]
    return {int(number): element for number, element in elements.items()}


def _check_all_was_read(text: str, elements: dict[int, ExchangeElement]) -> None:
    """Raise ValueError if a line of numbers has one that is in no shell or potential. Whole numbers are counts."""
    read: set[float] = set()
    for element in elements.values():
        for part in element.get("electron_shells", []) + element.get("ecp_potentials", []):
            exponents = part.get("exponents") or part["gaussian_exponents"]
            read.update(to_float(number) for column in (exponents, *part["coefficients"]) for number in column)
    for line in _LINE_OF_NUMBERS.findall(text):
        numbers = map(to_float, line.split())
        if any(number not in read and not number.is_integer() for number in numbers):
            raise ValueError(f"the line '{' '.join(line.split())}' belongs to no shell that can be read")


def _tidy_shells(shells: list[Shell]) -> list[Shell]:
    """By angular momentum, and without the primitives that no contraction uses."""
    ordered = sorted(shells, key=lambda shell: shell[0])
    return [[shell[0], *(row for row in primitives(shell) if any(row[1:]))] for shell in ordered]


def _tidy_potential(potential: CorePotential) -> CorePotential:
    """Without the terms that are zero, and with a list for every power."""
    if not potential:
        return []
    electrons, channels = potential
    tidied = []
    for momentum, by_power in channels:
        if len(by_power) > _LISTED_POWERS:
            raise ValueError(f"a core potential has a power of r above {_LISTED_POWERS - 1}")
        padded = by_power + [[]] * (_LISTED_POWERS - len(by_power))
        tidied.append([momentum, [[term for term in terms if term[1]] for terms in padded]])
    return [electrons, tidied]


def _stated_cartesian_momenta(text: str, shells: list[Shell]) -> frozenset[int] | None:
    """The readers assume a kind of function where the file states none."""
    stated = _STATED_KIND.search(text)
    if stated is None:
        return None
    return frozenset(shell[0] for shell in shells if shell[0] >= 2 and stated[1].lower() == "cartesian")
