"""Known faults of published reactions: repairing them, or leaving them out, and saying so."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from xcforge.datasets.model import Database, Problem, Reaction, Species
from xcforge.datasets.units import KCAL_PER_HARTREE


@dataclass(frozen=True)
class Erratum:
    """A fault of one reaction. Without a repair, the reaction is left out.

    Attributes
    ----------
    published
        The faulty reaction, as `summary` gives it. A copy that differs from this has been mended, and is left alone.
    cause
        What is wrong, for the user.
    parts
        The right coefficient of each species.
    reference
        The right reference, in kcal/mol.
    multiplicities
        The right multiplicity of some of its species.
    """

    published: str
    cause: str
    parts: Mapping[str, float] = field(default_factory=dict)
    reference: float | None = None
    multiplicities: Mapping[str, int] = field(default_factory=dict)

    @property
    def has_repair(self) -> bool:
        """Whether the published files hold all that is needed to mend the reaction."""
        return bool(self.parts or self.multiplicities) or self.reference is not None


def summary(reaction: Reaction, database: Database) -> str:
    """A reaction in short, with multiplicities and the reference in kcal/mol: 'C2H6(1) -> 2 CH3(2): 97.39'."""
    parts = database.parts_of(reaction) or []
    reactants = " + ".join(_term(-coefficient, species) for coefficient, species in parts if coefficient < 0)
    products = " + ".join(_term(coefficient, species) for coefficient, species in parts if coefficient > 0)
    return f"{reactants} -> {products}: {reaction.reference * KCAL_PER_HARTREE:.2f}"


def _term(count: float, species: Species) -> str:
    prefix = "" if count == 1 else f"{count:g} "
    charge = "+" * species.charge + "-" * -species.charge
    return f"{prefix}{species.formula}{charge}({species.multiplicity})"


def apply_errata(database: Database, errata: Mapping[str, Erratum]) -> None:
    """Repair each faulty reaction, with a warning, or put it among the `unsupported` ones.

    Parameters
    ----------
    database
        With its species read.
    errata
        By the name of the reaction.
    """
    for index, reaction in enumerate(database.reactions):
        erratum = errata.get(reaction.name)
        if erratum is None or summary(reaction, database) != erratum.published:
            continue
        needed = erratum.parts.keys() | erratum.multiplicities.keys()
        if not erratum.has_repair or not needed <= database.species.keys():
            database.unsupported[reaction.name] = f"erratum: {erratum.cause}"
            continue
        repaired = _repaired(reaction, erratum, database)
        database.reactions[index] = repaired
        message = f"{reaction.name} is repaired to {summary(repaired, database)} kcal/mol: {erratum.cause}"
        database.warnings.append(Problem(message, reaction=reaction.name))


def _repaired(reaction: Reaction, erratum: Erratum, database: Database) -> Reaction:
    parts = [(float(coefficient), name) for name, coefficient in erratum.parts.items()] or list(reaction.parts)
    for index, (coefficient, name) in enumerate(parts):
        if multiplicity := erratum.multiplicities.get(name):
            species = replace(database.species[name], name=f"{name}_multiplicity_{multiplicity}")
            parts[index] = (coefficient, database.add(replace(species, multiplicity=multiplicity)))
    reference = reaction.reference if erratum.reference is None else erratum.reference / KCAL_PER_HARTREE
    return replace(reaction, parts=tuple(parts), reference=reference)
