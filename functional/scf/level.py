"""The level of theory: all that determines a single point besides the species and the functional."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pyscf import gto

from xcforge.datasets import InputError, Species
from xcforge.functional.integrals import ElementBasis, Grid, element_basis, grid_label, parse_grid


@dataclass(frozen=True)
class Level:
    """`grid` serves the SCF, `nlc_grid` VV10, and the terms are also integrated on each of `extra_grids`.

    Converged means that the norm of the orbital gradient is below `gradient_tolerance` (hartree).
    `max_cycles` holds for each rung of the convergence ladder. `volumes` asks for Hirshfeld volume ratios, and
    `optimise` for the nearest minimum in place of the given geometry. `cartesian` asks for six d and ten f functions.
    """

    basis: str
    grid: Grid = (99, 590)
    nlc_grid: Grid = "SG-1"
    extra_grids: tuple[Grid, ...] = ()
    element_bases: Mapping[str, str] = field(default_factory=dict)
    element_grids: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    exact_integrals: bool = False
    unrestricted: bool = False
    stability: bool = False
    gradient_tolerance: float = 3e-5
    max_cycles: int = 60
    volumes: bool = False
    optimise: bool = False
    cartesian: bool = False

    def __post_init__(self) -> None:
        for name in ("grid", "nlc_grid"):
            object.__setattr__(self, name, parse_grid(getattr(self, name)))
        object.__setattr__(self, "extra_grids", tuple(map(parse_grid, self.extra_grids)))
        if self.max_cycles < 1 or not self.gradient_tolerance > 0:
            raise InputError("max_cycles and gradient_tolerance must be above zero")
        if self.element_grids and "SG-1" in (self.grid, *map(parse_grid, self.element_grids.values())):
            raise InputError("grids by element cannot be mixed with SG-1")

    def bases(self, species: Species) -> dict[str, ElementBasis]:
        """By element, those of ghost atoms included."""
        return {s: element_basis(self.element_bases.get(s, self.basis), s) for s in sorted(set(species.symbols))}

    def is_unrestricted(self, species: Species) -> bool:
        return self.unrestricted or self.stability or species.multiplicity > 1

    def basis_label(self, species: Species) -> str:
        return self.basis + _exceptions(species, self.element_bases)

    def grid_labels(self, species: Species) -> tuple[str, ...]:
        by_element = {symbol: grid_label(grid) for symbol, grid in self.element_grids.items()}
        return grid_label(self.grid) + _exceptions(species, by_element), *map(grid_label, self.extra_grids)

    def definition(self, species: Species) -> dict[str, Any]:
        """The settings that touch this species. More cycles cannot change a converged result, so they are absent."""
        return {
            "basis": {symbol: basis.fingerprint for symbol, basis in self.bases(species).items()},
            "grids": self.grid_labels(species),
            "nlc_grid": grid_label(self.nlc_grid),
            "exact_integrals": self.exact_integrals,
            "unrestricted": self.is_unrestricted(species),
            "stability": self.stability,
            "gradient_tolerance": self.gradient_tolerance,
        } | {name: True for name in ("volumes", "optimise", "cartesian") if getattr(self, name)}

    def basis_size(self, species: Species) -> int:
        bases = self.bases(species)
        return sum(int(bases[symbol].atom.nao_nr(cart=self.cartesian)) for symbol in species.symbols)

    def check(self, species: Species) -> None:
        """Raise InputError if the species cannot be computed at this level."""
        if faults := species.faults():
            raise InputError(faults[0])
        self.check_electrons(species)

    def check_electrons(self, species: Species) -> None:
        """Raise InputError if the basis and its core potentials cannot hold the species' electrons."""
        bases = self.bases(species)
        core = sum(n * bases[s].core_potential[0] for s, n in species.composition.items() if bases[s].core_potential)
        valence, unpaired = species.electrons - core, species.multiplicity - 1
        if unpaired > valence or (valence - unpaired) % 2:
            raise InputError(f"the core potentials leave {valence} electrons, too few for multiplicity {unpaired + 1}")
        if (valence + unpaired) // 2 > self.basis_size(species):
            raise InputError(f"the basis '{self.basis}' has too few functions for {valence} electrons")

    def molecule(self, species: Species) -> Any:
        """The species as PySCF's Mole."""
        self.check(species)
        bases = self.bases(species)
        labels = [f"GHOST-{s}" if atom in species.ghosts else s for atom, s in enumerate(species.symbols)]
        return gto.M(
            atom=list(zip(labels, species.positions, strict=True)),
            unit="bohr",
            charge=species.charge,
            spin=species.multiplicity - 1,
            basis={label: bases[symbol].shells for label, symbol in zip(labels, species.symbols, strict=True)},
            ecp={s: bases[s].core_potential for s in species.composition if bases[s].core_potential},
            cart=self.cartesian,
            verbose=0,
        )


def _exceptions(species: Species, by_element: Mapping[str, str]) -> str:
    return "".join(f"; {symbol}: {value}" for symbol, value in sorted(by_element.items()) if symbol in species.symbols)
