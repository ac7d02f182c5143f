"""From the densities of a guess to the selected form, by the study's method."""

from dataclasses import dataclass, field, replace

from xcforge.functional.xc import AnyFunctional
from xcforge.search import Array
from xcforge.workflows.config import DesignStudy
from xcforge.workflows.design.candidates import Candidates, find_candidates
from xcforge.workflows.design.filters import failed_filters
from xcforge.workflows.design.fitting import Candidate, as_candidate, constrained_least_squares, least_squares
from xcforge.workflows.design.folds import leaks, make_folds
from xcforge.workflows.design.forms import Forms, make_forms, single_form
from xcforge.workflows.design.guesses import ComputedGuess, first_model, guess_of
from xcforge.workflows.design.rounding_twins import as_stored
from xcforge.workflows.design.smoothing import scan_smoothness, smooth_fit
from xcforge.workflows.errors import StudyError
from xcforge.workflows.execution import Campaign
from xcforge.workflows.planning import LinearModel, Plan, Records, jobs_of
from xcforge.workflows.results import FirstSearch, SmoothingRow


@dataclass(frozen=True, eq=False)
class Choice:
    """The selected form of one class, and how it was found.

    Parameters
    ----------
    plan
        That of the class.
    guesses
        The functionals whose densities were searched.
    records, model
        The single points of the last guess, and the data on its densities.
    candidates
        The kept fits.
    first_search
        The search before an update of the guess.
    smoothing
        The smooth fit at each lambda.
    """

    plan: Plan[DesignStudy]
    guesses: list[AnyFunctional]
    records: Records
    model: LinearModel
    candidates: Candidates
    first_search: FirstSearch | None = None
    smoothing: list[SmoothingRow] = field(default_factory=list)

    @property
    def selected(self) -> Candidate:
        """The fit that the selection rule chose."""
        return self.candidates.selected

    @property
    def error(self) -> float:
        """By which classes are compared: the selected fit's RMSD, or that which cross-validation found for its size."""
        validation = self.candidates.cross_validation
        return validation.rmsd if validation else self.selected.wrmsd

    @property
    def fits(self) -> int:
        """How many were made."""
        first_searches = self.first_search.searches if self.first_search else []
        return sum(search.searched for search in first_searches + self.candidates.searches) + len(self.smoothing)


def choose_form(campaign: Campaign, guess: ComputedGuess) -> Choice:
    """Search the forms of one class on the densities of its guess, and select one."""
    plan = guess.plan
    study = plan.study
    all_forms = make_forms(study, plan.origin)
    model = first_model(study, plan.having("train", "test"), guess.records)
    if study.search.method == "smooth":
        return _smooth_choice(guess, all_forms[0], model)
    title = f"Search, {study.guess.exchange}, {study.guess.dispersion}" if study.classes else "Search"
    folds = make_folds(plan)
    candidates = find_candidates(campaign, all_forms, model, study.search.method, title, folds)
    if validation := candidates.cross_validation:
        candidates = replace(candidates, cross_validation=validation.model_copy(update={"leaks": leaks(plan, folds)}))
    choice = Choice(plan.warned(candidates.warnings()), [guess_of(study)], guess.records, model, candidates)
    return _with_updated_guess(campaign, choice, all_forms[0]) if study.search.update_guess else choice


def refit(forms: Forms, model: LinearModel) -> Array:
    """[column]: the change from the guess with all of the forms' terms free, by the study's own measure of error.

    It meets the study's constraints if any coefficients do. Otherwise it ignores them, and `failed_filters` tells.
    """
    if forms.study.search.method == "smooth":
        return smooth_fit(forms, model)
    change = constrained_least_squares(forms, model) if forms.study.constraints.is_set else None
    return least_squares(forms, model) if change is None else change


def _smooth_choice(guess: ComputedGuess, forms: Forms, model: LinearModel) -> Choice:
    """The smooth fit has one form, so a filter that it fails can only warn."""
    change = smooth_fit(forms, model)
    fit = as_candidate(forms, model, change)
    warnings = [f"The smooth fit fails the filter '{name}'." for name in failed_filters(forms, model, change)]
    return Choice(
        plan=guess.plan.warned(warnings),
        guesses=[guess_of(forms.study)],
        records=guess.records,
        model=model,
        candidates=Candidates(by_size={fit.size: [fit]}, selected=fit, searches=[], freezing=[]),
        smoothing=scan_smoothness(forms, model),
    )


def _with_updated_guess(campaign: Campaign, first: Choice, forms: Forms) -> Choice:
    """Thesis, section 5.6: fit the frozen terms alone, take that functional's densities, and search beside them."""
    study = first.plan.study
    last_round = first.candidates.freezing[-1]
    if not last_round.frozen:
        raise StudyError("no term was frozen, so there is no guess to update")
    first_space, _ = forms.searches[0]
    space = replace(first_space, forced=(*first_space.forced, *forms.columns(last_round.frozen)))

    core = single_form(study, forms.names(space.forced))
    core_fit = as_candidate(core, first.model, refit(core, first.model))
    updated = as_stored(campaign, core_fit.functional(first.model, f"Best {len(last_round.frozen)}"), core, first.model)

    points = first.plan.having("train", "test")
    title = f"Single points, {updated.name}"
    records = campaign.single_points(title, jobs_of(points), updated, first.records, terms=study.term_names)
    # Terms that a form leaves out keep the values of the first guess.
    model = replace(LinearModel.of(updated, study.term_names, points, records), guess=first.model.guess)

    sizes = range(len(space.forced) + 1, last_round.size + 1)
    beside_core = replace(forms, searches=[(space, size) for size in sizes if space.count(size)])
    second = find_candidates(campaign, [beside_core], model, "exhaustive", "Second search")
    # The frozen terms were not searched.
    searches = [search.model_copy(update={"exhaustive": False}) for search in second.searches]
    return Choice(
        plan=first.plan.without(model.lost).warned(second.warnings()),
        guesses=[*first.guesses, updated],
        records=records,
        model=model,
        candidates=replace(second, searches=searches, freezing=first.candidates.freezing),
        first_search=FirstSearch(searches=first.candidates.searches, best=first.candidates.best_rows(first.model)),
    )
