"""The first single points of a design: the densities of its guess, with the value of every term on them."""

from dataclasses import dataclass, replace

from xcforge.workflows.config import DesignStudy
from xcforge.workflows.execution import Campaign
from xcforge.workflows.planning import Batch, Plan, Records, jobs_of, measure


@dataclass(frozen=True)
class ComputedGuess:
    """The plan of one class, and the single points of its guess."""

    plan: Plan[DesignStudy]
    records: Records


def guess_batches(plan: Plan[DesignStudy]) -> list[Batch]:
    """The training and test set with each distinct guess. Classes that share a guess share its SCFs."""
    jobs = jobs_of(plan.having("train", "test"))
    batches: dict[str, Batch] = {}
    for one_class in plan.study.by_class():
        guess = one_class.first_functional()
        earlier_terms = batches[guess.name].terms if guess.name in batches else ()
        terms = tuple(dict.fromkeys(earlier_terms + one_class.term_names))
        batches[guess.name] = Batch(guess, jobs, terms)
    return list(batches.values())


def compute_guesses(campaign: Campaign, plan: Plan[DesignStudy]) -> list[ComputedGuess]:
    """One for each class. A reaction that fails in one class is left out of all, so that their errors compare."""
    points = plan.having("train", "test")
    by_guess: dict[str, Records] = {}
    for batch in guess_batches(plan):
        name = batch.functional.name
        by_guess[name] = campaign.single_points(
            f"Single points, {name}", batch.jobs, batch.functional, terms=batch.terms
        )
        plan = plan.without(measure(points, by_guess[name]).lost)
    return [
        ComputedGuess(replace(plan, study=one_class), by_guess[one_class.first_functional().name])
        for one_class in plan.study.by_class()
    ]
