"""The energy as a function of the occupied orbitals, with its gradient.

Only the Fock matrix times the occupied orbitals is ever formed. That is all that the gradient needs.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from xcforge.functional.integrals import Array
from xcforge.functional.scf.grid_energy import GridEnergy, GridResult
from xcforge.functional.scf.system import Determinant, System, as_step, flattened, occupation


@dataclass(frozen=True)
class _OffGrid:
    """The part of the energy that needs no grid: nuclei, kinetic energy, Coulomb and exact exchange."""

    energy: float
    electron_repulsion: float
    actions: list[Array]
    coulomb_matrix: Array


@dataclass(frozen=True, eq=False)
class Point:
    """A determinant with its energy in hartree. `actions` are the Fock matrix times it, in the orthonormal basis."""

    determinant: Determinant
    energy: float
    actions: list[Array]
    off_grid: _OffGrid
    on_grid: GridResult

    @cached_property
    def gradient(self) -> Array:
        """The occupied-empty block of the Fock matrix, flattened. The energy's is `2 occupation` times this."""
        return flattened(as_step(flattened(self.actions), self.determinant))

    @property
    def gradient_norm(self) -> float:
        """In hartree, and as PySCF defines it."""
        return occupation(self.determinant) * float(np.linalg.norm(self.gradient))


@dataclass(frozen=True)
class Surface:
    """The energy of `system` with the functional on one grid. `observer` hears of each point that is computed.

    `corrections` are constant additions to each spin's Fock matrix, and `offset` is one to the energy.
    """

    system: System
    grid_energy: GridEnergy
    observer: Callable[[Point], None]
    corrections: list[Array] = field(default_factory=list)
    offset: float = 0.0

    def at(self, determinant: Determinant) -> Point:
        """One iteration of an SCF."""
        orbitals = self.system.orbitals(determinant)
        point = self._point(determinant, self._off_grid(orbitals), self.grid_energy(orbitals))
        self.observer(point)
        return point

    def at_same_orbitals(self, other: Point) -> Point:
        """This surface at another's point. Only the grid's part is computed."""
        on_grid = self.grid_energy(self.system.orbitals(other.determinant))
        return self._point(other.determinant, other.off_grid, on_grid)

    def corrected_to(self, target: Point, own: Point) -> tuple["Surface", Point]:
        """This surface tilted so that it has the energy and gradient of `target`, and its point there.

        `own` is a point of this surface with the same determinant, with any tilt or none.
        """
        plain = replace(self, corrections=[], offset=0.0)
        untilted = plain._point(own.determinant, own.off_grid, own.on_grid)
        corrections = []
        for spin, wanted, actual in zip(own.determinant, target.actions, untilted.actions, strict=True):
            # The symmetric matrix that has this action, and nothing between empty orbitals.
            missing = wanted - actual
            half = (missing - spin @ (spin.T @ missing) / 2) @ spin.T
            corrections.append(half + half.T)
        tilted = replace(plain, corrections=corrections)
        point = tilted._point(own.determinant, own.off_grid, own.on_grid)
        return replace(tilted, offset=target.energy - point.energy), replace(point, energy=target.energy)

    def _off_grid(self, orbitals: list[Array]) -> _OffGrid:
        coulomb, exchange = self.system.repulsion.coulomb_and_exchange(orbitals)
        energy = self.system.nuclear_repulsion
        repulsion = 0.0
        actions = []
        for spin, own_exchange in zip(orbitals, exchange, strict=True):
            one_electron = self.system.core @ spin
            two_electron = coulomb @ spin + own_exchange
            energy += float(np.vdot(spin, one_electron))
            repulsion += float(np.vdot(spin, two_electron)) / 2
            actions.append(one_electron + two_electron)
        return _OffGrid(energy + repulsion, repulsion, actions, coulomb)

    def _point(self, determinant: Determinant, off_grid: _OffGrid, on_grid: GridResult) -> Point:
        energy = off_grid.energy + on_grid.energy + self.offset
        actions = self.system.in_orthonormal([a + b for a, b in zip(off_grid.actions, on_grid.actions, strict=True)])
        for index, correction in enumerate(self.corrections):
            added = correction @ determinant[index]
            actions[index] += added
            energy += occupation(determinant) * float(np.vdot(determinant[index], added))
        return Point(determinant, energy, actions, off_grid, on_grid)
