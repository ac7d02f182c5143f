"""The search stage of a study: from reaction energies to ranked candidates and the selected one."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xcforge.functional import TERM_NAMES, Functional
from xcforge.search import Array, Matrix, Settings, SizeResult, select_size
from xcforge.workflows.config import Study
from xcforge.workflows.design.filters import make_filters
from xcforge.workflows.design.forms import Forms, descriptor
from xcforge.workflows.design.matrix_search import Method, Searched, SearchWatcher, run_method
from xcforge.workflows.errors import StudyError
from xcforge.workflows.execution import Campaign
from xcforge.workflows.planning import Energies, Plan, coefficient_vector

# Per number of parameters and constraint, in the output files. The search itself keeps the study's `top`.
MAX_LISTED = 1000
# Far below any effect on an energy, and coarse enough that rounding errors rarely change a functional's key.
_DECIMALS = 9


@dataclass(frozen=True, eq=False)
class Candidate:
    """`coefficients` has every term, free or not."""

    forms: Forms
    free_terms: tuple[str, ...]
    descriptor: str
    coefficients: Array
    wrmsd: float

    def row(self, energies: Energies) -> dict[str, Any]:
        return {
            "descriptor": self.descriptor,
            "parameters": len(self.free_terms),
            "terms": list(self.free_terms),
            "uniform_gas": self.forms.uniform_gas,
            "wrmsd": self.wrmsd,
            "rmsds": energies.rmsd_row(self.coefficients),
            "coefficients": {term: float(c) for term, c in zip(TERM_NAMES, self.coefficients, strict=True) if c},
        }


@dataclass
class Candidates:
    """`by_size` lists the best first. `searches` describes each search that was run."""

    by_size: dict[int, list[Candidate]]
    selected: Candidate
    searches: list[dict[str, Any]]
    freezing: list[dict[str, Any]]

    def best_rows(self, energies: Energies) -> list[dict[str, Any]]:
        """For each size, the best with and the best without the uniform-gas constraint."""
        best: dict[tuple[int, bool], Candidate] = {}
        for size, ranked in self.by_size.items():
            for candidate in ranked:
                best.setdefault((size, candidate.forms.uniform_gas), candidate)
        return [candidate.row(energies) for candidate in best.values()]


def design_matrix(forms: Forms, energies: Energies) -> Matrix:
    """In kcal/mol. A solution is the change from the coefficients of `energies.functional`."""
    training = np.array([point.dataset.role == "train" for point in energies.points], dtype=bool)
    if not training.any():
        raise StudyError("failed single points have left no training data")
    errors = energies.errors(coefficient_vector(energies.functional))
    return Matrix(
        energies.terms[0] @ forms.directions.T, -errors, energies.weights * training, energies.weights, forms.terms
    )


def with_coefficients(functional: Functional, name: str, coefficients: Array) -> Functional:
    rounded = zip(TERM_NAMES, np.round(coefficients, _DECIMALS).tolist(), strict=True)
    return replace(functional, name=name, coefficients={term: value for term, value in rounded if value})


def least_squares(forms: Forms, energies: Energies) -> Array:
    """The change of each of the forms' terms, when all are free."""
    subset = np.arange(len(forms.terms), dtype=np.int16)[None]
    fits, deficient = Settings().problem(design_matrix(forms, energies)).fit(subset)
    if deficient:
        raise StudyError(f"the training data do not determine the coefficients of {' '.join(forms.terms)}")
    return np.array(fits.coefficients[0])


def as_candidate(study: Study, forms: Forms, energies: Energies, change: Array) -> Candidate:
    """One fit of all of the forms' terms."""
    coefficients = coefficient_vector(energies.functional) + change @ forms.directions
    name, wrmsd = descriptor(study, forms.terms, forms.uniform_gas), float(energies.rmsds(coefficients)["Total"])
    return Candidate(forms, forms.terms, name, coefficients, wrmsd)


def find_candidates(
    plan: Plan[Study], all_forms: list[Forms], energies: Energies, campaign: Campaign, method: Method, title: str
) -> Candidates:
    study, runner = plan.study, campaign.runner
    first_of_two = study.search.update_guess and method == "freezing"
    by_size: dict[int, list[Candidate]] = {}
    searches, freezing = [], []
    for forms in all_forms:
        stage = f"{title}, uniform gas {'on' if forms.uniform_gas else 'off'}"
        watcher = SearchWatcher(campaign.progress, stage, runner.config.max_workers)
        filters, cut_first = (
            make_filters(plan, forms, energies, first_of_two=first_of_two),
            study.filters.order == "cut-first",
        )
        settings = Settings(study.search.top, filters, cut_first, runner, campaign.folder / "search", watcher)
        budget = study.search.model_dump(include={"seconds", "seed", "rounds"})
        searched = run_method(design_matrix(forms, energies), forms.jobs, settings, method, **budget)
        searches += _described(forms, searched)
        freezing += searched.freezing
        for result in searched.results:
            if len(result.wrmsd):
                by_size.setdefault(result.size, []).extend(_candidates(plan, forms, result, energies.functional))
    if not by_size:
        removed = sum((Counter(search["removed"]) for search in searches), Counter[str]())
        causes = [f"'{name}' removed {count:,}" for name, count in removed.items()]
        causes.append(f"{sum(search['rank_deficient'] for search in searches):,} were rank-deficient")
        raise StudyError(f"no fit is left to select: {', '.join(causes)}. The single points are kept.")
    by_size = {size: sorted(by_size[size], key=lambda candidate: candidate.wrmsd) for size in sorted(by_size)}
    size = select_size({size: ranked[0].wrmsd for size, ranked in by_size.items()}, study.selection.min_gain)
    return Candidates(by_size, by_size[size][0], searches, freezing)


def _candidates(plan: Plan[Study], forms: Forms, result: SizeResult, guess: Functional) -> list[Candidate]:
    subsets = result.subsets[:MAX_LISTED]
    coefficients = coefficient_vector(guess) + forms.changes(subsets, result.coefficients[:MAX_LISTED])
    free = [tuple(forms.terms[column] for column in subset) for subset in subsets]
    return [
        Candidate(forms, terms, descriptor(plan.study, terms, forms.uniform_gas), values, float(wrmsd))
        for terms, values, wrmsd in zip(free, coefficients, result.wrmsd, strict=False)
    ]


def _described(forms: Forms, searched: Searched) -> list[dict[str, Any]]:
    return [
        {
            "uniform_gas": forms.uniform_gas,
            "size": result.size,
            "searched": result.searched,
            "rank_deficient": result.deficient,
            "exhaustive": result.exhaustive,
            "rounds": searched.rounds,
            "ranked": result.ranked,
            "removed": result.removed,
            "kept": len(result.wrmsd),
        }
        for result in searched.results
    ]
