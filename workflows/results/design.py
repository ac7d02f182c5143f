"""The result of a design, which is result.json. RMSDs are in kcal/mol, but see `DesignResult.weighted_unit`."""

from typing import Literal

from pydantic import Field

from xcforge.workflows.results.common import DatasetRow, ResultModel, Statistics, StudyResult
from xcforge.workflows.results.conditions import Conditions
from xcforge.workflows.results.curves import Curves
from xcforge.workflows.results.documents import Json
from xcforge.workflows.results.score import Score
from xcforge.workflows.results.searches import CrossValidation, FreezingRow, SearchRow

# The ten RMSDs by name, with None for one that has no data.
Rmsds = dict[str, float | None]
# By term. One that is absent is zero.
Coefficients = dict[str, float]


class FitRow(ResultModel):
    """One form, fitted on the densities of the search. `terms` are the free ones.

    `wrmsd` is what ranked it: the total RMSD, or under cross-validation the training RMSD.
    """

    descriptor: str
    parameters: int
    terms: list[str]
    uniform_gas: bool
    wrmsd: float
    rmsds: Rmsds
    coefficients: Coefficients


class HoldoutErrors(ResultModel):
    """The errors of a functional's own SCFs on the holdout set."""

    n: int
    wrmsd: float
    datasets: dict[str, Statistics]


class SelectedFit(FitRow):
    """The selected form. `functional` and `coefficients` are final, while `rmsds` are those that selected it."""

    functional: Json
    self_consistent: bool
    self_consistent_rmsds: Rmsds | None
    holdout: HoldoutErrors | None
    name: str = ""  # that in functional.json

    @property
    def final_rmsds(self) -> Rmsds:
        """Those of the final coefficients."""
        return self.self_consistent_rmsds or self.rmsds


class GuessRow(ResultModel):
    """A functional whose densities were searched. One that is no sum of our terms has no coefficients."""

    name: str
    coefficients: Coefficients


class LowestRmsds(ResultModel):
    """The lowest training and test RMSD among all fits of one size and constraint."""

    parameters: int
    uniform_gas: bool
    rmsds: Rmsds


class Landscape(ResultModel):
    """Every fit of a small space, unfiltered.

    Each entry of `cloud` is a good fit's size, whether it keeps the uniform gas, whether it skips a power, and its
    total RMSD. `truncations` are the forms that cut all three factors at one order.
    """

    minimum: Rmsds
    lowest: list[LowestRmsds]
    cloud: list[list[int | float]]
    truncations: list[FitRow]


class ClassRow(ResultModel):
    """The search of one pairing of exchange and dispersion."""

    name: str
    exchange: str
    dispersion: str
    fits: int
    selected: FitRow
    best: list[FitRow]
    landscape: Landscape | None
    cross_validation: CrossValidation | None = None


class BoundRow(ResultModel):
    """A constraint by its key, with its limits and the range that the final functional spans.

    `where` has the terms or the reactions at an active limit, or for a factor one point at each active limit.
    """

    key: str
    low: float
    high: float
    lowest: float
    highest: float
    low_is_active: bool
    high_is_active: bool
    where: list[str]

    @property
    def active(self) -> str:
        """Which limits hold the functional, in words."""
        sides = [
            side for side, is_active in (("lower", self.low_is_active), ("upper", self.high_is_active)) if is_active
        ]
        return " and ".join(sides) or "no"


class ConstrainedFit(ResultModel):
    """The constraints of a design. `free_rmsds` are those of the selected form if it is fitted without them."""

    bounds: list[BoundRow]
    relative_exchange: bool
    free_rmsds: Rmsds


class ScanRow(ResultModel):
    """One combination of the nonlinear parameters, and the training RMSD of the scan's form there."""

    values: dict[str, float]
    form: str
    wrmsd: float
    chosen: bool


class FirstSearch(ResultModel):
    """The search before the guess was updated."""

    searches: list[SearchRow]
    best: list[FitRow]


class SmoothingRow(ResultModel):
    """The smooth fit at one lambda, where unfitness = error + lambda * roughness."""

    strength: float = Field(validation_alias="lambda", serialization_alias="lambda")
    chosen: bool
    error: float
    roughness: float
    unfitness: float
    largest_coefficient: float
    rmsds: Rmsds


class CycleRow(ResultModel):
    """A cycle's coefficients, and their training RMSD as the fit before predicted it and as it came out.

    `next_change` is the largest change of a coefficient that a further cycle would make.
    """

    coefficients: Coefficients
    predicted: float | None
    self_consistent: float | None
    next_change: float


class TermFrequency(ResultModel):
    """The share of resamples that select a term; for a term of the selected form, also its coefficient's spread."""

    term: str
    frequency: float
    coefficient: float | None = None
    deviation: float | None = None
    interval: list[float] | None = None  # holds 95% of the resamples


class NearTie(FitRow):
    """A fit that is almost as good as the selected one, and the share of resamples that select it."""

    frequency: float


class PointError(ResultModel):
    """Computed less reference, in the data point's unit."""

    reaction: str
    dataset: str
    error: float


class PointLeverage(PointError):
    """A training point, and the share of its own fitted value that it decides."""

    leverage: float


class PointShare(PointError):
    """A data point, and its share of the weighted squared error."""

    share: float


class Firmness(ResultModel):
    """How firmly the data hold the selected form. `pool` is the number of kept fits, among which resamples choose."""

    resamples: int
    pool: int
    terms: list[TermFrequency]
    sizes: dict[str, float]
    tie_count: int
    near_ties: list[NearTie]
    leverage: list[PointLeverage]


class ComparedForm(FitRow):
    """A named form. `rank` is its place among the kept fits of its size, and `fails` are the filters that it fails."""

    name: str
    rank: int | None
    rank_is_a_bound: bool
    fails: list[str]
    holdout: HoldoutErrors | None


class ErrorRatio(ResultModel):
    """One functional's mean absolute error over another's: by dataset, and their mean with its 95% interval."""

    mean: float
    interval: tuple[float, float] | None
    datasets: dict[str, float]

    @property
    def text(self) -> str:
        """The mean with its interval, and on how many datasets the error is the smaller."""
        interval = f" (95% interval {self.interval[0]:.2f} to {self.interval[1]:.2f})" if self.interval else ""
        smaller = sum(ratio < 1 for ratio in self.datasets.values())
        return f"{self.mean:.2f}{interval}, and below 1 on {smaller} of {len(self.datasets)} datasets"


class ComparedFunctional(ResultModel):
    """An existing functional, from its own SCFs. `holdout_ratio` has the design's errors over this one's."""

    name: str
    rmsds: Rmsds
    holdout: HoldoutErrors | None
    holdout_ratio: ErrorRatio | None = None


class DatasetErrors(Statistics, DatasetRow):
    """The final functional's unweighted errors on a dataset, and the RMSD that the search predicted."""

    predicted_rmsd: float | None


class DesignResult(StudyResult):
    """`best` has, for each size, the best fit with and the best without the uniform-gas constraint."""

    json_file = "result.json"
    html_file = "report.html"

    kind: Literal["design"] = "design"
    selected: SelectedFit
    min_gain: float
    guesses: list[GuessRow]
    semilocal: str = "replace"  # what became of that part of the guess, as in the study's [guess]
    best: list[FitRow]
    landscape: Landscape | None
    classes: list[ClassRow]
    scan: list[ScanRow]
    searches: list[SearchRow]
    freezing: list[FreezingRow]
    first_search: FirstSearch | None
    smoothing: list[SmoothingRow]
    cycles: list[CycleRow]
    firmness: Firmness | None = Field(validation_alias="stability", serialization_alias="stability")
    largest_errors: list[PointShare]
    compared_forms: list[ComparedForm]
    compared_functionals: list[ComparedFunctional]
    gscdb137: dict[str, Score] = {}  # by functional, on all data
    gscdb137_holdout: dict[str, Score] = {}
    conditions: Conditions
    datasets: dict[str, DatasetErrors]
    constraints: ConstrainedFit | None = None
    cross_validation: CrossValidation | None = None
    # Of the weighted RMSDs and of `min_gain`.
    weighted_unit: str = "kcal/mol"
    energy_curves: Curves = {}
