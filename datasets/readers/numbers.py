"""Numbers as people type them."""

import re
from collections.abc import Iterable

from xcforge.datasets.errors import InputError

_EVERYDAY = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]{4,})?")
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
# A decimal mark, or one that separates thousands.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\2\d{3})*)(?!\2)([.,]\d+)?")


def parse_number(text: str, decimal_mark: str = "") -> float:
    """Read a decimal point or comma, a Fortran D exponent, and grouped thousands.

    A number like 1,234 is read only if its comma is `decimal_mark`; one like 1.234 unless the mark is a comma.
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
        clean = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    clean = clean.replace(",", ".")
    if not _PLAIN.fullmatch(clean) or not abs(value := float(clean.lower().replace("d", "e"))) < 1e100:
        raise InputError(f"'{text[:40]}' is not a number")
    return value


def is_number(text: str) -> bool:
    try:
        parse_number(text, "," if "," in text else ".")
    except InputError:
        return False
    return True


def decimal_mark(cells: Iterable[str], default: str = "") -> str:
    """The mark that the unambiguous numbers among `cells` use; '?' if they use both."""
    clear = (cell for cell in cells if not _AMBIGUOUS.fullmatch(cell))
    marks = {match[1] for cell in clear if (match := re.fullmatch(r"[+-]?[\d ]*([.,])\d+([edED][+-]?\d+)?", cell))}
    return "?" if len(marks) > 1 else marks.pop() if marks else default
