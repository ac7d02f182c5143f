"""Making the selected form self-consistent: SCF with its coefficients, refit on those densities, and again."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xcforge.datasets import Record
from xcforge.functional import Functional
from xcforge.search import Array
from xcforge.workflows.config import DesignStudy
from xcforge.workflows.design.choice import Choice, refit
from xcforge.workflows.design.filters import broken_constraints, failed_filters
from xcforge.workflows.design.final_grid import on_final_grid
from xcforge.workflows.design.fitting import constrained_least_squares, with_coefficients
from xcforge.workflows.design.forms import Forms, single_form
from xcforge.workflows.design.rounding_twins import as_stored
from xcforge.workflows.errors import StudyError
from xcforge.workflows.execution import Campaign
from xcforge.workflows.planning import Job, LinearModel, Plan, Records, coefficient_vector, jobs_of
from xcforge.workflows.results import CycleRow


@dataclass(frozen=True)
class FinalFunctional:
    """The functional that a design ends with.

    Parameters
    ----------
    plan
        With what the cycles lost or warned of.
    functional
        That of the last cycle, or without cycles the selected fit.
    model
        The training and test set on its own densities, or without cycles on those of the search.
    cycles
        One row for each.
    settled
        Whether a further cycle would change no coefficient by the study's tolerance, and the constraints hold.
    """

    plan: Plan[DesignStudy]
    functional: Functional
    model: LinearModel
    cycles: list[CycleRow]
    settled: bool

    @property
    def coefficients(self) -> Array:
        """[term]: those of the functional."""
        return coefficient_vector(self.functional, self.model.term_names)

    def named(self, name: str | None) -> Self:
        """With this name in place of the form's descriptor, if one is given."""
        return replace(self, functional=replace(self.functional, name=name)) if name else self


def make_self_consistent(campaign: Campaign, choice: Choice) -> FinalFunctional:
    """Run the study's cycles, if it asks for any. Only the training set is needed until they have settled."""
    plan = choice.plan
    settings = plan.study.self_consistency
    terms = plan.study.term_names
    forms = single_form(plan.study, choice.selected.free_terms, choice.selected.forms.uniform_gas)
    functional = as_stored(campaign, choice.selected.functional(choice.model), forms, choice.model)
    if not settings.max_cycles:
        return FinalFunctional(plan, functional, choice.model, cycles=[], settled=False)

    model = choice.model
    starts = dict(choice.records)  # each SCF starts from the latest orbitals of its species
    cycles = []
    for cycle in range(1, settings.max_cycles + 1):
        earlier_model = model
        training = plan.having("train")
        records = campaign.single_points(f"Cycle {cycle}", jobs_of(training), functional, starts, terms=terms)
        starts |= records
        model = LinearModel.of(functional, terms, training, records)
        plan = plan.without(model.lost)
        change = _refit(forms, model, choice.model)
        cycles.append(_cycle_row(earlier_model, model, change))
        is_within_bounds = not broken_constraints(forms, model, np.zeros_like(change))
        settled = cycles[-1].next_change < settings.tolerance and is_within_bounds
        if settled or cycle == settings.max_cycles:
            break
        refitted = with_coefficients(model, model.start + change @ forms.directions, functional.name)
        functional = as_stored(campaign, refitted, forms, model)

    model = _with_test_set(campaign, plan, functional, records, starts)
    plan = plan.without(model.lost).warned(_warnings(forms, model, cycles, settled))
    return FinalFunctional(plan, functional, model, cycles, settled)


def _refit(forms: Forms, model: LinearModel, of_search: LinearModel) -> Array:
    """The test set is not computed in a cycle, so its grid differences are those of the search."""
    if not forms.study.constraints.is_set:
        return refit(forms, model)
    change = constrained_least_squares(forms, model, earlier=of_search)
    if change is None:
        raise StudyError(
            "on its own densities, no coefficients of the selected form meet the constraints. Loosen them, or set "
            "self_consistency.max_cycles = 0. The single points are kept."
        )
    return change


def _cycle_row(earlier_model: LinearModel, model: LinearModel, change: Array) -> CycleRow:
    return CycleRow(
        coefficients=model.by_name(model.start),
        predicted=earlier_model.rmsds(model.start)["Train"],
        self_consistent=model.rmsds(model.start)["Train"],
        next_change=float(np.abs(change).max()),
    )


def _with_test_set(
    campaign: Campaign, plan: Plan[DesignStudy], functional: Functional, last_cycle: Records, starts: Records
) -> LinearModel:
    """The training and the test set on the functional's own densities, and on the study's final grid if it has one."""
    planned = plan.having("train", "test")
    points = on_final_grid(plan.study, planned, compare_grids=True)
    latest: dict[Job, Record] = {}
    for before, after in zip(planned, points, strict=True):
        latest |= {job: starts[earlier] for earlier, job in zip(before.jobs, after.jobs, strict=True)}
    terms = plan.study.term_names
    missing = [job for job in jobs_of(points) if job not in last_cycle]
    title = "Final grid" if plan.study.self_consistency.final_grid else "Test set"
    records = campaign.single_points(title, missing, functional, latest, terms=terms) if missing else {}
    return LinearModel.of(functional, terms, points, {**last_cycle, **records})


def _warnings(forms: Forms, model: LinearModel, cycles: list[CycleRow], settled: bool) -> list[str]:
    warnings = []
    if not settled:
        change = cycles[-1].next_change
        warnings.append(
            f"The coefficients have not settled: cycle {len(cycles)} would still change one by {change:.2g}."
        )
    no_change = np.zeros(len(forms.terms))
    broken = broken_constraints(forms, model, no_change)
    for name in failed_filters(forms, model, no_change):
        failure = "breaks the bound" if name in broken else "fails the filter"
        warnings.append(f"The self-consistent functional {failure} '{name}'.")
    return warnings
