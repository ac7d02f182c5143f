"""Converging on the fine grid while iterating on a coarse one.

The fine grids tilt the coarse surface by a constant, which is renewed when the iterations have settled.
Convergence is judged on the gradient of the full functional, and usually takes two evaluations of it.
"""

from typing import Any

from ase.data import chemical_symbols

from xcforge.functional.integrals import make_grids
from xcforge.functional.scf.minimiser import Minimiser
from xcforge.functional.scf.surface import Point, Surface

# In hartree. The coarse grid's own error in the gradient is about this large, so it is no use to converge further.
COARSE_TOLERANCE = 1e-3
# Radial shells and angular points of the coarse grid, by the last element that has them.
_COARSE_GRIDS = {2: (24, 146), 10: (36, 146), 18: (50, 146), 118: (70, 302)}
# X2C tightens the core. With 70 shells, GAM stalls on Cr and Co+ in cc-pVQZ-DK.
_COARSE_GRIDS_WITH_X2C = _COARSE_GRIDS | {118: (99, 302)}
# VV10 on even so few points has most of its potential, whose absence would be the coarse grid's largest error.
COARSE_NONLOCAL_GRID = (16, 50)
# Its outer points weigh so much that one which falls below the usual floor of the density can stall a tight SCF.
COARSE_NONLOCAL_FLOOR = 1e-12
_MOST_CORRECTIONS = 6
# Turning an open d shell against a grid is a long, flat way, so a gradient within this factor gets more rounds.
_NEARLY_CONVERGED = 10
_MOST_ROUNDS_ON_FINE = 5


def coarse_grids(mol: Any, x2c: bool = False) -> Any:
    """PySCF's Grids object, not yet built."""
    grids = _COARSE_GRIDS_WITH_X2C if x2c else _COARSE_GRIDS
    by_element = {
        symbol: next(grid for last, grid in grids.items() if number <= last)
        for number, symbol in enumerate(chemical_symbols)
    }
    return make_grids(mol, by_element["H"], by_element)


def converge(
    coarse: Surface, fine: Surface, start: Point, on_fine: Point, minimiser: Minimiser, tolerance: float, steps: int
) -> tuple[Point, str]:
    """The lowest point found on `fine`, and which of the two rungs reached it.

    `start` and `on_fine` are the same determinant on the two surfaces. Each rung has `steps` iterations.
    """
    last = minimiser.evaluations + steps
    for _ in range(_MOST_CORRECTIONS):
        if on_fine.gradient_norm < tolerance or minimiser.evaluations == last:
            break
        tilted, start = coarse.corrected_to(on_fine, start)
        start = minimiser.descend(tilted, start, tolerance / 2, last - minimiser.evaluations)
        closer = fine.at_same_orbitals(start)
        is_progress = closer.gradient_norm < on_fine.gradient_norm / 2
        if closer.energy < on_fine.energy or closer.gradient_norm < tolerance:
            on_fine = closer
        if not is_progress or on_fine is not closer:
            break
    if on_fine.gradient_norm < tolerance:
        return on_fine, "two grids"
    for _ in range(_MOST_ROUNDS_ON_FINE):
        on_fine = minimiser.descend(fine, on_fine, tolerance, steps)
        if not tolerance <= on_fine.gradient_norm < _NEARLY_CONVERGED * tolerance:
            break
    return on_fine, "fine grid"
