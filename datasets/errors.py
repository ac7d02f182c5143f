"""The error that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, key or value that cannot be used. The message names the place and the cause."""


def suggestion(typed: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them when they are few."""
    by_lower = {name.lower(): name for name in known}
    if close := get_close_matches(typed.lower(), by_lower, n=1):
        return f" Did you mean '{by_lower[close[0]]}'?"
    return f" Known: {', '.join(by_lower.values())}." if 0 < len(by_lower) <= 16 else ""
