"""What goes into a runner, and what comes out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

# A name and a function. The dashboard groups tasks by the part of the name before the first hyphen.
Task = tuple[str, Callable[[], Any]]


@dataclass(frozen=True)
class Outcome:
    """A task's result, or else the cause of its failure."""

    name: str
    result: Any
    error: str | None
