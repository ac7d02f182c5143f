"""The search for the lowest state, on the coarse grid: relax, leave saddles, and try other occupations."""

from collections.abc import Iterator
from dataclasses import dataclass

from xcforge.functional.scf.minimiser import Minimiser
from xcforge.functional.scf.occupations import other_occupations
from xcforge.functional.scf.orbital_levels import Levels, LocalFock
from xcforge.functional.scf.stability import step_downhill
from xcforge.functional.scf.surface import Point, Surface

# All in hartree. Rotating a degenerate shell changes the energy on the coarse grid by less than SAME_STATE.
SAME_STATE = 3e-5
# A gradient of this size leaves the energy good to about 1e-6, and the curvature to 1e-4.
_SETTLED = 3e-4
_NEARLY_SETTLED = 3e-3
# A saddle this far above the best state is not followed down.
_OUT_OF_REACH = 0.01
_LONGEST_DESCENT = 0.04
# On the coarse grids, states this close may be in the wrong order.
_CONTENDING = 3e-3
# A gain after which the moves are tried again, from the new state.
_WORTH_A_ROUND = 2e-4
# Two moves are taken as equivalent if their costs agree to this share.
_SAME_START = 0.02
_MOST_DESCENTS = 6
_MOST_ROUNDS = 5


@dataclass
class State:
    """A solution, and the minimiser that knows its surroundings.

    `descent` is how far instabilities were followed to reach it, in hartree. `is_doubtful` if more may be left.
    """

    point: Point
    minimiser: Minimiser
    descent: float = 0.0
    is_doubtful: bool = False
    is_other_occupation: bool = False
    levels: list[Levels] | None = None


class StateSearch:
    """On one `surface`, with at most `steps` iterations to each relaxation."""

    def __init__(self, surface: Surface, local_fock: LocalFock, steps: int) -> None:
        self._surface = surface
        self._local_fock = local_fock
        self._steps = steps

    def relaxed(self, point: Point, tolerance: float = _SETTLED) -> State:
        """The stationary point that lies downhill. It keeps the symmetry of its start, so it may be a saddle."""
        minimiser = Minimiser(self._local_fock)
        return State(minimiser.descend(self._surface, point, tolerance, self._steps), minimiser)

    def first_state(self, guess: Point, tolerance: float) -> State:
        """Relaxed from a guess, which gets twice the iterations. It is doubtful if they do not nearly settle it."""
        state = self.relaxed(guess, tolerance)
        state.point = state.minimiser.descend(self._surface, state.point, tolerance, self._steps)
        state.is_doubtful = state.point.gradient_norm > _NEARLY_SETTLED
        return state

    def levels(self, state: State) -> list[Levels]:
        if state.levels is None:
            state.levels = self._local_fock.levels(state.point)
        return state.levels

    def stable(self, state: State) -> State:
        """The minimum that following every instability leads to."""
        state.point = state.minimiser.descend(self._surface, state.point, _SETTLED, self._steps)
        start = state.point.energy
        for _ in range(_MOST_DESCENTS):
            # The curvature tells little away from a stationary point.
            state.is_doubtful = state.point.gradient_norm > _NEARLY_SETTLED
            downhill = step_downhill(self._surface, state.point, self.levels(state))
            if downhill is None:
                return state
            lower = self.relaxed(downhill)
            if lower.point.energy > state.point.energy - SAME_STATE:
                return state
            lower.descent = start - lower.point.energy
            state = lower
        state.is_doubtful = True
        return state

    def contenders(self, first: State, *, follow: bool) -> list[State]:
        """The states that may be the lowest, in the order in which they were found.

        Each round moves one electron of the best state so far. With `follow`, each result is made stable.
        """
        found = [self.stable(first) if follow else first]
        met = [first.point.energy, found[0].point.energy]
        best = found[0]
        for _ in range(_MOST_ROUNDS):
            origin = best
            # Where one saddle lay far above its minimum, so may the others.
            reach = _OUT_OF_REACH + min(origin.descent, _LONGEST_DESCENT)
            for start in self._distinct_starts(origin):
                state = self._new_state(start, met, best.point.energy + reach)
                if state is None:
                    continue
                met.append(state.point.energy)
                lowest = self.stable(state) if follow else state
                if lowest is state or not _is_among(lowest.point.energy, met, SAME_STATE):
                    met.append(lowest.point.energy)
                    lowest.is_other_occupation = True
                    found.append(lowest)
                    best = min(best, lowest, key=lambda each: each.point.energy)
            if not best.point.energy < origin.point.energy - _WORTH_A_ROUND:
                break
        return [state for state in found if state is best or state.point.energy < best.point.energy + _CONTENDING]

    def _distinct_starts(self, origin: State) -> Iterator[Point]:
        """With one electron moved. Of those that differ only by symmetry, and so have one energy, the first."""
        energies = [origin.point.energy]
        for determinant in other_occupations(self.levels(origin)):
            start = self._surface.at(determinant)
            tolerance = SAME_STATE + _SAME_START * abs(start.energy - origin.point.energy)
            if not _is_among(start.energy, energies, tolerance):
                energies.append(start.energy)
                yield start

    def _new_state(self, start: Point, met: list[float], ceiling: float) -> State | None:
        """Where a start leads. None as soon as that is seen to be above `ceiling`, or an energy that has been met."""
        state = State(start, Minimiser(self._local_fock))
        for gradient, tolerance in ((_NEARLY_SETTLED, 3 * SAME_STATE), (_SETTLED, SAME_STATE)):
            state.point = state.minimiser.descend(self._surface, state.point, gradient, self._steps, ceiling)
            if not state.point.energy < ceiling or _is_among(state.point.energy, met, tolerance):
                return None
        return state


def _is_among(energy: float, others: list[float], tolerance: float) -> bool:
    return any(abs(energy - other) < tolerance for other in others)
