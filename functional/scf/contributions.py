"""What each term contributes on a converged density."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from ase.data import atomic_numbers

from xcforge.datasets.model import Record, Species
from xcforge.functional.dispersion import D2_LAST_ELEMENT, Dispersion
from xcforge.functional.integrals import Array, Mesh, RepulsionEnergies, in_parallel, make_grids
from xcforge.functional.scf.level import Level
from xcforge.functional.scf.mean_field import dispersion_of
from xcforge.functional.scf.surface import Point
from xcforge.functional.scf.system import System
from xcforge.functional.terms import D2_TERM, EXACT_EXCHANGE_TERMS, SEMILOCAL_TERMS, semilocal_terms
from xcforge.functional.xc import Functional

_POINTS_AT_A_TIME = 8192


def with_terms(
    record: Record,
    species: Species,
    functional: Functional,
    level: Level,
    system: System,
    mesh: Mesh,
    point: Point,
    repulsion: RepulsionEnergies,
) -> Record:
    """The record with every term on each of the level's grids. `mesh` is the grid on which `point` was found."""
    short_range = repulsion.exchange - repulsion.long_range
    off_grid = dict(zip(EXACT_EXCHANGE_TERMS, (repulsion.exchange, short_range), strict=True))
    if max(atomic_numbers[symbol] for symbol in species.composition) <= D2_LAST_ELEMENT:
        off_grid[D2_TERM] = dispersion_of(system.mol, Dispersion("d2"))[0]

    orbitals = system.orbitals(point.determinant)
    rows = [_integrated(mesh, orbitals, functional, point.on_grid.density)]
    for grid in level.extra_grids:
        rows.append(_integrated(Mesh(system.shells, make_grids(system.mol, grid)), orbitals, functional, None))

    names = (*SEMILOCAL_TERMS, *off_grid)
    terms = np.array([[*row, *off_grid.values()] for row in rows])
    coefficients = [functional.coefficients.get(name, 0.0) for name in names]
    fixed = float(record.energy - terms[0] @ coefficients)
    return replace(record, grid_names=level.grid_labels(species), term_names=names, terms=terms, fixed=fixed)


def _integrated(mesh: Mesh, orbitals: Sequence[Array], functional: Functional, known_density: Array | None) -> Array:
    rho = mesh.density(orbitals, gradient=True) if known_density is None else known_density

    def on_points(start: int) -> Array:
        points = slice(start, start + _POINTS_AT_A_TIME)
        return semilocal_terms(rho[..., points], mesh.weights[points], functional.omega, functional.pw92)

    return np.asarray(sum(in_parallel(on_points, range(0, len(mesh.weights), _POINTS_AT_A_TIME))))
