"""Numbers of parameters, as a user writes them."""

import re

from xcforge.datasets import InputError
from xcforge.search import MAX_TERMS


def parse_sizes(value: object) -> list[int]:
    """Numbers of parameters, from 7, "5-7", "1,3,5-7" or a list."""
    sizes: set[int] = set()
    for part in map(str, value) if isinstance(value, list | tuple | range) else str(value).split(","):
        span = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:[-\u2013]\s*([0-9]{1,9})\s*)?", part)
        if not span or not 1 <= int(span[1]) <= int(span[2] or span[1]) <= MAX_TERMS:
            raise InputError(f"sizes: {value!r} is not like 7, 5-7 or 3,5-7, with numbers from 1 to {MAX_TERMS}")
        sizes.update(range(int(span[1]), int(span[2] or span[1]) + 1))
    if not sizes:
        raise InputError("sizes: the list is empty")
    return sorted(sizes)
