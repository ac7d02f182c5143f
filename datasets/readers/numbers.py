"""Numbers as people type them."""

import re
from collections.abc import Iterable

from xcforge.datasets.errors import InputError

# What nearly all numbers look like. They need no closer look.
_EVERYDAY = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]{4,})?")
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
# A decimal mark, or one that separates thousands.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(
    r"(?P<whole>[+-]?[1-9]\d{0,2}(?P<separator>[ ',.])\d{3}(?:(?P=separator)\d{3})*)"
    r"(?!(?P=separator))(?P<fraction>[.,]\d+)?"
)
_WITH_FRACTION = re.compile(r"[+-]?[\d ]*(?P<mark>[.,])\d+([edED][+-]?\d+)?")
_LARGEST = 1e100


def parse_number(text: str, decimal_mark: str = "") -> float:
    """Read a number with a decimal point or comma, a Fortran D exponent, or grouped thousands.

    Parameters
    ----------
    text
        The number as it is typed.
    decimal_mark
        The file's mark, if it is known. 1,234 is read only if that is a comma, and 1.234 only if it is not.

    Examples
    --------
    >>> parse_number("1.5D-2"), parse_number("1,234.5"), parse_number("1,234", ",")
    (0.015, 1234.5, 1.234)
    """
    if _EVERYDAY.fullmatch(text):
        return float(text)
    clean = text.strip().replace("\u2013", "-")
    if _AMBIGUOUS.fullmatch(clean):
        if (decimal_mark or ".") not in clean:
            raise InputError(
                f"'{text}' could have a decimal mark or a thousands separator; write it without separators"
            )
    elif grouped := _GROUPED.fullmatch(clean):
        clean = grouped["whole"].replace(grouped["separator"], "") + (grouped["fraction"] or "")
    clean = clean.replace(",", ".")
    if _PLAIN.fullmatch(clean):
        value = float(clean.lower().replace("d", "e"))
        if abs(value) < _LARGEST:
            return value
    raise InputError(f"'{text[:40]}' is not a number")


def parse_either_mark(text: str) -> float:
    """Read a number that is too small to have thousands, such as a coordinate, so that a comma is its decimal mark."""
    return parse_number(text, "," if "," in text else ".")


def is_number(text: str) -> bool:
    """Whether the text is a number with either decimal mark."""
    try:
        parse_either_mark(text)
    except InputError:
        return False
    return True


def decimal_mark(cells: Iterable[str], default: str = "") -> str:
    """The mark that the unambiguous numbers among `cells` use: `default` if they have none, and '?' if both."""
    unambiguous = (cell for cell in cells if not _AMBIGUOUS.fullmatch(cell))
    marks = {match["mark"] for cell in unambiguous if (match := _WITH_FRACTION.fullmatch(cell))}
    if len(marks) > 1:
        return "?"
    return marks.pop() if marks else default
