"""A study's filters, in the form that the search takes."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from xcforge.functional import TERM_NAMES
from xcforge.functional.terms import FAMILIES
from xcforge.search import CurveMinima, MagnitudeBound, PolynomialBounds
from xcforge.search.filters import Filter
from xcforge.workflows.energies import Energies, coefficient_vector
from xcforge.workflows.errors import StudyError
from xcforge.workflows.forms import Forms
from xcforge.workflows.plan import Plan, Point, check_datasets, check_patterns, matches
from xcforge.workflows.study import CurveFilter


def check_filters(plan: Plan) -> None:
    """Refuse a filter that would have nothing to look at."""
    filters, points = plan.study.filters, plan.having("train", "test")
    if filters.max_grid_difference and not any(job.level.extra_grids for point in points for _, job in point.parts):
        raise plan.source.error(["filters", "max_grid_difference"], "this needs a second grid in level.extra_grids")
    for setting in filters.curves:
        check_datasets(plan, setting.datasets, ["filters", "curves", "datasets"])
        names = sorted({reaction.curve for reaction in plan.database.reactions if reaction.curve})
        check_patterns(plan, setting.exclude_curves, names, ["filters", "curves", "exclude_curves"])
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


def make_filters(plan: Plan, forms: Forms, energies: Energies) -> list[Filter]:
    settings, directions = plan.study.filters, forms.directions
    guess = coefficient_vector(energies.functional)
    filters: list[Filter] = []
    if settings.max_coefficient:
        filters.append(MagnitudeBound("coefficient size", guess, directions, settings.max_coefficient))
    bounds = (settings.exchange_factor, settings.same_spin_factor, settings.opposite_spin_factor)
    for family, interval in zip(FAMILIES.values(), bounds, strict=True):
        if interval:
            offset = energies.functional.factor(family.prefix)
            slopes = directions[:, [TERM_NAMES.index(name) for name in family.powers]].reshape(-1, *offset.shape)
            filters.append(PolynomialBounds(f"{family.title} factor", offset, slopes, family.domain, *interval))
    if settings.max_grid_difference:
        differences = (energies.terms[1:] - energies.terms[0]).reshape(-1, len(TERM_NAMES))
        filters.append(
            MagnitudeBound(
                "grid difference", differences @ guess, directions @ differences.T, settings.max_grid_difference
            )
        )
    columns, predicted = energies.terms[0] @ directions.T, energies.errors(guess) + energies.reference
    distances = np.array([point.reaction.distance for point in energies.points], dtype=float)
    for setting in settings.curves:
        name = setting.name or f"distances in {', '.join(setting.datasets)}"
        name += " (again)" * sum(other.name.startswith(name) for other in filters)
        curves = _curves(setting, energies.points)[0]
        if not curves:
            raise StudyError(f"failed single points have left the filter '{name}' without a curve")
        limits = (limit or np.inf for limit in (setting.max_error, setting.rms_error, setting.mean_error))
        tables = [
            (distances[rows], energies.reference[rows], predicted[rows], columns[rows]) for rows in curves.values()
        ]
        filters.append(CurveMinima.build(name, tables, *limits))
    return filters
