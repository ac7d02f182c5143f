"""The first single points of a design: the densities of its guess, with the value of every term on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from xcforge.datasets.files import content_key
from xcforge.functional import Functional
from xcforge.functional.scf import with_coefficients_of
from xcforge.functional.xc import AnyFunctional, in_own_form
from xcforge.workflows.config import DesignStudy
from xcforge.workflows.design.weights import relative_to_guess
from xcforge.workflows.execution import Campaign, OnDensities
from xcforge.workflows.planning import Batch, Job, LinearModel, Plan, Point, Records, jobs_of, measure
from xcforge.workflows.results import GuessRow, WhatRan


@dataclass(frozen=True)
class ComputedGuess:
    """The plan of one class, and the single points of its first functional on the densities of its guess."""

    plan: Plan[DesignStudy]
    records: Records


def guess_of(study: DesignStudy) -> AnyFunctional:
    """The functional whose densities the study searches."""
    return study.guess.densities(study.search.term_set)


def as_run(study: DesignStudy, functional: AnyFunctional) -> AnyFunctional:
    """A functional to compare with. If it is the study's guess, it runs as that does, so that they share their SCFs."""
    own_form = in_own_form(functional) if study.guess.functional else None
    return own_form if own_form and is_guess(study, own_form) else functional


def is_guess(study: DesignStudy, functional: AnyFunctional) -> bool:
    """Whether the study's [guess] names this functional."""
    named = study.guess.functional
    return named is not None and named.definition() == functional.definition()


def on_guess_densities(campaign: Campaign, title: str, study: DesignStudy, jobs: list[Job]) -> OnDensities:
    """The study's first functional and all its terms, on the densities of its guess."""
    return campaign.on_densities(title, jobs, study.first_functional(), guess_of(study), terms=study.term_names)


def first_model(study: DesignStudy, points: Sequence[Point], records: Records) -> LinearModel:
    """The data on the densities of the guess, from the records of `on_guess_densities`.

    A frequency or a bond length is not linear in the energies. Where the records allow it, such a point is linearised
    at the guess, which lies nearer to any good fit than the LSDA that the fits may start from.
    """
    start = study.first_functional()
    guess = guess_of(study)
    names = study.term_names
    if not (study.guess.functional and isinstance(guess, Functional) and start.shares_terms_with(guess)):
        return LinearModel.of(start, names, points, records)
    further_names = [name for name, value in guess.coefficients.items() if value and name not in names]
    of_guess = {job: with_coefficients_of(guess, record) for job, record in records.items()}
    model = LinearModel.of(guess, (*names, *further_names), points, of_guess)
    return replace(model, guess=start, term_names=names, slopes=model.slopes[..., : len(names)])


def scf_batch(study: DesignStudy, jobs: list[Job]) -> Batch:
    """The SCFs that `on_guess_densities` needs."""
    guess = guess_of(study)
    if study.first_functional().shares_terms_with(guess):
        return Batch(guess, jobs, study.term_names)
    return Batch(guess, [Job(job.species, replace(job.level, extra_grids=())) for job in jobs])


def jobs_without_scf(study: DesignStudy, jobs: list[Job]) -> list[Job]:
    """What follows those SCFs, where their own terms are not the study's."""
    if study.first_functional().shares_terms_with(guess_of(study)):
        return []
    return [Job(job.species, replace(job.level, keep_density=True)) for job in jobs]


def compute_guesses(campaign: Campaign, plan: Plan[DesignStudy]) -> list[ComputedGuess]:
    """One for each class. A reaction that fails in one class is left out of all, so that their errors compare."""
    points = plan.having("train", "test")
    by_start: dict[str, Records] = {}
    for one_class in distinct_classes(plan.study):
        title = f"Single points, {guess_of(one_class).name}"
        records, of_guess = on_guess_densities(campaign, title, one_class, jobs_of(points))
        by_start[_start_key(one_class)] = records
        by_guess = measure(points, of_guess)
        plan = plan.without(measure(points, records).lost).warned(by_guess.warnings)
    plan = relative_to_guess(plan, by_guess)  # a named guess is the same in every class
    classes = plan.study.by_class()
    return [ComputedGuess(replace(plan, study=one_class), by_start[_start_key(one_class)]) for one_class in classes]


def distinct_classes(study: DesignStudy) -> list[DesignStudy]:
    """One of each group of classes that start alike. They share their records, which have exact exchange and D2."""
    return list({_start_key(one_class): one_class for one_class in study.by_class()}.values())


def _start_key(study: DesignStudy) -> str:
    return content_key(study.first_functional().definition())


def guess_row(guess: AnyFunctional) -> GuessRow:
    """A guess as the result lists it."""
    return GuessRow(name=guess.name, coefficients=dict(guess.coefficients) if isinstance(guess, Functional) else {})


def with_guess_described(what_ran: WhatRan, study: DesignStudy) -> WhatRan:
    """With a first line on what became of the semilocal part of a named guess."""
    if study.guess.functional is None:
        return what_ran
    line = f"Guess: {study.guess.functional.name} gives the densities, and {_use_of_semilocal_part(study)}"
    return what_ran.model_copy(update={"lines": [line, *what_ran.lines]})


def _use_of_semilocal_part(study: DesignStudy) -> str:
    guess = study.guess
    kept = guess.kept
    if not kept:
        return (
            "its semilocal part is replaced. A semilocal term that is not free is zero, "
            "except that the constant terms give the uniform gas."
        )
    what = "its own form is refitted" if guess.semilocal == "refit" else "the fits are changes from it"
    start = study.first_functional().coefficients
    moved = [
        f"{term} starts from {start.get(term, 0.0):.6g}"
        for term in dict.fromkeys([*kept.coefficients, *start])
        if start.get(term, 0.0) != kept.coefficients.get(term, 0.0)
    ]
    exceptions = f" To meet the study's settings, {', '.join(moved)}." if moved else ""
    return f"{what}. A term that is not free keeps its value.{exceptions}"
