"""Which reactions a study takes from its database, and in which datasets."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

from xcforge.datasets import Database, Dataset, InputError, Reaction, Species
from xcforge.datasets.analysis import add_bond_length
from xcforge.datasets.errors import suggestion
from xcforge.datasets.model import Role
from xcforge.workflows.config import DatasetSettings, Keys, Origin, Slice, Study

_PROBLEMS_SHOWN = 20
_NAMES_COMPARED = 20_000  # for a suggestion, which takes long among more

# The number of basis functions of a species in a dataset.
BasisSize = Callable[[Species, Reaction], int]


@dataclass(frozen=True)
class SelectedData:
    """What a study takes from its database.

    Parameters
    ----------
    database
        A copy that includes the datasets which the study makes.
    datasets
        The study's, in its order and with its roles, weights and kinds.
    reactions
        Those that meet the study's conditions and can be used.
    left_out
        The reason for each that meets the conditions but cannot be used.
    removed_by
        How many reactions each condition removed. A reaction counts for the first that it fails.
    """

    database: Database
    datasets: dict[str, Dataset]
    reactions: list[Reaction]
    left_out: dict[str, str]
    removed_by: dict[str, int]


def select_data(study: Study, origin: Origin, database: Database, basis_size: BasisSize | None = None) -> SelectedData:
    """Apply a study's [data] and [datasets] to a database, which is not changed.

    `max_basis_functions` is applied last, and only with a `basis_size`.

    Raises
    ------
    InputError
        If a name or a pattern matches nothing, or if the selected data have problems that may not be skipped.
    """
    database = _with_new_datasets(study, origin, database)
    datasets = _chosen_datasets(study, origin, database)
    _check_slices(study, origin, database)
    wanted = []
    removed_by: Counter[str] = Counter()
    for reaction in database.reactions:
        keys = _removing_keys(study, reaction, database)
        if basis_size and not keys:
            keys = _exceeded_limit(study, reaction, database, basis_size)
        if keys:
            removed_by[origin.name_of(keys)] += 1
        else:
            wanted.append(reaction)
    left_out = _unusable(study, origin, database, wanted)
    usable = [reaction for reaction in wanted if reaction.name not in left_out]
    return SelectedData(database, datasets, usable, left_out, dict(removed_by.most_common()))


def matches(name: str, patterns: Iterable[str]) -> bool:
    """Whether the name equals one of the patterns, or fits its wildcards.

    Examples
    --------
    >>> matches("S22_Water_dimer", ["S66*", "S22_*_dimer"])
    True
    """
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)


def check_datasets(names: Iterable[str], database: Database, origin: Origin, keys: Keys) -> None:
    """Raise InputError, at these keys, for a dataset that the database lacks."""
    for name in names:
        if name not in database.datasets:
            raise origin.error(keys, f"the database has no dataset '{name}'.{suggestion(name, database.datasets)}")


def check_patterns(patterns: Iterable[str], names: Sequence[str], origin: Origin, keys: Keys) -> None:
    """Raise InputError, at these keys, for a pattern that matches none of the names."""
    known = set(names)
    for pattern in patterns:
        if pattern not in known and not any(fnmatchcase(name, pattern) for name in names):
            raise origin.error(keys, f"nothing matches '{pattern}'.{suggestion(pattern, names[:_NAMES_COMPARED])}")


def curve_names(reactions: Iterable[Reaction]) -> list[str]:
    """The curves on which these reactions lie, sorted."""
    return sorted({reaction.curve for reaction in reactions if reaction.curve})


def _with_new_datasets(study: Study, origin: Origin, database: Database) -> Database:
    for name, settings in study.datasets.items():
        if (settings.taken_from or settings.bond_lengths) and name in database.datasets:
            raise origin.error(["datasets", name], "the database has a dataset of this name already")
        if settings.taken_from:
            database = _with_moved_reactions(database, name, settings, origin)
        elif settings.bond_lengths:
            database = _with_bond_lengths(database, name, settings, origin)
    return database


def _with_moved_reactions(database: Database, name: str, settings: DatasetSettings, origin: Origin) -> Database:
    keys = ["datasets", name]
    check_datasets(settings.taken_from, database, origin, [*keys, "taken_from"])
    offered = [reaction for reaction in database.reactions if reaction.dataset in settings.taken_from]
    _check_slice(settings, offered, origin, keys)
    within = [reaction for reaction in offered if not _failed_condition(settings, reaction, database)]
    if len(quantities := {reaction.quantity for reaction in within}) > 1:
        mixed = " and the ".join(sorted(quantities))
        raise origin.error([*keys, "taken_from"], f"a dataset has one quantity, but these give the {mixed}")
    moved = set(within[settings.every - 1 :: settings.every])
    reactions = [replace(each, dataset=name) if each in moved else each for each in database.reactions]
    described = database.datasets[settings.taken_from[0]]
    return replace(database, reactions=reactions, datasets=database.datasets | {name: described})


def _with_bond_lengths(database: Database, name: str, settings: DatasetSettings, origin: Origin) -> Database:
    extended = replace(
        database,
        species=dict(database.species),
        reactions=list(database.reactions),
        datasets=database.datasets | {name: Dataset("BL", "bond lengths")},
    )
    for formula, diatomic in settings.bond_lengths.items():
        try:
            add_bond_length(extended, name, formula, diatomic.length, diatomic.multiplicity, diatomic.charge)
        except InputError as error:
            raise origin.error(["datasets", name, "bond_lengths", formula], str(error)) from None
    return extended


def _chosen_datasets(study: Study, origin: Origin, database: Database) -> dict[str, Dataset]:
    check_datasets(study.data.datasets or (), database, origin, ["data", "datasets"])
    check_datasets(study.data.exclude_datasets, database, origin, ["data", "exclude_datasets"])
    for name in study.datasets:
        check_datasets([name], database, origin, ["datasets", name])
    names = database.datasets if study.data.datasets is None else study.data.datasets
    return {
        name: _overruled(database.datasets[name], study.settings_of(name), study.data.role)
        for name in names
        if name not in study.data.exclude_datasets
    }


def _overruled(dataset: Dataset, settings: DatasetSettings, default_role: Role | None) -> Dataset:
    weight = settings.given_weight or dataset.weight
    role = settings.role or dataset.role or default_role
    return replace(dataset, role=role, weight=weight, kind=settings.kind or dataset.kind)


def _check_slices(study: Study, origin: Origin, database: Database) -> None:
    _check_slice(study.data, database.reactions, origin, ["data"])
    for name, settings in study.datasets.items():
        if not settings.taken_from:  # those were checked against the datasets that they take from
            members = [reaction for reaction in database.reactions if reaction.dataset == name]
            _check_slice(settings, members, origin, ["datasets", name])


def _check_slice(conditions: Slice, reactions: list[Reaction], origin: Origin, keys: Keys) -> None:
    names = [reaction.name for reaction in reactions]
    check_patterns(conditions.reactions or (), names, origin, [*keys, "reactions"])
    check_patterns(conditions.exclude_reactions, names, origin, [*keys, "exclude_reactions"])
    check_patterns(conditions.curves or (), curve_names(reactions), origin, [*keys, "curves"])
    if isinstance(conditions, DatasetSettings):
        check_patterns(conditions.bonds, names, origin, [*keys, "bonds"])
        for exception in conditions.exceptions:
            check_patterns(exception.reactions, names, origin, [*keys, "exceptions"])


def _removing_keys(study: Study, reaction: Reaction, database: Database) -> Keys | None:
    """The keys of the first condition that removes the reaction, if any does."""
    if study.data.datasets is not None and reaction.dataset not in study.data.datasets:
        return ["data", "datasets"]
    if reaction.dataset in study.data.exclude_datasets:
        return ["data", "exclude_datasets"]
    if key := _failed_condition(study.data, reaction, database):
        return ["data", key]
    if key := _failed_condition(study.settings_of(reaction.dataset), reaction, database):
        return ["datasets", reaction.dataset, key]
    return None


def _exceeded_limit(study: Study, reaction: Reaction, database: Database, basis_size: BasisSize) -> Keys | None:
    """The keys of the first limit on basis functions that one of the reaction's species exceeds, if any does."""
    limits: list[tuple[Keys, int | None]] = [
        (["data"], study.data.max_basis_functions),
        (["datasets", reaction.dataset], study.settings_of(reaction.dataset).max_basis_functions),
    ]
    readable = (database.species[name] for name in reaction.species if name in database.species)
    if not any(limit for _, limit in limits):
        return None
    largest = max((basis_size(species, reaction) for species in readable), default=0)
    return next(([*table, "max_basis_functions"] for table, limit in limits if limit and largest > limit), None)


def _failed_condition(conditions: Slice, reaction: Reaction, database: Database) -> str | None:
    """The key of the first condition that the reaction, or one of its species, does not meet."""
    failed = list(_failed_by_reaction(conditions, reaction))
    for name in reaction.species:
        if name in database.species:
            failed += _failed_by_species(conditions, database.species[name])
    return failed[0] if failed else None


def _failed_by_reaction(conditions: Slice, reaction: Reaction) -> Iterator[str]:
    if conditions.reactions is not None and not matches(reaction.name, conditions.reactions):
        yield "reactions"
    if matches(reaction.name, conditions.exclude_reactions):
        yield "exclude_reactions"
    if conditions.curves is not None and not matches(reaction.curve or "", conditions.curves):
        yield "curves"
    if conditions.distances and reaction.distance:
        shortest, longest = conditions.distances
        if not shortest <= reaction.distance <= longest:
            yield "distances"


def _failed_by_species(conditions: Slice, species: Species) -> Iterator[str]:
    atoms = species.composition
    if conditions.elements is not None and not atoms.keys() <= set(conditions.elements):
        yield "elements"
    if not atoms.keys().isdisjoint(conditions.exclude_elements):
        yield "exclude_elements"
    if conditions.max_atoms is not None and atoms.total() > conditions.max_atoms:
        yield "max_atoms"
    if conditions.max_heavy_atoms is not None and atoms.total() - atoms["H"] > conditions.max_heavy_atoms:
        yield "max_heavy_atoms"
    if conditions.max_electrons is not None and species.electrons > conditions.max_electrons:
        yield "max_electrons"
    if conditions.charges is not None and species.charge not in conditions.charges:
        yield "charges"


def _unusable(study: Study, origin: Origin, database: Database, wanted: list[Reaction]) -> dict[str, str]:
    """The reason for each wanted reaction that xcforge does not support, or that a problem of the database spoils."""
    unsupported = {each.name: database.unsupported[each.name] for each in wanted if each.name in database.unsupported}
    spoilt = _spoilt(database, [reaction for reaction in wanted if reaction.name not in unsupported])
    if spoilt and study.data.on_problem == "stop":
        messages = list(dict.fromkeys(message for found in spoilt.values() for message in found))
        lines = ['the data have problems. Mend them, or set on_problem = "skip" to leave those reactions out:']
        lines += messages[:_PROBLEMS_SHOWN]
        if len(messages) > _PROBLEMS_SHOWN:
            lines.append(f"... and {len(messages) - _PROBLEMS_SHOWN} more: see xcforge data check")
        raise origin.error(["data"], "\n  ".join(lines))
    return unsupported | {name: "; ".join(dict.fromkeys(found)) for name, found in spoilt.items()}


def _spoilt(database: Database, reactions: list[Reaction]) -> dict[str, list[str]]:
    """The problems that touch each reaction. A row that could not be read may belong to any dataset."""
    by_species = {problem.species: problem.message for problem in database.problems if problem.species}
    by_reaction = {problem.reaction: problem.message for problem in database.problems if problem.reaction}
    unread = [problem.message for problem in database.problems if not problem.species and not problem.reaction]
    spoilt = {f"unreadable row {number}": [message] for number, message in enumerate(unread, 1)}
    for reaction in reactions:
        found = [by_reaction[reaction.name]] if reaction.name in by_reaction else []
        found += [by_species[name] for name in reaction.species if name in by_species]
        if found:
            spoilt[reaction.name] = found
    return spoilt
