"""The smooth fit of a study: all terms at once, by GAM's unfitness function."""

from typing import Any

import numpy as np

from xcforge.functional import TERM_NAMES
from xcforge.search import Array, SearchError, Unfitness
from xcforge.workflows.config import Study
from xcforge.workflows.design.candidates import design_matrix
from xcforge.workflows.design.forms import Forms, families_of
from xcforge.workflows.errors import StudyError
from xcforge.workflows.planning import Energies, coefficient_vector


def unfitness(study: Study, forms: Forms, energies: Energies) -> Unfitness:
    """A dataset's inverse weight is one over the root of its weight."""
    matrix, names = design_matrix(forms, energies), np.array([point.reaction.dataset for point in energies.points])
    rows = [np.flatnonzero(names == name) for name in dict.fromkeys(names[matrix.w_train > 0])]
    groups = [(matrix.A[group], matrix.b[group], float(matrix.w_train[group[0]] ** -0.5)) for group in rows]
    # Equations 15 to 17: differences between neighbours, with each factor's coefficients in one row, in the order of
    # Table 3: by the power of v and then by that of u.
    chains = []
    for family in families_of(study):
        terms = [term for term in family.powers if term in forms.terms or term.endswith("_00")]
        chains.append([TERM_NAMES.index(term) for term in sorted(terms, key=lambda term: family.powers[term][::-1])])
    differences = np.vstack([np.diff(np.eye(len(TERM_NAMES))[chain], axis=0) for chain in chains])
    return Unfitness(groups, differences @ forms.directions.T, differences @ coefficient_vector(energies.functional))


def smooth_change(problem: Unfitness, strength: float) -> Array:
    try:
        return problem.minimum(strength)
    except SearchError as error:
        raise StudyError(f"with lambda = {strength:g}, {error}. The single points are kept.") from None


def scan_smoothness(study: Study, forms: Forms, energies: Energies) -> list[dict[str, Any]]:
    problem, rows = unfitness(study, forms, energies), []
    for strength in sorted({study.search.smoothness, *study.search.smoothness_scan}):
        change = smooth_change(problem, strength)
        coefficients = coefficient_vector(energies.functional) + change @ forms.directions
        rows.append(
            {
                "lambda": strength,
                "chosen": strength == study.search.smoothness,
                "error": problem.error(change),
                "roughness": problem.roughness(change),
                "unfitness": problem.error(change) + strength * problem.roughness(change),
                "largest_coefficient": float(np.abs(coefficients).max()),
                "rmsds": energies.rmsd_row(coefficients),
            }
        )
    return rows
