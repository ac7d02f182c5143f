"""The parts of a result that every kind of study fills in the same way."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from typing import TypedDict

from xcforge.datasets.model import QUANTITIES
from xcforge.functional import Level
from xcforge.functional.scf import describe_crystal
from xcforge.functional.xc import AnyFunctional
from xcforge.workflows.config import DesignStudy, Study
from xcforge.workflows.execution import Campaign
from xcforge.workflows.planning import Plan, Point, basis_of, jobs_of
from xcforge.workflows.results import DatasetRow, SpeciesMessage, Statistics, StudyResult, WhatRan

_SWAMPING = 100


class CommonFields(TypedDict):
    """Arguments for any StudyResult, which explains them."""

    versions: dict[str, str]
    title: str
    note: str
    computed: int
    reused: int
    failed: int
    failures: list[SpeciesMessage]
    flagged: list[SpeciesMessage]
    folder: str
    citation: str
    warnings: list[str]
    left_out: dict[str, str]
    removed_by: dict[str, int]
    what_ran: WhatRan
    study_file: str
    report: str


def common_fields(
    kind: type[StudyResult],
    campaign: Campaign,
    plans: Sequence[Plan[Study]],
    functionals: Mapping[str, AnyFunctional],
) -> CommonFields:
    """What a result of any kind says.

    Parameters
    ----------
    kind
        The class of the result.
    campaign
        The run, which must have all its single points.
    plans
        One for each level that was computed. The first has the run's lost reactions.
    functionals
        Those that the result is about, by name.
    """
    plan = plans[0]
    counts = campaign.summary()
    points = [point for each in plans for point in each.points]
    return CommonFields(
        versions={name: version(name) for name in ("xcforge", "pyscf")},
        title=plan.study.title or plan.origin.path.stem,
        note=plan.study.note,
        computed=counts["computed"],
        reused=counts["reused"],
        failed=counts["failed"],
        failures=[SpeciesMessage(**notice) for notice in counts["failures"]],
        flagged=[SpeciesMessage(**notice) for notice in counts["flagged"]],
        folder=counts["folder"],
        citation=plan.data.database.citation,
        warnings=list(dict.fromkeys(warning for each in plans for warning in each.warnings)) + _weight_warnings(plan),
        left_out=dict(plan.left_out),
        removed_by=plan.data.removed_by,
        what_ran=what_ran(functionals, points),
        study_file=plan.origin.whole_text(),
        report=str(campaign.folder / kind.html_file),
    )


def _weight_warnings(plan: Plan[Study]) -> list[str]:
    """For a weight that seems meant for a frequency's difference of energies, and would swamp all other data."""
    if not isinstance(plan.study, DesignStudy) or len({point.unit for point in plan.points}) < 2:
        return []
    if plan.study.weights.relative_to_guess:
        return []
    frequency = QUANTITIES["frequency"]
    fitted = [point for point in plan.having("train", "test") if point.reaction.quantity == frequency.name]
    weights = {point.reaction.dataset: point.dataset.weight for point in fitted}
    return [
        f"The weight {weight:g} of {name} multiplies squared errors in {frequency.unit}, for which "
        f"{frequency.usual_weight:g} is usual, so it may swamp the other data."
        for name, weight in weights.items()
        if weight > _SWAMPING * frequency.usual_weight
    ]


def what_ran(functionals: Mapping[str, AnyFunctional], points: Sequence[Point] = ()) -> WhatRan:
    """What each of these functionals is made of, and how these data points were computed, if there are any."""
    descriptions = {name: functional.describe() for name, functional in functionals.items()}
    by_name = {name: description.as_json() for name, description in descriptions.items()}
    lines = [f"Functional {name} ({description})" for name, description in descriptions.items()]
    if not points:
        return WhatRan(functionals=by_name, lines=lines)
    basis = basis_of(points)
    jobs = sorted(jobs_of(points), key=lambda job: bool(job.species.cell))
    singlets = _singlets(jobs[0].level)  # the same for every molecule of a study
    lines += [*basis.lines(), f"Singlets: {singlets}."]
    return WhatRan(functionals=by_name, basis_functions=basis.model_dump(), singlets=singlets, lines=lines)


def _singlets(level: Level) -> str:
    if level.stability:
        return "all checked, and unrestricted where that is lower"
    if level.unrestricted:
        return "unrestricted"
    if level.follow_unstable:
        return "unrestricted where they prove unstable, as the database's authors had them"
    return "restricted"


def statistics_by_dataset(errors: Mapping[Point, float]) -> dict[str, Statistics]:
    """The unweighted statistics of each dataset that has an error."""
    return Statistics.by_label([point.reaction.dataset for point in errors], list(errors.values()))


def describe_datasets(points: Iterable[Point]) -> dict[str, DatasetRow]:
    """What the dataset of each of these points is, and the levels at which it was computed."""
    members = defaultdict(list)
    for point in points:
        members[point.reaction.dataset].append(point)
    return {name: _dataset_row(own) for name, own in members.items()}


def _dataset_row(points: list[Point]) -> DatasetRow:
    dataset = points[0].dataset
    unit = points[0].unit
    is_per_bond = any(point.observable.bonds > 1 for point in points)
    return DatasetRow(
        kind=dataset.kind,
        datatype=dataset.datatype,
        role=dataset.role,
        weight=dataset.weight,
        source=dataset.source,
        unit=f"{unit} per bond" if is_per_bond else unit,
        levels=list(dict.fromkeys(label for point in points for label in _level_labels(point))),
    )


def _level_labels(point: Point) -> list[str]:
    correction = ", counterpoise" if any(job.species.ghosts for job in point.jobs) else ""
    return [
        f"{job.level.basis_label(job.species)}, {job.level.grid_labels(job.species)[0]}"
        + (f", {describe_crystal(job.species, job.level).sampling}" if job.species.cell else correction)
        for job in point.jobs
    ]
