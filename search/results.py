"""What a search returns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xcforge.search.matrix import Array, Subsets
from xcforge.search.problem import Problem
from xcforge.search.ranking import PASSED, Fits


@dataclass(frozen=True, eq=False)
class SizeResult:
    """The best fits of one size that pass the filters, best first, one per row.

    `searched` counts subsets, of which `deficient` were skipped for their rank. Of the `ranked` best by error alone,
    `removed` says how many each filter took out, in turn.
    """

    size: int
    subsets: Subsets
    coefficients: Array
    wrmsd: Array
    searched: int
    deficient: int
    exhaustive: bool
    ranked: int
    removed: dict[str, int]

    @classmethod
    def of(cls, problem: Problem, fits: Fits, searched: int, deficient: int, exhaustive: bool) -> "SizeResult":
        fits = replace(fits, verdicts=fits.verdicts.copy())
        for number, test in enumerate(problem.filters if problem.cut_first else ()):
            if shortlist := getattr(test, "shortlist", None):
                fits.verdicts[np.flatnonzero((fits.verdicts == PASSED) | (fits.verdicts >= number))[shortlist:]] = (
                    number
                )
        verdicts = fits.verdicts[: problem.top]
        removed = {test.name: int(np.sum(verdicts == number)) for number, test in enumerate(problem.filters)}
        best = fits.passing()[: problem.top]
        wrmsd = problem.factors.wrmsd(best.scores)
        size = fits.subsets.shape[1]
        return cls(
            size, best.subsets, best.coefficients, wrmsd, searched, deficient, exhaustive, len(verdicts), removed
        )

    def as_json(self, terms: tuple[str, ...]) -> dict[str, Any]:
        rows = zip(
            np.array(terms, object)[self.subsets].tolist(), self.coefficients.tolist(), self.wrmsd.tolist(), strict=True
        )
        return {
            "searched": self.searched,
            "rank_deficient": self.deficient,
            "exhaustive": self.exhaustive,
            "removed": self.removed,
            "fits": [{"terms": names, "coefficients": values, "wrmsd": wrmsd} for names, values, wrmsd in rows],
        }


class Observer:
    """Hears how a search is going. This one ignores it."""

    def planned(self, subsets: int, core_seconds: float) -> None:
        """Before the work starts: how many subsets there are, and the estimated time on one core for those left."""

    def advanced(self, done: float) -> None:
        """The fraction of the work that is done."""
