"""The selected functional beside named forms that are refitted on the same data, and beside existing functionals."""

from typing import Any

import numpy as np

from xcforge.datasets.analysis import statistics_by
from xcforge.functional.xc import AnyFunctional
from xcforge.workflows.config import Study
from xcforge.workflows.design.candidates import MAX_LISTED, Candidate, as_candidate, with_coefficients
from xcforge.workflows.design.choice import Choice, refit
from xcforge.workflows.design.filters import failed_filters
from xcforge.workflows.design.forms import single_form
from xcforge.workflows.execution import Campaign
from xcforge.workflows.planning import Plan, Point, computed_values, jobs_of, reference_of, rmsd_row


def _own_errors(campaign: Campaign, title: str, points: list[Point], functional: AnyFunctional) -> dict[Point, float]:
    """Self-consistent. A point with a failed species is absent."""
    records = campaign.single_points(title, jobs_of(points), functional) if points else {}
    return {point: value - reference_of(point) for point, (value, _) in computed_values(points, records, {}).items()}


def holdout_row(errors: dict[Point, float]) -> dict[str, Any] | None:
    points = [point for point in errors if point.dataset.role == "holdout"]
    if not points:
        return None
    values = np.array([errors[point] for point in points])
    return {
        "n": len(points),
        "wrmsd": float(np.sqrt(np.mean([point.dataset.weight for point in points] * values**2))),
        "datasets": statistics_by([point.reaction.dataset for point in points], values),
    }


def compare_forms(campaign: Campaign, choice: Choice) -> list[dict[str, Any]]:
    plan, energies, rows = choice.plan, choice.energies, []
    for name, terms in plan.study.compare.forms.items():
        forms = single_form(plan.study, terms)
        change = refit(plan.study, forms, energies)
        fit = as_candidate(plan.study, forms, energies, change)
        functional = with_coefficients(energies.functional, fit.descriptor, fit.coefficients)
        errors = _warned(plan, name, plan.having("holdout"), campaign, functional)
        failed = failed_filters(plan, forms, energies, change)
        rows.append(
            {"name": name, **fit.row(energies), **_rank(choice, fit), "fails": failed, "holdout": holdout_row(errors)}
        )
    return rows


def _rank(choice: Choice, fit: Candidate) -> dict[str, Any]:
    """Its place among the fits of its size that pass the filters. Past the end of a full list, that is a bound."""
    study, ranked = choice.plan.study, choice.candidates.by_size.get(len(fit.free_terms), [])
    better = [other for other in ranked if other.wrmsd < fit.wrmsd * (1 - 1e-9)]
    listed = min(study.search.top, MAX_LISTED)
    cut_off = any(sum(other.forms is forms for other in better) >= listed for forms in {o.forms for o in better})
    is_last = len(better) == len(ranked) and study.filters.order == "cut-first"
    return {"rank": len(better) + 1 if ranked else None, "rank_is_a_bound": cut_off or is_last}


def compare_functionals(
    campaign: Campaign, plan: Plan[Study], functionals: dict[str, AnyFunctional]
) -> list[dict[str, Any]]:
    rows = []
    for name, functional in functionals.items():
        errors = _warned(plan, name, plan.having("train", "test", "holdout"), campaign, functional)
        rmsds = rmsd_row(list(errors), np.array(list(errors.values())))
        rows.append({"name": name, "rmsds": rmsds, "holdout": holdout_row(errors)})
    return rows


def _warned(
    plan: Plan[Study], name: str, points: list[Point], campaign: Campaign, functional: AnyFunctional
) -> dict[Point, float]:
    errors = _own_errors(campaign, f"For comparison, {name}", points, functional)
    if missing := [point.reaction.name for point in points if point not in errors]:
        plan.warnings.append(f"The errors of {name} lack {len(missing)} reactions that failed: {', '.join(missing)}.")
    return errors
