"""Which reactions a study takes from its database, and in which datasets."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

from xcforge.datasets import Database, Dataset, InputError, Reaction
from xcforge.datasets.analysis import add_bond_length
from xcforge.datasets.errors import suggestion
from xcforge.workflows.config import Computation, DatasetSettings, Keys, Slice, Source

_PROBLEMS_SHOWN = 20


@dataclass
class Selected:
    """`database` includes the datasets that the study makes. `left_out` has the reason for each unusable reaction."""

    source: Source
    database: Database
    datasets: dict[str, Dataset] = field(default_factory=dict)
    reactions: list[Reaction] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)

    def check_datasets(self, names: Iterable[str], keys: Keys, *, are_keys: bool = False) -> None:
        for name in names:
            if name not in self.database.datasets:
                cause = f"the database has no dataset '{name}'.{suggestion(name, self.database.datasets)}"
                raise self.source.error([*keys, name] if are_keys else keys, cause)

    def check_patterns(self, patterns: Iterable[str], names: list[str], keys: Keys) -> None:
        known = set(names)
        for pattern in patterns:
            if pattern not in known and not any(fnmatchcase(name, pattern) for name in names):
                raise self.source.error(keys, f"nothing matches '{pattern}'.{suggestion(pattern, names[:20_000])}")


def matches(name: str, patterns: Iterable[str]) -> bool:
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)


def select_data(study: Computation, source: Source, database: Database) -> Selected:
    copy = replace(database, **{key: getattr(database, key).copy() for key in ("species", "reactions", "datasets")})
    data = Selected(source, copy)
    for name, own in study.datasets.items():
        if own.taken_from or own.bond_lengths:
            _make_dataset(data, name, own)
    data.datasets = _datasets(study, data)
    _check_slice(data, study.data, copy.reactions, ["data"])
    for name, own in study.datasets.items():
        if not own.taken_from:
            _check_slice(data, own, [r for r in copy.reactions if r.dataset == name], ["datasets", name])
    wanted = [
        reaction
        for reaction in copy.reactions
        if reaction.dataset in data.datasets
        and _within(study.data, reaction, copy)
        and _within(study.datasets.get(reaction.dataset, study.data), reaction, copy)
    ]
    data.reactions = _sound(study, data, wanted)
    return data


def _make_dataset(data: Selected, name: str, own: DatasetSettings) -> None:
    database, keys = data.database, ["datasets", name]
    if name in database.datasets:
        raise data.source.error(keys, "the database has a dataset of this name already")
    data.check_datasets(own.taken_from, [*keys, "taken_from"])
    database.datasets[name] = database.datasets[own.taken_from[0]] if own.taken_from else Dataset("BL", "bond lengths")
    _check_slice(data, own, [r for r in database.reactions if r.dataset in own.taken_from], keys)
    database.reactions = [
        replace(r, dataset=name) if r.dataset in own.taken_from and _within(own, r, database) else r
        for r in database.reactions
    ]
    for formula, bond in own.bond_lengths.items():
        try:
            add_bond_length(database, name, formula, bond.length, bond.multiplicity, bond.charge)
        except InputError as error:
            raise data.source.error([*keys, "bond_lengths", formula], str(error)) from None


def _datasets(study: Computation, data: Selected) -> dict[str, Dataset]:
    known = data.database.datasets
    data.check_datasets(study.data.datasets or (), ["data", "datasets"])
    data.check_datasets(study.data.exclude_datasets, ["data", "exclude_datasets"])
    data.check_datasets(study.datasets, ["datasets"], are_keys=True)
    chosen = {}
    for name in known if study.data.datasets is None else study.data.datasets:
        if name not in study.data.exclude_datasets:
            own = study.datasets.get(name, DatasetSettings())
            changes = own.model_dump(include={"role", "weight", "kind"}, exclude_none=True)
            changes |= {"weight": own.inverse_weight**-2} if own.inverse_weight else {}
            chosen[name] = replace(known[name], **changes)
    return chosen


def _check_slice(data: Selected, part: Slice, reactions: list[Reaction], keys: Keys) -> None:
    names = [reaction.name for reaction in reactions]
    data.check_patterns(part.reactions or (), names, [*keys, "reactions"])
    data.check_patterns(part.exclude_reactions, names, [*keys, "exclude_reactions"])
    data.check_patterns(getattr(part, "bonds", ()), names, [*keys, "bonds"])
    data.check_patterns(part.curves or (), sorted({r.curve for r in reactions if r.curve}), [*keys, "curves"])


def _within(part: Slice, reaction: Reaction, database: Database) -> bool:
    if (
        matches(reaction.name, part.exclude_reactions)
        or not (part.reactions is None or matches(reaction.name, part.reactions))
        or not (part.curves is None or matches(reaction.curve or "", part.curves))
        or (part.distances and reaction.distance and not part.distances[0] <= reaction.distance <= part.distances[1])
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


def _sound(study: Computation, data: Selected, reactions: list[Reaction]) -> list[Reaction]:
    """Those that no problem of the database touches. A row that could not be read may belong to any dataset."""
    problems = data.database.problems
    by_species = {problem.species: problem.message for problem in problems if problem.species}
    by_reaction = {problem.reaction: problem.message for problem in problems if problem.reaction}
    unread = (problem.message for problem in problems if not problem.species and not problem.reaction)
    spoilt = {f"unreadable row {number}": [message] for number, message in enumerate(unread, 1)}
    for reaction in reactions:
        if reason := data.database.unsupported.get(reaction.name):
            data.left_out[reaction.name] = reason
        elif found := [*filter(None, [by_reaction.get(reaction.name), *map(by_species.get, reaction.species)])]:
            spoilt[reaction.name] = found
    if spoilt and study.data.on_problem == "stop":
        messages = list(dict.fromkeys(message for found in spoilt.values() for message in found))
        more = [f"... and {len(messages) - _PROBLEMS_SHOWN} more: see xcforge data check"] * (
            len(messages) > _PROBLEMS_SHOWN
        )
        advice = 'the data have problems. Mend them, or set on_problem = "skip" to leave those reactions out:'
        raise data.source.error(["data"], "\n  ".join([advice, *messages[:_PROBLEMS_SHOWN], *more]))
    data.left_out |= {name: "; ".join(dict.fromkeys(found)) for name, found in spoilt.items()}
    return [reaction for reaction in reactions if reaction.name not in data.left_out]
