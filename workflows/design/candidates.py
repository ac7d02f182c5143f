"""The search of a study: from the linear model to the ranked fits of each size, and the selected one."""

from collections import Counter
from dataclasses import dataclass

from xcforge.search import Settings, SizeResult, select_size
from xcforge.workflows.design.filters import make_filters
from xcforge.workflows.design.fitting import Candidate, design_matrix
from xcforge.workflows.design.forms import Forms
from xcforge.workflows.design.search_methods import Budget, Method, SearchWatcher, run_method
from xcforge.workflows.errors import StudyError
from xcforge.workflows.execution import Campaign
from xcforge.workflows.planning import LinearModel
from xcforge.workflows.results import FitRow, FreezingRow, SearchRow

# Per number of parameters and constraint, in the output files. The search itself keeps the study's `top`.
MAX_LISTED = 1000


@dataclass(frozen=True)
class Candidates:
    """`by_size` lists the best first. `searches` describes each search, and `freezing` the rounds of that method."""

    by_size: dict[int, list[Candidate]]
    selected: Candidate
    searches: list[SearchRow]
    freezing: list[FreezingRow]

    def all(self) -> list[Candidate]:
        """By size, and within a size by error."""
        return [candidate for ranked in self.by_size.values() for candidate in ranked]

    def best_rows(self, model: LinearModel) -> list[FitRow]:
        """For each size, the best with and the best without the uniform-gas constraint."""
        best: dict[tuple[int, bool], Candidate] = {}
        for candidate in self.all():
            best.setdefault((candidate.size, candidate.forms.uniform_gas), candidate)
        return [candidate.row(model) for candidate in best.values()]


def find_candidates(
    campaign: Campaign, all_forms: list[Forms], model: LinearModel, method: Method, title: str
) -> Candidates:
    """Search forms, keep the fits that pass the study's filters, and apply the selection rule.

    Parameters
    ----------
    campaign
        Runs the search, and keeps its finished blocks.
    all_forms
        Those of one class.
    model
        The data on the densities of the guess.
    method
        How to search.
    title
        Of the stage, as progress shows it.

    Raises
    ------
    StudyError
        If no fit passes.
    """
    study = all_forms[0].study
    budget = Budget(study.search.seconds, study.search.seed, study.search.rounds)
    found: list[Candidate] = []
    searches: list[SearchRow] = []
    freezing: list[FreezingRow] = []
    for forms in all_forms:
        stage = f"{title}, uniform gas {'on' if forms.uniform_gas else 'off'}"
        settings = Settings(
            top=study.search.top,
            filters=make_filters(forms, model, before_update=study.search.update_guess and method == "freezing"),
            cut_first=study.filters.order == "cut-first",
            executor=campaign.runner,
            checkpoints=campaign.folder / "search",
            observer=SearchWatcher(campaign.progress, stage, campaign.runner.config.max_workers),
        )
        searched = run_method(design_matrix(forms, model), forms.searches, settings, method, budget)
        freezing += searched.freezing
        for result in searched.results:
            searches.append(_search_row(forms, result, searched.rounds))
            found += _candidates(forms, model, result)
    if not found:
        raise StudyError(f"no fit is left to select: {_losses(searches)}. The single points are kept.")
    by_size: dict[int, list[Candidate]] = {}
    for candidate in sorted(found, key=lambda candidate: (candidate.size, candidate.wrmsd)):
        by_size.setdefault(candidate.size, []).append(candidate)
    lowest_wrmsds = {size: ranked[0].wrmsd for size, ranked in by_size.items()}
    selected_size = select_size(lowest_wrmsds, study.selection.min_gain)
    return Candidates(by_size, by_size[selected_size][0], searches, freezing)


def _candidates(forms: Forms, model: LinearModel, result: SizeResult) -> list[Candidate]:
    subsets = result.subsets[:MAX_LISTED]
    if not len(subsets):
        return []
    coefficients = model.start + forms.changes(subsets, result.coefficients[:MAX_LISTED])
    return [
        Candidate(forms, forms.names(subset), coefficients[rank], float(result.wrmsd[rank]))
        for rank, subset in enumerate(subsets.tolist())
    ]


def _search_row(forms: Forms, result: SizeResult, rounds: int | None) -> SearchRow:
    return SearchRow(
        uniform_gas=forms.uniform_gas,
        size=result.size,
        searched=result.searched,
        rank_deficient=result.deficient,
        exhaustive=result.exhaustive,
        rounds=rounds,
        ranked=result.ranked,
        removed=result.removed,
        kept=len(result.wrmsd),
    )


def _losses(searches: list[SearchRow]) -> str:
    removed: Counter[str] = Counter()
    for search in searches:
        removed.update(search.removed)
    causes = [f"'{name}' removed {count:,}" for name, count in removed.items() if count]
    rank_deficient = sum(search.rank_deficient for search in searches)
    return ", ".join([*causes, f"{rank_deficient:,} were rank-deficient"])
