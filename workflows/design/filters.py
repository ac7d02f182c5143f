"""A study's filters, in the form that the search takes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xcforge.functional import TERM_NAMES
from xcforge.search import Array, CurveMinima, Filter, MagnitudeBound, PolynomialBounds
from xcforge.workflows.config import CurveFilter, Study
from xcforge.workflows.design.forms import Forms, families_of
from xcforge.workflows.errors import StudyError
from xcforge.workflows.planning import Energies, Plan, Point, coefficient_vector, matches


def check_filters(plan: Plan[Study]) -> None:
    """Refuse a filter that would have nothing to look at."""
    filters, points = plan.study.filters, plan.having("train", "test")
    if filters.max_grid_difference and not any(job.level.extra_grids for point in points for _, job in point.parts):
        raise plan.source.error(["filters", "max_grid_difference"], "this needs a second grid in level.extra_grids")
    for setting in filters.curves:
        plan.data.check_datasets(setting.datasets, ["filters", "curves", "datasets"])
        names = sorted({reaction.curve for reaction in plan.data.database.reactions if reaction.curve})
        plan.data.check_patterns(setting.exclude_curves, names, ["filters", "curves", "exclude_curves"])
        usable, unusable = _curves(setting, points)
        if not usable:
            cause = "the training and test data have no curve of these datasets with four points and a minimum"
            raise plan.source.error(["filters", "curves", "datasets"], cause)
        if unusable:
            plan.warnings.append(
                f"The filter on distances ignores curves without four points round a minimum: {', '.join(unusable)}."
            )


def _curves(setting: CurveFilter, points: Sequence[Point]) -> tuple[dict[str, list[int]], list[str]]:
    """The rows of each curve that can be interpolated, and the names of the others."""
    curves = defaultdict(list)
    for row, point in enumerate(points):
        reaction = point.reaction
        if (
            reaction.curve
            and reaction.dataset in setting.datasets
            and not matches(reaction.curve, setting.exclude_curves)
        ):
            curves[reaction.curve].append(row)
    usable = {}
    for name, rows in curves.items():
        distances, energies = zip(
            *sorted((points[row].reaction.distance, points[row].reaction.reference) for row in rows), strict=True
        )
        if len(set(distances)) == len(rows) >= 4 and min(energies) < min(energies[0], energies[-1]):
            usable[name] = rows
    return usable, [name for name in curves if name not in usable]


def make_filters(plan: Plan[Study], forms: Forms, energies: Energies, *, first_of_two: bool = False) -> list[Filter]:
    settings, directions = plan.study.filters, forms.directions
    guess = coefficient_vector(energies.functional)
    filters: list[Filter] = []
    if settings.max_coefficient:
        filters.append(MagnitudeBound("coefficient size", guess, directions, settings.max_coefficient))
    bounds = (settings.exchange_factor, settings.same_spin_factor, settings.opposite_spin_factor)
    for family, interval in zip(families_of(plan.study), bounds, strict=True):
        if interval:
            offset = energies.functional.factor(family.prefix)
            slopes = directions[:, [TERM_NAMES.index(name) for name in family.powers]].reshape(-1, *offset.shape)
            filters.append(PolynomialBounds(f"{family.title} factor", offset, slopes, family.domain, *interval))
    if settings.max_grid_difference:
        is_energy = [not point.reaction.is_bond_length for point in energies.points]
        differences = (energies.terms[1:] - energies.terms[0])[:, is_energy].reshape(-1, len(TERM_NAMES))
        filters.append(
            MagnitudeBound(
                "grid difference", differences @ guess, directions @ differences.T, settings.max_grid_difference
            )
        )
    columns, predicted = energies.terms[0] @ directions.T, energies.errors(guess) + energies.reference
    distances = np.array([point.reaction.distance for point in energies.points], dtype=float)
    for setting in settings.curves:
        if first_of_two and setting.second_search_only:
            continue
        name = setting.name or f"distances in {', '.join(setting.datasets)}"
        name += " (again)" * sum(other.name.startswith(name) for other in filters)
        curves = _curves(setting, energies.points)[0]
        if not curves:
            raise StudyError(f"failed single points have left the filter '{name}' without a curve")
        limits = (limit or np.inf for limit in (setting.max_error, setting.rms_error, setting.mean_error))
        tables = [
            (distances[rows], energies.reference[rows], predicted[rows], columns[rows]) for rows in curves.values()
        ]
        filters.append(replace(CurveMinima.build(name, tables, *limits), shortlist=setting.shortlist))
    return filters


def failed_filters(plan: Plan[Study], forms: Forms, energies: Energies, change: Array) -> list[str]:
    """The filters that one fit of all of the forms' terms does not pass."""
    subset = np.arange(len(forms.terms), dtype=np.int16)[None]
    return [test.name for test in make_filters(plan, forms, energies) if not test.passes(subset, change[None])[0]]
