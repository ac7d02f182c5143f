"""Numbers of parameters, as a user writes them."""

import re

from xcforge.datasets import InputError
from xcforge.search import MAX_TERMS

_SPAN = re.compile(r"\s*(?P<first>[0-9]{1,9})\s*(?:[-\u2013]\s*(?P<last>[0-9]{1,9})\s*)?")


def parse_sizes(value: object) -> list[int]:
    """Read numbers of parameters.

    Parameters
    ----------
    value
        A number, text with numbers and ranges, or a list of either.

    Returns
    -------
    The distinct numbers, ascending.

    Examples
    --------
    >>> parse_sizes("1,5-7")
    [1, 5, 6, 7]
    """
    parts = [str(part) for part in value] if isinstance(value, list | tuple | range) else str(value).split(",")
    if not parts:
        raise InputError("sizes: the list is empty")
    refusal = f"sizes: {value!r} is not like 7, 5-7 or 3,5-7, with numbers from 1 to {MAX_TERMS}"
    sizes: set[int] = set()
    for part in parts:
        span = _SPAN.fullmatch(part)
        if not span:
            raise InputError(refusal)
        first = int(span["first"])
        last = int(span["last"] or first)
        if not 1 <= first <= last <= MAX_TERMS:
            raise InputError(refusal)
        sizes.update(range(first, last + 1))
    return sorted(sizes)
