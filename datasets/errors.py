"""The error that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_NAMES_LISTED = 16


class InputError(ValueError):
    """A file, key or value that cannot be used. The message names the place and the cause."""


def suggestion(typed: str, known: Iterable[str]) -> str:
    """A sentence to append to an error: it offers the nearest known name, or lists them when they are few.

    Examples
    --------
    >>> suggestion("s66x", ["S22", "S66x8"])
    " Did you mean 'S66x8'?"
    """
    by_lower_case = {name.lower(): name for name in known}
    if close := get_close_matches(typed.lower(), by_lower_case, n=1):
        return f" Did you mean '{by_lower_case[close[0]]}'?"
    if 0 < len(by_lower_case) <= _MOST_NAMES_LISTED:
        return f" Known: {', '.join(by_lower_case.values())}."
    return ""
