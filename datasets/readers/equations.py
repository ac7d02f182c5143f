"""The stoichiometry of a reaction, as people write it."""

import re
from collections.abc import Sequence

from xcforge.datasets.errors import InputError
from xcforge.datasets.readers.numbers import parse_either_mark

Parts = tuple[tuple[float, str], ...]

ARROW = re.compile(r"\s(?:-{1,3}>|=>|=)\s|->|\u2192")
_COUNTED = re.compile(r"(?P<count>[\d.,/]+)(?:\s*\*\s*|\s+)(?P<name>.+)")


def parse_equation(text: str) -> Parts:
    """Read an equation, whose energy is right less left, or a list of coefficients and species.

    Examples
    --------
    >>> parse_equation("H2 + 1/2 O2 -> H2O")
    ((-1.0, 'H2'), (-0.5, 'O2'), (1.0, 'H2O'))
    >>> parse_equation("2,H,-1,H2")
    ((2.0, 'H'), (-1.0, 'H2'))
    """
    sides = ARROW.split(text)
    if len(sides) != 2:
        return parse_pairs(text.split(","))
    reactants = [(-count, name) for count, name in _terms(sides[0])]
    return (*reactants, *_terms(sides[1]))


def parse_pairs(cells: Sequence[str]) -> Parts:
    """Read cells that hold in turn a coefficient and a species."""
    items = [cell.strip() for cell in cells]
    if not items or len(items) % 2 or not all(items):
        raise InputError(f"'{', '.join(items)[:80]}' is neither like 'A + 2 B -> C' nor like '1,C,-1,A,-2,B'")
    return tuple((parse_coefficient(count), name) for count, name in zip(items[::2], items[1::2], strict=True))


def parse_coefficient(text: str) -> float:
    """Read a number, or a fraction like 1/2."""
    above, _, below = text.partition("/")
    numerator = parse_either_mark(above)
    denominator = parse_either_mark(below or "1")
    if not denominator:
        raise InputError(f"'{text}' divides by zero")
    return numerator / denominator


def _terms(side: str) -> list[tuple[float, str]]:
    """A + needs spaces round it, since it can be part of a name."""
    terms = []
    for term in filter(None, " ".join(side.split()).split(" + ")):
        counted = _COUNTED.fullmatch(term)
        terms.append((parse_coefficient(counted["count"]), counted["name"]) if counted else (1.0, term))
    return terms
