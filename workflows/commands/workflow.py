"""What the commands ask of a study, whatever its kind."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from xcforge.workflows.assessment import Assess
from xcforge.workflows.config import Assessment, Calibration, DesignStudy, Origin, Study, load_study
from xcforge.workflows.design import Design
from xcforge.workflows.execution import Campaign
from xcforge.workflows.mbd import Calibrate
from xcforge.workflows.planning import Batch, Plan, SearchCost
from xcforge.workflows.results import StudyResult


class Workflow(Protocol):
    """A study that has been read and checked, and can be priced or run."""

    @property
    def plan(self) -> Plan[Study]:
        """Its settings and its data points."""

    def run(self, campaign: Campaign) -> StudyResult:
        """Compute what the store lacks, write the files that belong to this kind, and return the result."""

    def known_work(self) -> list[Batch]:
        """The single points that depend on no result."""

    def later_work(self) -> list[Batch]:
        """An upper bound on the other single points."""

    def search_cost(self, workers: int) -> SearchCost:
        """The work that is no single point, on this many workers."""

    def reaction_counts(self) -> dict[str, int]:
        """The number of reactions, by the use that is made of them."""


_PREPARE: dict[type[Study], Callable[[Any, Origin], Workflow]] = {
    DesignStudy: Design.prepare,
    Assessment: Assess.prepare,
    Calibration: Calibrate.prepare,
}


def prepare(study: str | Path) -> Workflow:
    """Read and check a study file or a shipped study, and compute nothing. Raises InputError."""
    settings, origin = load_study(study)
    return _PREPARE[type(settings)](settings, origin)
