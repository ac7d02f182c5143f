"""The selected functional beside named forms that are refitted on the same data, and beside existing functionals."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from xcforge.functional.xc import AnyFunctional
from xcforge.workflows.config import DesignStudy
from xcforge.workflows.design.candidates import MAX_LISTED
from xcforge.workflows.design.choice import Choice, refit
from xcforge.workflows.design.filters import failed_filters
from xcforge.workflows.design.final_grid import on_final_grid
from xcforge.workflows.design.fitting import Candidate, as_candidate
from xcforge.workflows.design.forms import single_form
from xcforge.workflows.design.guesses import as_run
from xcforge.workflows.design.holdout import holdout_errors, measure_self_consistently
from xcforge.workflows.design.rounding_twins import as_stored
from xcforge.workflows.execution import Campaign
from xcforge.workflows.planning import Lost, Plan, Point, rmsds_of
from xcforge.workflows.results import ComparedForm, ComparedFunctional

# Two RMSDs that differ by less than this share are equal but for rounding.
_TIE = 1e-9


@dataclass(frozen=True)
class Comparison:
    """The rows of the named forms and of the `existing` functionals, and the plan that warns of what they lack.

    `errors` are those of each existing functional.
    """

    plan: Plan[DesignStudy]
    forms: list[ComparedForm]
    functionals: list[ComparedFunctional]
    existing: Mapping[str, AnyFunctional]
    errors: Mapping[str, Mapping[Point, float]] = field(default_factory=dict)


class _Rank(NamedTuple):
    place: int | None
    is_a_bound: bool


def compare(
    campaign: Campaign, plan: Plan[DesignStudy], choice: Choice, existing: Mapping[str, AnyFunctional]
) -> Comparison:
    """Compute what the study's [compare] names.

    A named form is refitted on the densities of the search, and computed on the holdout set. An existing functional is
    computed on all the data. A reaction that fails is missing for that one alone, with a warning.
    """
    forms = []
    holdout = on_final_grid(plan.study, plan.having("holdout"))
    for name, terms in plan.study.compare.forms.items():
        form_row, lost = _compare_form(campaign, choice, name, terms, holdout)
        forms.append(form_row)
        plan = plan.warned(_incomplete(name, lost))
    functionals = []
    errors_by_name = {}
    existing = {name: as_run(plan.study, functional) for name, functional in existing.items()}
    for name, functional in existing.items():
        points = on_final_grid(plan.study, plan.having("train", "test", "holdout"))
        measured = measure_self_consistently(campaign, f"For comparison, {name}", points, functional)
        errors = errors_by_name[name] = measured.errors
        functionals.append(ComparedFunctional(name=name, rmsds=rmsds_of(errors), holdout=holdout_errors(errors)))
        plan = plan.warned(_incomplete(name, measured.lost)).warned(measured.warnings)
    return Comparison(plan, forms, functionals, existing, errors_by_name)


def _compare_form(
    campaign: Campaign, choice: Choice, name: str, terms: Sequence[str], holdout: Sequence[Point]
) -> tuple[ComparedForm, Lost]:
    model = choice.model
    form = single_form(choice.plan.study, terms)
    change = refit(form, model)
    fit = as_candidate(form, model, change)
    functional = as_stored(campaign, fit.functional(model), form, model)
    measured = measure_self_consistently(campaign, f"For comparison, {name}", holdout, functional)
    rank = _rank(choice, fit)
    row = ComparedForm(
        **dict(fit.row(model)),
        name=name,
        rank=rank.place,
        rank_is_a_bound=rank.is_a_bound,
        fails=failed_filters(form, model, change),
        holdout=holdout_errors(measured.errors),
    )
    return row, measured.lost


def _rank(choice: Choice, fit: Candidate) -> _Rank:
    """Its place among the fits of its size that pass the filters. Past the end of a full list, that is a bound."""
    study = choice.plan.study
    ranked = choice.candidates.by_size.get(fit.size, [])
    better = [other for other in ranked if other.wrmsd < fit.wrmsd * (1 - _TIE)]
    better_by_list = Counter(other.forms for other in better)
    is_past_a_full_list = max(better_by_list.values(), default=0) >= min(study.top, MAX_LISTED)
    is_past_the_cut = len(better) == len(ranked) and study.filters.order == "cut-first"
    return _Rank(len(better) + 1 if ranked else None, is_past_a_full_list or is_past_the_cut)


def _incomplete(name: str, lost: Lost) -> list[str]:
    if not lost:
        return []
    return [f"The errors of {name} lack {len(lost)} reactions that failed: {', '.join(lost)}."]
