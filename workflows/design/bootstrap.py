"""How firmly the data hold the selected form: resampling, near-ties, and the points that weigh most."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xcforge.search import Array, Matrix, Subsets, best_of, bootstrap_counts, leverages, resampled, select_size
from xcforge.workflows.design.choice import Choice
from xcforge.workflows.design.fitting import Candidate, design_matrix
from xcforge.workflows.design.forms import Forms
from xcforge.workflows.planning import LinearModel
from xcforge.workflows.results import Firmness, NearTie, PointLeverage, PointShare, TermFrequency

_ROWS_SHOWN = 10
_INTERVAL_PERCENTILES = (2.5, 97.5)

# The columns of the kept fits, by their forms and their size.
_Pools = dict[tuple[Forms, int], Subsets]


class _Form(NamedTuple):
    uniform_gas: bool
    free_terms: tuple[str, ...]


@dataclass(frozen=True)
class _Resamples:
    """`winners` has the form that each resample selects, and `refits` the selected form's coefficients on each."""

    winners: list[_Form]
    refits: list[Array]

    def share(self, count: int) -> float:
        return count / max(len(self.winners), 1)


def firmness_of(choice: Choice) -> Firmness | None:
    """Resample the data and repeat the selection among the kept fits. None for the smooth fit, which selects none."""
    if choice.plan.study.search.method == "smooth":
        return None
    resamples = _resample(choice)
    wins = Counter(resamples.winners)
    sizes = Counter(len(form.free_terms) for form in resamples.winners)
    ties = _near_ties(choice)
    tie_rows = []
    for fit in ties[: _ROWS_SHOWN + 1]:
        frequency = resamples.share(wins[_Form(fit.forms.uniform_gas, fit.free_terms)])
        tie_rows.append(NearTie(**dict(fit.row(choice.model)), frequency=frequency))
    return Firmness(
        resamples=len(resamples.winners),
        pool=len(choice.candidates.all()),
        terms=_term_rows(choice, resamples) if resamples.winners else [],
        sizes={str(size): resamples.share(sizes[size]) for size in sorted(sizes)},
        tie_count=len(ties) - 1,
        near_ties=tie_rows,
        leverage=_most_leverage(choice.selected, choice.model),
    )


def largest_errors(model: LinearModel, coefficients: Array) -> list[PointShare]:
    """The points with the largest shares of the weighted squared error."""
    errors = model.errors(coefficients)
    squares = model.weights * errors**2
    shares = squares / (squares.sum() or 1.0)
    rows = []
    for row in np.argsort(-shares)[:_ROWS_SHOWN]:
        point = model.points[row]
        rows.append(
            PointShare(reaction=point.name, dataset=point.reaction.dataset, error=errors[row], share=shares[row])
        )
    return rows


def _resample(choice: Choice) -> _Resamples:
    study = choice.plan.study
    model = choice.model
    selected = choice.selected
    pools = _pools(choice)
    matrices = {forms: design_matrix(forms, model) for forms, _ in pools}
    selected_columns = np.array([selected.forms.columns(selected.free_terms)], np.int16)
    strata = [point.reaction.dataset for point in model.points]
    winners = []
    refits = []
    for counts in bootstrap_counts(strata, study.resampling.resamples, study.resampling.seed):
        drawn = {forms: resampled(matrix, counts) for forms, matrix in matrices.items()}
        if winner := _winner(drawn, pools, study.selection.min_gain):
            winners.append(winner)
        if refit := best_of(drawn[selected.forms], selected_columns):
            refits.append(model.start + selected.forms.changes(selected_columns, refit.coefficients[None])[0])
    return _Resamples(winners, refits)


def _pools(choice: Choice) -> _Pools:
    columns: dict[tuple[Forms, int], list[list[int]]] = {}
    for fit in choice.candidates.all():
        columns.setdefault((fit.forms, fit.size), []).append(fit.forms.columns(fit.free_terms))
    return {key: np.array(subsets, np.int16) for key, subsets in columns.items()}


def _winner(drawn: dict[Forms, Matrix], pools: _Pools, min_gain: float) -> _Form | None:
    """The form that one resample selects; None if it determines none."""
    lowest_wrmsds: dict[int, float] = {}
    best_forms: dict[int, _Form] = {}
    for (forms, size), subsets in pools.items():
        best = best_of(drawn[forms], subsets)
        if best and best.wrmsd < lowest_wrmsds.get(size, np.inf):
            lowest_wrmsds[size] = best.wrmsd
            best_forms[size] = _Form(forms.uniform_gas, forms.names(best.columns))
    return best_forms[select_size(lowest_wrmsds, min_gain)] if best_forms else None


def _term_rows(choice: Choice, resamples: _Resamples) -> list[TermFrequency]:
    """The commonest first."""
    selected = choice.selected
    uses = Counter(name for form in resamples.winners for name in form.free_terms)
    rows = []
    for index, name in enumerate(choice.model.term_names):
        frequency = resamples.share(uses[name])
        if name in selected.free_terms and resamples.refits:
            refitted = np.array([coefficients[index] for coefficients in resamples.refits])
            row = TermFrequency(
                term=name,
                frequency=frequency,
                coefficient=selected.coefficients[index],
                deviation=refitted.std(),
                interval=np.percentile(refitted, _INTERVAL_PERCENTILES).tolist(),
            )
            rows.append(row)
        elif name in selected.free_terms or name in uses:
            rows.append(TermFrequency(term=name, frequency=frequency))
    return sorted(rows, key=lambda row: -row.frequency)


def _near_ties(choice: Choice) -> list[Candidate]:
    """The kept fits that are no larger than the selected one and come within `min_gain` of it, itself included."""
    selected = choice.selected
    reach = selected.wrmsd + choice.plan.study.selection.min_gain
    ties = [fit for fit in choice.candidates.all() if fit.size <= selected.size and fit.wrmsd <= reach]
    return sorted(ties, key=lambda fit: fit.wrmsd)


def _most_leverage(fit: Candidate, model: LinearModel) -> list[PointLeverage]:
    hat = leverages(design_matrix(fit.forms, model), fit.forms.columns(fit.free_terms))
    errors = model.errors(fit.coefficients)
    rows = []
    for row in np.argsort(-hat)[:_ROWS_SHOWN]:
        point = model.points[row]
        if point.dataset.role == "train":
            rows.append(
                PointLeverage(reaction=point.name, dataset=point.reaction.dataset, error=errors[row], leverage=hat[row])
            )
    return rows
