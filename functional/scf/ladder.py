"""What to try when an SCF does not converge, and how to leave an unstable solution."""

from typing import Any

import numpy as np
from pyscf import lib
from pyscf.scf.stability import _rotate_mo
from pyscf.soscf.newton_ah import gen_g_hop_uhf

from xcforge.functional.scf.level import Level
from xcforge.functional.scf.two_grid import Solution, TwoGridSolver

RUNGS = ("diis", "damping", "level shift", "second order")
_MAX_DESCENTS = 5
# In hartree. Turning a degenerate open shell against the grid stays below both.
_NEGATIVE_CURVATURE = -2e-3
_REAL_DESCENT = 1e-6


def climb(solver: TwoGridSolver, dm: Any, level: Level) -> tuple[Solution, str]:
    """The first converged solution and its rung, or the last attempt."""
    tolerance, cycles = level.gradient_tolerance, level.max_cycles
    settings: tuple[dict[str, Any], ...] = ({}, {"damped_cycles": 10}, {"level_shift": 0.25})
    attempts = []
    for rung, setting in zip(RUNGS, settings, strict=False):
        attempts.append(solver.solve(dm, tolerance, cycles, **setting))
        if attempts[-1].gradient_norm < tolerance:
            return attempts[-1], rung
        if attempts[-1].gradient_norm < 10 * tolerance:
            break  # a flat direction, not an oscillation: damping and shifts would only slow it further
    return solver.solve_second_order(min(attempts, key=lambda attempt: attempt.energy), tolerance, cycles), RUNGS[-1]


def follow_instabilities(solver: TwoGridSolver, solution: Solution, level: Level) -> tuple[Solution, list[str]]:
    """Descend from an unrestricted solution until no real rotation of its orbitals lowers the energy."""
    start = solution.energy
    warnings = []
    for _ in range(_MAX_DESCENTS):
        if (downhill := _downhill(solver, solution)) is None:
            break
        lower = solver.solve_second_order(downhill, level.gradient_tolerance, level.max_cycles)
        if lower.gradient_norm >= level.gradient_tolerance:
            warnings.append("unstable, and the descent from it did not converge")
            break
        if lower.energy > solution.energy - _REAL_DESCENT:
            break
        solution = lower
    else:
        warnings.append(f"may still be unstable after {_MAX_DESCENTS} descents")
    if solution.energy < start:
        warnings.append(f"followed an instability down by {start - solution.energy:.2e} hartree")
    return solution, warnings


def _downhill(solver: TwoGridSolver, solution: Solution) -> Solution | None:
    """A step along the lowest mode of the orbital Hessian (coarse grid, no VV10), if its curvature is negative."""
    _, hessian, diagonal = gen_g_hop_uhf(solver.coarse, solution.mo_coeff, solution.mo_occ, with_symmetry=False)
    if not diagonal.size:
        return None
    # A random start has a part in every symmetry, spin symmetry included.
    random = np.random.default_rng(0)
    starts = [random.normal(size=diagonal.size) / (diagonal - diagonal.min() + 0.1) ** 2 for _ in range(3)]
    roots = min(len(starts), diagonal.size)

    def precondition(residual: Any, value: float, _: Any) -> Any:
        return residual / np.maximum(np.abs(diagonal - value), 1e-2)

    values, modes = lib.davidson(hessian, starts[:roots], precondition, tol=1e-5, nroots=roots, verbose=0)
    if np.min(values) > _NEGATIVE_CURVATURE:
        return None
    alpha_rotations = np.count_nonzero(solution.mo_occ[0]) * np.count_nonzero(solution.mo_occ[0] == 0)
    steps = np.split(0.5 * np.atleast_2d(modes)[0], [alpha_rotations])
    rotated = [_rotate_mo(*spin) for spin in zip(solution.mo_coeff, solution.mo_occ, steps, strict=True)]
    return solver.evaluate(np.array(rotated), solution.mo_occ)
