"""From the densities of a guess to the selected form, by the study's method."""

from dataclasses import dataclass, field, replace
from typing import Any

from xcforge.datasets import Record
from xcforge.functional import Functional
from xcforge.search import Array
from xcforge.workflows.config import Study
from xcforge.workflows.design.candidates import (
    Candidates,
    as_candidate,
    find_candidates,
    least_squares,
    with_coefficients,
)
from xcforge.workflows.design.filters import failed_filters
from xcforge.workflows.design.forms import Forms, make_forms, single_form
from xcforge.workflows.design.smoothing import scan_smoothness, smooth_change, unfitness
from xcforge.workflows.errors import StudyError
from xcforge.workflows.execution import Campaign
from xcforge.workflows.planning import Energies, Job, Plan, jobs_of


@dataclass
class Choice:
    """`guesses` are the functionals whose densities were searched; `records` and `energies` are those of the last.

    `first_search` describes the search before an update of the guess, and `smoothing` the scan of lambda.
    """

    plan: Plan[Study]
    guesses: list[Functional]
    records: dict[Job, Record]
    energies: Energies
    candidates: Candidates
    first_search: dict[str, Any] | None = None
    smoothing: list[dict[str, Any]] = field(default_factory=list)

    @property
    def fits(self) -> int:
        searches = self.candidates.searches + (self.first_search["searches"] if self.first_search else [])
        return sum(int(search["searched"]) for search in searches) + len(self.smoothing)


def refit(study: Study, forms: Forms, energies: Energies) -> Array:
    """The change of each of the forms' terms, by the study's own measure of error."""
    if study.search.method == "smooth":
        return smooth_change(unfitness(study, forms, energies), study.search.smoothness)
    return least_squares(forms, energies)


def choose(campaign: Campaign, plan: Plan[Study], records: dict[Job, Record], title: str) -> Choice:
    study, guess, all_forms = plan.study, plan.study.first_functional(), make_forms(plan.study, plan.source)
    energies = Energies.of(guess, plan.having("train", "test"), records, plan.left_out)
    if study.search.method == "smooth":
        (forms,) = all_forms
        change = refit(study, forms, energies)
        plan.warnings += [
            f"The smooth fit fails the filter '{n}'." for n in failed_filters(plan, forms, energies, change)
        ]
        fit = as_candidate(study, forms, energies, change)
        only = Candidates({len(forms.terms): [fit]}, fit, [], [])
        return Choice(plan, [guess], records, energies, only, smoothing=scan_smoothness(study, forms, energies))
    candidates = find_candidates(plan, all_forms, energies, campaign, study.search.method, title)
    choice = Choice(plan, [guess], records, energies, candidates)
    return _with_updated_guess(campaign, choice, all_forms[0]) if study.search.update_guess else choice


def _with_updated_guess(campaign: Campaign, first: Choice, forms: Forms) -> Choice:
    """Thesis, section 5.6: fit the frozen terms alone, take that functional's densities, and search beside them."""
    plan, study, guess = first.plan, first.plan.study, first.guesses[0]
    frozen, space = first.candidates.freezing[-1]["frozen"], forms.jobs[0][0]
    if not frozen:
        raise StudyError("no term was frozen, so there is no guess to update")
    space = replace(space, forced=space.forced + tuple(map(forms.terms.index, frozen)))
    core = single_form(study, [forms.terms[column] for column in space.forced])
    fit = as_candidate(study, core, first.energies, least_squares(core, first.energies))
    updated, points = with_coefficients(guess, f"Best {len(frozen)}", fit.coefficients), plan.having("train", "test")
    records = campaign.single_points(f"Single points, {updated.name}", jobs_of(points), updated, first.records)
    # Terms that a form leaves out keep the values of the first guess.
    energies = replace(Energies.of(updated, points, records, plan.left_out), functional=guess)
    last = first.candidates.freezing[-1]["size"]
    jobs = [(space, size) for size in range(len(space.forced) + 1, last + 1) if space.count(size)]
    candidates = find_candidates(plan, [replace(forms, jobs=jobs)], energies, campaign, "exhaustive", "Second search")
    for search in candidates.searches:
        search["exhaustive"] = False  # the frozen terms were not searched
    described = {"searches": first.candidates.searches, "best": first.candidates.best_rows(first.energies)}
    candidates.freezing = first.candidates.freezing
    return Choice(plan, [guess, updated], records, energies, candidates, described)
