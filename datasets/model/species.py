"""A molecule or atom with its charge and spin."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from ase.data import atomic_numbers
from numpy.typing import ArrayLike

from xcforge.datasets.files import content_key
from xcforge.datasets.units import ANGSTROM_PER_BOHR

MAX_ATOMS = 2000
# Well below H2's 0.74 and the repulsive walls in the published databases.
MIN_DISTANCE_ANGSTROM = 0.3


@dataclass(frozen=True)
class Species:
    """`positions` are in bohr. Atoms whose index is in `ghosts` bring basis functions but no nucleus or electrons.

    `basis` and `grid` are set only where a database prescribes them.
    """

    name: str
    symbols: tuple[str, ...]
    positions: tuple[tuple[float, ...], ...]
    charge: int = 0
    multiplicity: int = 1
    ghosts: frozenset[int] = frozenset()
    basis: str | None = None
    grid: tuple[int, int] | None = None

    @classmethod
    def from_angstrom(
        cls, name: str, symbols: Iterable[str], positions: ArrayLike, charge: int = 0, multiplicity: int = 1
    ) -> "Species":
        bohr = np.asarray(positions, dtype=float).reshape(-1, 3) / ANGSTROM_PER_BOHR
        return cls(name, tuple(symbols), tuple(map(tuple, bohr.tolist())), charge, multiplicity)

    @cached_property
    def composition(self) -> Counter[str]:
        """Atoms by element, without ghosts."""
        return Counter(symbol for index, symbol in enumerate(self.symbols) if index not in self.ghosts)

    @property
    def electrons(self) -> int:
        return sum(int(atomic_numbers[symbol]) * count for symbol, count in self.composition.items()) - self.charge

    @property
    def formula(self) -> str:
        return "".join(f"{symbol}{count if count > 1 else ''}" for symbol, count in sorted(self.composition.items()))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the geometry (to 1e-8 bohr), charge and spin. The name has no part in it."""
        positions = (np.round(self.positions, 8) + 0.0).tolist()  # adding zero turns -0.0 into 0.0
        return content_key([self.symbols, positions, self.charge, self.multiplicity, sorted(self.ghosts)])

    def fragment(
        self, name: str, atoms: Sequence[int], charge: int = 0, multiplicity: int = 1, *, with_ghosts: bool = False
    ) -> "Species":
        """Some of the atoms as a species of their own; `with_ghosts` keeps the basis functions of the rest."""
        part = replace(self, name=name, charge=charge, multiplicity=multiplicity)
        if with_ghosts:
            return replace(part, ghosts=frozenset(range(len(self.symbols))) - frozenset(atoms))
        return replace(
            part,
            symbols=tuple(self.symbols[index] for index in atoms),
            positions=tuple(self.positions[index] for index in atoms),
            ghosts=frozenset(),
        )

    def without_ghosts(self) -> "Species":
        atoms = [atom for atom in range(len(self.symbols)) if atom not in self.ghosts]
        return self.fragment(self.name, atoms, self.charge, self.multiplicity)

    def faults(self) -> list[str]:
        """Every reason why this species cannot be computed."""
        if unknown := [symbol for symbol in self.symbols if not atomic_numbers.get(symbol)]:
            return [f"'{unknown[0]}' is not an element"]
        if not self.composition:
            return ["it has no atoms"]
        if len(self.symbols) > MAX_ATOMS:
            return [f"{len(self.symbols):,} atoms is above the limit of {MAX_ATOMS:,}"]
        return self._spin_faults() + self._geometry_faults()

    def _spin_faults(self) -> list[str]:
        unpaired = self.multiplicity - 1
        if 0 <= unpaired <= self.electrons and (self.electrons - unpaired) % 2 == 0:
            return []
        return [
            f"charge {self.charge} leaves {self.electrons} electrons, which cannot have multiplicity {unpaired + 1}"
        ]

    def _geometry_faults(self) -> list[str]:
        angstrom = np.array(self.positions) * ANGSTROM_PER_BOHR
        if not (np.abs(angstrom) < 1e6).all():
            return ["a coordinate is not finite, or is beyond 1e6 angstrom"]
        distances = np.linalg.norm(angstrom[:, None] - angstrom, axis=-1)
        np.fill_diagonal(distances, np.inf)
        first, second = divmod(int(distances.argmin()), len(distances))
        if distances[first, second] >= MIN_DISTANCE_ANGSTROM:
            return []
        return [f"atoms {first + 1} and {second + 1} overlap: they are {distances[first, second]:.3f} angstrom apart"]
