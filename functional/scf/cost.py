"""A rough estimate of a single point's time, for ordering tasks and for planning."""

from xcforge.datasets import Species
from xcforge.functional.integrals import Grid
from xcforge.functional.scf.level import Level
from xcforge.functional.xc import AnyFunctional


def _points(grid: Grid) -> float:
    """Per atom and after pruning, in units of the (99,590) grid."""
    return 0.1 if grid == "SG-1" else grid[0] * grid[1] / (99 * 590)


def core_seconds(species: Species, functional: AnyFunctional, level: Level) -> float:
    """On one core of the machine that the documentation describes."""
    atoms, functions = len(species.symbols), level.basis_size(species)
    spins = 1.6 if level.is_unrestricted(species) else 1
    fine = (
        (2 * _points(level.grid) + sum(map(_points, (level.grid, *level.extra_grids))))
        * atoms
        * (0.07 + 6e-4 * functions)
    )
    coarse = (2 if getattr(functional, "needs_tau", False) else 1) * atoms * (0.08 + 6e-6 * functions**2)
    nonlocal_part = 3 * (atoms * _points(level.nlc_grid)) ** 2 if getattr(functional, "vv10", None) else 0
    integrals = 3e-7 * functions**3 * (1 + species.electrons / 200) + (
        1e-7 * functions**4 if level.exact_integrals else 0
    )
    repeats = (2 if level.stability else 1) * (30 if level.optimise else 1)
    return repeats * (0.2 + spins * (fine + coarse) + nonlocal_part + integrals)
