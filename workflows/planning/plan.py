"""From a study to its data points and the single points that they need. All input is checked here, before any SCF."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Generic, TypeVar

from xcforge.datasets import Database, Dataset, InputError, Reaction, Species, load_database
from xcforge.datasets.analysis import bonds_broken, with_counterpoise
from xcforge.datasets.files import content_key
from xcforge.datasets.model import Role
from xcforge.datasets.sources import CUSTOM_BASIS
from xcforge.functional import Level, load_functional
from xcforge.functional.integrals import element_basis
from xcforge.functional.scf import check_corrections
from xcforge.functional.xc import AnyFunctional
from xcforge.workflows.config import Computation, DatasetSettings, Keys, Source
from xcforge.workflows.planning.data_selection import Selected, matches, select_data

AnyComputation = TypeVar("AnyComputation", bound=Computation)


@dataclass(frozen=True, eq=False)
class Job:
    """A species at a level. Equal ones are one object, whatever their names."""

    species: Species
    level: Level


@dataclass(frozen=True, eq=False)
class Point:
    """Its computed and reference values are both divided by `bonds`."""

    reaction: Reaction
    dataset: Dataset
    parts: tuple[tuple[float, Job], ...]
    bonds: int = 1

    @property
    def unit(self) -> str:
        return "angstrom" if self.reaction.is_bond_length else "kcal/mol"


@dataclass
class Plan(Generic[AnyComputation]):
    """`left_out` gives the reason for each reaction that the study selects but cannot use."""

    study: AnyComputation
    data: Selected
    points: list[Point] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def source(self) -> Source:
        return self.data.source

    def having(self, *roles: Role) -> list[Point]:
        """Those with these roles that have not been left out."""
        return [p for p in self.points if p.dataset.role in roles and p.reaction.name not in self.left_out]

    def check_corrections(self, functional: AnyFunctional, keys: Keys) -> None:
        for job in jobs_of(self.points):
            try:
                check_corrections(job.species, functional, job.level)
            except InputError as error:
                raise self.source.error(keys, f"{functional.name} for {job.species.name}: {error}") from None


def jobs_of(points: Iterable[Point]) -> list[Job]:
    return list(dict.fromkeys(job for point in points for _, job in point.parts))


def read_database(study: Computation, source: Source) -> Database:
    try:
        return load_database(study.data.database, study.data.unit, relative_to=source.path.parent)
    except InputError as error:
        raise source.error(["data", "database"], str(error)) from None


def read_functional(name: str, source: Source, keys: Keys) -> AnyFunctional:
    """A file is looked for beside the study."""
    beside = source.path.parent / name
    try:
        return load_functional(beside if len(name) < 255 and beside.is_file() else name)
    except InputError as error:
        raise source.error(keys, str(error)) from None


def make_plan(study: AnyComputation, source: Source, database: Database, **level: bool) -> Plan[AnyComputation]:
    """`level` has settings of Level that a study file cannot give."""
    data = select_data(study, source, database)
    plan = Plan(study, data, left_out=dict(data.left_out))
    jobs = _Jobs(plan, level)
    for reaction in data.reactions:
        if parts := jobs.for_reaction(reaction):
            plan.points.append(Point(reaction, data.datasets[reaction.dataset], parts, _bonds(plan, reaction)))
    if not plan.points:
        raise source.error(
            ["data"], "no reaction is left" + "".join(f"; {why}" for why in [*plan.left_out.values()][:1])
        )
    used = {name for point in plan.points for name in point.reaction.species}
    plan.warnings += [warning.message for warning in database.warnings if warning.species in used]
    return plan


def _bonds(plan: Plan[Any], reaction: Reaction) -> int:
    own = plan.study.datasets.get(reaction.dataset)
    if not own or not own.per_bond:
        return 1
    stated = next((count for pattern, count in own.bonds.items() if matches(reaction.name, [pattern])), None)
    return stated or bonds_broken([(n, plan.data.database.species[name]) for n, name in reaction.parts])


class _Jobs:
    """Gives each species its level: the dataset's setting, else the database's, else the study's."""

    def __init__(self, plan: Plan[Any], level: dict[str, bool]) -> None:
        self._plan, self._level = plan, level
        self._by_content: dict[str, Job] = {}
        self._job = cache(self._new_job)

    def for_reaction(self, reaction: Reaction) -> tuple[tuple[float, Job], ...]:
        study = self._plan.study
        own = study.datasets.get(reaction.dataset, DatasetSettings())
        parts = [(coefficient, self._plan.data.database.species[name]) for coefficient, name in reaction.parts]
        has_basis = own.basis and study.level.from_datasets
        if study.level.from_database and not has_basis and any(species.basis == CUSTOM_BASIS for _, species in parts):
            self._plan.left_out[reaction.name] = "the database prescribes a custom basis that it does not hold"
            return ()
        if own.counterpoise:
            try:
                parts = with_counterpoise(parts)
            except InputError as error:
                keys = ["datasets", reaction.dataset, "counterpoise"]
                raise self._plan.source.error(keys, f"{reaction.name}: {error}") from None
        dataset = reaction.dataset if reaction.dataset in study.datasets and study.level.from_datasets else None
        return tuple((coefficient, self._job(species, dataset)) for coefficient, species in parts)

    def _new_job(self, species: Species, dataset: str | None) -> Job:
        study, source = self._plan.study, self._plan.source
        common, own = study.level, study.datasets[dataset] if dataset else DatasetSettings()
        prescribed = species if common.from_database else replace(species, basis=None, grid=None)
        basis_keys = ["datasets", dataset or "", "basis"] if own.basis else ["level", "basis"]
        if not (basis := own.basis or prescribed.basis or common.basis):
            raise source.error(basis_keys, "this key is required")
        element_bases = {symbol: self._basis(entry.basis) for symbol, entry in common.elements.items() if entry.basis}
        basis = self._basis(basis)
        for symbol in dict.fromkeys(species.symbols):
            try:
                element_basis(element_bases.get(symbol, basis), symbol)
            except InputError as error:
                keys = ["level", "elements", symbol, "basis"] if symbol in element_bases else basis_keys
                raise source.error(keys, f"for {species.name}: {error}") from None
        try:
            level = Level(
                basis,
                own.grid or prescribed.grid or common.grid,
                own.nlc_grid or common.nlc_grid,
                tuple(common.extra_grids if own.extra_grids is None else own.extra_grids),
                element_bases,
                {symbol: entry.grid for symbol, entry in common.elements.items() if entry.grid},
                **common.model_dump(
                    include={"exact_integrals", "unrestricted", "stability", "gradient_tolerance", "max_cycles"}
                ),
                **self._level,
            )
            level.check_electrons(species)
        except InputError as error:
            raise source.error(["level"], f"{species.name}: {error}") from None
        return self._by_content.setdefault(
            content_key([species.fingerprint, level.definition(species)]), Job(species, level)
        )

    def _basis(self, name: str) -> str:
        """A basis file is looked for beside the study."""
        path = self._plan.source.path.parent / name
        return str(path.resolve()) if "." in name and len(name) < 255 and path.is_file() else name
