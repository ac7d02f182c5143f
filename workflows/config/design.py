"""The keys of a study that designs a functional. docs/study.md explains each of them."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from xcforge.datasets.errors import suggestion
from xcforge.functional import TERM_NAMES, Functional
from xcforge.functional.terms import TERM_SETS, Family, Term, TermSet
from xcforge.search import MAX_TOP
from xcforge.workflows.config.guess import Exchange, Gamma, Guess, Omega, Vv10C
from xcforge.workflows.config.settings import Study
from xcforge.workflows.config.sizes import parse_sizes
from xcforge.workflows.config.values import (
    AnyCase,
    Count,
    Distinct,
    GridSetting,
    Interval,
    OnOrOff,
    Positive,
    Section,
)

_FAMILY_TRUNCATION = r"([0-9]{1,2})([IT])"
_EXCHANGE_KEYS = ("exchange_factor", "one_orbital_exchange")
_INTERVAL_KEYS = (*_EXCHANGE_KEYS, "same_spin_factor", "opposite_spin_factor", "exact_exchange")
# Within constraints, each fit that the heuristic lists costs a proof, and slows its walk.
_TOP_OF_BOUNDED_WALK = 10
_LONGEST_NAME = 60


def _term_name(text: str) -> str:
    if text.lower() not in TERM_NAMES:
        raise ValueError(f"'{text}' is not a term.{suggestion(text, TERM_NAMES)}")
    return text.lower()


def _term_set_name(text: str) -> str:
    if text.lower() not in TERM_SETS:
        raise ValueError(f"'{text}' is not a set of terms.{suggestion(text, TERM_SETS)}")
    return text.lower()


def _truncation(text: str) -> str:
    if not re.fullmatch(3 * _FAMILY_TRUNCATION, text.upper()):
        raise ValueError(f"'{text}' is not a truncation like '2I6I6I' or '6T6T6T'")
    return text.upper()


TermName = Annotated[str, AfterValidator(_term_name)]


class SearchSettings(Section):
    """The table [search]: which forms there are, and how they are searched."""

    terms: Annotated[str, AfterValidator(_term_set_name)] = "gga"
    truncation: Annotated[str, AfterValidator(_truncation)] | None = None
    uniform_gas: Annotated[Literal["on", "off", "both"], OnOrOff] = "on"
    uniform_gas_correlation: bool = False
    skip_powers: bool = True
    forced: list[TermName] = []
    banned: list[TermName] = []
    sizes: Annotated[list[int], PlainValidator(parse_sizes)] = []
    top: int = Field(default=1000, ge=1, le=MAX_TOP)
    method: Annotated[Literal["exhaustive", "freezing", "heuristic", "smooth"], AnyCase] = "exhaustive"
    update_guess: bool = False
    seconds: Positive = 60
    seed: int = Field(default=0, ge=0)
    rounds: Count | None = None
    smoothness: float = Field(default=0.001, ge=0, lt=1e30)
    smoothness_scan: Annotated[list[Positive], Distinct] = [1e-4, 3e-4, 0.001, 0.003, 0.01, 0.03, 0.1]

    @property
    def term_set(self) -> TermSet:
        """The families that `terms` names."""
        return TERM_SETS[self.terms]

    @property
    def is_series_in_gradient(self) -> bool:
        """Whether each correction factor is a series in one variable, as in B97. Such a space is small."""
        return all(map(self.term_set.is_series_in_gradient, self.term_set.families))

    def within_truncation(self, term: Term) -> bool:
        """A truncation nI allows each order up to n individually, and nT a total order up to n."""
        if self.truncation is None:
            return True
        by_family = re.findall(_FAMILY_TRUNCATION, self.truncation)
        limit, letter = by_family[self.term_set.families.index(term.family)]
        order = max(term.orders) if letter == "I" else sum(term.orders)
        return order <= int(limit)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.method == "smooth":
            if self.uniform_gas == "both" or self.term_set.with_tau:
                raise ValueError('the smooth fit takes terms without tau, and uniform_gas "on" or "off"')
        elif not self.sizes and (self.method == "freezing" or not self.is_series_in_gradient):
            raise ValueError('freezing, and terms other than gga, need `sizes`, such as "5-7"')
        if self.update_guess and (self.method != "freezing" or self.uniform_gas != "on" or len(self.sizes) < 2):
            raise ValueError('update_guess needs method = "freezing", uniform_gas = "on" and two sizes or more')
        if contradictory := set(self.forced) & set(self.banned):
            raise ValueError(f"{min(contradictory)} is both forced and banned")
        return self


class CurveFilter(Section):
    """A table [[filters.curves]]: limits on the errors of equilibrium distances, in angstrom."""

    name: str | None = None
    datasets: list[str]
    exclude_curves: list[str] = []
    max_error: Positive | None = None
    rms_error: Positive | None = None
    mean_error: Positive | None = None
    shortlist: Count | None = None
    second_search_only: bool = False

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if not (self.max_error or self.rms_error or self.mean_error):
            raise ValueError("give max_error, rms_error or mean_error")
        return self


class BoundSettings(Section):
    """The table [constraints], whose bounds are imposed within each fit. [filters] has the same keys."""

    max_coefficient: Positive | None = None
    exchange_factor: Interval | None = None
    same_spin_factor: Interval | None = None
    opposite_spin_factor: Interval | None = None
    one_orbital_exchange: Interval | None = None
    relative_exchange: bool = False
    exact_exchange: Interval | None = None
    max_grid_difference: Positive | None = None  # kcal/mol

    @property
    def intervals(self) -> dict[str, list[float]]:
        """The keys that give an interval, with its ends."""
        return {key: ends for key in _INTERVAL_KEYS if (ends := getattr(self, key))}

    @property
    def is_set(self) -> bool:
        """Whether there is any bound."""
        return bool(self.intervals or self.max_coefficient or self.max_grid_difference)

    def implies(self, other: "BoundSettings", key: str) -> bool:
        """Whether a fit that meets this table's bound meets the other table's of the same key."""
        own = getattr(self, key)
        others = getattr(other, key)
        if own is None or (key in _EXCHANGE_KEYS and self.relative_exchange != other.relative_exchange):
            return False
        return bool(others[0] <= own[0] and own[1] <= others[1] if key in _INTERVAL_KEYS else own <= others)

    def check(self, table: str, exchange: Family, has_exact_exchange: bool) -> None:
        """Raise ValueError for a bound that has no meaning for this kind of functional."""
        on_exchange = {key: ends for key, ends in self.intervals.items() if key in _EXCHANGE_KEYS}
        if self.relative_exchange and not on_exchange:
            raise ValueError(f"{table}.relative_exchange needs exchange_factor or one_orbital_exchange")
        if self.relative_exchange and any(term.uniform_gas_value is None for term in exchange.terms):
            raise ValueError(f"{table}.relative_exchange: {exchange.title} has no one value in the uniform gas")
        if self.exact_exchange and not has_exact_exchange:
            raise ValueError(f"{table}.exact_exchange has no meaning with local exchange")
        for key, (low, high) in on_exchange.items():
            if exchange.scaling and not low <= 0 < high:
                raise ValueError(f"{table}.{key} must include zero, to which the scaling factor takes this exchange")


class FilterSettings(BoundSettings):
    """The table [filters]: what a fit must meet to be kept."""

    order: Annotated[Literal["filter-first", "cut-first"], AnyCase] = "filter-first"
    curves: list[CurveFilter] = []


class WeightSettings(Section):
    """The table [weights]."""

    standard_errors: bool = False
    relative_to_guess: bool = False


class SelectionSettings(Section):
    """The table [selection]: the rule for the number of parameters."""

    rule: Annotated[Literal["min-gain", "cross-validation"], AnyCase] = "min-gain"
    min_gain: float = Field(default=0.05, ge=0)  # in the unit of the weighted RMSDs, for each further parameter
    folds: int = Field(default=5, ge=2, le=1000)
    never_held_out: list[str] = []
    together: list[Annotated[list[str], Distinct]] = []

    @property
    def cross_validates(self) -> bool:
        """Whether that is the rule."""
        return self.rule == "cross-validation"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.cross_validates and (ignored := {"folds", "never_held_out", "together"} & self.model_fields_set):
            raise ValueError(f'{min(ignored)} has no meaning without rule = "cross-validation"')
        grouped = [name for group in self.together for name in group]
        if repeated := [name for name in grouped if grouped.count(name) > 1]:
            raise ValueError(f"together has {repeated[0]} in two groups")
        return self


class CycleSettings(Section):
    """The table [self_consistency]."""

    max_cycles: int = Field(default=0, ge=0, le=100)
    tolerance: Positive = 1e-3  # on the change of a coefficient
    final_grid: GridSetting | None = None


class Classes(Section):
    """The table [classes]. Every pairing is searched, with the other settings of the guess."""

    exchange: Annotated[list[Exchange], Distinct]
    dispersion: Annotated[list[Annotated[Literal["none", "d2", "vv10"], AnyCase]], Distinct]


class Scan(Section):
    """The table [scan]: values of the nonlinear parameters, and the fit that chooses among them."""

    omega: Annotated[list[Omega], Distinct] | None = None
    vv10_b: Annotated[list[Positive], Distinct] | None = None
    vv10_c: Annotated[list[Vv10C], Distinct] | None = None
    gamma_x: Annotated[list[Gamma], Distinct] | None = None
    gamma_ss: Annotated[list[Gamma], Distinct] | None = None
    gamma_os: Annotated[list[Gamma], Distinct] | None = None
    datasets: list[str] | None = None
    terms: Annotated[list[TermName], Distinct] | None = None

    def axes(self) -> dict[str, list[float]]:
        """The ascending values of each scanned key of the guess."""
        given = self.model_dump(exclude={"datasets", "terms"})
        return {key: sorted(values) for key, values in given.items() if values}


class CompareSettings(Section):
    """The table [compare]: forms to refit by label, and existing functionals."""

    forms: dict[str, Annotated[list[TermName], Distinct]] = {}
    functionals: list[str] = []


class ResamplingSettings(Section):
    """The table [resampling]."""

    resamples: int = Field(default=200, ge=0, le=100_000)
    seed: int = Field(default=0, ge=0)


class DesignStudy(Study):
    """A study that designs a functional."""

    name: str | None = None
    guess: Guess
    classes: Classes | None = None
    scan: Scan | None = None
    search: SearchSettings = SearchSettings()
    filters: FilterSettings = FilterSettings()
    constraints: BoundSettings = BoundSettings()
    weights: WeightSettings = WeightSettings()
    selection: SelectionSettings = SelectionSettings()
    self_consistency: CycleSettings = CycleSettings()
    resampling: ResamplingSettings = ResamplingSettings()
    compare: CompareSettings = CompareSettings()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.classes:
            if self.scan or self.compare.forms or self.search.method != "exhaustive":
                raise ValueError("[classes] needs the exhaustive search, and cannot go with [scan] or [compare.forms]")
            if self.guess.exact_exchange and "local" in self.classes.exchange:
                raise ValueError("[classes] with local exchange needs a guess with no exact exchange")
        if self.scan:
            if not self.scan.axes():
                raise ValueError("[scan] needs omega, vv10_b, vv10_c or a gamma")
            if ignored := self.guess.meaningless_keys() & self.scan.axes().keys():
                raise ValueError(f"scan.{min(ignored)} has no meaning with this guess")
        if isinstance(self.self_consistency.final_grid, str) and any(own.grid for own in self.level.elements.values()):
            raise ValueError(
                f"self_consistency.final_grid cannot be {self.self_consistency.final_grid} with grids by element"
            )
        for curves in self.filters.curves:
            if curves.shortlist and self.filters.order != "cut-first":
                raise ValueError('filters.curves.shortlist needs order = "cut-first"')
            if curves.second_search_only and not self.search.update_guess:
                raise ValueError("filters.curves.second_search_only needs search.update_guess")
        return self

    @model_validator(mode="after")
    def _name_is_its_own(self) -> Self:
        if self.name is None:
            return self
        if not self.name.strip() or not self.name.isprintable() or len(self.name) > _LONGEST_NAME:
            raise ValueError(f"name must be one line of 1 to {_LONGEST_NAME} characters")
        others = [*self.compare.functionals, *self.compare.forms]
        if self.guess.functional:
            others.append(self.guess.functional.name)
        if self.name.casefold() in map(str.casefold, others):
            raise ValueError(f"the name '{self.name}' is that of the guess, or of a functional in [compare]")
        return self

    @model_validator(mode="after")
    def _fit_is_consistent(self) -> Self:
        kinds_of_exchange = self.classes.exchange if self.classes else [self.guess.exchange]
        for table, bounds in (("filters", self.filters), ("constraints", self.constraints)):
            bounds.check(table, self.search.term_set.exchange, "local" not in kinds_of_exchange)
        is_smooth = self.search.method == "smooth"
        if is_smooth and (self.constraints.is_set or self.weights.standard_errors or self.selection.cross_validates):
            raise ValueError("the smooth fit cannot go with [constraints], standard errors or cross-validation")
        if self.weights.relative_to_guess and (is_smooth or not self.guess.functional):
            raise ValueError("weights.relative_to_guess needs guess.functional, and cannot go with the smooth fit")
        if self.selection.cross_validates and self.search.update_guess:
            raise ValueError("cross-validation cannot go with update_guess, whose frozen terms have seen all the data")
        return self

    @property
    def ranked_by(self) -> str:
        """The name of the RMSD that ranks fits. Under cross-validation, the test set has no say."""
        return "Train" if self.selection.cross_validates else "Total"

    @property
    def top(self) -> int:
        """How many fits of each size the search keeps."""
        is_bounded_walk = self.search.method == "heuristic" and self.constraints.is_set
        if is_bounded_walk and "top" not in self.search.model_fields_set:
            return _TOP_OF_BOUNDED_WALK
        return self.search.top

    @property
    def term_names(self) -> tuple[str, ...]:
        """Every term that a functional of this study can have. Its single points need these and no others."""
        semilocal = [term.name for family in self.search.term_set.families for term in family.terms]
        used = {*semilocal, *self.guess.exact_terms, *self.guess.dispersion_terms}
        return tuple(name for name in TERM_NAMES if name in used)

    def with_guess(self, **changes: Any) -> Self:
        """A copy in which these keys of [guess] are changed."""
        return self.model_copy(update={"guess": self.guess.model_copy(update=changes)})

    def by_class(self) -> list[Self]:
        """One study for each pairing under [classes]; without that table, just this one."""
        if not self.classes:
            return [self]
        return [
            self.with_guess(exchange=exchange, dispersion=dispersion)
            for exchange in self.classes.exchange
            for dispersion in self.classes.dispersion
        ]

    def first_functional(self) -> Functional:
        """The functional from which every fit is a change, written in this study's families."""
        return self.guess.start(
            self.search.term_set,
            exchange_limit=self.search.uniform_gas != "off",
            correlation_limit=self.search.uniform_gas_correlation,
        )
