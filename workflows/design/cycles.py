"""Making the selected form self-consistent: SCF with its coefficients, refit on those densities, and again."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xcforge.functional import Functional
from xcforge.workflows.design.candidates import with_coefficients
from xcforge.workflows.design.choice import Choice, refit
from xcforge.workflows.design.filters import failed_filters
from xcforge.workflows.design.forms import single_form
from xcforge.workflows.execution import Campaign
from xcforge.workflows.planning import Energies, coefficient_vector, jobs_of


@dataclass
class Final:
    """`energies` are those of `functional` on its own densities, without the holdout set.

    Each of `cycles` has its coefficients, and its training RMSD as the fit before predicted it and as it came out.
    """

    functional: Functional
    cycles: list[dict[str, Any]]
    energies: Energies
    settled: bool


def make_self_consistent(campaign: Campaign, choice: Choice, functional: Functional) -> Final:
    """Only the training set is needed until the coefficients have settled."""
    plan, selected, energies, records = choice.plan, choice.candidates.selected, choice.energies, dict(choice.records)
    settings = plan.study.self_consistency
    forms = single_form(plan.study, selected.free_terms, selected.forms.uniform_gas)
    cycles = []
    for cycle in range(1, settings.max_cycles + 1):
        coefficients, training = coefficient_vector(functional), plan.having("train")
        predicted = energies.rmsd_row(coefficients)["Train"]
        latest = campaign.single_points(f"Cycle {cycle}", jobs_of(training), functional, records)
        records |= latest
        energies = Energies.of(functional, training, latest, plan.left_out)
        change = refit(plan.study, forms, energies)
        largest = float(np.abs(change).max())
        cycles.append(
            {
                "coefficients": functional.definition()["coefficients"],
                "predicted": predicted,
                "self_consistent": energies.rmsd_row(coefficients)["Train"],
                "next_change": largest,
            }
        )
        if largest < settings.tolerance or cycle == settings.max_cycles:
            break
        functional = with_coefficients(functional, functional.name, coefficients + change @ forms.directions)
    if largest >= settings.tolerance:
        plan.warnings.append(
            f"The coefficients have not settled: cycle {cycle} would still change one by {largest:.2g}."
        )

    points = plan.having("train", "test")
    records |= campaign.single_points("Test set", [j for j in jobs_of(points) if j not in latest], functional, records)
    energies = Energies.of(functional, points, records, plan.left_out)
    for name in failed_filters(plan, forms, energies, np.zeros(len(forms.terms))):
        plan.warnings.append(f"The self-consistent functional fails the filter '{name}'.")
    return Final(functional, cycles, energies, largest < settings.tolerance)
