"""Recognising a fit that differs only by rounding from a functional whose single points are stored.

Another processor, or exported terms, change the last digits of a fit. Those are in the keys of all its single points.
"""

from dataclasses import replace

import numpy as np

from xcforge.functional import Functional
from xcforge.workflows.design.filters import broken_constraints
from xcforge.workflows.design.forms import Forms
from xcforge.workflows.execution import Campaign
from xcforge.workflows.planning import LinearModel, coefficient_vector

# Of the largest coefficient, or of one. Nearly dependent terms get large coefficients, which rounding moves furthest.
_LARGEST_CHANGE = 1e-4
# Of the tolerance of the cycles, so that no cycle is taken for the one before.
_SHARE_OF_TOLERANCE = 0.1
# Of the weighted errors' length.
_LARGEST_SHIFT = 1e-5


def as_stored(campaign: Campaign, functional: Functional, forms: Forms, model: LinearModel) -> Functional:
    """The nearest such twin that breaks no further constraint, or else the functional itself.

    Parameters
    ----------
    campaign
        Its store, and those that it reuses.
    functional
        A fit of all the terms of `forms` to the data of `model`.
    """
    own = functional.definition()
    by_distance = {}
    for stored in campaign.stored_definitions(functional.name):
        coefficients = stored.get("coefficients", {})
        if stored == own | {"coefficients": coefficients} and coefficients.keys() == own["coefficients"].keys():
            changes = [abs(value - own["coefficients"][name]) for name, value in coefficients.items()]
            by_distance[max(changes, default=0.0)] = coefficients
    distance = min(by_distance, default=np.inf)
    if not 0 < distance < _reach(functional, forms):
        return functional
    twin = replace(functional, coefficients=by_distance[distance])
    return twin if _is_as_good(twin, functional, forms, model) else functional


def _reach(functional: Functional, forms: Forms) -> float:
    """How far a twin's coefficients may lie from the functional's."""
    reach = _LARGEST_CHANGE * max([1.0, *map(abs, functional.coefficients.values())])
    cycles = forms.study.self_consistency
    return min(reach, _SHARE_OF_TOLERANCE * cycles.tolerance) if cycles.max_cycles else reach


def _is_as_good(twin: Functional, functional: Functional, forms: Forms, model: LinearModel) -> bool:
    of_twin = coefficient_vector(twin, model.term_names)
    of_fit = coefficient_vector(functional, model.term_names)
    errors = model.errors(of_fit)
    shifts = model.errors(of_twin) - errors
    if model.weights @ shifts**2 > _LARGEST_SHIFT**2 * (model.weights @ errors**2):
        return False
    free = [model.term_names.index(name) for name in forms.terms]
    broken_by_twin = broken_constraints(forms, model, (of_twin - model.start)[free])
    return set(broken_by_twin) <= set(broken_constraints(forms, model, (of_fit - model.start)[free]))
