"""Which orbitals an SCF starts with.

Where the guess has an occupied and an empty level close together, filling from below can lead to an excited state
that is a true minimum, so that no stability check leaves it. P2+ ends 12 kcal/mol too high in this way.
"""

from typing import Any

import numpy as np

from xcforge.functional.scf.two_grid import TwoGridSolver

# In hartree: levels closer than the first are one degenerate shell, and the guess orders those beyond the second.
_DEGENERATE, _AMBIGUOUS = 5e-4, 0.05
_MAX_ALTERNATIVES = 3
# A gradient of 3e-3 leaves an energy good to about 1e-5.
_GRADIENT, _CYCLES, _LOWER = 3e-3, 15, 1e-4


def initial_densities(solver: TwoGridSolver) -> list[Any]:
    """That of filling from below, then those with one electron, or one pair, moved across a small gap."""
    mf = solver.coarse
    energies, mo_coeff = mf.eig(solver.initial_fock(), solver.overlap, x=solver.orthonormal)
    mo_occ = np.array(mf.get_occ(energies, mo_coeff))
    moves = [
        (levels[empty] - levels[full], spin, full, empty)
        for spin, (levels, numbers) in enumerate(zip(np.atleast_2d(energies), np.atleast_2d(mo_occ), strict=True))
        for full in np.flatnonzero(numbers)[-4:]
        for empty in np.flatnonzero(numbers == 0)[:4]
    ]
    densities, last_gap = [mf.make_rdm1(mo_coeff, mo_occ)], 0.0
    for gap, spin, full, empty in sorted(moves):
        if last_gap + _DEGENERATE < gap < _AMBIGUOUS and len(densities) <= _MAX_ALTERNATIVES:
            moved, last_gap = np.atleast_2d(mo_occ.copy()), gap
            moved[spin, [full, empty]] = moved[spin, [empty, full]]
            densities.append(mf.make_rdm1(mo_coeff, moved.reshape(mo_occ.shape)))
    return densities


def lowest_start(solver: TwoGridSolver) -> Any:
    """The density matrix from which the lowest state is reached."""
    first, *others = initial_densities(solver)
    if not others:
        return first
    energy, dm = solver.relax(first, _GRADIENT, _CYCLES)
    for other_energy, other in (solver.relax(start, _GRADIENT, _CYCLES) for start in others):
        if other_energy < energy - _LOWER:
            energy, dm = other_energy, other
    return dm
