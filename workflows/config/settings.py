"""The parts that every kind of study file has: its data and its level of theory. docs/study.md explains each key."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from xcforge.datasets.model import Kind, Role
from xcforge.functional.crystal import DEFAULT_K_DENSITY, DEFAULT_SMEARING, KMesh, checked_sampling, parse_k_mesh
from xcforge.functional.integrals import parse_grid
from xcforge.workflows.config.toml_files import Origin
from xcforge.workflows.config.values import AnyCase, Count, Element, GridSetting, Interval, Positive, Section, UpperCase


class Slice(Section):
    """Which reactions to keep. A condition on species must hold for all species of a reaction."""

    elements: list[Element] | None = None
    exclude_elements: list[Element] = []
    max_atoms: Count | None = None
    max_heavy_atoms: Annotated[int, Field(ge=0)] | None = None
    max_electrons: Count | None = None
    max_basis_functions: Count | None = None
    charges: list[int] | None = None
    reactions: list[str] | None = None
    exclude_reactions: list[str] = []
    curves: list[str] | None = None
    distances: Interval | None = None  # angstrom


class DataSettings(Slice):
    """The table [data]: the database, and the conditions on all of it."""

    database: str
    unit: str | None = None
    spin_orbit: bool = False
    datasets: list[str] | None = None
    exclude_datasets: list[str] = []
    role: Annotated[Role, AnyCase] | None = None  # of the datasets that have none
    on_problem: Annotated[Literal["stop", "skip"], AnyCase] = "stop"


class Diatomic(Section):
    """An entry of `bond_lengths`."""

    length: float = Field(gt=0.4, lt=20)  # angstrom
    multiplicity: Count | None = None
    charge: int = 0


def _as_diatomic(value: object) -> object:
    return value if isinstance(value, dict) else {"length": value}


class BasisChoice(Section):
    """The basis and the Hamiltonian of some reactions. `element_bases` are exceptions to `basis`."""

    basis: str | None = None
    element_bases: dict[Element, str] = {}
    x2c: bool | None = None


class BasisException(BasisChoice):
    """A table [[datasets.NAME.exceptions]]. For its `reactions`, each key that it gives replaces the dataset's."""

    reactions: Annotated[list[str], Field(min_length=1)]


class DatasetSettings(Slice, BasisChoice):
    """A table [datasets.NAME]. `taken_from` or `bond_lengths` makes a new dataset, and `database` brings one."""

    database: str | None = None
    unit: str | None = None
    taken_from: list[str] = []
    every: Count = 1
    bond_lengths: dict[str, Annotated[Diatomic, BeforeValidator(_as_diatomic)]] = {}
    role: Annotated[Role, AnyCase] | None = None
    weight: Positive | None = None
    inverse_weight: Annotated[float, Field(gt=1e-15, lt=1e15)] | None = None
    per_bond: bool = False
    bonds: dict[str, Count] = {}
    kind: Annotated[Kind, UpperCase] | None = None
    exceptions: list[BasisException] = []
    grid: GridSetting | None = None
    nlc_grid: GridSetting | None = None
    extra_grids: list[GridSetting] | None = None
    counterpoise: bool = False

    @property
    def given_weight(self) -> float | None:
        """From `weight` or `inverse_weight`; None if the table has neither."""
        return self.inverse_weight**-2 if self.inverse_weight else self.weight

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.weight and self.inverse_weight:
            raise ValueError("give weight or inverse_weight, not both")
        if self.bonds and not self.per_bond:
            raise ValueError("bonds has no meaning without per_bond = true")
        if self.database is not None and (self.taken_from or self.bond_lengths):
            raise ValueError(
                "database cannot go with taken_from or bond_lengths; a second table can take from this one"
            )
        if self.unit and self.database is None:
            raise ValueError("unit has no meaning without database")
        if self.every > 1 and not self.taken_from:
            raise ValueError("every has no meaning without taken_from")
        if self.bond_lengths and (self.taken_from or self.per_bond or self.counterpoise or self.kind):
            raise ValueError("bond_lengths cannot go with taken_from, per_bond, counterpoise or kind")
        return self


def _atomic_grid(value: Any) -> tuple[int, int]:
    grid = parse_grid(value)
    if isinstance(grid, str):
        raise ValueError(f"an element's grid is its radial and angular points, and cannot be {grid}")
    return grid


class ElementSettings(Section):
    """A table [level.elements.SYMBOL]."""

    basis: str | None = None
    grid: Annotated[tuple[int, int], PlainValidator(_atomic_grid)] | None = None


class CrystalSettings(Section):
    """The table [level.crystals]. Its basis and grid replace those of [level] for data points with a crystal."""

    basis: str | None = None
    grid: GridSetting | None = None
    k_mesh: Annotated[KMesh, BeforeValidator(parse_k_mesh)] | None = None
    k_density: int = DEFAULT_K_DENSITY
    smearing: float = DEFAULT_SMEARING  # hartree

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        checked_sampling(self.k_mesh, self.k_density, self.smearing)
        if self.k_mesh and "k_density" in self.model_fields_set:
            raise ValueError("give k_mesh or k_density, not both")
        return self


class ScfSettings(Section):
    """The keys of [level] that hold for every species. Each is the field of `Level` with the same name."""

    cartesian: bool = False
    x2c: bool = False
    exact_integrals: bool = False
    unrestricted: bool = False
    stability: bool = False
    gradient_tolerance: float = Field(default=3e-5, ge=1e-9, le=1e-3)  # hartree
    max_cycles: int = Field(default=60, ge=1, le=10_000)


class LevelSettings(ScfSettings):
    """The table [level]. An element, a dataset or the database can overrule its basis and grids."""

    basis: str | None = None
    grid: GridSetting = (99, 590)
    nlc_grid: GridSetting = "SG-1"
    extra_grids: list[GridSetting] = []
    elements: dict[Element, ElementSettings] = {}
    crystals: CrystalSettings = CrystalSettings()
    from_database: bool = True
    from_datasets: bool = True


class Study(Section):
    """What a design, an assessment and a calibration have in common."""

    format_version: Literal[1] = 1
    extends: str | None = None
    title: str = ""
    note: str = ""
    reuse: list[str] = []
    data: DataSettings
    datasets: dict[str, DatasetSettings] = {}
    level: LevelSettings = LevelSettings()

    def stores_to_reuse(self, origin: Origin) -> list[Path]:
        """The other runs that single points are taken from."""
        return [origin.path.parent / Path(name).expanduser() for name in self.reuse]

    def settings_of(self, dataset: str) -> DatasetSettings:
        """The dataset's own table, or the defaults if it has none."""
        return self.datasets.get(dataset, _DEFAULTS)

    def with_dataset(self, dataset: str, **changes: object) -> Self:
        """A copy in which these keys of [datasets.NAME] are changed. A new basis ends the exceptions to the old one."""
        if "basis" in changes:
            changes = {"element_bases": {}, "exceptions": [], **changes}
        changed = self.settings_of(dataset).model_copy(update=changes)
        return self.model_copy(update={"datasets": self.datasets | {dataset: changed}})


_DEFAULTS = DatasetSettings()
