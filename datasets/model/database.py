"""Reactions, and the databases that hold them."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal

from xcforge.datasets.model.species import Species

MAX_REACTIONS = 1_000_000

# A holdout set is neither fitted nor ranked: it is the thesis's secondary test set.
Role = Literal["train", "test", "holdout"]
# Thermochemistry, noncovalent interactions, rare-gas curves, bond lengths.
Kind = Literal["TC", "NC", "RG", "BL"]


@dataclass(frozen=True)
class Reaction:
    """One data point: the sum of coefficient times energy over `parts`, plus `offset`, should be `reference` (hartree).

    A point of a potential energy curve has the curve's name and its `distance` along it, in angstrom.
    For a bond length, `parts` are points along the bond, and `reference` is in bohr.
    """

    name: str
    dataset: str
    parts: tuple[tuple[float, str], ...]
    reference: float
    curve: str | None = None
    distance: float | None = None
    offset: float = 0.0
    is_bond_length: bool = False

    @property
    def species(self) -> list[str]:
        return [name for _, name in self.parts]


@dataclass(frozen=True)
class Dataset:
    """What a database says of one of its datasets. A study can overrule the role, weight and kind."""

    kind: Kind = "TC"
    datatype: str = ""
    role: Role | None = None
    weight: float = 1.0
    source: str = ""


@dataclass(frozen=True)
class Problem:
    """A fault in a database. It spoils the reactions that use `species`, the one named `reaction`, or all of them."""

    message: str
    species: str | None = None
    reaction: str | None = None


@dataclass
class Database:
    """`problems` spoil reactions; `warnings` do not. `unsupported` gives the reason for each reaction that is sound
    but is not a sum of plain energies."""

    name: str
    species: dict[str, Species] = field(default_factory=dict)
    reactions: list[Reaction] = field(default_factory=list)
    datasets: dict[str, Dataset] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    unsupported: dict[str, str] = field(default_factory=dict)
    citation: str = ""

    def counts(self) -> dict[str, int]:
        """Reactions per dataset."""
        return dict(Counter(reaction.dataset for reaction in self.reactions))

    def species_names(self) -> list[str]:
        """Those that the reactions use, whether or not they could be read."""
        return list(dict.fromkeys(name for reaction in self.reactions for name in reaction.species))

    def add(self, species: Species) -> str:
        """Add a species and return its name."""
        self.species[species.name] = species
        return species.name
