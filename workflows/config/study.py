"""The study file: what to compute and how to choose. Where it runs is the cluster file's business."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from xcforge.datasets.errors import InputError, suggestion
from xcforge.functional import TERM_NAMES, Functional
from xcforge.functional.terms import Pw92Variant
from xcforge.search import MAX_TOP
from xcforge.workflows.config.settings import (
    AnyCase,
    Computation,
    Count,
    Interval,
    OnOrOff,
    Positive,
    Section,
    UpperCase,
)
from xcforge.workflows.config.sizes import parse_sizes
from xcforge.workflows.config.toml_files import SHIPPED, Source, checked, read_toml

_MAX_EXTENSIONS = 10


def _term(text: str) -> str:
    if text.lower() not in TERM_NAMES:
        raise ValueError(f"'{text}' is not a term.{suggestion(text, TERM_NAMES)}")
    return text.lower()


def _truncation(text: str) -> str:
    if not re.fullmatch(r"([0-9]{1,2}[IT]){3}", text.upper()):
        raise ValueError(f"'{text}' is not a truncation like '2I6I6I' or '6T6T6T'")
    return text.upper()


def _distinct(values: list[Any]) -> list[Any]:
    if not 0 < len(set(values)) == len(values) <= 1000:
        raise ValueError("give from 1 to 1,000 values, none of them twice")
    return values


Term = Annotated[str, AfterValidator(_term)]
Distinct = AfterValidator(_distinct)
Exchange = Annotated[Literal["local", "global", "range-separated"], AnyCase]
Correction = Annotated[Literal["none", "d2", "vv10", "mbd"], AnyCase]
Omega = Annotated[float, Field(gt=0, le=100)]
Vv10C = Annotated[float, Field(ge=0, le=100)]
Beta = Annotated[float, Field(ge=0.01, le=100)]


class Guess(Section):
    exchange: Exchange
    exact_exchange: float = Field(default=0.0, ge=0, le=1)
    omega: Omega = 0.3
    dispersion: Correction = "none"
    vv10_b: Positive = 6.0
    vv10_c: Vv10C = 0.01
    mbd_beta: Beta | None = None
    pw92: Annotated[Pw92Variant, UpperCase] = "PW"

    def unused(self) -> set[str]:
        keys = {"omega"} if self.exchange != "range-separated" else set()
        keys |= {"vv10_b", "vv10_c"} if self.dispersion != "vv10" else set()
        keys |= {"mbd_beta"} if self.dispersion != "mbd" else set()
        return keys | ({"exact_exchange"} if self.exchange == "local" and self.exact_exchange else set())

    @model_validator(mode="after")
    def _nothing_ignored(self) -> Self:
        for key in sorted(self.unused() & self.model_fields_set):
            raise ValueError(f"{key} has no meaning with {self.exchange} exchange and dispersion '{self.dispersion}'")
        if self.dispersion == "mbd" and not self.mbd_beta:
            raise ValueError("dispersion 'mbd' needs mbd_beta")
        return self


class SearchSettings(Section):
    terms: Annotated[Literal["gga", "meta-gga", "nonseparable"], AnyCase] = "gga"
    truncation: Annotated[str, AfterValidator(_truncation)] = "8I8I8I"
    uniform_gas: Annotated[Literal["on", "off", "both"], OnOrOff] = "on"
    uniform_gas_correlation: bool = False
    skip_powers: bool = True
    forced: list[Term] = []
    banned: list[Term] = []
    sizes: Annotated[Any, PlainValidator(parse_sizes)] = None
    top: int = Field(default=1000, ge=1, le=MAX_TOP)
    method: Annotated[Literal["exhaustive", "freezing", "heuristic", "smooth"], AnyCase] = "exhaustive"
    update_guess: bool = False
    seconds: Positive = 60
    seed: int = Field(default=0, ge=0)
    rounds: Count | None = None
    smoothness: float = Field(default=0.001, ge=0, lt=1e30)
    smoothness_scan: Annotated[list[Positive], Distinct] = [1e-4, 3e-4, 0.001, 0.003, 0.01, 0.03, 0.1]

    @property
    def constant_term(self) -> str:
        """That of LSDA exchange."""
        return "nx_00" if self.terms == "nonseparable" else "x_00"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.method == "smooth":
            if self.uniform_gas == "both" or self.terms == "meta-gga":
                raise ValueError('the smooth fit takes gga or nonseparable terms, and uniform_gas "on" or "off"')
        elif self.sizes is None and (self.terms != "gga" or self.method == "freezing"):
            raise ValueError('freezing, and terms other than gga, need `sizes`, such as "5-7"')
        if self.update_guess and (self.method != "freezing" or self.uniform_gas != "on" or len(self.sizes) < 2):
            raise ValueError('update_guess needs method = "freezing", uniform_gas = "on" and two sizes or more')
        for term in sorted(set(self.forced) & set(self.banned)):
            raise ValueError(f"{term} is both forced and banned")
        return self


class CurveFilter(Section):
    """Errors of equilibrium distances, in angstrom."""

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


class Filters(Section):
    order: Annotated[Literal["filter-first", "cut-first"], AnyCase] = "filter-first"
    max_coefficient: Positive | None = None
    exchange_factor: Interval | None = None
    same_spin_factor: Interval | None = None
    opposite_spin_factor: Interval | None = None
    max_grid_difference: Positive | None = None
    curves: list[CurveFilter] = []


class Selection(Section):
    min_gain: float = Field(default=0.05, ge=0)


class Cycles(Section):
    max_cycles: int = Field(default=0, ge=0, le=100)
    tolerance: Positive = 1e-3


class Classes(Section):
    """Every pairing is searched, with the other settings of the guess."""

    exchange: Annotated[list[Exchange], Distinct]
    dispersion: Annotated[list[Annotated[Literal["none", "d2", "vv10"], AnyCase]], Distinct]


class Scan(Section):
    omega: Annotated[list[Omega], Distinct] | None = None
    vv10_b: Annotated[list[Positive], Distinct] | None = None
    vv10_c: Annotated[list[Vv10C], Distinct] | None = None
    datasets: list[str] | None = None
    terms: Annotated[list[Term], Distinct] | None = None

    def axes(self) -> dict[str, list[float]]:
        return {key: sorted(values) for key in ("omega", "vv10_b", "vv10_c") if (values := getattr(self, key))}


class Compare(Section):
    forms: dict[str, Annotated[list[Term], Distinct]] = {}
    functionals: list[str] = []


class Resampling(Section):
    resamples: int = Field(default=200, ge=0, le=100_000)
    seed: int = Field(default=0, ge=0)


class Study(Computation):
    """A study that designs a functional."""

    guess: Guess
    classes: Classes | None = None
    scan: Scan | None = None
    search: SearchSettings = SearchSettings()
    filters: Filters = Filters()
    selection: Selection = Selection()
    self_consistency: Cycles = Cycles()
    resampling: Resampling = Resampling()
    compare: Compare = Compare()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.classes and (self.scan or self.compare.forms or self.search.method != "exhaustive"):
            raise ValueError("[classes] needs the exhaustive search, and cannot go with [scan] or [compare.forms]")
        if self.classes and self.guess.exact_exchange and "local" in self.classes.exchange:
            raise ValueError("[classes] with local exchange needs a guess with no exact exchange")
        if self.scan and not (axes := self.scan.axes()):
            raise ValueError("[scan] needs omega, vv10_b or vv10_c")
        for key in self.guess.unused() & set(axes) if self.scan else ():
            raise ValueError(f"scan.{key} has no meaning with this guess")
        for curves in self.filters.curves:
            if curves.shortlist and self.filters.order != "cut-first":
                raise ValueError('filters.curves.shortlist needs order = "cut-first"')
            if curves.second_search_only and not self.search.update_guess:
                raise ValueError("filters.curves.second_search_only needs search.update_guess")
        return self

    def with_guess(self, **changes: Any) -> "Study":
        return self.model_copy(update={"guess": self.guess.model_copy(update=changes)})

    def first_functional(self) -> Functional:
        """LSDA or SR-LSDA, written in this study's terms."""
        guess = self.guess
        omega = guess.omega if guess.exchange == "range-separated" else 0.0
        vv10 = (guess.vv10_b, guess.vv10_c) if guess.dispersion == "vv10" else None
        lsda = Functional.lsda(guess.exact_exchange, omega, vv10, guess.pw92)
        renamed = {"x_00": self.search.constant_term}
        coefficients = {renamed.get(term, term): value for term, value in lsda.coefficients.items()}
        return replace(lsda, coefficients=coefficients, mbd=guess.mbd_beta if guess.dispersion == "mbd" else None)


class AssessSettings(Section):
    """The first basis and the first grid are those that the others are compared with."""

    functionals: Annotated[list[str], Distinct]
    bases: Annotated[list[str], Distinct] | None = None
    grids: Annotated[list[str], Distinct] | None = None
    counterpoise: Annotated[Literal["on", "off", "both"], OnOrOff] = "off"
    optimise: bool = False


class Assessment(Computation):
    assess: AssessSettings


def _labelled(value: object) -> object:
    return (
        {name: name for name in value} if isinstance(value, list) and all(isinstance(n, str) for n in value) else value
    )


class MbdSettings(Section):
    """`functionals` are names or files, as a list or by label. `betas` are the first, the last and the step."""

    functionals: Annotated[dict[str, str], Field(min_length=1), BeforeValidator(_labelled)]
    counterpoise: bool = True
    betas: Annotated[list[Beta], Field(min_length=3, max_length=3)] = [0.35, 1.19, 0.01]

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if self.betas[0] + 2 * self.betas[2] > self.betas[1] + 1e-9:
            raise ValueError("betas are the first, the last and the step, and must make three values or more")
        return self


class Calibration(Computation):
    mbd: MbdSettings


AnyStudy = Study | Assessment | Calibration


def shipped_studies() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml") if path.stem != "cluster")


def load_study(study: str | Path) -> tuple[AnyStudy, Source]:
    """From a file, or by the name of a shipped study."""
    path = Path(study)
    if not path.is_file():
        if str(study) not in shipped_studies():
            raise InputError(
                f"{study}: no such study file or shipped study.{suggestion(str(study), shipped_studies())}"
            )
        path = SHIPPED / f"{study}.toml"
    content, source = _extended(path, _MAX_EXTENSIONS)
    if "assess" in content:
        return checked(content, source, Assessment), source
    return checked(content, source, Calibration) if "mbd" in content else checked(content, source, Study), source


def _extended(path: Path, depth_left: int) -> tuple[dict[str, Any], Source]:
    """A file's content over that of the study that it extends."""
    content, source = read_toml(path)
    if (name := content.get("extends")) is None:
        return content, source
    # Paths in a study are relative to its folder, so a parent file must share it.
    beside = {file.name: file for file in path.parent.glob("*.toml") if file != path}
    known = {shipped: SHIPPED / f"{shipped}.toml" for shipped in shipped_studies()} | beside
    if not isinstance(name, str) or name not in known:
        cause = f"{name!r} is neither a shipped study nor a file beside this one.{suggestion(str(name), known)}"
        raise source.error(["extends"], cause)
    if not depth_left:
        raise source.error(["extends"], f"studies extend each other in a circle, or more than {_MAX_EXTENSIONS} deep")
    inherited, parent = _extended(known[name], depth_left - 1)
    return _merged(inherited, content), replace(source, parent=parent)


def _merged(inherited: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Tables are merged key by key, except those whose keys are labels: they are replaced, as lists are."""
    tables = [key for key in own if isinstance(own[key], dict) and isinstance(inherited.get(key), dict)]
    tables = [key for key in tables if key not in ("forms", "functionals", "bond_lengths")]
    return inherited | own | {key: _merged(inherited[key], own[key]) for key in tables}
