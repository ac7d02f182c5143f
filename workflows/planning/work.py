"""Work that a study will do, in the form that a dry run can price."""

from dataclasses import dataclass

from xcforge.functional.xc import AnyFunctional
from xcforge.workflows.planning.points import Job


@dataclass(frozen=True)
class Batch:
    """Single points of one functional. A stored one serves only if it holds all of `terms`."""

    functional: AnyFunctional
    jobs: list[Job]
    terms: tuple[str, ...] = ()


@dataclass(frozen=True)
class SearchCost:
    """The number of fits, or None if it is not known beforehand, and their time on one core."""

    fits: int | None = 0
    core_seconds: float = 0.0
