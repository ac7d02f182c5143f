"""Making the selected form self-consistent: SCF with its coefficients, refit on those densities, and again."""

from dataclasses import dataclass

import numpy as np

from xcforge.functional import Functional
from xcforge.search import Settings
from xcforge.workflows.campaign import Campaign
from xcforge.workflows.candidates import Candidate, design_matrix, with_coefficients
from xcforge.workflows.energies import Energies, coefficient_vector
from xcforge.workflows.errors import StudyError
from xcforge.workflows.plan import Plan, Point, jobs_of
from xcforge.workflows.screens import make_filters


@dataclass
class Final:
    """`history` has the functional of each cycle. `energies` are those of the last, on its own densities."""

    history: list[Functional]
    energies: Energies
    settled: bool


def evaluate(campaign: Campaign, plan: Plan, title: str, points: list[Point], functional: Functional) -> Energies:
    records = campaign.single_points(title, jobs_of(points), functional)
    return Energies.of(functional, points, records, plan.left_out)


def make_self_consistent(campaign: Campaign, plan: Plan, selected: Candidate, functional: Functional) -> Final:
    """Only the training set is needed until the coefficients have settled."""
    settings, forms = plan.study.self_consistency, selected.forms
    subset = np.array([[forms.terms.index(term) for term in selected.free_terms]], np.int16)
    history, records, settled = [], {}, False
    for cycle in range(1, settings.max_cycles + 1):
        history.append(functional)
        training = [point for point in plan.having("train") if point.reaction.name not in plan.left_out]
        records = dict(campaign.single_points(f"Cycle {cycle}", jobs_of(training), functional))
        energies = Energies.of(functional, training, records, plan.left_out)
        fits, deficient = Settings().problem(design_matrix(forms, energies)).fit(subset)
        if deficient:
            raise StudyError(f"the training data that are left in cycle {cycle} do not determine the coefficients")
        change = forms.changes(fits.subsets, fits.coefficients)[0]
        settled = bool(np.abs(change).max() < settings.tolerance)
        if settled or cycle == settings.max_cycles:
            break
        functional = with_coefficients(functional, functional.name, coefficient_vector(functional) + change)
    if not settled:
        plan.warnings.append(
            f"The coefficients have not settled: cycle {cycle} would still change one by {np.abs(change).max():.2g}."
        )

    points = [point for point in plan.points if point.reaction.name not in plan.left_out]
    records |= campaign.single_points(
        "Final energies", [job for job in jobs_of(points) if job not in records], functional
    )
    ranked = Energies.of(
        functional, [point for point in points if point.dataset.role != "holdout"], records, plan.left_out
    )
    for test in make_filters(plan, forms, ranked):
        if not test.passes(subset, np.zeros(subset.shape))[0]:
            plan.warnings.append(f"The self-consistent functional no longer passes the filter '{test.name}'.")
    return Final(history, Energies.of(functional, points, records, plan.left_out), settled)
