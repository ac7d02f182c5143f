"""A study that designs a functional: its checks, and its stages in order."""

from dataclasses import replace
from typing import Any

from xcforge.datasets.analysis import twins
from xcforge.functional.xc import AnyFunctional
from xcforge.workflows.config import Source, Study
from xcforge.workflows.design.candidates import with_coefficients
from xcforge.workflows.design.choice import Choice, choose
from xcforge.workflows.design.comparison import compare_forms, compare_functionals
from xcforge.workflows.design.cycles import make_self_consistent
from xcforge.workflows.design.filters import check_filters
from xcforge.workflows.design.forms import check_form, make_forms
from xcforge.workflows.design.outputs import Outcome, write_outputs
from xcforge.workflows.design.scan import check_scan, run_scan, scan_points, scan_studies
from xcforge.workflows.execution import Campaign
from xcforge.workflows.planning import (
    Energies,
    Job,
    computed_values,
    jobs_of,
    make_plan,
    read_database,
    read_functional,
)

_FITS_PER_SECOND = 5e8
# With frozen terms, the first sieve discards less.
_FROZEN_FITS_PER_SECOND = 4e7


def classes_of(study: Study) -> list[Study]:
    if not study.classes:
        return [study]
    return [
        study.with_guess(exchange=x, dispersion=d) for x in study.classes.exchange for d in study.classes.dispersion
    ]


class Design:
    """Making one reads and checks everything, and computes nothing."""

    def __init__(self, study: Study, source: Source) -> None:
        self.forms = [forms for variant in classes_of(study) for forms in make_forms(variant, source)]
        for name, terms in study.compare.forms.items():
            check_form(study, source, terms, ["compare", "forms", name])
        keys = ["compare", "functionals"]
        self.existing = {name: read_functional(name, source, keys) for name in study.compare.functionals}
        self.plan = plan = make_plan(study, source, read_database(study, source))
        self._check_roles()
        for variant in classes_of(study):
            guess = variant.first_functional()
            with_d2 = replace(guess, coefficients={"d2": 1.0}) if variant.guess.dispersion == "d2" else guess
            plan.check_corrections(with_d2, ["guess", "dispersion"])
        for functional in self.existing.values():
            plan.check_corrections(functional, keys)
        check_filters(plan)
        if study.scan:
            check_scan(plan, study.scan)

    def _check_roles(self) -> None:
        plan = self.plan
        for name in dict.fromkeys(point.reaction.dataset for point in plan.points if point.dataset.role is None):
            cause = 'the database gives none: set "train", "test" or "holdout"'
            raise plan.source.error(["datasets", name, "role"], cause)
        train, test, holdout = ([p.reaction for p in plan.having(role)] for role in ("train", "test", "holdout"))
        if not train:
            raise plan.source.error(["data"], "no reaction with the role 'train' is left")
        if not test and plan.study.search.method != "smooth":
            plan.warnings.append("There is no test set, so fits are ranked by their training error alone.")
        for seen, unseen, what in (
            (train, test, "training and test"),
            (train + test, holdout, "fitted or ranked, and holdout"),
        ):
            if pairs := twins(seen, unseen, plan.data.database.species):
                listed = ", ".join(f"{first.name} = {second.name}" for first, second in pairs)
                plan.warnings.append(f"{len(pairs)} reactions are both {what} data: {listed}.")

    def known_work(self) -> list[tuple[AnyFunctional, list[Job]]]:
        """The single points that depend on no result."""
        plan, study = self.plan, self.plan.study
        if study.scan:
            variants, points = scan_studies(study, study.scan), scan_points(plan, study.scan)
        else:
            variants, points = classes_of(study), plan.having("train", "test")
        guesses = [(variant.first_functional(), jobs_of(points)) for variant in variants]
        return [*guesses, *((functional, jobs_of(plan.points)) for functional in self.existing.values())]

    def later_work(self) -> list[Job]:
        """An upper bound on the others."""
        plan, study = self.plan, self.plan.study
        cycles, ranked = study.self_consistency.max_cycles, jobs_of(plan.having("train", "test"))
        jobs = ranked * (bool(study.scan) + study.search.update_guess + bool(cycles))
        jobs += jobs_of(plan.having("train")) * max(cycles - 1, 0)
        return jobs + jobs_of(plan.having("holdout")) * (1 + len(study.compare.forms))

    def search_work(self, workers: int) -> tuple[int | None, float]:
        """The number of fits if it is known beforehand, and the core-seconds that they take."""
        settings = self.plan.study.search
        if settings.method == "exhaustive":
            fits = sum(forms.count() for forms in self.forms)
            return fits, min(fits, 10**200) / _FITS_PER_SECOND
        if settings.method == "freezing":
            first_rounds = sum(space.count(settings.sizes[0]) for forms in self.forms for space, _ in forms.jobs)
            later_rounds = (settings.sizes[-1] - settings.sizes[0]) * (1 + settings.update_guess)
            return None, min(first_rounds, 10**200) * (1 / _FITS_PER_SECOND + later_rounds / _FROZEN_FITS_PER_SECOND)
        return None, settings.seconds * workers if settings.method == "heuristic" else 1.0

    def run(self, campaign: Campaign) -> dict[str, Any]:
        plan, scan = self.plan, list[dict[str, Any]]()
        if plan.study.scan:
            plan, scan = run_scan(campaign, plan, plan.study.scan)
        plans = [replace(plan, study=variant) for variant in classes_of(plan.study)]
        # Classes that share a guess share its SCFs, and a reaction that fails in one class is left out of all.
        points, records = plan.having("train", "test"), {}
        for guess in (each.study.first_functional() for each in plans):
            if guess.name not in records:
                records[guess.name] = campaign.single_points(f"Single points, {guess.name}", jobs_of(points), guess)
                computed_values(points, records[guess.name], plan.left_out)
        choices: list[Choice] = []
        for each in plans:
            title = (
                f"Search, {each.study.guess.exchange}, {each.study.guess.dispersion}"
                if plan.study.classes
                else "Search"
            )
            choices.append(choose(campaign, each, records[each.study.first_functional().name], title))
        choice = min(choices, key=lambda entry: entry.candidates.selected.wrmsd)
        selected = choice.candidates.selected
        functional = with_coefficients(choice.energies.functional, selected.descriptor, selected.coefficients)
        final = make_self_consistent(campaign, choice, functional) if plan.study.self_consistency.max_cycles else None
        functional, assessed = (final.functional, [final.energies]) if final else (functional, [choice.energies])
        # The functional is now fixed. Nothing above has touched the holdout set.
        if holdout := plan.having("holdout"):
            last = campaign.single_points("Holdout set", jobs_of(holdout), functional)
            assessed.append(Energies.of(functional, holdout, last, plan.left_out))
        rivals, existing = compare_forms(campaign, choice), compare_functionals(campaign, plan, self.existing)
        return write_outputs(campaign, Outcome(choice, choices, functional, final, assessed, scan, rivals, existing))
