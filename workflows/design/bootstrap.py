"""How firmly the data hold the selected form: resampling, near-ties, and the points that weigh most."""

from collections import Counter
from typing import Any

import numpy as np

from xcforge.functional import TERM_NAMES
from xcforge.search import best_of, bootstrap_counts, leverages, resampled, select_size
from xcforge.workflows.design.candidates import design_matrix
from xcforge.workflows.design.choice import Choice
from xcforge.workflows.design.forms import Forms
from xcforge.workflows.planning import Energies, coefficient_vector

_ROWS = 10
Form = tuple[bool, tuple[str, ...]]  # the uniform-gas constraint, and the free terms


def stability(choice: Choice) -> dict[str, Any] | None:
    """None for the smooth fit, which makes no choice."""
    study, energies, candidates = choice.plan.study, choice.energies, choice.candidates
    if study.search.method == "smooth":
        return None
    selected, everyone = candidates.selected, [fit for ranked in candidates.by_size.values() for fit in ranked]
    winners, refits = _resample(choice)
    draws = max(winners.total(), 1)
    uses = Counter(term for (_, terms) in winners.elements() for term in terms)
    rows = []
    for term in sorted({*uses, *selected.free_terms}, key=lambda term: (-uses[term], TERM_NAMES.index(term))):
        row: dict[str, Any] = {"term": term, "frequency": uses[term] / draws, "coefficient": None}
        if term in selected.free_terms and refits:
            values = np.array(refits)[:, TERM_NAMES.index(term)]
            row |= {
                "coefficient": float(selected.coefficients[TERM_NAMES.index(term)]),
                "deviation": float(values.std()),
            }
            row["interval"] = np.percentile(values, [2.5, 97.5]).tolist()
        rows.append(row)
    size, reach = len(selected.free_terms), selected.wrmsd + study.selection.min_gain
    ties = sorted(
        (fit for fit in everyone if len(fit.free_terms) <= size and fit.wrmsd <= reach), key=lambda f: f.wrmsd
    )
    hat = leverages(
        design_matrix(selected.forms, energies), [selected.forms.terms.index(t) for t in selected.free_terms]
    )
    errors = energies.errors(selected.coefficients)
    return {
        "resamples": winners.total(),
        "pool": len(everyone),
        "terms": rows if winners else [],
        "sizes": {str(n): c / draws for n, c in sorted(Counter(len(terms) for _, terms in winners.elements()).items())},
        "tie_count": len(ties) - 1,
        "near_ties": [
            fit.row(energies) | {"frequency": winners[fit.forms.uniform_gas, fit.free_terms] / draws}
            for fit in ties[: _ROWS + 1]
        ],
        "leverage": [
            _point_row(energies, row, errors[row]) | {"leverage": float(hat[row])}
            for row in np.argsort(-hat)[:_ROWS]
            if energies.points[row].dataset.role == "train"
        ],
    }


def largest_errors(energies: Energies, coefficients: Any) -> list[dict[str, Any]]:
    """The points with the largest shares of the weighted squared error."""
    errors = energies.errors(coefficients)
    shares = energies.weights * errors**2 / (energies.weights @ errors**2 + 1e-300)
    return [
        _point_row(energies, row, errors[row]) | {"share": float(shares[row])} for row in np.argsort(-shares)[:_ROWS]
    ]


def _point_row(energies: Energies, row: int, error: float) -> dict[str, Any]:
    reaction = energies.points[row].reaction
    return {"reaction": reaction.name, "dataset": reaction.dataset, "error": float(error)}


def _resample(choice: Choice) -> tuple[Counter[Form], list[Any]]:
    """The form that each resample selects among the kept fits, and the selected form's coefficients on each."""
    study, energies, selected = choice.plan.study, choice.energies, choice.candidates.selected
    lists: dict[tuple[Forms, int], list[list[int]]] = {}
    for size, ranked in choice.candidates.by_size.items():
        for fit in ranked:
            lists.setdefault((fit.forms, size), []).append([fit.forms.terms.index(term) for term in fit.free_terms])
    pools = {key: np.array(subsets, np.int16) for key, subsets in lists.items()}
    matrices = {forms: design_matrix(forms, energies) for forms, _ in pools}
    own, guess = pools[selected.forms, len(selected.free_terms)][:1], coefficient_vector(energies.functional)
    winners, refits = Counter[Form](), []
    strata = [point.reaction.dataset for point in energies.points]
    for counts in bootstrap_counts(strata, study.resampling.resamples, study.resampling.seed):
        drawn = {forms: resampled(matrix, counts) for forms, matrix in matrices.items()}
        best: dict[int, tuple[float, Form]] = {}
        for (forms, size), subsets in pools.items():
            if (found := best_of(drawn[forms], subsets)) and found[0] < best.get(size, (np.inf,))[0]:
                best[size] = found[0], (forms.uniform_gas, tuple(forms.terms[column] for column in found[1]))
        if best:
            winners[best[select_size({n: score for n, (score, _) in best.items()}, study.selection.min_gain)][1]] += 1
        if found := best_of(drawn[selected.forms], own):
            refits.append(guess + selected.forms.changes(own, found[2][None])[0])
    return winners, refits
