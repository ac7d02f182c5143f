"""A study that designs a functional: the method, stage by stage."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from xcforge.functional.xc import AnyFunctional
from xcforge.search import compile_kernels
from xcforge.workflows.config import DesignStudy, Origin
from xcforge.workflows.design.bootstrap import firmness_of
from xcforge.workflows.design.checks import checked_plan
from xcforge.workflows.design.choice import choose_form
from xcforge.workflows.design.comparison import compare
from xcforge.workflows.design.cost import first_batches, later_batch, search_cost
from xcforge.workflows.design.cycles import make_self_consistent
from xcforge.workflows.design.folds import make_folds
from xcforge.workflows.design.forms import Forms, check_form, make_forms
from xcforge.workflows.design.guesses import compute_guesses
from xcforge.workflows.design.holdout import compute_holdout
from xcforge.workflows.design.outputs import write_files
from xcforge.workflows.design.scan import scan_nonlinear_parameters
from xcforge.workflows.design.summary import summarise
from xcforge.workflows.design.weights import with_standard_errors
from xcforge.workflows.execution import Campaign
from xcforge.workflows.planning import Batch, Plan, SearchCost, read_functional
from xcforge.workflows.results import DesignResult


@dataclass(frozen=True)
class Design:
    """A design that has been read and checked.

    Parameters
    ----------
    plan
        The study and its data points.
    forms
        The forms of every class.
    existing
        The functionals to compare with, by name.
    """

    plan: Plan[DesignStudy]
    forms: list[Forms]
    existing: Mapping[str, AnyFunctional]

    @classmethod
    def prepare(cls, study: DesignStudy, origin: Origin) -> Self:
        """Read and check everything, and compute nothing. Raises InputError."""
        forms = [forms for one_class in study.by_class() for forms in make_forms(one_class, origin)]
        for name, terms in study.compare.forms.items():
            check_form(study, origin, terms, ["compare", "forms", name])
        keys = ["compare", "functionals"]
        existing = {name: read_functional(name, origin, keys) for name in study.compare.functionals}
        plan = with_standard_errors(checked_plan(study, origin, existing.values()))
        make_folds(plan)  # for its checks
        return cls(plan, forms, existing)

    def run(self, campaign: Campaign) -> DesignResult:
        """Run the method. Each stage hands on a plan that has the warnings and the lost reactions so far."""
        campaign.meanwhile("compiling-search", compile_kernels)
        scanned = scan_nonlinear_parameters(campaign, self.plan)
        guesses = compute_guesses(campaign, scanned.plan)
        choices = [choose_form(campaign, guess) for guess in guesses]
        best = min(choices, key=lambda choice: choice.error)
        final = make_self_consistent(campaign, best)
        # The functional is now fixed, and nothing above has touched the holdout set.
        holdout = compute_holdout(campaign, final.plan, final.functional)
        compared = compare(campaign, holdout.plan, best, self.existing)
        # Only now, so that the store knows its single points by their form, whatever a study calls it.
        final = final.named(self.plan.study.name)
        result = summarise(campaign, scanned, choices, best, final, holdout, compared, firmness_of(campaign, best))
        write_files(campaign.folder, result, choices, best, final, holdout, compared)
        return result

    def known_work(self) -> list[Batch]:
        """The single points that depend on no result."""
        return first_batches(self.plan, self.existing.values())

    def later_work(self) -> list[Batch]:
        """An upper bound on the other single points."""
        return [later_batch(self.plan)]

    def search_cost(self, workers: int) -> SearchCost:
        """The fits of the search, and their time on this many workers' cores."""
        return search_cost(self.plan.study, self.forms, workers)

    def reaction_counts(self) -> dict[str, int]:
        """By role."""
        return {role: len(self.plan.having(role)) for role in ("train", "test", "holdout")}
