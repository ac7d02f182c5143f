"""The study file: what to compute and how to choose. Where it runs is the cluster file's business."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from ase.data import atomic_numbers
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from xcforge.datasets.database import Kind, Role
from xcforge.datasets.errors import InputError, suggestion
from xcforge.functional import TERM_NAMES, Functional
from xcforge.functional.grids import Grid, parse_grid
from xcforge.functional.uniform_gas import Pw92Variant
from xcforge.search.exhaustive import MAX_TOP
from xcforge.workflows.matrix_search import parse_sizes
from xcforge.workflows.toml_files import SHIPPED, Source, load_toml


def _element(text: str) -> str:
    if not atomic_numbers.get(symbol := text.capitalize()):
        raise ValueError(f"'{text}' is not an element")
    return symbol


def _term(text: str) -> str:
    if text.lower() not in TERM_NAMES:
        raise ValueError(f"'{text}' is not a term.{suggestion(text, TERM_NAMES)}")
    return text.lower()


def _truncation(text: str) -> str:
    if not re.fullmatch(r"([0-9]{1,2}[IT]){3}", text.upper()):
        raise ValueError(f"'{text}' is not a truncation like '2I6I6I' or '6T6T6T'")
    return text.upper()


def _interval(bounds: list[float]) -> list[float]:
    if len(bounds) != 2 or bounds[0] >= bounds[1]:
        raise ValueError("give the lower bound and then the upper one")
    return bounds


def _lower(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


def _upper(value: object) -> object:
    return value.upper() if isinstance(value, str) else value


def _on_or_off(value: object) -> object:
    return {True: "on", False: "off"}[value] if isinstance(value, bool) else _lower(value)


AnyCase = BeforeValidator(_lower)
Element = Annotated[str, AfterValidator(_element)]
Term = Annotated[str, AfterValidator(_term)]
GridSetting = Annotated[Grid, PlainValidator(parse_grid)]
Interval = Annotated[list[float], AfterValidator(_interval)]
Positive = Annotated[float, Field(gt=0, lt=1e30)]
Count = Annotated[int, Field(ge=1)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Slice(_Section):
    """Which reactions to keep. A condition on species must hold for all species of a reaction."""

    elements: list[Element] | None = None
    exclude_elements: list[Element] = []
    max_atoms: Count | None = None
    max_heavy_atoms: Annotated[int, Field(ge=0)] | None = None
    max_electrons: Count | None = None
    charges: list[int] | None = None
    reactions: list[str] | None = None
    exclude_reactions: list[str] = []


class Data(Slice):
    database: str
    unit: str | None = None
    datasets: list[str] | None = None
    exclude_datasets: list[str] = []
    on_problem: Annotated[Literal["stop", "skip"], AnyCase] = "stop"


class DatasetSettings(Slice):
    role: Annotated[Role, AnyCase] | None = None
    weight: Positive | None = None
    kind: Annotated[Kind, BeforeValidator(_upper)] | None = None
    basis: str | None = None
    grid: GridSetting | None = None
    nlc_grid: GridSetting | None = None
    extra_grids: list[GridSetting] | None = None
    counterpoise: bool = False


class ElementSettings(_Section):
    basis: str | None = None
    grid: GridSetting | None = None


class LevelSettings(_Section):
    basis: str | None = None
    grid: GridSetting = (99, 590)
    nlc_grid: GridSetting = "SG-1"
    extra_grids: list[GridSetting] = []
    elements: dict[Element, ElementSettings] = {}
    from_database: bool = True
    exact_integrals: bool = False
    unrestricted: bool = False
    stability: bool = False
    gradient_tolerance: float = Field(default=3e-5, ge=1e-9, le=1e-3)
    max_cycles: int = Field(default=60, ge=1, le=10_000)


class Guess(_Section):
    exchange: Annotated[Literal["local", "global", "range-separated"], AnyCase]
    exact_exchange: float = Field(default=0.0, ge=0, le=1)
    omega: float = Field(default=0.3, gt=0, le=100)
    dispersion: Annotated[Literal["none", "d2", "vv10"], AnyCase] = "none"
    vv10_b: Positive = 6.0
    vv10_c: float = Field(default=0.01, ge=0, le=100)
    pw92: Annotated[Pw92Variant, BeforeValidator(_upper)] = "PW"

    @model_validator(mode="after")
    def _nothing_ignored(self) -> Self:
        unused = {"omega"} if self.exchange != "range-separated" else set()
        unused |= {"vv10_b", "vv10_c"} if self.dispersion != "vv10" else set()
        unused |= {"exact_exchange"} if self.exchange == "local" and self.exact_exchange else set()
        for key in sorted(unused & self.model_fields_set):
            raise ValueError(f"{key} has no meaning with {self.exchange} exchange and dispersion '{self.dispersion}'")
        return self

    def functional(self) -> Functional:
        omega = self.omega if self.exchange == "range-separated" else 0.0
        vv10 = (self.vv10_b, self.vv10_c) if self.dispersion == "vv10" else None
        return Functional.lsda(self.exact_exchange, omega, vv10, self.pw92)


class SearchSettings(_Section):
    terms: Annotated[Literal["gga", "meta-gga"], AnyCase] = "gga"
    truncation: Annotated[str, AfterValidator(_truncation)] = "8I8I8I"
    uniform_gas: Annotated[Literal["on", "off", "both"], BeforeValidator(_on_or_off)] = "on"
    uniform_gas_correlation: bool = False
    skip_powers: bool = True
    forced: list[Term] = []
    banned: list[Term] = []
    sizes: Annotated[Any, PlainValidator(parse_sizes)] = None
    top: int = Field(default=1000, ge=1, le=MAX_TOP)
    method: Annotated[Literal["exhaustive", "freezing", "heuristic"], AnyCase] = "exhaustive"
    seconds: Positive = 60
    seed: int = Field(default=0, ge=0)
    rounds: Count | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.sizes is None and (self.terms != "gga" or self.method == "freezing"):
            raise ValueError('meta-GGA terms and freezing need `sizes`, such as "5-7"')
        for term in sorted(set(self.forced) & set(self.banned)):
            raise ValueError(f"{term} is both forced and banned")
        return self


class CurveFilter(_Section):
    """Errors of equilibrium distances, in angstrom."""

    name: str | None = None
    datasets: list[str]
    exclude_curves: list[str] = []
    max_error: Positive | None = None
    rms_error: Positive | None = None
    mean_error: Positive | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if not (self.max_error or self.rms_error or self.mean_error):
            raise ValueError("give max_error, rms_error or mean_error")
        return self


class Filters(_Section):
    order: Annotated[Literal["filter-first", "cut-first"], AnyCase] = "filter-first"
    max_coefficient: Positive | None = None
    exchange_factor: Interval | None = None
    same_spin_factor: Interval | None = None
    opposite_spin_factor: Interval | None = None
    max_grid_difference: Positive | None = None
    curves: list[CurveFilter] = []


class Selection(_Section):
    min_gain: float = Field(default=0.05, ge=0)


class Cycles(_Section):
    max_cycles: int = Field(default=0, ge=0, le=100)
    tolerance: Positive = 1e-3


class Study(_Section):
    format_version: Literal[1] = 1
    title: str = ""
    note: str = ""
    data: Data
    datasets: dict[str, DatasetSettings] = {}
    level: LevelSettings = LevelSettings()
    guess: Guess
    search: SearchSettings = SearchSettings()
    filters: Filters = Filters()
    selection: Selection = Selection()
    self_consistency: Cycles = Cycles()


def shipped_studies() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml") if path.stem != "cluster")


def load_study(study: str | Path) -> tuple[Study, Source]:
    """From a file, or by the name of a shipped study."""
    path = Path(study)
    if not path.is_file():
        if str(study) not in shipped_studies():
            raise InputError(
                f"{study}: no such study file or shipped study.{suggestion(str(study), shipped_studies())}"
            )
        path = SHIPPED / f"{study}.toml"
    return load_toml(path, Study)
