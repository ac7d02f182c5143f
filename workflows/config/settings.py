"""The parts that every kind of study file has: its data and its level of theory."""

from typing import Annotated, Literal, Self

from ase.data import atomic_numbers
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from xcforge.datasets.model import Kind, Role
from xcforge.functional.integrals import Grid, parse_grid


def _element(text: str) -> str:
    if not atomic_numbers.get(symbol := text.capitalize()):
        raise ValueError(f"'{text}' is not an element")
    return symbol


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


AnyCase, UpperCase, OnOrOff = BeforeValidator(_lower), BeforeValidator(_upper), BeforeValidator(_on_or_off)
Element = Annotated[str, AfterValidator(_element)]
GridSetting = Annotated[Grid, PlainValidator(parse_grid)]
Interval = Annotated[list[float], AfterValidator(_interval)]
Positive = Annotated[float, Field(gt=0, lt=1e30)]
Count = Annotated[int, Field(ge=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class Slice(Section):
    """Which reactions to keep. A condition on species must hold for all species of a reaction."""

    elements: list[Element] | None = None
    exclude_elements: list[Element] = []
    max_atoms: Count | None = None
    max_heavy_atoms: Annotated[int, Field(ge=0)] | None = None
    max_electrons: Count | None = None
    charges: list[int] | None = None
    reactions: list[str] | None = None
    exclude_reactions: list[str] = []
    curves: list[str] | None = None
    distances: Interval | None = None


class Data(Slice):
    database: str
    unit: str | None = None
    datasets: list[str] | None = None
    exclude_datasets: list[str] = []
    on_problem: Annotated[Literal["stop", "skip"], AnyCase] = "stop"


class BondLength(Section):
    """In angstrom."""

    length: float = Field(gt=0.4, lt=20)
    multiplicity: Count | None = None
    charge: int = 0


def _bond_length(value: object) -> object:
    return value if isinstance(value, dict) else {"length": value}


class DatasetSettings(Slice):
    """`taken_from` or `bond_lengths` makes a new dataset."""

    taken_from: list[str] = []
    bond_lengths: dict[str, Annotated[BondLength, BeforeValidator(_bond_length)]] = {}
    role: Annotated[Role, AnyCase] | None = None
    weight: Positive | None = None
    inverse_weight: Annotated[float, Field(gt=1e-15, lt=1e15)] | None = None
    per_bond: bool = False
    bonds: dict[str, Count] = {}
    kind: Annotated[Kind, UpperCase] | None = None
    basis: str | None = None
    grid: GridSetting | None = None
    nlc_grid: GridSetting | None = None
    extra_grids: list[GridSetting] | None = None
    counterpoise: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.weight and self.inverse_weight:
            raise ValueError("give weight or inverse_weight, not both")
        if self.bonds and not self.per_bond:
            raise ValueError("bonds has no meaning without per_bond = true")
        if self.bond_lengths and (self.taken_from or self.per_bond or self.counterpoise or self.kind):
            raise ValueError("bond_lengths cannot go with taken_from, per_bond, counterpoise or kind")
        return self


class ElementSettings(Section):
    basis: str | None = None
    grid: GridSetting | None = None


class LevelSettings(Section):
    basis: str | None = None
    grid: GridSetting = (99, 590)
    nlc_grid: GridSetting = "SG-1"
    extra_grids: list[GridSetting] = []
    elements: dict[Element, ElementSettings] = {}
    from_database: bool = True
    from_datasets: bool = True
    exact_integrals: bool = False
    unrestricted: bool = False
    stability: bool = False
    gradient_tolerance: float = Field(default=3e-5, ge=1e-9, le=1e-3)
    max_cycles: int = Field(default=60, ge=1, le=10_000)


class Computation(Section):
    format_version: Literal[1] = 1
    extends: str | None = None
    title: str = ""
    note: str = ""
    data: Data
    datasets: dict[str, DatasetSettings] = {}
    level: LevelSettings = LevelSettings()
