"""Checks that concern reactions and not single files."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from unicodedata import normalize

import numpy as np
from ase.data import atomic_numbers

from xcforge.datasets.model import Database, Problem, Reaction, Species


def reaction_problems(database: Database) -> list[Problem]:
    """Repeated names, two spellings of a dataset, and elements that do not balance."""
    names = Counter(reaction.name for reaction in database.reactions)
    problems = [
        Problem(f"{count} reactions are named {name}", reaction=name) for name, count in names.items() if count > 1
    ]
    spellings: dict[str, str] = {}
    for reaction in database.reactions:
        first = spellings.setdefault(normalize("NFKC", reaction.dataset).casefold().rstrip("."), reaction.dataset)
        if first != reaction.dataset:
            message = f"{reaction.name} is in the dataset {reaction.dataset!a}, and other reactions are in {first!a}"
            problems.append(Problem(f"{message}: spell the two alike, or name them apart", reaction=reaction.name))
        if all(name in database.species for name in reaction.species) and (
            excess := _imbalance(reaction, database.species)
        ):
            listed = ", ".join(f"{symbol} {amount:+g}" for symbol, amount in excess.items())
            problems.append(
                Problem(f"the elements of {reaction.name} do not balance: {listed}", reaction=reaction.name)
            )
    return problems


def _imbalance(reaction: Reaction, species: Mapping[str, Species]) -> dict[str, float]:
    """Nothing for an absolute energy, or where only bare protons, whose energy is zero, are left out."""
    if len(reaction.parts) == 1:
        return {}
    excess: dict[str, float] = defaultdict(float)
    for coefficient, name in reaction.parts:
        for symbol, count in species[name].composition.items():
            excess[symbol] += coefficient * count
    excess = {symbol: amount for symbol, amount in excess.items() if abs(amount) > 1e-6}
    charge = sum(coefficient * species[name].charge for coefficient, name in reaction.parts)
    return {} if excess.keys() == {"H"} and abs(excess["H"] - charge) < 1e-6 else excess


def twins(
    first: Iterable[Reaction], second: Iterable[Reaction], species: Mapping[str, Species]
) -> list[tuple[Reaction, Reaction]]:
    """Pairs, one from each group, that are the same reaction, reversed or scaled or with its species turned."""
    shapes: dict[str, str] = {}

    def signature(reaction: Reaction) -> tuple[tuple[str, float], ...]:
        amounts: dict[str, float] = defaultdict(float)
        for coefficient, name in reaction.parts:
            amounts[shapes.get(name) or shapes.setdefault(name, _shape(species[name]))] += coefficient
        kept = sorted((shape, amount) for shape, amount in amounts.items() if amount)
        return tuple((shape, round(amount / kept[0][1], 6)) for shape, amount in kept)

    known = {signature(reaction): reaction for reaction in first}
    return [(known[key], reaction) for reaction in second if (key := signature(reaction)) and key in known]


def _shape(species: Species) -> str:
    """Equal for geometries that differ only by position, orientation or the order of the atoms."""
    positions = np.array(species.positions)
    numbers = np.array([atomic_numbers[symbol] for symbol in species.symbols])
    i, j = np.triu_indices(len(numbers), 1)
    distances = np.linalg.norm(positions[i] - positions[j], axis=1)
    repulsion = np.sum(numbers[i] * numbers[j] / distances)
    return f"{species.formula} {species.charge} {species.multiplicity} {repulsion:.3f} {distances.sum():.2f}"
