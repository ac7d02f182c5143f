"""Potential energy curves: which reactions of the published databases lie on one, and its minimum."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from ase.data import atomic_masses, atomic_numbers

from xcforge.datasets.model import Database, Reaction, Species
from xcforge.datasets.units import ANGSTROM_PER_BOHR

# The dimer's name holds the scanned distance in angstrom, as in 3p25 ...
_NAMED_DISTANCE = ("RG10", "RG10N", "NBC10", "BzDC215")
# ... or a multiple of the equilibrium distance, as in 1p2 or 120.
_NAMED_SCALE = ("S66x8", "A21x12", "S22x5")
_POINT = re.compile(r"(?:\d+_)?(.+?)[-_]?(\d+p\d+|\d{3}(?=_dim))(?:_dim)?(?:_[^_]+)?")


def separation(dimer: Species, first_atoms: int) -> float:
    """The distance in angstrom between the centres of mass of the first atoms and of the rest."""
    masses = atomic_masses[[atomic_numbers[symbol] for symbol in dimer.symbols]]
    parts = (slice(first_atoms), slice(first_atoms, None))
    first, second = (np.average(dimer.positions[part], axis=0, weights=masses[part]) for part in parts)
    return float(np.linalg.norm(first - second) * ANGSTROM_PER_BOHR)


def mark_curves(database: Database) -> None:
    database.reactions = [_as_curve_point(reaction, database) for reaction in database.reactions]


def _as_curve_point(reaction: Reaction, database: Database) -> Reaction:
    if reaction.curve or reaction.dataset not in _NAMED_DISTANCE + _NAMED_SCALE or len(reaction.parts) < 2:
        return reaction
    dimer, monomer = reaction.species[:2]
    if not (point := _POINT.fullmatch(dimer)):
        return reaction
    curve = f"{reaction.dataset}_{point[1].removeprefix(f'{reaction.dataset}_')}"
    if reaction.dataset in _NAMED_DISTANCE:
        return replace(reaction, curve=curve, distance=float(point[2].replace("p", ".")))
    if not {dimer, monomer} <= database.species.keys():
        return reaction
    # Curves of different dimers can share a title, but not their monomers.
    number = re.match(r"\d\d_", monomer)
    curve = f"{reaction.dataset}_{number[0]}{point[1]}" if number else curve
    return replace(
        reaction, curve=curve, distance=separation(database.species[dimer], len(database.species[monomer].symbols))
    )


def curve_minimum(distances: Sequence[float], energies: Sequence[float]) -> tuple[float, float] | None:
    """The distance and energy at the lowest point of a cubic spline; None if that is an end, or points are too few."""
    from scipy.interpolate import CubicSpline

    if len(set(distances)) < max(len(distances), 4):
        return None
    order = np.argsort(distances)
    spline = CubicSpline(np.array(distances)[order], np.array(energies)[order])
    turns = spline.derivative().roots(extrapolate=False)
    places = np.concatenate([spline.x[[0, -1]], turns[np.isfinite(turns)]])
    lowest = int(spline(places).argmin())
    return (float(places[lowest]), float(spline(places[lowest]))) if lowest > 1 else None
