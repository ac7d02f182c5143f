"""Direct minimisation of the energy over the occupied orbitals, by limited-memory BFGS.

Every step lowers the energy, so it cannot oscillate as DIIS can, and it keeps the occupation that it is given.
Nocedal, Math. Comput. 35, 773 (1980); for orbitals, Van Voorhis and Head-Gordon, Mol. Phys. 100, 1713 (2002).
"""

from collections import deque

import numpy as np

from xcforge.functional.integrals import Array
from xcforge.functional.scf.orbital_levels import LocalFock, Preconditioner
from xcforge.functional.scf.surface import Point, Surface
from xcforge.functional.scf.system import as_step, flattened, moved, occupation

_REMEMBERED_STEPS = 20
# In radians: the most that an orbital turns in one step, and how far all may turn before the levels are found anew.
_LONGEST_TURN = 0.2
_STALE_AFTER = 0.1
# In hartree, added to the gaps for the repulsion of the electron that moves.
_CURVATURE_SHIFT = 0.25
# Relative to the total energy.
_ROUNDING = 2e-14
# In hartree. The energy jumps by less than this where a grid point's density crosses the floor of VV10.
_LARGEST_JUMP = 3e-8


class Minimiser:
    """It remembers the curvature from one call to the next, so use a new one for each start."""

    def __init__(self, local_fock: LocalFock) -> None:
        self._local_fock = local_fock
        self._history: deque[tuple[Array, Array]] = deque(maxlen=_REMEMBERED_STEPS)
        self._precondition: Preconditioner | None = None
        self._turned = 0.0
        self.evaluations = 0

    def descend(self, surface: Surface, point: Point, tolerance: float, steps: int, ceiling: float = np.inf) -> Point:
        """The lowest point met in at most `steps` evaluations of the energy, ending once it is converged.

        It also ends when the minimum is clearly going to lie above `ceiling`. That and `tolerance` are in hartree.
        """
        length = 1.0
        for _ in range(steps):
            if not point.gradient_norm >= tolerance:
                break
            step, turn = self._step(point, length)
            slope = 2 * occupation(point.determinant) * float(point.gradient @ step)
            if length == 1 and point.energy + 4 * slope > ceiling:  # a parabola would fall by half the slope
                break
            trial = surface.at(moved(point.determinant, as_step(step, point.determinant)))
            self.evaluations += 1
            is_convex = self._learn(step, trial.gradient - point.gradient)
            rise = trial.energy - point.energy
            is_converged_beyond_a_jump = trial.gradient_norm < tolerance and rise < _LARGEST_JUMP
            if rise <= _ROUNDING * abs(point.energy) or is_converged_beyond_a_jump:
                point = trial
                self._turned += turn
                length = 1.0 if is_convex else 3 * length
            else:
                # To the minimum of the parabola through the two energies, which has the first one's slope.
                length *= float(np.clip(np.nan_to_num(-slope / (2 * (rise - slope))), 0.1, 0.7))
        return point

    def _step(self, point: Point, length: float) -> tuple[Array, float]:
        """The next step, and the largest angle by which it turns an orbital."""
        step = -length * self._divided_by_curvature(point)
        turn = max(np.linalg.norm(spin, 2) for spin in as_step(step, point.determinant) if spin.size)
        if turn > _LONGEST_TURN:
            return step * (_LONGEST_TURN / turn), _LONGEST_TURN
        return step, float(turn)

    def _divided_by_curvature(self, point: Point) -> Array:
        """The two-loop recursion."""
        if self._precondition is None or self._turned > _STALE_AFTER:
            levels = self._local_fock.rough_levels(point.determinant, point.off_grid.coulomb_matrix)
            self._precondition = Preconditioner(point.determinant, levels, _CURVATURE_SHIFT)
            self._turned = 0.0
        vector = point.gradient.copy()
        shares = []
        for step, change in reversed(self._history):
            shares.append(step @ vector / (step @ change))
            vector -= shares[-1] * change
        vector = self._precondition(vector, point.determinant)
        for (step, change), share in zip(self._history, reversed(shares), strict=True):
            vector += (share - change @ vector / (step @ change)) * step
        return flattened(as_step(vector, point.determinant))

    def _learn(self, step: Array, change: Array) -> bool:
        """Remember how the gradient changed, if the surface curves upward along the step."""
        is_convex = bool(step @ change > 1e-6 * (step @ step))
        if is_convex:
            self._history.append((step, change))
        return is_convex
