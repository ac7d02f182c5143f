"""Other occupations of close levels.

A state can be a true minimum and yet not the lowest, so that no stability check leaves it: P2+ with its hole in the
sigma orbital, or Co+ with a 4s electron. Only moving an electron outright finds the other.
"""

from xcforge.functional.scf.orbital_levels import Levels
from xcforge.functional.scf.system import Determinant

# In hartree: levels closer than the first are one shell, and an electron is moved across gaps up to the second.
_DEGENERATE = 2e-3
CLOSE = 0.06
_MOST_MOVES = 8


def other_occupations(levels: list[Levels]) -> list[Determinant]:
    """Determinants with one electron moved across a small gap, or one pair in a closed shell; smallest gap first."""
    moves = sorted(
        (own.gaps[empty, occupied], spin, empty, occupied)
        for spin, own in enumerate(levels)
        for empty, occupied in zip(*(own.gaps < CLOSE).nonzero(), strict=True)
    )
    # Moves between the same two shells are mostly equivalent, so the first of each kind goes ahead of the others.
    kinds: list[tuple[int, float, float]] = []
    firsts: list[tuple[int, int, int]] = []
    repeats: list[tuple[int, int, int]] = []
    for _, spin, empty, occupied in moves:
        origin = levels[spin].occupied_energies[occupied]
        target = levels[spin].empty_energies[empty]
        is_repeat = any(
            spin == other_spin and max(abs(origin - other_origin), abs(target - other_target)) < _DEGENERATE
            for other_spin, other_origin, other_target in kinds
        )
        kinds.append((spin, origin, target))
        (repeats if is_repeat else firsts).append((spin, empty, occupied))
    return [_with_move(levels, *move) for move in (firsts + repeats)[:_MOST_MOVES]]


def _with_move(levels: list[Levels], spin: int, empty: int, occupied: int) -> Determinant:
    determinant = [own.occupied.copy() for own in levels]
    determinant[spin][:, occupied] = levels[spin].empty[:, empty]
    return determinant
