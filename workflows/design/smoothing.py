"""The smooth fit: all terms at once, by the unfitness function of Phys. Chem. Chem. Phys. 17, 12146 (2015)."""

from itertools import pairwise

import numpy as np

from xcforge.search import Array, SearchError, Unfitness
from xcforge.workflows.design.fitting import design_matrix
from xcforge.workflows.design.forms import Forms
from xcforge.workflows.errors import StudyError
from xcforge.workflows.planning import LinearModel
from xcforge.workflows.results import SmoothingRow


def smooth_fit(forms: Forms, model: LinearModel) -> Array:
    """[column]: the change from the guess that minimises the unfitness at the study's lambda."""
    return _minimum(_unfitness(forms, model), forms.study.search.smoothness)


def scan_smoothness(forms: Forms, model: LinearModel) -> list[SmoothingRow]:
    """The smooth fit at the study's lambda, and at each value that it is compared with."""
    settings = forms.study.search
    unfitness = _unfitness(forms, model)
    rows = []
    for strength in sorted({settings.smoothness, *settings.smoothness_scan}):
        change = _minimum(unfitness, strength)
        coefficients = model.start + change @ forms.directions
        error = unfitness.error(change)
        roughness = unfitness.roughness(change)
        row = SmoothingRow(
            strength=strength,
            chosen=strength == settings.smoothness,
            error=error,
            roughness=roughness,
            unfitness=error + strength * roughness,
            largest_coefficient=float(np.abs(coefficients).max()),
            rmsds=model.rmsds(coefficients),
        )
        rows.append(row)
    return rows


def _unfitness(forms: Forms, model: LinearModel) -> Unfitness:
    matrix = design_matrix(forms, model)
    datasets = np.array([point.reaction.dataset for point in model.points])
    groups = []
    for name in dict.fromkeys(datasets[matrix.w_train > 0]):
        rows = np.flatnonzero(datasets == name)
        inverse_weight = float(matrix.w_train[rows[0]] ** -0.5)
        groups.append((matrix.A[rows], matrix.b[rows], inverse_weight))
    differences = _neighbour_differences(forms, model.term_names)
    return Unfitness(groups, differences @ forms.directions.T, differences @ model.start)


def _neighbour_differences(forms: Forms, term_names: tuple[str, ...]) -> Array:
    """[pair, term], for equations 15 to 17.

    Each factor's coefficients stand in one row in the order of Table 3: by the second order, and then by the first.
    """
    unit_vectors = dict(zip(term_names, np.eye(len(term_names)), strict=True))
    differences = []
    for family in forms.study.search.term_set.families:
        terms = [term for term in family.terms if term.name in forms.terms or term.is_constant]
        terms.sort(key=lambda term: term.orders[::-1])
        differences += [unit_vectors[later.name] - unit_vectors[earlier.name] for earlier, later in pairwise(terms)]
    return np.reshape(differences, (-1, len(term_names)))


def _minimum(unfitness: Unfitness, strength: float) -> Array:
    try:
        return unfitness.minimum(strength)
    except SearchError as error:
        raise StudyError(f"with lambda = {strength:g}, {error}. The single points are kept.") from None
