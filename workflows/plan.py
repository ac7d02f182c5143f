"""From a study to its data points and the single points that they need. All input is checked here, before any SCF."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cache

from xcforge.datasets import Database, Dataset, InputError, Reaction, Species, load_database
from xcforge.datasets.checks import twins
from xcforge.datasets.counterpoise import with_counterpoise
from xcforge.datasets.database import Role
from xcforge.datasets.errors import suggestion
from xcforge.datasets.files import content_key
from xcforge.datasets.gscdb import CUSTOM_BASIS
from xcforge.functional import Level
from xcforge.functional.basis import element_basis
from xcforge.functional.dispersion import check_d2_elements
from xcforge.workflows.study import DatasetSettings, Slice, Study
from xcforge.workflows.toml_files import Keys, Source

_PROBLEMS_SHOWN = 20


@dataclass(frozen=True, eq=False)
class Job:
    """A species at a level. Equal ones are one object, whatever their names."""

    species: Species
    level: Level


@dataclass(frozen=True)
class Point:
    reaction: Reaction
    dataset: Dataset
    parts: tuple[tuple[float, Job], ...]


@dataclass
class Plan:
    """`left_out` gives the reason for each reaction that the study selects but cannot use."""

    study: Study
    source: Source
    database: Database
    points: list[Point] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def having(self, *roles: Role) -> list[Point]:
        return [point for point in self.points if point.dataset.role in roles]


def jobs_of(points: Iterable[Point]) -> list[Job]:
    return list(dict.fromkeys(job for point in points for _, job in point.parts))


def make_plan(study: Study, source: Source) -> Plan:
    try:
        database = load_database(study.data.database, study.data.unit, relative_to=source.path.parent)
    except InputError as error:
        raise source.error(["data", "database"], str(error)) from None
    plan = Plan(study, source, database)
    datasets = _datasets(plan)
    reactions = _sound(plan, _selected(plan, datasets))
    jobs = _Jobs(plan)
    for reaction in reactions:
        if parts := jobs.for_reaction(reaction):
            plan.points.append(Point(reaction, datasets[reaction.dataset], parts))
    for name in dict.fromkeys(point.reaction.dataset for point in plan.points if point.dataset.role is None):
        raise source.error(["datasets", name, "role"], 'the database gives none: set "train", "test" or "holdout"')
    if not plan.having("train"):
        raise source.error(["data"], "no reaction with the role 'train' is left")
    _add_warnings(plan)
    return plan


def check_datasets(plan: Plan, names: Iterable[str], keys: Keys, *, are_keys: bool = False) -> None:
    for name in names:
        if name not in plan.database.datasets:
            cause = f"the database has no dataset '{name}'.{suggestion(name, plan.database.datasets)}"
            raise plan.source.error([*keys, name] if are_keys else keys, cause)


def matches(name: str, patterns: Iterable[str]) -> bool:
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)


def check_patterns(plan: Plan, patterns: Iterable[str], names: list[str], keys: Keys) -> None:
    known = set(names)
    for pattern in patterns:
        if pattern not in known and not any(fnmatchcase(name, pattern) for name in names):
            raise plan.source.error(keys, f"nothing matches '{pattern}'.{suggestion(pattern, names[:20_000])}")


def _datasets(plan: Plan) -> dict[str, Dataset]:
    data, known = plan.study.data, plan.database.datasets
    check_datasets(plan, data.datasets or (), ["data", "datasets"])
    check_datasets(plan, data.exclude_datasets, ["data", "exclude_datasets"])
    check_datasets(plan, plan.study.datasets, ["datasets"], are_keys=True)
    chosen = {}
    for name in known if data.datasets is None else data.datasets:
        if name not in data.exclude_datasets:
            own = plan.study.datasets.get(name, DatasetSettings())
            chosen[name] = replace(known[name], **own.model_dump(include={"role", "weight", "kind"}, exclude_none=True))
    return chosen


def _selected(plan: Plan, datasets: dict[str, Dataset]) -> list[Reaction]:
    study, database = plan.study, plan.database
    slices: dict[tuple[str, ...], Slice] = {("data",): study.data} | {
        ("datasets", n): s for n, s in study.datasets.items()
    }
    for keys, part in slices.items():
        names = [reaction.name for reaction in database.reactions if keys[1:] in ((), (reaction.dataset,))]
        check_patterns(plan, part.reactions or (), names, [*keys, "reactions"])
        check_patterns(plan, part.exclude_reactions, names, [*keys, "exclude_reactions"])
    return [
        reaction
        for reaction in database.reactions
        if reaction.dataset in datasets
        and _within(study.data, reaction, database)
        and _within(study.datasets.get(reaction.dataset, study.data), reaction, database)
    ]


def _within(part: Slice, reaction: Reaction, database: Database) -> bool:
    if matches(reaction.name, part.exclude_reactions) or not (
        part.reactions is None or matches(reaction.name, part.reactions)
    ):
        return False
    for species in (database.species[name] for name in reaction.species if name in database.species):
        atoms = species.composition
        sizes = (
            (atoms.total(), part.max_atoms),
            (atoms.total() - atoms["H"], part.max_heavy_atoms),
            (species.electrons, part.max_electrons),
        )
        if (
            any(limit is not None and size > limit for size, limit in sizes)
            or not (part.elements is None or atoms.keys() <= set(part.elements))
            or not atoms.keys().isdisjoint(part.exclude_elements)
            or not (part.charges is None or species.charge in part.charges)
        ):
            return False
    return True


def _sound(plan: Plan, reactions: list[Reaction]) -> list[Reaction]:
    """Those that no problem of the database touches. A row that could not be read may belong to any dataset."""
    problems = plan.database.problems
    by_species = {problem.species: problem.message for problem in problems if problem.species}
    by_reaction = {problem.reaction: problem.message for problem in problems if problem.reaction}
    unread = (problem.message for problem in problems if not problem.species and not problem.reaction)
    spoilt = {f"unreadable row {number}": [message] for number, message in enumerate(unread, 1)}
    for reaction in reactions:
        if reason := plan.database.unsupported.get(reaction.name):
            plan.left_out[reaction.name] = reason
        elif found := [*filter(None, [by_reaction.get(reaction.name), *map(by_species.get, reaction.species)])]:
            spoilt[reaction.name] = found
    if spoilt and plan.study.data.on_problem == "stop":
        messages = list(dict.fromkeys(message for found in spoilt.values() for message in found))
        more = [f"... and {len(messages) - _PROBLEMS_SHOWN} more: see xcforge data check"] * (
            len(messages) > _PROBLEMS_SHOWN
        )
        advice = 'the data have problems. Mend them, or set on_problem = "skip" to leave those reactions out:'
        raise plan.source.error(["data"], "\n  ".join([advice, *messages[:_PROBLEMS_SHOWN], *more]))
    plan.left_out |= {name: "; ".join(dict.fromkeys(found)) for name, found in spoilt.items()}
    return [reaction for reaction in reactions if reaction.name not in plan.left_out]


class _Jobs:
    """Gives each species its level: the dataset's setting, else the database's, else the study's."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._by_content: dict[str, Job] = {}
        self._job = cache(self._new_job)

    def for_reaction(self, reaction: Reaction) -> tuple[tuple[float, Job], ...]:
        study = self._plan.study
        own = study.datasets.get(reaction.dataset, DatasetSettings())
        parts = [(coefficient, self._plan.database.species[name]) for coefficient, name in reaction.parts]
        if study.level.from_database and not own.basis and any(species.basis == CUSTOM_BASIS for _, species in parts):
            self._plan.left_out[reaction.name] = "the database prescribes a custom basis that it does not hold"
            return ()
        if own.counterpoise:
            try:
                parts = with_counterpoise(parts)
            except InputError as error:
                raise self._plan.source.error(["datasets", reaction.dataset], f"{reaction.name}: {error}") from None
        dataset = reaction.dataset if reaction.dataset in study.datasets else None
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
                {symbol: entry.grid for symbol, entry in common.elements.items() if entry.grid},  # type: ignore[misc]
                **common.model_dump(
                    include={"exact_integrals", "unrestricted", "stability", "gradient_tolerance", "max_cycles"}
                ),
            )
            level.check_electrons(species)
            if study.guess.dispersion == "d2":
                check_d2_elements(species.composition)
        except InputError as error:
            raise source.error(["level"], f"{species.name}: {error}") from None
        return self._by_content.setdefault(
            content_key([species.fingerprint, level.definition(species)]), Job(species, level)
        )

    def _basis(self, name: str) -> str:
        """A basis file is looked for beside the study."""
        path = self._plan.source.path.parent / name
        return str(path.resolve()) if "." in name and len(name) < 255 and path.is_file() else name


def _add_warnings(plan: Plan) -> None:
    used = {name for point in plan.points for name in point.reaction.species}
    plan.warnings += [warning.message for warning in plan.database.warnings if warning.species in used]
    if not plan.having("test"):
        plan.warnings.append("There is no test set, so fits are ranked by their training error alone.")
    train, test, holdout = ([point.reaction for point in plan.having(role)] for role in ("train", "test", "holdout"))
    for seen, unseen, what in (
        (train, test, "training and test"),
        (train + test, holdout, "fitted or ranked, and holdout"),
    ):
        if pairs := twins(seen, unseen, plan.database.species):
            listed = ", ".join(f"{first.name} = {second.name}" for first, second in pairs)
            plan.warnings.append(f"{len(pairs)} reactions are both {what} data: {listed}.")
