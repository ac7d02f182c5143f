"""One SCF from its first orbitals to its lowest state, with what the user must be told about that state."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xcforge.datasets.model import Species
from xcforge.datasets.units import KCAL_PER_HARTREE
from xcforge.functional.integrals import Array, Mesh, Orbitals, make_grids
from xcforge.functional.scf.atoms import atomic_orbitals
from xcforge.functional.scf.grid_energy import grid_energy_of
from xcforge.functional.scf.level import Level
from xcforge.functional.scf.occupations import CLOSE
from xcforge.functional.scf.orbital_levels import LocalFock, smallest_gap
from xcforge.functional.scf.states import SAME_STATE, State, StateSearch
from xcforge.functional.scf.surface import Point, Surface
from xcforge.functional.scf.system import Determinant, System
from xcforge.functional.scf.two_grid import (
    COARSE_NONLOCAL_FLOOR,
    COARSE_NONLOCAL_GRID,
    COARSE_TOLERANCE,
    coarse_grids,
    converge,
)
from xcforge.functional.xc import AnyFunctional

# A singlet is checked if its spin feedback is above this, less the second times the share of exact exchange.
_STRONG_FEEDBACK = 0.85
_FEEDBACK_PER_EXACT_EXCHANGE = 0.45
# In hartree. Hartree-Fock can be unstable up to this gap whatever the feedback, and nothing is beyond it.
_WIDE_GAP = 0.26
# Of exact exchange that acts only at long range, the part that counts towards its share.
_LONG_RANGE_WEIGHT = 0.3


@dataclass(frozen=True)
class Solution:
    """`point` is on the fine grid. `is_unstable` marks a restricted singlet with a lower unrestricted solution."""

    point: Point
    rung: str
    warnings: list[str]
    is_unstable: bool


class Solver:
    """Solves `system` with a functional at a level. `cycles` counts the iterations.

    `checkpoint` is called in each of them with the lowest orbitals so far.
    """

    def __init__(
        self,
        system: System,
        species: Species,
        functional: AnyFunctional,
        level: Level,
        checkpoint: Callable[[Orbitals], None],
    ) -> None:
        self.cycles = 0
        self._system = system
        self._level = level
        self._checkpoint = checkpoint
        self._lowest: Point | None = None
        self._functional = functional
        coarse_mesh = Mesh(system.shells, coarse_grids(system.mol, level.x2c))
        on_coarse_grid = grid_energy_of(system, functional, coarse_mesh, COARSE_NONLOCAL_GRID, COARSE_NONLOCAL_FLOOR)
        self._coarse = Surface(system, on_coarse_grid, self._count)
        self._local_fock = LocalFock(system, coarse_mesh, atomic_orbitals(system.mol, species, level.bases(species)))
        self._search = StateSearch(self._coarse, self._local_fock, level.max_cycles)

    @cached_property
    def mesh(self) -> Mesh:
        """The level's own grid."""
        return Mesh(self._system.shells, make_grids(self._system.mol, self._level.grid, self._level.element_grids))

    @cached_property
    def _fine(self) -> Surface:
        on_grid = grid_energy_of(self._system, self._functional, self.mesh, self._level.nlc_grid)
        return Surface(self._system, on_grid, self._count)

    def has_wide_gap(self, orbitals: Orbitals) -> bool:
        """Whether a singlet with these converged orbitals would go unchecked. This takes no iteration."""
        coulomb = self._system.repulsion.coulomb_matrix(np.asarray(sum(spin @ spin.T for spin in orbitals)))
        return not self._has_small_gap(self._system.determinant(orbitals), coulomb)

    def solve(self, start: Orbitals | None) -> Solution:
        """From the orbitals `start`, or else from spherical atoms. The caller judges convergence by the gradient."""
        alpha, beta = self._system.mol.nelec
        counts = (alpha,) if alpha == beta else (alpha, beta)
        determinant = self._system.determinant(start) if start else self._local_fock.first_determinant(counts)
        first = self._search.first_state(self._coarse.at(determinant), COARSE_TOLERANCE)
        warnings: list[str] = []
        is_unstable = False
        if first.is_doubtful:  # its levels and curvature would mean nothing
            contenders = [first]
        elif len(determinant) == 2:
            contenders = self._search.contenders(first, follow=True)
        elif self._level.stability or self._has_small_gap(first.point.determinant, first.point.off_grid.coulomb_matrix):
            contenders, lowering = self._checked_singlet(first)
            is_unstable = lowering > 0
            if is_unstable:
                warnings.append(
                    f"unstable: breaking its symmetry, as `stability` does, lowers it by {_in_kcal(lowering)}"
                )
        else:
            contenders = [first]

        state, on_fine = self._lowest_on_fine_grid(contenders)
        level = self._level
        point, rung = converge(
            self._coarse, self._fine, state.point, on_fine, state.minimiser, level.gradient_tolerance, level.max_cycles
        )
        return Solution(point, rung, warnings + _history(state), is_unstable)

    def _has_small_gap(self, determinant: Determinant, coulomb_matrix: Array) -> bool:
        """Small enough for another occupation, or against the exchange that would part the spins."""
        levels = self._local_fock.rough_levels(determinant, coulomb_matrix)
        gap = smallest_gap(levels)
        if gap > _WIDE_GAP:
            return False
        shares = self._functional.exact_shares
        exact = shares.short_range + _LONG_RANGE_WEIGHT * (shares.long_range - shares.short_range)
        if gap < max(CLOSE, _WIDE_GAP * exact**2):
            return True
        return self._local_fock.spin_feedback(levels[0]) > _STRONG_FEEDBACK - _FEEDBACK_PER_EXACT_EXCHANGE * exact

    def _checked_singlet(self, first: State) -> tuple[list[State], float]:
        """The contenders, and how much lower an unrestricted solution lies that the level does not allow."""
        restricted = self._search.contenders(first, follow=False)
        best = min(restricted, key=lambda state: state.point.energy)
        unrestricted = self._search.relaxed(self._coarse.at(2 * list(best.point.determinant)))
        energy = unrestricted.point.energy
        broken = self._search.stable(unrestricted)
        if broken is unrestricted:
            return restricted, 0.0
        if self._level.stability or self._level.unrestricted:
            return self._search.contenders(broken, follow=True), 0.0
        return restricted, energy - broken.point.energy

    def _lowest_on_fine_grid(self, contenders: list[State]) -> tuple[State, Point]:
        """Of states that are equal within the grid's error, the first."""
        best = contenders[0]
        best_on_fine = self._fine.at_same_orbitals(best.point)
        for state in contenders[1:]:
            on_fine = self._fine.at_same_orbitals(state.point)
            if on_fine.energy < best_on_fine.energy - SAME_STATE:
                best, best_on_fine = state, on_fine
        return best, best_on_fine

    def _count(self, point: Point) -> None:
        self.cycles += 1
        if self._lowest is None or point.energy < self._lowest.energy:
            self._lowest = point
        self._checkpoint(self._system.orbitals(self._lowest.determinant))


def _history(state: State) -> list[str]:
    """What was chosen for the user on the way to this state."""
    warnings = []
    if state.is_other_occupation:
        warnings.append("another occupation of close levels than the first guess's was lower, and was taken")
    if state.descent:
        warnings.append(f"followed an instability down by {state.descent:.2e} hartree")
    if state.is_doubtful:
        warnings.append("its state could not be checked to the end, and may not be the lowest")
    return warnings


def _in_kcal(hartree: float) -> str:
    return f"{hartree * KCAL_PER_HARTREE:.2f} kcal/mol"
